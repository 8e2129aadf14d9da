"""The names that a method's module needs. docs/architecture.md shows how to write one."""

from cimrel.reliability.estimation.abilities import Kind
from cimrel.reliability.estimation.estimate import OK, Estimate, Finding, Labelled, Sweep, stack
from cimrel.reliability.estimation.model import Evaluate, Model

__all__ = ["OK", "Estimate", "Evaluate", "Finding", "Kind", "Labelled", "Model", "Sweep", "stack"]
