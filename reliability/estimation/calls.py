"""Call the model once for each point, whoever asks."""

from collections.abc import Callable

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import NoMoreCallsError


class Calls:
    """Gives G at points, which are rows. It passes at most `most` of them on to `evaluate`."""

    def __init__(self, evaluate: Callable[[Floats], Floats], most: int | None = None) -> None:
        self._evaluate, self._most, self._known = evaluate, most, dict[bytes, Floats]()

    def __call__(self, points: Floats) -> Floats:
        if not len(points):
            return self._evaluate(points)
        keys = [row.tobytes() for row in points + 0.0]  # so that -0.0 is 0.0
        if new := {key: index for index, key in enumerate(keys) if key not in self._known}:
            if self._most is not None and len(self._known) + len(new) > self._most:
                raise NoMoreCallsError("budget", f"method.max_calls={self._most} ran out")
            self._known.update(zip(new, self._evaluate(points[list(new.values())]), strict=True))
        return np.array([self._known[key] for key in keys])

    @property
    def made(self) -> tuple[Floats, Floats]:
        """Every point so far, and G there."""
        return np.array([np.frombuffer(key) for key in self._known]), np.array(list(self._known.values()))
