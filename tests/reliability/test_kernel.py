import mpmath
import numpy as np
import pytest
from scipy import special
from support import STANDARD, normal, problem_of, study

from cimrel.reliability.compiler.evaluation import evaluate, evaluating_machine
from cimrel.reliability.expressions.operations import OPERATIONS
from cimrel.reliability.inputs.quantile_table import tabulated_from_normal
from cimrel.reliability.inputs.streams import uniforms
from cimrel.reliability.inputs.variables import Variable
from cimrel.reliability.kernel.driver import NONE, Kernel
from cimrel.reliability.kernel.program import lower
from cimrel.reliability.kernel.recording import Recorder
from cimrel.reliability.methods.monte_carlo.chunk import blocks, states_of
from cimrel.reliability.methods.monte_carlo.options import Options

RNG = np.random.default_rng(0)
SPECIAL = [np.nan, np.inf, -np.inf, 0.0, -0.0, 5e-324, 1e-310, 1.7e308, -1.0, 1.0]


def vector_function(op, x):
    found = np.empty((1, len(x)))
    evaluate(evaluating_machine([("name", (), "x"), (op, (0,), "")], [1]), np.array([x]), found)
    return found[0]


def assert_within_ulps(found, expected, ulps):
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(found[~finite], expected[~finite])
    assert (np.abs(found[finite] - expected[finite]) / np.spacing(np.abs(expected[finite]))).max() <= ulps


WIDE = np.exp(RNG.uniform(-745, 709, 50_000))
ANGLES = np.r_[RNG.uniform(-10, 10, 50_000), RNG.uniform(-2e6, 2e6, 20_000), np.arange(20_000) * np.pi / 2, WIDE]


@pytest.mark.parametrize(
    ("op", "reference", "x"),
    [
        ("exp", np.exp, np.r_[RNG.uniform(-750, 712, 100_000), RNG.normal(size=50_000)]),
        ("log", np.log, np.r_[WIDE, RNG.uniform(0.5, 2, 100_000), 1 + RNG.normal(size=1000) * 1e-9]),
        ("sin", np.sin, ANGLES),
        ("cos", np.cos, ANGLES),
    ],
)
def test_elementary_functions_are_within_2_ulp(op, reference, x):
    x = np.r_[SPECIAL, x]
    with np.errstate(all="ignore"):
        assert_within_ulps(vector_function(op, x), reference(x), 2)


def test_the_normal_quantile_is_within_8_ulp_of_scipy_over_the_whole_stream():
    tail = np.r_[2.0**-53, 2.0 ** RNG.uniform(-53, -1, 50_000)]
    p = np.r_[RNG.uniform(size=50_000), tail, 1 - tail, np.nan]
    assert_within_ulps(vector_function("normal_quantile", p), special.ndtri(p), 8)
    assert special.ndtri(p[50_000]) < -8.2


def test_the_normal_tail_is_within_6_ulp():
    z = np.r_[RNG.uniform(-9, 9, 2000), RNG.uniform(9, 37, 500), 0, np.inf, -np.inf, np.nan]
    with mpmath.workdps(30):  # SciPy's ndtr loses z**2 ulp in the tail
        expected = np.array([float(mpmath.ncdf(-abs(mpmath.mpf(value)))) for value in z[:-1]] + [np.nan])
    assert_within_ulps(vector_function("normal_tail", z), expected, 6)


def inverse_of_phi(p):
    return mpmath.findroot(lambda z: mpmath.log(mpmath.ncdf(z) / p), special.ndtri(float(p)))


TINY = 10.0 ** RNG.uniform(-300, 0, 60)
NEAR_ONE = 1 - 2.0 ** RNG.uniform(-53, -1, 60)


@pytest.mark.parametrize(
    ("op", "exact", "x"),
    [
        ("erf", mpmath.erf, np.r_[RNG.uniform(-6, 6, 300), TINY]),
        ("erfc", mpmath.erfc, np.r_[RNG.uniform(-6, 26, 300), TINY]),
        ("erfinv", mpmath.erfinv, np.r_[RNG.uniform(-1, 1, 60), TINY, NEAR_ONE, -NEAR_ONE]),
        ("norm_cdf", mpmath.ncdf, RNG.uniform(-37, 9, 300)),
        ("norm_ppf", inverse_of_phi, np.r_[RNG.uniform(size=60), TINY, NEAR_ONE, 1e-320]),
        ("gamma", mpmath.gamma, np.r_[RNG.uniform(-20, 170, 300), TINY]),
    ],
)
def test_special_functions_keep_their_digits_in_the_tails_and_have_numpys_edges(op, exact, x):
    edges = np.r_[SPECIAL, -2, 2, 0.5, 200, -1.7e308]
    found = vector_function(op, np.r_[edges, x])
    np.testing.assert_allclose(found[: len(edges)], OPERATIONS[op](edges), rtol=1e-13, atol=1e-320)
    with mpmath.workdps(40):
        assert_within_ulps(found[len(edges) :], np.array([float(exact(mpmath.mpf(value))) for value in x]), 16)


def test_steps_tables_and_special_functions_give_numpys_states():
    comparisons = [
        *(f"{name}(2 * a) {relation}" for name in ("floor", "ceil", "sign") for relation in ("> 0", ">= 0")),
        *(f"{name}(log(a)) > -0.5" for name in ("floor", "ceil", "sign")),
        "1 / sign(0 * a) > 0",
        "erfinv(a) + norm_ppf(b) > erf(a) * erfc(b) + norm_cdf(p * a) - gamma(a)",
        "interp(a / floor(b), xs, ys) > 1.5",
        "interp(sqrt(a), xs, ys) > 1.5",
        "c > 2",
    ]
    fragility = {"dist": "table", "x": [0, 1, "p + 2"], "cdf": [0.01, 0.3, 0.9], "interpolate": "beta"}
    constants = {"xs": {"for": "i", "values": [-1, "p", 1]}, "ys": {"for": "i", "values": [1, 3, 0]}}
    keys = {"index": {"i": 3}, "constants": constants, "design_points": {"p": [0.2, 0.6, 1.5]}}
    variables = {"a": STANDARD, "b": normal("erf(a)", 1), "c": fragility}
    assert_kernel_agrees_with_numpy(study(*comparisons, variables=variables, **keys))


@pytest.mark.parametrize(("seed", "start"), [(0, 0), (2**63 - 1, 2**32 - 60)])
def test_the_kernel_draws_the_stream_bit_for_bit(seed, start):
    problem = problem_of(study("d > 0", variables={x: {"dist": "uniform", "lower": 0, "upper": 1} for x in "abcd"}))
    x, _ = Recorder(problem, [problem.inputs(0)], is_sobol=False)(seed, start, start + 150, 1)
    np.testing.assert_array_equal(x[0], uniforms(seed, start, start + 150, 4))


def assert_kernel_agrees_with_numpy(source, sampler="random", start=1001, stop=30_003):
    problem, options = problem_of(source), Options(sampler=sampler)
    program, room = lower(problem), np.tile([500, 300], (problem.designs, 1))
    kernel = Kernel.of(program, problem.system, sampler == "sobol")
    states, first_samples = kernel(5, start, stop, program.scalars, room)

    def in_numpy(x, parameters):
        return problem.limit_states.in_numpy(problem.named(x, parameters), len(x))

    drawn = list(blocks(problem, in_numpy, options, 5, start, stop))
    expected = states_of(drawn, problem, options.replicates)
    assert len(expected.table) > problem.designs
    assert sorted(states.table.tolist()) == sorted(expected.table.tolist())
    np.testing.assert_array_equal(states.outcomes, expected.outcomes)
    for design in range(problem.designs):
        g = np.vstack([block.g for block in drawn if block.design == design])
        fails = problem.system.fails(g > 0)
        for outcome, holds in enumerate([fails, ~fails & ~np.isnan(g).any(axis=1)]):
            found = first_samples[design, outcome]
            np.testing.assert_array_equal(found[found != NONE], start + np.flatnonzero(holds)[: room[design, outcome]])


@pytest.mark.parametrize("components", [3, 14])
def test_sobol_points_give_numpys_states_in_each_scrambling_and_under_evidence(components):
    variables = {"a": normal("m", 1), "unused": STANDARD, "b": {"dist": "gamma", "mean": 1, "cov": 0.5}}
    comparisons = [f"a + {i / 10} * b > 3" for i in range(components)]
    keys = {"design_points": {"m": [-1, 1]}, "given": ["b < 2"], "system": {"k_out_of_n": 2}}
    assert_kernel_agrees_with_numpy(study(*comparisons, variables=variables, **keys), "sobol")


def test_a_life_with_gaps_gives_numpys_states_and_outcomes():
    comparisons = ["1 / sqrt(4 - a * year) > 1", "sqrt(b + year) > 2", "sqrt(3 + b * year) > 2.2"]
    keys = {"index": {"year": 4}, "time": "year", "given": ["a > -1", "log(a + 1.1) > -1", "sqrt(2 - b) > 0"]}
    assert_kernel_agrees_with_numpy(study(*comparisons, system={"k_out_of_n": 2}, **keys))


def random_formula(rng, depth):
    if depth == 0:
        return rng.choice(["a", "b", "a", "b", "p", "0.7", "2"])
    unary = [
        "sqrt",
        "exp",
        "log",
        "log10",
        "sin",
        "cos",
        "tan",
        "asin",
        "acos",
        "atan",
        "sinh",
        "cosh",
        "tanh",
        "abs",
        "radians",
        "-",
    ]
    forms = [f"{name}({{}})" for name in unary] + [f"({{}}) {sign} ({{}})" for sign in ("+", "-", "*", "/")] * 5
    forms += ["abs({})**{}", "({})**3", "min({}, {})", "max({}, {})", "atan2({}, {})", "where({} >= {}, {}, {})"] * 2
    return rng.choice(forms).format(*(random_formula(rng, depth - 1) for _ in range(4)))


@pytest.mark.parametrize(("seed", "components"), [(1, 6), (2, 30), (3, 70)])
def test_random_formulas_give_numpys_states(seed, components):
    rng = np.random.default_rng(seed)
    comparisons = [f"{random_formula(rng, 3)} {rng.choice(['>', '<='])} 0.31" for _ in range(components)]
    variables = {"a": STANDARD, "b": normal("p", 0.5)}
    assert_kernel_agrees_with_numpy(study(*comparisons, variables=variables, design_points={"p": [0.4, 1.3]}))


@pytest.mark.parametrize("correlated", [False, True])
def test_every_compiled_distribution_gives_numpys_states(correlated):
    dists = ["lognormal", "normal", "uniform", "gumbel_max", "gumbel_min", "weibull"]
    variables = {f"x{i}": {"dist": dist, "mean": "m", "std": 1} for i, dist in enumerate(dists)}
    variables |= {"x6": {"dist": "exponential", "mean": 4}, "x7": normal(4, 0)}
    correlation = [[f"x{i}", f"x{i + 1}", "m/20"] for i in range(7)] * correlated
    comparisons = [f"x{i} > 4.5" for i in range(7)] + ["x7 >= 4", "m > 4.5"]
    assert_kernel_agrees_with_numpy(
        study(*comparisons, variables=variables, correlation=correlation, design_points={"m": [4, 5]})
    )


def corroding(members, years):
    variables = {"R": normal(9, 1) | {"for": "member"}, "S": normal(4, 1) | {"for": "year"}}
    keys = {"index": {"member": members, "year": years}, "time": "year", "given": ["R[1] > 8"]}
    return study("S > R * exp(-0.01 * year) - 0.001 * member", variables=variables, **keys)


def test_more_members_and_years_add_little_to_compile_and_hold_few_rows():
    problems = (problem_of(corroding(*size)) for size in ((20, 20), (130, 50)))
    small, large = (Kernel.of(lower(problem), problem.system).sampler.machine for problem in problems)
    assert sum(len(str(each)) for each in large.routines) < 4 * sum(len(str(each)) for each in small.routines)
    assert large.rows < 3 * (130 + 50)
    assert_kernel_agrees_with_numpy(corroding(70, 5), stop=9000)


@pytest.mark.parametrize("formulas", [20, 700])
def test_a_large_graph_has_numpys_values_in_any_shape(formulas):
    """With so many different formulas, the second is cut into shorter pieces."""
    rng, names = np.random.default_rng(formulas), ("a", "b", "p", "0.7")
    signs = rng.choice(list("+-*/"), (formulas, 7))
    texts = ["(({} _ {}) _ ({} _ {})) _ (({} _ {}) _ max({}, {}))".format(*rng.choice(names, 8)) for _ in signs]
    comparisons = [text.replace("_", "{}").format(*own) + " > 1" for text, own in zip(texts, signs, strict=True)]
    graph = problem_of(study(*comparisons, "2 > 1", "a > 0", design_points={"p": 1})).limit_states
    values = {"a": np.r_[SPECIAL, rng.normal(size=291)], "b": rng.normal(size=(3, 1)), "p": 0.3}
    np.testing.assert_array_equal(graph.evaluate(values, (3, 301)), graph.in_numpy(values, (3, 301)))
    assert graph.evaluate(dict.fromkeys("abp", 1.0), 0).shape == (0, formulas + 2)


TABULATED = [
    {"dist": "gamma", "mean": "m", "cov": 0.2},
    {"dist": "gamma", "mean": "m", "std": 7},
    {"dist": "beta", "mean": 4, "std": 1, "lower": 0, "upper": "2 * m"},
    {"dist": "truncated_normal", "mean": "m", "std": 1, "lower": 2},
    {"dist": "genextreme", "c": -0.2, "loc": "m"},
    {"dist": "triangular", "lower": 0, "mode": "m", "upper": 9},
    {"dist": "lognormal", "data": [4, 5, 4.4, 3.9, 4.8]},
    {"dist": "gumbel_max", "mean": 2, "std": 1, "maximum_of": "m", "truncate": [None, 8]},
    {"dist": "table", "x": [4.5, 5, 9], "exceedance": [0.3, 0.1, 0.001]},
    {"dist": "discrete", "values": [1, 4.5, 7], "probabilities": [0.5, 0.3, 0.2]},
    {"dist": "poisson", "mu": "m"},
]


@pytest.mark.parametrize("correlated", [False, True])
def test_every_other_distribution_gives_numpys_states_by_a_table(correlated):
    variables = {f"x{i}": each for i, each in enumerate(TABULATED)}
    pairs = [[f"x{i}", f"x{i + 1}", 0.3] for i in range(len(variables) - 1)]
    keys = {"correlation": {"kind": "gaussian", "pairs": pairs}} if correlated else {}
    comparisons = [f"{name} > 4.5" for name in variables]
    assert_kernel_agrees_with_numpy(study(*comparisons, variables=variables, design_points={"m": [4, 5]}, **keys))


@pytest.mark.parametrize("variable", TABULATED)
def test_a_table_holds_far_into_both_tails(variable):
    marginal = problem_of(study("x > m", variables={"x": variable}, design_points={"m": 4})).inputs(0).marginals[0]
    z = np.r_[RNG.uniform(-8.2, 8.2, 20_000), -9, 9]
    found, slack = tabulated_from_normal(marginal, z), np.where(abs(z) < 4, 1e-9, 3e-4)
    rounding = 1e-14 * np.abs(np.nan_to_num(found, posinf=0))
    assert (
        (marginal.from_normal(z - slack) <= found + rounding) & (found - rounding <= marginal.from_normal(z + slack))
    ).all()


@pytest.mark.parametrize(
    "copulas",
    [
        [("gumbel", 3, {"tau": "m / 10"}), ("clayton", 2, {"tau": -0.4}), ("frank", 2, {"tau": -0.6})],
        [("clayton", 3, {"tau": 0.9}), ("frank", 4, {"tau": "m / 10"})],
        [("t", 3, {"rho": "m / 10", "df": "m - 3"}), ("t", 2, {"rho": -0.5, "df": 200}), ("gumbel", 2, {"tau": 0.95})],
    ],
)
def test_copulas_give_numpys_states(copulas):
    dists = ["normal", "gumbel_max", "weibull", "gamma", "uniform", "lognormal", "gumbel_min"]
    variables = {f"x{i}": {"dist": dist, "mean": 4, "std": 1} for i, dist in enumerate(dists)}
    names = iter(variables)
    stated = [{"family": family, "variables": [next(names) for _ in range(n)], **keys} for family, n, keys in copulas]
    comparisons = [f"sin(20 * {name}) > 0" for name in variables]  # which a small error in any value would change
    assert_kernel_agrees_with_numpy(
        study(*comparisons, variables=variables, copulas=stated, design_points={"m": [4, 5]})
    )


def test_conditional_variables_give_numpys_states_and_no_value_where_they_have_no_distribution():
    variables = {
        "late": {"dist": "gamma", "shape": "m", "scale": "x0"},
        "h": normal("m", 2),
        "x0": {"dist": "lognormal", "mean": "h", "cov": 0.3},
        "x1": {"dist": "lognormal", "mu": "0.3 * h", "sigma": "0.1 + exp(-h)", "lower": 1},
        "x2": {"dist": "weibull", "shape": "h", "scale": "m"},
        "x3": {"dist": "uniform", "lower": "h", "upper": 7},
        "x4": {"dist": "gumbel_max", "mean": "h", "cov": 0.2},
        "x5": {"dist": "t", "df": 4, "loc": "h", "scale": "x0"},
    }
    comparisons = [f"{name} > 4.5" for name in variables]
    assert_kernel_agrees_with_numpy(study(*comparisons, variables=variables, design_points={"m": [4, 5]}))


@pytest.mark.parametrize(
    "b",
    [
        {"dist": "gamma", "mean": "exp(a)", "std": 1},
        {"dist": "weibull", "mean": "exp(a)", "std": 1},
        {"dist": "normal", "mean": "a", "std": 1, "truncate": [0, None]},
        {"dist": "bernoulli", "p": "1 / (1 + exp(a))"},
        {"dist": "bernoulli", "p": 0.4, "loc": "a"},
        {"dist": "poisson", "mu": "exp(a)"},
        {"dist": "t", "df": "1 + exp(a)"},
        {"dist": "triangular", "lower": -20, "mode": "a", "upper": 20},
        {"dist": "beta", "mean": "a", "std": 1, "lower": -20, "upper": 20},
        {"dist": "gev", "xi": "a / 50", "mean": 1, "std": 1},
        {"dist": "gamma", "mean": "a + 2", "std": "m"},
        {"dist": "gamma", "mean": "exp(a)", "std": "c"},
        {"dist": "gamma", "mean": "a + 9", "std": "where(abs(a - 1) < 0.002, 3, 1)"},
        {"dist": "discrete", "values": [0, "m"], "probabilities": ["norm_cdf(a)", "norm_cdf(-a)"]},
    ],
)
def test_a_shape_that_varies_by_sample_gives_numpys_values(b):
    keys = {"variables": {"a": STANDARD, "c": normal(1, 0.1), "b": b}, "design_points": {"m": [1, 1.5]}}
    problem = problem_of(study("b > 2 * m", **keys))
    x, _ = Recorder(problem, [problem.inputs(0), problem.inputs(1)], is_sobol=False)(0, 7, 5000, 2)
    for design in range(2):
        exact = problem.inputs(design).to_physical(special.ndtri(uniforms(0, 7, 5000, 3)))
        np.testing.assert_allclose(x[design], exact, rtol=1e-7, atol=1e-9)


def test_the_members_of_a_large_family_do_not_each_get_a_surface(monkeypatch):
    monkeypatch.setattr("cimrel.reliability.kernel.conditional._MOST_SURFACES", 2)
    variables = {"a": STANDARD, "b": {"dist": "gamma", "shape": "9 + a", "scale": "i", "for": "i"}}
    small, large = (study("b > 15 * i", variables=variables, index={"i": members}) for members in (3, 5))
    assert len(lower(problem_of(small)).tables) == len(lower(problem_of(large)).tables) > 0
    assert_kernel_agrees_with_numpy(small, stop=5000)


def test_a_smooth_family_leaves_few_samples_to_numpy_and_its_error_is_raised(monkeypatch):
    variables = {"a": normal(20, 2), "b": {"dist": "gamma", "mean": "400 - 5 * a", "std": "a + 10"}}
    source, asked, exact = study("b > 350", "a > 22", variables=variables), [], Variable.from_normal
    assert_kernel_agrees_with_numpy(source, "sobol")
    problem = problem_of(source)
    program, room = lower(problem), np.zeros((1, 2), dtype=int)
    monkeypatch.setattr(Variable, "from_normal", lambda own, z, table: asked.append(len(z)) or exact(own, z, table))
    Kernel.of(program, problem.system)(0, 0, 10**6, program.scalars, room)
    assert 0 < sum(asked) < 1000
    monkeypatch.setattr(Variable, "from_normal", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        Kernel.of(program, problem.system)(0, 0, 10**6, program.scalars, room)
