"""Time and evidence: from a method's masses on single limit states to the study's conditional probabilities."""

from dataclasses import replace

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.estimation.estimate import NEVER_HELD, Finding, p_given, unknown_joint_pf
from cimrel.reliability.estimation.masses import Mass, Masses
from cimrel.reliability.estimation.quantities import DESCRIPTION, Quantity, betas_of
from cimrel.reliability.system.history import Reporting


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

    value, ends = both.failed.value, np.array(both.failed[1:])
    with np.errstate(all="ignore"):
        of_evidence = np.nan_to_num(np.log(np.divide(evidence.interval[::-1], evidence.pf)))[:, None]
        widened = value * np.exp(np.hypot(np.log(ends / value), of_evidence) * [[-1], [1]])
        ends = np.where(value > 0, widened, ends * np.exp(-of_evidence.clip(-50, 50)))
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
        failed=Mass(divided(value), *divided(ends)),
        pairs=pairs,
        quantities={name: conditional(each) for name, each in both.quantities.items()},
        undecided=divided(both.undecided),
        cov=both.cov and float(np.hypot(both.cov, evidence.cov or 0)),
    )


def with_evidence(masses: Masses, evidence: Masses) -> Masses:
    """With the probability of the evidence, and any trouble in finding that."""
    extras = p_given(np.array(evidence.pf), np.array(evidence.interval))
    troubles = [] if evidence.pf == 0 else evidence.troubles
    found = masses.with_quantities({name: Quantity(*extra, DESCRIPTION) for name, extra in extras.items()})
    return found.with_findings(Finding(status, f"for the evidence: {message}") for status, message in troubles)


def without_estimate(evidence: Masses, components: int) -> Masses:
    """Where the evidence has no probability, or none is known."""
    cause = "no point was found at which all of `given` holds; check that its comparisons can hold together"
    unknown = Masses.unknown(components, NEVER_HELD, cause)
    return unknown if evidence.pf == 0 else replace(unknown, findings=())
