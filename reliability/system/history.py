"""Time and evidence: how a problem's limit states make up its components.

A component that runs over time has a limit state for each time, and has failed by a time if it has at that one or an
earlier one. Each comparison of the evidence has a limit state too, which is positive where the comparison holds.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.expressions.graph import Graph, GraphBuilder
from cimrel.reliability.system.diagram import WORKING, Diagram
from cimrel.reliability.system.structure import k_out_of_n


@dataclass(frozen=True, eq=False)
class Layout:
    """Which limit states belong to each component, and which to the evidence."""

    names: tuple[str, ...]
    """The names of all limit states."""
    columns: tuple[tuple[int, ...], ...]
    """Each component's limit states: one for each time, or a single one, which counts from the first time on."""
    evidence: tuple[int, ...] = ()
    times: tuple[float, ...] = ()

    # A sample's *outcome* is the step of time at which the system fails in it, or one of these three.
    @property
    def survived(self) -> int:
        return len(self.times)

    @property
    def undecided(self) -> int:
        return len(self.times) + 1

    @property
    def rejected(self) -> int:
        """The outcome of a sample in which the evidence does not hold."""
        return len(self.times) + 2

    @property
    def outcomes(self) -> int:
        return len(self.times) + 3

    def keeping(self, components: Sequence[int], steps: int | None = None) -> tuple["Layout", list[int]]:
        """The layout of these components in the first `steps`, and the old numbers of the limit states kept."""
        kept = [column for component in components for column in self.columns[component][:steps]] + list(self.evidence)
        place = {column: index for index, column in enumerate(kept)}
        columns = tuple(tuple(place[column] for column in self.columns[component][:steps]) for component in components)
        names = tuple(self.names[column] for column in kept)
        return Layout(names, columns, tuple(place[column] for column in self.evidence), self.times[:steps]), kept

    def add_reduction(self, builder: GraphBuilder, limit_states: Sequence[int], system: Diagram) -> list[int]:
        """Add and return the nodes of each component's G by the last time, and then the node of the outcome.

        In a rejected sample every component is safe. If no comparison rejects it but one has no value, none has one.
        """
        zero, number = builder.number(0), builder.number
        by_component = [[limit_states[column] for column in columns] for columns in self.columns]
        g = [reduce(partial(builder.node, "max_over_life"), nodes) for nodes in by_component]
        outcome = self._failure_step(builder, by_component, g, system) if self.times else number(self.survived)
        if self.evidence:
            comparisons = [limit_states[column] for column in self.evidence]
            held = reduce(partial(builder.node, "min"), comparisons)
            for node in comparisons:  # one that does not hold rejects the sample, even if another has no value
                held = builder.node("if>=", zero, node, node, held)
            g = [builder.node("where>", held, zero, node, number(-1)) for node in g]
            outcome = builder.node("where>", held, zero, outcome, number(self.rejected))
        return [*g, outcome]

    def _failure_step(
        self, builder: GraphBuilder, by_component: Sequence[Sequence[int]], g: Sequence[int], system: Diagram
    ) -> int:
        """Add and return the node that gives the step of time at which the system fails, or `survived`.

        A component that loses its value before it fails may have failed then, or never. The step is NaN unless both
        give the same.
        """
        zero, never = builder.number(0), builder.number(self.survived)
        earliest, latest = dict[int, int](), dict[int, int]()
        for component in system.members.tolist():
            first = never
            for step, node in reversed(list(enumerate(by_component[component]))):
                first = builder.node("if>=", zero, node, first, builder.number(step))
            earliest[component], latest[component] = first, builder.node("if>", g[component], zero, first, never)

        def of_the_system(steps: Mapping[int, int]) -> int:
            below = [zero, never]  # by the diagram's nodes: when the system below each one fails
            for component, works, fails in system.nodes[2:].tolist():
                below.append(builder.node("min", below[works], builder.node("max", steps[component], below[fails])))
            return below[-1]

        found = of_the_system(earliest)
        return builder.node("where==", found, of_the_system(latest), found, builder.number(np.nan))

    def reduction(self, system: Diagram) -> Graph:
        """`add_reduction` as a graph of the limit states, named by their numbers."""
        builder = GraphBuilder()
        leaves = [builder.node("name", value=str(column)) for column in range(len(self.names))]
        return builder.graph(self.add_reduction(builder, leaves, system))


@dataclass(frozen=True, eq=False)
class Reporting:
    """For a method that works on single limit states: the components and the `system` whose probabilities are wanted.

    Every event here includes that the evidence holds. With no `layout`, limit states and components are the same.
    """

    system: Diagram
    layout: Layout | None = None

    @property
    def components(self) -> int:
        return self.system.components

    @property
    def evidence(self) -> list[int]:
        """Its limit states."""
        return list(self.layout.evidence) if self.layout else []

    @property
    def has_time(self) -> bool:
        return bool(self.layout and self.layout.times)

    @property
    def steps(self) -> int:
        """The number of steps of time. A problem without time has one."""
        return max(len(self.layout.times), 1) if self.layout else 1

    def steps_of(self, limit_states: int) -> Ints:
        """The step of time from which each limit state counts."""
        steps = np.zeros(limit_states, dtype=np.int64)
        for columns in self.layout.columns if self.layout else ():
            steps[list(columns)] = range(len(columns))
        return steps

    @cached_property
    def columns(self) -> list[range]:
        """The limit states of each of `lives`. A component's are consecutive."""
        if self.layout is None:
            return [range(column, column + 1) for column in range(self.components)]
        own = [*self.layout.columns, *([column] for column in self.layout.evidence)]
        return [range(columns[0], columns[-1] + 1) for columns in own]

    def lives(self, g: Floats, spread: Floats) -> Floats:
        """(points, limit states) -> each component's largest G at any time, and then each G of the evidence.

        Each G counts over its `spread`. A time with no value is passed over.
        """
        with np.errstate(over="ignore"):
            if self.layout is None:
                return g / spread
            parts = (slice(own.start, own.stop) for own in self.columns)
            return np.array([np.fmax.reduce(g.T[own] / spread[own, None]) for own in parts]).T

    @cached_property
    def system_of_lives(self) -> Diagram:
        """The diagram, over `lives`, of the event that the system has failed by the last time."""
        return _with_evidence(self.system, range(self.components, len(self.columns)), len(self.columns))

    def failed(self, failed: Bools) -> Bools:
        """(points, limit states) -> (points, components), by the last time."""
        if self.layout is None:
            return failed
        by_component = np.array([failed.T[columns].any(axis=0) for columns in self._slices]).T
        return by_component & failed[:, list(self.layout.evidence)].all(axis=1, keepdims=True)

    def affected(self, limit_states: Bools) -> Bools:
        """The components whose events involve any of these."""
        if self.layout is None:
            return limit_states
        return (
            np.array([limit_states[columns].any() for columns in self._slices])
            | limit_states[list(self.layout.evidence)].any()
        )

    def failure_steps(self, failed: Bools) -> Ints:
        """(points, limit states) -> the step of time at which the system fails; `steps` where it never does."""
        if self.layout is None:
            return np.where(self.system.fails(failed), 0, 1)
        left = np.arange(self.steps, 0, -1, dtype=np.min_scalar_type(self.steps))[:, None]  # steps, from each one on
        longest = [(failed.T[own] * left[: own.stop - own.start]).max(axis=0) for own in self._slices]
        steps = self.steps - self.system.margin(np.array(longest, dtype=float).T)
        return np.where(failed[:, list(self.layout.evidence)].all(axis=1), steps, self.steps).astype(np.int64)

    def system_by(self, step: int) -> Diagram:
        """Return the diagram, over limit states, of the event that the system has failed by that step of time."""
        assert self.layout is not None
        return self._of_limit_states(self.system, [columns[: step + 1] for columns in self.layout.columns])

    def all_of(self, components: Sequence[int]) -> Diagram:
        """Return the diagram, over limit states, of the event that these components all fail by the last time."""
        assert self.layout is not None
        return self._of_limit_states(
            k_out_of_n(1, len(components)), [self.layout.columns[index] for index in components]
        )

    def _of_limit_states(self, system: Diagram, parts: Sequence[Sequence[int]]) -> Diagram:
        assert self.layout is not None
        substituted = system.substituted(parts, [False] * len(parts))
        return _with_evidence(substituted, self.layout.evidence, len(self.layout.names))

    @cached_property
    def _slices(self) -> list[slice]:
        return [slice(own.start, own.stop) for own in self.columns[: self.components]]


def _with_evidence(system: Diagram, evidence: Sequence[int], components: int) -> Diagram:
    """It fails only where all of the `evidence` holds too."""
    rows = system.nodes.tolist()
    for column in evidence:
        rows.append([column, WORKING, len(rows) - 1])
    return Diagram(np.array(rows), components)
