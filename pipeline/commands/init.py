"""`cimrel init`."""

import shlex
from argparse import Namespace
from pathlib import Path

from cimrel.pipeline.config.sources import CONF, packaged
from cimrel.pipeline.solvers.bundle import gather, unpack
from cimrel.reliability.errors import InputError, unknown

_STARTERS = ("formula", "python", "solver")


def main(arguments: Namespace) -> int:
    kind, folder, studies = arguments.kind, Path(arguments.folder), packaged("study")
    if kind in _STARTERS:
        study, files = "study.yaml", gather({"": kind}, CONF / "starters")
    elif kind in studies:
        study, text = studies[kind].name, studies[kind].read_text()
        its_folders = [path.name for path in (CONF / "study").iterdir() if f"{path.name}/" in text]
        files = gather({name: name for name in (study, *its_folders)}, CONF / "study")
    else:
        raise InputError(unknown("starter", kind, [*_STARTERS, *studies]))
    for name in files:
        if (folder / name).exists() or (folder / name).is_symlink():
            raise InputError("exists already, so nothing was written", file=str(folder / name))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        unpack(files, folder)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", file=str(folder)) from None
    print("wrote", ", ".join(str(folder / name) for name in files))
    print("next: cimrel check", shlex.quote(str(folder / study)))
    return 0
