"""Turn pydantic's findings into one message that names the key and the cause."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from cimrel.reliability.errors import InputError, unknown


class Record(BaseModel):
    """Frozen, and an unknown key is refused with the nearest known one."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, dict) and cls.model_config["extra"] == "forbid":
            refuse_unknown_keys(data, (field.alias or name for name, field in cls.model_fields.items()))
        return data

    @classmethod
    def checked(cls, data: Any) -> Self:
        with one_message():
            return cls.model_validate(data)


def refuse_unknown_keys(keys: Iterable[Any], known: Iterable[str]) -> None:
    names = list(known)
    for key in keys:
        if key not in names:
            raise InputError(unknown("key", str(key), names), str(key)[:80])


@contextmanager
def one_message() -> Iterator[None]:
    """Raise pydantic's first finding as an `InputError`."""
    try:
        yield
    except ValidationError as error:
        first = error.errors()[0]
        # A tag in angle brackets names a branch of a union, and is no key of the user's.
        path = [str(part)[:80] for part in first["loc"] if not str(part).startswith(("<", "[key]"))]
        inner = first.get("ctx", {}).get("error")
        if isinstance(inner, InputError):
            raise InputError(inner.cause, ".".join(filter(None, [*path, inner.key]))) from None
        raise InputError(_cause(first["type"], first["msg"], first["input"]), ".".join(path)) from None


def _cause(kind: str, message: str, given: object) -> str:
    if kind == "missing":
        return "is missing"
    wanted = {"model_type": "should be a mapping", "dict_type": "should be a mapping", "tuple_type": "should be a list"}
    found = "empty" if given is None else repr(given)[:60]
    return f"{wanted.get(kind, message.removeprefix('Input '))}, but is {found}"
