"""No run of a model is paid for twice."""

import csv
import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import DATA, STANDARD, lines, normal, shell_study, study

import cimrel

Q = stats.norm.sf
KRIGING = ("method=kriging", "output=out")


def new_runs():
    count = len(lines("starts"))
    Path("starts").write_text("")
    return count


def logged(function, **keys):
    """A model whose points are noted in `starts`."""
    log = Path("starts").absolute()

    def model(**inputs):
        with log.open("a") as stream:
            stream.write("run\n" * len(next(iter(inputs.values()))))
        return function(**inputs)

    return {"python": model, "outputs": ["y"], "inputs": list(function.__code__.co_varnames), **keys}


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("study.components.g1.fails_when=y > 4.2", Q((4 + 6 * np.log(1.05)) / 2**0.5)),
        ("study.variables.a.std=1.05", Q(4 / 2.1025**0.5)),
        ("seed=1", Q(4 / 2**0.5)),
    ],
)
def test_a_small_change_costs_few_runs(run, change, expected):
    source = study("y > 4", models={"m": logged(lambda a, b: 4 * np.exp((a + b - 4) / 6))})
    first = run(source, *KRIGING)
    assert (first.calls, first.reused_calls) == (new_runs(), 0)
    second = run(source, *KRIGING, change)
    assert second.calls == new_runs() <= 8
    assert (second.status, second.pf.item()) == ("ok", pytest.approx(expected, rel=0.04))
    assert second.reused_calls >= 20
    for overrides, before in (((), first), ((change,), second)):
        xr.testing.assert_equal(run(source, *KRIGING, *overrides), before)
    assert new_runs() == 0
    assert run(source, *KRIGING, change, "method.reuse=false").reused_calls == 0


def test_thousands_of_sampled_runs_settle_it(run):
    source = study("y > 2", models={"m": logged(lambda a, b: a + b)})
    run(source, "method.samples=5000", "output=out")
    found = run(source, *KRIGING)
    assert (found.calls, found.status, found.pf.item()) == (0, "ok", pytest.approx(Q(2**0.5), rel=0.02))
    assert found.reused_calls < 250


def test_runs_around_the_median_do_not_vouch_for_the_tails(run):
    """A second way to fail begins at b = -2.5, where none of the earlier runs has been."""
    source = study("y > 3", models={"m": logged(lambda a, b: np.maximum(a, -6 * b - 12))})
    run(source, "method.samples=300", "output=out", "study.variables.a.std=0.5", "study.variables.b.std=0.5")
    found = run(source, *KRIGING)
    assert (found.status, found.pf.item()) == ("ok", pytest.approx(1 - Q(-3) * Q(-2.5), rel=0.1))


def test_runs_serve_through_formulas_and_with_variables_that_the_model_never_sees(run):
    source = study("y > r", variables={"a": STANDARD, "b": STANDARD, "r": normal(5, 1)}, define={"s": "a + k * b"})
    source |= {"constants": {"k": 1}, "models": {"m": logged(lambda s: s)}}
    run(source, *KRIGING)
    found = run(source, *KRIGING, "study.constants.k=1.2", "study.variables.r.mean=5.5")
    assert (found.calls <= 8, found.status, found.pf.item()) == (
        True,
        "ok",
        pytest.approx(Q(5.5 / 3.44**0.5), rel=0.04),
    )


def test_runs_at_another_constant_do_not_serve(run):
    source = study("y > 3", constants={"k": 1}, models={"m": logged(lambda a, k: a * k)})
    run(source, *KRIGING)
    found = run(source, *KRIGING, "study.constants.k=1.2")
    assert (found.reused_calls, found.pf.item()) == (0, pytest.approx(Q(2.5), rel=0.03))


def test_later_jobs_of_a_sweep_and_reanalysis_learn_from_earlier_runs(cli):
    shell_study(comparison="y > 3")
    assert cli("run", "-m", "study.yaml", *KRIGING, "study.variables.a.std=1,1.05").status == 0
    assert cimrel.open_results("out").calls.values.ravel()[1] <= 8
    assert (
        cli("reanalyze", "out/variables.a.std=1", "study.components.g1.fails_when=y > 3.1", "--output", "r").status == 0
    )
    assert cimrel.open_results("r").pf.item() == pytest.approx(Q(3.1 / 2**0.5), rel=0.03)


def test_a_job_that_began_from_stored_runs_resumes_to_the_same_answer(run):
    source = shell_study(
        f"[ $(wc -l < {Path.cwd()}/starts) -gt 6 -a -e {Path.cwd()}/down ] && exit 1", comparison="y > 3"
    )
    run(source, "method.samples=5", "output=out")
    shutil.copytree("out", "unbroken")
    new_runs(), Path("down").touch()
    with pytest.raises(cimrel.RunError, match="so does one that had worked"):
        run(source, *KRIGING)
    Path("down").unlink()
    xr.testing.assert_equal(run(source, *KRIGING), run(source, "method=kriging", "output=unbroken"))


def test_checks_run_is_stored(cli):
    shell_study()
    assert (cli("check", "study.yaml").status, cli("run", "study.yaml", "method=edr").status) == (0, 0)
    assert new_runs() == cimrel.open_results("runs/study").calls == 5


def test_an_added_reader_keeps_the_other_values_and_a_loss_is_named_first(cli):
    shell_study("echo z = 7")
    words = ("run", "study.yaml", "method.samples=6")
    added = "+study.models.solver.outputs.z={regex: 'z = (.*)'}"
    cli(*words), new_runs()
    assert (cli(*words, added).status, new_runs()) == (0, 0)
    used = cli(*words, added.replace("(.*)", "(.+)"), "study.components.g1.fails_when=y > z")
    assert (used.err.startswith("warning: models.solver: 6 stored runs keep their values"), new_runs()) == (True, 6)
    assert (
        cli(
            *words,
            "study.models.solver.outputs={other: {regex: 'z = (.+)'}}",
            "study.components.g1.fails_when=other > 1",
        ).status,
        new_runs(),
    ) == (0, 0)
    Path("deck.in").write_text("{{ a }}  {{ b }}\n")
    assert cli(*words).err.startswith(
        "warning: models.solver: 6 stored runs cannot be used, since its templates changed"
    )


SCRIPT = """
import dataclasses, enum, cimrel
{comment}
class Kind(enum.Enum):
    STEEL = 1

@dataclasses.dataclass
class Beam:
    {docstring}
    factor: float = {factor}
    kind: Kind = Kind.STEEL

    @property
    def names(self):
        return {{"a", "b", "c", "d"}}

    def respond(self, a):
        {docstring}
        open("starts", "a").write("run\\n")
        return a * self.factor * ("a" in {{"a", "b", "c"}}) + len(self.names) - 4

def model(a):
    return Beam().respond(a)

study = dict(variables=dict(a=dict(dist="normal", mean=0, std=1)), components=dict(g=dict(fails_when="y > 1")))
study["models"] = {{"m": {{"python": model, "outputs": ["y"], "vectorized": False}}}}
cimrel.run(study, ["method.samples=3", "cluster.processes=false"])
"""


def test_a_callable_is_known_by_what_it_computes():
    counts = []
    for comment, docstring, factor in (("", "", 1), ("# a note\n\n", '"""Words."""', 1), ("", "", 2)):
        Path("script.py").write_text(SCRIPT.format(comment=comment, docstring=docstring, factor=factor))
        subprocess.run([sys.executable, "script.py"], check=True, capture_output=True)
        counts.append(new_runs())
    assert counts == [3, 0, 3]


def test_a_comment_in_a_models_file_discards_nothing(cli):
    code = f"def f(a):\n    open({str(Path('starts').absolute())!r}, 'a').write('run\\n')\n    return a\n"
    source = study("y > 1", models={"m": {"python": "m.py:f", "outputs": ["y"], "vectorized": False}})
    Path("s.yaml").write_text(json.dumps(source))
    counts = []
    for text in (code, f"# a note\n{code}", code.replace("return a", "return -a")):
        Path("m.py").write_text(text)
        cli("run", "s.yaml", "method.samples=3", "cluster.processes=false")
        counts.append(new_runs())
    assert (counts, cli("reanalyze", "runs/s", "--system", "parallel").status) == ([3, 0, 3], 0)


def test_runs_that_version_0_1_0_stored_are_found(run, monkeypatch):
    """The fixture was written by that version, and must never be written again."""
    shutil.unpack_archive(DATA / "runs_of_format_1.zip")
    monkeypatch.setenv("STARTS", str(Path("starts").absolute()))
    run("study.yaml", "method.samples=20", "output=out", "+study.models.solver.outputs.z={regex: 'z = (.*)'}")
    assert new_runs() == 0
    assert run("study.yaml", *KRIGING).status == "ok"
    assert new_runs() == 0


def test_exported_runs_serve_another_study_as_known_runs(cli):
    shell_study(comparison="y > 3")
    cli("run", "study.yaml", *KRIGING)
    exported = cli("show", "out", "--runs").out
    rows = list(csv.DictReader(io.StringIO(exported)))
    assert len(rows) == new_runs()
    assert all(float(row["y"]) == pytest.approx(float(row["a"]) + float(row["b"])) for row in rows)
    Path("earlier.csv").write_text(
        "a;b;y\n"
        + "".join(f"{float(r['a']):.4f};{float(r['b']):.4f};{float(r['y']):.4f}\n" for r in rows).replace(".", ",")
    )
    assert cli("run", "study.yaml", "method=kriging", "+study.models.solver.known_runs=earlier.csv").status == 0
    found = cimrel.open_results("runs/study")
    assert (new_runs(), found.pf.item()) == (0, pytest.approx(Q(3 / 2**0.5), rel=0.03))
    Path("earlier.csv").unlink()
    assert cli("reanalyze", "runs/study", "study.components.g1.fails_when=y > 3.05").status == 0


def test_a_region_where_earlier_runs_failed_widens_the_interval_until_they_are_retried(run):
    mended = str(Path("mended").resolve())

    def model(a, b):
        return np.where((a > 2) & (b < 0.5) & (not Path(mended).exists()), np.nan, a + b)

    models, words = {"m": {"python": model, "outputs": ["y"]}}, ("method=kriging", "output=out")
    first = run(study("y > 3.5", models=models), *words)
    again = run(study("y > 3.6", models=models), *words).isel(design=0)
    assert (again.status, first.failed_calls.item() > 0, again.failed_calls) == ("failed_calls", True, 0)
    assert again.pf == pytest.approx(stats.norm.sf(3.6 / 2**0.5), rel=0.1)
    assert again.pf_interval[1] > 1.5 * again.pf
    Path(mended).touch()
    retried = run(study("y > 3.6", models=models), *words, "retry_failed=true").isel(design=0)
    assert (retried.status, retried.pf) == ("ok", pytest.approx(stats.norm.sf(3.6 / 2**0.5), rel=0.04))
