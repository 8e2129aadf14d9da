"""What the commands share: reading their words, and announcing a result."""

import os
import sys
from collections.abc import Iterable, Sequence

import xarray as xr

from cimrel.pipeline.report.table import has_pf, printable, result_table, result_warnings
from cimrel.pipeline.storage.output import RESULTS, Output
from cimrel.reliability.errors import require


def study_and_overrides(words: Sequence[str], output: str | None = None) -> tuple[str | None, list[str]]:
    """The one word that names a file, if any; and the others, with `--output` as one more."""

    def is_file(word: str) -> bool:
        return os.path.isfile(word) or ("=" not in word and not word.startswith("~"))

    files = [word for word in words if is_file(word)]
    require(len(files) <= 1, "", f"give one study file, and overrides as key=value; these are neither: {files[1:]}")
    overrides = [word for word in words if not is_file(word)] + ([f"output={output}"] if output else [])
    return (files[0] if files else None), overrides


def warn(lines: Iterable[str]) -> None:
    for line in lines:
        print(f"warning: {line}", file=sys.stderr)


def announce(dataset: xr.Dataset, output: str) -> int:
    """Print a new result, and return the exit status."""
    print(result_table(dataset), flush=True)
    warn(result_warnings(dataset))
    print(f"stored in {printable(Output(output).shown(RESULTS))}", file=sys.stderr)
    if has_pf(dataset):
        return int(dataset["pf"].isnull().any())
    medians = dataset["response_exceedance"].sel(exceedance=0.5)
    return int(medians.isnull().all(medians.dims[1:]).any())
