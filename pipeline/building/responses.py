"""A study's `responses`, as the members of one graph."""

from collections.abc import Iterator
from typing import NamedTuple

from cimrel.pipeline.building.indices import size
from cimrel.pipeline.building.scope import Scope
from cimrel.pipeline.schema.study import Study
from cimrel.reliability.errors import require
from cimrel.reliability.expressions.graph import Graph
from cimrel.reliability.expressions.indexed import member_labels

_MOST_MEMBERS = 2000  # Kriging looks at each in every round, and so many take it some seconds
_MOST_DISTRIBUTIONS = 100_000  # in the result: 150 MB, and 400 MB of histograms


class Expanded(NamedTuple):
    dims: dict[str, tuple[str, ...]]
    """The indices of each response, in the study's order."""
    members: tuple[str, ...]
    graph: Graph


def response_texts(study: Study) -> Iterator[tuple[str, str]]:
    """Each with its key."""
    return ((f"responses.of.{n}", text) for n, text in enumerate(study.responses.of if study.responses else ()))


def expand_responses(study: Study, scope: Scope, designs: int) -> Expanded:
    dims, members, nodes = dict[str, tuple[str, ...]](), list[str](), list[int]()
    for key, text in response_texts(study):
        value = scope.expand(key, text)
        dims[text] = tuple(dim for dim in scope.indices if dim in value.dims)
        count = len(nodes) + value.nodes.size
        require(count <= _MOST_MEMBERS, key, f"there are {count:,} responses with it; the limit is {_MOST_MEMBERS:,}")
        members += member_labels(text, dims[text], scope.indices)
        nodes += scope.spread(key, value, dims[text])
    count = designs * len(dims) * size(list({dim for own in dims.values() for dim in own}), scope.indices)
    cause = f"over all designs and indices there are {count:,}; the limit is {_MOST_DISTRIBUTIONS:,}"
    require(count <= _MOST_DISTRIBUTIONS, "responses", cause)
    return Expanded(dims, tuple(members), scope.graph_of(nodes))
