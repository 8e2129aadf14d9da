"""Make a model's collapse the failure of every component that needs its outputs."""

import itertools
import math
from collections.abc import Callable, Collection, Sequence

from cimrel.reliability.expressions.graph import Graph, GraphBuilder
from cimrel.reliability.models import COLLAPSED, Uses, traced


def with_collapses(limit_states: Graph, uses: Sequence[Uses], evidence: Collection[int]) -> Graph:
    """Return the limit states with G infinite wherever a use of a model that they need has collapsed.

    Evidence on a use that collapsed does not hold, as with a test load that was not survived. If components need that
    same use, nothing says whether the test or the service load made it collapse, so the evidence has no value.
    """

    def g_of(place: int, taken_down: Collection[int]) -> float:
        return math.inf if place not in evidence else -math.inf if set(taken_down) <= set(evidence) else math.nan

    return _where_collapsed(limit_states, uses, g_of)


def lacking_where_collapsed(responses: Graph, uses: Sequence[Uses]) -> Graph:
    """Return the responses with no value wherever a use that they need has collapsed."""
    return _where_collapsed(responses, uses, lambda *_: math.nan)


def _where_collapsed(graph: Graph, uses: Sequence[Uses], value_of: Callable[[int, Collection[int]], float]) -> Graph:
    """`value_of` takes the place of an output, and those of all outputs that the same use takes down."""
    last_responses = [own[-1] for batch in uses for own in batch.names]
    if not any(name.startswith(COLLAPSED) for name in last_responses):
        return graph
    needs = graph.reach(traced(uses, {}, (1 << place for place in itertools.count())))
    builder, outputs = GraphBuilder(graph.nodes), list(graph.outputs)
    # A use that is fed by a collapsed one has not run, so the earlier one's collapse is asked about first.
    for use, name in reversed(list(enumerate(last_responses))):
        taken_down = [place for place, bits in enumerate(needs) if bits >> use & 1 and name.startswith(COLLAPSED)]
        for place in taken_down:
            g = builder.number(value_of(place, taken_down))
            outputs[place] = builder.node(
                "where>", builder.node("name", value=name), builder.number(0), g, outputs[place]
            )
    return builder.graph(outputs)
