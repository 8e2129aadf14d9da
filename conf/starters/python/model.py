"""The model. An exception or a NaN spoils only the points at which it occurs."""

from typing import Any

LENGTH, WIDTH = 1000.0, 30.0


def beam(F: Any, E: Any, depth: Any) -> dict[str, Any]:
    """Each argument is an array with one entry a point."""
    inertia = WIDTH * depth**3 / 12
    return {"stress": F * LENGTH * depth / (2 * inertia), "sag": F * LENGTH**3 / (3 * E * inertia)}
