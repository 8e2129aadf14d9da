"""Submitting, listing and cancelling, against stand-ins for the queues' commands."""

import asyncio
import os
from pathlib import Path

import pytest
from support import lines

from cimrel.pipeline.clusters.job_script import make_cluster, make_job
from cimrel.pipeline.clusters.queue_commands import Answer, cluster_option, run_command
from cimrel.pipeline.clusters.queue_status import listed_ids, unfinished_jobs
from cimrel.pipeline.clusters.submission import JobId, submitted_id
from cimrel.pipeline.config.compose import compose_job
from cimrel.pipeline.config.overrides import parse_jobs

COMMANDS = {
    "slurm": ("sbatch", "squeue", "scancel"),
    "pbs": ("qsub", "qstat", "qdel"),
    "lsf": ("bsub", "bjobs", "bkill"),
}
ANSWERS = {
    "slurm": "Submitted batch job 123",
    "pbs": "123.head",
    "lsf": "Job <123> is submitted to default queue <normal>.",
}
LISTINGS = {"slurm": "123", "pbs": "123.head cimrel me 0 Q long", "lsf": "123 me PEND normal"}
BANNER = "Welcome to Tower7\n7 days to maintenance\n2026.12.24\n10.0.0.7\nYour last job <7> is done\n"


def settings_of(queue, *words):
    (overrides,) = parse_jobs([f"cluster={queue}", "cluster.interface=lo", *words], multirun=False)
    return compose_job("quadratic", overrides).cluster


@pytest.fixture
def stand_in(monkeypatch):
    """Puts a script on PATH, which notes its arguments in `<name>.calls`."""
    Path("bin").mkdir()
    monkeypatch.setenv("PATH", f"{Path.cwd()}/bin:{os.environ['PATH']}")

    def stand_in(name, script=""):
        Path("bin", name).write_text(f'#!/bin/sh\necho "$@" >> {name}.calls\n{script}\n')
        Path("bin", name).chmod(0o755)

    return stand_in


@pytest.fixture
def run_on(cli, stand_in):
    """A run on a queue whose jobs never start. Its commands are the scripts given."""

    def run_on(queue, submit, *words, status=None, cancel=""):
        scripts = submit, f"echo '{LISTINGS[queue]}'" if status is None else status, cancel
        for name, script in zip(COMMANDS[queue], scripts, strict=True):
            stand_in(name, script)
        usual = "cluster.interface=lo", "cluster.tls=false", "cluster.max_jobs=1", "cluster.patience=0.1"
        return cli("run", "study=quadratic", "method=form", f"cluster={queue}", *usual, *words)

    return run_on


@pytest.mark.parametrize(
    ("queue", "line", "expected"),
    [
        ("slurm", ANSWERS["slurm"], JobId("123")),
        ("slurm", "7\nSubmitted batch job 123\r", JobId("123")),
        ("slurm", "Look for: Submitted batch job 7\nSubmitted batch job 123", JobId("123")),
        ("slurm", "Tower7Submitted batch job 123", JobId("123")),
        ("slurm", "Submitted batch job 123 on cluster tower7", JobId("123", cluster="tower7")),
        ("slurm", "7\n123;tower7", JobId("123", cluster="tower7")),
        ("slurm", "123", JobId("123")),
        ("slurm", "7\n123", None),
        ("slurm", "Submitted batch job 7\nSubmitted batch job 123", None),
        ("pbs", "7\n7.5GB\n123.head", JobId("123", ".head")),
        ("pbs", "123[].pbs-01.example.org", JobId("123", "[].pbs-01.example.org")),
        ("pbs", "123.3f2a9c", JobId("123", ".3f2a9c")),
        ("pbs", "123", JobId("123")),
        ("pbs", "7.head\n123.head", None),
        ("lsf", f"7\n{ANSWERS['lsf']}", JobId("123")),
        ("lsf", "7", None),
        *((queue, "", None) for queue in COMMANDS),
    ],
)
def test_only_the_queues_own_line_gives_the_id(queue, line, expected):
    for stdout in (line, BANNER + line, f"{line}\n{BANNER}"):
        assert submitted_id(queue, Answer(0, stdout, f"{BANNER}8\n8.head\n")) == expected


def test_only_a_whole_sentence_counts_on_stderr_or_from_a_command_that_fails():
    assert submitted_id("lsf", Answer(0, BANNER, ANSWERS["lsf"])) == JobId("123")
    assert submitted_id("slurm", Answer(1, ANSWERS["slurm"], "quota: not found")) == JobId("123")
    assert submitted_id("slurm", Answer(1, "7", "invalid partition")) is None


@pytest.mark.parametrize(
    ("queue", "answer", "cancelled"),
    [
        ("slurm", ANSWERS["slurm"], "123"),
        ("slurm", "123;west", "--clusters=west 123"),
        ("pbs", ANSWERS["pbs"], "123.head"),
        ("lsf", ANSWERS["lsf"], "123"),
    ],
)
def test_behind_a_banner_the_job_itself_is_cancelled(run_on, queue, answer, cancelled):
    coloured_latin_1 = r"printf '\033[1mWillkommen im T\374rmchen 7\n\033[0m'"
    done = run_on(queue, f"{coloured_latin_1}; echo Tower8 >&2; echo '{answer}'; echo 9 hours left")
    assert (done.status, "no workers" in done.err) == (1, True), done.err
    assert lines(f"{COMMANDS[queue][2]}.calls") == [cancelled]


def test_a_job_is_looked_for_on_the_cluster_that_took_it(run_on):
    done = run_on("slurm", "echo '123;west'", "cluster.directives=['-M east,west']", "cluster.patience=1.5")
    assert "no workers" in done.err
    assert {call.split()[-1] for call in lines("squeue.calls")} == {"--clusters=west"}
    assert lines("scancel.calls") == ["--clusters=west 123"]


def test_pbs_is_asked_on_the_server_of_the_queue(stand_in):
    stand_in("qstat", f"[ \"$1\" = @head ] && echo '{LISTINGS['pbs']}'")
    assert asyncio.run(unfinished_jobs(settings_of("pbs", "cluster.queue=long@head"))) == {"123"}


@pytest.mark.parametrize("queue", COMMANDS)
def test_with_no_id_the_run_stops_and_cancels_nothing(run_on, queue):
    submit, _, cancel = COMMANDS[queue]
    done = run_on(queue, "echo Welcome to Tower7")
    assert (done.status, done.err.count("error:")) == (1, 1)
    assert f"cannot read the job's id from {submit}" in done.err
    assert done.err.endswith("It printed: Welcome to Tower7\n")
    assert (len(lines(f"{submit}.calls")), lines(f"{cancel}.calls")) == (1, [])


def test_a_later_job_with_no_id_is_not_submitted_again(run_on):
    first_only = f"echo Tower7; if mkdir once; then echo {ANSWERS['slurm']}; fi"
    done = run_on("slurm", first_only, "cluster.min_jobs=3", "cluster.max_jobs=3", "cluster.patience=60")
    assert (done.status, "cannot read the job's id" in done.err) == (1, True)
    assert (len(lines("sbatch.calls")), lines("scancel.calls")) == (2, ["123"])


@pytest.mark.parametrize("queue", COMMANDS)
@pytest.mark.parametrize(("reason", "banner"), [(2, 1), (1, 2)])
def test_a_refusal_gives_its_reason_from_either_stream(run_on, queue, reason, banner):
    done = run_on(queue, f"echo Tower7 >&{banner}; echo No such queue >&{reason}; exit 255")
    assert (done.status, "the queue refused the job" in done.err, "No such queue" in done.err) == (1, True, True)
    assert not lines(f"{COMMANDS[queue][2]}.calls")


@pytest.mark.parametrize(("use_stdin", "source"), [("true", ""), ("false", '"$1"')])
def test_lsf_gets_the_script_in_the_way_that_is_set(run_on, use_stdin, source):
    run_on("lsf", f"cat {source} > script; exit 1", f"cluster.options={{use_stdin: {use_stdin}}}")
    assert "#BSUB -J cimrel" in lines("script")


def test_the_users_variables_shape_the_job_but_not_the_answers(run_on, monkeypatch):
    in_the_way = "SQUEUE_STATES SQUEUE_NAMES SCANCEL_STATE SBATCH_WAIT LSB_BJOBS_FORMAT BSUB_QUIET PBS_QSTAT_EXECONLY"
    needed = "SBATCH_ACCOUNT SBATCH_WAIT_ALL_NODES SLURM_CONF LSF_ENVDIR LSB_DEFAULTQUEUE PBS_DEFAULT"
    for name in f"{in_the_way} {needed} USER LOGNAME".split():
        monkeypatch.setenv(name, "theirs")
    scripts = {"status": "env > status; echo 123", "cancel": "env > cancel"}
    run_on("slurm", "env > submit; echo 123", "cluster.patience=1.5", **scripts)
    for seen in ("submit", "status", "cancel"):
        names = {line.partition("=")[0] for line in lines(seen)}
        assert names & {*in_the_way.split(), *needed.split()} == set(needed.split())
    assert f"-u {os.getuid()}" in lines("squeue.calls")[0]


@pytest.mark.parametrize("queue", COMMANDS)
def test_a_banner_in_a_listing_is_no_job(queue):
    assert listed_ids(queue, f"Tower7\n7 days to maintenance\n2026-12-24\n\n{LISTINGS[queue]}") == {"123"}


def test_a_command_that_hangs_is_given_up():
    with pytest.raises(TimeoutError):
        asyncio.run(run_command(["sh", "-c", "sleep 600; true"], seconds=0.1))


@pytest.mark.parametrize(
    ("memory", "expected"),
    [("1.5GB", "1536MB"), ("0.1 GiB", "103MB"), ("4.0GB", "4GB"), (".5TB", "512GB"), ("2000.5kB", "2048512B")],
)
def test_pbs_gets_its_memory_as_a_whole_number(memory, expected):
    settings = settings_of("pbs", f"cluster.memory={memory}", "cluster.tls=false")
    with make_cluster(settings) as cluster:
        assert f":mem={expected}\n" in make_job(cluster, settings, "first").job_script()


@pytest.mark.parametrize("memory", ["1.2.3GB", ".GB", "0GB", "4"])
def test_a_memory_that_is_no_size_is_refused(cli, memory):
    done = cli("check", "study=quadratic", "cluster=pbs", f"cluster.memory={memory}")
    assert (done.status, "cluster.memory: should be a size" in done.err) == (2, True)


def test_only_slurm_takes_a_directive_for_the_name_of_a_cluster():
    def option(queue, directive):
        return cluster_option(settings_of(queue).model_copy(update={"directives": (directive,)}), "")

    assert option("slurm", '-M "west"') == ["--clusters=west"]
    assert option("pbs", "-M o'brien@example.org") == []
