"""The most double-precision operations that one core does in a second, with no memory traffic."""

from typing import Any

import numba
from measuring import timed
from numba.core import cgutils
from numba.extending import intrinsic

from cimrel.reliability.kernel.lanes import splat

_CHAINS, _WIDTH = 14, 8


@intrinsic
def _spin(context: Any, rounds: Any, x: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        operand = splat(builder, arguments[1], _WIDTH)
        slots = [cgutils.alloca_once_value(builder, (operand + float(k)).value) for k in range(_CHAINS)]
        with cgutils.for_range(builder, arguments[0]):
            for k, slot in enumerate(slots):
                builder.store((builder.fmul if k % 2 else builder.fadd)(builder.load(slot), operand.value), slot)
        total = arguments[1]
        for slot in slots:
            for lane in range(_WIDTH):
                total = builder.fadd(total, builder.extract_element(builder.load(slot), arguments[0].type(lane)))
        return total

    return numba.float64(numba.int64, numba.float64), generate


def operations_per_second() -> float:
    spin, rounds = numba.njit(lambda rounds, x: _spin(rounds, x)), 300_000_000
    spin(1, 1.0)
    return rounds * _CHAINS * _WIDTH / timed(spin, rounds, 1.0).cpu
