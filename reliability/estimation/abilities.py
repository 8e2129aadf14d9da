"""What a method can do: all that the rest of cimrel needs to know of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from cimrel.reliability.estimation.estimate import Estimate
from cimrel.reliability.estimation.masses import Masses
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.problem import Problem

EstimateOne = Callable[[Model, Any, int], Masses | Estimate]
"""(model, options, seed)"""


class Kind(Enum):
    """How a method's work can be divided."""

    EACH_DESIGN = "each design on its own, so designs run in parallel"
    WHOLE_SWEEP = "all designs together, since they share the model's calls"
    SAMPLE_RANGES = "counts that add up over ranges of one random stream, so those run in parallel"
    CHOOSES = "it only chooses among the other methods"


class Takes(Enum):
    """The problems that a method can take. `conditioning` reduces any other to those."""

    SMOOTH_LIMIT_STATES = "no time or evidence, and no discrete variable or basic event"
    LIMIT_STATES = "no time or evidence"
    ANY_STUDY = "all"


@dataclass(frozen=True)
class Abilities:
    kind: Kind = Kind.EACH_DESIGN
    takes: Takes = Takes.LIMIT_STATES
    title: str = ""
    """Completes "Computed by" in a report."""
    least_calls: int | None = None
    """If it has the option `max_calls`: the fewest with which a run is worth starting."""
    has_target_cov: bool = False
    """Whether it has that option, and samples until it reaches it."""
    learns: bool = False
    """Whether it fits a surrogate, which starts from known runs and on which a design can be optimised."""
    gives_every_component: bool = False
    """Whether a component's probability is as good as the system's, however little it adds to that."""
    gives_responses: bool = False
    """Whether it takes a problem with no components, and gives its responses."""
    confirmed_to: float | None = None
    """If it has no interval: the share of the rarer outcome to which its check confirms a result that is `ok`."""
    options_by_hand: Mapping[str, Any] = field(default_factory=dict)
    """Other defaults, for a model that is run by hand."""
    completed: Callable[[Any, Problem], Any] = lambda options, problem: options
    """The options, with those defaults that depend on the problem."""
    chain: Callable[[Any], int] = lambda options: 1
    """How many consecutive designs must be done together."""
    in_turn: Callable[[Sequence[Model], Any], EstimateOne] | None = None
    """If designs build on each other: from their models and the options, the function that estimates each in turn."""

    @property
    def may_learn(self) -> bool:
        """Whether it learns, or may choose a method that does."""
        return self.learns or self.kind is Kind.CHOOSES
