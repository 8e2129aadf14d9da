"""Ask SLURM, PBS or LSF which of the user's jobs are still pending or running."""

import os
import re

from cimrel.pipeline.clusters.queue_commands import cluster_option, run_command
from cimrel.pipeline.clusters.settings import BatchQueue

# A queue that takes longer than this is taken not to have answered, and is asked again later.
_ANSWER_SECONDS = 30
_PBS_ENDED = ("C", "F", "X")


async def unfinished_jobs(settings: BatchQueue, cluster: str = "") -> set[str] | None:
    """Return the numbers of the pending and running jobs; None if the queue does not answer."""
    try:
        answer = await run_command(_status_command(settings, cluster), seconds=_ANSWER_SECONDS)
    except OSError:
        return None
    if answer.exit_code and "No unfinished job" not in answer.text:  # which LSF reports as an error
        return None
    return listed_ids(settings.name, answer.stdout)


def listed_ids(queue: str, listing: str) -> set[str]:
    """A job's line starts with its number. Unlike a banner's, it ends there or has a state, in capitals.

    PBS keeps ended jobs in its list for a while.
    """
    ids = set()
    for first, *others in filter(None, map(str.split, listing.splitlines())):
        number = re.fullmatch(r"([0-9]+)(?:[._+\[*].*)?", first)
        is_a_job = not others or any(re.fullmatch("[A-Z]+", word) for word in others)
        ended = queue == "pbs" and len(others) > 1 and others[-2] in _PBS_ENDED
        if number and is_a_job and not ended:
            ids.add(number[1])
    return ids


def _status_command(settings: BatchQueue, cluster: str) -> list[str]:
    if settings.name == "slurm":  # the user by number, since $USER may name another, as after `su`
        return ["squeue", "--all", "-h", "-o", "%i", "-u", str(os.getuid()), *cluster_option(settings, cluster)]
    if settings.name == "pbs":  # which lists only its default server, though a queue may be `long@another`
        server = (settings.queue or "").partition("@")[2]
        return ["qstat", f"@{server}"] if server else ["qstat"]
    return ["bjobs", "-w"]
