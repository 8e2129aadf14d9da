"""Before a job starts: find the stored runs of its models, though the models' files may have changed since."""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

from cimrel.pipeline.config.job import Job
from cimrel.pipeline.dispatch.dependencies import DependencyRecord
from cimrel.pipeline.hashing import digest
from cimrel.pipeline.solvers.chain import Link
from cimrel.pipeline.solvers.identity import Identity
from cimrel.pipeline.solvers.user_files import file_hash
from cimrel.pipeline.storage.evaluations import EvaluationLog, Run
from cimrel.pipeline.storage.output import RESULTS, Output
from cimrel.pipeline.storage.provenance import Description, LoadedFiles, describe, descriptions
from cimrel.pipeline.storage.results import release_of
from cimrel.reliability.errors import listed

Folders = Mapping[str, Description | None]
_SPELLING = "how its numbers are spelt (as 1.1 or 1.10)"


def with_inherited_runs(job: Job, warn: Callable[[str], None]) -> Job:
    """The job, with each model under the fingerprint that its runs have in the store.

    A model whose outputs have changed gets a folder of its own, with a copy of the values that still hold.
    `warn` is told of runs that are of no use any more, and of those that may be stale.
    """
    built, store = job.built, Output(job.evaluations)
    if all(link.is_offline for link in built.links):  # the stored fingerprints stand
        return job
    folders = dict.fromkeys(_fingerprints_of_the_last_result(job)) | descriptions(store)
    others = {name: each for name, each in folders.items() if all(name != link.folder for link in built.links)}
    links, fingerprints = [], dict(built.fingerprints)
    for link in built.links:
        links.append(_Search(link, store, folders, warn).placed({**others, link.folder: folders.get(link.folder)}))
        fingerprints[link.name] = (fingerprints[link.name][0], links[-1].identity.fingerprint)
    return replace(job, built=replace(built, links=tuple(links), fingerprints=fingerprints))


def _fingerprints_of_the_last_result(job: Job) -> list[str]:
    """Version 0.1.0 made no folder for a model of which it stored only Monte Carlo's counts."""
    attributes = Output(job.output).zarr_attributes(RESULTS)
    if release_of(attributes) != "0.1.0":
        return []
    return [fingerprint for _, fingerprint in json.loads(attributes["config"]).get("fingerprints", {}).values()]


@dataclass(frozen=True, eq=False)
class _Search:
    """For the runs of one model."""

    link: Link
    store: Output
    folders: Folders
    warn: Callable[[str], None]

    def placed(self, earlier: Folders) -> Link:
        """The model in its folder, which is made if need be. `earlier` are the folders that no other model has."""
        for identity in self._spellings():
            self._share_the_record_of_old_runs(replace(self.link, identity=identity))
        found = next((each for each in self._candidates() if not self._record(each.folder, each).changed()), None)
        link = replace(self.link, identity=found or self._new_identity())
        record = self._record(link.folder, link.identity)
        record.begin(has_unrecorded_runs=bool(found))
        self._inherit(link, record)
        if not found:
            self._warn_of_unusable_runs(earlier)
        if not self.folders.get(link.folder):
            describe(self.store, link.folder, replace(_description(link), has_runs_of_0_1_0=bool(found)))
        self._warn_of_doubts(record)
        return link

    def _share_the_record_of_old_runs(self, link: Link) -> None:
        """A release before 0.3.0 may have left this model's runs in several folders, one for each set of readers.

        Those with no record take that of the others. Otherwise an edit would only send the search on to the next.
        """
        own = [name for name, each in self.folders.items() if name == link.folder or _readers(link, name, each)]
        records = [self._record(name, link.identity) for name in own]
        parts = [part for record in records if not record.is_complete for part in record.parts]
        for record in records:
            if not record.parts:
                record.extend(parts)

    def _spellings(self) -> list[Identity]:
        """The model as it is typed, and as releases before 0.3.0 read it.

        The second has the spelling as a dependency, so the runs of a `version` 1.1 serve only one of 1.1 and 1.10.
        """
        typed = self.link.identity
        spelt = {**typed.dependencies, _SPELLING: digest(dict(typed.setup))}
        return [typed, replace(typed.with_numbers, dependencies=spelt)] if typed.with_numbers else [typed]

    def _candidates(self) -> Iterator[Identity]:
        """The model under each fingerprint that has runs of it, whether or not their dependencies have changed."""
        for identity in self._spellings():
            own = _description(replace(self.link, identity=identity))
            if identity.folder in self.folders:
                yield identity
            for each in self.folders.values():
                if each and each.has_the_runs_of(own):
                    yield replace(identity, fingerprint=each.fingerprint)

    def _new_identity(self) -> Identity:
        """Its fingerprint includes the dependencies, since Monte Carlo's stored counts are known by that alone."""
        identity = self.link.identity
        changed = {name for each in self._candidates() for name in self._record(each.folder, each).changed()}
        hashes = sorted({*identity.dependencies.values(), *(file_hash(name) or name for name in changed)})
        while hashes and (identity is self.link.identity or identity.folder in self.folders):
            identity = replace(identity, fingerprint=digest(identity.fingerprint, hashes))
        return identity

    def _warn(self, text: str) -> None:
        self.warn(f"models.{self.link.name}: {text}")

    def _record(self, folder: str, identity: Identity) -> DependencyRecord:
        return DependencyRecord(self.store, folder, identity)

    def _inherit(self, link: Link, record: DependencyRecord) -> None:
        """Copy the values that still hold from folders whose model has the same set-up, but other readers."""
        readers = {folder: _readers(link, folder, each) for folder, each in self.folders.items()}
        records = {name: self._record(name, link.identity) for name in readers if readers[name] and name != link.folder}
        sources = {folder: each for folder, each in records.items() if not each.changed()}
        if not sources:
            return
        with EvaluationLog(self.store, link.folder) as log:
            present = log.read()
            merged = dict(present)
            for folder, source in sources.items():
                runs = EvaluationLog(self.store, folder).read()
                carried = {key: _carried(link, readers[folder], run, merged.get(key)) for key, run in runs.items()}
                if useful := {key: run for key, run in carried.items() if run}:
                    record.extend(source.parts or [LoadedFiles("", {}, has_unrecorded_runs=True)])
                    merged |= useful
            new = {key: run for key, run in merged.items() if run is not present.get(key)}
            if new:
                log.append(new)
        lacking = [link.lacking(run.values) for run in new.values() if not run.error and link.lacking(run.values)]
        if lacking:
            cause = f"{len(lacking):,} stored runs keep their values, but have none of {listed(lacking[0])}"
            self._warn(f"{cause}, whose reader is new or has changed; they are made again where needed")

    def _warn_of_unusable_runs(self, folders: Folders) -> None:
        """Warn if this model cannot use the runs in the latest folder that has its name, or has no description."""
        link, setup = self.link, self.link.identity.setup
        earlier = [(folder, each) for folder, each in folders.items() if each is None or each.model == link.name]
        for folder, each in sorted(earlier, key=lambda item: -item[1].written if item[1] else 0):
            if count := len(EvaluationLog(self.store, folder).read()):
                same = next((candidate for candidate in self._candidates() if candidate.folder == folder), None)
                record = self._record(folder, same or link.identity)
                parts = " and ".join(part for part in setup if each and each.setup.get(part) != setup[part])
                files = record.shown(record.changed())
                if files or not _readers(link, folder, each):
                    changed = f"its {parts}" if parts and not same else files or "its content"
                    cause = f"{count:,} stored runs cannot be used, since {changed} changed"
                    self._warn(f"{cause}. They are kept, and serve again if you undo the change")
                return

    def _warn_of_doubts(self, record: DependencyRecord) -> None:
        unknown = record.files() or list(self.link.identity.unfound_imports)
        if unknown and not record.is_complete:
            cause = f"an earlier release stored runs with no record of {record.shown(unknown)}. They serve"
        elif missing := record.missing():
            cause = f"its stored runs loaded {record.shown(missing)}, which cannot be read here. They serve"
        else:
            return
        self._warn(f"{cause}, but are stale if that has changed; then give the model another `version`")


def _description(link: Link) -> Description:
    identity = link.identity
    return Description(link.name, identity.fingerprint, dict(identity.setup), list(link.outputs), link.column_readers)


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
