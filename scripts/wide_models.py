"""Further responses of many inputs. Each fails past the value that 0.3% of plain NumPy samples exceed."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

_PF, _SAMPLES, _BLOCK = 0.003, 1_000_000, 20_000
_ALONG = np.linspace(0, 1, 200)
_WEIGHTS = np.random.default_rng(9).uniform(0.3, 1.7, 100)
_PEAK = np.outer(np.sin(np.pi * np.linspace(0.05, 0.95, 12)), np.sin(np.pi * np.linspace(0.05, 0.95, 16)))

# A title, the response, the indices' lengths, and the field's correlation length, if it has one.
_MODELS: list[tuple[str, Callable[[Any], Any], dict[str, int], float | None]] = [
    ("a sum of 100 with weights in no order", lambda x: x @ _WEIGHTS, {"i": 100}, None),
    ("a local effect of a few in 200", lambda x: x @ np.exp(-(((_ALONG - 0.3) / 0.02) ** 2)), {"i": 200}, None),
    ("the weakest link of a field", lambda x: -x.min(axis=-1), {"i": 200}, 20),
    ("the same, under a varying load", lambda x: (np.sin(np.pi * _ALONG) / x).max(axis=-1), {"i": 200}, 20),
    ("a field over two indices", lambda x: (_PEAK / x).mean(axis=(-2, -1)), {"i": 12, "j": 16}, 3),
]


def other_wide_models() -> Iterator[tuple[str, dict[str, Any], float, float]]:
    """Each one's title, study, pf, and the coefficient of variation of that."""
    for title, response, index, length in _MODELS:
        x: dict[str, Any] = {"dist": "lognormal", "median": 1, "sigma": 0.2, "for": list(index)}
        x |= {"autocorrelation": {"model": "exponential", "length": length}} if length else {}
        study = {
            "index": index,
            "variables": {"x": x},
            "models": {"m": {"python": response, "outputs": ["y"]}},
            "components": {"c": {"fails_when": f"y > {_limit(response, list(index.values()), length)}"}},
        }
        yield title, study, _PF, (_PF * _SAMPLES) ** -0.5


def _limit(response: Callable[[Any], Any], shape: list[int], length: float | None) -> float:
    positions, rng = np.indices(shape).reshape(len(shape), -1).T, np.random.default_rng(1)
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    factor = np.linalg.cholesky(np.exp(-distances / length)) if length else np.eye(len(positions))
    blocks = (rng.standard_normal((_BLOCK, len(factor))) @ factor.T for _ in range(_SAMPLES // _BLOCK))
    return float(np.quantile([response(np.exp(0.2 * z).reshape(-1, *shape)) for z in blocks], 1 - _PF))
