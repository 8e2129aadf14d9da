"""Files as people and spreadsheets save them."""

import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from support import problem_of, study

from cimrel import InputError
from cimrel.pipeline.config.compose import compose_job
from cimrel.pipeline.reading.yaml_reader import parse_yaml

CLEAN = "name,load,t\nléger,40000,1.5\nlourd,52500.5,-2\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def points(content, **keys):
    if isinstance(content, str | bytes):
        Path("points.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return compose_job(
        study("a*t > load", constants={"limit": 1}, design_points={"file": "points.csv", **keys}), []
    ).built


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("points.csv")  # the content decides, not the name


def assert_clean(built):
    columns = dict(zip(built.problem.parameters, built.problem.design_points.T.tolist(), strict=True))
    assert columns == {"load": [40000, 52500.5], "t": [1.5, -2]}
    assert list(built.labels.values()) == [["léger", "lourd"]]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS,
        SEMICOLONS.replace("52500", "52.500").replace("40000", "40.000"),
        SEMICOLONS.replace("52500", "52\N{NO-BREAK SPACE}500").replace("-", "\N{MINUS SIGN}"),
        CLEAN.replace("52500.5", '"52,500.5"').replace("40000", "4.0E+04"),
        "Designs, by load,,\n\n" + CLEAN.replace("\n", ",,\n,,\n"),
        CLEAN.replace("name,load,t", " Name , LOAD (N), T "),
        CLEAN.replace("name", ""),
        "# a comment\n" + CLEAN.rstrip(),
    ],
)
def test_design_points_as_they_are_saved(content):
    assert_clean(points(content))


def test_a_workbook():
    rows = [
        ["Designs"],
        [],
        [None, "Name", "Load", "t "],
        [None, "léger", 40000, "1,5"],
        [],
        [None, "lourd", 52500.5, -2],
    ]
    workbook(notes=[["nothing here"]], designs=rows)
    assert_clean(points(None))
    workbook(old=[["load", "t"], [1, 2]], new=rows)
    with pytest.raises(InputError, match="old and new all fit; choose one"):
        points(None)
    assert_clean(points(None, sheet="new"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("load;t\n40,000;2\n", "row 2: '40,000' may be decimal or thousands"),
        ("load;t\n40.000;2\n", "row 2: '40.000' may be decimal or thousands"),
        ("load;t\n1,5;2\n1.5;2\n", "row 2: '1,5' has a decimal comma, but '1.5' in row 3 a point"),
        ("load,t\n1,5,2\n", "row 2: has 3 cells, but the header 2"),
        ("load,t\n\n1,\n", "row 3: t should be a number, but is empty"),
        ("load,t\n1,#DIV/0!\n", "row 2: t should be a number, but is '#DIV/0!'"),
        ("load,t\n1,5%\n", "row 2: t should be a number"),
        ("load,tt\n1,2\n", "row 1: the header has no column for t"),
        ("load,t,Load\n1,2,3\n", "row 1: the column 'load' stands twice"),
        ("load,t,Limit\n1,2,3\n", "is already a name under design_points"),
        (CLEAN + "Total,92500.5,-0.5\n", "row 4: 'Total' looks like a summary"),
        ("name,load,t\nбалка,1,2\n".encode("cp1251"), "line 2: .* save the file as UTF-8"),
        ("load,t\n", "no rows below the header"),
        ("", "has no header row that names load, t"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx or CSV"),
        (bytes(range(1, 256)) + b"\0", "is not text"),
    ],
)
def test_what_is_in_doubt_is_refused_with_its_row(content, message):
    with pytest.raises(InputError, match=message):
        points(content)


def test_the_decimal_mark_can_be_stated():
    assert points("load;t\n40,000;2\n", decimal=",").problem.design_points.tolist() == [[40, 2]]
    assert points("load;t\n40,000;2\n", decimal=".").problem.design_points.tolist() == [[40000, 2]]


def test_one_column_with_decimal_commas():
    Path("p.csv").write_text("t\n1,5\n2,25\n")
    assert problem_of(study("a > t", design_points={"file": "p.csv"})).design_points.tolist() == [[1.5], [2.25]]


def matrix(text):
    Path("m.csv").write_text(text)
    return compose_job({"components": ["a", "b", "c"], "ci_matrix": {"file": "m.csv"}}, []).built.given_joint_pf


@pytest.mark.parametrize(
    "text",
    [
        "0.9,0.2,0.3\n0.8,0.4\n0.7\n",
        "0.9,0.2,0.3\n,0.8,0.4\n,,0.7\n",
        "0,9;0,2;0,3\n-;0,8;0,4\n-;-;0,7\n",
        "0.9 0.2 0.3\n0 0.8 0.4\n0 0 0.7\n",
        "0.9\n0.2,0.8\n0.3,0.4,0.7\n",
        "CI-matrix\n\n,A,B,C\nA,0.9,0.2,0.3\nB,0.2,0.8,0.4\nC,0.3,0.4,0.7\n",
        ",1,2,3\n1,0.9,0.2,0.3\n2,,0.8,0.4\n3,,,0.7\n",
        "\tc\ta\tb\nc\t0.7\t0.3\t0.4\na\t\t0.9\t0.2\nb\t\t\t0.8\n",
    ],
)
def test_a_ci_matrix_as_it_is_saved(text):
    np.testing.assert_allclose(matrix(text), [[0.1, 0.05, 0.05], [0.05, 0.2, 0.05], [0.05, 0.05, 0.3]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.9,0.2\n0.8\n", "has 2 rows that end in a number"),
        ("0.9,,0.3\n0.8,0.4\n0.7\n", "row 1: entry 2 should be a number"),
        ("0.9,0.2,0.3\n0.25,0.8,0.4\n0.3,0.4,0.7\n", "row 2: entry 1 differs"),
        ("0.9,0.2,0.3\n0.2,0.8,\n0.3,0.4,0.7\n", "row 2: has 2 entries, not 3"),
        ("90,20,30\n80,40\n70\n", "row 1: entry 1 should be a probability"),
        (",b,a,c\na,0.9,0.2,0.3\nb,,0.8,0.4\nc,,,0.7\n", "labelled differently"),
    ],
)
def test_a_bad_ci_matrix_file(text, message):
    with pytest.raises(InputError, match=message):
        matrix(text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_study_as_it_is_typed(encoding):
    text = "variables:\n  é: {dist: Log-Normal, mean: 1e6, cov: .5e-1}\n  on: {dist: Normal, mean: -.5, std: 010}\n"
    Path("s.yaml").write_bytes(
        (text + "components:\n  no: {fails_when: on > é}\n").replace("\n", "\r\n").encode(encoding)
    )
    problem = problem_of("s.yaml")
    assert (problem.variable_names, problem.components) == (("é", "on"), ("no",))
    np.testing.assert_allclose([problem.inputs(0).mean, problem.inputs(0).std], [[1e6, -0.5], [5e4, 10]])


def test_anchors_and_merges():
    assert parse_yaml("a: &x {p: 1, q: 2}\nb: {<<: *x, q: 3}")["b"] == {"p": 1, "q": 3}


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LAUGHS, "aliases expand"),
        ("a: &a [*a]", "no finished anchor"),
        ("a: " + "[" * 40 + "]" * 40, "32 levels"),
        ("a: " + "[" * 100_000, "nesting"),
        ("#" * 2**24 + "#", "larger than the limit"),
        (
            str(study("a > 1", design_points={"grid": {name: list(range(1000)) for name in "pqrs"}})),
            "more designs than",
        ),
        (str(study(*["a > 1"] * 2001)), "there are 2,001; the limit is 2,000"),
        (str(study(*["a > 1"] * 1000, design_points={"p": list(range(1000))})), "designs times components squared"),
    ],
    ids=lambda text: text[:20],
)
def test_limits(text, message):
    Path("s.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        problem_of("s.yaml")


def test_a_workbook_that_unpacks_to_too_much():
    with zipfile.ZipFile("points.csv", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(2**27 + 1))
    with pytest.raises(InputError, match="unpacks to more than"):
        points(None)


def design_points_of(data, **keys):
    Path("d.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return problem_of(study("a > N * s", design_points={"file": "d.csv", **keys}))


@pytest.mark.parametrize(
    "units",
    ["Unit;kN;mm", ";[kN];[-]", ";(Stück);(1)", ";N/mm²;-", "-;s;N", ";kg m^-3;1", ";кН;мм", ";in kN;Umdr.", "-;-;-"],
)
def test_a_row_of_units_under_the_header_is_passed_over(units):
    problem = design_points_of(f"name;N;s\n{units}\nA;1,5;2\nname;N;s\n{units}\nB;3;4\n")
    assert dict(zip(problem.parameters, problem.design_points.T.tolist(), strict=True)) == {"N": [1.5, 3], "s": [2, 4]}


@pytest.mark.parametrize(
    "row", ["A;;", "A;-;-", "A;N/A;N/A", "A;nan;m", "A;12 mm;kN", "A;(5);(6)", "A;2;mm", "beam;1;mm", "A;x;y?"]
)
def test_a_first_row_that_lacks_its_numbers_is_not_taken_for_units(row):
    with pytest.raises(InputError, match=r"row 2: \w should be a number"):
        design_points_of(f"name;N;s\n{row}\nB;3;4\n")


@pytest.mark.parametrize(("encoding", "label"), [("cp1251", "Балка"), (1250, "Nosník č. 1"), ("Shift-JIS", "表示梁")])
def test_a_table_may_name_its_encoding(run, encoding, label):
    Path("d.csv").write_bytes(f"label,t\n{label},1\n".encode(str(encoding)))
    results = run(study("a > t", design_points={"file": "d.csv", "encoding": encoding}), "method.samples=10")
    assert results.label.item() == label


@pytest.mark.parametrize(
    ("encoding", "cause"),
    [(None, "encoding: cp1251"), ("utf-8", "line 2: is not text in utf-8"), ("hex", "unknown encoding")],
)
def test_a_wrong_encoding_is_named(encoding, cause):
    with pytest.raises(InputError, match=cause):
        design_points_of("name,N,s\nБалка,1,2\n".encode("cp1251"), encoding=encoding)


@pytest.mark.parametrize("header", ["t", "t (mm)", "T [mm]"])
@pytest.mark.parametrize(
    "source",
    [
        study("a > load * t", target={"beta": 3}, optimize={"over": {"t": {"lower": 1, "upper": 9}}, "minimize": "t"}),
        study("y > load", models={"m": {"python": "model.py:y", "outputs": ["y"]}}),
    ],
    ids=["optimised", "default argument"],
)
def test_a_column_is_found_though_its_name_has_a_value_without_it(source, header):
    Path("model.py").write_text("def y(a, t=5.0, name='beam'):\n    return a / t\n")
    Path("d.csv").write_text(f"Name,load,{header}\nA,1,2\nB,1,3\n")
    built = compose_job(source | {"design_points": {"file": "d.csv"}}, []).built
    assert (built.problem.parameters, built.problem.design_points.tolist()) == (("load", "t"), [[1, 2], [1, 3]])
    assert built.labels == {"Name": ["A", "B"]}
    assert built.study.units == ({} if header == "t" else {"t": "mm"})
    assert all(link.inputs == ("a", "t") for link in built.links)


@pytest.mark.parametrize("header", ["load (max) [kN]", "load [kN] (min)", "load (kN) (max)", "load (min) (kN)"])
def test_a_remark_in_a_header_is_not_taken_for_its_unit(header):
    assert points(CLEAN.replace("load", header)).study.units == {"load": "kN"}
