import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cimrel import InputError
from cimrel.reliability.expressions.graph import GraphBuilder
from cimrel.reliability.expressions.indexed import Expander, Indexed
from cimrel.reliability.expressions.parser import parse_formula, parse_limit_state


def value(formula, **values):
    builder = GraphBuilder()
    names = {name: Indexed((), np.array(builder.node("name", value=name))) for name in values}
    node = int(Expander(builder, {}).formula(formula, names).nodes)
    return builder.graph([node]).evaluate(values, 1).item()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + x*3 - 8/x/x", 5),
        ("-x**2", -4),
        ("x^3^2", 512),
        ("1 + x^2*3", 13),
        ("x**-2 + x**1.5 + x**0.3 + x**7", 0.25 + 2**1.5 + 2**0.3 + 128),
        (".5e1 - -x", 7),
        ("min(5, x, 3) + max(x, -1)", 4),
        ("atan2(x, -x) + radians(90*x)", 1.75 * math.pi),
        ("where(x <= 2, 1, 0) + where(x < 2, 2, 0) + where(x != 2, 4, 0) + where(x == 2, 8, 0)", 9),
        ("where(x > 0, 1, sqrt(-x))", 1),
        ("erf(x) + 2*erfc(x) + erfinv(erf(1/x))", 1.5 + math.erfc(2)),
        ("gamma(x + 3) + gamma(1/x)**2", 24 + math.pi),
        ("norm_cdf(x) + norm_ppf(norm_cdf(-x))", math.erfc(-(2**0.5)) / 2 - 2),
        ("floor(-x/4) + 10*ceil(x/4) + 100*sign(-x) + sign(x - 2)", -91),
        ("log10(50*x) * log(exp(x))", 4),
    ],
)
def test_formulas_follow_the_usual_rules(text, expected):
    assert value(parse_formula(text), x=2.0) == pytest.approx(expected, rel=1e-14)


def test_a_users_name_wins():
    names = {"E": 1.0, "I": 2.0, "lambda": 3.0, "yield": 4.0, "σ": 5.0, "pi": 6.0, "sqrt": 49.0}
    assert value(parse_formula("E + I + lambda + yield + σ + pi + sqrt(sqrt)"), **names) == 28


@pytest.mark.parametrize(
    ("text", "fails"), [("x > 2", [0, 0, 1]), ("x >= 2", [0, 1, 1]), ("x < 2", [1, 0, 0]), ("x <= 2", [1, 1, 0])]
)
def test_g_is_positive_exactly_where_the_comparison_holds(text, fails):
    assert [value(parse_limit_state(text), x=x) > 0 for x in (1.0, 2.0, 3.0)] == fails


@pytest.mark.parametrize(
    "text", ["min(x, 1)", "max(1, x)", "where(x > 0, 1, 2)", "where(x != 0, 1, 2)", "x**0", "1**x", "sign(x)"]
)
def test_nothing_hides_a_nan(text):
    assert np.isnan(value(parse_formula(text), x=np.nan))


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('x')",
        "x.real",
        "x[]",
        "x if x else 1",
        "2x",
        "x > 1",
        "sqrt(1, 2)",
        "1e999",
        "",
        "(" * 500 + "x" + ")" * 500,
        "x+" * 60_000 + "x",
    ],
    ids=lambda text: text[:20],
)
def test_what_is_no_formula_is_refused(text):
    with pytest.raises(InputError):
        parse_formula(text)


PIECES = [*"xxx10()),+-*/^>.'é \n", "2.5", "1e308", "**", "<=", "==", "min(", "where(", "sqrt(", "atan2(", "pi"]


@settings(max_examples=600)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=20))
def test_any_text_gives_a_value_or_our_own_error(text):
    for parse in (parse_formula, parse_limit_state):
        with contextlib.suppress(InputError):
            formula = parse(text)
            assert isinstance(value(formula, **dict.fromkeys(formula.names, 0.5)), float)
