"""The same problems in OpenTURNS, Pystra and plain NumPy, each set up as well as we know how."""

import contextlib
import io
from typing import Any

import numpy as np
from scipy import special

from cimrel.reliability.arrays import Floats
from cimrel.reliability.inputs.marginals import Parametric
from cimrel.reliability.problem import Problem

BLOCK = 1 << 14
_INFIX = {"add": "+", "sub": "-", "mul": "*", "div": "/", "pow": "^"}


def openturns_model(problem: Problem, design: int) -> tuple[Any, Any]:
    """The distribution, and G as one compiled function in which common subexpressions stand once."""
    import openturns as ot

    ot.TBB.Disable()
    ot.Log.Show(ot.Log.NONE)
    inputs, graph = problem.inputs(design), problem.limit_states
    families = {
        "normal": lambda m: ot.Normal(m.loc, m.scale),
        "lognormal": lambda m: ot.LogNormal(np.log(m.loc), m.scale),
        "uniform": lambda m: ot.Uniform(m.loc, m.loc + m.scale),
        "gumbel_max": lambda m: ot.Gumbel(m.scale, m.loc),
        "scipy.gamma": lambda m: ot.Gamma(*m.shapes, 1 / m.scale, m.loc),
        "scipy.beta": lambda m: ot.Beta(*m.shapes, m.loc, m.loc + m.scale),
        "scipy.truncnorm": lambda m: ot.TruncatedNormal(m.loc, m.scale, *(m.loc + m.scale * end for end in m.shapes)),
        "scipy.genextreme": lambda m: ot.GeneralizedExtremeValue(m.loc, m.scale, -m.shapes[0]),
    }
    copula = [] if inputs.gaussian is None else [ot.NormalCopula(ot.CorrelationMatrix(_correlation(inputs.factor)))]
    for stated in inputs.copulas:  # one Gumbel copula, of the first and the last of three variables
        joined = ot.BlockIndependentCopula([ot.GumbelCopula(stated.parameter), ot.IndependentCopula(1)])
        copula = [joined.getMarginal([0, 2, 1])]
    distribution = ot.JointDistribution([families[m.family](m) for m in inputs.marginals], *copula)
    names = {name: f"x{index}" for index, name in enumerate(problem.variable_names)}
    names |= {
        name: f"({value!r})"
        for name, value in zip(problem.parameters, problem.design_points[design].tolist(), strict=True)
    }
    uses = np.bincount([arg for node in graph.nodes for arg in node.args], minlength=len(graph.nodes))
    texts, lines = list[str](), []
    for index, (op, args, value) in enumerate(graph.nodes):
        text = _expression(op, [texts[arg] for arg in args]) if args else names.get(str(value), f"({value!r})")
        if args and uses[index] > 1:
            lines.append(f"var t{index} := {text};")
            text = f"t{index}"
        texts.append(text)
    outputs = [f"g{index}" for index in range(len(graph.outputs))]
    lines += [f"{name} := {texts[node]};" for name, node in zip(outputs, graph.outputs, strict=True)]
    return distribution, ot.SymbolicFunction([names[name] for name in problem.variable_names], outputs, " ".join(lines))


def _correlation(cholesky: Floats) -> Floats:
    matrix = cholesky @ cholesky.T
    np.fill_diagonal(matrix, 1)
    return matrix


def _expression(op: str, args: list[str]) -> str:
    if op.startswith("where"):
        return f"if({args[0]} {op[5:]} {args[1]}, {args[2]}, {args[3]})"
    return (
        f"({args[0]} {_INFIX[op]} {args[1]})" if op in _INFIX else f"({'-' if op == 'neg' else op}({', '.join(args)}))"
    )


def _counts(problem: Problem, g: Floats) -> tuple[int, Floats]:
    failed = np.asfortranarray(g > 0)
    fails = failed.any(axis=1) if problem.system.kind == "series" else failed.all(axis=1)
    indicators = failed.astype(np.float32)
    return int(fails.sum()), indicators.T @ indicators


def openturns_pf(problem: Problem, samples: int) -> Floats:
    failures = np.zeros(problem.designs)
    for design in range(problem.designs):
        distribution, function = openturns_model(problem, design)
        for _ in range(samples // BLOCK):
            failures[design] += _counts(problem, np.asarray(function(distribution.getSample(BLOCK))))[0]
    return failures / samples


def numpy_pf(problem: Problem, samples: int) -> Floats:
    """In cache-sized blocks, with NumPy's fastest generator, and random numbers shared by the designs."""
    rng, failures = np.random.Generator(np.random.SFC64(0)), np.zeros(problem.designs)
    inputs = [problem.inputs(design) for design in range(problem.designs)]
    for _ in range(samples // BLOCK):
        variates = _variates(inputs[0].marginals, inputs[0].factor if inputs[0].gaussian else None, rng)
        for design, parameters in enumerate(problem.design_points):
            pairs = zip(inputs[design].marginals, variates, strict=True)
            x = [m.loc * np.exp(m.scale * t) if m.family == "lognormal" else m.loc + m.scale * t for m, t in pairs]
            values = dict(zip(problem.variable_names + problem.parameters, [*x, *parameters], strict=True))
            failures[design] += _counts(problem, problem.limit_states.in_numpy(values, BLOCK))[0]
    return failures / samples


def _variates(marginals: tuple[Parametric, ...], cholesky: Floats | None, rng: np.random.Generator) -> list[Floats]:
    if cholesky is None:
        drawn = [rng.standard_normal(BLOCK) if m.variate == "normal" else rng.random(BLOCK) for m in marginals]
    else:
        z = cholesky @ rng.standard_normal((len(marginals), BLOCK))
        drawn = [row if m.variate == "normal" else special.ndtr(row) for m, row in zip(marginals, z, strict=True)]
    return [-np.log(-np.log(t)) if m.variate == "gumbel_max" else t for m, t in zip(marginals, drawn, strict=True)]


def pystra_pf(problem: Problem, samples: int) -> Floats:
    """The system's pf alone: Pystra takes one limit state, here vectorised."""
    import pystra

    families = {
        "normal": pystra.Normal,
        "lognormal": pystra.Lognormal,
        "uniform": pystra.Uniform,
        "gumbel_max": pystra.Gumbel,
    }
    found = []
    for design, parameters in enumerate(problem.design_points):
        model, options = pystra.StochasticModel(), pystra.AnalysisOptions()
        for name, marginal in zip(problem.variable_names, problem.inputs(design).marginals, strict=True):
            model.addVariable(families[marginal.family](name, marginal.mean, marginal.std))
        matrix = np.eye(len(problem.variables))
        for (i, j), rho in _pearson_pairs(problem).items():
            matrix[i, j] = matrix[j, i] = rho
        model.setCorrelation(pystra.CorrelationMatrix(matrix))
        options.setPrintOutput(False)
        options.setSamples(samples)
        options.setBlockSize(min(BLOCK, samples))
        options.target_cov = 1e-9

        def limit_state(parameters: Floats = parameters, **x: Floats) -> Floats:
            return -problem.system.margin(
                problem.evaluate_formulas(np.column_stack([np.ravel(x[n]) for n in problem.variable_names]), parameters)
            )

        analysis = pystra.CrudeMonteCarlo(
            analysis_options=options, stochastic_model=model, limit_state=pystra.LimitState(limit_state)
        )
        with contextlib.redirect_stdout(io.StringIO()):
            analysis.run()
        found.append(float(np.ravel(analysis.getFailure())[0]))
    return np.array(found)


def openturns_events(problem: Problem) -> list[Any]:
    """Each component's failure, at the first design."""
    import openturns as ot

    distribution, function = openturns_model(problem, 0)
    x = ot.RandomVector(distribution)
    return [
        ot.ThresholdEvent(ot.CompositeRandomVector(function.getMarginal(i), x), ot.Greater(), 0)
        for i in range(len(problem.components))
    ]


def openturns_betas(problem: Problem) -> None:
    """Run FORM on each component, from the mean."""
    import openturns as ot

    for event in openturns_events(problem):
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint(problem.inputs(0).mean)
        with contextlib.suppress(Exception):
            ot.FORM(solver, event).run()


def openturns_form(problem: Problem) -> tuple[Floats, Floats]:
    """Each component's beta and Breitung's pf, by a search from the mean; NaN where that fails."""
    import openturns as ot

    found = np.full((2, len(problem.components)), np.nan)
    for index, event in enumerate(openturns_events(problem)):
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint(problem.inputs(0).mean)
        with contextlib.suppress(Exception):
            algorithm = ot.SORM(solver, event)
            algorithm.run()
            result = algorithm.getResult()
            found[0, index] = result.getHasoferReliabilityIndex() * (
                -1 if result.getIsStandardPointOriginInFailureSpace() else 1
            )
            found[1, index] = result.getEventProbabilityBreitung()
    return found[0], found[1]


def openturns_subset(problem: Problem, level_size: int, seed: int) -> tuple[float, int]:
    """pf and calls, on the system's margin."""
    import openturns as ot

    distribution, _ = openturns_model(problem, 0)

    def margin(x: Any) -> Floats:
        return problem.system.margin(problem.evaluate_formulas(np.asarray(x), problem.design_points[0]))[:, None]

    function = ot.PythonFunction(len(problem.variables), 1, func_sample=margin)
    event = ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(distribution)), ot.Greater(), 0)
    ot.RandomGenerator.SetSeed(seed)
    algorithm = ot.SubsetSampling(event)
    algorithm.setBlockSize(level_size // 10)
    algorithm.setMaximumOuterSampling(10)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate(), algorithm.getStepsNumber() * level_size


def _pearson_pairs(problem: Problem) -> dict[tuple[int, int], float]:
    """Of a study whose correlations are plain numbers."""
    return {
        (int(part.members[i]), int(part.members[j])): float(part.numbers[i, j])
        for part in problem.dependence.correlated
        for i, j in np.argwhere(np.triu(part.numbers, 1))
    }
