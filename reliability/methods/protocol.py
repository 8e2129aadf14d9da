"""The names that a method's module needs. docs/architecture.md shows how to write one."""

from cimrel.reliability.estimation.abilities import Abilities, Kind, Takes
from cimrel.reliability.estimation.estimate import OK, Estimate, Finding, Labelled, Sweep, stack
from cimrel.reliability.estimation.masses import Mass, Masses
from cimrel.reliability.estimation.model import Evaluate, Model
from cimrel.reliability.estimation.quantities import COUNT, DERIVATIVE, DESCRIPTION, OF_ONE_RUN, PROBABILITY, Quantity
from cimrel.reliability.estimation.sums import Sums

__all__ = [
    "COUNT",
    "DERIVATIVE",
    "DESCRIPTION",
    "OF_ONE_RUN",
    "OK",
    "PROBABILITY",
    "Abilities",
    "Estimate",
    "Evaluate",
    "Finding",
    "Kind",
    "Labelled",
    "Mass",
    "Masses",
    "Model",
    "Quantity",
    "Sums",
    "Sweep",
    "Takes",
    "stack",
]
