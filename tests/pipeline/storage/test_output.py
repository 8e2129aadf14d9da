"""Reading many files at once from an object store."""

import os

import fsspec
import pytest
from fsspec.asyn import AsyncFileSystem

from cimrel.pipeline.storage.output import Output


class OldStore(AsyncFileSystem):
    """As in fsspec 2025.2, an error is returned whatever `on_error` says."""

    async def _cat_file(self, path, start=None, end=None):
        if path.endswith("locked"):
            raise PermissionError(path)
        return path.encode()

    async def _cat_ranges(self, paths, starts, ends, on_error="return"):
        return await super()._cat_ranges(paths, starts, ends)


def test_a_file_that_cannot_be_read_raises():
    fsspec.register_implementation("oldstore", OldStore, clobber=True)
    output = Output("oldstore://bucket")
    assert output.read_many(["a", "b"]) == [output.path(name).encode() for name in "ab"]
    with pytest.raises(PermissionError, match="locked"):
        output.read_many(["a", "locked", "b"])


def test_two_jobs_may_write_one_file_at_once(monkeypatch):
    output, replace, seen = Output("a"), os.replace, []

    def after_another_writer(source, target):
        monkeypatch.setattr(os, "replace", replace)
        output.write("shared", b"second")
        seen.extend([output.names(), list(output.sizes(""))])
        replace(source, target)

    monkeypatch.setattr(os, "replace", after_another_writer)
    output.write("shared", b"first")
    assert (output.read("shared"), seen) == (b"first", [["shared"]] * 2)
