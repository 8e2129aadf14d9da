"""One design's calls of the model: each point once, whichever component asks, and within the budget."""

from collections.abc import Callable

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import NoMoreCallsError
from cimrel.reliability.estimation.model import Model


class Calls:
    """Gives G at points of standard normal space. `most` is the budget for all of the model's calls."""

    def __init__(self, model: Model, most: int | None, evaluate: Callable[[Floats], Floats] | None = None) -> None:
        """`evaluate` is by default the model's own."""
        self._model, self._most, self._known = model, most, dict[bytes, Floats]()
        self._evaluate = evaluate or model.standard

    def __call__(self, u: Floats) -> Floats:
        keys = [row.tobytes() for row in u + 0.0]
        if new := {key: index for index, key in enumerate(keys) if key not in self._known}:
            if self._most is not None and self._model.calls + len(new) > self._most:
                raise NoMoreCallsError("budget", f"method.max_calls={self._most} ran out")
            self._known.update(zip(new, self._evaluate(u[list(new.values())]), strict=True))
        return np.array([self._known[key] for key in keys]).reshape(len(u), self._model.components)

    @property
    def made(self) -> tuple[Floats, Floats]:
        """Every point so far, and G there."""
        u = np.frombuffer(b"".join(self._known)).reshape(-1, self._model.dimension)
        return u, np.array(list(self._known.values()))
