"""Hold `cimrel.optimize` against known optima, with each true pf from plain samples that owe nothing to it."""

import argparse
import json
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from measuring import chosen_parts, fresh_run, print_table

import cimrel
from cimrel.pipeline.config.sources import read_study

PROBLEMS = Path(__file__).parents[1] / "tests/data/design"
EXPECTED = json.loads((PROBLEMS / "expected.json").read_text())
WITH_KRIGING = ("youn_choi", "youn_choi_system", "short_column", "cantilever", "side_impact_dakota")
FAILURES = 40_000  # at the strictest limit, which gives a true pf to 0.5%
MOST_SAMPLES = 2e9  # 2000 failures at 1e-6, and so 2%


def optimum(study: dict[str, Any], *overrides: str) -> tuple[xr.Dataset, float]:
    """With its seconds."""
    with tempfile.TemporaryDirectory() as output, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = time.perf_counter()
        return cimrel.optimize(study, [*overrides, f"output={output}"]).isel(design=0), time.perf_counter() - start


def errors(name: str, study: dict[str, Any], found: xr.Dataset) -> tuple[float, float]:
    """Of the objective; and the most by which a true pf passes its limit."""
    objective = found.objective.item() / EXPECTED[name]["objective"] - 1
    if not found.sizes["constraint"]:
        return objective, np.nan
    design = {parameter: found[parameter].item() for parameter in study["optimize"]["over"]}
    samples = int(min(FAILURES / found.constraint_limit.min().item(), MOST_SAMPLES))
    true = fresh_run(study | {"design_points": design}, f"method.samples={samples}", "seed=12345").isel(design=0)
    components = [text.partition("(")[2].partition(")")[0] for text in found.constraint.values]
    pf = [(true.component_pf.sel(component=each) if each else true.pf).item() for each in components]
    return objective, float((pf / found.constraint_limit).max() - 1)


def formulas(names: list[str], _: int) -> None:
    def rows() -> Iterator[list[str]]:
        for name in names or EXPECTED:
            study = read_study(PROBLEMS / f"{name}.yaml")[0]
            starts = [f"~study.optimize.over.{parameter}.start" for parameter in study["optimize"]["over"]]
            for label, overrides in (("given", []), ("none", starts)):
                found, seconds = optimum(study, *overrides)
                objective, over = errors(name, study, found)
                against = "" if np.isnan(over) else f"{over:+.1%}"
                yield [name, label, f"{objective:+.2%}", against, f"{seconds:.0f}", found.status.item()]

    print_table(["", "start", "objective", "worst pf against its limit", "seconds", "status"], rows())


def kriging(names: list[str], seeds: int) -> None:
    def rows() -> Iterator[list[object]]:
        for name in names or WITH_KRIGING:
            study = read_study(PROBLEMS / f"{name}.yaml")[0]
            found = [optimum(study, "method=kriging", f"seed={seed}")[0] for seed in range(seeds)]
            objective, over = np.array([errors(name, study, each) for each in found]).T
            calls, ok = max(each.calls.item() for each in found), sum(each.status.item() == "ok" for each in found)
            yield [name, calls, f"{max(objective, key=abs):+.2%}", f"{over.max():+.1%}", ok]

    print_table([f"`kriging`, worst of {seeds} seeds", "calls", "objective", "pf against its limit", "`ok`"], rows())


PARTS = {"formulas": formulas, "kriging": kriging}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[], choices=EXPECTED, help="these problems")
    parser.add_argument("--seeds", type=int, default=10)
    arguments = chosen_parts(parser, PARTS)
    for part in arguments.parts:
        PARTS[part](arguments.only, arguments.seeds)
