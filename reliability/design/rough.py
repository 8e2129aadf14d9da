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
_COUNTED = (-2.0, 30.0)  # the betas between which the components' probabilities are combined without underflow


class Rough(NamedTuple):
    """Each component's rough beta, the direction of its gradient, and the slope of its G along that."""

    betas: Floats
    directions: Floats
    slopes: Floats


def components_at(model: Model, u: Floats) -> tuple[Floats, Bools]:
    """Each component's G by the last time, where a missing value is failure; and whether the evidence holds."""
    g = np.nan_to_num(model.standard(u), nan=1e100, posinf=1e100, neginf=-1e100)
    layout = model.problem.layout
    if layout is None:
        return g, np.ones(len(u), dtype=bool)
    by_component = np.column_stack([g[:, columns].max(axis=1) for columns in layout.columns])
    return by_component, np.asarray((g[:, layout.evidence] > 0).all(axis=1))


def rough_analysis(model: Model, radius: float) -> Rough:
    """Each G as the secant from the median to the point at `radius` along its gradient.

    Where beta is that radius, this is the advanced mean value method (Wu, Millwater and Cruse 1990).
    """
    g, _ = components_at(model, np.vstack([np.zeros(model.dimension), _STEP * np.eye(model.dimension)]))
    gradients = (g[1:] - g[0]).T / _STEP
    lengths = np.maximum(np.linalg.norm(gradients, axis=1), np.abs(g[0]) / _FAR + 1e-100)
    directions = gradients / lengths[:, None]
    secants = (np.diag(components_at(model, radius * directions)[0]) - g[0]) / radius
    slopes = np.maximum(secants, _LEAST_SECANT * lengths)
    return Rough(np.where(g[0] < 1e100, -g[0] / slopes, -_FAR), directions, slopes)


def event_betas(system: Diagram, betas: Floats, events: Sequence[Event]) -> Floats:
    """Return each event's beta from the components' `betas`. For the system, they are taken as independent."""
    return np.array([_of_system(system, betas) if event is None else betas[event] for event in events])


def _of_system(system: Diagram, betas: Floats) -> float:
    """Combine the clipped betas, and add back what clipping took from the deciding one, so that a slope remains."""
    counted = betas.clip(*_COUNTED)
    deciding, deciding_counted = -system.margin(-np.array([betas, counted]))
    combined = -ndtri(np.clip(system.independent_pf(ndtr(-counted)), 1e-300, 1 - 1e-15))
    return float(deciding + combined - deciding_counted)
