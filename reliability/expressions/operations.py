"""What each operation of a formula means, in NumPy. A NaN operand gives NaN, in `min` and `where` too."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

Operation = Callable[..., Any]


def _where(compare: Operation) -> Operation:
    def select(left: Any, right: Any, then: Any, otherwise: Any) -> Any:
        chosen = np.where(compare(left, right), then, otherwise)
        return np.where(np.isnan(left) | np.isnan(right), np.nan, chosen)

    return select


def _power(base: Any, exponent: Any) -> Any:
    # IEEE says that NaN**0 and 1**NaN are 1, which would hide a missing value.
    return np.where(np.isnan(base) | np.isnan(exponent), np.nan, np.power(base, exponent))


def _max_over_life(so_far: Any, now: Any) -> Any:
    """The larger G. A component that has failed stays failed, even if its G has no value from then on."""
    return np.where(so_far > 0, np.fmax(so_far, now), np.maximum(so_far, now))


UNARY_FUNCTIONS: dict[str, Operation] = {
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "abs": np.abs,
    "radians": np.radians,
    "erf": special.erf,
    "erfc": special.erfc,
    "erfinv": special.erfinv,
    "gamma": special.gamma,
    "norm_cdf": special.ndtr,
    "norm_ppf": special.ndtri,
    "floor": np.floor,
    "ceil": np.ceil,
    "sign": np.sign,
}

OPERATIONS: dict[str, Operation] = {
    **UNARY_FUNCTIONS,
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": _power,
    "atan2": np.arctan2,
    "min": np.minimum,
    "max": np.maximum,
    "where>": _where(np.greater),
    "where>=": _where(np.greater_equal),
    "where==": _where(np.equal),
    # No formula has these, which let a NaN pass unseen. `system.history` needs them where it cannot matter.
    "if>": lambda left, right, then, otherwise: np.where(left > right, then, otherwise),
    "if>=": lambda left, right, then, otherwise: np.where(left >= right, then, otherwise),
    "max_over_life": _max_over_life,
}
