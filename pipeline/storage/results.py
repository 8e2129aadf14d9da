"""Write and open `results.zarr` and the resolved configuration beside it."""

import json
import os
import shutil
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import xarray as xr
import zarr

from cimrel.pipeline.storage.integrity import (
    CHECKSUMS,
    first_damaged,
    inventory,
    lost_array,
    lost_files,
    with_checksums,
)
from cimrel.pipeline.storage.output import (
    CONFIG,
    CONFIG_HEADER,
    FORMAT_KEY,
    FORMAT_VERSION,
    MARKER,
    OWNER,
    RESULTS,
    SAMPLES,
    UNFINISHED,
    Output,
    storage_errors,
)
from cimrel.pipeline.storage.samples import first_damaged_samples
from cimrel.pipeline.storage.zarr_files import in_memory, zarr_store
from cimrel.reliability.errors import InputError
from cimrel.reliability.expressions.tokens import is_name

_STAGING, _RETIRED = ".cimrel-new-results", ".cimrel-old-results"
_REPAIR = "the same run command writes it again"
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
    """Store the result, and the configuration that `begin` recorded as its own."""
    files = with_checksums(_zarr_files(dataset))
    with storage_errors(output):
        contents = {MARKER: json.dumps(inventory(output)).encode(), **files}
        (_swap_folder if output.local else _replace_objects)(output, contents)
        output.write(CONFIG, output.read(UNFINISHED))
        output.remove(UNFINISHED)


def _zarr_files(dataset: xr.Dataset) -> dict[str, bytes]:
    """One chunk for each array, written even where it holds only the fill value."""
    files: dict[str, Any] = {}
    encoding: Any = {name: {"chunks": tuple(max(n, 1) for n in v.shape)} for name, v in dataset.variables.items()}
    with quiet_zarr():
        store = zarr.storage.MemoryStore(files)
        dataset.to_zarr(store, zarr_format=3, consolidated=True, encoding=encoding, write_empty_chunks=True)
    return {name: buffer.to_bytes() for name, buffer in files.items()}


def _our_entries(output: Output) -> set[str]:
    try:
        arrays = json.loads(output.read(RESULTS, "zarr.json"))["consolidated_metadata"]["metadata"]
    except (OSError, ValueError, KeyError, TypeError):
        arrays = ()
    return {MARKER, "zarr.json", *arrays} & set(output.names(RESULTS))


def _swap_folder(output: Output, contents: Mapping[str, bytes]) -> None:
    """The old result stands until the new one is whole. Files that a user put inside it move across."""
    output.remove(_STAGING)
    for name, data in contents.items():
        output.write(f"{_STAGING}/{name}", data)
    if output.exists(RESULTS):
        for name in set(output.names(RESULTS)) - _our_entries(output) - set(output.names(_STAGING)):
            source, copy = output.path(RESULTS, name), output.path(_STAGING, name)
            if os.path.isdir(source):
                shutil.copytree(source, copy, symlinks=True)
            else:
                shutil.copy2(source, copy)
        output.remove(_RETIRED)
        os.rename(output.path(RESULTS), output.path(_RETIRED))
    os.rename(output.path(_STAGING), output.path(RESULTS))
    output.remove(_RETIRED)


def _replace_objects(output: Output, contents: Mapping[str, bytes]) -> None:
    """An object store cannot rename. The group's metadata goes first and comes back last, so no mixture opens."""
    for name in sorted(_our_entries(output) - {MARKER}, key=lambda name: name != "zarr.json"):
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


def read_results(output: Output) -> tuple[xr.Dataset, list[str]]:
    """The stored dataset, in memory, and warnings. With `store=samples`, X and G join it and are read on demand."""
    dataset = _checked_dataset(output)
    settled = not output.exists(UNFINISHED)
    lost = lost_files(output) if settled else None
    has_samples = _samples_are_its_own(dataset, output)
    if lost is None:
        had_nan = dataset["failed_calls"].values > 0
        name = first_damaged_samples(output, dataset["samples"].values, had_nan) if has_samples else ""
        lost = [f"{SAMPLES}/{name}"] if name else []
    if settled and _config_is_cut_off(dataset, output):
        lost.append(CONFIG)
    warnings = [f"{_named(output, lost)}; {_REPAIR}"] if lost else []
    if has_samples and any(name.startswith(SAMPLES) for name in lost):
        return dataset, [*warnings, "the stored samples are left out"]
    return with_samples(dataset, output), warnings


def damage(output: Output) -> str:
    """What has been lost of the stored result and of all that it rests on; empty if nothing has."""
    with storage_errors(output):
        name = first_damaged(output.read_folder(RESULTS))
        lost = [] if output.exists(UNFINISHED) else lost_files(output) or []
    return _named(output, [f"{RESULTS}/{name}", *lost] if name else lost)


def _named(output: Output, lost: Sequence[str]) -> str:
    others = f", and so are {len(lost) - 1:,} other file(s)" if len(lost) > 1 else ""
    return f"{output.shown(lost[0])} is missing or cut off{others}" if lost else ""


def _config_is_cut_off(dataset: xr.Dataset, output: Output) -> bool:
    whole = (CONFIG_HEADER + as_yaml(json.loads(dataset.attrs["config"]))).encode()
    stored = output.read(CONFIG) if output.exists(CONFIG) else b""
    return len(stored) < len(whole) and whole.startswith(stored)


def _checked_dataset(output: Output) -> xr.Dataset:
    attributes, place = output.zarr_attributes(RESULTS), output.shown(RESULTS)
    if not OWNER.items() <= attributes.items():
        if output.exists(RESULTS, MARKER) or output.exists(CONFIG):
            raise InputError(f"is damaged: zarr.json is missing or cut off; {_REPAIR}", file=place)
        raise InputError("there is no readable cimrel result here", file=output.url)
    if attributes.get(FORMAT_KEY) != FORMAT_VERSION:
        raise InputError(f"has format version {attributes.get(FORMAT_KEY)}; upgrade cimrel to open it", file=place)
    files = output.read_folder(RESULTS)
    if name := first_damaged(files):
        raise InputError(f"is damaged: {name} is missing or cut off; {_REPAIR}", file=place)
    dataset = _open(in_memory(files)).load()
    if dataset.attrs.pop(CHECKSUMS, None) is None and (name := lost_array(dataset, files)):
        raise InputError(f"is damaged: the values of {name} are missing; {_REPAIR}", file=place)
    return dataset


def release_of(attributes: Mapping[str, Any]) -> str:
    """The version of cimrel that made a result with these attributes; empty if there is no result."""
    return str(json.loads(attributes.get("versions", "{}")).get("cimrel", ""))


def design_columns(dataset: xr.Dataset) -> list[str]:
    """The coordinates that describe a design, in the study's order."""
    return [name for name in json.loads(dataset.attrs["design_columns"]) if name in dataset.coords]


def _samples_are_its_own(dataset: xr.Dataset, output: Output) -> bool:
    """Whether the result was run with `store=samples`, and no later run has put others in their place."""
    token = dataset.attrs.get("samples_token")
    return bool(token) and output.zarr_attributes(SAMPLES).get("token", token) == token


def with_samples(dataset: xr.Dataset, output: Output) -> xr.Dataset:
    """Return the dataset with X, G and Y from `samples.zarr`, read on demand, if they belong to this result."""
    if not _samples_are_its_own(dataset, output):
        return dataset
    samples = _open(zarr_store(output, SAMPLES)).isel(sample=slice(int(dataset["samples"].max())))
    if "response" in samples.dims and "response" in dataset.dims:  # Y has the models' outputs, and not `responses`
        samples = samples.rename(response="output")
    return dataset.assign(samples.data_vars)


def without_samples(dataset: xr.Dataset) -> xr.Dataset:
    return dataset.drop_dims("sample", errors="ignore")


def _open(store: Any) -> xr.Dataset:
    # Format 3 only: format 2 has a pickle codec, by which a store could run code.
    dataset: xr.Dataset = xr.open_zarr(store, zarr_format=3, chunks=None, decode_times=False, decode_timedelta=False)
    texts = [key for key, variable in dataset.variables.items() if variable.dtype.kind == "T"]
    return dataset.assign({key: dataset.variables[key].astype(object) for key in texts}).drop_encoding()
