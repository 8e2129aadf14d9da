"""The envelope of a design's readings as a chunk, with the calls that it took."""

from dataclasses import replace

import numpy as np

from cimrel.pipeline.storage.chunks import Chunk
from cimrel.reliability.probability.bend import Bend
from cimrel.reliability.probability.mixture import Mixture
from cimrel.reliability.readings import Envelope


def to_chunk(envelope: Envelope, calls: int) -> Chunk:
    density = envelope.density
    of_the_density = density.shares, density.means, density.scales, density.axes
    arrays = envelope.coordinates, envelope.mean, envelope.std, *of_the_density, *envelope.bend
    attributes = {
        "content": "envelope",
        "shapes": [list(each.shape) for each in arrays],
        "misfit": envelope.misfit,
        "lacking": envelope.lacking,
        "calls": calls,
    }
    return Chunk(np.r_[envelope.log_bound, envelope.power, *(each.ravel() for each in arrays)], attributes)


def from_chunk(chunk: Chunk) -> tuple[Envelope, int]:
    (log_bound, power), shapes = chunk.values[:2].tolist(), chunk.attributes["shapes"]
    parts = np.split(chunk.values[2:], np.cumsum([np.prod(shape, dtype=int) for shape in shapes])[:-1])
    coordinates, mean, std, shares, means, scales, axes, *bend = map(np.reshape, parts, shapes)
    density, misfit = Mixture(shares, means, scales, axes), chunk.attributes["misfit"]
    envelope = Envelope(coordinates.astype(np.int64), density, Bend(*bend), log_bound, mean, std, power, misfit)
    return replace(envelope, lacking=chunk.attributes["lacking"]), chunk.attributes["calls"]
