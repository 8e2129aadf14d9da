"""Write and open `results.zarr` and the resolved configuration beside it."""

import json
import os
import shutil
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import xarray as xr
import zarr

from cimrel.pipeline.storage.output import (
    CONFIG,
    CONFIG_HEADER,
    FORMAT_KEY,
    FORMAT_VERSION,
    OWNER,
    RESULTS,
    SAMPLES,
    UNFINISHED,
    Output,
    storage_errors,
)
from cimrel.pipeline.study.values import is_name
from cimrel.reliability.errors import InputError

_STAGING, _RETIRED = ".cimrel-new-results", ".cimrel-old-results"
_YAML_WORDS = {"y", "n", "yes", "no", "on", "off", "true", "false", "null"}


@contextmanager
def quiet_zarr() -> Iterator[None]:
    """xarray wants consolidated metadata, and zarr warns that the specification does not have it yet."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        warnings.filterwarnings("ignore", "Object at .* is not recognized")
        yield


def begin(output: Output, config: Mapping[str, Any]) -> None:
    """Record what is being run. Until `finish`, an earlier result stays as it is, with its own config."""
    with storage_errors(output):
        output.write(UNFINISHED, (CONFIG_HEADER + as_yaml(config)).encode())


def finish(output: Output, dataset: xr.Dataset) -> None:
    files: dict[str, Any] = {}
    encoding: Any = {name: {"chunks": tuple(max(n, 1) for n in v.shape)} for name, v in dataset.variables.items()}
    with quiet_zarr():
        dataset.to_zarr(zarr.storage.MemoryStore(files), zarr_format=3, consolidated=True, encoding=encoding)
    contents = {".cimrel": b"", **{name: buffer.to_bytes() for name, buffer in files.items()}}
    with storage_errors(output):
        (_swap_folder if output.local else _replace_objects)(output, contents)
        output.write(CONFIG, output.read(UNFINISHED))
        output.remove(UNFINISHED)


def _our_entries(output: Output) -> set[str]:
    try:
        arrays = json.loads(output.read(RESULTS, "zarr.json"))["consolidated_metadata"]["metadata"]
    except (OSError, ValueError, KeyError, TypeError):
        arrays = ()
    return {".cimrel", "zarr.json", *arrays} & set(output.names(RESULTS))


def _swap_folder(output: Output, contents: Mapping[str, bytes]) -> None:
    """The old result stands until the new one is whole. Files that a user put inside it move across."""
    output.remove(_STAGING)
    for name, data in contents.items():
        output.write(f"{_STAGING}/{name}", data)
    if output.exists(RESULTS):
        for name in set(output.names(RESULTS)) - _our_entries(output) - set(output.names(_STAGING)):
            source, copy = output.path(RESULTS, name), output.path(_STAGING, name)
            shutil.copytree(source, copy, symlinks=True) if os.path.isdir(source) else shutil.copy2(source, copy)
        output.remove(_RETIRED)
        os.rename(output.path(RESULTS), output.path(_RETIRED))
    os.rename(output.path(_STAGING), output.path(RESULTS))
    output.remove(_RETIRED)


def _replace_objects(output: Output, contents: Mapping[str, bytes]) -> None:
    """An object store cannot rename. The group's metadata goes first and comes back last, so no mixture opens."""
    for name in sorted(_our_entries(output) - {".cimrel"}, key=lambda name: name != "zarr.json"):
        output.remove(RESULTS, name)
    for name in sorted(contents, key=lambda name: name == "zarr.json"):
        output.write(f"{RESULTS}/{name}", contents[name])


def as_yaml(config: Mapping[str, Any]) -> str:
    return "".join(_yaml_lines(config, ""))


def _yaml_lines(mapping: Mapping[str, Any], indent: str) -> Iterator[str]:
    """Block mappings with JSON leaves: valid YAML, and quick for a hundred thousand numbers."""
    for key, value in mapping.items():
        name = key if is_name(key) and key.lower() not in _YAML_WORDS else json.dumps(key, ensure_ascii=False)
        if isinstance(value, dict) and value:
            yield f"{indent}{name}:\n"
            yield from _yaml_lines(value, indent + "  ")
        else:
            yield f"{indent}{name}: {json.dumps(value, ensure_ascii=False)}\n"


def read_results(output: Output) -> xr.Dataset:
    """The stored dataset, in memory; with `store=samples`, X and G join it and are read on demand."""
    attributes, place = output.zarr_attributes(RESULTS), output.shown(RESULTS)
    if not OWNER.items() <= attributes.items():
        raise InputError("there is no readable cimrel result here", file=output.url)
    if attributes.get(FORMAT_KEY) != FORMAT_VERSION:
        raise InputError(f"has format version {attributes.get(FORMAT_KEY)}; upgrade cimrel to open it", file=place)
    try:
        dataset = _open(output, RESULTS).load()
    except Exception as error:
        raise InputError(f"is damaged ({error}); the same run command writes it again", file=place) from None
    return with_samples(dataset, output)


def with_samples(dataset: xr.Dataset, output: Output) -> xr.Dataset:
    token = dataset.attrs.get("samples_token")
    if not token or token != output.zarr_attributes(SAMPLES).get("token"):
        return dataset
    samples = _open(output, SAMPLES).isel(sample=slice(int(dataset["samples"].max())))
    return dataset.assign(samples.data_vars)


def _open(output: Output, name: str) -> xr.Dataset:
    # Format 3 only: format 2 has a pickle codec, by which a store could run code.
    dataset: xr.Dataset = xr.open_zarr(output.zarr_store(name), zarr_format=3, chunks=None, decode_timedelta=False)
    texts = [key for key, variable in dataset.variables.items() if variable.dtype.kind == "T"]
    return dataset.assign({key: dataset.variables[key].astype(object) for key in texts}).drop_encoding()
