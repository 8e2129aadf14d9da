"""`cimrel optimize`."""

from argparse import Namespace

from cimrel.pipeline.clusters.pool import Pool
from cimrel.pipeline.commands.configuration import print_configurations
from cimrel.pipeline.commands.run import run_and_announce
from cimrel.pipeline.commands.words import study_and_overrides, warn
from cimrel.pipeline.config.compose import AUTO, cluster_of, compose_optimisation
from cimrel.pipeline.config.overrides import parse_jobs
from cimrel.pipeline.optimizing.dataset import optimise


def main(arguments: Namespace) -> int:
    source, texts = study_and_overrides(arguments.words, arguments.output)
    overrides = parse_jobs(texts, multirun=False)[0]
    if arguments.cfg:
        return print_configurations(arguments, source, [[AUTO, *overrides]])
    job = compose_optimisation(source, overrides, arguments.config_dir)
    with Pool(cluster_of([job]), warn=lambda text: warn([text])) as pool:
        return run_and_announce(job, pool, optimise)
