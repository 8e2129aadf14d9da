"""The command on a real one-node SLURM, always from a fresh process."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from servers import output_of
from support import command, lines, needs, shell_study, start, study, wait_until

import cimrel
from cimrel.pipeline.clusters.job_script import make_cluster, make_job
from cimrel.pipeline.clusters.queue_status import listed_ids
from cimrel.pipeline.config.compose import compose_job
from cimrel.pipeline.config.overrides import parse_jobs

QUEUE = ["cluster=slurm", "cluster.interface=lo", "cluster.memory=2GB", "cluster.patience=120", "output=out"]


def queue():
    return output_of("squeue", "-h", "--states=PD,R", "-o", "%i").split()


def succeeds(*words, **options):
    done = command("run", *words[:1], *QUEUE, *words[1:], **options)
    assert done.returncode == 0, done.stderr
    assert not queue()
    return done


@pytest.mark.slow
def test_calculix_by_kriging_in_a_folder_with_an_awkward_name(slurm, monkeypatch):
    needs("ccx")
    Path("my study's 100%j").mkdir()
    monkeypatch.chdir("my study's 100%j")
    succeeds("study=welded_bracket", "method=kriging", "cluster.max_jobs=2")
    results = cimrel.open_results("out")
    assert results.status == "ok"
    assert 0.242 < results.pf < 0.298  # the interval of 1000 Monte Carlo runs
    assert any("tls://127.0.0.1" in log.read_text() for log in Path(".cimrel-jobs").glob("*.log"))


@pytest.mark.slow
def test_the_starter_runs_from_a_thread_and_leaves_its_caller_as_it_was(slurm):
    command("init", "solver")
    script = f"""
import os, signal, concurrent.futures, cimrel
before = dict(os.environ), signal.getsignal(signal.SIGINT)
with concurrent.futures.ThreadPoolExecutor() as thread:
    results = thread.submit(cimrel.run, "study.yaml", {[*QUEUE, "method=edr", "cluster.max_jobs=1"]}).result()
cimrel.run("quadratic", ["cluster.processes=true"])
assert results.pf.notnull().all()
assert (dict(os.environ), signal.getsignal(signal.SIGINT)) == before
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_retired_jobs_are_replaced_with_no_run_lost_and_solvers_get_their_cores(slurm, run, workers):
    shell_study(f"echo $SLURM_JOB_ID $OMP_NUM_THREADS >> {Path.cwd()}/jobs; sleep 2")
    retiring = "cluster.walltime=00:10:00", "cluster.drain=0.99", "cluster.max_jobs=1", "cluster.cpus_per_worker=4"
    samples = f"method.samples={5 * workers}"
    succeeds("study.yaml", samples, f"cluster.workers_per_job={workers}", *retiring)
    assert cimrel.open_results("out").failures == run(study("a + b > 1"), samples).failures
    assert len(lines("starts")) == 5 * workers
    jobs, threads = map(set, zip(*map(str.split, lines("jobs")), strict=True))
    assert (len(jobs) >= 2, threads) == (True, {"4"})


@pytest.mark.slow
def test_a_lost_job_is_replaced_and_several_in_a_row_stop_the_run(slurm):
    once = f"cluster.prologue=['mkdir {Path.cwd()}/once && exit 1']"
    succeeds("study=quadratic", "cluster.max_jobs=1", once)
    always = "cluster.prologue=['echo no such module >&2', 'exit 1']"
    done = command("run", "study=quadratic", *QUEUE, "seed=1", "cluster.patience=3600", always, timeout=90)
    assert (done.returncode, queue()) == (1, [])
    assert "jobs in a row ended before their workers connected" in done.stderr
    assert done.stderr.endswith("ends:\n  no such module\n")


@pytest.mark.slow
def test_a_refused_first_job_is_an_error_and_a_later_one_is_tried_again(slurm):
    done = command("run", "study=quadratic", *QUEUE, "cluster.queue=nowhere")
    assert (done.returncode, "the queue refused the job: sbatch: error: invalid partition" in done.stderr) == (1, True)
    here = Path.cwd()
    Path("bin").mkdir()
    Path("bin/sbatch").write_text(
        f"#!/bin/sh\necho >> {here}/tries\n"
        f"case $(wc -l < {here}/tries) in 2|3) echo QOSMaxSubmitJobPerUserLimit >&2; exit 1;; esac\n"
        f'exec {output_of("which", "sbatch").strip()} "$@"\n'
    )
    Path("bin/sbatch").chmod(0o755)
    # No run ends until a second job has one too.
    shell_study(f"echo $SLURM_JOB_ID >> {here}/jobs; until [ $(sort -u {here}/jobs | wc -l) = 2 ]; do sleep 0.1; done")
    environment = os.environ | {"PATH": f"{here}/bin:{os.environ['PATH']}"}
    done = succeeds("study.yaml", "method.samples=6", "cluster.max_jobs=2", env=environment)
    assert done.stderr.count("refused a further job, which will be tried again: QOSMaxSubmitJobPerUserLimit") == 1


@pytest.mark.slow
def test_a_banner_and_the_users_filters_lose_no_job_and_cancel_no_other(slurm):
    other = output_of("sbatch", "--parsable", "--hold", "--wrap=true").strip()
    Path("bin").mkdir()
    Path("bin/sbatch").write_text(
        f'#!/bin/sh\necho Welcome to Tower{other}\n{output_of("which", "sbatch").strip()} "$@"\necho 9 hours left\n'
    )
    Path("bin/sbatch").chmod(0o755)
    theirs = {"SQUEUE_STATES": "R", "SQUEUE_PARTITION": "gpu", "SCANCEL_STATE": "RUNNING", "USER": "nobody"}
    environment = os.environ | theirs | {"PATH": f"{Path.cwd()}/bin:{os.environ['PATH']}"}
    pending = "cluster.directives=['--hold']", "cluster.max_jobs=1", "cluster.patience=6"
    done = command("run", "study=quadratic", *QUEUE, *pending, env=environment)
    assert "has had no workers for 6 s" in done.stderr
    assert queue() == [other]
    assert len(output_of("squeue", "-h", "--states=all").splitlines()) == 2


@pytest.mark.slow
def test_scaling_down_spares_a_job_with_a_run_under_way(slurm):
    here = Path.cwd()
    all_started = f"until [ $(wc -l < {here}/starts) -ge 4 ]; do sleep 0.1; done"
    one_is_long = (
        f"mkdir {here}/long && {{ echo $SLURM_JOB_ID > {here}/job; until [ -e {here}/go ]; do sleep 0.1; done; }}"
    )
    shell_study(f"{all_started}; {one_is_long}")
    scaling = "cluster.workers_per_job=2", "cluster.max_jobs=2", "cluster.idle=2"
    with start("run", "study.yaml", "method.samples=8", *QUEUE, *scaling) as process:
        wait_until(lambda: lines("job") and queue() == lines("job"), 150)
        Path("go").touch()
        assert process.wait(60) == 0
    assert len(lines("starts")) == len(lines("ends")) == 8


@pytest.mark.slow
def test_ctrl_c_is_130_and_leaves_the_queue_empty(slurm):
    words = "run", "study=side_impact", "method.samples=1e12", *QUEUE, "cluster.max_jobs=3", "cluster.cpus_per_worker=8"
    with start(*words, start_new_session=True) as process:
        wait_until(lambda: list(Path("out").glob("chunks/*/*")))
        assert len(queue()) == 3
        os.killpg(process.pid, signal.SIGINT)
        assert "interrupted" in process.communicate(timeout=60)[1]
    assert (process.returncode, queue()) == (130, [])


@pytest.mark.slow
def test_a_model_may_start_processes(slurm, run):
    Path("m.py").write_text(
        "import multiprocessing\n"
        "def add(a, b): return a + b\n"
        "def f(a, b):\n"
        "    with multiprocessing.Pool(1) as pool:\n"
        "        return pool.apply_async(add, (a, b)).get(100)\n"
    )
    Path("s.yaml").write_text(str(study("y > 1", models={"m": {"python": "m.py:f", "outputs": ["y"]}})))
    succeeds("s.yaml", "method.samples=8", "cluster.max_jobs=1")
    results = cimrel.open_results("out")
    assert (results.failures, results.failed_calls) == (run(study("a + b > 1"), "method.samples=8").failures, 0)


def test_the_listings_of_pbs_and_lsf_are_read():
    qstat = (
        "Job id  Name  User  Time Use S Queue\n---- ----\n12.head cimrel me 00:01:00 R long\n13.head cimrel me 0 C long"
    )
    assert listed_ids("pbs", qstat) == {"12"}
    assert listed_ids("lsf", "JOBID USER STAT QUEUE\n701 me PEND normal\n702 me RUN normal\n") == {"701", "702"}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("slurm", ["#SBATCH -t 26:30:00", "#SBATCH -p long", "#SBATCH -A lab", "#SBATCH --cpus-per-task=8"]),
        ("pbs", ["#PBS -l walltime=26:30:00", "#PBS -q long", "#PBS -A lab", "#PBS -l select=1:ncpus=8:mem=4GB"]),
        ("lsf", ["#BSUB -W 26:30\n", "#BSUB -q long", '#BSUB -P "lab"', "#BSUB -n 8"]),
    ],
)
def test_job_scripts(name, expected):
    words = "walltime=1-02:30:00", "queue=long", "account=lab", "workers_per_job=2", "cpus_per_worker=4", "interface=lo"
    words += "prologue=['module load ccx']", "options={use_stdin: true}" if name == "lsf" else "options={}"
    (overrides,) = parse_jobs([f"cluster={name}", *(f"cluster.{word}" for word in words)], multirun=False)
    Path("a b").mkdir()
    settings = compose_job("quadratic", overrides).cluster.model_copy(update={"job_folder": "a b"})
    with make_cluster(settings) as cluster:
        script = make_job(cluster, settings, "first").job_script()
    for text in (
        *expected,
        "\nmodule load ccx\n",
        "tls://127.0.0.1",
        f' -o "{Path.cwd()}/a b/first.log"\n',
        f"--tls-key '{Path.cwd()}/a b/",
        "--nthreads 1",
        "--nworkers 2",
        "--lifetime 95395s",
    ):
        assert text in script


def test_lsf_gets_the_wall_time_rounded_up_to_a_minute():
    (overrides,) = parse_jobs(["cluster=lsf", "cluster.walltime=00:59:50", "cluster.interface=lo"], multirun=False)
    settings = compose_job("quadratic", overrides).cluster.model_copy(update={"options": {"use_stdin": True}})
    with make_cluster(settings) as cluster:
        assert "#BSUB -W 01:00\n" in make_job(cluster, settings, "first").job_script()
