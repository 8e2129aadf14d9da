"""The results of finished jobs on models, kept beside the runs that they rest on.

Each is one NumPy archive with no pickle, under `evaluations/<model's folder>/finished/<question>/`.
"""

import io
import json
import time
import zipfile
import zlib

import numpy as np
import xarray as xr

from cimrel.pipeline.storage.evaluations import FOLDER
from cimrel.pipeline.storage.output import Output, storage_errors


def write_finished(store: Output, folder: str, question: str, dataset: xr.Dataset) -> None:
    arrays = [each.values.astype(str) if each.dtype == object else each.values for each in dataset.variables.values()]
    layout = [[name, name in dataset.coords, each.dims, each.attrs] for name, each in dataset.variables.items()]
    archive = io.BytesIO()
    np.savez_compressed(archive, *arrays, layout=json.dumps([layout, dataset.attrs]))
    with storage_errors(store):
        store.write(f"{FOLDER}/{folder}/finished/{question}/{time.time_ns():020d}.npz", archive.getvalue())


def read_finished(store: Output, folder: str, question: str) -> xr.Dataset | None:
    """The latest; None if there is none, or it is damaged."""
    place = FOLDER, folder, "finished", question
    with storage_errors(store):
        names = [name for name in store.names(*place) if name.endswith(".npz")]
        content = store.read(*place, names[-1]) if names else b""
    try:
        archive = dict(np.load(io.BytesIO(content), allow_pickle=False))
    except (EOFError, ValueError, OSError, zipfile.BadZipFile, zlib.error):
        return None
    layout, attributes = json.loads(archive["layout"].item())
    sections: dict[bool, dict[str, xr.Variable]] = {False: {}, True: {}}
    for number, (name, is_coordinate, dims, described) in enumerate(layout):
        values = archive[f"arr_{number}"]
        values = values.astype(object) if values.dtype.kind == "U" else values
        sections[is_coordinate][name] = xr.Variable(dims, values, described)
    return xr.Dataset(sections[False], sections[True], attributes)
