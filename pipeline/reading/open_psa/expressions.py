"""The probability or the rate of a basic event of an Open-PSA file."""

import math
import operator
import re
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

from cimrel.pipeline.reading.open_psa.definitions import Definition, Definitions, contents, not_read, parts
from cimrel.pipeline.reading.xml_reader import Element
from cimrel.reliability.errors import excerpt

Event = dict[str, float]
"""The keys of a study's component."""

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_ARITHMETIC: dict[str, Callable[[float, float], float]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
}
_READ = "only numbers, parameters, add, sub, mul, div, neg and exponential are"
_UNIT_OF_TIME = {"hours": "hours", "hours-1": "hours", "years": "years", "years-1": "years"}
_NO_UNIT = {"", "float", "int"}
_MOST_NESTED = 100  # expressions and parameters within each other; Python's stack holds about three times that


class _Value(NamedTuple):
    """`number`; or that times the mission time t; or that times 1 - exp(-`rate` * t)."""

    number: float
    is_time: bool = False
    rate: float | None = None
    unit: str = ""

    @property
    def is_fixed(self) -> bool:
        return not self.is_time and self.rate is None


class Expressions:
    def __init__(self, definitions: Definitions) -> None:
        self._definitions, self._parameters, self._depth = definitions, dict[str, _Value](), 0
        self._mission_unit = ""

    def event(self, definition: Definition) -> Event:
        """Of a member of a common-cause group, it is the part that is its own."""
        if definition.group:
            total, beta = self._beta_factor(definition.group, definition.scope)
            return _event(total._replace(number=total.number * (1 - beta)), definition.group, definition.name)
        if not contents(definition.element):
            cause = f"the basic event {definition.name} has no probability; give it one, or a component of that name"
            raise definition.element.error(cause)
        (expression,) = parts(definition.element, 1)
        return _event(self._value(expression, definition.scope, definition.name), expression, definition.name)

    def common_cause(self, group: Element, scope: str) -> Event:
        total, beta = self._beta_factor(group, scope)
        return _event(total._replace(number=total.number * beta), group, group["name"])

    def _beta_factor(self, group: Element, scope: str) -> tuple[_Value, float]:
        """A member's whole probability, and the share of it that is common to all."""
        name, found = group["name"], {part.tag: part for part in contents(group)}
        if group["model"] != "beta-factor":
            raise group.error(
                f"the model {excerpt(group['model'])} of the group {name} is not read; only beta-factor is"
            )
        factor = parts(found["factors"], 1)[0] if "factors" in found else found.get("factor")
        if (
            len(contents(group)) != 3
            or not factor
            or factor.tag != "factor"
            or not {"members", "distribution"} <= set(found)
        ):
            raise group.error(f"the group {name} should hold <members>, <distribution> and one <factor>")
        total, beta = (self._value(parts(each, 1)[0], scope, name) for each in (found["distribution"], factor))
        _event(total, found["distribution"], name)
        if not (beta.is_fixed and 0 <= beta.number <= 1):
            raise factor.error(f"the factor of the group {name} should be a number from 0 to 1")
        return total, beta.number

    def _value(self, element: Element, scope: str, owner: str) -> _Value:
        if self._depth >= _MOST_NESTED:
            raise element.error(f"the parameters of {owner} form a cycle, or are nested more than {_MOST_NESTED} deep")
        self._depth += 1
        value = self._evaluated(element, scope, owner)
        self._depth -= 1
        if not math.isfinite(value.number):
            raise element.error(f"<{element.tag}> in {owner} has no finite value")
        return value

    def _evaluated(self, element: Element, scope: str, owner: str) -> _Value:
        if element.tag in ("float", "int"):
            parts(element, 0)
            if not _NUMBER.fullmatch(element["value"]):
                raise element.error(f"{excerpt(element['value'])} in {owner} is not a number; write it as 0.5 or 1e-3")
            return _Value(float(element["value"]))
        if element.tag == "system-mission-time":
            parts(element, 0)
            return _in_its_unit(_Value(1.0, is_time=True), element)
        if element.tag == "parameter":
            parts(element, 0)
            return _in_its_unit(self._parameter(element, scope), element)
        if element.tag == "exponential":
            rate, time = (self._value(part, scope, owner) for part in parts(element, 2))
            return self._exponential(rate, time, element, owner)
        if element.tag == "neg":
            value = self._value(parts(element, 1)[0], scope, owner)
            return value._replace(number=-value.number)
        if element.tag in _ARITHMETIC:
            return _combined([self._value(part, scope, owner) for part in contents(element)], element, owner)
        raise not_read(element, owner, _READ)

    def _parameter(self, reference: Element, scope: str) -> _Value:
        if (found := self._definitions.find(reference["name"], scope, is_parameter=True)) is None:
            raise reference.error(f"the parameter {excerpt(reference['name'])} is not defined in any of the files")
        if found.name not in self._parameters:
            value = self._value(parts(found.element, 1)[0], found.scope, found.name)
            self._parameters[found.name] = _in_its_unit(value, found.element)
        return self._parameters[found.name]

    def _exponential(self, rate: _Value, time: _Value, element: Element, owner: str) -> _Value:
        if not rate.is_fixed or time.rate is not None or min(rate.number, time.number) < 0:
            raise element.error(f"<exponential> in {owner} takes a rate and then a time, and neither may be negative")
        # All rates that go with the mission time must agree on its unit.
        stated = [unit for unit in (rate.unit, time.unit, self._mission_unit * time.is_time) if unit not in _NO_UNIT]
        if len({_UNIT_OF_TIME.get(unit) for unit in stated}) > 1 or not set(stated) <= _UNIT_OF_TIME.keys():
            cause = f"<exponential> in {owner} has the unit(s) {' and '.join(stated)}, but no unit is converted"
            raise element.error(f"{cause}; give all rates and times in hours, or all in years")
        if not time.is_time:
            return _Value(-math.expm1(-rate.number * time.number))
        self._mission_unit = self._mission_unit or next(iter(stated), "")
        return _Value(1.0, rate=rate.number * time.number)


def _in_its_unit(value: _Value, element: Element) -> _Value:
    unit = element.attributes.get("unit", "").strip()
    if unit and value.unit and unit != value.unit:
        raise element.error(f"a value in {value.unit} is used as one in {unit}, but no unit is converted")
    return value._replace(unit=unit or value.unit)


def _combined(values: list[_Value], element: Element, owner: str) -> _Value:
    """What depends on the mission time may only be scaled. A product has no unit, since it may be a conversion."""
    varying = [place for place, value in enumerate(values) if not value.is_fixed]
    if varying and not ((element.tag, len(varying)) == ("mul", 1) or (element.tag, varying) == ("div", [0])):
        raise not_read(element, owner, "what depends on the mission time can only be multiplied or divided by numbers")
    if not values or (element.tag == "div" and not all(value.number for value in values[1:])):
        raise element.error(f"<{element.tag}> in {owner} has no value")
    number = reduce(_ARITHMETIC[element.tag], (value.number for value in values))
    units = sorted({value.unit for value in values} - _NO_UNIT) if element.tag in ("add", "sub") else []
    if len(units) > 1:
        raise element.error(f"<{element.tag}> in {owner} has the units {' and '.join(units)}, but no unit is converted")
    return values[varying[0]]._replace(number=number, unit="") if varying else _Value(number, unit="".join(units))


def _event(value: _Value, element: Element, name: str) -> Event:
    if value.is_time:
        raise element.error(f"the probability of {name} may depend on the mission time only through <exponential>")
    if not 0 <= value.number <= 1:
        raise element.error(f"the probability of {name} must lie from 0 to 1, but is {value.number:g}")
    if value.rate is None:
        return {"probability": value.number}
    return {"rate": value.rate} if value.number == 1 else {"rate": value.rate, "fraction": value.number}
