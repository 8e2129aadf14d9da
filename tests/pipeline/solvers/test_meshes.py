"""A random field over a mesh: its coordinates, its arrays in a deck, and its influence as a picture."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import STANDARD, command, needs, problem_of, study, write_files

import cimrel
from cimrel import InputError
from cimrel.pipeline.config.compose import compose_job, stored_study
from cimrel.pipeline.solvers.chain import values_in_words
from cimrel.pipeline.solvers.templates import fill, placeholders, written_out

CENTRES = {"cx": {"for": "e", "values": [0, 3, 3]}, "cy": {"for": "e", "values": [0, 0, 4]}}


def meshed(comparison="sum_over(e, E) > 3", over=("cx", "cy"), dims="e", constants=None, **keys):
    field = STANDARD | {"for": dims, "autocorrelation": {"model": "exponential", "length": 5, "over": list(over)}}
    keys |= {"index": {"e": 3, "year": 2}, "constants": CENTRES | (constants or {})}
    return study(comparison, variables={"E": field, "q": STANDARD}, **keys)


def with_deck(deck, comparison="y > 3", words=("true",), **keys):
    Path("deck.in").write_text(deck)
    model = {"command": list(words), "templates": {"deck": "deck.in"}, "outputs": {"y": {}}}
    return meshed(comparison, models={"m": model}, **keys)


@pytest.mark.parametrize(("dims", "fields"), [("e", [[0, 1, 2]]), (["e", "year"], [[0, 2, 4], [1, 3, 5]])])
def test_constants_measure_the_distance(dims, fields):
    found = problem_of(meshed("E > 3", dims=dims)).dependence.correlated
    assert [field.members.tolist() for field in found] == fields
    assert found[-1].positions.tolist() == [[0, 0], [3, 0], [3, 4]]
    np.testing.assert_allclose(found[-1].matrix({}), np.exp(-np.array([[0, 3, 5], [3, 0, 4], [5, 4, 0]]) / 5))


def test_a_definition_scales_an_index_beside_a_constant():
    source = meshed("E > 3", over=["later", "cx"], dims=["e", "year"], define={"later": "10 * year"})
    (field,) = problem_of(source).dependence.correlated
    by_member = field.positions[np.argsort(field.members)]
    assert by_member.tolist() == [[10, 0], [20, 0], [10, 3], [20, 3], [10, 3], [20, 3]]


@pytest.mark.parametrize(
    ("name", "constant", "cause"),
    [
        ("cxx", 1, "unknown index or constant 'cxx'; did you mean 'cx'"),
        ("cx", 1, "stands twice"),
        ("z", 1, "z is one value"),
        ("year", 1, "year is an index, but the variable runs over e only"),
        ("z", {"for": "year", "values": [1, 2]}, "z runs over the index year, but"),
        ("z", {"for": "e", "values": [1, 2, "size"]}, "over.z: may use constants only, but depends on 'size'"),
        ("z", {"for": "e", "values": [1, "sqrt(-1)", 2]}, r"z\[2\] is nan"),
        ("E", 1, r"depends on 'E\[1\]'"),
    ],
)
def test_a_bad_coordinate_is_refused(name, constant, cause):
    with pytest.raises(InputError, match=cause):
        problem_of(meshed(over=["cx", name], constants={"z": constant}, design_points={"size": [1, 2]}))


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("template", "expected"),
    [
        ("top|{{ x:3d }}, {{ a:9.2e }}, {{ t }}|", "top|  1,  1.50e+00, 7.0|  2,  2.50e+00, 7.0|"),
        ("\ufeff{{ x }}|{{ a }}", "\ufeff1|2|1.5|2.5"),
        ("{{ y }} {{ x }} {{ w:d }}|", "0.5 1 1|3 1 2|0.5 2 3|3 2 4|"),
        ("\ufeff {{ for y }} |Y{{y}}|{{ w:d }}|{{ end }}|{{ t }}", "\ufeffY0.5|1|3|Y3|2|4|7.0"),
        ("{{for y}}|{{for x}}|{{ w:d }}|{{end}}|-|{{end}}|", "1|3|-|2|4|-|"),
        ("{{ for y, x }}|{{ w:d }}|{{ end }}", "1|3|2|4"),
    ],
)
def test_an_array_is_written_one_line_a_member(template, expected, ending):
    arrays = {"x": ("x",), "y": ("y",), "a": ("x",), "w": ("x", "y")}
    values = {"t": 7.0, "a[1]": 1.5, "a[2]": 2.5, "w[1,0.5]": 1.0, "w[1,3]": 2.0, "w[2,0.5]": 3.0, "w[2,3]": 4.0}
    written = written_out(template.replace("|", ending).encode(), arrays, {"x": (1.0, 2.0), "y": (0.5, 3.0)})
    assert fill(written, values).decode() == expected.replace("|", ending)


def test_end_is_a_name_in_a_template_without_groups():
    assert placeholders(b"{{ end }}\n{{ for }}{{ for :8 }}") == ["end", "for", "for"]


@pytest.mark.parametrize(
    ("deck", "keys", "cause"),
    [
        ("{{ q }}\n{{ for e }}\n{{ E }}\n", {}, "line 2: its group of lines has no {{ end }}"),
        ("{{ for e }}\n{{ E }}\n{{ end }}\n{{ end }}", {}, "line 4: .* has no {{ for index }}"),
        ("{{ for e }} {{ E }} {{ end }}", {}, "a line of its own"),
        ("{{ for e in E }}\n{{ end }}", {}, "should name indices"),
        ("{{ for e }}\n{{ for e }}\n", {}, "second time"),
        ("{{ for E }}\n{{ E }}\n{{ end }}", {}, "unknown index 'E'"),
        ("{{ e }}", {}, "no input but an index"),
        ("{{ e:.9f }} {{ e:1.1f }} {{ E }}", {}, "the index e cannot be written"),
        ("{{ E[1] }}\n{{ E }}", {}, r"E\[1\] stands beside its whole array"),
        ("{{ q }}", {"words": ["echo", "{{ E }}"]}, r"command: E runs over the index e; name a member, as E\[1\]"),
    ],
)
def test_a_bad_template_is_refused(deck, keys, cause):
    with pytest.raises(InputError, match=cause):
        problem_of(with_deck(deck, **keys))


MEMBERS = ("E[1]", "E[2]", "E[3]", "q")


@pytest.mark.parametrize(
    ("deck", "comparison", "inputs", "runs"),
    [
        ("{{ e }} {{ E }} {{ q }}", "y > 3", MEMBERS, 1),
        ("{{ e }} {{ E }} {{ q }}", "twice + y(q=q + year) > 3", MEMBERS, 3),
        ("{{ for e }}\n{{ E }} {{ q }}\n{{ end }}", "y(q=q + year) > 3", MEMBERS, 2),
        # A program that is only called runs once for each value of an index that has no group.
        ("{{ e }} {{ E }} {{ q }}", "twice(q=2 * q) > 3", ("E", "e", "q"), 3),
        ("{{ E }}", "y(E=E) > 3", ("E",), 3),
        ("{{ for e }}\n{{ E }} {{ year }} {{ q }}\n{{ end }}", "y(q=1) > 3", (*MEMBERS, "year"), 2),
    ],
)
def test_what_a_program_takes_as_an_array_is_known_offline_too(deck, comparison, inputs, runs):
    source = with_deck(deck, comparison, define={"twice": "2 * y"} if "twice" in comparison else {})
    job = compose_job(source, [])
    Path("deck.in").unlink()
    for built in (job.built, stored_study(json.loads(json.dumps(job.resolved())))):
        (link,) = built.links
        assert (link.inputs, built.problem.runs_per_point, link.folder) == (inputs, runs, job.built.links[0].folder)


def test_runs_with_other_element_numbers_do_not_serve():
    source = with_deck("{{ e }} {{ E }}")
    first, second = (compose_job(source | {"index": {"e": e}}, []).built.links[0] for e in ([1, 2, 3], [1, 2, 4]))
    assert first.folder != second.folder
    assert first.identity.setup != second.identity.setup


def test_many_values_fit_on_a_line():
    names = [*(f"E[{k}]" for k in range(7)), "P[1]", "P[2]", *(f"t[{k}]" for k in range(7))]
    found = values_in_words(names, [*range(7), 8, 9, *[2] * 7])
    assert found == "E = 0 to 6 (7 members), P[1] = 8, P[2] = 9, t = 2 (7 members)"
    assert values_in_words([f"x{k}" for k in range(300)], range(300)).endswith("x19 = 19 and 280 more")


STRIP = """
index: {element: 4}
constants:
  cx: {for: element, values: {file: centres.csv, column: x}}
  cy: {for: element, values: {file: centres.csv, column: y}}
variables:
  w: {dist: normal, mean: 0, std: 1, for: element, autocorrelation: {model: exponential, length: 2, over: [cx, cy]}}
models:
  adder:
    command: [awk, "-F,", '{s += $1 * $2} END {printf "%.17g", s}', deck]
    templates: {deck: deck.in}
    outputs: {total: {}}
components:
  overload: {fails_when: total > 20}
"""


def test_a_field_from_a_table_goes_through_a_deck_into_a_report(cli):
    centres = "element;x;y\n1;0;0\n2;1,5;0\n3;0;2\n4;1,5;2\n"
    write_files({"strip.yaml": STRIP, "centres.csv": centres, "deck.in": "{{ element:d }}, {{ w }}\n"})
    assert command("run", "strip.yaml", "method=form", "method.check_calls=0", "output=out").returncode == 0
    for name in ("strip.yaml", "centres.csv", "deck.in"):
        Path(name).unlink()
    shutil.move("out", "moved")
    results, weights = cimrel.open_results("moved"), np.arange(1, 5)
    distances = np.array([[0, 1.5, 2, 2.5], [1.5, 0, 2.5, 2], [2, 2.5, 0, 1.5], [2.5, 2, 1.5, 0]])
    assert results.pf.item() == pytest.approx(
        stats.norm.sf(20 / (weights @ np.exp(-distances / 2) @ weights) ** 0.5), 1e-3
    )
    ax = cimrel.plot_field(results, Figure().subplots())
    np.testing.assert_allclose(ax.collections[0].get_array(), np.array([[1, 4], [9, 16]]) / 30, atol=1e-3)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("cx", "cy")
    assert cli("report", "moved").status == 0
    assert 'alt="Where w drives failure"' in Path("moved/report.html").read_text()
    assert "w[4]" in cli("show", "moved", "--runs").out
    surrogate = cimrel.surrogate("moved")
    assert (surrogate.inputs, surrogate(w=results.mpp.values[0, 0]).total) == (("w",), pytest.approx(20, abs=0.1))


def test_influence_is_drawn_along_an_index_as_dots_or_over_two_indices(run):
    def drawn(results):
        return cimrel.plot_field(results, Figure().subplots())

    squares = np.array([1, 4, 9]) / 14
    along = run(meshed("sum_over(e, e * E) > 9", over=["e"]), "method=form")
    for results in (along, along.drop_attrs()):  # a sweep over studies has no one configuration
        np.testing.assert_allclose(drawn(results).lines[0].get_xydata(), np.c_[[1, 2, 3], squares], atol=1e-3)
    (dots,) = drawn(run(meshed("sum_over(e, e * E) > 9"), "method=form")).collections
    np.testing.assert_allclose(
        np.c_[dots.get_offsets(), dots.get_array()], np.c_[[0, 3, 3], [0, 0, 4], squares], atol=1e-3
    )
    both = meshed("sum_over(year, sum_over(e, e * year * E)) > 20", over=["e"], dims=["year", "e"])
    (cells,) = drawn(run(both, "method=form")).collections
    np.testing.assert_allclose(cells.get_array()[1] / cells.get_array()[0], [4, 4, 4], rtol=1e-3)
    with pytest.raises(InputError, match="unknown variable with an index 'q'"):
        cimrel.plot_field(along, variable="q")


def test_the_slab_agrees_with_plate_theory(cli):
    """Navier's series for a simply supported plate. The stress is that at the centre of a middle element."""
    needs("ccx")
    assert cli("init", "slab").status == 0
    shown = cli("check", "slab.yaml").out
    assert "gets E = 30000 (200 members), q = 0.008, t = 120\n" in shown
    assert len(shown.splitlines()) < 70
    m, n = np.meshgrid(np.arange(1, 200, 2), np.arange(1, 200, 2))
    along, across = m * np.pi / 6000, n * np.pi / 3000
    terms = 16 * 8e-3 / (np.pi**2 * m * n * (along**2 + across**2) ** 2)
    sag = np.sum(terms * np.sin(along * 3000) * np.sin(across * 1500)) / (30e3 * 120**3 / 12 / (1 - 0.2**2))
    moment = np.sum(terms * (across**2 + 0.2 * along**2) * np.sin(along * 2850) * np.sin(across * 1350))
    built = compose_job("slab.yaml", []).built
    found = built.runners["plate"].run(np.array([[*[30e3] * 200, 8e-3, 120]]), lambda: False).values[0]
    np.testing.assert_allclose(found, [sag, 6 * moment / 120**2], rtol=0.005)
    mesh = Path("slab/mesh.inp").read_text().split("\n*")
    nodes, elements = (
        np.loadtxt(next(p for p in mesh if p.startswith(k)).splitlines()[1:], delimiter=",")
        for k in ("NODE", "ELEMENT")
    )
    centres = nodes[elements[:, 1:].astype(int) - 1, 1:3].mean(axis=1)
    np.testing.assert_array_equal(built.problem.dependence.correlated[0].positions, centres)
