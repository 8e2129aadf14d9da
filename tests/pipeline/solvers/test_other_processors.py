"""A job that moves to a processor which rounds otherwise, or to a later release, pays for no run again."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import DATA, lines, normal, study

import cimrel
from cimrel.pipeline.dispatch.rounding import EarlierPoints
from cimrel.pipeline.storage.evaluations import keys_of

ANOTHER_PROCESSOR = {"OPENBLAS_CORETYPE": "Nehalem", "NPY_DISABLE_CPU_FEATURES": "X86_V3"}
MODEL = """
import os
import numpy as np

def f(F, d, t):
    log = os.environ["STARTS"]
    if os.path.getsize(log) >= int(os.environ["LICENCES"]):
        raise OSError("no licence")
    open(log, "a").write("\\n" * len(F))
    return F / (np.pi * (d * t) ** 2 / 4)
"""
STUDY = study(
    "stress > 300",
    variables={"F": {"dist": "gumbel_max", "mean": 40e3, "cov": 0.2}, "d": normal(20, 0.6)},
    models={"m": {"python": "model.py:f", "outputs": ["stress"]}},
    design_points={"t": [1]},
    target={"beta": 3},
    optimize={"minimize": "t", "over": {"t": {"lower": 0.7, "upper": 1.3}}},
)
JOBS = {
    "monte_carlo": ("run", "method.samples=40", "method.chunk_size=8"),
    "form": ("run", "method=form"),
    "importance": ("run", "method=importance"),
    "kriging": ("run", "method=kriging"),
    "optimum": ("optimize", "method=kriging"),
}
ELSEWHERE = """
import json, os, sys, cimrel
from cimrel.pipeline.clusters.connection import connect
from cimrel.pipeline.clusters.settings import Local

with connect(Local(name="local", workers=2, processes=False, patience=60), print) as shared:
    for output, (action, *overrides) in json.loads(sys.argv[1]).items():
        os.environ["STARTS"] = os.path.abspath(output + ".starts")
        getattr(cimrel, action)("s.yaml", [*overrides, "output=" + output], client=shared.client)
"""


@pytest.fixture
def job(client, monkeypatch):
    """Runs one of `JOBS` here, with so many licences. Each model run adds a line to `<output>.starts`."""
    Path("model.py").write_text(MODEL)
    Path("s.yaml").write_text(json.dumps(STUDY))

    def job(name, output, *more, licences=10**9):
        Path(f"{output}.starts").touch()
        monkeypatch.setenv("STARTS", str(Path(f"{output}.starts").absolute()))
        monkeypatch.setenv("LICENCES", str(licences))
        action, *overrides = JOBS[name]
        return getattr(cimrel, action)("s.yaml", [*overrides, f"output={output}", *more], client=client)

    return job


def paid(output):
    return len(lines(f"{output}.starts"))


def test_finished_and_interrupted_jobs_go_on_elsewhere(job):
    whole = {name: job(name, name) for name in JOBS}
    unbroken = {name: paid(name) for name in JOBS}
    for name in JOBS:
        with pytest.raises(cimrel.RunError, match="no licence"):
            job(name, f"{name}-cut", licences=unbroken[name] * 2 // 3)
    jobs = JOBS | {f"{name}-cut": words for name, words in JOBS.items()}
    environment = os.environ | ANOTHER_PROCESSOR | {"LICENCES": str(10**9)}
    subprocess.run([sys.executable, "-c", ELSEWHERE, json.dumps(jobs)], env=environment, check=True)
    for name in JOBS:
        xr.testing.assert_equal(cimrel.open_results(name), whole[name])
        assert paid(name) == unbroken[name]
        assert paid(f"{name}-cut") <= unbroken[name] + 4 * ("method=kriging" in JOBS[name]), name
        assert cimrel.open_results(f"{name}-cut").pf.item() == pytest.approx(whole[name].pf.item(), rel=0.05)


def test_a_finished_job_is_served_under_another_target_and_after_another_job(job):
    first = job("kriging", "out")
    job("form", "out")
    runs = paid("out")
    again = job("kriging", "out", "study.target.beta=5", "study.name=other", licences=0)
    xr.testing.assert_equal(again.drop_vars(["verdict", "target_pf"]), first.drop_vars(["verdict", "target_pf"]))
    assert (first.verdict, again.verdict, again.study, paid("out")) == ("meets", "fails", "other", runs)


def test_what_an_earlier_release_finished_is_shown_until_refresh(cli):
    """With half of its runs gone, no release could compute it again."""
    shutil.unpack_archive(DATA / "version_0_2_0.zip")
    stored = cimrel.open_results("solved")
    (log,) = Path("solved/evaluations").rglob("*.log")
    log.write_text("\n".join(lines(log)[:4]))
    words = ("run", "solved.yaml", "method=kriging", "output=solved", "cluster.processes=false")
    for more in ((), ("+study.target.beta=1",)):
        shown = cli(*words, *more)
        assert (shown.status, "cimrel 0.2.0" in shown.err, "refresh=true" in shown.err) == (0, True, True)
        assert (cimrel.open_results("solved").pf, Path("calls").exists()) == (stored.pf, False)
    assert cli("reanalyze", "solved", "study.target.beta=3", "--output", "again").out.split()[-1] == "fails"
    assert "cimrel 0.2.0" not in cli(*words, "refresh=true").err + cli(*words).err
    assert Path("calls").exists()
    assert cimrel.open_results("solved").pf.item() == pytest.approx(stats.norm.sf(3 / 2**0.5), rel=0.04)


def test_points_are_the_same_within_rounding_and_each_run_serves_one():
    stored = np.array([[1e-12, -2.0], [1e3, 0.0], [2e-12, 3.0]])
    earlier = EarlierPoints(keys_of(stored))
    rounded = stored * (1 + 1e-13) + [0, 1e-15]
    assert earlier.matched(keys_of(rounded)) == keys_of(stored)
    others = np.array([[1.001e-12, -2.0], [1e3, 1e-5], rounded[2] * (1 + 1e-13)])
    assert earlier.matched(keys_of(others)) == keys_of(others)


def test_a_run_serves_the_nearest_of_the_points_that_are_asked_for():
    """In a wide sweep, a gradient's points are all within the tolerance. The run for the first is missing."""
    gradient = np.array([1000.0, 1000.0]) + 1e-6 * np.eye(2)
    earlier, asked = EarlierPoints(keys_of(np.array([[1.0, 1.0], gradient[1]]))), gradient * (1 + 1e-15)
    assert earlier.matched(keys_of(asked)) == keys_of(np.array([asked[0], gradient[1]]))
