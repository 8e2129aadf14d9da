"""`tests/data/faults/pipeline.yaml` in plain NumPy, to a coefficient of variation of 2%. It gives pf alone."""

from pathlib import Path

import numpy as np

table = Path(__file__).parents[2] / "tests/data/faults/ili.csv"
_, depth, length = np.loadtxt(table, delimiter=",", skiprows=1).T
rng, block, diameter, samples, failures = np.random.default_rng(0), 1000, 610, 0, 0
pressure_scale = 0.04 * 7.5 * np.sqrt(6) / np.pi
while failures < 0.02**-2:
    start, growth = depth + rng.uniform(-0.8, 0.8, (block, 40)), rng.uniform(0.02, 0.25, (block, 40))
    wall, strength = rng.uniform(9.2, 9.8, (block, 1)), rng.normal(560, 0.04 * 560, (block, 1))
    bulging = np.sqrt(1 + 0.31 * length**2 / (diameter * wall))
    failed = np.zeros(block, dtype=bool)
    for year in range(1, 11):
        share = (start + growth * year) / wall
        burst = 2 * wall * strength / (diameter - wall) * (1 - share) / (1 - share / bulging)
        pressure = rng.gumbel(7.5 - np.euler_gamma * pressure_scale, pressure_scale, (block, 1))
        failed |= ((share > 0.8) | (pressure > burst)).any(axis=1)
    samples, failures = samples + block, failures + failed.sum()
print(failures / samples)
