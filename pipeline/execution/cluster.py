"""Start a cluster, or connect to one."""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security
from distributed.comm import inproc

from cimrel.pipeline.execution.cluster_settings import LOOPBACK, BatchQueue, ClusterSettings, Local, Remote
from cimrel.reliability.errors import InputError, RunError

_QUIET = {
    "distributed.worker.daemon": False,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}


@contextmanager
def connect(settings: ClusterSettings) -> Iterator[Client]:
    with ExitStack() as stack:
        stack.enter_context(_quiet_logs())
        if isinstance(settings, Remote):
            yield stack.enter_context(_remote(settings))
        elif isinstance(settings, BatchQueue):
            from cimrel.pipeline.execution.batch_queue import batch_client

            yield stack.enter_context(batch_client(settings))
        else:
            stack.enter_context(dask.config.set(_QUIET))
            if settings.processes is True:
                stack.enter_context(_main_hidden())
            yield stack.enter_context(Client(stack.enter_context(_local(settings)), set_as_default=False))


@contextmanager
def _quiet_logs() -> Iterator[None]:
    """A failure reaches the user as one message of ours, not as Dask's tracebacks."""
    # Dask gives the client's logger a level of its own, so it does not follow its parent's.
    levels = {logger: logger.level for logger in map(logging.getLogger, ("distributed", "distributed.client"))}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


@contextmanager
def _main_hidden() -> Iterator[None]:
    """A new process would run the caller's script again, unless it has a `__main__` guard. Workers do not need it."""
    main = vars(sys.modules["__main__"])
    saved: dict[str, Any] = {key: main[key] for key in ("__file__", "__spec__") if key in main}
    main.update(dict.fromkeys(saved))
    try:
        yield
    finally:
        main.update(saved)


def _local(settings: Local) -> LocalCluster:
    workers, processes = settings.workers or CPU_COUNT, settings.processes is True
    # Threads talk through queues. Their addresses hold an IP, for which Dask would look for a route to the internet.
    inproc.global_manager._ip = inproc.global_manager._ip or "127.0.0.1"
    return LocalCluster(
        n_workers=workers if processes else 1,
        threads_per_worker=1 if processes else workers,
        processes=processes,
        protocol="tcp" if processes else "inproc",
        host="127.0.0.1" if processes else None,
        dashboard_address=LOOPBACK,
        worker_dashboard_address=LOOPBACK,
        scheduler_kwargs={"dashboard": False},
        preload=["import sys; sys.stdout = sys.stderr"] * processes,
        memory_limit=None,
        silence_logs=logging.CRITICAL,
    )


def _remote(settings: Remote) -> Client:
    files = {
        "tls_ca_file": settings.tls.ca_file,
        "tls_client_cert": settings.tls.cert,
        "tls_client_key": settings.tls.key,
    }
    given = {name: str(path) for name, path in files.items() if path}
    try:
        security = Security(require_encryption=True, **given) if given else None
        return Client(settings.address, timeout=settings.timeout, security=security, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"{settings.address} cannot be used: {error}", "cluster.address") from None
    except (OSError, RuntimeError) as error:
        raise RunError(f"cannot reach the scheduler at {settings.address}: {error.__cause__ or error}") from None
