"""When a method that samples in batches has drawn enough."""

from dataclasses import dataclass

from cimrel.reliability.errors import require
from cimrel.reliability.estimation.estimate import Finding
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.estimation.sums import Sums

LEAST_PF = 1e-20  # beta 9.3, far past any target: a search that gets this far has found no failure
LEAST_CALLS = 100  # fewer cannot both find a failure region and sample it
_AIM = 0.8  # the error is itself estimated, and stopping as soon as it looks small enough would favour luck
_LARGEST_BATCH = 1 << 16  # samples in memory at once, for a few components and variables
_LEAST_BATCH = 10  # a smaller one is not worth fitting a density for


def largest_batch(model: Model) -> int:
    return max(_LARGEST_BATCH * 100 // (100 + model.components + model.dimension // 4), _LEAST_BATCH)


@dataclass(frozen=True)
class RareOptions:
    target_cov: float = 0.05
    max_calls: int = 10_000_000

    def __post_init__(self) -> None:
        require(0 < self.target_cov < 1, "target_cov", "must lie between 0 and 1")
        require(self.max_calls >= LEAST_CALLS, "max_calls", f"must be at least {LEAST_CALLS}")

    def next_draws(self, sums: Sums, least: int, calls_per_draw: float = 1) -> int:
        """Towards `target_cov`, by at most doubling; 0 when it is time to stop."""
        if sums.draws and sums.cov <= _AIM * self.target_cov:
            return 0
        needed = sums.draws * min((sums.cov / (_AIM * self.target_cov)) ** 2 * 1.03 - 1, 1) if sums.draws else least
        affordable = min(self.max_calls - sums.model.calls, largest_batch(sums.model))
        draws = int(min(max(needed, least / 4), affordable / calls_per_draw))
        return draws if draws >= _LEAST_BATCH else 0

    def findings(self, sums: Sums) -> list[Finding]:
        """Why the target was missed, if some samples failed."""
        if not sums.pf or sums.cov <= self.target_cov:
            return []
        if sums.model.calls < self.max_calls / 2:
            return [Finding("imprecise", f"the coefficient of variation is {sums.cov:.3g}")]
        return [Finding("budget", f"method.max_calls ran out at a coefficient of variation of {sums.cov:.3g}")]
