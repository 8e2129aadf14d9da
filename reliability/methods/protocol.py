"""The two seams. A method sees the model as `Evaluate`, and ends in an `Estimate` for each design.

A method's module has a frozen dataclass `Options`, a `KIND`, and the function of that kind:

    estimate(model: Model, options, seed) -> Estimate                       # Kind.EACH_DESIGN
    estimate_sweep(problem, evaluate, options, seed) -> list[Estimate]      # the other kinds

A method that takes G to be smooth also sets `SMOOTHS = True`, and then meets no discrete variable or basic event.
With time or evidence it gets an unrolled problem, and `problem.reporting` gives the events whose `joint_pf` is wanted.

A method that sets `CHAIN = n` has each n consecutive designs done in turn, and may hand something on from each to the
next through its `Model`. The chains are the same on any cluster. One that defines `prepare(models, options)` first sees
all designs of a task together. What it leaves in `Model.prepared` must not depend on which those are.

It must ask for the same points whenever it gets the same answers: a run resumes by replaying stored calls.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.problem import Problem

OK = "ok"
REUSED_CALLS = "reused_calls"
CONFIDENCE = 0.95  # of every interval that a method reports
Z_CONFIDENCE = 1.959963984540054  # the normal quantile for it, on both sides

Evaluate = Callable[[Floats, Floats], Floats]
"""(x, parameters) -> G. x is (points, variables); parameters is (parameters,) or (points, parameters);
G is (points, components), and NaN where the model gave no usable value."""


class Kind(Enum):
    """How a method's work can be divided, which is all that the pipeline needs to know of it."""

    EACH_DESIGN = "each design on its own, so designs run in parallel"
    WHOLE_SWEEP = "all designs together, since they share the model's calls"
    SAMPLE_RANGES = "counts that add up over ranges of one random stream, so those run in parallel"
    CHOOSES = "it only chooses among the other methods"


class Finding(NamedTuple):
    """Something that a user should know about an estimate; with the status `ok`, a mere remark."""

    status: str
    message: str


class Labelled(NamedTuple):
    """A method's own result. Along a dimension of its own, designs may differ in length."""

    dims: tuple[str, ...]
    values: NDArray[Any]
    meaning: str


@dataclass(frozen=True, eq=False)
class Estimate:
    """What a method found for one design."""

    pf: float
    joint_pf: Floats
    """P(i and j fail), (components, components); NaN where the method cannot tell."""
    calls: int
    failed_calls: int = 0
    interval: tuple[float, float] = (np.nan, np.nan)
    status: str = OK
    message: str = ""
    extras: Mapping[str, Labelled] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Sweep:
    """The fields of `Estimate`, each with the design as its first axis."""

    pf: Floats
    joint_pf: Floats
    calls: Ints
    failed_calls: Ints
    interval: Floats
    status: Sequence[str]
    message: Sequence[str]
    extras: Mapping[str, Labelled] = field(default_factory=dict)
    readings: Floats | None = None
    """See `assess`."""


class Model:
    """One design's limit states, with the calls counted.

    Its standard normal space has a dimension for each coordinate that moves some variable: those in `random`.
    """

    def __init__(self, problem: Problem, design: int, evaluate: Evaluate) -> None:
        self.problem, self.design, self.evaluate = problem, design, evaluate
        self.inputs, self.parameters = problem.inputs(design), problem.design_points[design]
        self.random = self.inputs.coordinates if len(self.inputs.coordinates) else np.array([0])
        self.dimension, self.components = len(self.random), len(problem.components)
        self.calls = self.failed_calls = self.collapsed_calls = 0
        self.from_previous_design: Any = None
        self.for_next_design: Any = None
        self.prepared: Any = None

    def physical(self, x: Floats, parameters: Floats | None = None) -> Floats:
        """G at physical points, for this design's parameters unless others are given."""
        if not len(x):
            return np.empty((0, self.components))
        g = self.evaluate(x, self.parameters if parameters is None else parameters)
        self.calls += len(g)
        self.failed_calls += int(np.isnan(g).any(axis=1).sum())
        self.collapsed_calls += int(np.isposinf(g[:, self.problem.collapses.any(axis=0)]).any(axis=1).sum())
        return g

    def standard(self, u: Floats) -> Floats:
        """G at points of standard normal space, (points, dimension)."""
        return self.physical(self.to_physical(u))

    def sampled(self, u: Floats) -> Floats:
        """As `standard`, for random samples, which on formulas may go through the quantile tables."""
        return self.physical(self.to_physical(u, by_tables=not self.problem.has_models))

    def to_physical(self, u: Floats, by_tables: bool = False) -> Floats:
        """(points, dimension) -> (points, variables)"""
        return self.inputs.to_physical(self.embedded(u), by_tables)

    def embedded(self, u: Floats) -> Floats:
        """With a 0 for each other coordinate, (..., variables)."""
        full = np.zeros((*u.shape[:-1], len(self.inputs.marginals)))
        full[..., self.random] = u
        return full

    def conclude(self, pf: float, joint_pf: Floats, findings: Iterable[Finding] = (), **fields: Any) -> Estimate:
        """The estimate, with this model's calls. Failed calls are a finding too, after those given."""
        found = list(findings)
        if self.failed_calls:
            found.append(Finding("failed_calls", f"{self.failed_calls:,} of {self.calls:,} calls gave no usable value"))
        status, message = verdict(found)
        return Estimate(pf, joint_pf, self.calls, self.failed_calls, status=status, message=message, **fields)

    def give_up(self, status: str, message: str, **fields: Any) -> Estimate:
        """No estimate, with the reason."""
        return self.conclude(
            np.nan, unknown_joint_pf(self.problem.reporting.components), [Finding(status, message)], **fields
        )


def unknown_joint_pf(components: int) -> Floats:
    return np.full((components, components), np.nan)


def verdict(findings: Sequence[Finding]) -> tuple[str, str]:
    """The first status that is not `ok`, and all the messages."""
    ordered = sorted(findings, key=lambda finding: finding.status == OK)
    return (ordered[0].status if ordered else OK), "; ".join(finding.message for finding in ordered)


def history(steps: Sequence[Sequence[float]]) -> dict[str, Labelled]:
    """An adaptive method's progress, from rows of: calls so far, pf, and the two ends of its interval."""
    table = np.array(steps, dtype=float).reshape(-1, 4)
    return {
        "history_calls": Labelled(("step",), table[:, 0], "calls made by each step"),
        "history_pf": Labelled(("step",), table[:, 1], "pf at each step"),
        "history_interval": Labelled(("step", "side"), table[:, 2:], "interval on pf at each step"),
    }


def shared_evenly(calls: int, designs: int) -> Ints:
    """Calls that serve all designs, split so that their sum is still the total."""
    return calls // designs + (np.arange(designs) < calls % designs)


def unstack(sweep: Sweep) -> list[Estimate]:
    """The estimate of each design."""
    return [
        Estimate(
            float(sweep.pf[design]),
            sweep.joint_pf[design],
            int(sweep.calls[design]),
            int(sweep.failed_calls[design]),
            tuple(sweep.interval[design].tolist()),
            sweep.status[design],
            sweep.message[design],
            {name: extra._replace(values=extra.values[design, ...]) for name, extra in sweep.extras.items()},
        )
        for design in range(len(sweep.pf))
    ]


def stack(estimates: Sequence[Estimate]) -> Sweep:
    """The designs' estimates as arrays. Extras of unequal length are padded with NaN."""
    extras = {name: extra for estimate in estimates for name, extra in estimate.extras.items()}
    sizes: dict[str, int] = {}
    for extra in (extra for estimate in estimates for extra in estimate.extras.values()):
        sizes |= {dim: max(size, sizes.get(dim, 0)) for dim, size in zip(extra.dims, extra.values.shape, strict=True)}
    for name, (dims, first, meaning) in extras.items():
        is_text = first.dtype == object
        padded = np.full(
            (len(estimates), *(sizes[dim] for dim in dims)),
            "" if is_text else np.nan,
            first.dtype if is_text else float,
        )
        for design, estimate in enumerate(estimates):
            if name in estimate.extras:
                values = estimate.extras[name].values
                padded[design : design + 1][:, *(slice(size) for size in values.shape)] = values[None]
        extras[name] = Labelled(dims, padded, meaning)
    numbers = ("pf", "joint_pf", "calls", "failed_calls", "interval")
    columns = {name: np.array([getattr(estimate, name) for estimate in estimates]) for name in numbers}
    return Sweep(**columns, status=[e.status for e in estimates], message=[e.message for e in estimates], extras=extras)
