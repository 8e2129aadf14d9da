import base64
import html
import json
import os
import re
import subprocess
from datetime import date
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import STANDARD, grid_network, independent, needs, study

import cimrel
from cimrel.pipeline.report.precision import as_known
from cimrel.pipeline.report.table import posterior_columns

NASTY = '<img src=x onerror="document.title=1"></td></pre><script>document.title=2</script>$\\frac$'
# Run by the browser after the report has loaded: it writes what it sees into the page.
PROBE = """<script>onload = () => document.body.setAttribute('seen', [
    [...document.images].filter(image => image.naturalWidth > 0).length, document.images.length,
    document.querySelectorAll('#designs tbody tr').length, document.scripts.length,
    document.documentElement.scrollWidth <= innerWidth, document.title.length > 9].join())</script>"""


def seen_in_a_browser(page):
    needs("chromium")
    Path("probed.html").write_text(re.sub("<meta http-equiv[^>]*>", PROBE, Path(page).read_text()))
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    words = [f"--{flag}" for flag in flags.split()] + ["--disable-component-update"]
    words += ["--no-sandbox"] * (os.geteuid() == 0)
    command = ["chromium", *words, "--host-resolver-rules=MAP * ~NOTFOUND", "--user-data-dir=profile", "--dump-dom"]
    dom = subprocess.run(
        [*command, Path("probed.html").absolute().as_uri()], capture_output=True, text=True, timeout=90
    ).stdout
    return re.search('seen="([^"]*)"', dom)[1]


@pytest.mark.slow
def test_a_browser_shows_every_figure_and_row_and_names_stay_text(run, cli):
    source = study(
        "a > t", "b > t", "sqrt(a + 3) > t", name=NASTY, design_points={"t": np.linspace(1, 3, 8), NASTY: [NASTY] * 8}
    )
    source["components"][NASTY] = source["components"].pop("g1")
    run(source, "method.sensitivities=true", "method.samples=2e4", "output=a")
    assert cli("report", "a").out == "a/report.html\n"
    page = Path("a/report.html").read_text()
    assert "<script" not in page
    assert not re.search(r'(src|href)="(?!data:)', page)
    assert seen_in_a_browser("a/report.html") == "6,6,8,1,true,true"


@pytest.mark.parametrize(
    ("source", "overrides", "figures"),
    [
        ("sea_vessel", [], "Components Structure CI-matrix"),
        ("beam_bar", ["method=form"], "Inputs Components Failure Structure CI-matrix"),
        ("absorber", ["method=importance"], "Inputs Convergence"),
        ("degrading_beam", [], "Failure Inputs Components Where Structure CI-matrix"),
        (study("a > 9"), ["method.samples=10"], ""),
        (study("sqrt(-1 - a*a) > 0"), ["method=form"], ""),
        ({"components": {"e": {"probability": 0.1}}}, ["method=edr"], ""),
        (independent(60, 0.2, grid_network(6)), ["method.samples=1e3"], "Inputs Components Structure CI-matrix"),
        (study("a > p*q", design_points={"grid": dict.fromkeys("pq", np.linspace(1, 2, 30))}), [], "Inputs Failure"),
    ],
)
@pytest.mark.slow
def test_any_result_has_a_report_with_no_chart_of_one_point(run, cli, source, overrides, figures):
    run(source, *overrides, "output=a")
    assert cli("report", "a").status == 0
    images = re.findall(
        r'alt="(\S+)[^"]*" src="[^"]*base64,([^"]*)', Path("a/report.html").read_text().replace('" src', ' " src')
    )
    assert [title for title, _ in images] == figures.split()
    assert all(ElementTree.fromstring(base64.b64decode(image)).tag.endswith("svg") for _, image in images)


def text_of(cli, output):
    assert cli("report", output).status == 0
    return html.unescape(re.sub("<[^>]*>", "", Path(output, "report.html").read_text().partition("<body>")[2]))


@pytest.mark.parametrize(
    ("beta", "headline"),
    [(1.5, "The design meets the target"), (2.5, "The design does not meet"), (2, "This run cannot tell whether")],
)
@pytest.mark.slow
def test_a_report_opens_with_the_verdict_the_drivers_and_the_date(run, cli, beta, headline):
    run(study("3*a + b > 2*sqrt(10)", target={"beta": beta}, correlation=[["a", "b", 1e-9]]), "output=a")
    text = text_of(cli, "a")
    parts = [headline, "inputs that drive failure are a (", f"Computed on {date.today()}", "Pearson correlation"]
    places = [text.index(part) for part in [*parts, "3*a + b > 2*sqrt(10)", "All 1,000,000 evaluations gave a result."]]
    assert places == sorted(places)


@pytest.mark.slow
def test_an_optimisation_shows_its_path_and_its_trade_off(cli, client):
    goal = {"over": {"t": {"lower": 0, "upper": 9}}, "minimize": "t", "subject_to": "beta >= least"}
    source = study("a > t", optimize=goal, design_points={"least": [1, 2]})
    results = cimrel.optimize(source, ["method=form", "output=a"], client)
    curve = cimrel.plot_trade_off(results, Figure().subplots()).lines[0].get_xydata()
    np.testing.assert_allclose(curve, [[1, 1], [2, 2]], atol=0.02)
    path = cimrel.plot_search(results, Figure().subplots(), design=1).lines[0].get_ydata()
    assert (path[0], path[-1]) == (4.5, pytest.approx(2, abs=0.02))
    assert "2 of 2 optima meet all their constraints" in text_of(cli, "a")


@pytest.mark.parametrize("is_grid", [True, False])
def test_a_maps_contour_is_where_beta_equals_the_target(run, is_grid):
    p, q = np.random.default_rng(0).uniform(0.5, 2, (2, 12))
    points = {"grid": {"p": [0.5, 1, 2], "q": [0.5, 1.2, 2]}} if is_grid else {"p": p, "q": 1000 * q}
    source = study("a > p + q" + ("" if is_grid else " / 1000"), design_points=points, target={"beta": 2.4})
    ax = cimrel.plot_pf_map(run(source, "method=form"), Figure().subplots())
    vertices = ax.collections[1].get_paths()[0].vertices
    np.testing.assert_allclose(vertices @ [1, 1 if is_grid else 1e-3], 2.4, atol=1e-5)


def test_krigings_convergence_ends_on_the_result_and_no_colour_bar_passes_1(run):
    results = run(study("a + 0 * sqrt(b + 1.5) > 2", "a > 9"), "method=kriging")
    ax = cimrel.plot_convergence(results, Figure().subplots())
    assert ax.lines[0].get_ydata()[-1] == results.pf
    np.testing.assert_array_equal(ax.collections[1].get_segments()[0][:, 1], results.pf_interval[0])
    assert cimrel.plot_ci_matrix(run(study("a > 9"), "method.samples=9"), Figure().subplots()).images[0].get_clim() == (
        0,
        1,
    )


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(0.03865, 0.001, "0.0386"), (0.03865, 0.1, "about 0.039"), (0.03865, 0.3, "about 0.04"), (0.99996, 0, "1 - 4e-5")],
)
def test_a_probability_has_the_digits_that_are_known(value, error, text):
    assert as_known(value, error) == text


def test_a_fault_trees_report_has_the_stated_probabilities_and_no_internal_name(run, cli, monkeypatch):
    source = study("a > 1.5", system={"fails_when": "atleast(3, g1, pump[1], pump[2], valve)"}, index={"i": 2})
    source["components"] |= {
        "pump": {"probability": 0.0312, "for": "i", "description": "seizes"},
        "valve": {"probability": 0.0123, "description": "sticks_" * 5},
    }
    run(source, "method.samples=1e5", "output=a")
    monkeypatch.setattr("cimrel.pipeline.report.page.figures_of", lambda *_: {})  # they take seconds
    text, page = text_of(cli, "a"), Path("a/report.html").read_text()
    assert all(each in text for each in ("valve0.0123", "pump (seizes, ", "share of pf", " times pf. "))
    assert not re.search(r"event\(|_pf\b|NaN", text)
    assert (f'<span class="long">{"sticks_" * 5}</span>' in page, "<details" in page) == (True, False)


def test_a_users_own_report_is_not_overwritten(run, cli):
    run("transformer", "output=a")
    assert [cli("report", "a").status for _ in range(2)] == [0, 0]
    Path("a/report.html").write_text("mine")
    assert (cli("report", "a").status, Path("a/report.html").read_text()) == (2, "mine")


def test_plots_draw_the_results_on_the_axis_given(run):
    results = run(study("a > t", "b > 3", design_points={"t": [4, 1, 2]}))
    ax = cimrel.plot_pf(results, Figure().subplots())
    np.testing.assert_array_equal(ax.lines[1].get_xydata(), np.column_stack([results.t, results.pf])[[1, 2, 0]])
    assert (ax.get_xlabel(), ax.get_yscale(), (ax.get_xticks() % 1).any()) == ("t", "log", False)
    long = results.assign_attrs(units='{"t": "kN"}', descriptions=json.dumps({"t": "a long text " * 20}))
    title = cimrel.plot_pf(long, Figure().subplots()).get_xlabel()
    assert (title.count("\n"), title.endswith("(kN)")) == (2, True)
    ax = cimrel.plot_components(results, Figure().subplots(), design=0)
    assert [text.get_text() for text in ax.get_yticklabels()] == ["g2", "g1"]
    assert cimrel.plot_ci_matrix(results, Figure().subplots()).images[0].get_array()[0, 1] == results.ci_matrix[1, 0, 1]
    with pytest.raises(cimrel.InputError, match="no sensitivities"):
        cimrel.plot_sensitivities(results, Figure().subplots())


def test_a_long_family_leaves_other_variables_their_rows(run):
    variables = {"w": STANDARD | {"for": "i"}, "a": STANDARD}
    source = study("a > 1", variables=variables, index={"i": 20}, given="a + sum_over(i, w) > 0")
    names = posterior_columns(run(source, "method.samples=1e4").isel(design=0))["variable"]
    assert (len(names), names[0], names[-2:]) == (12, "w[1]", ["w[20]", "a"])


def test_a_printed_table_of_many_parameters_is_split(run, cli, monkeypatch):
    points = {f"parameter{i}": [0.5] for i in range(5)}
    run(study(f"a > {' + '.join(points)}", "b > 3", design_points=points), "method.samples=1e4", "output=a")
    monkeypatch.setattr("cimrel.pipeline.report.page.figures_of", lambda *_: {})
    assert "designdriven byCIMbounds" in text_of(cli, "a")


def test_the_design_in_detail_is_the_one_furthest_from_its_own_target(run, cli):
    points = {"name": ["thin", "thick"], "k": [2, 3], "least": [1.5, 3.5]}
    run(study("a > k", design_points=points, target={"beta": "least"}), "method=form", "output=a")
    assert "Design 1 (thick, k = 3, least = 3.5) fails with probability 1.350e-03" in text_of(cli, "a")


@pytest.mark.slow
def test_an_infeasible_optimum_fails_its_target(cli, client):
    source = study("a > k", target={"beta": 3}, optimize={"over": {"k": {"lower": 0, "upper": 2}}, "minimize": "k"})
    with pytest.warns(UserWarning, match="infeasible"):
        assert cimrel.optimize(source, ["method=form", "output=a"], client).verdict.item() == "fails"
    assert "No design was found that meets all constraints" in text_of(cli, "a")
