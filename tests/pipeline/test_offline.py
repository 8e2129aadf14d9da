import csv
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import DATA, lines, shell_study, study

import cimrel

SOURCE = study("a + b > t", "a - b > limit", "b > 1", constants={"limit": 1.5}, design_points={"t": [1, 2]})
SYSTEM = "g1 & (g2 | g3)"


@pytest.fixture
def no_sampling(monkeypatch):
    def forbid():
        monkeypatch.setattr("cimrel.pipeline.clusters.pool.Pool.client", property(lambda _: pytest.fail("a task ran")))

    return forbid


@pytest.mark.parametrize("options", [[], ["store=samples"], ["method.sampler=sobol"]])
def test_another_system_from_the_store_equals_a_fresh_run(run, cli, no_sampling, options):
    run(SOURCE, "method.samples=2e4", "seed=3", "output=a", *options)
    fresh = [
        run(SOURCE | {"system": system}, "method.samples=2e4", "seed=3", *options)
        for system in ({"works_when": SYSTEM}, {"k_out_of_n": 2})
    ]
    no_sampling()
    assert cli("reanalyze", "a", "--system", SYSTEM, "--output", "b").status == 0
    shutil.rmtree("a")
    assert cli("reanalyze", "b", "--system", "{k_out_of_n: 2}").status == 0
    for output, expected in zip(("b", "b-reanalyzed"), fresh, strict=True):
        xr.testing.assert_equal(cimrel.open_results(output), expected.drop_dims("sample", errors="ignore"))


@pytest.mark.parametrize("model", [False, True])
def test_other_thresholds_from_stored_samples(run, cli, no_sampling, model):
    source = SOURCE | (
        {
            "constants": {"limit": 1.5},
            "components": {"g": {"fails_when": "y > limit*t"}},
            "models": {"m": {"python": lambda a, b: a * b, "outputs": ["y"]}},
        }
        if model
        else {}
    )
    changes = "study.constants.limit=0.5", "study.design_points.t=[0,3]"
    run(source, "store=samples", "method.samples=1.1e5", "output=a")
    expected = run(source, "method.samples=1.1e5", *changes)
    no_sampling()
    assert cli("reanalyze", "a", *changes, "--output", "b").status == 0
    xr.testing.assert_equal(cimrel.open_results("b"), expected)


@pytest.mark.parametrize(
    ("method", "change"),
    [
        ("method.samples=12", "study.components.g1.fails_when=y > -0.3"),
        ("method=edr", "study.components.g1.fails_when=y > 2"),
    ],
)
def test_other_thresholds_from_a_solvers_runs_without_its_files(run, cli, method, change):
    source = shell_study()
    run(source, method, "output=a")
    expected, started = run(source, method, change), len(lines("starts"))
    Path("solver.sh").unlink()
    Path("a").rename("moved")
    assert cli("reanalyze", "moved", change, "--output", "b").status == 0
    xr.testing.assert_equal(cimrel.open_results("b"), expected)
    assert len(lines("starts")) == started


def test_form_with_a_model_under_another_system_is_unchecked_and_runs_no_code(run, cli):
    Path("m.py").write_text("def f(a, b): return {'y': a, 'z': b}")
    run(study("y > 2", "z > 2", models={"m": {"python": "m.py:f", "outputs": ["y", "z"]}}), "method=form", "output=a")
    Path("m.py").write_text("open('ran', 'w')")
    cli("reanalyze", "a", "--system", "parallel", "--output", "b")
    results = cimrel.open_results("b")
    assert (results.pf.item(), results.status) == (pytest.approx(stats.norm.sf(2) ** 2), "unchecked")
    assert "runs of models.m that are not stored" in cli("reanalyze", "a", "study.components.g1.fails_when=y > 3").err
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("store", "words", "message"),
    [
        ("counts", ["--system", "parallel"], "was counts"),
        ("states", ["study.constants.limit=1"], "need a run with store=samples"),
        ("states", ["study.variables.a.std=2"], "only the system, thresholds"),
        ("states", ["--system", "g1 & g4"], "unknown component 'g4'"),
        ("states", ["--output", "./a"], "must not be the stored result"),
    ],
)
def test_what_the_store_cannot_answer_is_refused(run, cli, store, words, message):
    run(SOURCE, "method.samples=100", f"store={store}", "output=a")
    result = cli("reanalyze", "a", *words)
    assert (result.status, message in result.err, Path("a-reanalyzed").exists()) == (2, True, False)


@pytest.mark.slow
def test_a_multirun_is_one_dataset_and_one_table(cli):
    cli("run", "-m", "study=higher_order", "method=form,edr", "study.variables.X1.std=0.8,0.4", "output=m")
    results = cimrel.open_results("m")
    assert results.pf.dims == ("method", "study.variables.X1.std", "design")
    one = cimrel.open_results("m/method=edr,variables.X1.std=0.4")
    np.testing.assert_array_equal(results.pf.sel({"method": "edr", "study.variables.X1.std": 0.4}), one.pf)
    assert results.mpp.sel({"method": "edr"}).isnull().all()
    assert len(cli("show", "m").out.splitlines()) == 1 + 4 * 3
    rows = list(csv.DictReader(io.StringIO(cli("show", "m", "--csv").out)))
    assert [(row["method"], float(row["pf"])) for row in rows[-3:]] == [("edr", pf) for pf in one.pf.values]
    shutil.rmtree("m/method=form,variables.X1.std=0.4")
    with pytest.warns(UserWarning, match="1 of the sweep's 4 jobs have not begun"):
        assert cimrel.open_results("m").pf.isnull().sum() == 3


def test_a_sweep_of_different_studies_opens(cli):
    cli("run", "-m", "study=transformer,two_events", "method.samples=1000", "output=m")
    assert cimrel.open_results("m").reliability.sel(study="transformer", design=0) == pytest.approx(0.763)


def test_exports_keep_names_as_text(run, cli):
    source = study("a > t", design_points={"t": [-1, 9], "=cmd()": ["=1+1", "\t@x"]})
    source["components"] = {"+g": source["components"]["g1"]}
    results = run(source, "output=a")
    header, *rows = csv.reader(io.StringIO(cli("show", "a", "--csv").out))
    assert [row[1:3] for row in rows] == [["'=1+1", "-1.0"], ["'\t@x", "9.0"]]
    assert not any(title.startswith(("=", "+")) for title in header)
    document = json.loads(cli("show", "a", "--json").out, parse_constant=pytest.fail)
    assert [design["pf"] for design in document["designs"]] == results.pf.values.tolist()
    assert (document["designs"][1]["beta"], document["labels"]["component"]) == (None, ["+g"])


def unfinish(output):
    shutil.rmtree(f"{output}/results.zarr")
    Path(output, "resolved_config.yaml").rename(f"{output}/unfinished_config.yaml")


def test_an_unfinished_run_is_shown_as_partial(run, cli):
    run(SOURCE, "method.samples=4000", "method.chunk_size=1000", "output=a")
    unfinish("a")
    shutil.rmtree(next(Path("a").glob("chunks/*/0_3000_4000")))
    results = cimrel.open_results("a")
    np.testing.assert_array_equal(results.failures, run(SOURCE, "method.samples=3000").failures)
    assert results.status.values.tolist() == ["partial"] * 2
    assert "PARTIAL" in cli("show", "a").out


def test_unfinished_solver_runs_and_designs(run, cli):
    source = shell_study()
    run(source, "method.samples=13", "output=a")
    unfinish("a")
    config = Path("a/unfinished_config.yaml")
    config.write_text(config.read_text().replace("samples: 13", "samples: 100"))
    assert cimrel.open_results("a").message.item().startswith("13 of 100 samples so far")
    run(SOURCE, "method=form", "method.frugal=false", "output=b")
    unfinish("b")
    shutil.rmtree(next(Path("b").glob("chunks/*/1")))
    assert cimrel.open_results("b").status.values.tolist() == ["ok", "partial"]


def test_a_result_of_format_1_opens_whole(cli):
    """The fixture was written by version 0.1.0, and must never be written again."""
    shutil.unpack_archive(DATA / "format_1.zip")
    sampled, solved = cimrel.open_results("sampled"), cimrel.open_results("solved")
    fails = (sampled.X.sel(variable="a") > sampled.t) | (sampled.X.sel(variable="b") > 1)
    np.testing.assert_array_equal(sampled.pf, fails.mean("sample"))
    assert (sampled.format_version, solved.format_version, solved.calls.sum()) == (1, 1, 5)
    assert solved.pf.item() == pytest.approx(stats.norm.sf(0.5**0.5), rel=1e-2)
    assert cli("reanalyze", "sampled", "--system", "parallel", "--output", "a").status == 0
    np.testing.assert_array_equal(cimrel.open_results("a").pf, (sampled.G > 0).all("component").mean("sample"))
    assert cli("reanalyze", "solved", "study.components.g1.fails_when=y > 0", "--output", "b").status == 0
    assert cimrel.open_results("b").pf.item() == pytest.approx(0.5, rel=1e-2)
    assert (cli("show", "sampled", "solved").status, cli("report", "sampled").status) == (0, 0)


def test_a_later_format_and_a_damaged_result_are_named(run, cli):
    run("transformer", "output=a")
    Path("a/results.zarr/pf/c/0").write_bytes(b"x")
    assert "is damaged" in cli("show", "a").err
    metadata = Path("a/results.zarr/zarr.json")
    metadata.write_text(metadata.read_text().replace('"format_version": 1', '"format_version": 2'))
    assert "upgrade cimrel" in cli("show", "a").err


def test_a_result_of_version_0_2_0_opens_whole_and_its_runs_serve(cli):
    """The fixture was written by that version, and must never be written again."""
    shutil.unpack_archive(DATA / "version_0_2_0.zip")
    sampled, solved, best = map(cimrel.open_results, ("sampled", "solved", "best"))
    assert (sampled.format_version, sampled.verdict.item()) == (1, "fails")
    by_year = 1 - stats.norm.cdf(2) ** np.arange(1, 4)
    np.testing.assert_allclose(sampled.pf_by_time[0], by_year, rtol=0.1)
    np.testing.assert_allclose(sampled.influence[0], [1 / 3, 1 / 3, 1 / 3, 0], atol=0.08)
    assert solved.pf.item() == pytest.approx(stats.norm.sf(3 / 2**0.5), rel=0.03)
    assert best.objective.item() == pytest.approx(3, abs=0.02)
    assert [cli("report", output).status for output in ("sampled", "solved", "best")] == [0, 0, 0]
    assert cli("reanalyze", "sampled", "study.target.beta=1", "--output", "again").status == 0
    np.testing.assert_array_equal(cimrel.open_results("again").influence, sampled.influence)
    assert cli("run", "solved.yaml", "method=kriging", "output=solved").status == 0
    assert not Path("calls").exists()


def test_a_result_of_version_0_3_0_opens_whole_and_its_runs_serve(cli):
    """The fixture was written by that version, and must never be written again."""
    shutil.unpack_archive(DATA / "version_0_3_0.zip")
    sampled, solved, tree = (cimrel.open_results(each).isel(design=0) for each in ("sampled", "solved", "tree"))
    assert (sampled.format_version, json.loads(sampled.versions)["cimrel"]) == (1, "0.3.0")
    np.testing.assert_allclose(sampled.pf_by_time, 1 - stats.norm.cdf(2) ** np.arange(1, 4), rtol=0.1)
    assert (sampled.service_life, sampled.response_mean.item()) == (2, pytest.approx(stats.halfnorm.mean(), abs=0.01))
    assert solved.pf == pytest.approx(stats.norm.sf(3.5 / 1.5**0.5), rel=0.03)
    assert [solved.posterior_mean.sel(variable="a"), solved.response_std.item() ** 2] == pytest.approx([0.5, 1.5], 0.04)
    assert (tree.pf.item(), tree.cut_set_pf.values.tolist()) == (pytest.approx(0.0298), pytest.approx([0.02, 0.01]))
    assert [cli("report", output).status for output in ("sampled", "solved", "tree")] == [0, 0, 0]
    assert "yearly load" in Path("sampled/report.html").read_text()
    assert cli("reanalyze", "sampled", "study.target.pf=0.1", "--output", "again").status == 0
    np.testing.assert_array_equal(cimrel.open_results("again").response_quantile[0], sampled.response_quantile)
    assert cli("run", "solved.yaml", "method=kriging", "output=solved").status == 0
    assert not Path("calls").exists()


def test_shared_runs_are_found_though_the_output_has_one_of_its_own(run, cli):
    source = shell_study()
    assert cli("check", "study.yaml", "output=a").status == 0
    run(source, "method.samples=9", "output=a", "evaluations=shared")
    assert cimrel.surrogate("a").runs == 9


def test_an_unfinished_run_gives_no_pf_for_readings_that_cannot_be_explained(run):
    keys = {"measured": {"of": "a", "value": "reading", "std": 1}, "design_points": {"reading": [0, 100]}}
    run(study("a > 0", **keys), "method.samples=1000", "output=a")
    unfinish("a")
    found = cimrel.open_results("a")
    assert (found.status.values.tolist(), np.isnan(found.pf[1])) == (["partial", "unexplained_readings"], True)
