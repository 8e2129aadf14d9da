"""Run a queue's commands so that they answer in their plain form, whatever the user's shell has set."""

import asyncio
import os
import re
import signal
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from cimrel.pipeline.clusters.settings import BatchQueue

# These filter or reformat a listing, and make a cancel ask first or pass over a job. They are prefixes of names.
_LISTING_AND_CANCEL_VARIABLES = ("SQUEUE_", "SCANCEL_", "PBS_QSTAT_", "LSB_BJOBS_", "BJOBS_", "LSB_BKILL_")
# These make a submission keep the job's id back, or wait for the job's end. Others, as SBATCH_ACCOUNT, are for the job.
_SUBMISSION_VARIABLES = ("SBATCH_WAIT", "BSUB_QUIET", "BSUB_BLOCK")
# A coloured banner may end its colour at the start of the next line, which is the queue's.
_TERMINAL_CODE = re.compile(r"\x1b(?:\[[0-9;?]*[A-Za-z]|\(B)")


@dataclass(frozen=True)
class Answer:
    exit_code: int
    stdout: str
    stderr: str

    @property
    def text(self) -> str:
        """All that was printed, on one line. A site's wrapper may put its reasons on either stream."""
        return " ".join(f"{self.stderr} {self.stdout}".split())


async def run_command(words: Sequence[str], *, stdin: bytes = b"", seconds: float | None = None) -> Answer:
    """Raises an `OSError` if the command cannot start, or takes more than `seconds`."""
    process = await asyncio.create_subprocess_exec(
        *words,
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        env={name: value for name, value in os.environ.items() if not _is_in_the_way(name)},
        # Ctrl-C must not kill a cancel, nor a submission between the queue's accepting a job and our learning its id.
        start_new_session=True,
    )
    try:
        stdout, stderr = await asyncio.wait_for(process.communicate(stdin), seconds)
    except TimeoutError:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        await process.wait()
        raise
    return Answer(await process.wait(), _plain_text(stdout), _plain_text(stderr))


def cluster_option(settings: BatchQueue, cluster: str) -> list[str]:
    """The option that takes SLURM's commands to another of a site's clusters: the one given, or else a directive's."""
    if settings.name != "slurm":  # to PBS, -M gives mail addresses, and to LSF a limit on memory
        return []
    named = re.search(r"(?:^|\s)(?:-M\s*|--clusters[=\s]+)(\S+)", " ".join(settings.directives))
    if named and not cluster:
        cluster = named[1].strip("'\"")
    return [f"--clusters={cluster}"] if cluster else []


def _is_in_the_way(variable: str) -> bool:
    return variable in _SUBMISSION_VARIABLES or variable.startswith(_LISTING_AND_CANCEL_VARIABLES)


def _plain_text(printed: bytes) -> str:
    """A banner may be in any encoding."""
    return _TERMINAL_CODE.sub("", printed.decode(errors="replace"))
