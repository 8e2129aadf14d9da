"""Run many searches side by side, so that their points reach the model as one batch."""

from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeVar

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import NoMoreCallsError

Result = TypeVar("Result")
Asking = Generator[Floats, Floats, Result]
"""Yields points, (points, dimension), and is sent one component's G at them."""


def in_lockstep(searches: Sequence[tuple[int, Asking[Result]]], evaluate: Callable[[Floats], Floats]) -> list[Result]:
    """Each search comes with the component that it is about. One whose points cannot be had gets that error."""
    results: dict[int, Result] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(searches)))
    while answers:
        asked = {}
        for index, answer in answers.items():
            search = searches[index][1]
            try:
                asked[index] = search.throw(answer) if isinstance(answer, NoMoreCallsError) else search.send(answer)
            except StopIteration as stop:
                results[index] = stop.value
        parts = _answers(list(asked.values()), evaluate) if asked else []
        answers = {
            index: part if isinstance(part, NoMoreCallsError) else part[:, searches[index][0]]
            for index, part in zip(asked, parts, strict=True)
        }
    return [results[index] for index in range(len(searches))]


def _answers(questions: list[Floats], evaluate: Callable[[Floats], Floats]) -> Sequence[Floats | NoMoreCallsError]:
    """As one batch; or, where that is refused, one by one."""
    try:
        return np.split(evaluate(np.concatenate(questions)), np.cumsum([len(points) for points in questions])[:-1])
    except NoMoreCallsError as error:
        return [error] if len(questions) == 1 else [_answers([points], evaluate)[0] for points in questions]
