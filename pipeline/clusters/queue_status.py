"""Ask SLURM, PBS or LSF which of the user's jobs are still pending or running."""

import asyncio
import getpass
import re
import shlex
import subprocess

from cimrel.pipeline.clusters.settings import BatchQueue

# A queue that takes longer than this is taken not to have answered, and is asked again later.
_ANSWER_SECONDS = 30
_PBS_ENDED = ("C", "F", "X")


async def unfinished_jobs(settings: BatchQueue) -> set[str] | None:
    """Return the ids of the pending and running jobs; None if the queue does not answer."""
    try:
        done = await asyncio.to_thread(
            subprocess.run,
            _status_command(settings),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_ANSWER_SECONDS,
        )
    except (OSError, KeyError, subprocess.TimeoutExpired):  # a KeyError is a user with no name
        return None
    if done.returncode and "No unfinished job" not in done.stderr:  # which LSF reports as an error
        return None
    return listed_ids(settings.name, done.stdout)


def listed_ids(queue: str, listing: str) -> set[str]:
    """A job's line starts with its number. PBS keeps ended jobs in its list for a while."""
    ids = set()
    for words in map(str.split, listing.splitlines()):
        number = re.match("[0-9]+", words[0]) if words else None
        ended = queue == "pbs" and len(words) > 2 and words[-2] in _PBS_ENDED
        if number and not ended:
            ids.add(number[0])
    return ids


def other_cluster(settings: BatchQueue) -> list[str]:
    """The option for SLURM's other commands, where a directive sends the jobs to another of a site's clusters."""
    named = re.search(r"(?:^|\s)(?:-M\s*|--clusters[=\s]+)(\S+)", " ".join(settings.directives))
    return [f"--clusters={shlex.split(named[1])[0]}"] if named and settings.name == "slurm" else []


def _status_command(settings: BatchQueue) -> list[str]:
    if settings.name == "slurm":
        return ["squeue", "--all", "-h", "-o", "%i", "-u", getpass.getuser(), *other_cluster(settings)]
    return ["qstat"] if settings.name == "pbs" else ["bjobs", "-w"]
