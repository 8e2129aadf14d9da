"""Run many searches side by side, so that their points reach the model as one batch."""

from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeVar

import numpy as np

from cimrel.reliability.arrays import Floats

Result = TypeVar("Result")
Asking = Generator[Floats, Floats, Result]
"""Yields points, (points, dimension), and is sent one component's G at them."""


def remembering(evaluate: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
    """One call serves all components: a point is evaluated once, whoever asks."""
    known: dict[bytes, Floats] = {}

    def recall(u: Floats) -> Floats:
        keys = [row.tobytes() for row in u + 0.0]
        new = {key: index for index, key in enumerate(keys) if key not in known}
        if new:
            known.update(zip(new, evaluate(u[list(new.values())]), strict=True))
        return np.array([known[key] for key in keys])

    return recall


def in_lockstep(searches: Sequence[tuple[int, Asking[Result]]], evaluate: Callable[[Floats], Floats]) -> list[Result]:
    """Each search comes with the component that it is about."""
    results: dict[int, Result] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(searches)))
    while answers:
        asked = {}
        for index, answer in answers.items():
            try:
                asked[index] = searches[index][1].send(answer)
            except StopIteration as stop:
                results[index] = stop.value
        if not asked:
            break
        sizes = np.cumsum([len(points) for points in asked.values()])
        parts = np.split(evaluate(np.concatenate(list(asked.values()))), sizes[:-1])
        answers = {index: part[:, searches[index][0]] for index, part in zip(asked, parts, strict=True)}
    return [results[index] for index in range(len(searches))]
