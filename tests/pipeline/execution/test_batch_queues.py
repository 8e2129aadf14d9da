import contextlib
import getpass
import os
import socket
import subprocess
import tempfile
from pathlib import Path

import dask
import pytest
from support import free_port, lines, needs, shell_study, study, wait_until

import cimrel
from cimrel.pipeline.config import compose_job
from cimrel.pipeline.execution.batch_queue import make_cluster
from cimrel.pipeline.overrides import parse_jobs

SLURM_CONF = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.sock
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES State=UP
"""


def output_of(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout


@pytest.fixture
def slurm(monkeypatch):
    """A real one-node SLURM on loopback."""
    needs("munged", "slurmctld", "slurmd", "sbatch")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, contextlib.ExitStack() as daemons:
        place = {
            "host": socket.gethostname().split(".")[0],
            "user": getpass.getuser(),
            "ports": [free_port(), free_port()],
        }
        Path(folder, "slurm.conf").write_text(SLURM_CONF.format(folder=folder, **place))
        Path(folder, "key").write_bytes(os.urandom(128))
        Path(folder, "key").chmod(0o400)
        monkeypatch.setenv("SLURM_CONF", f"{folder}/slurm.conf")
        files = [f"--{name}-file={folder}/{name}" for name in ("key", "pid", "log", "seed")]
        for command in (
            ["munged", "-F", "--force", f"--socket={folder}/munge.sock", *files],
            ["slurmctld", "-D"],
            ["slurmd", "-D"],
        ):
            daemon = daemons.enter_context(
                subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            )
            daemons.callback(daemon.kill)
            wait_until(Path(folder, "munge.sock").exists, 20)
        wait_until(lambda: "idle" in output_of("sinfo", "-h"), 60)
        yield
        output_of("scancel", "--signal=KILL", "--full", "--partition=main")


def test_jobs_scale_up_retire_and_are_replaced_with_no_run_lost(slurm, run):
    here, queue = Path.cwd(), ["cluster=slurm", "cluster.interface=lo", "cluster.memory=2GB"]
    with pytest.raises(cimrel.RunError, match=r"the queue refused the job.*[Ii]nvalid partition"):
        cimrel.run("quadratic", [*queue, "cluster.queue=nowhere"])
    source = shell_study(f"echo $SLURM_JOB_ID >> {here}/jobs; sleep 1")
    retiring = ["cluster.walltime=00:10:00", "cluster.drain=0.99", "cluster.max_jobs=2", "cluster.patience=120"]
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "1s"}):
        results = cimrel.run(source, [*queue, *retiring, "method.samples=24"])
    assert results.failures == run(study("a + b > 1"), "method.samples=24").failures
    assert len(lines("starts")) == 24
    assert len(set(lines("jobs"))) >= 3
    wait_until(lambda: not output_of("squeue", "-h", "--states=PD,R").strip(), 30)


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
    with make_cluster(compose_job("quadratic", overrides).cluster) as cluster:
        script = cluster.job_script()
    for text in (
        *expected,
        "\nmodule load ccx\n",
        "tls://127.0.0.1",
        "--nthreads 1",
        "--nworkers 2",
        "--lifetime 95395s",
    ):
        assert text in script
