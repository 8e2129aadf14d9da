"""The units in a table's header. A row of them is told from one whose numbers are missing, which must be refused."""

import re
import unicodedata
from collections.abc import Sequence

from cimrel.pipeline.reading.sheets import BLANKS, Cell, as_text
from cimrel.pipeline.reading.spelling import is_number

_PREFIXED = "m g s N Pa J W Hz V A K l L t rad bar Nm Wh mol T Ω ohm strain ε eps м г с Н Па Дж Вт Гц В"  # noqa: RUF001
_PLAIN = (
    "h hr hrs d a y yr yrs min sec deg degC degF ° °C °F C % ‰ ppm rpm ft in lb lbf lbs psi ksi psf ksf pcf plf klf "
    "kip kips kgf tf mph kn kt mil dB € $ £ EUR USD GBP CHF pcs year years day days hour hours cycle cycles degree "
    "degrees percent ton tons tonne tonnes inch inches Jahre Tage Grad Stk т ч град год лет"
)
_SYMBOL = "(?:(?:{})?(?:{})|{})(?:(?:\\^|\\*\\*)?-?[1-4])?".format(
    "da|[pnuμmcdhkMGTкМГмс]",  # noqa: RUF001
    *("|".join(map(re.escape, names.split())) for names in (_PREFIXED, _PLAIN)),
)
_UNIT = re.compile(rf"(?:in )?(?:1?/)?{_SYMBOL}(?:(?: ?[/*·⋅.-] ?| |/?\(| per ){_SYMBOL}\)?){{0,5}}", re.IGNORECASE)
_BRACKETED = re.compile(r"\[(.*)\]|\((.*)\)", re.DOTALL)
_IN_BRACKETS = r"\((?:[^()]|\([^()]*\))*\)|\[(?:[^\[\]]|\[[^\[\]]*\])*\]"
AFTER_A_NAME = re.compile(rf"(?:(?:{_IN_BRACKETS})\s*){{1,3}}$")
"""As in `Load (max) [kN]`. Nothing may stand between the brackets, or a whole header could pass for one cell."""
_NO_VALUE = re.compile(
    r"#.*|n[/. ]?a\.?|n\.?d\.?|nan|-?inf|null|none|nil|missing|tb[adc]|failed|collapsed|\?+", re.IGNORECASE
)
_TITLE = re.compile(r"(units?|einheit(en)?|unités?|unidad(es)?):?", re.IGNORECASE)
_LONGEST = 40  # characters of a unit


def is_unit(cell: Cell) -> bool:
    """Anything in brackets but a number, or known symbols such as kN, N/mm² and kg m^-3."""
    text = unicodedata.normalize("NFKC", as_text(cell)).replace("\N{MINUS SIGN}", "-")
    if bracketed := _BRACKETED.fullmatch(text):
        inside = (bracketed[1] or bracketed[2] or "").strip()
        return inside == "1" or not (is_number(inside) or _NO_VALUE.fullmatch(inside))
    return len(text) <= _LONGEST and bool(_UNIT.fullmatch(text)) and not (is_number(cell) or _NO_VALUE.fullmatch(text))


def are_all_units(cells: Sequence[Cell]) -> bool:
    """Whether a whole row holds nothing else, but for a first cell that says so."""
    rest = cells[1:] if _TITLE.fullmatch(as_text(cells[0])) else cells
    return all(is_unit(cell) or cell in BLANKS for cell in rest)


def are_units(cells: Sequence[Cell]) -> bool:
    """Whether these cells, of the columns that hold numbers, are their units. One that is known vouches for others."""
    texts = [as_text(cell) for cell in cells]
    if any(_NO_VALUE.fullmatch(text) for text in texts):
        return False
    others = [text for text in texts if not (is_unit(text) or text in BLANKS)]
    has_a_number = any(is_number(text) or re.match(r"[-+.,(\s]*\d", text) for text in others)
    return any(map(is_unit, cells)) and not has_a_number


def unit_in_header(cell: Cell, name: str) -> str:
    """What stands in brackets after the column's `name`, as in `Load (kN)`; or nothing.

    Of several, as in `Load [kN] (max)`, square brackets go first, then a known symbol, and then the last.
    """
    found = AFTER_A_NAME.search(as_text(cell)) if as_text(cell) != name else None
    in_brackets = re.findall(_IN_BRACKETS, found[0] if found else "")
    candidates = [text for text in in_brackets if is_unit(text) and not name.endswith(text)]

    def rank(text: str) -> tuple[bool, bool]:
        return text.startswith("[") and not is_number(text[1:-1]), is_unit(text[1:-1].strip())

    return unit_in_row(max(reversed(candidates), key=rank, default=""))


def unit_in_row(cell: Cell) -> str:
    """Of a row that holds units, without its brackets."""
    text = as_text(cell)
    if bracketed := _BRACKETED.fullmatch(text):
        text = (bracketed[1] or bracketed[2] or "").strip()
    return "" if text in BLANKS or _TITLE.fullmatch(text) or len(text) > _LONGEST else text.removeprefix("in ")
