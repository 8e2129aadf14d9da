"""All that follows from the CI-matrices of a sweep, whichever method filled them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.system import bounds, cim, lp
from cimrel.reliability.system.ci_matrix import component_pf, frechet_clip
from cimrel.reliability.system.diagram import Diagram, PathSet

BOUNDS = ("first_order", "second_order", "lp")
_ROUNDING = 1e-15  # a joint probability that moves by less has only been rounded


@dataclass(frozen=True, eq=False)
class Assessment:
    joint_pf: Floats
    """Clipped to the Fréchet limits."""
    joint_clip: Floats
    pf_cim: Floats
    pf_bounds: Floats
    """(designs, `BOUNDS`, 2)"""
    lp_widening: Floats
    paths: list[PathSet]
    path_probability: Floats
    inconsistent: Bools
    notes: list[str]
    """By design: why a number is NaN, and what had to be changed in the matrix."""


def assess(joint_pf: Floats, system: Diagram, with_lp: bool, readings: Floats | None = None) -> Assessment:
    """Bounds and CIM from `joint_pf`, (designs, components, components), which may hold NaN.

    Where some G were NaN, `readings`, (designs, 2, components, components), has the matrices with those read as
    safe and as failed. Lower bounds then come from the first and upper bounds from the second.
    """
    clipped, moved = frechet_clip(joint_pf)
    known = ~np.isnan(joint_pf[:, system.members[:, None], system.members]).any(axis=(1, 2))
    filled = np.nan_to_num(clipped)
    found, paths = cim.system_cim(filled, system), cim.listed_paths(system)
    pf_cim = np.where(known, np.nan if found is None else found, np.nan)
    if readings is None:
        pf_bounds, widening = _bounds(joint_pf, clipped, system, with_lp)
    else:  # counts, which need no clipping
        pf_bounds, widening = _bounds(readings[:, 0], readings[:, 0], system, with_lp)
        differ = (readings[:, 0] != readings[:, 1]).any(axis=(1, 2))
        pf_bounds[differ, :, 1] = _bounds(readings[differ, 1], readings[differ, 1], system, with_lp)[0][:, :, 1]
    crossed = pf_bounds[:, 1, 0] > pf_bounds[:, 1, 1]
    pf_bounds[crossed, 1] = np.nan
    misfit = moved > _ROUNDING + 1e-9 * np.nan_to_num(component_pf(joint_pf)).max(axis=1)
    notes = _limits(system, found is None)
    reasons: list[tuple[Any, Callable[[int], str]]] = [
        (~known, lambda _: "the method did not estimate the whole CI-matrix"),
        (misfit, lambda d: f"joint probabilities moved by up to {moved[d]:.3g} to fit their marginals"),
        (crossed, lambda _: "the second-order bounds cross"),
        (widening > 0, lambda d: f"the LP bounds let each entry of the CI-matrix move by {widening[d]:.3g}"),
    ]
    by_design = [notes] * len(joint_pf)
    for applies, reason in reasons:
        for design in np.flatnonzero(applies).tolist():
            by_design[design] = "; ".join(filter(None, (by_design[design], reason(design))))
    shares = cim.path_probabilities(filled, system, paths, pf_cim)
    inconsistent = misfit | crossed | (widening > 0)
    return Assessment(clipped, moved, pf_cim, pf_bounds, widening, paths, shares, inconsistent, by_design)


def _bounds(joint_pf: Floats, clipped: Floats, system: Diagram, with_lp: bool) -> tuple[Floats, Floats]:
    result, widening = np.full((len(joint_pf), len(BOUNDS), 2), np.nan), np.full(len(joint_pf), np.nan)
    known: Ints = np.flatnonzero(~np.isnan(joint_pf[:, system.members[:, None], system.members]).any(axis=(1, 2)))
    found = bounds.system_bounds(clipped[known], system) if len(known) else None
    if found is not None:
        result[known, :2] = np.stack(found, axis=1)
    for design in known if with_lp else ():
        lower, upper, widening[design] = lp.lp_bounds(joint_pf[design], system)
        if widening[design] == 0:  # they are no wider in exact arithmetic
            lower, upper = np.fmax(lower, result[design, 1, 0]), np.fmin(upper, result[design, 1, 1])
        result[design, 2] = np.sort([lower, upper])
    return result, widening


def _limits(system: Diagram, too_many_terms: bool) -> str:
    notes = [f"pf_cim needs more than {cim.MAX_TERMS} terms"] if too_many_terms else []
    if system.kind == "mixed" and system.count_paths() > bounds.MAX_PATHS:
        notes.append(f"first- and second-order bounds need more than {bounds.MAX_PATHS} path sets")
    return "; ".join(notes)
