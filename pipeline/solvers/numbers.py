"""Numbers as solvers read and write them."""

import math
import re

DEFAULT_WIDTH = 20  # CalculiX and Abaqus cut a longer field without a word
_FORTRAN = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[edq]([-+]?[0-9]+)|([-+][0-9]{3}))?", re.IGNORECASE)


def read_number(text: str) -> float:
    """Also Fortran's `1.0D+03`, and its `-6.7-107`, where three digits have pushed the E out."""
    match = _FORTRAN.fullmatch(text.strip())
    value = float(f"{match[1]}e{match[2] or match[3] or 0}") if match else math.nan
    if not math.isfinite(value):
        raise ValueError(f"{text.strip()[:40]!r} is not a finite number")
    return value


def write_number(value: float, width: int) -> str:
    """The nearest to `value` that `width` characters can say. It always has a point, lest Fortran imply one."""
    if "e" not in repr(value) and len(repr(value)) <= width:
        return repr(value)
    spellings = [f"{value:#.{digits}f}" for digits in range(min(width, 20))]
    spellings += [re.sub(r"^(-?)0\.(?=[0-9])", r"\1.", text) for text in spellings]
    spellings += [re.sub(r"e\+?(-?)0*(?=[0-9])", r"e\1", f"{value:#.{digits}e}") for digits in range(17)]
    fitting = [text for text in spellings if len(text) <= width and (float(text) or not value)]
    if not fitting:
        raise ValueError(f"{value!r} does not fit in {width} characters")
    return min(fitting, key=lambda text: (abs(float(text) - value), len(text)))
