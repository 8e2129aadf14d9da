"""Measure the runs that Kriging needs of a model, counted in the model itself, against independent references."""

import argparse
import json
import os
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from measuring import chosen_parts, fresh_run, print_table, timed
from scipy import interpolate, stats
from wide_models import other_wide_models

import cimrel
from cimrel.pipeline.config.sources import read_study, validate_study
from cimrel.pipeline.offline.opening import open_jobs
from cimrel.pipeline.offline.runs import stored_runs

PROBLEMS = Path(__file__).parents[1] / "tests/data/solver"
EXPECTED = json.loads((PROBLEMS / "expected.json").read_text())
WIDE = PROBLEMS.with_name("wide")
WIDE_OPTIONS = ("method=kriging", "method.tolerance=0.1", "cluster.processes=false")
REFERENCE_SAMPLES = 4_000_000  # for pf by time
BRACKET_SAMPLES = 400_000  # give the bracket's pf to about 1%
SLAB_SAMPLES = 3000


class Trial(NamedTuple):
    result: xr.Dataset
    runs: int
    seconds: float
    """Of CPU time, in which the model's own is next to nothing."""


def trial(command: Callable[..., xr.Dataset], study: Any, seed: int) -> Trial:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        os.environ["STARTS"], start = f"{folder}/starts", time.process_time()
        words = ["method=kriging", f"seed={seed}", "cluster.processes=false", f"output={folder}/out"]
        result = command(study, words).isel(design=0)
        return Trial(result, len(Path(os.environ.pop("STARTS")).read_text().split()), time.process_time() - start)


def meets(interval: np.ndarray, reference: Any, error: Any) -> np.ndarray:
    """Whether the interval meets the reference's own."""
    return (interval[..., 0] <= reference + 2 * error) & (reference - 2 * error <= interval[..., 1])


def summary(trials: Sequence[Trial], errors: Sequence[float]) -> list[object]:
    is_ok, runs = [each.result.status.item() == "ok" for each in trials], [each.runs for each in trials]
    worst = np.abs(np.array(errors)[is_ok]).max(initial=0)
    return [
        f"{sum(is_ok)} of {len(trials)}",
        f"{worst:.2%}",
        f"{np.median(runs):.0f}",
        max(runs),
        f"{max(each.seconds for each in trials):.0f}",
    ]


HEADER = ["`ok`", "worst error", "median runs", "most runs", "most seconds", "intervals that hold"]


def plate(seeds: int) -> None:
    def rows() -> Iterator[list[object]]:
        for name, expected in EXPECTED.items():
            path, key = PROBLEMS / f"{name}.yaml", "pf" if "pf" in expected else "objective"
            trials = [trial(cimrel.run if key == "pf" else cimrel.optimize, path, seed) for seed in range(seeds)]
            held = ""
            if "pf_by_time" in trials[0].result and key == "pf":
                sampled = fresh_run(path, f"method.samples={REFERENCE_SAMPLES}").isel(design=0)
                error = np.diff(sampled.pf_by_time_interval.values)[:, 0] / 4
                holds = [
                    meets(each.result.pf_by_time_interval.values, sampled.pf_by_time.values, error) for each in trials
                ]
                held = f"{np.sum(holds)} of {np.size(holds)}, by year"
            elif key == "pf":
                holds = [
                    meets(each.result.pf_interval.values, expected["pf"], expected["pf"] * expected["cov"])
                    for each in trials
                ]
                held = f"{np.sum(holds)} of {len(holds)}"
            yield [name, *summary(trials, [each.result[key].item() / expected[key] - 1 for each in trials]), held]

    print_table([f"{seeds} seeds", *HEADER], rows())


def mixed(seeds: int) -> None:
    model = {"python": f"{PROBLEMS / 'models.py'}:utilisations", "outputs": [f"u{i}" for i in range(6)]}
    trials, errors, holds, seeds = [], [], [], min(seeds, 3)
    for case in json.loads((PROBLEMS / "mixed.json").read_text()):
        study = case["study"] | {
            "components": case["study"]["components"] | case["on_a_solver"],
            "models": {"m": model},
        }
        for found in (trial(cimrel.run, study, seed) for seed in range(seeds)):
            trials.append(found)
            errors.append(found.result.pf.item() / case["pf"] - 1)
            holds.append(meets(found.result.pf_interval.values, case["pf"], case["pf"] * case["cov"]))
    print_table(
        [f"{seeds} seeds", *HEADER],
        [["24 mixed problems", *summary(trials, errors), f"{np.sum(holds)} of {len(holds)}"]],
    )


def bracket_stresses() -> Callable[[np.ndarray], np.ndarray]:
    """(tip load, axial load, thickness) -> the two stresses, from a grid of CalculiX's runs alone."""
    study, origin = read_study("corroding_bracket")
    grid = {"tip_load": [-14e3, -7e3, 0.0], "axial_load": [-3e4, 0.0, 3e4], "t": np.geomspace(1.5, 18, 40).tolist()}
    once = {"variables": {"idle": {"dist": "normal", "mean": 0, "std": 1}}, "design_points": {"grid": grid}}
    once |= {
        "models": study["models"],
        "components": {name: {"fails_when": f"{name} > idle"} for name in ("top1", "bottom1")},
    }
    with tempfile.TemporaryDirectory() as output, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        words = ["method.samples=1", "store=samples", f"output={output}"]
        runs = cimrel.run(validate_study(once, origin), words).Y.values[:, 0]
    # The forces in a section are linear in the loads, and next to independent of the thickness.
    forces = runs.reshape(*map(len, grid.values()), 2) * np.array(grid["t"])[:, None]
    table = interpolate.RegularGridInterpolator(tuple(grid.values()), forces, bounds_error=False, fill_value=None)
    return lambda points: table(points) / points[:, 2:]


def bracket_pf(stresses: Callable[[np.ndarray], np.ndarray], thickness: float) -> tuple[float, float]:
    """By plain samples, with its standard error. Given all else, the yearly loads are integrated exactly."""
    rng, size = np.random.default_rng(0), BRACKET_SAMPLES
    axial, t0 = rng.normal(0, 25e3, size) / 5, rng.normal(thickness, 0.3, size)
    rate, fy = (
        mean * rng.lognormal(-np.log1p(cov**2) / 2, np.log1p(cov**2) ** 0.5, size)
        for mean, cov in ((0.06, 0.4), (400, 0.1))
    )
    holds = np.abs(stresses(np.column_stack([np.full(size, -29e3 / 5), 0 * axial, t0]))).max(axis=1) < fy
    scale, survives = 0.2 * 15e3 * 6**0.5 / np.pi, np.ones(size)
    for year in range(1, 26):
        t = t0 - np.minimum(rate * year, 0.8 * t0)
        unloaded, loaded = (stresses(np.column_stack([np.full(size, -load / 5), axial, t])) for load in (0, 35e3))
        slopes = (loaded - unloaded) / 35e3
        capacity = ((np.sign(slopes) * fy[:, None] - unloaded) / slopes).min(axis=1)
        survives *= stats.gumbel_r.cdf(capacity, 15e3 - np.euler_gamma * scale, scale)
    return float(1 - survives[holds].mean()), float(survives[holds].std() / holds.sum() ** 0.5)


def bracket(_: int) -> None:
    stresses = bracket_stresses()

    def row(command: Callable[..., xr.Dataset]) -> list[object]:
        with tempfile.TemporaryDirectory() as output:
            found = command("corroding_bracket", ["method=kriging", "cluster.workers=2", f"output={output}"]).isel(
                design=0
            )
        pf, error = bracket_pf(stresses, thickness := found.thickness.item())
        interval = "{:.3e} to {:.3e}".format(*found.pf_interval.values)
        return [
            f"`{command.__name__}`",
            found.calls.item(),
            f"{thickness:.2f}",
            f"{found.pf:.3e}",
            interval,
            f"{pf:.3e} ± {2 * error:.0e}",
        ]

    print_table(["", "runs", "thickness", "pf", "95% interval", "reference"], map(row, (cimrel.run, cimrel.optimize)))


def chances_of_the_slab(runs: pd.DataFrame) -> np.ndarray:
    """That it fails with each run's field. Sag and stress are in proportion to the load, since the model is linear."""
    scale, sigma = 8e-4 * 6**0.5 / np.pi, np.log(1.01) ** 0.5
    load = stats.gumbel_r(8e-3 - np.euler_gamma * scale, scale)
    strengths = stats.lognorm(sigma, scale=4.4 / 1.01**0.5).ppf((np.arange(2000) + 0.5) / 2000)
    sagging, cracking = (2 * runs.q / runs.sag).to_numpy()[:, None], np.outer(runs.q / runs.stress, strengths)
    return np.asarray(load.sf(np.minimum(sagging, cracking)).mean(axis=1))


def field(seeds: int) -> None:
    def row(title: str, *words: str) -> list[object]:
        found = fresh_run("slab", *words).isel(design=0)
        interval = "{:.4f} to {:.4f}".format(*found.pf_interval.values)
        return [title, found.calls.item(), f"{found.pf:.4f}", interval, found.status.item()]

    def rows() -> Iterator[list[object]]:
        for seed in range(min(seeds, 3)):
            yield row(f"`method=kriging`, seed {seed}", "method=kriging", "method.tolerance=0.1", f"seed={seed}")
        with tempfile.TemporaryDirectory() as folder:
            yield row("`method=monte_carlo`", f"method.samples={SLAB_SAMPLES}", f"output={folder}")
            chances = chances_of_the_slab(pd.DataFrame(stored_runs(open_jobs(folder))))
        ends = stats.norm.interval(0.95, chances.mean(), stats.sem(chances))
        title = "the same runs, with the load and the strength integrated exactly"
        yield [title, len(chances), f"{chances.mean():.4f}", "{:.4f} to {:.4f}".format(*ends), ""]

    print_table(["", "runs", "pf", "95% interval", "status"], rows())


def wide(seeds: int) -> None:
    """The studies of `tests/data/wide`, and other kinds of response, whose limits 1,000,000 plain samples set."""
    expected = json.loads((WIDE / "expected.json").read_text())
    cases = [(f"`{name}`", WIDE / f"{name}.yaml", each["pf"], each["cov"]) for name, each in expected.items()]

    def rows() -> Iterator[list[object]]:
        for name, study, pf, cov in chain(cases, other_wide_models()):
            runs = [timed(fresh_run, study, *WIDE_OPTIONS, f"seed={seed}") for seed in range(seeds)]
            trials = [Trial(each.result.isel(design=0), each.result.calls.item(), each.cpu) for each in runs]
            covered = sum(meets(each.result.pf_interval.values, pf, cov * pf) for each in trials)
            yield [name, *summary(trials, [each.result.pf.item() / pf - 1 for each in trials]), covered]

    print_table(
        ["", "`ok`", "worst error marked `ok`", "median runs", "most runs", "most CPU seconds", "covered"], rows()
    )


def sampled(seeds: int) -> None:
    """The studies of `tests/data/wide` by importance sampling, as with a quick model."""

    def row(name: str, pf: float, cov: float) -> list[object]:
        words = WIDE / f"{name}.yaml", "method=importance", "cluster.processes=false"
        runs = [fresh_run(*words, f"seed={seed}") for seed in range(seeds)]
        found = xr.concat([each[["pf", "pf_interval", "status", "calls"]] for each in runs], "design")
        counts = (found.status == "ok").sum().item(), meets(found.pf_interval.values, pf, cov * pf).sum()
        variables, error = runs[0].sizes["variable"], np.abs(found.pf.values / pf - 1).max()
        return [f"`{name}`", variables, f"{pf:.1e}", f"{found.calls.mean():,.0f}", *counts, f"{error:.1%}"]

    expected = json.loads((WIDE / "expected.json").read_text())
    rows = (row(name, each["pf"], each["cov"]) for name, each in expected.items())
    print_table(["", "variables", "pf", "mean calls", "`ok`", "covered", "worst error"], rows)


PARTS = {"wide": wide, "sampled": sampled, "plate": plate, "mixed": mixed, "bracket": bracket, "field": field}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    arguments = chosen_parts(parser, PARTS)
    for part in arguments.parts:
        PARTS[part](arguments.seeds)
