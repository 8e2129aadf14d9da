import base64
import os
import re
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import grid_network, independent, needs, study

import cimrel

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
    assert seen_in_a_browser("a/report.html") == "5,5,8,1,true,true"


@pytest.mark.parametrize(
    ("source", "overrides", "figures"),
    [
        ("sea_vessel", [], 4),
        ("beam_bar", ["method=form"], 4),
        ("absorber", ["method=importance"], 5),
        (study("a > 9"), ["method.samples=10"], 4),
        (study("sqrt(-1 - a*a) > 0"), ["method=form"], 4),
        (independent(60, 0.2, grid_network(6)), ["method.samples=1e3", "store=samples"], 4),
        (study("a > p*q", design_points={"grid": {"p": np.linspace(1, 2, 40), "q": np.linspace(1, 2, 26)}}), [], 4),
    ],
)
@pytest.mark.slow
def test_any_result_has_a_report(run, cli, source, overrides, figures):
    run(source, *overrides, "output=a")
    assert cli("report", "a").status == 0
    images = re.findall(r"base64,([^\"]*)", Path("a/report.html").read_text())
    assert [ElementTree.fromstring(base64.b64decode(image)).tag[-3:] for image in images] == ["svg"] * figures


def test_a_users_own_report_is_not_overwritten(run, cli):
    run("transformer", "output=a")
    assert [cli("report", "a").status for _ in range(2)] == [0, 0]
    Path("a/report.html").write_text("mine")
    assert (cli("report", "a").status, Path("a/report.html").read_text()) == (2, "mine")


def test_plots_draw_the_results_on_the_axis_given(run):
    results = run(study("a > t", "b > 3", design_points={"t": [4, 1, 2]}))
    ax = cimrel.plot_pf(results, Figure().subplots())
    np.testing.assert_array_equal(ax.lines[1].get_xydata(), np.column_stack([results.t, results.pf])[[1, 2, 0]])
    assert (ax.get_xlabel(), ax.get_yscale()) == ("t", "log")
    ax = cimrel.plot_components(results, Figure().subplots(), design=0)
    assert [text.get_text() for text in ax.get_yticklabels()] == ["g2", "g1"]
    assert cimrel.plot_ci_matrix(results, Figure().subplots()).images[0].get_array()[0, 1] == results.ci_matrix[1, 0, 1]
    with pytest.raises(cimrel.InputError, match="no sensitivities"):
        cimrel.plot_sensitivities(results, Figure().subplots())
