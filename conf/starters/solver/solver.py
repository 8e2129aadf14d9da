"""Stands in for a solver: reads job.inp, and writes job.out."""

from pathlib import Path

card = Path("job.inp").read_text().splitlines()[1]
load, modulus, depth = (float(card[start : start + 12]) for start in (0, 12, 24))
inertia = 30 * depth**3 / 12
stress, sag = load * 1000 * depth / (2 * inertia), load * 1000**3 / (3 * modulus * inertia)
Path("job.out").write_text(f"STRESS = {stress:.6E}\nSAG = {sag:.6E}\n".replace("E+", "D+"))
