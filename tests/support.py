"""What the tests share: studies, references, and the command as a user runs it."""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from cimrel.pipeline.building.build import build
from cimrel.pipeline.config.compose import method_named
from cimrel.pipeline.config.sources import read_study, validate_study

DATA = Path(__file__).parent / "data"
PAPERS = json.loads((DATA / "papers.json").read_text())
STANDARD = {"dist": "normal", "mean": 0, "std": 1}
FOUR_BRANCH = [
    "(a + b)/sqrt(2) - 0.1*(a - b)^2 - 3",
    "-(a + b)/sqrt(2) - 0.1*(a - b)^2 - 3",
    "b - a - 7/sqrt(2)",
    "a - b - 7/sqrt(2)",
]
FOUR_BRANCH_PF = 0.0022228
COMMAND = [str(Path(sys.executable).with_name("cimrel"))]


def study(*comparisons, variables=None, **keys):
    """Components g1, g2, ...; by default of the standard normal variables a and b."""
    components = {f"g{i}": {"fails_when": text} for i, text in enumerate(comparisons, start=1)}
    return {"variables": variables or {"a": STANDARD, "b": STANDARD}, "components": components, **keys}


def normal(mean, std):
    return {"dist": "normal", "mean": mean, "std": std}


def problem_of(source):
    return build(validate_study(*read_study(source))).problem


def estimate(method, source, design=0, seed=0, evaluate=None, **options):
    """One design by one method, with no pipeline."""
    problem, found = problem_of(source).select(np.array([design])), method_named(method)
    return found.estimate(problem, evaluate or problem.evaluate_formulas, found.options_class(**options), seed)[0]


def within_sampling_error(found, expected, *sizes):
    """Five standard errors of the difference, and a few counts for events too rare for that to hold."""
    expected, weight = np.clip(expected, 0, 1), sum(1 / size for size in sizes)
    return np.all(np.abs(np.asarray(found) - expected) <= 5 * np.sqrt(expected * (1 - expected) * weight) + 4 * weight)


def start(*words, **options):
    return subprocess.Popen([*COMMAND, *words], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def command(*words, **options):
    """The installed command in a fresh process, to its end."""
    done = subprocess.run([*COMMAND, *words], capture_output=True, text=True, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def patched_environment(code):
    """One in which every Python process first runs `code`."""
    Path("patches").mkdir(exist_ok=True)
    Path("patches/sitecustomize.py").write_text(code)
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(Path("patches").absolute()), *sys.path])}


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def needs(*programs):
    """Skips the test where a program is missing; under CIMREL_NO_SKIPS that is a failure instead."""
    missing = [program for program in programs if not shutil.which(program)]
    if missing and os.environ.get("CIMREL_NO_SKIPS"):
        pytest.fail(f"{', '.join(missing)} must be installed")
    if missing:
        pytest.skip(f"needs {', '.join(missing)}")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def shell_study(script="", *, comparison="y > 1", **model):
    """y = a + b by a shell script, which notes each start in `starts` and each end in `ends`, and runs `script`."""
    here = Path.cwd()
    Path("solver.sh").write_text(
        f"read a b < deck\necho $$ $a >> '{here}/starts'\n{script}\n"
        f"awk -v a=$a -v b=$b 'BEGIN {{printf \"y = %.17g\\n\", a + b}}'\necho $a >> '{here}/ends'\n"
    )
    Path("deck.in").write_text("{{ a }} {{ b }}\n")
    solver = {
        "command": ["sh", "solver.sh"],
        "templates": {"deck": "deck.in"},
        "outputs": {"y": {"regex": r"y = (\S+)"}},
    }
    source = study(comparison, models={"solver": solver | model})
    Path("study.yaml").write_text(json.dumps(source))
    return source


def lines(path):
    return Path(path).read_text().splitlines() if Path(path).exists() else []


def alive(pids):
    found = []
    for pid in pids:
        with contextlib.suppress(psutil.NoSuchProcess):
            found += [pid] * (psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE)
    return found


def independent(count, p, system):
    variables = {f"x{i}": {"dist": "uniform", "lower": 0, "upper": 1} for i in range(count)}
    return study(*(f"{name} < {p}" for name in variables), variables=variables, system=system)


def grid_network(side):
    """Corner to corner, with all the rows' edges numbered before the columns', which is the worst order."""
    ends = [(n, n + 1) for n in range(side**2) if (n + 1) % side] + [(n, n + side) for n in range(side**2 - side)]
    return {"ss_matrix": [list(range(1, len(ends) + 1)), *map(list, zip(*ends, strict=True))], "directed": False}


def write_files(texts):
    for name, text in texts.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
