"""Measure the responses: their accuracy, what they add to Monte Carlo's time, and Sobol indices beside OpenTURNS."""

import argparse
import itertools
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from benchmark import IN_THIS_PROCESS, ONE_CORE, SIDE_IMPACT, TIE, one_design
from measuring import chosen_parts, fresh_run, print_table, problem_of, timed
from threadpoolctl import threadpool_limits

from cimrel.reliability.arrays import Floats
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.summaries.sobol_indices import Sampling

STUDIES = Path(__file__).parents[1] / "tests/data/responses"
EXPECTED = json.loads((STUDIES / "expected.json").read_text())
ISHIGAMI = STUDIES / "ishigami.yaml"
SEEDS = 10

Indices = Callable[[int, int], Floats]
"""(evaluations, seed) -> the first-order and the total indices"""


def accuracy() -> None:
    def row(name: str) -> list[object]:
        runs = [fresh_run(STUDIES / f"{name}.yaml", "method=auto", f"seed={seed}") for seed in range(SEEDS)]
        errors, covered = {"response": [0.0], "sobol": [0.0]}, list[bool]()
        for run, (key, true) in itertools.product(runs, EXPECTED[name].items()):
            if key != "calls":
                kind, (lower, upper) = key.partition("_")[0], run[f"{key}_interval"].values.reshape(-1, 2).T
                errors[kind] += np.ravel(
                    abs(run[key].values - true) / (1 if kind == "sobol" else np.abs(true))
                ).tolist()
                covered += ((lower <= true) & (true <= upper)).tolist()
        worst = f"{max(errors['response']):.2%}", f"{max(errors['sobol']):.4f}" if max(errors["sobol"]) else ""
        ok, calls = sum(run.status.item() == "ok" for run in runs), max(run.calls.item() for run in runs)
        return [f"`{name}`", ok, *worst, f"{sum(covered)} of {len(covered)}", f"{calls:,}"]

    print_table(["", "`ok`", "worst figure", "worst index", "covered", "most calls"], map(row, EXPECTED))


def cost() -> None:
    def row(name: str, study: dict[str, Any], responses: list[str]) -> list[object]:
        ratios = []
        for samples in (10**6, 10**8):
            words = f"method.samples={samples}", ONE_CORE, IN_THIS_PROCESS
            pairs = [
                [timed(fresh_run, each, *words).cpu for each in (study, study | {"responses": responses})]
                for _ in range(4)
            ]
            plain, asked = np.min(pairs, axis=0)
            ratios.append(f"{asked / plain:.2f}")
        return [name, *ratios]

    margins = [each["fails_when"].split(">")[0].split("<")[0] for each in SIDE_IMPACT["components"].values()][:5]
    of_the_tie = ["stress", "R", "F", "d", "R - stress"]
    rows = (
        ("the tie, one design", TIE | {"design_points": {"load": [50e3]}}, of_the_tie),
        ("the tie, three designs", TIE, of_the_tie),
        ("`side_impact`, one design", one_design("side_impact"), margins),
        ("`side_impact`, eight designs", SIDE_IMPACT, margins),
    )
    print_table(["time with five responses, over that with none", "1e6 samples", "1e8"], itertools.starmap(row, rows))


def _by_openturns(is_even: bool) -> Indices:
    import openturns as ot

    ot.TBB.Disable()
    function = ot.SymbolicFunction(["x1", "x2", "x3"], ["sin(x1) + 7 * sin(x2)^2 + 0.1 * x3^4 * sin(x1)"])
    distribution = ot.JointDistribution([ot.Uniform(-np.pi, np.pi)] * 3)

    def indices(evaluations: int, seed: int) -> Floats:
        ot.RandomGenerator.SetSeed(seed)
        size = evaluations // 5
        experiment = ot.MonteCarloExperiment(distribution, size)
        if is_even:
            experiment = ot.LowDiscrepancyExperiment(ot.SobolSequence(), distribution, size, True)
            experiment.setRandomize(True)
        x = ot.SobolIndicesExperiment(experiment).generate()
        found = ot.SaltelliSensitivityAlgorithm(x, function(x), size)
        return np.array([found.getFirstOrderIndices(), found.getTotalOrderIndices()])

    return indices


def _by_cimrel(evaluations: int, seed: int) -> Floats:
    model = Model(_PROBLEM.with_response_columns, 0, _PROBLEM.with_response_columns.evaluate_formulas)
    return Sampling(_PROBLEM, model, None, evaluations, seed).indices(0).table[0, ..., 0]


def _by_a_whole_run(evaluations: int, seed: int) -> Floats:
    """It may stop before so many, and also gives the quantiles and the curve, and stores the result."""
    found = fresh_run(ISHIGAMI, f"method.samples={evaluations}", f"seed={seed}", ONE_CORE)
    return np.array([found.sobol_first.values[0, 0], found.sobol_total.values[0, 0]])


def _seconds(indices: Indices, errors: tuple[float, ...]) -> Iterator[float]:
    """For each error: with the fewest evaluations, in doublings, that bring the worst index within it in the median."""
    true, evaluations = np.array([EXPECTED["ishigami"][key] for key in ("sobol_first", "sobol_total")]), 5 * 64
    for error in errors:
        while True:
            runs = [timed(indices, evaluations, seed) for seed in range(SEEDS)]
            if np.median([np.abs(each.result - true).max() for each in runs]) <= error:
                break
            evaluations *= 2
        yield float(np.median([each.cpu for each in runs]))


def peers() -> None:
    errors = (0.01, 0.003, 0.001)
    tools = {
        "cimrel, the indices alone": _by_cimrel,
        "cimrel, a whole run": _by_a_whole_run,
        "OpenTURNS, its default design": _by_openturns(is_even=False),
        "OpenTURNS, on Sobol points": _by_openturns(is_even=True),
    }
    rows = ([name, *(f"{1000 * each:,.1f}" for each in _seconds(tool, errors))] for name, tool in tools.items())
    print_table(["CPU milliseconds for an error of", *errors], rows)


_PROBLEM = problem_of(ISHIGAMI)
PARTS = {"accuracy": accuracy, "cost": cost, "peers": peers}

if __name__ == "__main__":
    with threadpool_limits(1):
        for part in chosen_parts(argparse.ArgumentParser(description=__doc__), PARTS).parts:
            PARTS[part]()
