"""Real schedulers for the tests, on loopback."""

import contextlib
import getpass
import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from support import free_port, needs, wait_until

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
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
NodeName={host} NodeAddr=127.0.0.1 CPUs=8 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES State=UP
"""


def output_of(*words):
    return subprocess.run(words, capture_output=True, text=True).stdout


@contextlib.contextmanager
def running_slurm(monkeypatch):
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
        for words in (
            ["munged", "-F", "--force", f"--socket={folder}/munge.sock", *files],
            ["slurmctld", "-D"],
            ["slurmd", "-D"],
        ):
            daemon = daemons.enter_context(
                subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            )
            daemons.callback(daemon.kill)
            wait_until(Path(folder, "munge.sock").exists, 20)
        wait_until(lambda: "idle" in output_of("sinfo", "-h"), 60)
        yield
        output_of("scancel", "--signal=KILL", "--full", "--partition=main")


@contextlib.contextmanager
def dask_program(folder, *words):
    Path(folder).mkdir()
    command = [sys.executable, "-m", "dask", *words, *LOOPBACK]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def worker(folder, address, *words):
    return dask_program(folder, "worker", address, "--no-nanny", "--nthreads", "1", *words)
