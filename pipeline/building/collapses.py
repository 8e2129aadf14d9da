"""Make a model's collapse the failure of every component that needs its outputs."""

import itertools
import math
from collections.abc import Collection, Sequence

from cimrel.reliability.expressions.graph import Graph, GraphBuilder
from cimrel.reliability.models import COLLAPSED, Uses, traced


def with_collapses(limit_states: Graph, uses: Sequence[Uses], evidence: Collection[int]) -> Graph:
    """Return the limit states with G infinite wherever a use of a model that they need has collapsed.

    Evidence on a use that collapsed does not hold, as with a test load that was not survived. If components need that
    same use, nothing says whether the test or the service load made it collapse, so the evidence has no value.
    """
    last_responses = [own[-1] for batch in uses for own in batch.names]
    if not any(name.startswith(COLLAPSED) for name in last_responses):
        return limit_states
    needs = limit_states.reach(traced(uses, {}, (1 << place for place in itertools.count())))
    builder, outputs = GraphBuilder(limit_states.nodes), list(limit_states.outputs)
    # A use that is fed by a collapsed one has not run, so the earlier one's collapse is asked about first.
    for use, name in reversed(list(enumerate(last_responses))):
        taken_down = [place for place, bits in enumerate(needs) if bits >> use & 1 and name.startswith(COLLAPSED)]
        of_evidence = -math.inf if set(taken_down) <= set(evidence) else math.nan
        for place in taken_down:
            g = builder.number(of_evidence if place in evidence else math.inf)
            outputs[place] = builder.node(
                "where>", builder.node("name", value=name), builder.number(0), g, outputs[place]
            )
    return builder.graph(outputs)
