"""Read the largest tensile stress from CalculiX's .dat file."""

from pathlib import Path

import numpy as np


def largest_stress(dat: Path) -> float:
    """The largest principal stress at the faces of the slab, from the mean of each element's four points near one."""
    rows = dat.read_text().split("stresses")[1].splitlines()[1:]
    points = np.loadtxt(rows, usecols=(2, 3, 5))
    # Bending stress is linear through the thickness, and the points lie at 1 / sqrt(3) of the way to the faces.
    lower, upper = points.reshape(-1, 2, 4, 3).mean(axis=2).swapaxes(0, 1)
    middle, bending = (upper + lower) / 2, np.sqrt(3) * (upper - lower) / 2
    xx, yy, xy = np.vstack([middle + bending, middle - bending]).T
    return float(np.max((xx + yy) / 2 + np.hypot((xx - yy) / 2, xy)))
