"""Submit a job, read its id from the queue's answer, and cancel it.

dask-jobqueue takes the first digits that a submission prints for the id, and throws LSF's messages away. Here only a
line in one of the queue's own forms counts, so a site's banner may stand before or after it. The forms are tried from
the surest down. If the first that is met names two jobs, or none is met, the id is unknown: a guess could cancel
another job.
"""

import re
import shlex
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from cimrel.pipeline.clusters.queue_commands import Answer, cluster_option, run_command
from cimrel.pipeline.clusters.settings import BatchQueue
from cimrel.reliability.errors import RunError


class RefusedError(RunError):
    """The queue did not take the job, so it is safe to submit another."""


@dataclass(frozen=True)
class JobId:
    number: str
    """As the queue's listing has it."""
    suffix: str = ""
    """What PBS puts after the number, as `.server`. Without it, the number is a job of the default server."""
    cluster: str = ""
    """The one of a site's SLURM clusters that took the job, if SLURM names it. Each has numbers of its own."""

    def __str__(self) -> str:
        return self.number + self.suffix


@dataclass(frozen=True)
class _Form:
    line: str
    """A pattern for a whole line, whose groups are fields of `JobId`."""
    is_conclusive: bool = False
    """Whether it shows that a job was taken even on stderr, or from a wrapper that then fails."""


_NUMBER = "(?P<number>[0-9]+)"
_SLURM_SENTENCE = rf"Submitted batch job {_NUMBER}(?: on cluster (?P<cluster>\S+))?"
_LSF_SENTENCE = rf"Job <{_NUMBER}> is submitted\b.*"
_FORMS = {
    "slurm": (
        _Form(_SLURM_SENTENCE, is_conclusive=True),
        _Form(rf"{_NUMBER};(?P<cluster>[\w.-]+)"),  # this and the next are from --parsable
        _Form(_NUMBER),
        _Form(f".*{_SLURM_SENTENCE}"),  # after a banner that does not end its line
    ),
    "pbs": (
        _Form(rf"{_NUMBER}(?P<suffix>(?:\[\])?\.[A-Za-z][\w.:@-]*)"),
        # Torque can leave the server out. Its name may start with a digit, but with no letter it is a date or version.
        _Form(rf"{_NUMBER}(?P<suffix>(?:\[\])?(?:\.[0-9.-]+[A-Za-z][\w.:@-]*)?)"),
    ),
    "lsf": (_Form(_LSF_SENTENCE, is_conclusive=True), _Form(f".*{_LSF_SENTENCE}")),
}


async def submit(settings: BatchQueue, job: Any) -> JobId:
    """Submit dask-jobqueue's `job`. Raises `RefusedError`, or a `RunError` if its id cannot be read."""
    words = shlex.split(job.submit_command)
    try:
        if settings.name == "lsf" and job.use_stdin:
            answer = await run_command(words, stdin=job.job_script().encode())
        else:
            with job.job_file() as script:
                answer = await run_command([*words, script])
    except OSError as error:
        raise RefusedError(f"cannot run {words[0]}: {error.strerror}") from None
    if job_id := submitted_id(settings.name, answer):
        return job_id
    if answer.exit_code:
        raise RefusedError(answer.text or f"{words[0]} exited with {answer.exit_code}, and gave no reason")
    raise RunError(
        f"cannot read the job's id from {words[0]}, so if it queued a job named {job.job_name}, cancel that yourself. "
        + (f"It printed: {answer.text}" if answer.text else "It printed nothing")
    )


def submitted_id(queue: str, answer: Answer) -> JobId | None:
    """The job that a submission's answer names, if it names one beyond doubt."""
    usual_output = "" if answer.exit_code else answer.stdout
    for form in _FORMS[queue]:
        text = f"{answer.stdout}\n{answer.stderr}" if form.is_conclusive else usual_output
        matches = (re.fullmatch(form.line, line.strip()) for line in text.splitlines())
        ids = {JobId(**match.groupdict("")) for match in matches if match}
        if ids:
            return ids.pop() if len(ids) == 1 else None
    return None


async def cancel(settings: BatchQueue, job: Any, job_id: JobId) -> None:
    """The job may have ended already, so the answer is of no interest."""
    with suppress(OSError):
        await run_command([*shlex.split(job.cancel_command), *cluster_option(settings, job_id.cluster), str(job_id)])
