import json
import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from support import alive, lines, shell_study, start, study, wait_until

import cimrel
from cimrel.pipeline.config.compose import compose_job

NEGATIVE = "case $a in -*) "
# A child that leaves the process group, as an MPI rank does.
HANG = "setsid sleep 300 & echo $! $$ >> {0}/pids; sleep 300"


def failures_by_formula(run, samples):
    return run(study("a + b > 1"), f"method.samples={samples}").failures


def test_paid_runs_serve_other_thresholds_systems_designs_and_methods(run):
    source = shell_study(comparison="y > t") | {"design_points": {"t": [1, 2]}}
    results = run(source, "method.samples=30", "output=out")
    assert results.failures[0] == failures_by_formula(run, 30)
    assert (results.calls.values.tolist(), len(lines("starts"))) == ([30, 0], 30)
    run(source, "method.samples=40", "output=out", "study.design_points.t=[0,3]", "study.models.solver.timeout=99")
    assert len(lines("starts")) == 40
    for method in ("form", "sorm"):
        results = run(source, f"method={method}", f"output={method}", "evaluations=out")
        assert len(lines("starts")) == 40 + results.calls.sum()
    np.testing.assert_allclose(results.beta, np.array([1, 2]) / 2**0.5, rtol=1e-5)


@pytest.mark.parametrize("file", ["deck.in", "solver.sh", "mesh"])
def test_a_changed_file_discards_them(run, file):
    Path("mesh").write_text("1")
    source = shell_study("test -f mesh || exit 1", files=["mesh"])
    run(source, "method.samples=5", "output=out")
    Path(file).write_text(Path(file).read_text() + "\n")
    run(source, "method.samples=5", "output=out")
    assert len(lines("ends")) == 10


def test_arguments_stay_text(run):
    folder = Path("my study; $(touch x)")
    folder.mkdir()
    (folder / "beside.py").touch()
    (folder / "echo args.py").write_text(
        "import json, sys, beside\nprint(json.dumps({'y': float(sys.argv[1]), 'n': len(sys.argv[2])}))"
    )
    model = {
        "command": [sys.executable, "-S", "echo args.py", "{{ a }}", "; touch x $HOME"],
        "outputs": {"y": {"json": "y"}, "n": {"json": "n"}},
    }
    (folder / "s.yaml").write_text(json.dumps(study("y > n - 14", models={"m": model})))
    assert run(folder / "s.yaml", "method.samples=20").failures == run(study("a > 1"), "method.samples=20").failures


@pytest.mark.parametrize(
    ("script", "model", "cause"),
    [
        ("echo singular >&2; exit 3", {}, "exit status 3; stderr ends: singular"),
        ("echo ' *ERROR no supports'", {"error_pattern": r"\*ERROR"}, r"stdout says: *ERROR no supports"),
        (
            "echo y = 1e9; exit",
            {"outputs": {"y": {"regex": r"y = (\S+)", "range": [-99, 99]}}},
            "outside its valid range",
        ),
        ("echo y = NaN; exit", {}, "'NaN' is not a finite number"),
    ],
)
def test_a_failed_run_keeps_its_folder_and_is_repeated_only_on_request(cli, script, model, cause):
    shell_study(f"{NEGATIVE} test -e {Path.cwd()}/mended || {{ {script}; }};; esac", **model)
    words = "run", "study.yaml", "method.samples=16", "output=out"
    result = cli(*words)
    failed = sum(" -" in line for line in lines("starts"))
    assert (result.status, cimrel.open_results("out").failed_calls) == (0, failed)
    assert cause in result.err
    assert (Path(result.err.split("its files are in ")[1].split()[0]) / "deck").read_text().startswith("-")
    Path("mended").touch()
    assert (cause in cli(*words).err, len(lines("starts"))) == (True, 16)
    cli(*words, "retry_failed=true")
    assert (cimrel.open_results("out").failed_calls, len(lines("starts"))) == (0, 16 + failed)


def test_a_retry_gets_a_fresh_folder(run):
    source = shell_study(f"test -e used && exit 2; touch used; mkdir {Path.cwd()}/seen$a && exit 1", retries=1)
    assert (run(source, "method.samples=6").failed_calls, len(lines("starts"))) == (0, 12)


def test_when_the_first_runs_all_fail_the_run_stops_and_remembers_none(cli):
    shell_study(f"test -e {Path.cwd()}/licence || {{ echo no licence left >&2; exit 1; }}")
    result = cli("run", "study.yaml", "+study.design_points.m=[0,1,2,3,4,5,6,7,8,9]", "study.variables.a.mean=m")
    assert (result.status, len(lines("starts")) < 40) == (1, True)
    assert "no licence left" in result.err.splitlines()[-1]
    Path("licence").touch()
    cli("run", "study.yaml", "method.samples=20")
    assert cimrel.open_results("runs/study").failed_calls == 0


def test_a_missing_program(cli):
    shell_study(command=["no-such-solver"])
    for command in ("run", "check"):
        result = cli(command, "study.yaml")
        assert (result.status, "cannot start no-such-solver" in result.err) == (1, True)


def test_check_makes_one_run_and_shows_it(cli):
    shell_study()
    result = cli("check", "study.yaml", "study.variables.a.mean=2")
    assert "$ sh solver.sh\n--- deck\n2.0 0.0\n---\nand gives y = 2\n" in result.out
    assert (len(lines("starts")), os.listdir("runs/study")) == (1, ["evaluations"])


def test_a_batch_takes_a_table_and_a_bad_row_spoils_only_itself(run):
    Path("table.awk").write_text(
        'NR == 1 {print "y"; next} $1 < -1 {exit 1} $1 > 2 {print "nan"; next} {print $1 + $2}'
    )
    model = {
        "command": ["awk", "-F,", "-f", "table.awk", "points.csv"],
        "batch": {"size": 16},
        "outputs": {"y": {"csv": "y"}},
    }
    results = run(study("y > 1", models={"m": model}), "method.samples=100")
    expected = run(study("a + b + 0*sqrt((a + 1)*(2 - a)) > 1"), "method.samples=100")
    assert (results.failures, results.failed_calls) == (expected.failures, expected.failed_calls)


def test_the_licence_limit_holds(run):
    lock = Path("lock").absolute()
    source = shell_study(f"mkdir {lock} || exit 1; sleep 0.02; rmdir {lock}", max_concurrent=1)
    source["variables"]["b"] = {"dist": "normal", "mean": "m", "std": 1}
    results = run(source | {"design_points": {"m": [0, 1, 2]}}, "method.samples=8")
    assert (results.calls.sum(), results.failed_calls.sum()) == (24, 0)


def test_no_process_outlives_a_timeout(run):
    results = run(shell_study(f"{NEGATIVE}{HANG.format(Path.cwd())};; esac", timeout=1), "method.samples=4")
    assert results.failed_calls == len(lines("pids")) > 0
    assert "timed out after 1 s" in results.failed_runs
    wait_until(lambda: not alive(Path("pids").read_text().split()), 5)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_leaves_no_process_and_repeats_only_what_was_in_flight(run, cli, how):
    here = Path.cwd()
    shell_study(f"if [ ! -e {here}/go ] && [ $(wc -l < {here}/starts) -gt 10 ]; then {HANG.format(here)}; fi")
    words = "run", "study.yaml", "method.samples=24", "cluster.workers=2", "output=out"
    with start(*words, start_new_session=True) as process:
        wait_until(lambda: len(lines("pids")) == 2)
        wait_until(
            lambda: sum(len(lines(log)) for log in Path("out").glob("evaluations/*/*.log")) == 2 * len(lines("ends"))
        )
        os.killpg(process.pid, how)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    wait_until(lambda: not alive(Path("pids").read_text().split()), 15)
    Path("go").touch()
    assert cli(*words).status == 0
    assert (len(lines("starts")), len(lines("ends"))) == (26, 24)
    assert cimrel.open_results("out").failures == failures_by_formula(run, 24)


def test_a_torn_record_costs_one_run(run):
    source = shell_study()
    expected = run(source, "method.samples=9", "output=out")
    (log,) = Path("out").glob("evaluations/*/*.log")
    log.write_bytes(log.read_bytes()[:-20])
    assert (run(source, "method.samples=9", "output=out").failures, len(lines("starts"))) == (expected.failures, 10)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"command": "sh solver.sh"}, "models.solver.command: should be a list of arguments"),
        ({"templates": {"../deck": "deck.in"}}, "must be a relative path within the run's folder"),
        ({"templates": {"deck": "other.in"}}, "models.solver.templates: other.in cannot be read"),
        ({"command": ["sh", "solver.sh", "{{ c }}"]}, "unknown name 'c'"),
        ({"outputs": {"y": {"regex": "("}}}, "models.solver.outputs.y.regex: is not a regular expression"),
        ({"outputs": {"y": {"file": "deck.in"}}, "files": ["deck.in"]}, "a failed run would be read as a result"),
        ({"timout": 5}, "did you mean 'timeout'?"),
    ],
)
def test_a_bad_model_is_refused(cli, model, message):
    shell_study(**model)
    result = cli("run", "study.yaml")
    assert (result.status, message in result.err, lines("starts")) == (2, True, [])


def test_a_failed_run_may_have_cleared_its_folder():
    (runner,) = compose_job(shell_study("rm stdout stderr; exit 3"), []).built.runners.values()
    assert runner.run(np.zeros((1, 2)), lambda: False).failures[0].message == "exit status 3"
