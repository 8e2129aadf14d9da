"""How many Monte Carlo samples go into one task."""

import math
from typing import NamedTuple

from cimrel.reliability.kernel.driver import DENSE_BITS
from cimrel.reliability.problem import Problem

_WORK_SECONDS = 0.3  # of an ordinary task: long beside its overhead, and little to lose or to wait for
# The work that a core does in that time, in units of one limit state of one sample.
_KERNEL_WORK = 1 << 30
_NUMPY_WORK = 1 << 25
# What client, scheduler and store spend on a task, about (`scripts/benchmark.py tasks`). They serve one at a time.
_OVERHEAD_SECONDS = 0.01
_CLIENT_LOAD = 0.25  # tasks are made long enough to keep the client's core no busier than this
_TASKS_PER_THREAD = 8  # with this many, little is lost while the last ones finish
_TASK_BYTES = 1 << 27  # of a task's result, of which the client holds a few for each worker


class Workload(NamedTuple):
    designs: int
    """In one task."""
    variables: int
    components: int
    limit_states: int
    share_in_numpy: float
    """Of the samples. The kernel does the others."""
    keeps_samples: bool

    @staticmethod
    def of(problem: Problem, designs: int, share_in_numpy: float, keeps_samples: bool = False) -> "Workload":
        sizes = len(problem.variables), len(problem.components), len(problem.with_response_columns.limit_states.outputs)
        return Workload(designs, *sizes, share_in_numpy, keeps_samples)


def samples_a_second(load: Workload) -> float:
    """Roughly, for all its designs on one core."""
    work, share = load.designs * (load.limit_states + 2) + 4 * load.variables, load.share_in_numpy
    return 1 / (_WORK_SECONDS * work * ((1 - share) / _KERNEL_WORK + share / _NUMPY_WORK))


def task_samples(load: Workload, total: int, threads: int) -> int:
    """A power of two, for a run of `total` sample-designs on `threads` workers.

    A task takes 0.3 s, or longer where so many workers would ask for more tasks than the client can serve. A small
    run is cut finer, to share it out, but not so fine that serving its tasks takes longer than one of them does.
    """
    rate = samples_a_second(load)
    run_seconds = total / load.designs / rate
    longest = max(_WORK_SECONDS, threads * _OVERHEAD_SECONDS / _CLIENT_LOAD)
    shared_out = max(run_seconds / (_TASKS_PER_THREAD * threads), math.sqrt(run_seconds * _OVERHEAD_SECONDS))
    size = int(min(longest, shared_out) * rate)
    if load.components > DENSE_BITS:  # every sample may have a state of its own
        size = min(size, _TASK_BYTES // (load.designs * (32 + load.components // 4)))
    if load.keeps_samples:
        size = min(size, _TASK_BYTES // (load.designs * 32 * (load.variables + load.components)))
    return 1 << max(size.bit_length() - 1, 0)
