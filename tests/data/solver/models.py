"""Stand in for finite-element models. Each notes its points in the file that the variable STARTS names, if any."""

import os

import numpy as np


def noted(points):
    if "STARTS" in os.environ:
        with open(os.environ["STARTS"], "a") as log:
            log.write("run\n" * np.size(points))


def plate(F, t, E):
    noted(F)
    sag = 2.1e7 * F / (E * t**3)
    return {"stress": 320 * F / t**2 * (1 + 0.02 * sag), "sag": sag}


def utilisations(load, other, strength, toughness, size):
    noted(load)
    return {
        "u0": (load + 0.5 * other) / (strength * size),
        "u1": np.sqrt((load / size**2) ** 2 + 0.5 * other**2) / strength,
        "u2": (load / strength) ** 2 + 0.5 * other / (toughness * size),
        "u3": load / np.minimum(strength, 1.1 * toughness * size),
        "u4": load * np.exp(0.4 * other) / (strength + toughness),
        "u5": load / (strength * size**3),
    }
