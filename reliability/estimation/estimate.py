"""What is reported of a design, and of a sweep of designs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cimrel.reliability.arrays import Floats, Ints

OK = "ok"
NEVER_HELD = "evidence_never_held"
REUSED_CALLS = "reused_calls"
COARSE_CALLS = "coarse_calls"
BY_TIME, BY_TIME_INTERVAL = "pf_by_time", "pf_by_time_interval"
ANNUAL = "annual_pf"
CONFIDENCE = 0.95  # of every interval that a method reports
TAIL = (1 - CONFIDENCE) / 2  # beyond each end of it
Z_CONFIDENCE = 1.959963984540054  # the normal quantile for that


class Finding(NamedTuple):
    """Something that a user should know about an estimate; with the status `ok`, a mere remark."""

    status: str
    message: str


class Labelled(NamedTuple):
    """A further variable of the result. Along a dimension of its own, designs may differ in length."""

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
    """Where calls failed: `joint_pf` with each NaN read as safe, and as failed. The bounds allow for both."""


def unknown_joint_pf(components: int) -> Floats:
    return np.full((components, components), np.nan)


def verdict(findings: Sequence[Finding]) -> tuple[str, str]:
    """The first status that is not `ok`, and all the messages."""
    ordered = sorted(findings, key=lambda finding: finding.status == OK)
    return (ordered[0].status if ordered else OK), "; ".join(finding.message for finding in ordered)


def by_time(pf: Floats, interval: Floats | None = None) -> dict[str, Labelled]:
    """pf is (..., times), and its interval (..., times, 2)."""
    ends = np.full((*pf.shape, 2), np.nan) if interval is None else interval
    return {
        BY_TIME: Labelled(("time",), pf, "probability that the system has failed by this time"),
        BY_TIME_INTERVAL: Labelled(("time", "side"), ends, "95% interval on pf_by_time"),
    }


def p_given(probability: Floats, interval: Floats) -> dict[str, Labelled]:
    return {
        "p_given": Labelled((), probability, "probability of the evidence"),
        "p_given_interval": Labelled(("side",), interval, "95% interval on p_given"),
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
