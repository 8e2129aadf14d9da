"""Whether the model and the variables' distributions can explain the readings at all.

At the best mode, the squares of the coordinates and of the errors add up to a chi-squared variable with a degree of
freedom for each reading. Each reading also has a normal score: how far it lies from what the model and all the other
readings predict. Both are exact for readings that are linear in normal variables.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri, ndtr

from cimrel.reliability.conditioning.envelopes.modes import Mode
from cimrel.reliability.errors import listed

# Standard deviations. A structure may well be found at 5 or 6 from what was assumed, and a wrong unit is at dozens.
_BEYOND_BELIEF = 7.5
_NAMED = 0.7  # of the largest score, from which a reading is named


def why_unexplained(best: Mode, names: Sequence[str]) -> str:
    """Nothing, if they can."""
    if not best.has_value:
        lacking = [name for name, error in zip(names, best.errors, strict=True) if not np.isfinite(error)]
        return f"the model gives no usable value for {listed(lacking or names)} at any point that was tried"
    variances = 1 - best.left**2 @ (1 - 1 / (1 + best.slopes**2))
    least = 1 / (1 + best.slopes.max(initial=0) ** 2)  # which rounding might take away
    scores = np.abs(best.errors) / np.sqrt(np.maximum(variances, least))
    total = float(best.u @ best.u + best.errors @ best.errors)
    worst = min(float(scores.max()), total**0.5)
    if worst < _BEYOND_BELIEF and total < chdtri(len(names), 2 * ndtr(-_BEYOND_BELIEF)):
        return ""
    named = [names[place] for place in np.argsort(-scores, kind="stable") if scores[place] >= _NAMED * scores.max()]
    distance = worst if worst >= _BEYOND_BELIEF else total**0.5
    return (
        f"the model cannot explain {listed(named)}: the best fit is {distance:.3g} standard deviations off; "
        "check the units, the reading's std, and the distributions"
    )
