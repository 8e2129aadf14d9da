"""The eigenvector dimension reduction method (EDR).

1. Call the model at the centre, and at two or four points along each independent axis, out to three standard
   deviations (`stencil`). That is all its calls, so there is no stopping rule.
2. Fit a curve along each axis by stepwise moving least squares (`smls`), and take each G as the sum of its curves.
3. The sum's first four moments (`additive`) give a Pearson distribution, and so each component's probability.
4. Sample the sums, at no further call, for the joint probabilities and for pf.
5. Flag an answer that lies beyond the points called, that CIM on the joint probabilities does not bear out, or that
   depends much on curvature or on a G that is flat in places: G's interactions between variables are never seen.

Source: Youn and Wang (2009), section 2.2. They take joint probabilities from the moments of each product G_i * G_j,
which is `joint=product`. Our own are steps 4 and 5.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtr

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.estimation.abilities import Abilities, Takes
from cimrel.reliability.estimation.estimate import OK, Finding
from cimrel.reliability.estimation.masses import Mass, Masses
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.estimation.quantities import OF_ONE_RUN, Quantity
from cimrel.reliability.methods.edr.additive import Additive, moments
from cimrel.reliability.methods.edr.stencil import REACH, Axis, stencil
from cimrel.reliability.probability.pearson import pearson_tails
from cimrel.reliability.probability.points import sobol_normals
from cimrel.reliability.probability.splitting import cheap_probability
from cimrel.reliability.system.assessment import assess
from cimrel.reliability.system.diagram import Diagram
from cimrel.reliability.system.history import Reporting

ABILITIES = Abilities(
    takes=Takes.SMOOTH_LIMIT_STATES, title="eigenvector dimension reduction (EDR)", gives_every_component=True
)
_MOMENTS = ("mean", "std", "skewness", "kurtosis")
_JOINT_POINTS = 1 << 16  # Sobol points, which resolve a joint probability to 2e-5, far below EDR's own error
_LEAST_COUNT = 25  # of those points, which give a probability to 20% or better


@dataclass(frozen=True)
class Options:
    points: Literal[3, 5] = 3
    joint: Literal["sampled", "product"] = "sampled"


def estimate(model: Model, options: Options, seed: int) -> Masses:
    centre, axes = stencil(model, options.points)
    g = model.physical(np.vstack([centre, *(axis.x for axis in axes)]))
    usable, system = np.asarray(np.isfinite(g).all(axis=0)), model.problem.system
    if not usable[system.members].all():
        return model.give_up("failed_calls", "EDR needs a finite value at every one of its points")
    g = np.where(usable, g, 0)
    by_axis = [np.vstack([g[0], rows]) for rows in g[1:].reshape(-1, options.points - 1, g.shape[1])]
    additive, found = Additive.fit(axes, g[0], by_axis), moments(axes, g[0], by_axis)
    component_pf = _tails(found)[:, 1]
    if options.joint == "product":
        joint_pf = _product_joint_pf(axes, g[0], by_axis, component_pf)
    else:
        joint_pf = _sampled_joint_pf(additive, component_pf, seed)
    joint_pf[~usable] = joint_pf[:, ~usable] = found[:, ~usable] = np.nan
    pf, pf_straight = (_sampled_pf(sums, system, seed) for sums in (additive, additive.straightened()))
    findings = list(_findings(pf, assess(joint_pf[None], system, with_lp=False).pf_cim[0], pf_straight))
    if (_has_plateau(g, options.points) & (component_pf > 0.1 * pf))[system.members].any():
        findings.append(
            Finding(
                "unreliable", "a limit state is flat along part of an axis, and EDR's smooth curves cannot follow it"
            )
        )
    quantities = {
        f"g_{name}": Quantity(("component",), row, f"{name} of G", OF_ONE_RUN)
        for name, row in zip(_MOMENTS, found, strict=True)
    }
    if (reporting := model.problem.reporting).layout:
        joint_pf = _reported_joint_pf(additive, component_pf, reporting, seed)
        lacks_values = reporting.affected(~usable)
        joint_pf[lacks_values] = joint_pf[:, lacks_values] = np.nan
    return Masses(Mass.at_the_end(pf), joint_pf, tuple(findings), quantities)


def _has_plateau(g: Floats, points: int) -> Bools:
    """For each component: along some axis, it keeps the centre's value at one point but not at all."""
    same = (g[1:] == g[0]).reshape(-1, points - 1, g.shape[1])
    return np.asarray((same.any(axis=1) & ~same.all(axis=1)).any(axis=0))


def _tails(found: Floats) -> Floats:
    """P(<= 0) and P(> 0) of each column of moments."""
    rows = [
        pearson_tails(-mean / std, skewness, kurtosis) if std > 0 else (mean <= 0, mean > 0)
        for mean, std, skewness, kurtosis in found.T
    ]
    return np.array(rows, dtype=float).reshape(-1, 2)


def _product_joint_pf(axes: Sequence[Axis], centre: Floats, by_axis: Sequence[Floats], pf: Floats) -> Floats:
    """The paper's way: each G_i * G_j is a response of its own. A product is far from additive, though."""
    joint_pf, (i, j) = np.diag(pf), np.triu_indices(len(pf), 1)
    ci_events = _tails(moments(axes, centre[i] * centre[j], (rows[:, i] * rows[:, j] for rows in by_axis)))[:, 0]
    joint_pf[i, j] = joint_pf[j, i] = (pf[i] + pf[j] - ci_events) / 2
    return joint_pf


def _sampled_states(additive: Additive, pf: Floats, seed: int) -> Floats:
    """(samples, components), 1 for failed: each component fails in the top share `pf` of its sum's samples."""
    g = additive(sobol_normals(len(additive.tables), _JOINT_POINTS, seed))
    failed = np.zeros(g.shape, dtype=np.float32)
    for column, values, count in zip(failed.T, g.T, np.rint(pf * len(g)).astype(int), strict=True):
        column[np.argsort(values)[len(g) - count :]] = 1
    return failed


def _sampled_joint_pf(additive: Additive, pf: Floats, seed: int) -> Floats:
    """The components' own probabilities, joined as the sums are."""
    failed = _sampled_states(additive, pf, seed)
    joint_pf = (failed.T @ failed).astype(float) / len(failed)
    joint_pf = np.clip(joint_pf, np.add.outer(pf, pf) - 1, np.minimum.outer(pf, pf))
    np.fill_diagonal(joint_pf, pf)
    return joint_pf


def _reported_joint_pf(additive: Additive, pf: Floats, reporting: Reporting, seed: int) -> Floats:
    """With time or evidence: of the study's components, where `pf` is that of each limit state.

    The probability of the evidence will divide these, and magnify their errors. So with any, a rare one is NaN.
    """
    failed = 1.0 * reporting.failed(_sampled_states(additive, pf, seed) > 0)
    counts = failed.T @ failed
    joint_pf = counts / len(failed)
    if reporting.evidence:
        can_hold = pf[list(reporting.evidence)].all()  # for some values of a discrete variable it cannot
        return np.where((counts < _LEAST_COUNT) & can_hold, np.nan, joint_pf)
    in_the_worst_step = [pf[list(own)].max() for own in reporting.columns]  # which may be too rare for any sample
    np.fill_diagonal(joint_pf, np.maximum(np.diag(joint_pf), in_the_worst_step))
    return joint_pf


def _sampled_pf(additive: Additive, system: Diagram, seed: int) -> float:
    return cheap_probability(lambda u: system.margin(additive(u)), len(additive.tables), seed)[0]


def _findings(pf: float, pf_cim: float, pf_straight: float) -> Iterator[Finding]:
    if pf == 0:
        yield Finding("no_failures", "EDR's approximation never fails, but the model itself may")
    elif pf < ndtr(-REACH):
        yield Finding("extrapolated", f"failure lies beyond the {REACH:g} standard deviations that EDR samples")
    elif pf_cim > 2 * pf or pf > 2 * pf_cim:
        yield Finding("unreliable", "pf and pf_cim, from the same calls, differ by more than a factor of 2")
    elif not 0.5 < pf_straight / pf < 2:
        yield Finding(
            "unreliable", "curvature along the axes changes pf twofold, and EDR cannot see the curvature between them"
        )
    yield Finding(OK, "additive approximation, which leaves out interactions between variables")
