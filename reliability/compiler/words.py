"""Whole numbers, memory and control flow, which append LLVM IR as they are used."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal, Union

from llvmlite import ir

from cimrel.reliability.compiler.lanes import DOUBLE, WORD, Lanes, intrinsic, splat

Number = Union["Word", int]
BYTES = 8  # of a word, and of a double


def _arithmetic(instruction: str) -> Callable[["Word", Number], "Word"]:
    return lambda left, right: Word(
        left.builder, getattr(left.builder, instruction)(left.value, left.like(right).value)
    )


def _comparison(relation: str) -> Callable[["Word", Number], "Word"]:
    def compare(left: "Word", right: Number) -> "Word":
        holds = left.builder.icmp_unsigned(relation, left.value, left.like(right).value)
        return Word(left.builder, left.builder.zext(holds, WORD))

    return compare


@dataclass(frozen=True, eq=False)
class Word:
    """An unsigned number of 64 bits. A comparison gives 1 or 0. Of an address, `word[i]` is the i-th word there."""

    builder: Any
    value: Any

    __add__, __sub__, __mul__ = _arithmetic("add"), _arithmetic("sub"), _arithmetic("mul")
    __floordiv__, __mod__ = _arithmetic("udiv"), _arithmetic("urem")
    __and__, __or__, __xor__, __rshift__ = (
        _arithmetic("and_"),
        _arithmetic("or_"),
        _arithmetic("xor"),
        _arithmetic("lshr"),
    )
    __lt__, __gt__, equals = _comparison("<"), _comparison(">"), _comparison("==")

    def like(self, other: Number) -> "Word":
        return other if isinstance(other, Word) else Word(self.builder, WORD(other))

    def chooses(self, then: Number, otherwise: Number) -> "Word":
        """`then`, unless this is 0."""
        return Word(self.builder, self.builder.select(self.truth, self.like(then).value, self.like(otherwise).value))

    @property
    def truth(self) -> Any:
        return self.builder.icmp_unsigned("!=", self.value, WORD(0))

    def bit(self) -> "Word":
        """The word in which only the bit at this place is set."""
        return Word(self.builder, self.builder.shl(WORD(1), self.value))

    def lowest_bit(self) -> "Word":
        """The place of the lowest bit that is set."""
        return Word(self.builder, self.builder.cttz(self.value, ir.IntType(1)(1)))

    def at(self, place: Number) -> "Word":
        """The address of `self[place]`."""
        return self + self.like(place) * BYTES

    def __getitem__(self, place: Number) -> "Word":
        return Word(self.builder, self.builder.load(self._pointer(place, WORD), align=BYTES))

    def __setitem__(self, place: Number, word: Number) -> None:
        self.builder.store(self.like(word).value, self._pointer(place, WORD), align=BYTES)

    def load(self, place: Number, width: int) -> Lanes:
        """So many doubles, from that place on."""
        return Lanes(self.builder, self.builder.load(self._pointer(place, ir.VectorType(DOUBLE, width)), align=BYTES))

    def words(self, place: Number, width: int) -> Lanes:
        return self.load(place, width).bits()

    def store(self, place: Number, lanes: Lanes) -> None:
        self.builder.store(lanes.value, self._pointer(place, lanes.value.type), align=BYTES)

    def copy_to(self, target: "Word", words: "Word") -> None:
        byte = ir.IntType(8)
        arguments = [target._pointer(0, byte), self._pointer(0, byte), (words * BYTES).value, ir.IntType(1)(0)]
        intrinsic(self.builder, "llvm.memcpy.p0.p0.i64", ir.VoidType(), arguments)

    def spread(self, width: int) -> Lanes:
        """This word in every lane."""
        return splat(self.builder, self.value, width)

    def _pointer(self, place: Number, kind: Any) -> Any:
        first = self.builder.inttoptr(self.value, WORD.as_pointer())
        return self.builder.bitcast(self.builder.gep(first, [self.like(place).value]), kind.as_pointer())


def whole(lanes: Lanes) -> Word:
    """A single double, cut off to a whole number."""
    builder = lanes.builder
    return Word(builder, builder.fptosi(builder.extract_element(lanes.value, WORD(0)), WORD))


def holds(condition: Lanes) -> Word:
    """A single truth value, as 1 or 0."""
    builder = condition.builder
    return Word(builder, builder.zext(builder.extract_element(condition.value, WORD(0)), WORD))


def reduced(how: Literal["or", "add"], lanes: Lanes) -> Word:
    """All the words of a vector as one."""
    builder = lanes.builder
    return Word(builder, intrinsic(builder, f"llvm.vector.reduce.{how}.v{lanes.width}i64", WORD, [lanes.value]))


class Variable:
    """A word or a vector that a loop changes."""

    def __init__(self, first: Any) -> None:
        self._builder, self._kind = first.builder, type(first)
        self._place = _on_the_stack(self._builder, first.value.type)
        self.now = first

    @property
    def now(self) -> Any:
        return self._kind(self._builder, self._builder.load(self._place))

    @now.setter
    def now(self, value: Any) -> None:
        self._builder.store(value.value, self._place)


def temporary(builder: Any, words: int) -> Word:
    """The address of so many words, which last until the routine returns."""
    return Word(builder, builder.ptrtoint(_on_the_stack(builder, ir.ArrayType(WORD, words)), WORD))


def _on_the_stack(builder: Any, kind: Any) -> Any:
    with builder.goto_entry_block():
        return builder.alloca(kind)


@contextmanager
def when(condition: Word) -> Iterator[None]:
    with condition.builder.if_then(condition.truth):
        yield


@contextmanager
def as_long_as(builder: Any, condition: Callable[[], Word]) -> Iterator[None]:
    test, body, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    builder.cbranch(condition().truth, body, after)
    builder.position_at_end(body)
    yield
    builder.branch(test)
    builder.position_at_end(after)


@contextmanager
def each(count: Word, step: int = 1) -> Iterator[Word]:
    """As `for i in range(0, count, step)`."""
    counter = Variable(count.like(0))
    with as_long_as(count.builder, lambda: counter.now < count):
        yield counter.now
        counter.now += step
