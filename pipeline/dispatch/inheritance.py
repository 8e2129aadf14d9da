"""Before a job starts: find the stored runs of its models, though the models' files may have changed since."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from cimrel.pipeline.config.job import Job
from cimrel.pipeline.solvers.chain import Link
from cimrel.pipeline.storage.evaluations import EvaluationLog, Run
from cimrel.pipeline.storage.output import Output
from cimrel.pipeline.storage.provenance import Description, describe, descriptions
from cimrel.reliability.errors import listed

Folders = Mapping[str, Description | None]


def with_inherited_runs(job: Job, warn: Callable[[str], None]) -> Job:
    """The job, with each model under the fingerprint that its runs have in the store.

    A model whose outputs have changed gets a folder of its own, with a copy of the values that still hold.
    `warn` is told of runs that are of no use any more.
    """
    built, store = job.built, Output(job.evaluations)
    if not any(link.identity.setup for link in built.links):  # offline, the stored fingerprints stand
        return job
    folders, links, fingerprints = descriptions(store), [], dict(built.fingerprints)
    others = {name: each for name, each in folders.items() if all(name != link.fingerprint for link in built.links)}
    for link in built.links:
        inputs, fingerprint = fingerprints[link.name]
        own = Description(link.name, fingerprint, dict(link.identity.setup), list(link.outputs), link.column_readers)
        folder, found = _folder_of(own, link.fingerprint, folders)
        link = replace(link, fingerprint=folder)
        fingerprints[link.name] = (inputs, found.fingerprint)
        _inherit(link, store, {name: each for name, each in folders.items() if name != folder}, warn)
        if folder not in folders:
            _warn_of_unusable_runs(own, link, store, others, warn)
        if not folders.get(folder):
            found = replace(found, has_runs_of_0_1_0=folder in folders)
            describe(store, folder, found)
        if found.has_runs_of_0_1_0 and getattr(job.options, "frugal", False):  # or it would pass those runs by
            job = replace(job, options=replace(job.options, frugal=False))
        links.append(link)
    return replace(job, built=replace(built, links=tuple(links), fingerprints=fingerprints))


def _folder_of(own: Description, fingerprint: str, folders: Folders) -> tuple[str, Description]:
    same = (
        (folder, each)
        for folder, each in folders.items()
        if each and fingerprint not in folders and each.has_the_runs_of(own)
    )
    return next(same, (fingerprint, folders.get(fingerprint) or own))


def _inherit(link: Link, store: Output, folders: Folders, warn: Callable[[str], None]) -> None:
    """Copy the values that still hold from folders whose model has the same set-up, but other readers."""
    sources = {folder: readers for folder, each in folders.items() if (readers := _readers(link, folder, each))}
    if not sources:
        return
    with EvaluationLog(store, link.fingerprint) as log:
        present = log.read()
        merged = dict(present)
        for folder, readers in sources.items():
            for key, run in EvaluationLog(store, folder).read().items():
                if carried := _carried(link, readers, run, merged.get(key)):
                    merged[key] = carried
        new = {key: run for key, run in merged.items() if run is not present.get(key)}
        if new:
            log.append(new)
    lacking = [link.lacking(run.values) for run in new.values() if not run.error and link.lacking(run.values)]
    if lacking:
        cause = f"{len(lacking):,} stored runs keep their values, but have none of {listed(lacking[0])}"
        warn(f"models.{link.name}: {cause}, whose reader is new or has changed; they are made again where needed")


def _readers(link: Link, folder: str, description: Description | None) -> list[str]:
    """Return the readers of a folder's columns, if its runs are runs of this model; else an empty list."""
    if description:
        return description.readers if description.setup == link.identity.setup else []
    outputs = link.identity.with_fewer_outputs.get(folder, ())
    return [reader for reader, name in zip(link.column_readers, link.outputs, strict=True) if name in outputs]


def _carried(link: Link, readers: list[str], run: Run, present: Run | None) -> Run | None:
    """`run` with this model's columns, if it adds anything to the one that is `present`."""
    if run.error and all(map(math.isnan, run.values)):  # a reader that is gone may have been its cause
        would_fail_again = set(readers) <= set(link.column_readers) or link.has_collapsed(run.error)
        return run._replace(values=[math.nan] * len(link.outputs)) if would_fail_again and not present else None
    known = dict(zip(readers, run.values, strict=True))
    before = present.values if present and not present.error else [math.nan] * len(link.outputs)
    pairs = zip(link.column_readers, before, strict=True)
    values = [known.get(reader, math.nan) if math.isnan(value) else value for reader, value in pairs]
    return Run(values) if sum(map(math.isnan, values)) < sum(map(math.isnan, before)) else None


def _warn_of_unusable_runs(
    own: Description, link: Link, store: Output, folders: Folders, warn: Callable[[str], None]
) -> None:
    """Warn if this model cannot use the runs in the latest folder that has its name, or has no description."""
    earlier = [(folder, each) for folder, each in folders.items() if each is None or each.model == own.model]
    for folder, each in sorted(earlier, key=lambda item: -item[1].written if item[1] else 0):
        if count := len(EvaluationLog(store, folder).read()):
            if not _readers(link, folder, each):
                changed = [part for part in own.setup if each and each.setup.get(part) != own.setup[part]]
                cause = f"{count:,} stored runs cannot be used, since its {' and '.join(changed) or 'content'} changed"
                warn(f"models.{own.model}: {cause}. They are kept, and serve again if you undo the change")
            return
