"""`cimrel report`."""

import json
from argparse import Namespace

from cimrel.pipeline.commands.words import warn
from cimrel.pipeline.offline.opening import open_jobs, stored_job
from cimrel.pipeline.report.page import MARK, render
from cimrel.pipeline.storage.output import REPORT, starts_as, storage_errors
from cimrel.reliability.errors import InputError, require


def main(arguments: Namespace) -> int:
    for output, dataset, _, warnings in open_jobs(arguments.output):
        designs = dataset.sizes["design"]
        require(
            arguments.design is None or 0 <= arguments.design < designs, "--design", f"must be from 0 to {designs - 1}"
        )
        warn(warnings)
        job = stored_job(json.loads(dataset.attrs["config"]), output)
        page = render(dataset, job, arguments.design, warnings).encode(errors="replace")
        with storage_errors(output):
            earlier = output.read(REPORT)[:500] if output.exists(REPORT) else b""
            if MARK.encode() not in earlier and not starts_as(earlier, page):
                raise InputError("exists and was not written by cimrel; move it", file=output.shown(REPORT))
            output.write(REPORT, page)
        print(output.shown(REPORT))
    return 0
