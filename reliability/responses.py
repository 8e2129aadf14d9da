"""The quantities whose distributions a study asks for."""

from dataclasses import dataclass

from cimrel.reliability.expressions.graph import Graph
from cimrel.reliability.models import Uses

QUANTILES = (0.001, 0.025, 0.05, 0.5, 0.95, 0.975, 0.999)
"""The levels of the responses' and the posterior's quantiles, unless the study states its own."""
BEYOND = 5  # a quantile is given only if so many effective samples lie beyond it
NO_COMPONENTS = ("(none)",)
"""The components of a problem that has none. This one never fails, so that every problem has a system."""


@dataclass(frozen=True, eq=False)
class Responses:
    members: tuple[str, ...]
    """A response that runs over an index has one for each value, as `a[10]`."""
    graph: Graph
    """Their values, from what the limit states take too."""
    uses: tuple[Uses, ...]
    """All of the study's, since the members may need some that no limit state does."""
    with_sobol: bool = False
