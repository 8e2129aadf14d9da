"""`cimrel reanalyze`."""

from argparse import Namespace

from cimrel.pipeline.commands.words import announce, warn
from cimrel.pipeline.config.overrides import Override, parse_jobs, parse_value
from cimrel.pipeline.offline.reanalysis import reanalyze
from cimrel.pipeline.storage.output import RESULTS, Output


def main(arguments: Namespace) -> int:
    source = arguments.source.rstrip("/").removesuffix(f"/{RESULTS}")
    (overrides,) = parse_jobs(arguments.words, multirun=False)
    if (system := arguments.system) is not None:
        simple = system.strip() in ("series", "parallel")
        value = (
            parse_value(system)
            if system.lstrip().startswith("{")
            else system.strip()
            if simple
            else {"works_when": system}
        )
        overrides.append(Override("", "study.system", value))
    output = arguments.output or f"{Output(source).root if source in ('.', '..') else source}-reanalyzed"
    dataset, warnings = reanalyze(Output(source), overrides, output)
    warn(warnings)
    return announce(dataset, output)
