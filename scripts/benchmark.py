"""Measure speed and memory. Peers run in the same process, on one core, and their answers must agree."""

import argparse
import importlib.util
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import dask
import numpy as np
import peers
import whole_commands
from distributed import Client, LocalCluster
from measuring import chosen_parts, command, fresh_run, print_table, problem_of, timed
from scipy import stats
from threadpoolctl import threadpool_limits

import cimrel
from cimrel.pipeline.clusters.settings import LOOPBACK
from cimrel.pipeline.config.sources import read_study
from cimrel.pipeline.sampling.influence import Influence
from cimrel.reliability.kernel.driver import Kernel
from cimrel.reliability.kernel.program import lower
from cimrel.reliability.methods.monte_carlo.first_samples import FirstSamples

ONE_CORE = "cluster.workers=1"
IN_THIS_PROCESS = "cluster.processes=false"  # whose CPU time is what is measured
AVX2 = {
    "NUMBA_CPU_NAME": "x86-64-v3",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+popcnt",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
    "OPENBLAS_CORETYPE": "Haswell",
}
SIDE_IMPACT = read_study("side_impact")[0]


def one_design(name: str, **keys: Any) -> dict[str, Any]:
    study = read_study(name)[0]
    return study | {"design_points": {key: column[0] for key, column in study.get("design_points", {}).items()}} | keys


def many_designs(count: int) -> dict[str, Any]:
    ends = {key: (column[0], column[-1]) for key, column in SIDE_IMPACT["design_points"].items()}
    return SIDE_IMPACT | {"design_points": {key: np.linspace(*end, count).tolist() for key, end in ends.items()}}


def kernel_seconds(study: Any, samples: int) -> float:
    """CPU time of the compiled kernel alone: drawing, transforms, limit states and the histogram of states."""
    problem = problem_of(study)
    program = lower(problem)
    kernel = Kernel.of(program, problem.system)

    def seconds(scalars: Any, count: int) -> float:
        return timed(kernel, 0, 0, count, scalars, np.zeros((len(scalars), 2), dtype=int)).cpu

    seconds(program.scalars[:1], 1000)  # compiles it
    return sum(seconds(program.scalars[first : first + 512], samples) for first in range(0, problem.designs, 512))


def against_peers() -> None:
    chain = [[f"X{i}", f"X{i + 1}", 0.3] for i in range(1, 11)]
    cases = {
        "side_impact, 8 designs": (SIDE_IMPACT, 6e7),
        "side_impact, one design": (one_design("side_impact"), 2e8),
        "bracket": (one_design("bracket"), 4e8),
        "ten_bars, one design": (one_design("ten_bars"), 5e7),
        "side_impact, one design, correlated": (one_design("side_impact", correlation=chain), 1e8),
    }
    rivals = {"OpenTURNS": (peers.openturns_pf, 1 << 21), "NumPy": (peers.numpy_pf, 1 << 22)}
    rivals |= {"Pystra": (peers.pystra_pf, 1 << 11)} if importlib.util.find_spec("pystra") else {}

    def rows() -> Iterator[list[str]]:
        for name, (study, samples) in cases.items():
            problem = problem_of(study)
            fresh_run(study, "method.samples=1000", ONE_CORE)
            ours = timed(fresh_run, study, f"method.samples={samples}", ONE_CORE)
            cost, pf = ours.cpu / samples / problem.designs, ours.result.pf.values
            row = [name, f"{cost * 1e9:.1f}"]
            for rival, (function, total) in rivals.items():
                size = total // problem.designs
                function(problem, peers.BLOCK if rival != "Pystra" else 16)  # loads it
                theirs = timed(function, problem, size)
                assert (np.abs(theirs.result - pf) <= 5 * np.sqrt(pf * (1 - pf) / size) + 3 / size).all(), rival
                row.append(f"{theirs.cpu / total * 1e9:,.0f} ({theirs.cpu / total / cost:,.0f}×)")
            yield row

    print_table(["CPU ns per sample and design", "cimrel", *rivals], rows())


TIE: dict[str, Any] = {
    "variables": {
        "R": {"dist": "lognormal", "mean": 300, "std": 30},
        "F": {"dist": "gumbel_max", "mean": "load", "cov": 0.2},
        "d": {"dist": "normal", "mean": 20, "std": 0.3},
    },
    "define": {"stress": "F / (pi * d**2 / 4)"},
    "components": {"yielding": {"fails_when": "stress > R"}, "stretch": {"fails_when": "stress / 210 > 1.4"}},
    "design_points": {"load": [40e3, 50e3, 60e3]},
}


def tie_with(**variables: Any) -> dict[str, Any]:
    return TIE | {"variables": TIE["variables"] | variables}


def nanoseconds(study: Any, samples: float, *overrides: str) -> tuple[float, Any]:
    """Of CPU for a sample and design, end to end; and each pf."""
    fresh_run(study, "method.samples=1000", ONE_CORE, *overrides)
    ours = timed(fresh_run, study, f"method.samples={samples}", ONE_CORE, *overrides)
    return ours.cpu / samples / len(ours.result.pf) * 1e9, ours.result.pf.values


def changes() -> None:
    """One ordinary change at a time to the README's tie, of three designs."""
    limits = {"lower": 19, "upper": 21}
    compared = {
        "as it is": TIE,
        "the load gamma": tie_with(F={"dist": "gamma", "mean": "load", "cov": 0.2}),
        "the diameter beta": tie_with(d={"dist": "beta", "mean": 20, "std": 0.3, **limits}),
        "the diameter truncated normal": tie_with(d={"dist": "truncated_normal", "mu": 20, "sigma": 0.3, **limits}),
        "the load `genextreme`": tie_with(F={"dist": "genextreme", "c": -0.1, "loc": "0.9*load", "scale": "0.15*load"}),
        "a Gumbel copula": TIE | {"copulas": [{"family": "gumbel", "variables": ["R", "d"], "tau": 0.3}]},
    }
    alone = {
        "`sensitivities=true`": (TIE, 5e7, "method.sensitivities=true"),
        "`sampler=sobol`": (TIE, 2e8, "method.sampler=sobol"),
        "a conditional variable": (tie_with(R={"dist": "lognormal", "mean": "400 - 5 * d", "std": 30}), 2e8),
        "one whose shape varies": (tie_with(R={"dist": "gamma", "mean": "400 - 5 * d", "std": 30}), 1e8),
        "one that is cut off": (tie_with(R={"dist": "normal", "mean": "15 * d", "std": 30, "truncate": [0, 390]}), 5e7),
        "one that is discrete": (tie_with(R={"dist": "poisson", "mu": "15 * d"}), 2e6),
        "one with two free quantities": (tie_with(R={"dist": "gamma", "mean": "15 * d", "std": "F / 1500"}), 1e6),
        "`sensitivities=true`, with pf from 0.3 to 0.7": (
            TIE | {"design_points": {"load": [8e4, 9e4, 1e5]}},
            2e7,
            "method.sensitivities=true",
        ),
    }

    def rows() -> Iterator[list[str]]:
        for name, study in compared.items():
            size = 1 << 18
            peers.openturns_pf(problem_of(study), peers.BLOCK)  # loads it
            (cost, pf), theirs = nanoseconds(study, 2e8), timed(peers.openturns_pf, problem_of(study), size)
            assert (np.abs(theirs.result - pf) <= 5 * np.sqrt(pf * (1 - pf) / size) + 3 / size).all(), name
            other = theirs.cpu / size / 3 * 1e9
            yield [name, f"{cost:.1f}", f"{other:,.0f} ({other / cost:.0f}×)"]
        for name, arguments in alone.items():
            yield [name, f"{nanoseconds(*arguments)[0]:,.1f}", ""]

    print_table(["CPU ns per sample and design", "cimrel", "OpenTURNS"], rows())


def sweeps() -> None:
    """Other methods over many designs, end to end. OpenTURNS does each component's FORM, and no check."""

    def rows() -> Iterator[list[str]]:
        tie = TIE | {"design_points": {"load": np.linspace(40e3, 60e3, 1000).tolist()}}
        for name, study in (("tie, 1000 designs", tie), ("side_impact, 100 designs", many_designs(100))):
            problem, row = problem_of(study), [name]
            for method in ("form", "sorm", "importance"):
                fresh_run(TIE | {"design_points": {"load": [5e4] * 100}}, f"method={method}", ONE_CORE, IN_THIS_PROCESS)
                ours = timed(fresh_run, study, f"method={method}", "lp_bounds=false", ONE_CORE, IN_THIS_PROCESS)
                row.append(f"{ours.cpu / problem.designs * 1e3:.1f}")
            peers.openturns_betas(problem.select(np.array([0])))  # loads it
            some = [problem.select(np.array([d])) for d in range(0, problem.designs, 10)]
            yield [*row, f"{sum(timed(peers.openturns_betas, each).cpu for each in some) / len(some) * 1e3:.1f}"]

    print_table(["CPU ms per design", "`form`", "`sorm`", "`importance`", "OpenTURNS's FORM"], rows())


def function() -> None:
    """A Python function of about 0.1 ms, called with one point at a time."""
    code = "def f(a, b):\n    return {'y': a + b + 0 * sum(i * i for i in range(1200))}\n"
    calls, names = 40_000, dict[str, Any]()
    exec(code, names)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.py").write_text(code)
        study = {
            "variables": {name: {"dist": "normal", "mean": 0, "std": 1} for name in "ab"},
            "models": {"m": {"python": f"{folder}/model.py:f", "vectorized": False, "outputs": ["y"]}},
            "components": {"g": {"fails_when": "y > 1"}},
        }
        _, start_up, whole = (timed(fresh_run, study, f"method.samples={n}", ONE_CORE).wall for n in (8, 8, calls))
    bare = timed(lambda: [names["f"](a, 0.5) for a in np.linspace(0, 1, calls).tolist()]).wall
    print(
        f"{calls:,} calls of {bare / calls * 1e3:.2f} ms take {(whole - start_up) / bare:.2f} times as long as a bare "
        f"loop, after {start_up:.1f} s of start-up.\n"
    )


def influence() -> None:
    """Against a run that lists no sample and draws none again. Each time is the least of five, taken in turns."""

    def without(*arguments: Any) -> float:
        no_room = patch.object(FirstSamples, "room", lambda _, designs, __: np.zeros((len(designs), 2), dtype=int))
        with no_room, patch.object(Influence, "added_to", lambda _, sweep: sweep):
            return nanoseconds(*arguments)[0]

    def rows() -> Iterator[list[str]]:
        rare = TIE | {"design_points": {"load": [25e3, 27e3, 30e3]}}
        cases = {"tie": (TIE, 1e8), "tie, pf near 1e-6": (rare, 1e8), "side_impact": (SIDE_IMPACT, 2e7)}
        for name, arguments in (cases | {"side_impact, 2000 designs": (many_designs(2000), 1e5)}).items():
            ours, bare = np.min([(nanoseconds(*arguments)[0], without(*arguments)) for _ in range(5)], axis=0)
            yield [name, f"{ours / bare - 1:+.0%}"]

    print_table(["", "`influence` adds"], rows())


def workers() -> None:
    def seconds(count: int) -> float:
        return timed(fresh_run, "side_impact", "method.samples=2e8", f"cluster.workers={count}").wall

    fresh_run("side_impact", "method.samples=1000")
    ratios = sorted(seconds(1) / seconds(2) for _ in range(3))
    print("Two workers are {1:.2f} times as fast as one (from {0:.2f} to {2:.2f}).\n".format(*ratios))


def scaling() -> None:
    def rows() -> Iterator[list[str]]:
        for total in (1e8, 1e9, 1e10):
            with tempfile.TemporaryDirectory() as output:
                wall, _, megabytes, _ = command(
                    "run", "study=side_impact", f"method.samples={total / 8}", f"output={output}"
                )
                stored = sum(path.stat().st_size for path in Path(output).rglob("*") if path.is_file())
            yield [f"{total:.0e}", f"{wall:.1f}", f"{megabytes:.0f}", f"{stored / 1e3:.0f}"]

    print_table(["sample-designs", "seconds", "peak MB", "stored kB"], rows())


def designs() -> None:
    study = many_designs(10_000)
    fresh_run(many_designs(1001), "method.samples=1000", ONE_CORE)
    kernel = min(kernel_seconds(study, 100_000) for _ in range(3))
    total = min(timed(fresh_run, study, "method.samples=1e5", ONE_CORE).cpu for _ in range(3))
    print(
        f"10,000 designs of 1e5 samples: the kernel takes {kernel:.2f} s, and all else adds {total / kernel - 1:.0%}.\n"
    )


def tasks() -> None:
    fresh_run("side_impact", "method.samples=1000")
    few, many = (
        timed(fresh_run, "side_impact", f"method.samples={128 * n}", "method.chunk_size=128").cpu for n in (100, 1100)
    )
    print(f"A task costs {many - few:.1f} ms of CPU in all: client, scheduler, worker and store.\n")


def solver() -> None:
    def seconds(pause: float, runs: int, workers: int) -> float:
        model = {
            "command": ["sh", "-c", f"sleep {pause}; echo $0" if pause else "echo $0", "{{ a }}"],
            "outputs": {"y": {}},
        }
        study = {
            "variables": {"a": {"dist": "normal", "mean": 0, "std": 1}},
            "components": {"g": {"fails_when": "y > 1"}},
        }
        return timed(
            fresh_run, study | {"models": {"m": model}}, f"method.samples={runs}", f"cluster.workers={workers}"
        ).wall

    seconds(0, 2, 1)
    bare = timed(lambda: [subprocess.run(["sh", "-c", "echo 0"], capture_output=True) for _ in range(1000)]).wall
    print(f"The pipeline adds {seconds(0, 1000, 1) - bare:.1f} ms to each of 1000 runs that take {bare:.1f} ms alone.")
    print(f"Two workers are busy {0.5 * 60 / 2 / seconds(0.5, 60, 2):.0%} of the time with a solver of 0.5 s.\n")


def many_workers() -> None:
    """256 worker threads in a process of their own, as on a cluster, so that this one is only client and scheduler."""
    threads, seconds, rounds = 256, 5, 8

    def rows(client: Client) -> Iterator[list[str]]:
        for name, designs in (("one design", 1), ("512 designs", 512)):
            with tempfile.NamedTemporaryFile("r") as log:
                script = f"date +%s.%N >> {log.name}; sleep {seconds}; echo $0"
                study = {
                    "variables": {"a": {"dist": "normal", "mean": "m", "std": 1}},
                    "models": {"m": {"command": ["sh", "-c", script, "{{ a }}"], "outputs": {"y": {}}}},
                    "components": {"g": {"fails_when": "y > 1"}},
                    "design_points": {"m": np.linspace(0, 1, designs)},
                }
                runs = threads * rounds
                cost = timed(partial(fresh_run, client=client), study, f"method.samples={runs // designs}")
                starts = np.sort(np.loadtxt(log))
            # From the moment when every worker has had a run, until the last run starts.
            begin, end = starts[threads - 1], starts[-1]
            busy = (np.clip(starts + seconds, begin, end) - np.clip(starts, begin, end)).sum() / (end - begin) / threads
            yield [name, f"{busy:.0%}", f"{cost.cpu / cost.wall:.0%}", f"{cost.cpu / runs * 1e3:.1f}"]

    places = {"host": "127.0.0.1", "dashboard_address": LOOPBACK, "worker_dashboard_address": LOOPBACK}
    # Dask's profiler is off, as in our own clusters: it would sample all 256 threads a hundred times a second.
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
        LocalCluster(n_workers=1, threads_per_worker=threads, **places) as cluster,
        Client(cluster) as client,
    ):
        print_table(["256 workers, runs of 5 s", "busy", "client's share of a core", "its ms a run"], rows(client))


def size() -> None:
    ends = [(n, n + 1) for n in range(36) if (n + 1) % 6] + [(n, n + 6) for n in range(30)]
    grid = {"ss_matrix": [list(range(1, 61)), *zip(*ends, strict=True)], "directed": False}
    cases: list[tuple[str, int, float, Any]] = [("6 × 6 grid network", 60, 0.2, grid)]
    for m in (100, 1000):
        k = round(0.985 * m)
        cases += [
            ("series", m, 1 / m, "series"),
            ("parallel", m, 1 - 1 / m, "parallel"),
            (f"{k} out of {m}", m, 0.012, {"k_out_of_n": k}),
        ]

    def rows() -> Iterator[list[object]]:
        for name, m, p, system in cases:
            study = {
                "variables": {f"x{i}": {"dist": "normal", "mean": 0, "std": 1} for i in range(m)},
                "components": {f"g{i}": {"fails_when": f"x{i} > {stats.norm.isf(p)}"} for i in range(m)},
                "system": system,
            }
            exact = float(problem_of(study).system.independent_pf(np.full(m, p)))
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "study.yaml").write_text(json.dumps(study))
                wall, _, megabytes, _ = command("run", f"{folder}/study.yaml", f"output={folder}/out")
                pf = cimrel.open_results(f"{folder}/out").pf.item()
            assert abs(pf - exact) < 5 * np.sqrt(exact * (1 - exact) / 1e6)
            yield [name, m, f"{wall:.0f}", f"{megabytes:.0f}", f"{pf:.4f}", f"{exact:.4f}"]

    print_table(["system", "components", "seconds", "peak MB", "pf", "exact"], rows())


def arithmetic_limit() -> None:
    """Against a loop of independent vector multiplications and additions, which is all that the core can do."""
    from peak import operations_per_second

    graph, swept = lower(problem_of(SIDE_IMPACT)).graph, list[bool]()
    for node in graph.nodes:
        swept.append(node.op == "swept" or any(swept[arg] for arg in node.args))
    costs = {"exp": 20, "mark_positive": 2, "mark_nan": 2, "count": 0}
    operations = sum(
        costs.get(node.op, 1) for node, by_design in zip(graph.nodes, swept, strict=True) if by_design and node.args
    )
    each = (kernel_seconds(many_designs(65), 10**7) - kernel_seconds(many_designs(2), 10**7)) / 63e7
    limit = operations / operations_per_second()
    print(
        f"One more design costs {each * 1e9:.2f} ns a sample. Its {operations} operations need "
        f"{limit * 1e9:.2f} ns: {limit / each:.0%} of that.\n"
    )


PARTS = {
    "commands": partial(whole_commands.against_scripts, TIE),
    "lives": lambda: whole_commands.lives(arguments.mixed),
    "peers": against_peers,
    "changes": changes,
    "sweeps": sweeps,
    "function": function,
    "influence": influence,
    "limit": arithmetic_limit,
    "workers": workers,
    "scaling": scaling,
    "designs": designs,
    "tasks": tasks,
    "solver": solver,
    "many_workers": many_workers,
    "size": size,
    "pipelines": whole_commands.larger_pipelines,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mixed", type=Path, help="a JSON list of further studies for the part `lives`")
    parser.add_argument("--avx2", action="store_true", help="as on a processor without AVX-512")
    arguments = chosen_parts(parser, PARTS)
    if arguments.avx2 and not AVX2.items() <= os.environ.items():  # the libraries read these as they load
        os.execve(sys.executable, [sys.executable, *sys.argv], os.environ | AVX2)
    with threadpool_limits(1):
        for part in arguments.parts:
            PARTS[part]()
