"""Monte Carlo's responses: each task's histograms are a chunk beside that of its states."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from cimrel.pipeline.context import Context
from cimrel.pipeline.dispatch.dispatcher import Dispatcher
from cimrel.pipeline.hashing import digest
from cimrel.pipeline.sampling.tasks import Span
from cimrel.pipeline.storage.chunks import Chunk, ChunkStore, encode
from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.errors import NoMoreCallsError
from cimrel.reliability.estimation.estimate import NEVER_HELD, Estimate, Finding, Labelled, Sweep, stack, unstack
from cimrel.reliability.estimation.model import Evaluate
from cimrel.reliability.kernel.binning import Scales
from cimrel.reliability.methods.monte_carlo import responses
from cimrel.reliability.methods.monte_carlo.totals import Totals
from cimrel.reliability.problem import Problem
from cimrel.reliability.summaries.histograms import Histograms
from cimrel.reliability.summaries.statuses import with_the_findings

_SCALES = "scales"
Result = TypeVar("Result")


def histograms_key(context: Context) -> str:
    job, problem = context.job, context.job.built.problem
    parts = problem.response_members, job.options.sampler, responses.side_of(problem)
    return context.key("histograms", *parts, with_system=False)


def has_histograms(context: Context) -> bool:
    """Whether any are stored for the job's responses."""
    return ChunkStore(context.output, histograms_key(context)).read(_SCALES) is not None


class ResponseSampling:
    def __init__(
        self, context: Context, dispatcher: Dispatcher | None, evaluate_of: Callable[[Problem, int], Evaluate]
    ) -> None:
        """`evaluate_of` takes a problem and a design. The scales are stored, so that a resumed run keeps them."""
        self._context, self._dispatcher, self._evaluate_of = context, dispatcher, evaluate_of
        self._problem, self._chunks = context.job.built.problem, ChunkStore(context.output, histograms_key(context))
        if (stored := self._chunks.read(_SCALES)) is None:
            stored = Chunk(np.array(self._by_design(self._scales_of)), {"content": _SCALES})
            self._chunks.write(_SCALES, encode(stored))
        self.scales = Scales(stored.values, responses.side_of(self._problem))
        self._histograms, self._scales_hash = Histograms(self.scales), digest(stored.values.tolist())

    def add(self, span: Span, bins: Ints) -> None:
        self._histograms.add(span.designs, bins)

    def store(self, span: Span, bins: Ints) -> None:
        attributes = {"content": "histograms", "designs": span.designs.tolist(), "scales": self._scales_hash}
        self._chunks.write(span.name, encode(Chunk(bins, attributes)))

    def reuse(self, span: Span) -> bool:
        """Add the span's stored histograms, if they are whole."""
        chunk = self._chunks.read(span.name)
        if chunk is None or chunk.attributes["scales"] != self._scales_hash:
            return False
        designs = np.array(chunk.attributes["designs"])
        if is_whole := bool(np.isin(span.designs, designs).all()):
            self._histograms.add(np.where(np.isin(designs, span.designs), designs, -1), chunk.values)
        return is_whole

    def cov(self, totals: Totals, designs: Ints) -> Floats:
        """For every design, though only those that are named are worked out."""
        found = np.zeros(self._problem.designs)
        found[designs] = [responses.cov_of(self._histograms, totals, self._problem, design) for design in designs]
        return found

    def added_to(self, sweep: Sweep, totals: Totals) -> Sweep:
        """Offline, a model's stored runs may lack those of the Sobol indices. Then the sweep stays as it is."""
        problem = self._problem
        assert problem.responses is not None
        figures = [responses.figures_from(self._histograms, totals, problem, d) for d in range(problem.designs)]
        found = [[responses.with_findings(*each, problem)] for each in figures]
        if problem.responses.with_sobol and not self._context.attributes.get("partial"):
            try:
                indices = self._by_design(partial(self._indices_of, problem.without_components(), figures))
            except NoMoreCallsError:
                return sweep
            if self._context.does_without and not all(each.calls for each in indices):
                return sweep
            found = [[*own, each] for own, each in zip(found, indices, strict=True)]
        estimates = [self._estimate(each, own) for each, own in zip(unstack(sweep), found, strict=True)]
        merged = stack(estimates)
        extras = {**merged.extras, **sweep.extras}
        return replace(sweep, calls=merged.calls, status=merged.status, message=merged.message, extras=extras)

    def _estimate(self, counted: Estimate, found: list[responses.Found]) -> Estimate:
        extras: dict[str, Labelled] = {name: extra for each in found for name, extra in each.extras.items()}
        findings = [finding for each in found for finding in each.findings]
        if counted.status == NEVER_HELD:
            findings = [Finding(counted.status, counted.message)]
        counted = replace(counted, calls=counted.calls + sum(each.calls for each in found), extras=extras)
        return with_the_findings(counted, findings, self._problem.has_components)

    def _scales_of(self, design: int) -> Floats:
        job, evaluate = self._context.job, self._evaluate_of(self._problem.with_response_columns, design)
        return responses.scales_of(self._problem, design, evaluate, job.options, job.settings.seed)

    def _indices_of(self, alone: Problem, figures: Sequence[tuple[Floats, object]], design: int) -> responses.Found:
        job, evaluate = self._context.job, self._evaluate_of(alone.with_response_columns, design)
        return responses.indices_of(alone, design, evaluate, job.options, job.settings.seed, figures[design][0])

    def _by_design(self, of: Callable[[int], Result]) -> list[Result]:
        designs = range(self._problem.designs)
        found = dict(self._dispatcher.map(of, designs)) if self._dispatcher else {each: of(each) for each in designs}
        return [found[design] for design in designs]
