"""Monte Carlo as a stream of Dask tasks: take from the store what is there, and sample the gaps."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from cimrel.pipeline.config.job import Job
from cimrel.pipeline.context import Context, NotStoredError
from cimrel.pipeline.dispatch.dependencies import DependencyRecord
from cimrel.pipeline.dispatch.dispatcher import Dispatcher
from cimrel.pipeline.dispatch.evaluation import Evaluator, InPlace
from cimrel.pipeline.sampling.influence import Influence, stored_first_samples
from cimrel.pipeline.sampling.posterior import with_posterior
from cimrel.pipeline.sampling.prefixes import Prefixes
from cimrel.pipeline.sampling.responses import ResponseSampling, has_histograms
from cimrel.pipeline.sampling.task_size import Workload, samples_a_second, task_samples
from cimrel.pipeline.sampling.tasks import Sampled, SamplingTask, Span, has_times_of, sample, stored_totals
from cimrel.pipeline.sampling.work import InNumPy, OnKernel, WithSensitivities, Work
from cimrel.pipeline.schema.models import FunctionModel
from cimrel.pipeline.storage.background import BackgroundWrites
from cimrel.pipeline.storage.chunks import Chunk, ChunkStore, encode
from cimrel.pipeline.storage.output import SAMPLES, Output
from cimrel.pipeline.storage.samples import SampleStore
from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.estimation.estimate import Sweep
from cimrel.reliability.estimation.model import Evaluate
from cimrel.reliability.estimation.posterior import has_posterior
from cimrel.reliability.kernel.binning import Scales
from cimrel.reliability.kernel.driver import Kernel
from cimrel.reliability.kernel.program import Program, program_of
from cimrel.reliability.methods.monte_carlo.options import Options
from cimrel.reliability.methods.monte_carlo.sensitivity import (
    FEW_EVENTFUL,
    eventful_shares,
    sums_shape,
    with_derivatives,
)
from cimrel.reliability.methods.monte_carlo.summary import coefficient_of_variation, summarise
from cimrel.reliability.methods.monte_carlo.totals import Totals
from cimrel.reliability.problem import Problem

# These two are part of the chunks' key, so a change would have stored samples drawn again.
_GROUP_DESIGNS = 512  # share a task; by then drawing the random numbers is under 1% of its work
_GROUP_PAIRS = 1 << 21  # fewer where their counts of component pairs would pass 32 MB

_DISPATCHED_SAMPLES = 1 << 13  # whose runs a thread asks for at once: several for each of 1000 workers
_MOST_STORED_CALLS = 200_000  # of vectorised functions; past this, logging the calls costs more than making them
# An object store takes some 50 ms for each of a chunk's two files, so these pass 160 chunks a second.
_WRITERS = 16
_SHARE_OF_SUMS = 0.3  # the sums for sensitivities cost about as much as this share of the samples would in NumPy
_CATCH_UP_SECONDS = 5  # about, that a run from stored chunks may spend on first samples


def run_sampling(context: Context) -> Sweep:
    """The estimates of all designs, from stored chunks and new tasks."""
    if not is_dispatched(context.job):
        sweep = _Sampling(context, None).run()
        return replace(sweep, calls=sweep.calls * context.job.built.problem.runs_per_point)
    with Dispatcher(context) as dispatcher:
        dispatcher.monitor.interim = partial(Prefixes(context.job).interim, dispatcher.look_up)
        sweep = _Sampling(context, dispatcher).run()
    return replace(sweep, calls=dispatcher.calls())


def is_dispatched(job: Job) -> bool:
    """Whether each of the models' runs is stored. A great many calls of vectorised functions are not: they are
    made within the chunks, as those of formulas are."""
    specs = [job.built.study.models[link.name] for link in job.built.links]
    cheap = all(isinstance(spec, FunctionModel) and spec.vectorized for spec in specs) and not job.built.licences
    calls = job.options.samples * job.built.problem.designs * job.built.problem.runs_per_point
    return bool(specs) and not (cheap and calls > _MOST_STORED_CALLS)


def chunk_key(context: Context, samples_token: str = "") -> str:
    """States serve any system; counts only their own."""
    job, store = context.job, context.job.settings.store
    key = context.key("monte_carlo", job.options.sampler, store, _group_size(job), with_system=store == "counts")
    return f"{key}-{samples_token[:8]}" if samples_token else key


def _group_size(job: Job) -> int:
    """How many designs share a task, and its random numbers."""
    pairs = len(job.built.problem.components) ** 2 * job.options.replicates
    return 1 if is_dispatched(job) else max(1, min(_GROUP_DESIGNS, _GROUP_PAIRS // pairs))


class _Sampling:
    def __init__(self, context: Context, dispatcher: Dispatcher | None) -> None:
        job = context.job
        self.context, self.problem, self.store = context, job.built.problem, job.settings.store
        self.dispatcher, self.damaged = dispatcher, set[str]()
        if self.problem.responses and context.stored_chunks and not has_histograms(context):
            self.problem = replace(self.problem, responses=None)
        self.responses = self.problem.responses and ResponseSampling(context, dispatcher, self._evaluate_of)
        store = Output(job.evaluations)
        self.dependencies = {link.name: DependencyRecord(store, link.folder, link.identity) for link in job.built.links}
        self.options: Options = job.options
        self.totals = Totals.zeros(
            self.problem.designs, self.problem.system, self.options.replicates, self.problem.outcomes
        )
        self.group_size, key, self.samples = _group_size(job), context.stored_chunks or chunk_key(context), None
        if self.store == "samples" and not context.stored_chunks:
            outputs = tuple(job.built.output_names)
            labels = {"X": self.problem.variable_names, "G": self.problem.components, "Y": outputs}
            self.samples, damaged = SampleStore.prepare(
                context.output, key, self.problem.designs, self.options.samples, labels
            )
            for name in damaged:
                self._note_damage(context.output.shown(SAMPLES, name))
            context.attributes["samples_token"] = self.samples.token
            key = chunk_key(context, self.samples.token)
        context.attributes["chunk_key"] = key
        self.chunks = ChunkStore(context.output, key)
        if self.samples:
            self._drop_chunks_without_samples(self.samples)
        # Stored runs are replayed instead, since a failed one may have been retried.
        self.stored = _by_group([] if dispatcher else self.chunks.names())
        self.reused, self.influence = 0, Influence(self.problem, self.options, job.settings.seed)
        columns = math.prod(sums_shape(self.problem)) if self.options.sensitivities else 0
        self.sums = np.zeros((self.problem.designs, 1 + columns))
        sums_key = context.key("sensitivities", self.options.sampler, self.options.samples, with_system=True)
        self.sum_chunks = ChunkStore(context.output, sums_key)

    def run(self) -> Sweep:
        options, progress = self.options, self.context.progress
        if not self.dispatcher:
            progress.expect(0 if options.target_cov else options.samples * self.problem.designs, "samples")
        active, start = np.ones(self.problem.designs, dtype=bool), 0
        # Tasks share the files of `samples.zarr`, so those are written one after another.
        with BackgroundWrites(1 if self.samples else _WRITERS) as writes:
            for stop in options.checkpoints():
                for task, result in self._map(self._tasks(active, start, stop), stop - start):
                    writes.submit(partial(self._store, task.span, result))
                    if result.counted.sensitivities is not None:
                        self.sums[task.span.designs] += result.counted.sensitivities
                    if self.responses and result.counted.bins is not None:
                        self.responses.add(task.span, result.counted.bins)
                    self.influence.add(task.span.designs, task.span.start, result.counted.first_samples)
                    self._add(task.span, result.totals, np.arange(len(task.span.designs)))
                active &= options.goes_on(self._cov(active), stop) if stop < options.samples else False
                start = stop
        if self.reused:
            progress.note(f"resumed: {self.reused:,} samples came from the store")
        sweep = self._with_influence(summarise(self.totals, options, self.problem.layout))
        if has_posterior(self.problem) and (
            self.context.job.built.runners or self.dispatcher or not self.problem.has_models
        ):
            sweep = with_posterior(sweep, self.problem, options, self.context.job.settings.seed, self._evaluate_of)
        sweep = with_derivatives(sweep, self.problem, self.sums) if options.sensitivities else sweep
        return self.responses.added_to(sweep, self.totals) if self.responses else sweep

    def _cov(self, active: Bools) -> Floats:
        if self.responses and not self.problem.has_components:
            return self.responses.cov(self.totals, np.flatnonzero(active))
        return coefficient_of_variation(self.totals)

    def _evaluate_of(self, problem: Problem, design: int) -> Evaluate:
        built = self.context.job.built
        return Evaluator(
            problem, built.links, self.dispatcher.solver(design) if self.dispatcher else InPlace(built.runners)
        )

    def _with_influence(self, sweep: Sweep) -> Sweep:
        """Stored chunks have no first samples for another system. Formulas can find them again, and models cannot."""
        if not (self.problem.with_response_columns.has_models or self.context.attributes.get("partial")):
            for first in range(0, self.problem.designs, self.group_size):
                designs = np.arange(first, min(first + self.group_size, self.problem.designs))
                self.influence.catch_up(sweep, designs, self._plain_work, self._catch_up_samples)
        return self.influence.added_to(sweep)

    def _map(self, tasks: Iterator[SamplingTask], samples: int) -> Iterator[tuple[SamplingTask, Sampled]]:
        """`samples` are those wanted of each design."""
        if self.dispatcher is None:
            return self.context.pool.map(sample, tasks, is_formulas=not self.problem.with_response_columns.has_models)
        return self.dispatcher.map(sample, tasks, min(samples, self.options.chunk_size or _DISPATCHED_SAMPLES))

    def _store(self, span: Span, result: Sampled) -> None:
        """The chunk comes last: it says that the rest is there."""
        for model, loaded in result.counted.dependencies.items():
            self.dependencies[model].add(loaded)
        if self.samples:
            self.samples.write(span.designs, span.start, result.counted.samples)
        if result.counted.sensitivities is not None:
            attributes = {"content": "sensitivities", "designs": span.designs.tolist()}
            self.sum_chunks.write(span.name, encode(Chunk(result.counted.sensitivities, attributes)))
        if self.responses and result.counted.bins is not None:
            self.responses.store(span, result.counted.bins)
        self.chunks.write(span.name, result.files)

    def _drop_chunks_without_samples(self, samples: SampleStore) -> None:
        lost = {}
        for name in self.chunks.names():
            if chunk := self.chunks.read(name):
                _, start, stop = map(int, name.split("_"))
                lost[name] = samples.first_absent(chunk.attributes["designs"], start, stop)
        for name in filter(lost.get, lost):
            self.chunks.remove(name)
        for file in sorted(set(lost.values()) - {""}):
            self._note_damage(self.context.output.shown(SAMPLES, file))

    def _note_damage(self, place: str) -> None:
        if place not in self.damaged:
            self.damaged.add(place)
            self.context.progress.note(f"warning: {place} is missing or cut off, and is computed again")

    def _add(self, span: Span, totals: Totals, rows: Ints) -> None:
        self.totals.add(span.designs, totals, rows)
        if not self.dispatcher:
            self.context.progress.advance(len(rows) * (span.stop - span.start))

    def _tasks(self, active: Bools, start: int, stop: int) -> Iterator[SamplingTask]:
        seed, system = self.context.job.settings.seed, self.problem.system
        total = (stop - start) * int(active.sum())
        for group, first in enumerate(range(0, self.problem.designs, self.group_size)):
            designs = first + np.flatnonzero(active[first : first + self.group_size])
            for gap in self._gaps(Span(group, designs, start, stop)) if len(designs) else ():
                if self.context.stored_chunks and not self.dispatcher:
                    if self.context.attributes.get("partial"):
                        continue
                    raise NotStoredError(f"needs samples {gap.start:,} to {gap.stop:,}, which are not stored")
                work = self._work(designs, first)
                low = gap.start
                while low < gap.stop:  # each task is sized anew, since workers come and go
                    size = self.options.chunk_size or self._chunk_size(designs, total)
                    span = Span(group, designs, low, min(low - low % size + size, gap.stop))
                    room = self.influence.first_samples.room(designs, low)
                    yield SamplingTask(span, seed, self.options, self.store, system, work, room)
                    low = span.stop

    def _gaps(self, wanted: Span) -> Iterator[Span]:
        """Add the stored chunks that lie within `wanted`, and yield what they leave open."""
        position = wanted.start
        for start, stop in self.stored[wanted.group]:
            span = Span(wanted.group, wanted.designs, start, stop)
            if position <= start < stop <= wanted.stop and self._reuse(span):
                if position < start:
                    yield Span(wanted.group, wanted.designs, position, start)
                position = stop
        if position < wanted.stop:
            yield Span(wanted.group, wanted.designs, position, wanted.stop)

    def _reuse(self, span: Span) -> bool:
        """Add a stored chunk to the totals, if it is whole and holds all that this run needs."""
        chunk = self.chunks.read(span.name)
        if chunk is None:
            self._note_damage(self.chunks.shown(span.name))
        if chunk is None or not np.isin(span.designs, chunk.attributes["designs"]).all():
            return False
        if not (has_times_of(chunk, self.problem) or self.context.stored_chunks):
            return False
        totals = stored_totals(chunk, self.problem, self.options.replicates)
        if self.context.job.settings.retry_failed and totals.tally.unusable.any():
            return False
        sums = self.sum_chunks.read(span.name) if self.options.sensitivities else None
        if self.options.sensitivities and (sums is None or sums.attributes["designs"] != span.designs.tolist()):
            return False
        if self.responses and not self.responses.reuse(span):
            return False
        if sums:
            self.sums[span.designs] += sums.values
        rows = np.searchsorted(chunk.attributes["designs"], span.designs)
        first_samples = stored_first_samples(chunk, self.problem.system)
        self.influence.add(span.designs, span.start, None if first_samples is None else first_samples[rows])
        self._add(span, totals, rows)
        self.reused += len(rows) * (span.stop - span.start)
        return True

    def _work(self, designs: Ints, first: int) -> Work:
        """`first` is the first design of their group."""
        if self._kernel and not self.options.sensitivities:
            return self._plain_work(designs)
        built = self.context.job.built
        solve = self.dispatcher.solver(first) if self.dispatcher else InPlace(built.runners)
        in_numpy = InNumPy(
            self.problem.select(designs), built.links, solve, self.store == "samples", self._scales(designs)
        )
        if isinstance(plain := self._kernel and self._plain_work(designs), OnKernel):
            return WithSensitivities(plain, in_numpy, self._eventful_shares[designs] <= FEW_EVENTFUL)
        return in_numpy

    def _plain_work(self, designs: Ints) -> Work:
        """For formulas, where only the counts are wanted."""
        if self._kernel is None:
            return InNumPy(self.problem.select(designs), (), InPlace(), scales=self._scales(designs))
        kernel, program = self._kernel
        return OnKernel(kernel, program.scalars[designs], self._scales(designs))

    def _scales(self, designs: Ints) -> Scales | None:
        return self.responses.scales.of_designs(designs) if self.responses else None

    @cached_property
    def _kernel(self) -> tuple[Kernel, Program] | None:
        if self.store == "samples" or self.problem.with_response_columns.has_models:
            return None
        self.context.progress.doing("compiling the formulas")
        if isinstance(program := program_of(self.problem), str):
            return None
        side = self.responses.scales.side if self.responses else 0
        return Kernel.of(program, self.problem.system, self.options.sampler == "sobol", side), program

    def _catch_up_samples(self) -> int:
        load = Workload.of(self.problem, self.problem.designs, self._share_in_numpy)
        return int(_CATCH_UP_SECONDS * samples_a_second(load))

    @property
    def _share_in_numpy(self) -> float:
        return self._kernel[1].share_in_numpy if self._kernel else 1.0

    @cached_property
    def _eventful_shares(self) -> Floats:
        return eventful_shares(self.problem)

    def _chunk_size(self, designs: Ints, total: int) -> int:
        if self.dispatcher:
            return _DISPATCHED_SAMPLES
        in_numpy = max(self._share_in_numpy, _SHARE_OF_SUMS if self.options.sensitivities else 0.0)
        load = Workload.of(self.problem, len(designs), in_numpy, self.store == "samples")
        return task_samples(load, total, self.context.pool.threads)


def _by_group(names: list[str]) -> dict[int, list[tuple[int, int]]]:
    """Each group's stored ranges, in order, the longest first."""
    ranges = defaultdict(list)
    for parts in (name.split("_") for name in names):
        if len(parts) == 3 and all(part.isdecimal() for part in parts):
            ranges[int(parts[0])].append((int(parts[1]), int(parts[2])))
    for group in ranges.values():
        group.sort(key=lambda span: (span[0], -span[1]))
    return ranges
