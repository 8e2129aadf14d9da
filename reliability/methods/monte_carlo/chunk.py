"""Sample a range of the stream through `Evaluate`: the way for all that the compiled kernel cannot do."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cimrel.reliability.arrays import Floats, Words
from cimrel.reliability.inputs.streams import sobol_uniforms, uniforms
from cimrel.reliability.methods.monte_carlo.options import Options
from cimrel.reliability.methods.monte_carlo.totals import Totals
from cimrel.reliability.methods.protocol import Evaluate
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.states import States, collect, merge_rows, state_rows

_BLOCK_NUMBERS = 1 << 20  # 8 MB of X and G at a time, whatever the size of the task


class Block(NamedTuple):
    """Consecutive samples of one design, from sample `start` on."""

    design: int
    start: int
    u: Floats
    x: Floats
    g: Floats


def blocks(problem: Problem, evaluate: Evaluate, options: Options, seed: int, start: int, stop: int) -> Iterator[Block]:
    """Every design at the same random numbers."""
    variables = len(problem.variables)
    size = max(64, _BLOCK_NUMBERS // (variables + len(problem.components)))
    inputs = [problem.inputs(design) for design in range(problem.designs)]
    for first in range(start, stop, size):
        place = (seed, first, min(first + size, stop), variables)
        u = ndtri(sobol_uniforms(*place, options.replicates) if options.sampler == "sobol" else uniforms(*place))
        for design, parameters in enumerate(problem.design_points):
            x = inputs[design].to_physical(u)
            yield Block(design, first, u, x, evaluate(x, parameters))


def block_rows(block: Block, replicates: int) -> Words:
    """A block's states. Sample i of a design is counted in its replicate i % replicates."""
    replicate = np.arange(block.start, block.start + len(block.g), dtype=np.uint64) % np.uint64(replicates)
    return merge_rows(state_rows(block.g, replicate + np.uint64(block.design * replicates)))


def merged_states(rows: Iterable[Words], problem: Problem, replicates: int) -> States:
    """The histogram of several blocks' rows."""
    return collect(merge_rows(np.concatenate(list(rows))), problem.designs * replicates, len(problem.components))


def count_range(problem: Problem, evaluate: Evaluate, options: Options, seed: int, start: int, stop: int) -> Totals:
    """The counts of samples `start` to `stop`, for every design."""
    rows = [block_rows(block, options.replicates) for block in blocks(problem, evaluate, options, seed, start, stop)]
    return Totals.of(merged_states(rows, problem, options.replicates), problem.system, options.replicates)
