"""Look for a variable that does nothing in its usual range, and much in a tail, as the switch of a rare load does.

Gradients and surrogates cannot see it, and in many dimensions no scattered point goes far enough along its axis. So the
variables that seem weak are sent to their extremes together, in a number of calls that grows with the logarithm of
theirs. If G answers more than expected, halving finds the variables that did it, and bisection where they begin to.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from cimrel.reliability.arrays import Bools, Floats, Ints

_SURPRISE = 0.1  # of the way from the median to the limit state, beyond twice the expected change
_KEPT = 0.5  # of the change, which must remain when variables are put back, or are moved towards the median
_BISECTIONS = 4  # place the onset to a third of a standard deviation
_MOST_VARIABLES = 3  # a change that needs more of them in their tails at once is too rare to matter
_TYPICAL = 1.0  # a variable that only has to be this far out is no switch, but its partner


class TailEffect(NamedTuple):
    onset: Floats
    """In standard normal space: the nearest point found at which the change shows."""
    change: float
    """As a share of the way from the median to the limit state."""
    is_jump: bool

    def probability(self, beta: float) -> float:
        """Roughly, of being in that tail and of failing then, where `beta` is that without the change."""
        return float(np.prod(ndtr(-np.abs(self.onset[self.onset != 0]))) * ndtr(-beta * (1 - self.change)))

    @property
    def switch(self) -> int:
        return int(np.argmax(np.abs(self.onset)))


def extreme_patterns(weak: Bools, opposed: Bools) -> Floats:
    """Signs, (patterns, dimension): all `weak` variables up and all down, and any two of the `opposed` apart."""
    numbers = np.cumsum(opposed) - 1
    bits = [opposed * (1.0 - 2 * (numbers >> bit & 1)) for bit in range(int(numbers[-1].clip(0)).bit_length())]
    signs = np.array([1.0 * weak, *bits])
    return np.vstack([signs, -signs]) + 0.0 if weak.any() else signs[:0]


def relative_change(g: Floats, at_median: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return (g - at_median) / np.abs(at_median)


def tail_effect(change_at: Callable[[Floats], Floats], extremes: Floats, expected: Floats) -> TailEffect | None:
    """`change_at` gives each G's `relative_change` from the median: (points, limit states).

    `expected` is that at the `extremes`, by the method's own picture of G.
    """
    changes = np.nan_to_num(change_at(extremes), nan=0, posinf=1e6, neginf=-1e6)
    excess = np.abs(changes) - 2 * np.abs(expected)
    if excess.max(initial=0) < _SURPRISE:
        return None
    row, column = np.unravel_index(np.argmax(np.minimum(excess, 1) + 1e-3 * np.sign(changes)), excess.shape)
    # Any change past this shows the switch, whose partner may have turned the sign.
    least = min(
        _KEPT * abs(changes[row, column]), _SURPRISE + 2 * abs(np.broadcast_to(expected, changes.shape)[row, column])
    )

    def size_at(u: Floats) -> float:
        return float(np.nan_to_num(abs(change_at(u[None])[0, column]), posinf=1e6))

    onset = _fewest(lambda u: size_at(u) >= least, extremes[row])
    if np.count_nonzero(onset) > _MOST_VARIABLES:
        return None
    whole, is_jump = min(size_at(onset), 2), False  # all that goes past the limit state is alike
    for variable in np.flatnonzero(onset).tolist():
        onset, step = _nearest(size_at, onset, variable, _KEPT * whole)
        is_jump |= step > _KEPT * whole and abs(onset[variable]) > _TYPICAL
    return TailEffect(onset, min(size_at(onset), 2), is_jump)


def _fewest(shows: Callable[[Floats], bool], point: Floats) -> Floats:
    """With as many of its variables put back to the median as can be, by halves."""
    groups: list[Ints] = np.array_split(np.flatnonzero(point), 2)
    needed = 0
    while groups and needed <= _MOST_VARIABLES:
        group = groups.pop()
        trial = np.where(np.isin(np.arange(len(point)), group), 0, point)
        if len(group) and trial.any() and shows(trial):
            point = trial
        elif len(group) > 1:
            groups += np.array_split(group, 2)
        else:
            needed += len(group)
    return point


def _nearest(size_at: Callable[[Floats], float], point: Floats, variable: int, least: float) -> tuple[Floats, float]:
    """With one variable as near the median as keeps the change at `least`; and how it rises in the last bisection."""
    near, far, sizes = np.where(np.arange(len(point)) == variable, 0, point), point, [0.0, size_at(point)]
    for _ in range(_BISECTIONS):
        middle = (near + far) / 2
        size = size_at(middle)
        near, far = (near, middle) if size >= least else (middle, far)
        sizes[int(size >= least)] = size
    return far, sizes[1] - sizes[0]
