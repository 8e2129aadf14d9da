"""What a method can do."""

from enum import Enum


class Kind(Enum):
    """How a method's work can be divided, which is all that the pipeline needs to know of it."""

    EACH_DESIGN = "each design on its own, so designs run in parallel"
    WHOLE_SWEEP = "all designs together, since they share the model's calls"
    SAMPLE_RANGES = "counts that add up over ranges of one random stream, so those run in parallel"
    CHOOSES = "it only chooses among the other methods"
