"""Kill a worker's solvers when the worker dies, however it dies.

This file runs as a program of its own, and reads the worker's pipe: `+` or `-`, a process group and a folder, as
runs start and end. The system closes the pipe when the worker is gone. Every solver also carries a mark in its
environment, by which those that have left their group, as MPI ranks do, are found.
"""

import contextlib
import json
import os
import shutil
import signal
import sys

MARK = "CIMREL_RUN"


def kill_group(group: int) -> None:
    with contextlib.suppress(OSError):
        os.killpg(group, signal.SIGKILL)


def kill_marked(prefix: str) -> None:
    """Kill every process whose mark starts with `prefix`."""
    import psutil

    for _ in range(3):  # a process may start another while we look
        found = False
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error, OSError):
                if process.environ().get(MARK, "").startswith(prefix):
                    process.kill()
                    found = True
        if not found:
            return


def main(prefix: str) -> None:
    running = {}
    for line in sys.stdin:
        sign, group, folder = json.loads(line)
        if sign == "+":
            running[group] = folder
        else:
            running.pop(group, None)
    for group in running:
        kill_group(group)
    kill_marked(prefix)
    for folder in running.values():
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main(sys.argv[1])
