"""Units and descriptions, from the study and from its tables, wherever a reader sees a name."""

import base64
import json
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import lines, normal, shell_study, study

import cimrel

SOURCE = {
    "index": {"year": 3, "bolt": 4},
    "time": "year",
    "variables": {
        "F": normal("load", 2) | {"unit": "kN", "description": "snow <b>on</b> the roof"},
        "R": normal(16, 1) | {"for": "bolt", "unit": "kN"},
    },
    "define": {"left": "min_over(bolt, R) - year / 4"},
    "components": {"R": {"fails_when": "F > left", "description": "a bolt shears"}, "sag": {"fails_when": "F > 18"}},
    "given": "F > 5",
    "design_points": {"load": [9, 10]},
    "target": {"beta": 1},
    "responses": "left",
    "units": {"load": "kN", "year": "days", "left": "kN"},
    "descriptions": {"load": "mean of the snow"},
}


def test_they_are_attributes_and_stand_in_tables_and_on_axes(cli):
    Path("s.yaml").write_text(json.dumps(SOURCE))
    printed, found = cli("run", "s.yaml", "method.samples=2e4", "output=a").out, cimrel.open_results("a")
    assert all(
        each in printed for each in ("load (kN)", "year (days)", "left[3] (kN)", "F (kN)", "service life (days)")
    )
    assert json.loads(found.units) == SOURCE["units"] | {"F": "kN", "R": "kN"}
    assert json.loads(found.component_descriptions) == {"R": "a bolt shears"}
    assert found["load"].attrs == {"long_name": "load", "units": "kN", "description": "mean of the snow"}
    assert (found.time.units, found.time.dtype, found.response_quantile_interval.units) == ("days", float, "kN")
    assert json.loads(cli("show", "a", "--json").out)["units"]["F"] == "kN"
    assert cimrel.plot_pf(found, Figure().subplots()).get_xlabel() == "load, mean of the snow (kN)"
    shares = cimrel.plot_influence(found, Figure().subplots())
    assert [each.get_text() for each in shares.get_yticklabels()] == ["F, snow <b>on</b> the roof", "R (all 4)"]
    assert (shares.get_xlim()[1], cimrel.plot_components(found, Figure().subplots()).get_xlim()[1]) == (1, 1)
    assert re.search(r"R \(all 4\) .* kN", cli("check", "s.yaml").out)

    assert cli("report", "a").status == 0
    page = Path("a/report.html").read_text()
    images = "".join(base64.b64decode(each).decode() for each in re.findall(r'base64,(.*?)"', page))
    assert ("<b>" in page + images, "[...]" in page + images) == (False, False)
    assert all(each in page for each in ("load = 10 kN", "F (snow &lt;b&gt;on&lt;/b&gt; the roof, ", "a bolt shears"))
    assert "The life counts from the start" in page
    assert all(each in images for each in ("year (days)", "left[3] (kN)", "R, a bolt shears", ">(kN)<"))


def test_those_of_a_tables_header_are_kept(run):
    Path("points.csv").write_text("Name;Load;Size;Gap [mm]\n;kN;(cm²);\nlight;80;7,5;1\n")
    Path("tests.csv").write_text("strength (N/mm²),depth [m],read [MPa]\n30,1,31\n33,2,\n29,3,\n")
    tests = {"file": "tests.csv"}
    source = study(
        "load + gap > size * fc * sum_over(i, z)",
        variables={"fc": {"dist": "normal", "data": tests | {"column": "strength"}}, "e": normal(30, 3)},
        index={"i": 3},
        constants={"z": {"for": "i", "values": tests | {"column": "depth"}}},
        measured={"of": "e", "value": tests | {"column": "read"}, "std": 1},
        design_points={"file": "points.csv"},
        units={"load": "MN"},
    )
    found = json.loads(run(source, "method.samples=10").units)
    assert found == {"load": "MN", "size": "cm²", "gap": "mm", "fc": "N/mm²", "z": "m", "e": "MPa"}


def test_so_are_those_of_known_runs_but_for_an_input_that_a_call_replaces(run):
    Path("runs.csv").write_text("P[1] (kN),p[2],b (mm),y [MPa]\n0,0,0,0\n")
    model = {"python": lambda P, b: P.sum(axis=-1) + b, "outputs": ["y"], "known_runs": "runs.csv"}
    variables = {"P": normal(0, 1) | {"for": "i"}, "b": normal(0, 1)}
    source = study("y(b=1000 * b) > 1", variables=variables, index={"i": 2}, models={"m": model})
    assert json.loads(run(source, "method.samples=10").units) == {"P": "kN", "y": "MPa"}


def test_adding_them_starts_no_run_and_changes_no_figure(run, cli):
    source = shell_study(comparison="y > 3")
    before, runs = run(source, "method=kriging", "output=a"), lines("starts")
    words = "+study.variables.a.unit=m", "+study.models.solver.outputs.y.unit=mm", "+study.components.g1.unit=mm"
    after = run(source, "method=kriging", "output=a", *words)
    assert (lines("starts"), json.loads(after.units)) == (runs, {"a": "m", "y": "mm"})
    assert cli("reanalyze", "a", "+study.units.b=s", "--output", "b").status == 0
    np.testing.assert_array_equal([after.pf, cimrel.open_results("b").pf], [before.pf] * 2)
    assert json.loads(cimrel.open_results("b").units)["b"] == "s"
    assert "units" not in run(source, "method=kriging", "output=a").attrs


def test_slips_are_named(run, cli):
    Path("s.yaml").write_text(json.dumps(study("a > 1", units={"aa": "m"})))
    assert "units: unknown name 'aa'; did you mean 'a'?" in cli("check", "s.yaml").err
    for key, value, cause in (("unit", ["m"], "variables.a.unit: should be text"), ("units", "m", "mean 'unit'")):
        with pytest.raises(cimrel.InputError, match=cause):
            run(study("a > 1", variables={"a": normal(0, 1) | {key: value}}))


def test_the_report_names_the_method_that_auto_chose(run, cli):
    run(study("a > t", design_points={"t": [1, 6]}), "method=auto", "output=a")
    cli("report", "a")
    assert " by Monte Carlo sampling and importance sampling." in Path("a/report.html").read_text()


def test_a_call_and_the_input_that_it_replaces_have_theirs(cli):
    keys = {"define": {"y": "x + b"}, "responses": "y(x=a)", "units": {"x": "kN", "y": "mm"}}
    Path("s.yaml").write_text(json.dumps(study("y(x=2 * a) > 1", **keys)))
    done = cli("run", "s.yaml", "method.samples=1e4", "output=a")
    assert ("y(x=a) (mm)" in done.out, "warning" in done.err, cli("report", "a").status) == (True, False, 0)
    assert re.search("by each call.*kN", Path("a/report.html").read_text())
