"""A reliability index that is rough, but has a slope at any design."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.design.goal import Event
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.system.diagram import Diagram

_STEP = 0.5  # standard deviations: long, so that a kink at the median has a slope too
_LEAST_SECANT = 0.2  # a secant keeps at least this share of the slope at the median, in case G turns back
_FAR = 1e4  # the beta of a G that nothing random moves
_NEAR_TIMES = 1.5  # a time whose beta is this far above the component's least adds next to nothing
_COUNTED = (-2.0, 30.0)  # the betas between which the components' probabilities are combined without underflow


class Rough(NamedTuple):
    """Each component's rough beta, the direction of its gradient, and the slope of its G along that.

    With time, they are those of the component's likeliest time.
    """

    betas: Floats
    directions: Floats
    slopes: Floats
    by_time: Floats
    """(points, dimension): where components fail at each of their likely times. Empty without time."""


def components_at(model: Model, u: Floats) -> tuple[Floats, Bools]:
    """Each component's G by the last time, where a missing value is failure; and whether the evidence holds."""
    g, layout = _limit_states_at(model, u), model.problem.layout
    if layout is None:
        return g, np.ones(len(u), dtype=bool)
    by_component = np.column_stack([g[:, columns].max(axis=1) for columns in layout.columns])
    return by_component, np.asarray((g[:, layout.evidence] > 0).all(axis=1))


def rough_analysis(model: Model, radius: float) -> Rough:
    """Each G as the secant from the median to the point at `radius` along its gradient.

    Where beta is that radius, this is the advanced mean value method (Wu, Millwater and Cruse 1990).
    """
    g = _limit_states_at(model, np.vstack([np.zeros(model.dimension), _STEP * np.eye(model.dimension)]))
    gradients = (g[1:] - g[0]).T / _STEP
    lengths = np.maximum(np.linalg.norm(gradients, axis=1), np.abs(g[0]) / _FAR + 1e-100)
    directions, linear, layout = gradients / lengths[:, None], -g[0] / lengths, model.problem.layout
    columns = [np.array(own) for own in layout.columns] if layout else list(np.arange(len(linear))[:, None])
    likeliest = np.array([own[linear[own].argmin()] for own in columns])
    at_radius = _limit_states_at(model, radius * directions[likeliest])[np.arange(len(columns)), likeliest]
    slopes = np.maximum((at_radius - g[0, likeliest]) / radius, _LEAST_SECANT * lengths[likeliest])
    betas, by_time = np.where(g[0, likeliest] < 1e100, -g[0, likeliest] / slopes, -_FAR), [directions[:0]]
    for own, beta, bend in zip(columns, betas, lengths[likeliest] / slopes, strict=True):
        if len(own) > 1:
            near = own[linear[own] * bend < beta + _NEAR_TIMES]
            by_time.append(directions[near] * (linear[near, None] * bend).clip(0))
    return Rough(betas, directions[likeliest], slopes, np.vstack(by_time))


def _limit_states_at(model: Model, u: Floats) -> Floats:
    return np.nan_to_num(model.standard(u), nan=1e100, posinf=1e100, neginf=-1e100)


def event_betas(system: Diagram, betas: Floats, events: Sequence[Event]) -> Floats:
    """Return each event's beta from the components' `betas`. For the system, they are taken as independent."""
    return np.array([_of_system(system, betas) if event is None else betas[event] for event in events])


def _of_system(system: Diagram, betas: Floats) -> float:
    """Combine the clipped betas, and add back what clipping took from the deciding one, so that a slope remains."""
    counted = betas.clip(*_COUNTED)
    deciding, deciding_counted = -system.margin(-np.array([betas, counted]))
    combined = -ndtri(np.clip(system.independent_pf(ndtr(-counted)), 1e-300, 1 - 1e-15))
    return float(deciding + combined - deciding_counted)
