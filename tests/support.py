"""What the tests share: studies, references, and the command as a user runs it."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from cimrel.pipeline.config import method_module
from cimrel.pipeline.study.build import build
from cimrel.pipeline.study.load import read_study, validate_study
from cimrel.reliability.methods.protocol import Model

DATA = Path(__file__).parent / "data"
PAPERS = json.loads((DATA / "papers.json").read_text())
STANDARD = {"dist": "normal", "mean": 0, "std": 1}
COMMAND = [sys.executable, "-m", "cimrel"]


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
    problem, module = problem_of(source), method_module(method)
    model = Model(problem, design, evaluate or problem.evaluate_formulas)
    return module.estimate(model, module.Options(**options), seed)


def within_sampling_error(found, expected, *sizes):
    """Five standard errors of the difference, and a few counts for events too rare for that to hold."""
    expected, weight = np.clip(expected, 0, 1), sum(1 / size for size in sizes)
    return np.all(np.abs(np.asarray(found) - expected) <= 5 * np.sqrt(expected * (1 - expected) * weight) + 4 * weight)


def start(*words, **options):
    return subprocess.Popen([*COMMAND, *words], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
