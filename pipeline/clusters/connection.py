"""Start a cluster, or connect to one."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security
from distributed.comm import inproc
from distributed.comm.core import CommClosedError

from cimrel.pipeline.clusters.environment import restored
from cimrel.pipeline.clusters.job_script import make_cluster
from cimrel.pipeline.clusters.queue_jobs import QueueJobs
from cimrel.pipeline.clusters.retirement import Retire
from cimrel.pipeline.clusters.settings import LOOPBACK, BatchQueue, ClusterSettings, Local, Remote
from cimrel.reliability.errors import InputError, RunError

_DASK_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # These timers serve only Dask's dashboard and log. By default they take the GIL a hundred times a second.
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "500ms",
    # A function that holds the GIL stops its worker's heartbeat, and must not be restarted for that.
    # The scheduler still learns of a dead worker when its connection breaks.
    "distributed.scheduler.worker-ttl": None,
    # This poll serves only the client's repr, and fails aloud if the client closes while it waits for an answer.
    "distributed.client.scheduler-info-interval": "1000 days",
}
# A terminal sends Ctrl-C to the workers too, but it is for the client to say when they stop.
_IN_EACH_PROCESS = "import signal, sys; sys.stdout = sys.stderr; signal.signal(signal.SIGINT, lambda *_: None)"


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """A closed cluster may leave the timer of its batched messages behind, which asyncio reports much later."""
    error = record.exc_info[1] if record.exc_info else None
    return not (repr(error) == "TimeoutError('Timeout')" and "never retrieved" in record.getMessage())


logging.getLogger("asyncio").addFilter(_is_worth_logging)


@dataclass(frozen=True)
class Connection:
    client: Client
    jobs: QueueJobs | None = None
    """The manager of the jobs, if the cluster is a batch queue."""


class _Client(Client):
    def __init__(self, address: Any, **options: Any) -> None:
        Client.__init__(self, address, set_as_default=False, **options)

    def _send_to_scheduler_safe(self, msg: Any) -> None:
        """A message may be on its way when the scheduler goes. Dask raises for it in a callback, where nobody can
        catch that; a moment later it cancels every future, which is how the run learns of the loss."""
        with suppress(CommClosedError):
            Client._send_to_scheduler_safe(self, msg)


@contextmanager
def connect(settings: ClusterSettings, warn: Callable[[str], None]) -> Iterator[Connection]:
    """`warn` is told of trouble with a queue that the run can survive."""
    with _quiet_logs(), dask.config.set(_DASK_SETTINGS):
        if isinstance(settings, BatchQueue):
            with _batch_queue(settings, warn) as connection:
                yield connection
        else:
            with _remote(settings) if isinstance(settings, Remote) else _local(settings) as client:
                yield Connection(client)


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
def _batch_queue(settings: BatchQueue, warn: Callable[[str], None]) -> Iterator[Connection]:
    with make_cluster(settings) as cluster, _Client(cluster) as client:
        client.register_plugin(Retire(settings.walltime_seconds * (1 - settings.drain)))
        jobs = QueueJobs(cluster, settings, warn)
        try:
            cluster.sync(jobs.start)
            yield Connection(client, jobs)
        finally:
            cluster.sync(jobs.close)


@contextmanager
def _local(settings: Local) -> Iterator[Client]:
    workers, processes = settings.workers or CPU_COUNT, settings.processes is True
    # Threads talk through queues. Their addresses hold an IP, for which Dask would look for a route to the internet.
    inproc.global_manager._ip = inproc.global_manager._ip or "127.0.0.1"
    with ExitStack() as stack:
        if processes:
            stack.enter_context(_main_hidden())
            # Dask gives its workers OMP_NUM_THREADS=1 and the like by setting them in this process.
            for_workers = dask.config.get("distributed.nanny.pre-spawn-environ")
            stack.enter_context(restored([*for_workers, "PYTHONHASHSEED", "__DASK_PARENT_PID"]))
        cluster = LocalCluster(
            n_workers=workers if processes else 1,
            threads_per_worker=1 if processes else workers,
            processes=processes,
            protocol="tcp" if processes else "inproc",
            host="127.0.0.1" if processes else None,
            dashboard_address=LOOPBACK,
            worker_dashboard_address=LOOPBACK,
            scheduler_kwargs={"dashboard": False},
            preload=[_IN_EACH_PROCESS] if processes else [],
            memory_limit=None,
            silence_logs=logging.CRITICAL,
        )
        yield stack.enter_context(_Client(stack.enter_context(cluster)))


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


def _remote(settings: Remote) -> Client:
    files = {
        "tls_ca_file": settings.tls.ca_file,
        "tls_client_cert": settings.tls.cert,
        "tls_client_key": settings.tls.key,
    }
    given = {name: str(path) for name, path in files.items() if path}
    try:
        security = Security(require_encryption=True, **given) if given else None
        return _Client(settings.address, timeout=settings.timeout, security=security)
    except (ValueError, TypeError) as error:
        raise InputError(f"{settings.address} cannot be used: {error}", "cluster.address") from None
    except (OSError, RuntimeError) as error:
        raise RunError(f"cannot reach the scheduler at {settings.address}: {error.__cause__ or error}") from None
