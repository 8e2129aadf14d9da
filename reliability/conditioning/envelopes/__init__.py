"""Find the `Envelope` of each design's readings; `reliability.readings` says what that is for.

1. Gauss-Newton searches from many starts find the posterior's modes. Each gets a normal density, by Laplace's
   approximation (`modes`). That is exact for readings that are linear in normal variables, however many and sharp.
2. If the best mode needs values or errors that are beyond belief, the readings cannot be explained (`misfit`).
   The design will get no estimate. Its likelihood is weakened until they can, so that methods still have an envelope.
3. Further searches follow the posterior out to where it is negligible (`outskirts`). If they find a narrow ridge to be
   curved, the density is bent along it.
4. Tempering moves a population from the density to the posterior. Levels then lead it to where the density is thinnest
   beside the posterior, until a probability of 1e-12 is left (`tempering`). The largest ratio met is the bound.
5. If that bound would reject most samples, as with a skewed posterior, the density is reshaped to lower it
   (`reshaping`), and step 4 runs again.

Sources: the tempering is sequential Monte Carlo (Del Moral, Doucet and Jasra 2006), and the levels are those of subset
simulation. Our own is the search for the bound.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.conditioning.envelopes import outskirts
from cimrel.reliability.conditioning.envelopes.likelihood import Likelihood
from cimrel.reliability.conditioning.envelopes.misfit import why_unexplained
from cimrel.reliability.conditioning.envelopes.modes import density_at, find_modes
from cimrel.reliability.conditioning.envelopes.reshaping import can_reshape, reshaped
from cimrel.reliability.conditioning.envelopes.tempering import Explored, explored
from cimrel.reliability.estimation.estimate import OK, Estimate
from cimrel.reliability.estimation.masses import Masses, read_out
from cimrel.reliability.estimation.model import Evaluate, Model
from cimrel.reliability.probability.bend import Bend
from cimrel.reliability.probability.mixture import Mixture
from cimrel.reliability.problem import Problem
from cimrel.reliability.readings import Envelope

UNEXPLAINED = "unexplained_readings"
_GOOD_ACCEPTANCE = 0.2  # no envelope could be more than five times as good, so none is sought
_MOST_SHAPES = 5  # the second or the third is mostly as good as any
_WORTHWHILE = 0.3  # a shape that lowers the log bound by less saves under a quarter of the samples, and is the last
_MARGIN = 0.05  # of the log bound, over the largest ratio that was seen
_PRIOR_SAMPLES = 4096  # meet a region without values if it has a probability of about 1e-3
_WEAKER = 0.1  # the power of a likelihood that is beyond belief falls by this factor, until it is not
_LEAST_POWER = 1e-30  # which explains a reading that is 1e15 standard deviations off


def lacking_envelopes(problem: Problem) -> dict[tuple[float, ...], int]:
    """By key: the first design of each posterior that has no envelope yet."""
    if (readings := problem.readings) is None:
        return {}
    _, firsts = np.unique(problem.design_points[:, list(readings.parameters)], axis=0, return_index=True)
    keys = {readings.key(problem.design_points[design]): design for design in sorted(firsts.tolist())}
    return {key: design for key, design in keys.items() if key not in readings.envelopes}


def with_envelopes(problem: Problem, evaluate_of: Callable[[Problem], Evaluate], seed: int) -> Problem:
    """With one for each design. Those that it has are kept."""
    if not (lacking := lacking_envelopes(problem)):
        return problem
    alone = problem.readings_alone()
    found = {key: find_envelope(problem, design, evaluate_of(alone), seed)[0] for key, design in lacking.items()}
    return problem.with_envelopes(found)


def find_envelope(problem: Problem, design: int, evaluate: Evaluate, seed: int) -> tuple[Envelope, int]:
    """With the calls that it took. `evaluate` is that of `problem.readings_alone()`."""
    assert problem.readings is not None
    model, rng = Model(problem.readings_alone(), design, evaluate), np.random.default_rng(seed)
    coordinates = np.intersect1d(problem.readings.variables, model.random)
    likelihood = as_stated = Likelihood(model, coordinates, Bend.none(len(coordinates)))
    modes = find_modes(likelihood, rng)
    misfit = still = why_unexplained(modes[0], problem.readings.names)
    while still and modes[0].has_value and likelihood.power > _LEAST_POWER:
        likelihood = replace(likelihood, power=_WEAKER * likelihood.power)
        modes = find_modes(likelihood, rng)
        still = why_unexplained(modes[0], problem.readings.names)
    density = density_at(modes)
    points = density.means[:0]
    if can_reshape(density) and modes[0].has_value:
        points = outskirts.searched(likelihood, density, rng)
        likelihood = replace(likelihood, bend=outskirts.bend_of(density, points))
        points = outskirts.spread_out(likelihood, density, likelihood.bend.flattened(points), rng)
    envelope = _lowest(likelihood, density, points, rng)
    errors, _ = as_stated.errors(rng.standard_normal((_PRIOR_SAMPLES, len(coordinates))))
    return replace(envelope, misfit=misfit, lacking=float(np.isnan(errors).any(axis=1).mean())), model.calls


def _lowest(likelihood: Likelihood, density: Mixture, points: Floats, rng: np.random.Generator) -> Envelope:
    """Steps 4 and 5. Each bound holds at the `points`, and at those that any density's exploration has met."""
    densities, tries, logs = [density], list[Explored](), likelihood.log(points) if len(points) else np.zeros(0)
    while True:
        tries.append(explored(likelihood, densities[-1], rng))
        points, logs = np.vstack([points, tries[-1].points]), np.r_[logs, tries[-1].log_likelihoods]
        bounds = [float(np.max(logs + each.log_weights(points))) + _MARGIN for each in densities]
        is_good = tries[-1].log_mass - bounds[-1] > np.log(_GOOD_ACCEPTANCE)
        is_settled = len(tries) > 2 and bounds[-1] > min(bounds[:-1]) - _WORTHWHILE
        if is_good or is_settled or len(tries) == _MOST_SHAPES or not can_reshape(density):
            break
        densities.append(reshaped(densities[-1], points, logs))
    best = int(np.argmin(bounds))
    posterior, _ = likelihood.bend.bent(tries[best].posterior)
    moments = posterior.mean(axis=0), posterior.std(axis=0).clip(1e-100)
    return Envelope(likelihood.coordinates, densities[best], likelihood.bend, bounds[best], *moments, likelihood.power)


def misfit_of(problem: Problem, design: int) -> Masses | None:
    """No estimate, with the reason; or None, if the design's readings can be explained or are yet to be."""
    envelope = problem.envelope(design)
    return (
        Masses.unknown(problem.reporting.components, UNEXPLAINED, envelope.misfit)
        if envelope and envelope.misfit
        else None
    )


def is_in_doubt(problem: Problem) -> bool:
    """Whether `with_the_doubts` would change any estimate."""
    envelopes = problem.readings.envelopes.values() if problem.readings else ()
    return any(each.misfit or each.lacking for each in envelopes)


def with_the_doubts(problem: Problem, estimates: Sequence[Estimate]) -> list[Estimate]:
    """One for each design. Those with a misfit keep only their calls."""
    return [
        replace(read_out(misfit), calls=each.calls)
        if (misfit := misfit_of(problem, design))
        else _with_the_lack(problem, design, each)
        for design, each in enumerate(estimates)
    ]


def _with_the_lack(problem: Problem, design: int, estimate: Estimate) -> Estimate:
    """Where a formula has no value, it cannot have given the reading. Where a model fails, nothing is known."""
    if not (envelope := problem.envelope(design)) or not envelope.lacking:
        return estimate
    cause = f"what is measured has no value with a probability of about {envelope.lacking:.2g}, which is left out"
    status = "unreliable" if problem.has_readings_of_models and estimate.status in (OK, "failed_calls") else None
    message = "; ".join(filter(None, (cause, estimate.message)))
    return replace(estimate, status=status or estimate.status, message=message)
