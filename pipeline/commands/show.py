"""`cimrel show`."""

import sys
from argparse import Namespace

from cimrel.pipeline.commands.words import warn
from cimrel.pipeline.offline.opening import open_jobs
from cimrel.pipeline.offline.runs import stored_runs
from cimrel.pipeline.report.export import rows_as_csv, to_csv, to_json
from cimrel.pipeline.report.table import comparison_table, printable, result_table, result_warnings


def main(arguments: Namespace) -> int:
    jobs = [job for output in arguments.outputs for job in open_jobs(output, arguments.partial)]
    if arguments.runs:
        sys.stdout.write(rows_as_csv(list(stored_runs(jobs))))
        return 0
    if arguments.csv or arguments.json:
        sys.stdout.write((to_csv if arguments.csv else to_json)(jobs))
    elif len(jobs) == 1:
        print(result_table(jobs[0].dataset))
    else:
        one_sweep = len(arguments.outputs) == 1
        print(
            comparison_table(
                [(job.output.url.rsplit("/", 1)[-1] if one_sweep else job.output.url, job.dataset) for job in jobs]
            )
        )
    sys.stdout.flush()
    for job in jobs:
        place = f"{printable(job.output.url)}: " if len(jobs) > 1 else ""
        warn([*job.warnings, *(place + line for line in result_warnings(job.dataset))])
    return 0
