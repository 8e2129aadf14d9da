"""The exact failure probability of a system of independent components, and its slopes, as a compiled loop.

A pass up the decision diagram gives the probability that the system below each node fails. A pass down gives the
probability of coming to each node. pf is linear in each component's probability, and the slope is the sum, over that
component's nodes, of the probability of coming there times the difference between the two branches (Dutuit and Rauzy
2001). So all slopes together cost twice what pf does.
"""

from typing import Any, NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.compiler.jit import run
from cimrel.reliability.compiler.words import each, when
from cimrel.reliability.system.nodes import FAILED, node_at

_LANES = 4  # points that go through a diagram together; with more, a large one would leave the processor's cache


class _Passes(NamedTuple):
    """The compiled loop's arguments."""

    nodes: Any
    root: Any
    chances: Any
    """(components, points), padded to whole vectors."""
    points: Any
    has_slopes: Any
    below: Any
    """(nodes, `_LANES`)"""
    reached: Any
    """(nodes, `_LANES`)"""
    pf: Any
    slopes: Any
    """(components, points)"""


def pf_and_slopes(nodes: Ints, component_pf: Floats, has_slopes: bool = True) -> tuple[Floats, Floats]:
    """From (..., components): pf, (...), and its derivative by each component's probability, (..., components)."""
    flat = component_pf.reshape(-1, component_pf.shape[-1])
    chances, slopes = np.zeros((2, flat.shape[1], -(-len(flat) // _LANES) * _LANES))
    (below, reached), pf = np.zeros((2, len(nodes), _LANES)), np.empty(chances.shape[1])
    chances[:, : len(flat)], below[FAILED] = flat.T, 1
    rows = np.ascontiguousarray(nodes, np.int64)
    run(_write_passes, _Passes(rows, len(nodes) - 1, chances, len(pf), has_slopes, below, reached, pf, slopes))
    return pf[: len(flat)].reshape(component_pf.shape[:-1]), slopes[:, : len(flat)].T.reshape(component_pf.shape)


def _write_passes(of: _Passes) -> None:
    with each(of.points, _LANES) as point:
        with each(of.root - 1) as step:
            component, *children = node_at(of.nodes, step + 2)
            works, fails = (of.below.load(child * _LANES, _LANES) for child in children)
            own = of.chances.load(component * of.points + point, _LANES)
            of.below.store((step + 2) * _LANES, (1 - own) * works + own * fails)
        pf = of.below.load(of.root * _LANES, _LANES)
        of.pf.store(point, pf)
        with when(of.has_slopes):
            of.reached.store(of.root * _LANES, pf.like(1))
            _write_pass_down(of, point)


def _write_pass_down(of: _Passes, point: Any) -> None:
    """It leaves `reached` cleared for the next points."""
    with each(of.root - 1) as step:
        component, *children = node_at(of.nodes, node := of.root - step)
        works, fails = (of.below.load(child * _LANES, _LANES) for child in children)
        place, here = component * of.points + point, of.reached.load(node * _LANES, _LANES)
        own = of.chances.load(place, _LANES)
        of.slopes.store(place, of.slopes.load(place, _LANES) + here * (fails - works))
        for child, share in zip(children, (1 - own, own), strict=True):
            of.reached.store(child * _LANES, of.reached.load(child * _LANES, _LANES) + here * share)
        of.reached.store(node * _LANES, here.like(0))
