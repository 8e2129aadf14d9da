"""Numbers on their way into a solver, and out of it."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cimrel import InputError
from cimrel.pipeline.schema.models import OutputSpec
from cimrel.pipeline.solvers.numbers import read_number, write_number
from cimrel.pipeline.solvers.readers import RunFolder, chosen, read_texts
from cimrel.pipeline.solvers.templates import fill, placeholders


@given(st.floats(-1e300, 1e300, allow_subnormal=False), st.sampled_from([8, 10, 16, 20]))
def test_a_number_fits_its_field_and_keeps_the_digits_that_fit(value, width):
    text = write_number(value, width)
    assert len(text) <= width
    assert "." in text
    assert float(text) == pytest.approx(value, rel=0.5 * 10.0 ** (8 - width), abs=0)


def test_placeholders_and_nothing_else_are_replaced():
    template = "é {x} {{a}},{{ a:8 }}|{{ σ:10.2E }}|{{ n:3d }}\r\n".encode() + b"\xff"
    assert placeholders(template) == ["a", "a", "σ", "n"]
    expected = "é {x} 210000.0,210000.0| -1.23E-07|  4\r\n".encode() + b"\xff"
    assert fill(template, {"a": 2.1e5, "σ": -1.234e-7, "n": 4.0}) == expected


@pytest.mark.parametrize("template", [b"{{ a:4.2f }}", b"{{ a:d }}", b"{{ a:2 }}"])
def test_a_number_is_never_cut_to_fit(template):
    with pytest.raises(ValueError, match=r"does not fit|not a whole"):
        fill(template, {"a": 123.5})


@pytest.mark.parametrize("template", [b"{{ a + 1 }}", b"{{ a.__class__ }}", b"{{ a:s }}", "{{ a }}".encode("utf-16")])
def test_a_bad_placeholder_is_refused(template):
    with pytest.raises(InputError):
        placeholders(template)


def test_fortran_numbers():
    assert [read_number(text) for text in ("1.0D+03", "-6.7-107", " .5e1", "3.", "1.5+100")] == [
        1e3,
        -6.7e-107,
        5,
        3,
        1.5e100,
    ]
    for text in ("NaN", "Infinity", "******", "1,5", "1e999", "10-5", ""):
        with pytest.raises(ValueError, match="not a finite number"):
            read_number(text)


def read(text, **spec):
    Path("out").write_bytes(text if isinstance(text, bytes) else text.encode())
    output = OutputSpec(file="out", **spec)
    return read_number(chosen(read_texts(RunFolder(Path()), "y", output, None), output))


@pytest.mark.parametrize(
    ("text", "spec"),
    [
        ("2.5D+02\n", {}),
        (b"\x81 sag = 250\r\n", {"regex": r"sag = (\S+)$"}),
        ("sag = 2.5D+02", {"regex": r"sag = ([-0-9.e]+)"}),
        ("y=1\ny=250", {"regex": r"y=(\S+)", "match": "last"}),
        ("y=1\ny=250\ny=3", {"regex": r"y=(\S+)", "match": 2}),
        ('{"a": {"b": [1, 250]}}', {"json": "a.b.1"}),
        ("x, y\n1, 250\n", {"csv": "y"}),
        ("title\nx;y\r\n1,5;2,5e2\r\n".encode("utf-16"), {"csv": "y"}),
    ],
)
def test_readers(text, spec):
    assert read(text, **spec) == 250


@pytest.mark.parametrize(
    ("text", "spec", "cause"),
    [
        ("y=1\ny=2", {"regex": r"y=(\S+)"}, "set match"),
        ("nothing", {"regex": r"y=(\S+)"}, "found 0 values"),
        ('{"y": null}', {"json": "y"}, "not a finite number"),
        ('{"y": 1', {"json": "y"}, "Expecting"),
        ("x,y\n1,2,5\n", {"csv": "y"}, "another length"),
    ],
)
def test_a_reader_does_not_guess(text, spec, cause):
    with pytest.raises(ValueError, match=cause):
        read(text, **spec)
