"""The kernel's routines that count a block's states, and list its first samples.

A sample's state is some words with a bit for each component that has failed, and as many for those with no value.
Small states are counted in a histogram. The others spill as rows, to be merged later.
"""

from cimrel.reliability.compiler.jit import register_lanes
from cimrel.reliability.compiler.lanes import select
from cimrel.reliability.compiler.machine import Frame, Operands
from cimrel.reliability.compiler.words import Variable, Word, as_long_as, each, reduced, when, whole
from cimrel.reliability.kernel.memory import Memory
from cimrel.reliability.system.nodes import FAILED, WORKING, node_at
from cimrel.reliability.system.states import CELL, COUNT, FIRST_WORD

PAUSE_ROWS = 1 << 16  # with so many spilled, the loop pauses, and equal states are merged


class _Block:
    """One design's states. The operands are the first word, all others joined by or, and then each word."""

    def __init__(self, frame: Word, place: Word, words: int) -> None:
        self.frame, self.memory, self.words = frame, frame[Frame.OWN], words
        self.design, self.start, self.points = frame[Frame.DESIGN], frame[Frame.START], frame[Frame.POINTS]
        self.states, operands = self.memory[Memory.STATES], Operands(frame, place)
        self.first, self.rest, self._rows = operands.row(), operands.row(), operands.next
        self.end = self._rows.at(words)

    def word(self, word: Word, point: Word) -> Word:
        return self.frame[Frame.SCRATCH].at(self._rows[word])[point]

    def small_state(self, point: Word) -> Word:
        first = self.first[point]
        return ((first < self.states) & self.rest[point].equals(0)).chooses(first, self.states)

    def is_quiet(self) -> Word:
        """Whether the block is whole, and no component has failed in it or lacks a value."""
        width = register_lanes()
        seen = Variable(self.points.like(0).spread(width))
        with each(self.points, width) as point:
            seen.now |= self.first.words(point, width) | self.rest.words(point, width)
        return reduced("or", seen.now).equals(0) & self.points.equals(self.frame[Frame.BLOCK])


def write_counting(frame: Word, place: Word, words: int, replicates: int) -> Word:
    block = _Block(frame, place, words)
    is_quiet = block.is_quiet()
    block.memory[Memory.QUIET][block.design] += is_quiet
    with when(is_quiet.equals(0)):
        _count_states(block, replicates)
    room = block.memory[Memory.ROOM].at(block.design * 2)
    with when(room[WORKING] | is_quiet.chooses(0, room[FAILED])):
        _list_first_samples(block, room)
    return block.end


def write_outcomes(frame: Word, place: Word, outcomes: int) -> Word:
    """The last two are `Layout`'s undecided and rejected. A rejected sample counts as safe, so it is taken back."""
    operands, memory, undecided, rejected = Operands(frame, place), frame[Frame.OWN], outcomes - 2, outcomes - 1
    row, counts = operands.row(), memory[Memory.OUTCOMES].at(frame[Frame.DESIGN] * outcomes)
    safe, last_copy, start = _histogram(frame), memory[Memory.COPIES] - 1, frame[Frame.START]
    with each(frame[Frame.POINTS]) as point:
        value = row.load(point, 1)
        outcome = whole(select(value.compare("uno", value), undecided, value))
        counts[outcome] += 1
        safe[(start + point) & last_copy] -= outcome.equals(rejected)
    return operands.next


def _histogram(frame: Word) -> Word:
    memory = frame[Frame.OWN]
    return memory[Memory.HISTOGRAM].at(frame[Frame.DESIGN] * (memory[Memory.STATES] + 1) * memory[Memory.COPIES])


def _count_states(block: _Block, replicates: int) -> None:
    memory, histogram = block.memory, _histogram(block.frame)
    copies = memory[Memory.COPIES]
    with each(block.points) as point:
        state, sample = block.small_state(point), block.start + point
        histogram[state * copies + (sample & (copies - 1))] += 1
        with when(state.equals(block.states)):
            row = memory[Memory.SPILL].at(memory[Memory.SPILLED] * (FIRST_WORD + block.words))
            memory[Memory.SPILLED] += 1
            block.frame[Frame.PAUSED] |= memory[Memory.SPILLED] > PAUSE_ROWS
            row[CELL], row[COUNT] = block.design * replicates + sample % replicates, 1
            with each(point.like(block.words)) as word:
                row[word + FIRST_WORD] = block.word(word, point)


def _list_first_samples(block: _Block, room: Word) -> None:
    """One in which some component has no value is listed only if the system has failed in it."""
    may_fail, upcoming = block.memory[Memory.MAY_FAIL], block.memory[Memory.FIRST_SAMPLES].at(block.design * 2)
    wants_working = room[WORKING]
    with each(block.points) as point, when(wants_working | may_fail[block.small_state(point)]):
        state, unknown = _system_state(block, point), Variable(point.like(0))
        with each(point.like(block.words // 2)) as word:
            unknown.now |= block.word(word + block.words // 2, point)
        with when((room[state] > 0) & (state.equals(FAILED) | unknown.now.equals(0))):
            upcoming[state][0] = block.start + point
            upcoming[state], room[state] = upcoming[state].at(1), room[state] - 1


def _system_state(block: _Block, point: Word) -> Word:
    """`FAILED` or `WORKING`, by a walk down the decision diagram."""
    nodes, node = block.memory[Memory.NODES], Variable(block.memory[Memory.ROOT])
    with as_long_as(point.builder, lambda: node.now > WORKING):
        component, works, fails = node_at(nodes, node.now)
        has_failed = block.word(component // 64, point) >> component % 64 & 1
        node.now = has_failed.chooses(fails, works)
    state: Word = node.now
    return state
