"""The errors that cimrel raises on purpose."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

CANCELLED = "the run was cancelled"


class InputError(ValueError):
    """The input is wrong. Reads `file: key: cause`."""

    def __init__(self, cause: str, key: str = "", file: str = "") -> None:
        super().__init__(cause, key, file)
        self.cause, self.key, self.file = cause, key, file

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.key, self.cause) if part)


class RunError(RuntimeError):
    """The input was good but the run could not finish. What was computed is stored."""


class RunsRequestedError(RunError):
    """A model is run by hand, and the study waits for the runs that it has asked for."""


class NoMoreCallsError(RunError):
    """A method may not call the model at the points that it asked for. It may go on with what it has."""

    def __init__(self, status: str, cause: str) -> None:
        super().__init__(status, cause)
        self.status, self.cause = status, cause

    def __str__(self) -> str:
        return self.cause


@contextmanager
def located(key: str = "", file: str = "") -> Iterator[None]:
    """Put an `InputError` from the block under `key` and in `file`, unless it names a file already."""
    try:
        yield
    except InputError as error:
        if error.file:
            raise
        raise InputError(error.cause, ".".join(part for part in (key, error.key) if part), file) from None


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """The cause for a name that is not among `known`, with the nearest one."""
    names = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.lower()[:80], names, n=1, cutoff=0.5)
    cause = f"unknown {kind} {excerpt(name)}"
    if nearest:
        return f"{cause}; did you mean {names[nearest[0]]!r}?"
    return f"{cause}; expected one of: {', '.join(names.values())}" if 0 < len(names) <= 16 else cause


def listed(names: Sequence[str]) -> str:
    """The first ten, for a message."""
    return ", ".join([*names[:10], "..."] if len(names) > 10 else names)


def excerpt(text: str) -> str:
    """`text` quoted, and cut to a length that suits a message."""
    return repr(text if len(text) <= 80 else text[:77] + "...")


def require(condition: object, key: str, cause: str) -> None:
    """Refuse the value at `key` unless `condition` holds."""
    if not condition:
        raise InputError(cause, key)
