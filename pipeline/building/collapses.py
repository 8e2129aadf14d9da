"""Make a model's collapse the failure of every component that needs its outputs."""

import math
from collections.abc import Collection, Sequence

from cimrel.pipeline.solvers.chain import Link
from cimrel.reliability.expressions.graph import Graph, GraphBuilder


def with_collapses(limit_states: Graph, links: Sequence[Link], evidence: Collection[int]) -> Graph:
    """Return the limit states with G infinite wherever a model that they need has collapsed.

    Evidence on a model that collapsed does not hold, as with a test load that was not survived. If components need
    that model too, nothing says whether the test or the service load made it collapse, so the evidence has no value.
    """
    builder, outputs = GraphBuilder(limit_states.nodes), list(limit_states.outputs)
    # A model that is fed by a collapsed one has not run, so the earlier one's collapse is asked about first.
    for link in (link for link in reversed(links) if link.collapse):
        taken_down = _outputs_needing(limit_states, _with_consequences(link, links))
        of_evidence = -math.inf if set(taken_down) <= set(evidence) else math.nan
        collapsed = builder.node("name", value=link.response_names[-1])
        for place in taken_down:
            g = builder.number(of_evidence if place in evidence else math.inf)
            outputs[place] = builder.node("where>", collapsed, builder.number(0), g, outputs[place])
    return builder.graph(outputs) if outputs != list(limit_states.outputs) else limit_states


def _with_consequences(link: Link, links: Sequence[Link]) -> set[str]:
    """Return the model's outputs, and those of the models that need them."""
    outputs = set(link.outputs)
    for later in links:
        if not outputs.isdisjoint(later.arguments.names):
            outputs.update(later.outputs)
    return outputs


def _outputs_needing(graph: Graph, names: Collection[str]) -> list[int]:
    needs: list[bool] = []
    for node in graph.nodes:
        needs.append(node.value in names if node.op == "name" else any(needs[arg] for arg in node.args))
    return [place for place, output in enumerate(graph.outputs) if needs[output]]
