"""Names as a reader sees them: with the unit and the description that the study gives each."""

import json
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

import xarray as xr


def unit_of(results: xr.Dataset, name: str) -> str:
    return _text(results, "units", name)


def description_of(results: xr.Dataset, name: str) -> str:
    """The hidden variable of a basic event has that of its component."""
    if (component := without_event(name)) != name:
        return component_description(results, component)
    return _text(results, "descriptions", name)


def component_description(results: xr.Dataset, name: str) -> str:
    """Components have names of their own, which a variable may have too."""
    return _text(results, "component_descriptions", name)


def without_event(name: str) -> str:
    """The component behind a hidden variable such as `event(pump)`; any other name as it is."""
    event = re.fullmatch(r"event\((.*?)\)( \(all [\d,]+\))?", name, re.DOTALL)
    return "".join(event.groups("")) if event else name


def with_unit(results: xr.Dataset, name: str, shown: str = "") -> str:
    """As `F (kN)`; or with the text `shown` in the name's place."""
    unit = unit_of(results, name)
    return f"{shown or name} ({unit})" if unit else shown or name


def described(results: xr.Dataset, name: str) -> str:
    """As `F, snow on the roof`."""
    return ", ".join(filter(None, (without_event(name), description_of(results, name))))


def stated_name(results: xr.Dataset, coordinate: str) -> str:
    """The study's own name for a design parameter, an index or time."""
    return str(results[coordinate].attrs.get("long_name", coordinate))


def amount(results: xr.Dataset, name: str, number: str) -> str:
    """As `12.5 kN`."""
    return f"{number} {unit}" if (unit := unit_of(results, name)) not in ("", "-", "1") else number


def text_columns(
    units: Mapping[str, str], descriptions: Mapping[str, str], names: Sequence[str]
) -> dict[str, list[str]]:
    """For a table with a row for each name. A column that would be empty is left out."""
    stated = {"unit": units, "description": descriptions}
    columns = {title: [_of(texts, name) for name in names] for title, texts in stated.items()}
    return {title: cells for title, cells in columns.items() if any(cells)}


def family_of(name: str) -> str:
    """Of a member, as `w[3]`, or of all, as `w (all 50)`."""
    return name.partition("[")[0].partition(" (all ")[0]


def _text(results: xr.Dataset, key: str, name: str) -> str:
    return _of(_parsed(results.attrs.get(key, "{}")), name)


def _of(texts: Mapping[str, str], name: str) -> str:
    """A member has its family's, and a call, as `sag(F=30)`, that of what it calls."""
    called = re.fullmatch(r"(\w+)\(\w+ ?=[^()]*\)", family := family_of(name))
    return texts.get(name) or texts.get(family) or texts.get(called[1] if called else "", "")


@lru_cache(maxsize=8)
def _parsed(text: str) -> dict[str, str]:
    return dict(json.loads(text))
