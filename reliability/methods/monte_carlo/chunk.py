"""Sample a range of the stream through `Evaluate`: the way for all that the compiled kernel cannot do."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.estimation.model import Evaluate
from cimrel.reliability.inputs.sobol import sobol_uniforms
from cimrel.reliability.inputs.streams import uniforms_at
from cimrel.reliability.methods.monte_carlo.options import Options
from cimrel.reliability.methods.monte_carlo.totals import Totals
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
    """(samples, components)"""
    outcomes: Ints | None
    """With time or evidence; see `Layout`."""
    y: Floats
    """(samples, members of the responses); NaN where the evidence does not hold."""

    @staticmethod
    def of(problem: Problem, design: int, start: int, u: Floats, x: Floats, g_and_y: Floats) -> "Block":
        """`g_and_y` is G, and then any responses."""
        g = g_and_y[:, : problem.response_columns.start]
        return Block(design, start, u, x, *problem.reduced(g), responses_in(problem, g_and_y))


def responses_in(problem: Problem, g_and_y: Floats) -> Floats:
    y, evidence = g_and_y[:, problem.response_columns], problem.reporting.evidence
    return np.where((g_and_y[:, evidence] > 0).all(axis=1, keepdims=True), y, np.nan) if evidence and y.size else y


def coordinates(options: Options, seed: int, samples: Ints, variables: int) -> Floats:
    """The samples with these numbers in standard normal space, (samples, variables)."""
    draw = sobol_uniforms if options.sampler == "sobol" else uniforms_at
    return np.asarray(ndtri(draw(seed, samples, variables)))


def block_size(problem: Problem) -> int:
    """The samples that NumPy takes at a time."""
    return max(64, _BLOCK_NUMBERS // (len(problem.variables) + len(problem.with_response_columns.limit_states.outputs)))


def blocks(
    problem: Problem, evaluate: Evaluate, options: Options, seed: int, start: int, stop: int, by_tables: bool = False
) -> Iterator[Block]:
    """Every design at the same random numbers."""
    inputs, size = [problem.inputs(design) for design in range(problem.designs)], block_size(problem)
    for first in range(start, stop, size):
        u = coordinates(options, seed, np.arange(first, min(first + size, stop)), len(problem.variables))
        for design, parameters in enumerate(problem.design_points):
            x = inputs[design].to_physical(u, by_tables)
            yield Block.of(problem, design, first, u, x, evaluate(x, parameters))


def states_of(found: Iterable[Block], problem: Problem, replicates: int) -> States:
    """Their histogram. Sample i of a design is counted in its replicate i % replicates, if the evidence holds in it."""
    rows, outcomes = [], np.zeros((problem.designs, problem.outcomes), dtype=np.int64)
    for block in found:
        replicate = np.arange(block.start, block.start + len(block.g), dtype=np.uint64) % np.uint64(replicates)
        own = state_rows(block.g, replicate + np.uint64(block.design * replicates))
        if problem.layout and block.outcomes is not None:
            outcomes[block.design] += np.bincount(block.outcomes, minlength=problem.outcomes)
            own = own[block.outcomes != problem.layout.rejected]
        rows.append(merge_rows(own))
    states = collect(merge_rows(np.concatenate(rows)), problem.designs * replicates, len(problem.components))
    return replace(states, outcomes=outcomes)


def count_range(problem: Problem, evaluate: Evaluate, options: Options, seed: int, start: int, stop: int) -> Totals:
    """The counts of samples `start` to `stop`, for every design."""
    states = states_of(blocks(problem, evaluate, options, seed, start, stop), problem, options.replicates)
    return Totals.of(states, problem.system, options.replicates)
