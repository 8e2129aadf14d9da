"""What the kernel's routines find in memory, beside the machine's own frame."""

from enum import IntEnum, auto


class Memory(IntEnum):
    """The places in an array of words. One that stands for an array holds its address."""

    SEED = 0
    DIRECTIONS = auto()
    """Sobol's direction numbers: (variables, bits + 1, scramblings)."""
    TABLES = auto()
    HISTOGRAM = auto()
    """(designs, `STATES` + 1, `COPIES`): the last state stands for all that are too large."""
    STATES = auto()
    COPIES = auto()
    QUIET = auto()
    """By design: the blocks in which nothing has happened, which are not in the histogram."""
    SPILL = auto()
    """The large states, as rows of `States`."""
    SPILLED = auto()
    OUTCOMES = auto()
    NODES = auto()
    """The system's decision diagram."""
    ROOT = auto()
    MAY_FAIL = auto()
    """By state of the histogram: whether the system fails in it, or may."""
    ROOM = auto()
    """(designs, 2): for more of the first samples in which the system has failed, and is working."""
    FIRST_SAMPLES = auto()
    """(designs, 2): the address for the next one."""
    VARIABLES = auto()
    """For recording: (`RECORDED_DESIGNS`, variables, samples)."""
    RECORDED_DESIGNS = auto()
    COMPONENTS = auto()
    """And G: (designs, components, samples)."""
    FIRST_RECORDED = auto()
    """The number of the first of those samples."""
    SCALES = auto()
    """For the responses: (designs, members, columns of a scale)."""
    BINS = auto()
    """(designs, members, bins)"""
