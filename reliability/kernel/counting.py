"""What the kernel's loop does with a block's states besides counting them, and how it draws Sobol points."""

from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats, Ints, Words, compiled
from cimrel.reliability.inputs.sobol import REPLICATES, UNIT, Digits
from cimrel.reliability.system.diagram import FAILED, WORKING, Diagram

NONE = np.iinfo(np.int64).max  # pads a table of samples' numbers


class Wanted(NamedTuple):
    """Asks the kernel for the numbers of some samples."""

    system: Diagram
    room: Ints
    """(designs, 2): how many of the first in which the system has `FAILED`, and of those in which it is `WORKING`."""
    eventful: bool = False
    """Whether all those too in which some component has failed or has no value."""


class Listed(NamedTuple):
    first_samples: Ints
    """(designs, 2, the most that one has)"""
    eventful: Ints
    """Rows of (design, sample)."""


@compiled
def list_first_samples(
    scratch: Words, words: int, start: int, samples: int, nodes: Ints, room: Ints, found: Ints, table: Ints
) -> None:
    """Of one design. By outcome, `table` has `found` samples so far, and there is `room` for so many more."""
    for i in range(samples):
        failed, unknown = np.uint64(0), np.uint64(0)
        for word in range(words):
            failed, unknown = failed | scratch[word, i], unknown | scratch[words + word, i]
        node = len(nodes) - 1 if failed else WORKING
        while node > WORKING:
            component = nodes[node, 0]
            node = nodes[node, 1 + np.int64(scratch[component >> 6, i] >> np.uint64(component & 63) & np.uint64(1))]
        if room[node] and (node == FAILED or not unknown):
            table[node, found[node]] = start + i
            room[node], found[node] = room[node] - 1, found[node] + 1


@compiled
def list_eventful(scratch: Words, words: int, start: int, samples: int, design: int, rows: Ints, used: int) -> int:
    """Append (design, sample) to `rows`, of which `used` are taken. Returns how many are then."""
    for i in range(samples):
        seen = np.uint64(0)
        for word in range(2 * words):
            seen |= scratch[word, i]
        rows[used, 0], rows[used, 1] = design, start + i
        used += seen != 0
    return used


@compiled
def draw_sobol(values: Floats, rows: Ints, start: int, samples: int, upcoming: Digits, directions: Digits) -> None:
    """Write each variable's uniform numbers to its row, unless that is negative.

    `upcoming`, (variables, `REPLICATES`), has each scrambling's next point, and is moved on.
    """
    done = 0
    while done < samples:
        point, first = divmod(start + done, REPLICATES)
        count, bit = min(REPLICATES - first, samples - done), 0
        while point >> bit & 1:  # the next point's Gray code differs in this one's lowest clear bit
            bit += 1
        for variable in range(len(rows)):
            for step in range(count if rows[variable] >= 0 else 0):
                column, replicate = np.uint64(done + step), np.uint64(first + step)  # unsigned, so that it vectorises
                values[np.uint64(rows[variable]), column] = (upcoming[variable, replicate] + 0.5) * UNIT
                upcoming[variable, replicate] ^= directions[bit, variable, replicate]
        done += count
