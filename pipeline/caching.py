"""Folders for what can be made again: compiled code, and copies of a model's files."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path

from platformdirs import user_cache_dir


def cache_folder(name: str) -> Path:
    """A folder in the user's cache. A read-only home folder costs a compilation each run, and no more."""
    folder = Path(os.environ.get("CIMREL_CACHE") or user_cache_dir("cimrel")) / name
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except OSError:
        return temporary_folder()
    return folder if os.access(folder, os.W_OK) else temporary_folder()


def temporary_folder() -> Path:
    """A new folder, which goes when this process ends."""
    folder = Path(tempfile.mkdtemp(prefix="cimrel-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
