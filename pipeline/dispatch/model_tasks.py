"""What a worker does with a batch of a model's points."""

import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from distributed import Client, WorkerPlugin, get_worker
from distributed.core import Status

from cimrel.pipeline.clusters.licences import LicenceCounter, holding
from cimrel.pipeline.solvers.outcome import Outcome, Runner
from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import RunError

_ACTIVE = (Status.running, Status.paused, Status.closing_gracefully)


class _Models(WorkerPlugin):
    """The scheduler hands a plugin to every worker, later ones too, so a mesh travels once and not with each task."""

    def __init__(self, runners: Mapping[str, Runner], licences: Mapping[str, tuple[str, int]]) -> None:
        self.runners, self.licences = runners, licences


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


@dataclass(frozen=True, eq=False)
class ModelTask:
    plugin: str
    model: str
    points: Floats

    @property
    def description(self) -> str:
        return f"models.{self.model}, at or beside the inputs {self.points[0].tolist()},"


def run_model(task: ModelTask) -> Outcome:
    """On a worker, within the model's licence limit."""
    worker = get_worker()
    key, models = worker.get_current_task(), worker.plugins[task.plugin]
    assert isinstance(models, _Models)

    def cancelled() -> bool:
        """Dask cannot stop a thread, but it marks the task when its client is gone or has let go of it."""
        state = getattr(worker.state.tasks.get(key), "state", "cancelled")
        return state == "cancelled" or worker.status not in _ACTIVE

    runner = models.runners[task.model]
    if task.model not in models.licences:
        return runner.run(task.points, cancelled)
    with holding(*models.licences[task.model], worker, cancelled):
        return runner.run(task.points, cancelled)
