"""The files that the runs in one folder of `evaluations/` rest on, and whether those are still as they were."""

import os
import threading
from collections.abc import Callable, Iterator

from cimrel.pipeline.config.job import Job
from cimrel.pipeline.solvers.identity import Identity
from cimrel.pipeline.solvers.user_files import MODEL_WRITES, Dependencies, file_hash, is_code
from cimrel.pipeline.storage.output import Output
from cimrel.pipeline.storage.provenance import LoadedFiles, read_loaded_files, write_loaded_files
from cimrel.reliability.errors import RunError, listed


class DependencyRecord:
    """One folder's record, as the model with this `identity` sees it. It only grows, a part at a time."""

    def __init__(self, store: Output, folder: str, identity: Identity) -> None:
        self._store, self._folder, self._identity = store, folder, identity
        self._lock = threading.Lock()
        self.parts = read_loaded_files(store, folder)

    @property
    def is_complete(self) -> bool:
        """Whether the files of every run were recorded. Releases before 0.3.0 recorded none."""
        return bool(self.parts) and not any(part.has_unrecorded_runs for part in self.parts)

    def changed(self) -> list[str]:
        """The files that differ from those of the runs, and those that the model loads now and did not then."""
        now, recorded = self._identity.dependencies, list(self._recorded())
        edited = [name for names, hash_ in recorded for name in names if self._differs(name, hash_)]
        known = {hash_ for _, hash_ in recorded}
        added = [name for name, hash_ in now.items() if hash_ not in known and name not in self._written()]
        return sorted({*edited, *added}) if self.parts else []

    def missing(self) -> list[str]:
        """The files that cannot be compared, since this machine does not have them."""
        files = (names for names, _ in self._recorded() if os.path.isabs(names[0]))
        return sorted({names[0] for names in files if not any(map(file_hash, names))})

    def files(self) -> list[str]:
        return sorted({names[0] for names, _ in self._recorded()})

    def extend(self, parts: list[LoadedFiles]) -> None:
        for part in parts:
            if part not in self.parts:
                write_loaded_files(self._store, self._folder, part)
                self.parts.append(part)

    def begin(self, has_unrecorded_runs: bool) -> None:
        """Record what is known before the model runs."""
        if not self.parts:
            self.extend([LoadedFiles(self._identity.study_folder, self._identity.dependencies, has_unrecorded_runs)])

    def add(self, seen: Dependencies) -> None:
        """Record what some runs have loaded, before those are stored. Raises if they ran other code than the rest.

        Other data do not stop the study, since the model may yet prove to write that file. Their hash is recorded
        beside the first. No file can match both, so no later job takes these runs.
        """
        if not seen:
            return
        with self._lock:
            known: dict[str, set[str]] = {}
            for names, hash_ in self._recorded():
                for name in names:
                    known.setdefault(name, set()).add(hash_)
            written = self._written()
            read = {name: hash_ for name, hash_ in seen.items() if hash_ != MODEL_WRITES and name not in written}
            edited = [name for name, hash_ in read.items() if name in known and hash_ not in known[name]]
            if code := list(filter(is_code, edited)):
                cause = f"{self.shown(code)} changed after the model first loaded it, so no further run is stored"
                raise RunError(f"{cause}; start the study again, in a new Python process")
            new = {name: hash_ for name, hash_ in read.items() if name not in known}
            new |= {name: read[name] for name in edited if len(known[name]) == 1}
            new |= {name: MODEL_WRITES for name in known if seen.get(name) == MODEL_WRITES}
            self.extend([LoadedFiles(self._identity.study_folder, new)] if new else [])

    def shown(self, names: list[str]) -> str:
        return listed([name.removeprefix(self._identity.study_folder + os.sep) for name in names])

    def _differs(self, name: str, hash_: str) -> bool:
        """A file that this machine does not have is `missing`, and is not taken to have changed."""
        if os.path.isabs(name):
            return file_hash(name) not in (hash_, None)
        return self._identity.dependencies.get(name) != hash_

    def _written(self) -> set[str]:
        entries = ((part, name) for part in self.parts for name, hash_ in part.files.items() if hash_ == MODEL_WRITES)
        return {place for part, name in entries for place in self._places(name, part.study_folder)}

    def _recorded(self) -> Iterator[tuple[list[str], str]]:
        """Each file that the model only reads: where it may be now, and its hash."""
        written = self._written()
        for part in self.parts:
            for name, hash_ in part.files.items():
                if written.isdisjoint(places := self._places(name, part.study_folder)):
                    yield places, hash_

    def _places(self, name: str, study_folder: str) -> list[str]:
        """If the study was moved or copied, a file may have gone along, and the model may still load the first."""
        here = self._identity.study_folder
        if not os.path.isabs(name) or study_folder == here:
            return [name]
        moved = os.path.normpath(os.path.join(here, os.path.relpath(name, study_folder)))
        return [moved] if moved in self._identity.dependencies else [moved, name]


def warn_of_edited_files(job: Job, warn: Callable[[str], None]) -> None:
    """At the end of a job, warn of each model whose files are no longer those that its runs loaded."""
    for link in (link for link in job.built.links if not link.is_offline):
        record = DependencyRecord(Output(job.evaluations), link.folder, link.identity)
        if changed := record.shown(record.changed()):
            warn(f"models.{link.name}: {changed} changed while the study ran, so its result may be stale")
