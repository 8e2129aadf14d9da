"""What the kernel's loop does with a block's states besides counting them, and how it draws Sobol points."""

from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats, Ints, Words, compiled
from cimrel.reliability.inputs.sobol import REPLICATES, UNIT, Digits
from cimrel.reliability.system.diagram import FAILED, WORKING, Diagram

# The kinds of sample that the kernel can list: by the system's state, with `FAILED` and `WORKING`, and this one, in
# which some component has failed or has no value.
EVENTFUL = 2
KINDS = 3


class Wanted(NamedTuple):
    """Asks the kernel for the numbers of the first samples of each kind."""

    system: Diagram
    room: Ints
    """(designs, `KINDS`): how many."""


@compiled
def list_samples(
    scratch: Words, words: int, start: int, samples: int, design: int, nodes: Ints, room: Ints, found: Ints, used: int
) -> int:
    """Append rows of (design, kind, sample) to `found`, of which `used` are taken. Returns how many are then."""
    for i in range(samples):
        failed, unknown = np.uint64(0), np.uint64(0)
        for word in range(words):
            failed, unknown = failed | scratch[word, i], unknown | scratch[words + word, i]
        node = len(nodes) - 1 if failed and (room[design, FAILED] or room[design, WORKING]) else WORKING
        while node > WORKING:
            component = nodes[node, 0]
            node = nodes[node, 1 + np.int64(scratch[component >> 6, i] >> np.uint64(component & 63) & np.uint64(1))]
        for kind, is_of_it in ((node, node == FAILED or not unknown), (EVENTFUL, (failed | unknown) != 0)):
            if is_of_it and room[design, kind]:
                found[used, 0], found[used, 1], found[used, 2] = design, kind, start + i
                room[design, kind] -= 1
                used += 1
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
