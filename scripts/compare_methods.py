"""Measure calls against error for every method."""

import argparse
import json
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import peers
from measuring import PAPERS, chosen_parts, fresh_run, print_table, problem_of
from threadpoolctl import threadpool_limits

from cimrel.pipeline.config.compose import method_named
from cimrel.pipeline.running.estimating import EstimateTask, estimate_designs
from cimrel.reliability.arrays import Floats
from cimrel.reliability.estimation.estimate import stack

BRANCHES = [
    "(a + b)/sqrt(2) - 0.1*(a - b)^2 - 3",
    "-(a + b)/sqrt(2) - 0.1*(a - b)^2 - 3",
    "b - a - 7/sqrt(2)",
    "a - b - 7/sqrt(2)",
]
SEEDS = 10
CENSUS = Path(__file__).parents[1] / "tests/data/census.json"
PUBLIC = Path(__file__).parents[1] / "tests/data/public"


class Case(NamedTuple):
    study: Any
    pf: Sequence[float]


def four_branch(*limit_states: str) -> Case:
    components = {f"g{i}": {"fails_when": f"{g} > 0"} for i, g in enumerate(limit_states)}
    return Case(
        {"variables": {name: {"dist": "normal", "mean": 0, "std": 1} for name in "ab"}, "components": components},
        [0.0022228],
    )


CASES = {
    "four-branch, four components": four_branch(*BRANCHES),
    "four-branch, one `max`": four_branch(f"max({', '.join(BRANCHES)})"),
    **{name: Case(name, PAPERS[name]["reference"]["pf"]) for name in ("bracket", "absorber", "side_impact")},
}


class Trial(NamedTuple):
    """Of a sweep: the total of calls, the worst design's errors and status, and the share of designs covered."""

    calls: int
    error: float
    absolute: float
    covered: float
    status: str
    seconds: float
    pf: float
    samples: int


def trial(case: Case, method: str, seed: int) -> Trial:
    task, start = (
        EstimateTask(0, problem_of(case.study), method_named(method), method_named(method).options_class(), seed),
        time.process_time(),
    )
    with threadpool_limits(1):
        sweep = stack(estimate_designs(task))
    errors, (lower, upper) = sweep.pf / case.pf - 1, sweep.interval.T
    worst, covered = int(np.argmax(np.abs(errors))), np.mean((lower <= case.pf) & (case.pf <= upper))
    samples = int(np.nan_to_num(sweep.extras["samples"].values[0])) if "samples" in sweep.extras else 0
    absolute, seconds = np.abs(sweep.pf - case.pf).max(), time.process_time() - start
    return Trial(
        int(sweep.calls.sum()), errors[worst], absolute, covered, sweep.status[worst], seconds, sweep.pf[0], samples
    )


@cache
def workers() -> ProcessPoolExecutor:
    return ProcessPoolExecutor()


def trials(case: Case, method: str, seeds: int = SEEDS) -> dict[str, Any]:
    """Each field of `Trial`, by seed."""
    found = workers().map(partial(trial, case, method), range(seeds))
    return dict(zip(Trial._fields, map(np.array, zip(*found, strict=True)), strict=True))


def statuses(found: Mapping[str, Any]) -> str:
    return ", ".join(f"{count} `{status}`" for status, count in Counter(found["status"].tolist()).most_common())


def worst(errors: Floats) -> str:
    return f"{np.abs(errors).max():.1%}" if len(errors) and not np.isnan(errors).all() else ""


def side_by_side(_: object) -> None:
    def cell(case: Case, method: str) -> str:
        if method == "metamodel" and len(case.pf) > 1:
            return ""
        found = trials(case, method, 1 if method in ("form", "sorm", "edr") else 4)
        flagged = " (flagged)" * bool((found["status"] != "ok").all())
        return f"{np.median(found['calls']):,.0f}; {np.median(np.abs(found['error'])):.0%}{flagged}"

    methods = ("edr", "form", "sorm", "kriging", "metamodel", "importance", "subset")
    sampling = [
        "monte_carlo",
        *(f"{sum((1 - pf) / pf for pf in case.pf) / 0.04**2:,.0f}; 3%" for case in CASES.values()),
    ]
    print_table(
        ["calls; error", *CASES],
        [*([method, *(cell(case, method) for case in CASES.values())] for method in methods), sampling],
    )


def surrogates(_: object) -> None:
    def kriging_row(name: str, found: Mapping[str, Any]) -> list[object]:
        return [
            name,
            found["calls"].max(),
            worst(found["error"]),
            f"{found['absolute'].max():.1e}",
            f"{found['covered'].mean():.0%}",
            f"{found['seconds'].max():.0f}",
            statuses(found),
        ]

    header = ["`kriging`, worst of 10 seeds", "calls", "error", "absolute", "covered", "seconds", "status"]
    print_table(header, (kriging_row(name, trials(case, "kriging")) for name, case in CASES.items()))

    def metamodel_row(name: str) -> list[object]:
        found = trials(CASES[name], "metamodel")
        same = [
            fresh_run(name, f"seed={seed}", f"method.samples={size}").pf.item()
            for seed, size in enumerate(found["samples"])
        ]
        errors = np.abs(found["pf"] / same - 1)
        return [name, f"{np.median(found['calls']):.0f}", f"{np.median(errors):.1%}", worst(errors), statuses(found)]

    print_table(
        ["`metamodel`, 10 seeds", "median calls", "median error", "worst", "status"],
        map(metamodel_row, ("absorber", "bracket")),
    )


def form(public: Mapping[str, Case]) -> None:
    def rows() -> Iterator[list[object]]:
        for name, case in public.items():
            problem, cells = problem_of(case.study), []
            for method in ("form", "sorm"):
                found = trial(case, method, 0)
                cells += [f"{1 + found.error:.3g}", f"`{found.status}`"]
            task = EstimateTask(
                0, problem, method_named("sorm"), method_named("sorm").options_class(formula="breitung"), 0
            )
            (ours,), (betas, _) = estimate_designs(task), peers.openturns_form(problem)
            # OpenTURNS stops at the first point that it finds, so it is compared with whichever of ours is that one.
            gaps = np.fmin.reduce(np.abs(ours.extras["all_mpp_beta"].values - betas[:, None]), axis=1)
            yield [name, *cells, "no answer" if np.isnan(gaps).all() else f"{np.nanmax(gaps):.0e}"]

    print_table(["", "FORM / true", "status", "SORM / true", "status", "beta, from OpenTURNS's"], rows())


def kriging(public: Mapping[str, Case]) -> None:
    def row(name: str, found: Mapping[str, Any]) -> list[object]:
        covered = f"{found['covered'].sum():.0f}" if found["calls"].any() else ""
        return [
            name,
            f"{np.median(found['calls']):.0f}",
            covered,
            worst(found["error"][found["status"] == "ok"]),
            statuses(found),
        ]

    header = ["`kriging`, 10 seeds", "median calls", "covered", "worst error marked `ok`", "status"]
    print_table(header, (row(name, trials(case, "kriging")) for name, case in public.items()))


def openturns_trial(case: Case, seed: int) -> tuple[float, int]:
    return peers.openturns_subset(problem_of(case.study), 2000, seed)


def rare(public: Mapping[str, Case]) -> None:
    def at_five_percent(calls: Floats, errors: Floats) -> float:
        return float(calls.mean() * np.mean(errors**2) / 0.05**2)

    def rows() -> Iterator[list[object]]:
        for name, case in public.items():
            pf, calls = np.transpose(list(workers().map(partial(openturns_trial, case), range(40))))
            theirs, cells = at_five_percent(calls, pf / case.pf[0] - 1), []
            for method in ("subset", "importance"):
                found = trials(case, method, 100)
                ours = at_five_percent(found["calls"], found["error"])
                cells += [f"{ours:,.0f} ({ours / theirs:.2f})", f"{found['covered'].sum():.0f}", worst(found["error"])]
            yield [name, f"{theirs:,.0f}", *cells]

    print_table(
        [
            "calls for an error of 5%",
            "OpenTURNS subset",
            "`subset`",
            "covered",
            "worst",
            "`importance`",
            "covered",
            "worst",
        ],
        rows(),
    )


def sobol(_: object) -> None:
    plain, scrambled = (
        fresh_run("side_impact", "method.samples=1048576", f"method.sampler={name}") for name in ("random", "sobol")
    )
    gains = (plain.pf_cov / scrambled.pf_cov).values ** 2
    print(f"On side_impact, 2**20 Sobol points are worth {gains.min():.0f} to {gains.max():.0f} random ones each.\n")


def calculix(_: object) -> None:
    def rows(output: str) -> Iterator[list[object]]:
        for system in ("series", "{k_out_of_n:6}"):
            run = partial(fresh_run, "welded_bracket", f"evaluations={output}", f"study.system={system}")
            for method in ("method.samples=1000", "method=edr"):
                results = run(method).isel(design=0)
                interval = (
                    "" if results.pf_interval.isnull().all() else "{:.3f} to {:.3f}".format(*results.pf_interval.values)
                )
                yield [
                    f"`{system}`",
                    f"`{method}`",
                    results.calls.item(),
                    f"{results.pf:.3f}",
                    interval,
                    f"{results.pf_cim:.3f}",
                ]
            alone = "method=kriging", "method.reuse=false", "cluster.processes=false"
            seeds = [run(*alone, f"seed={seed}") for seed in range(3)]
            pf = [results.pf.item() for results in seeds]
            yield [
                f"`{system}`",
                "`method=kriging`, 3 seeds",
                f"up to {max(r.calls.item() for r in seeds)}",
                f"{min(pf):.3f} to {max(pf):.3f}",
                "",
                "",
            ]

    with tempfile.TemporaryDirectory() as output:
        print_table(["system", "method", "calls", "pf", "95% interval", "pf_cim"], rows(output))


def census(_: object) -> None:
    """Randomly drawn structural systems: how often each method is `ok`, and how far off it is then."""
    cases = [Case(each["study"], [each["pf"]]) for each in json.loads(CENSUS.read_text())]

    def row(method: str) -> list[object]:
        found = list(workers().map(partial(trial, method=method, seed=0), cases))
        errors = np.array([each.error for each in found if each.status == "ok"])
        return [f"`{method}`", len(errors), worst(errors), f"{np.median([each.calls for each in found]):,.0f}"]

    header = [f"{len(cases)} systems", "`ok`", "worst error marked `ok`", "median calls"]
    print_table(header, map(row, ("form", "sorm", "kriging", "importance")))


PARTS = {
    "census": census,
    "methods": side_by_side,
    "surrogates": surrogates,
    "sobol": sobol,
    "calculix": calculix,
    "form": form,
    "kriging": kriging,
    "rare": rare,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=Path, default=PUBLIC, help="a folder of studies, with an expected.json")
    arguments = chosen_parts(parser, PARTS)
    expected = json.loads((arguments.problems / "expected.json").read_text())
    problems = {name: Case(arguments.problems / f"{name}.yaml", [entry["pf"]]) for name, entry in expected.items()}
    workers().submit(int).result()  # forked before any thread starts
    for part in arguments.parts:
        PARTS[part](problems)
