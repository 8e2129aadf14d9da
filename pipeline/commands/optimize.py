"""`cimrel optimize`."""

import sys
from argparse import Namespace
from contextlib import redirect_stdout

from cimrel.pipeline.clusters.pool import Pool
from cimrel.pipeline.commands.configuration import print_configurations
from cimrel.pipeline.commands.words import announce, study_and_overrides, warn
from cimrel.pipeline.config.compose import AUTO, cluster_of, compose_optimisation
from cimrel.pipeline.config.overrides import parse_jobs
from cimrel.pipeline.optimizing.dataset import optimise
from cimrel.pipeline.running.runner import run_job


def main(arguments: Namespace) -> int:
    source, texts = study_and_overrides(arguments.words)
    if arguments.output:
        texts.append(f"output={arguments.output}")
    overrides = parse_jobs(texts, multirun=False)[0]
    if arguments.cfg:
        return print_configurations(arguments, source, [[AUTO, *overrides]])
    job = compose_optimisation(source, overrides, arguments.config_dir)
    warn(job.built.warnings)
    with Pool(cluster_of([job]), warn=lambda text: warn([text])) as pool, redirect_stdout(sys.stderr):
        dataset = run_job(job, pool, show_progress=True, compute=optimise)
    return announce(dataset, job.output)
