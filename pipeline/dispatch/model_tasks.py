"""What a worker does with a batch of a model's points."""

import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from typing import Any

from distributed import Client, WorkerPlugin, get_worker
from distributed.core import Status

from cimrel.pipeline.clusters.licences import LicenceCounter, holding
from cimrel.pipeline.solvers.outcome import Outcome, Runner
from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import CANCELLED, RunError

_ACTIVE = (Status.running, Status.paused, Status.closing_gracefully)


class _Models(WorkerPlugin):
    """The scheduler hands a plugin to every worker, later ones too, so a mesh travels once and not with each task."""

    def __init__(self, runners: Mapping[str, Runner], licences: Mapping[str, tuple[str, int]]) -> None:
        self.runners, self.licences = runners, licences
        self.is_draining = False


@contextmanager
def distributed_models(
    client: Client, runners: Mapping[str, Runner], licences: Mapping[str, tuple[str, int]]
) -> Iterator[str]:
    """Put the models on the workers, under the name that this yields. `licences` are (name, limit) by model."""
    name = f"cimrel-models-{uuid.uuid4().hex}"
    try:
        if licences:
            client.register_plugin(LicenceCounter())
        client.register_plugin(_Models(runners, licences), name=name)
    except Exception as error:
        raise RunError(f"cannot send the models to the cluster: {type(error).__name__}: {error}") from None
    try:
        yield name
    finally:
        with suppress(Exception):
            if client.status == "running":
                client.sync(client._unregister_worker_plugin, name=name, callback_timeout=5)


def begin_no_more(client: Client, plugin: str) -> None:
    """A task that has not begun its run by now gives None."""
    with suppress(OSError):  # the run itself reports a cluster that is lost
        client.run(_drain, plugin, on_error="ignore")


def _drain(plugin: str, dask_worker: Any) -> None:
    dask_worker.plugins[plugin].is_draining = True


@dataclass(frozen=True, eq=False)
class ModelTask:
    key: str
    plugin: str
    model: str
    points: Floats

    @property
    def description(self) -> str:
        return f"models.{self.model}, at or beside the inputs {self.points[0].tolist()},"


def run_model(task: ModelTask) -> Outcome | None:
    """Run the task on a worker, within the model's licence limit. Returns None after `begin_no_more`."""
    worker = get_worker()
    key, models = worker.get_current_task(), worker.plugins[task.plugin]
    assert isinstance(models, _Models)

    def cancelled() -> bool:
        """Dask cannot stop a thread, but it marks the task when its client is gone or has let go of it."""
        state = getattr(worker.state.tasks.get(key), "state", "cancelled")
        return state == "cancelled" or worker.status not in _ACTIVE

    licence = models.licences.get(task.model)
    with holding(*licence, worker, cancelled) if licence else nullcontext():
        if models.is_draining:
            return None
        began = time.time()
        try:
            outcome = models.runners[task.model].run(task.points, cancelled)
        except RunError as error:
            raise RunError(CANCELLED if str(error) == CANCELLED else f"models.{task.model}: {error}") from None
        return replace(outcome, began=began, ended=time.time())
