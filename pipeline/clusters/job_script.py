"""The scheduler for a batch queue, and the script of each job. dask-jobqueue writes the scripts."""

import importlib
import math
import os
import shlex
import signal
import sys
import threading
from fractions import Fraction
from types import ModuleType
from typing import Any

import dask

from cimrel.pipeline.clusters.retirement import JOB_STARTED
from cimrel.pipeline.clusters.settings import LOOPBACK, BatchQueue
from cimrel.reliability.errors import InputError, RunError

_CLUSTER_CLASSES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "lsf": "LSFCluster"}
_THREAD_COUNTS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
# A worker that has not retired by then closes this long before its wall time, so that it is not killed.
_LAST_SECONDS = 5
_IMPORT_LOCK = threading.Lock()
_SMALLER_PREFIX = {"T": "G", "G": "M", "M": "K", "K": ""}


def make_cluster(settings: BatchQueue) -> Any:
    """A dask-jobqueue cluster: a running scheduler, and no job yet."""
    cluster_class = getattr(_import_jobqueue(), _CLUSTER_CLASSES[settings.name])
    try:
        os.makedirs(settings.job_folder, mode=0o700, exist_ok=True)
    except OSError as error:
        raise InputError(f"{settings.job_folder} cannot be made: {error.strerror}", "cluster.job_folder") from None
    try:
        return cluster_class(**_cluster_options(settings) | settings.options)
    except (ValueError, TypeError) as error:
        raise InputError(str(error).split("\n")[0], "cluster") from None
    except (OSError, RuntimeError) as error:
        raise RunError(f"cannot start the {settings.name} cluster: {error}") from None


def log_file(settings: BatchQueue, name: str) -> str:
    """Where all that the job `name` prints goes."""
    return os.path.abspath(os.path.join(settings.options.get("log_directory") or settings.job_folder, f"{name}.log"))


def make_job(cluster: Any, settings: BatchQueue, name: str) -> Any:
    """A dask-jobqueue job, not yet submitted. Its workers are called `name`, or `name-0`, `name-1`, ...

    dask-jobqueue puts paths into a script unquoted, so the log and the certificates are added here.
    """
    options = dict(cluster.new_spec["options"])
    log = log_file(settings, name)
    os.makedirs(os.path.dirname(log), exist_ok=True)
    options |= {
        "log_directory": None,
        "job_extra_directives": [*_log_directives(settings, log), *options["job_extra_directives"]],
        "security": None,
        "worker_extra_args": [*options["worker_extra_args"], *_tls_arguments(options["security"])],
    }
    return cluster.job_cls(cluster.scheduler.address, name=name, **options)


def _import_jobqueue() -> ModuleType:
    """On import, dask-jobqueue sets a handler for Ctrl-C that exits with 0; outside the main thread, that raises.

    So `signal.signal` does nothing for this thread while it imports.
    """
    with _IMPORT_LOCK:
        set_handler, importer = signal.signal, threading.get_ident()

        def set_handler_for_others(number: Any, handler: Any) -> Any:
            return signal.getsignal(number) if threading.get_ident() == importer else set_handler(number, handler)

        setattr(signal, "signal", set_handler_for_others)  # noqa: B010
        try:
            return importlib.import_module("dask_jobqueue")
        except ImportError:
            cause = 'needs dask-jobqueue: install cimrel with its extra, as ".[jobqueue]"'
            raise InputError(cause, "cluster") from None
        finally:
            setattr(signal, "signal", set_handler)  # noqa: B010


def _cluster_options(settings: BatchQueue) -> dict[str, Any]:
    lifetime = max(settings.walltime_seconds - _LAST_SECONDS, 1)
    variables = {JOB_STARTED: "`date +%s`", "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": False}
    variables |= dict.fromkeys(_THREAD_COUNTS, settings.cpus_per_worker)
    # The user's prologue comes after these, and so may set others.
    exports = [f"export {name}={value}" for name, value in variables.items()]
    return {
        **_resources(settings),
        "cores": settings.workers_per_job,
        "processes": settings.workers_per_job,
        "memory": settings.memory,
        "queue": settings.queue,
        "interface": settings.interface,
        "job_name": "cimrel",
        "python": dask.config.get(f"jobqueue.{settings.name}.python", None) or shlex.quote(sys.executable),
        "job_script_prologue": [*exports, *settings.prologue],
        "job_extra_directives": list(settings.directives),
        "worker_extra_args": ["--lifetime", f"{lifetime}s", "--no-dashboard", "--dashboard-address", LOOPBACK],
        "shared_temp_directory": os.path.abspath(settings.job_folder),
        "security": settings.tls or None,  # a scheduler runs any code sent to it, and login nodes are shared
        "scheduler_options": {"dashboard": False, "dashboard_address": LOOPBACK},
        "silence_logs": "critical",
    }


def _resources(settings: BatchQueue) -> dict[str, Any]:
    """The options that each queue spells in its own way."""
    cpus = settings.workers_per_job * settings.cpus_per_worker
    hours, rest = divmod(settings.walltime_seconds, 3600)
    minutes, seconds = divmod(rest, 60)
    if settings.name == "lsf":  # which takes no seconds, and must not end a job before its workers expect it
        hours, minutes = divmod(-(-settings.walltime_seconds // 60), 60)
        return {"ncpus": cpus, "project": settings.account, "walltime": f"{hours:02d}:{minutes:02d}"}
    common = {"account": settings.account, "walltime": f"{hours:02d}:{minutes:02d}:{seconds:02d}"}
    if settings.name == "slurm":
        return {**common, "job_cpu": cpus}
    return {**common, "resource_spec": f"select=1:ncpus={cpus}:mem={_pbs_size(*settings.memory_size)}"}


def _pbs_size(number: Fraction, prefix: str) -> str:
    """PBS takes only whole numbers, and each of its units is 1024 of the next."""
    if number.denominator == 1:
        return f"{number}{prefix}B"
    return f"{math.ceil(1024 * number)}{_SMALLER_PREFIX[prefix]}B"


def _log_directives(settings: BatchQueue, log: str) -> list[str]:
    if settings.name == "slurm":
        log = log.replace("%", "%%")  # to SLURM, % starts a pattern
    path = log if shlex.quote(log) == log else '"' + log.replace('"', '\\"') + '"'
    return [f"-o {path}", "-j oe" if settings.name == "pbs" else f"-e {path}"]


def _tls_arguments(security: Any) -> list[str]:
    arguments = []
    for key, path in (security.get_tls_config_for_role("worker") if security else {}).items():
        if key != "ciphers":
            # A path that is not here holds a variable, which the node's shell is meant to expand.
            arguments += [f"--tls-{key.replace('_', '-')}", shlex.quote(path) if os.path.exists(path) else path]
    return arguments
