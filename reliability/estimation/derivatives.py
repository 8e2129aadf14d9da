"""The names under which the sensitivities of pf appear in a result."""

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.estimation.estimate import Labelled


def labelled(derivatives: Floats, variables: int, suffix: str = "", meaning: str = "derivative") -> dict[str, Labelled]:
    """Name the derivatives (..., 1 + components, variations), in which the system comes first."""
    result = {}
    parts = np.split(derivatives, [variables, 2 * variables], axis=-1)
    for name, dim, part in zip(("mean", "std", "parameter"), ("variable", "variable", "parameter"), parts, strict=True):
        text = f"{meaning} of pf by the {name}"
        result[f"dpf_d{name}{suffix}"] = Labelled((dim,), part[..., 0, :], text)
        result[f"component_dpf_d{name}{suffix}"] = Labelled(
            ("component", dim), part[..., 1:, :], f"{text}, by component"
        )
    return result
