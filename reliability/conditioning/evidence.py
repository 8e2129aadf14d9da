"""Time and evidence: from a method's masses on single limit states to the study's conditional probabilities."""

from dataclasses import replace

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.estimation.estimate import NEVER_HELD, Finding, p_given, unknown_joint_pf
from cimrel.reliability.estimation.masses import Mass, Masses
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.estimation.posterior import WANTED_SAMPLES, Weighted, has_posterior, informed, posterior
from cimrel.reliability.estimation.precision import largest_batch
from cimrel.reliability.estimation.quantities import DESCRIPTION, Quantity, betas_of
from cimrel.reliability.probability.mixture import effective_size
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.history import Reporting

_COMMON = 0.05  # evidence that is rarer has been sampled more than enough for its posterior


def as_reported(masses: Masses, reporting: Reporting) -> Masses:
    """By component and by time, whatever a method gave by limit state or for the last time alone."""
    if reporting.layout is None:
        return masses
    components, last = reporting.components, [columns[-1] for columns in reporting.layout.columns]
    pairs = masses.pairs if len(masses.pairs) == components else unknown_joint_pf(components)
    quantities = {
        name: each._replace(values=each.values[last])
        if each.is_by_component and len(each.values) > components
        else each
        for name, each in masses.quantities.items()
    }
    value, lower, upper = masses.failed
    earlier = np.ones(reporting.steps - len(value))  # no time can have more than the last one
    failed = Mass(
        np.r_[np.nan * earlier, value], np.r_[0 * lower[0] * earlier, lower], np.r_[upper[0] * earlier, upper]
    )
    return replace(masses, failed=failed, pairs=pairs, quantities=quantities)


def given(both: Masses, evidence: Masses) -> Masses:
    """`both` are the masses of failure and the evidence together. The problem of `evidence` fails where that holds.

    The two estimates are independent, so their errors add in squares, in the logarithm.
    """

    def divided(mass: Floats | float) -> Floats:
        return np.minimum(np.divide(mass, evidence.pf), 1)

    def with_its_error(mass: Mass) -> Mass:
        value, ends = mass.value, np.array(mass[1:])
        with np.errstate(all="ignore"):
            of_evidence = np.nan_to_num(np.log(np.divide(evidence.interval[::-1], evidence.pf)))[:, None]
            widened = value * np.exp(np.hypot(np.log(ends / value), of_evidence) * [[-1], [1]])
            ends = np.where(value > 0, widened, ends * np.exp(-of_evidence.clip(-50, 50)))
        return Mass(divided(value), *divided(ends))

    pairs = divided(both.pairs)

    def conditional(quantity: Quantity) -> Quantity:
        match quantity.rule.given_evidence:
            case "divided":
                return quantity.with_values(divided(quantity.values))
            case "from_pairs":
                return betas_of(pairs, quantity)
            case "unknown":
                return quantity.with_values(np.nan)
        return quantity

    return replace(
        both,
        failed=with_its_error(both.failed),
        by_step=both.by_step and with_its_error(both.by_step),
        pairs=pairs,
        quantities={name: conditional(each) for name, each in both.quantities.items()},
        undecided=divided(both.undecided),
        cov=both.cov and float(np.hypot(both.cov, evidence.cov or 0)),
    )


def posterior_of(evidence: Masses, problem: Problem, model: Model, rng: np.random.Generator | None) -> Masses:
    """The masses of the evidence, with the variables' posterior in place of the method's own quantities.

    `model` is that of the evidence alone. With `rng` its calls cost next to nothing, and common evidence, which needed
    few samples, gets more.
    """
    if not has_posterior(problem) or evidence.failed_samples is None or not evidence.pf > 0:
        return replace(evidence, quantities={})
    u, weights = evidence.failed_samples
    if rng and evidence.pf > _COMMON and (not len(u) or effective_size(weights) < WANTED_SAMPLES):
        draws = np.diff(np.r_[0 : WANTED_SAMPLES / evidence.pf : largest_batch(model), WANTED_SAMPLES / evidence.pf])
        drawn = (rng.standard_normal((int(np.ceil(size)), model.dimension)) for size in draws)
        u = np.vstack([each[(model.standard(each) > 0).all(axis=1)] for each in drawn])
        weights = np.ones(len(u))
    points = Weighted(model.to_physical(u), weights)
    found = posterior(model.inputs, informed(problem, model.inputs), points, problem.quantiles)
    return replace(evidence, quantities={name: Quantity(*extra, DESCRIPTION) for name, extra in found.items()})


def with_evidence(masses: Masses, evidence: Masses) -> Masses:
    """With the probability of the evidence, the posterior, and any trouble in finding those."""
    masses, extras = (
        masses.with_quantities(evidence.quantities),
        p_given(np.array(evidence.pf), np.array(evidence.interval)),
    )
    troubles = [] if evidence.pf == 0 else evidence.troubles
    found = masses.with_quantities({name: Quantity(*extra, DESCRIPTION) for name, extra in extras.items()})
    return found.with_findings(Finding(status, f"for the evidence: {message}") for status, message in troubles)


def without_estimate(evidence: Masses, components: int) -> Masses:
    """Where the evidence has no probability, or none is known."""
    cause = "no point was found at which all of `given` holds; check that its comparisons can hold together"
    unknown = Masses.unknown(components, NEVER_HELD, cause)
    return unknown if evidence.pf == 0 else replace(unknown, findings=())
