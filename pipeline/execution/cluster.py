"""Start a cluster, or connect to one."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security

from cimrel.pipeline.execution.cluster_settings import ClusterSettings, Local, Remote
from cimrel.reliability.errors import InputError, RunError

# The dashboard's port opens even when the dashboard is off, on every interface unless it is told otherwise.
_LOOPBACK = "127.0.0.1:0"
_QUIET = {"distributed.worker.profile.enabled": False, "distributed.admin.system-monitor.gil.enabled": False}


@contextmanager
def connect(settings: ClusterSettings) -> Iterator[Client]:
    with ExitStack() as stack:
        stack.enter_context(_quiet_logs())
        if isinstance(settings, Remote):
            yield stack.enter_context(_remote(settings))
        else:
            stack.enter_context(dask.config.set(_QUIET))
            yield stack.enter_context(Client(stack.enter_context(_local(settings)), set_as_default=False))


@contextmanager
def _quiet_logs() -> Iterator[None]:
    """A failure reaches the user as one message of ours, not as Dask's tracebacks."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _local(settings: Local) -> LocalCluster:
    workers = settings.workers or CPU_COUNT
    return LocalCluster(
        n_workers=workers if settings.processes else 1,
        threads_per_worker=1 if settings.processes else workers,
        processes=settings.processes,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=_LOOPBACK,
        worker_dashboard_address=_LOOPBACK,
        scheduler_kwargs={"dashboard": False},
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
