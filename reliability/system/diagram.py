"""A system's structure as a binary decision diagram, flattened to arrays."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.compiler.jit import run
from cimrel.reliability.compiler.lanes import select
from cimrel.reliability.compiler.words import each
from cimrel.reliability.system.cut_set_diagram import CutSets
from cimrel.reliability.system.independent import pf_and_slopes
from cimrel.reliability.system.nodes import FAILED as FAILED
from cimrel.reliability.system.nodes import WORKING as WORKING
from cimrel.reliability.system.nodes import node_at, reachable

_LANES = 8  # points that go through a diagram together


class PathSet(NamedTuple):
    """A conjunction: all of `working` work and all of `failed` have failed."""

    working: tuple[int, ...]
    failed: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Diagram:
    """A reduced ordered BDD of a coherent system: repairing a component never fails the system."""

    nodes: Ints
    """As the module `nodes` lays them out."""
    components: int

    @cached_property
    def members(self) -> Ints:
        """The components on which the system depends."""
        return np.unique(self.nodes[2:, 0])

    @cached_property
    def kind(self) -> Literal["series", "parallel", "mixed"]:
        if (self.nodes[2:, 2] == FAILED).all():
            return "series"
        return "parallel" if (self.nodes[2:, 1] == WORKING).all() else "mixed"

    @cached_property
    def cut_sets(self) -> CutSets | None:
        """The minimal ones; None if even their diagram is too large."""
        return CutSets.of(self.nodes, self.components)

    def margin(self, g: Floats) -> Floats:
        """The system's limit state from the components', (points, components): positive where it fails.

        It is the largest G for a series system and the least for a parallel one. A NaN component is
        passed over where the others decide the system's state; where they do not, the margin is NaN.
        """
        unknown = np.isnan(g)
        if not unknown.any():
            return self._known_margin(g)
        if_safe = self._known_margin(np.where(unknown, -np.inf, g))
        if_failed = self._known_margin(np.where(unknown, np.inf, g))
        return np.where(if_safe > 0, if_safe, np.where(if_failed <= 0, if_failed, np.nan))

    def fails(self, failed: Bools) -> Bools:
        """Whether the system fails in each of the states (points, components)."""
        return self._known_margin(failed.astype(np.float64)) > 0

    def independent_pf(self, component_pf: Floats) -> Floats:
        """The exact failure probability, (...), if the components (..., components) are independent."""
        return pf_and_slopes(self.nodes, component_pf, has_slopes=False)[0]

    def given(self, failed: Mapping[int, bool]) -> "Diagram | bool":
        """The system with some components' states fixed; or whether it fails, if they decide that."""
        rows, renamed, index = self.nodes[:2].tolist(), [FAILED, WORKING], dict[tuple[int, int, int], int]()
        for component, works, fails in self.nodes[2:].tolist():
            row = (component, renamed[works], renamed[fails])
            if component in failed or row[1] == row[2]:
                renamed.append(row[2] if failed.get(component) else row[1])
                continue
            if row not in index:
                index[row] = len(rows)
                rows.append(row)
            renamed.append(index[row])
        if renamed[-1] <= WORKING:
            return renamed[-1] == FAILED
        return Diagram(reachable(np.array(rows[: renamed[-1] + 1])), self.components)

    def among(self, components: Sequence[int]) -> "Diagram":
        """With only these components, in ascending order, which include its members."""
        nodes = self.nodes.copy()
        nodes[2:, 0] = np.searchsorted(components, nodes[2:, 0])
        return Diagram(nodes, len(components))

    @cached_property
    def signature(self) -> bytes:
        """The same for two diagrams of one system, if they ask about the components in the same order."""
        digests = [b"failed", b"working"]
        for component, works, fails in self.nodes[2:].tolist():
            digests.append(hashlib.sha256(b"%d,%b,%b" % (component, digests[works], digests[fails])).digest())
        return digests[-1]

    def substituted(self, parts: Sequence[Sequence[int]], all_must_fail: Sequence[bool]) -> "Diagram":
        """The system in which component i stands for `parts[i]`, and fails with any one of them or with all."""
        rows, renamed = self.nodes[:2].tolist(), [FAILED, WORKING]
        for component, works, fails in self.nodes[2:].tolist():
            works, fails = renamed[works], renamed[fails]
            for part in reversed(parts[component]):
                rows.append((part, works, fails))
                works, fails = (works, len(rows) - 1) if all_must_fail[component] else (len(rows) - 1, fails)
            renamed.append(len(rows) - 1)
        return Diagram(np.array(rows), 1 + max(max(members) for members in parts))

    def count_paths(self, terminal: int = WORKING) -> int:
        """How many `paths` there are, without listing them."""
        if terminal not in self._path_counts:
            counts = [int(terminal == FAILED), int(terminal == WORKING)]
            for works, fails in zip(*self.nodes[2:, 1:].T.tolist(), strict=True):
                counts.append(counts[works] + counts[fails])
            self._path_counts[terminal] = counts[-1]
        return self._path_counts[terminal]

    @cached_property
    def _path_counts(self) -> dict[int, int]:
        return {}

    def paths(self, terminal: int = WORKING) -> Iterator[PathSet]:
        """The mutually exclusive path sets, or cut sets for `FAILED`. There may be very many: count first."""
        nodes = self.nodes.tolist()
        stack = [(len(nodes) - 1, PathSet((), ()))]
        while stack:
            node, path = stack.pop()
            if node == terminal:
                yield path
            elif node > WORKING:
                component, works, fails = nodes[node]
                stack.append((fails, PathSet(path.working, (*path.failed, component))))
                stack.append((works, PathSet((*path.working, component), path.failed)))

    def _known_margin(self, g: Floats) -> Floats:
        if self.kind == "mixed":
            return _mixed_margin(self.nodes, g)
        members = g if len(self.members) == self.components else g[:, self.members]
        return np.asarray(members.max(axis=1) if self.kind == "series" else members.min(axis=1))


class _Margins(NamedTuple):
    """The compiled loop's arguments."""

    nodes: Any
    count: Any
    """Of the nodes, without the terminals."""
    g: Any
    """(components, points), padded to whole vectors."""
    points: Any
    below: Any
    """(nodes, `_LANES`): the margin of the system below each node."""
    margins: Any


def _mixed_margin(nodes: Ints, g: Floats) -> Floats:
    padded = np.zeros((g.shape[1], -(-len(g) // _LANES) * _LANES))
    below, margins = np.empty((len(nodes), _LANES)), np.empty(padded.shape[1])
    padded[:, : len(g)], below[FAILED], below[WORKING] = g.T, np.inf, -np.inf
    rows = np.ascontiguousarray(nodes, np.int64)
    run(_write_margins, _Margins(rows, len(nodes) - 2, padded, len(margins), below, margins))
    return margins[: len(g)]


def _write_margins(of: _Margins) -> None:
    with each(of.points, _LANES) as point:
        with each(of.count) as step:
            component, *children = node_at(of.nodes, step + 2)
            works, fails = (of.below.load(child * _LANES, _LANES) for child in children)
            own = of.g.load(component * of.points + point, _LANES)
            if_failed = select(fails.compare("<", own), fails, own)
            of.below.store((step + 2) * _LANES, select(if_failed.compare(">", works), if_failed, works))
        of.margins.store(point, of.below.load((of.count + 1) * _LANES, _LANES))
