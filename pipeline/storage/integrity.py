"""Notice missing and cut-off files, as after an interrupted copy. Zarr would read a fill value in their place.

The attributes of `results.zarr` hold a checksum of each of its chunks, and its marker file an inventory of the rest
of the output. Version 0.1.0 wrote neither, and left out the chunks that hold only fill values; there, a chunk counts
as lost if the rest of the result contradicts those.
"""

import json
import zlib
from collections.abc import Mapping

import numpy as np
import xarray as xr
import zarr
from scipy.special import ndtri

from cimrel.pipeline.storage.output import MARKER, RESULTS, SAMPLES, Output, is_json
from cimrel.pipeline.storage.zarr_files import in_memory

CHECKSUMS = "checksums"
_METADATA = "zarr.json"
# Only version 0.1.0 wrote no checksums. Its approximations gave a message, and its other methods an interval.
_APPROXIMATIONS = ("form", "sorm", "edr")
_INVENTORIED = (SAMPLES, "evaluations", "chunks", "failed")


def inventory(output: Output) -> dict[str, int]:
    """The size of each file that a result may rest on."""
    return {f"{folder}/{name}": size for folder in _INVENTORIED for name, size in output.sizes(folder).items()}


def lost_files(output: Output) -> list[str] | None:
    """Return the files of the result's inventory that are gone or have shrunk; None if it has no inventory."""
    recorded = output.read(RESULTS, MARKER) if output.exists(RESULTS, MARKER) else b""
    if not is_json(recorded):
        return None
    sizes = inventory(output)
    return [name for name, size in json.loads(recorded).items() if sizes.get(name, -1) < size]


def with_checksums(files: Mapping[str, bytes]) -> dict[str, bytes]:
    """A zarr group's files, with the checksums among its attributes."""
    metadata = json.loads(files[_METADATA])
    checksums = {name: zlib.crc32(data) for name, data in files.items() if not name.endswith(_METADATA)}
    metadata["attributes"][CHECKSUMS] = json.dumps(checksums)
    return {**files, _METADATA: json.dumps(metadata, indent=2).encode()}


def first_damaged(files: Mapping[str, bytes]) -> str:
    """The name of a file of the group that is missing, cut off or corrupt; empty if there is none."""
    if not is_json(files.get(_METADATA, b"")):
        return _METADATA
    metadata = json.loads(files[_METADATA])
    arrays = (metadata.get("consolidated_metadata") or {}).get("metadata", {})
    for name in (f"{array}/{_METADATA}" for array in arrays):
        if not is_json(files.get(name, b"")):
            return name
    checksums = metadata.get("attributes", {}).get(CHECKSUMS)
    if checksums is None:
        return next((f"{array}/c" for array in arrays if not _decodes(files, array)), "")
    return next((name for name, crc in json.loads(checksums).items() if zlib.crc32(files.get(name, b"")) != crc), "")


def _decodes(files: Mapping[str, bytes], array: str) -> bool:
    try:
        zarr.open_array(in_memory(files), path=array, mode="r", zarr_format=3)[...]
    except Exception:  # damage shows as whatever the codec happens to raise
        return False
    return True


def lost_array(dataset: xr.Dataset, files: Mapping[str, bytes]) -> str:
    """For a result with no checksums, name an array that has no chunk but cannot have held only fill values."""
    with_chunk = {name.split("/")[0] for name in files if not name.endswith(_METADATA)}
    absent = [str(name) for name, array in dataset.variables.items() if array.size and name not in with_chunk]
    return next((name for name in absent if not _is_plausible(dataset, name)), "")


def _is_plausible(dataset: xr.Dataset, name: str) -> bool:
    """Whether the values that zarr filled in for `name` fit the other arrays."""
    values, pf, status = dataset[name].values, dataset["pf"].values, dataset["status"].values
    method = dataset.attrs["method"]
    estimated = bool((pf > 0).any())
    if name == "design":
        return len(values) == 1
    if name in dataset.coords:  # a column of labels may be blank, and a parameter may be 0
        return name not in dataset.dims and not dataset[name].isnull().any()
    if name in ("pf", "reliability", "beta"):
        agree = _same(dataset["reliability"].values, 1 - pf) and _same(dataset["beta"].values, -ndtri(pf))
        return agree and not (np.isnan(pf) & (status == "ok")).any()
    if name in ("component_pf", "joint_pf", "ci_matrix"):
        joint, ci = (np.diagonal(dataset[matrix].values, axis1=1, axis2=2) for matrix in ("joint_pf", "ci_matrix"))
        return _same(joint, dataset["component_pf"].values) and _same(joint, 1 - ci)
    must_have_values = {
        "status": True,
        "samples": True,
        "message": ((status != "ok") & (status != "")).any() or method in _APPROXIMATIONS,
        "calls": estimated and method != "ci_matrix",
        "failed_calls": (status == "failed_calls").any(),
        "failures": estimated,
        "pf_cov": estimated and (pf < 1).any(),
        "pf_interval": estimated and method not in (*_APPROXIMATIONS, "ci_matrix"),
        "pf_cim": estimated and (dataset["cim_message"].values == "").all(),
        "pf_bounds": estimated and (dataset["cim_message"].values == "").all(),
    }
    return not must_have_values.get(name, False)


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.allclose(first, second, rtol=1e-9, atol=1e-15, equal_nan=True))
