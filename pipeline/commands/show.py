"""`cimrel show`."""

from argparse import Namespace

from cimrel.pipeline.api import open_results
from cimrel.pipeline.commands.words import warn
from cimrel.pipeline.report.table import result_table, result_warnings


def main(arguments: Namespace) -> int:
    dataset = open_results(arguments.output)
    print(result_table(dataset), flush=True)
    warn(result_warnings(dataset))
    return 0
