"""`cimrel check`."""

from argparse import Namespace

import numpy as np

from cimrel.pipeline.commands.words import study_and_overrides, warn
from cimrel.pipeline.config import compose_job
from cimrel.pipeline.overrides import parse_jobs
from cimrel.pipeline.report.table import aligned, cell, printable


def main(arguments: Namespace) -> int:
    source, texts = study_and_overrides(arguments.words)
    built = compose_job(source, parse_jobs(texts, multirun=False)[0]).built
    problem = built.problem
    warn(built.warnings)
    sizes = f"{len(problem.variables)} variable(s), {len(problem.components)} component(s), {problem.designs} design(s)"
    print(f"{printable(built.study.name)} is valid: {sizes}, {problem.system.kind} system")
    if built.given_joint_pf is not None:
        return 0
    inputs = problem.inputs(0)
    columns = {
        "variable": problem.variable_names,
        "dist": [variable.dist for variable in problem.variables],
        "mean": inputs.mean.tolist(),
        "std": inputs.std.tolist(),
    }
    print(f"\nAt design 0:\n{aligned({title: [cell(v) for v in column] for title, column in columns.items()})}")
    (g,) = problem.evaluate_formulas(inputs.centre[None], problem.design_points[0])
    states = ["no value" if np.isnan(value) else "fails" if value > 0 else "safe" for value in g]
    rows = {"component": [*map(cell, problem.components)], "G": [*map(cell, g.tolist())], "state": states}
    print(f"\nAt the mean (G > 0 is failure):\n{aligned(rows)}")
    return int(np.isnan(g).any())
