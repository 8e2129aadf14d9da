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
        study = studies[kind].name
        files = gather({name: name for name in (study, kind) if (CONF / "study" / name).exists()}, CONF / "study")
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
