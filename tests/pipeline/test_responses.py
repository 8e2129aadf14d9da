"""The key `responses`, on formulas, against closed forms."""

import csv
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats
from support import DATA, STANDARD, command, normal, study

import cimrel

STUDIES = DATA / "responses"
EXPECTED = json.loads((STUDIES / "expected.json").read_text())
AB = {"a": STANDARD, "b": STANDARD}
BOTH = study("a + b > t", define={"y": "t + 3 * a + 4 * b"}, design_points={"t": [1, 2]}, responses=["y", "a"])
LIFE = {
    "index": {"year": 4, "weld": [10, 20]},
    "time": "year",
    "variables": {"rate": normal(2, 0.3), "start": normal(1, 0.4) | {"for": "weld"}},
    "define": {"crack": "start + rate * year"},
    "responses": {"of": ["crack", "rate"], "quantiles": [0.9, 0.1], "sobol": True},
}


def holds(results, name, true, times=2):
    """Within so many times its 95% interval, which chance passes once in ten thousand."""
    value, (lower, upper) = results[name].values, np.moveaxis(results[f"{name}_interval"].values, -1, 0)
    return ((value + times * (lower - value) - 1e-9 <= true) & (true <= value + times * (upper - value) + 1e-9)).all()


def of_responses(results):
    return results[[name for name in results if name.startswith(("response_", "sobol_"))]].drop_attrs()


@pytest.mark.parametrize("name", ["ishigami", "product"])
def test_auto_on_the_reference_problems(run, name):
    found = run(STUDIES / f"{name}.yaml", "method=auto").isel(design=0, response=0)
    assert (found.status, "pf" in found) == ("ok", False)
    for key, true in EXPECTED[name].items():
        np.testing.assert_allclose(found[key], true, **{"atol": 0.01} if "sobol" in key else {"rtol": 0.03})
        assert holds(found, key, true)


def test_the_curve_reaches_far_into_both_tails(run):
    curve = run(STUDIES / "product.yaml", "method=auto").isel(design=0, response=0).dropna("exceedance")
    assert (curve.exceedance.min() <= 1e-6, curve.exceedance.max() >= 1 - 1e-6) == (True, True)
    assert holds(curve, "response_exceedance", stats.lognorm(0.5, scale=np.exp(1.5)).isf(curve.exceedance))


def test_they_do_not_depend_on_chunks_or_interruptions_and_change_no_count(run):
    whole = run(BOTH, "method.samples=30000")
    assert holds(whole.sel(response="y"), "response_mean", [1, 2])
    assert holds(whole, "response_std", [5, 1])
    run(BOTH, "method.samples=7000", "method.chunk_size=999", "output=cut")
    Path(
        next(each for each in Path("cut").glob("chunks/*/0_999_1998/zarr.json") if "scales" in each.read_text())
    ).unlink()
    cut = run(BOTH, "method.samples=30000", "method.chunk_size=4096", "output=cut")
    xr.testing.assert_identical(of_responses(cut), of_responses(whole))
    np.testing.assert_array_equal(whole.failures, run(BOTH | {"responses": None}, "method.samples=30000").failures)


def test_they_are_those_of_the_stored_samples_of_a_model(run):
    model = {"m": {"python": lambda a, b: a * b, "outputs": ["y"], "vectorized": True}}
    source = study("a > 1", models=model, responses={"of": "y", "quantiles": 0.9})
    found = run(source, "method.samples=250000", "store=samples").isel(design=0)
    y = found.X.prod("variable").values
    np.testing.assert_array_equal(found.Y.isel(output=0), y)
    np.testing.assert_allclose([found.response_mean.item(), found.response_std.item()], [y.mean(), y.std()], atol=1e-4)
    assert found.response_quantile.item() == pytest.approx(np.quantile(y, 0.9), abs=1e-3)


@pytest.mark.parametrize("method", ["monte_carlo", "kriging"])
def test_an_index_stays_a_dimension_and_a_family_is_one_group(run, method):
    found = run(LIFE, f"method={method}", *["method.samples=1e5"] * (method == "monte_carlo")).isel(design=0)
    assert found.response_quantile.dims == ("response", "time", "weld", "quantile")
    assert (found.weld.values.tolist(), found["quantile"].values.tolist()) == ([10, 20], [0.1, 0.9])
    crack, variance = found.sel(response="crack", weld=20), 0.16 + 0.09 * found.time**2
    band = stats.norm.ppf([0.1, 0.9], 1 + 2 * found.time.values[:, None], np.sqrt(variance.values)[:, None])
    assert holds(crack, "response_quantile", band)
    assert holds(found.sel(response="rate"), "response_std", 0.3)
    assert found.sobol_group.values.tolist() == ["rate", "start", "start"]
    assert holds(crack.sel(variable="start[10]"), "sobol_total", 0.16 / variance.values)


def test_dependent_variables_are_one_group(run):
    variables = dict.fromkeys("abce", STANDARD) | {"d": normal("c", 1)}
    keys = {"correlation": [["a", "b", 0.5]], "responses": {"of": ["a + b + d"], "sobol": True}}
    found = run({"variables": variables, **keys}, "method.samples=1e5").isel(design=0, response=0)
    assert found.sobol_group.values.tolist() == ["a, b", "a, b", "c, d", "e", "c, d"]
    assert holds(found, "sobol_first", [0.6, 0.6, 0.4, 0, 0.4])


@pytest.mark.parametrize(("least", "used"), [(0.5, "monte_carlo"), (5, "widened sampling")])
def test_with_evidence_they_are_conditional(run, least, used):
    responses = {"of": ["a", "a + b / 4"], "quantiles": [0.5, 0.99], "sobol": True}
    found = run({"variables": AB, "given": f"a > {least}", "responses": responses}, "method=auto").isel(design=0)
    true = stats.truncnorm(least, np.inf)
    assert (found.status, found.method_used) == ("ok", used)
    assert holds(found, "response_mean", true.mean())
    assert holds(found.sel(response="a"), "response_quantile", true.ppf([0.5, 0.99]))
    assert holds(found.isel(response=1, variable=0), "sobol_first", true.var() / (true.var() + 1 / 16))
    assert holds(found, "p_given", stats.norm.sf(least))
    np.testing.assert_allclose(found.posterior_quantile[0], true.ppf([0.5, 0.99]), rtol=0.02)


def test_with_a_reading_and_a_component(run):
    source = study("a + b > 3", measured={"of": "a", "value": 2, "std": 0.5}, responses={"of": "a + b", "sobol": True})
    found = run(source, "method.samples=1e5").isel(design=0, response=0)
    assert (holds(found, "response_mean", 1.6), holds(found, "response_std", 1.2**0.5)) == (True, True)
    assert holds(found, "sobol_total", [1 / 6, 5 / 6])
    assert holds(found, "pf", stats.norm.sf(3, 1.6, 1.2**0.5))


def test_a_level_beyond_the_samples_is_not_guessed_and_auto_reaches_it(run):
    source = {"variables": AB, "responses": {"of": "exp(a + b)", "quantiles": [0.5, 1 - 1e-8]}}
    plain, auto = run(source, "method.samples=1e4"), run(source, "method=auto")
    assert (plain.status.item(), np.isnan(plain.response_quantile.values.ravel()).tolist()) == ("imprecise", [0, 1])
    assert auto.status.item() == "ok"
    np.testing.assert_allclose(auto.response_quantile[0, 0], np.exp(2**0.5 * stats.norm.isf([0.5, 1e-8])), rtol=0.03)


@pytest.mark.parametrize(("formula", "status"), [("a / b", "imprecise"), ("log(a + 2)", "failed_calls")])
@pytest.mark.parametrize("method", ["monte_carlo", "kriging"])
def test_moments_that_do_not_exist_are_not_ok(run, formula, status, method):
    assert run({"variables": AB, "responses": formula}, f"method={method}").status.item() == status


def test_trouble_with_a_response_leaves_the_verdict(run):
    found = run(study("a > 3", target={"beta": 2}, responses="a / b"))
    assert (found.status.item(), found.verdict.item()) == ("responses_in_doubt", "meets")


def test_a_target_cov_stops_a_study_with_no_components(run):
    """A normal mean's standard error is the std over the root of the samples, and the median's 1.25 times that."""
    found = run({"variables": AB, "responses": {"of": "a", "quantiles": 0.5}}, "method.target_cov=0.01")
    assert (1.25 / 0.01) ** 2 / 2 < found.samples.item() < 3 * (1.25 / 0.01) ** 2


@pytest.mark.parametrize("method", ["form", "sorm", "edr", "metamodel", "subset", "importance"])
def test_a_method_that_cannot_give_them_says_so(run, method):
    found = run(study("a + b > 3", responses="a"), f"method={method}")
    assert f"{method} cannot give `responses`" in found.message.item()
    assert (found.status.item() != "ok", found.pf.item() > 0, found.response_mean.isnull().all()) == (True,) * 3
    with pytest.raises(cimrel.InputError, match="cannot give"):
        run({"variables": AB, "responses": "a"}, f"method={method}")


def test_at_an_optimum_and_beside_basic_events(run, client):
    goal = {"minimize": "d", "over": {"d": {"lower": 0, "upper": 9}}}
    source = study("a > d", target={"beta": 3}, optimize=goal, responses="d - a")
    best = cimrel.optimize(source, ["output=best"], client=client)
    assert holds(best, "response_mean", best.optimum.item())
    events = run({"variables": AB, "components": {"pump": {"probability": 0.1}}, "responses": "2 * a"}, "method=auto")
    assert (events.pf.item(), holds(events, "response_std", 2)) == (pytest.approx(0.1), True)


@pytest.mark.parametrize("words", [["method.samples=1e4"], ["method=form"]])
def test_reanalysis_adds_them_to_formulas(run, cli, words):
    before = run(BOTH | {"responses": None}, *words, "output=a")
    assert cli("reanalyze", "a", "study.responses=[y]", "--output", "b").status == 0
    assert (
        cli("reanalyze", "b", "study.responses.sobol=true", "study.responses.quantiles=[0.2]", "--output=c").status == 0
    )
    found = cimrel.open_results("c")
    np.testing.assert_array_equal(found.pf, before.pf)
    assert holds(found.isel(response=0, quantile=0), "response_quantile", stats.norm.ppf(0.2, [1, 2], 5))
    assert holds(found, "sobol_first", [0.36, 0.64])


def test_reanalysis_and_an_unfinished_run_use_the_stored_histograms(run, cli):
    before = run(BOTH, "method.samples=4000", "method.chunk_size=1000", "output=a")
    assert cli("reanalyze", "a", "study.responses.quantiles=[0.5]", "--output", "b").status == 0
    again = cimrel.open_results("b")
    xr.testing.assert_equal(again.response_quantile, before.response_quantile.sel(quantile=[0.5]))
    np.testing.assert_array_equal(again.calls, before.calls)
    shutil.rmtree("a/results.zarr")
    Path("a/resolved_config.yaml").rename("a/unfinished_config.yaml")
    for chunk in Path("a").glob("chunks/*/0_3000_4000"):
        shutil.rmtree(chunk)
    xr.testing.assert_equal(cimrel.open_results("a").response_std, run(BOTH, "method.samples=3000").response_std)
    assert "PARTIAL" in cli("show", "a").out


def test_the_command_prints_exports_and_reports_only_them(cli):
    printed = command("run", str(STUDIES / "ishigami.yaml"), "method.samples=1e5", "output=a")
    assert (printed.returncode, "pf" in printed.stdout, "warning" in printed.stderr) == (0, False, False)
    assert all(word in printed.stdout for word in ("99.9%", "\N{PLUS-MINUS SIGN}", "first-order", "x3"))
    found, (row,) = cimrel.open_results("a"), csv.DictReader(io.StringIO(cli("show", "a", "--csv").out))
    assert float(row["response_quantile_interval_y_0.999_upper"]) == found.response_quantile_interval[0, 0, -1, 1]
    assert float(row["sobol_total_y_x3"]) == found.sobol_total[0, 0, 2]
    assert float(row["response_exceedance_y_0.001"]) == found.response_exceedance.sel(exceedance=1e-3)
    assert json.loads(cli("show", "a", "--json").out)["designs"][0]["response_mean"] == [found.response_mean.item()]
    assert cli("report", "a").status == 0
    page = Path("a/report.html").read_text()
    assert (page.count("<img"), "has the mean 3." in page, "system fails" in page) == (2, True, False)
    assert "the responses are y = 0" in cli("check", STUDIES / "ishigami.yaml").out


def test_a_multirun_and_a_report_with_components(cli):
    source = LIFE | {"components": {"c": {"fails_when": "crack > 11"}}, "given": "start[10] < 1.5"}
    Path("s.yaml").write_text(json.dumps(source))
    assert cli("run", "-m", "s.yaml", "seed=1,2", "method.samples=2e4", "output=m").status == 0
    assert cimrel.open_results("m").response_mean.dims == ("seed", "design", "response", "time", "weld")
    shown = cli("show", "m").out
    assert (shown.count("Sobol indices"), "crack[4,20]" in shown, "rate[" in shown) == (2, True, False)
    assert cli("report", "m/seed=1").status == 0
    assert "Mean and quantiles of crack" in Path("m/seed=1/report.html").read_text()


def test_the_plots_show_the_results_figures(run):
    life, designs = run(LIFE, "method.samples=1e4"), run(BOTH, "method.samples=1e4")
    band = cimrel.plot_quantiles(life, Figure().subplots())
    np.testing.assert_allclose(band.lines[-1].get_xydata(), [[year, 1 + 2 * year] for year in (1, 2, 3, 4)], atol=0.06)
    assert not (band.get_xticks() % 1).any()
    vague = designs.assign(response_exceedance_interval=100 * designs.response_exceedance_interval)
    assert np.ptp(cimrel.plot_exceedance(vague, Figure().subplots(), response="a").get_xlim()) < 10
    across = cimrel.plot_quantiles(designs, Figure().subplots())
    assert (across.get_xlabel(), across.lines[-1].get_xdata().tolist()) == ("t", [1, 2])
    values, scores = cimrel.plot_exceedance(designs, Figure().subplots(), response="a").lines[0].get_data()
    np.testing.assert_allclose(values, -scores, atol=0.4)
    widths = [bar.get_width() for bar in cimrel.plot_sobol(life, Figure().subplots()).patches]
    np.testing.assert_allclose(widths, [0.9, 0.1] * 2, atol=0.02)
    for plot, results, cause in (
        (cimrel.plot_sobol, designs, "no Sobol"),
        (cimrel.plot_influence, life, "no influence"),
    ):
        with pytest.raises(cimrel.InputError, match=cause):
            plot(results, Figure().subplots())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"responses": ["c"]}, "responses.of.0: unknown name 'c'"),
        ({"responses": []}, "at least one"),
        ({"responses": ["a", "a"]}, "stands twice"),
        ({"responses": {"of": "a", "quantiles": [99.9]}}, "as 0.999 for 99.9%"),
        ({"responses": {"of": "a", "quantile": [0.5]}}, "did you mean 'quantiles'"),
        ({"responses": "a", "target": {"beta": 3}}, "target: has no use in a study with no components"),
        ({"responses": "a * i", "index": {"i": 3000}}, "the limit is 2,000"),
        ({}, "components: is missing"),
    ],
)
def test_bad_input_is_named(run, keys, message):
    with pytest.raises(cimrel.InputError, match=message):
        run({"variables": AB, **keys})


def test_a_rare_event_that_holds_the_variance_is_in_the_indices_intervals(run):
    variables = {"a": STANDARD, "r": {"dist": "bernoulli", "p": 1e-7}}
    found = run({"variables": variables, "responses": {"of": "a + 1e4 * r", "sobol": True}}, "method=kriging")
    assert (found.status.item(), holds(found, "sobol_total", [1 / 11, 10 / 11], times=1)) == ("imprecise", True)


def test_other_levels_do_not_get_the_stored_posteriors_quantiles(run):
    source = study("a + b > 3", given="a > 0", responses={"of": "a", "quantiles": [0.1, 0.5]})
    run(source, "method=importance", "output=a")
    found = run(source, "method=importance", "output=a", "study.responses.quantiles=[0.5,0.7,0.9]")
    np.testing.assert_allclose(found.posterior_quantile[0, 0], stats.halfnorm.ppf([0.5, 0.7, 0.9]), rtol=0.05)


def test_the_quantiles_of_a_large_count_hold_whole_numbers(run):
    found = run({"variables": {"n": {"dist": "poisson", "mu": 10_000}}, "responses": "n"}, "method=auto")
    assert holds(found, "response_quantile", stats.poisson.ppf(found["quantile"], 10_000), times=1)


def test_a_result_with_no_figures_has_a_report(run, cli):
    found = run({"variables": AB, "given": "a > 6", "responses": "a"}, "method.samples=1000", "output=a")
    assert (found.status.item(), "method=auto" in found.message.item()) == ("evidence_never_held", True)
    assert (cli("report", "a").status, "a has no estimate" in Path("a/report.html").read_text()) == (0, True)
