import os
import signal
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate
from support import command, lines, needs, start, wait_until

import cimrel
from cimrel.pipeline.config.compose import compose_job


def solved(model, **inputs):
    runner = compose_job("welded_bracket", []).built.runners[model]
    outcome = runner.run(np.array([[inputs[name] for name in runner.inputs]], dtype=float), lambda: False)
    assert not outcome.failures
    return outcome.values[0]


def test_the_deck_agrees_with_beam_theory():
    needs("ccx")
    load, pull, thickness = 18e3, 25e3, 12.123456789012345
    *stresses, sag = solved("plate", tip_load=-load / 5, axial_load=pull / 5, t=thickness)
    # The bracket is a wedge whose apex lies 600 mm beyond the tip. Its edge stress under a force and a couple at
    # the apex is known exactly (Michell; Carothers), and is within 2% of M/W + N/A.
    half, r = np.arctan(80 / 1200), np.hypot(1, 80 / 1200) * (1200 - np.array([100, 200, 300, 400]))
    tension = pull * np.cos(half) / (r * thickness * (half + np.sin(2 * half) / 2))
    bending = load * np.sin(half) / (r * thickness * (half - np.sin(2 * half) / 2))
    bending -= 2 * load * 600 * np.sin(2 * half) / (r**2 * thickness * (np.sin(2 * half) - 2 * half * np.cos(2 * half)))
    np.testing.assert_allclose(stresses, np.r_[tension + bending, tension - bending], rtol=0.01)

    def compliance(x):  # bending and shear, by virtual work
        depth = 160 - 80 * x / 600
        return (600 - x) ** 2 / (210e3 * thickness * depth**3 / 12) + 1.2 * 2.6 / (210e3 * thickness * depth)

    assert -sag == pytest.approx(load * integrate.quad(compliance, 0, 600)[0], rel=0.03)


def test_the_damage_is_miners_sum():
    stresses = {f"{edge}{k}": 200.0 for edge in ("top", "bottom") for k in (1, 2, 3, 4)}
    found = solved("fatigue", **stresses, c=1.52e12, m1=3, m2=5, Tp=1e7, cycles=1e8, scf=1.1)
    knee, mean = (1.52e12 / 1e7) ** (1 / 3), 220 / np.log(1e8)

    def per_cycle(s):
        return np.exp(-s / mean) / mean / (1e7 * (knee / s) ** (3 if s > knee else 5))

    np.testing.assert_allclose(found, 1e8 * integrate.quad(per_cycle, 0, 900, points=[knee], epsabs=0)[0], rtol=1e-7)


@pytest.mark.slow
def test_edr_agrees_with_sampling_in_series_and_by_vote(run):
    needs("ccx")
    for system in ("series", "{k_out_of_n:6}"):
        edr, sampled = (
            run("welded_bracket", f"study.system={system}", "output=out", method)
            for method in ("method=edr", "method.samples=60")
        )
        assert sampled.pf_interval[0, 0] < edr.pf < sampled.pf_interval[0, 1]
        assert (edr.calls, sampled.failed_calls) == (15, 0)


# By thickness, from a dense grid of CalculiX's runs and plain samples: `scripts/solver_runs.py bracket`.
CORRODING_PF = {12: 3.019e-2, 14: 5.018e-3, 15: 1.801e-3}


@pytest.mark.slow
def test_the_corroding_bracket(run):
    needs("ccx")
    found = run("corroding_bracket", "method=kriging", f"study.design_points={{thickness: {list(CORRODING_PF)}}}")
    np.testing.assert_allclose(found.pf, list(CORRODING_PF.values()), rtol=0.05)
    assert (set(found.status.values), found.calls.sum() < 45) == ({"ok"}, True)


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_the_corroding_brackets_optimum_survives_a_kill():
    needs("ccx")
    counted = f"study.models.plate.command=[sh, -c, 'echo run >> {Path('starts').absolute()} && ccx -i job']"
    words = "optimize", "study=corroding_bracket", counted, "study.target={pf: 1.801e-3}", "cluster.workers=2"
    with start(*words, start_new_session=True) as first:
        wait_until(lambda: len(lines("starts")) >= 18, 300)
        os.killpg(first.pid, signal.SIGKILL)
    assert command(*words).returncode == 0
    found = cimrel.open_results("runs/corroding_bracket").isel(design=0)
    assert (found.status, found.thickness.item()) == ("ok", pytest.approx(15, rel=0.005))
    assert found.calls <= len(lines("starts")) <= found.calls + 2 <= 47
