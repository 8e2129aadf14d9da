"""The geometry of the transition region (steps 5 and 8 to 10)."""

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial import KDTree

from cimrel.reliability.arrays import Bools, Floats, Ints

STRAY = -1  # the label of a sample that belongs to no cluster

# From the paper.
_LARGEST_SHARE = 0.1  # of all samples may lie in the transition region (step 5)
_FIRST_CUT = 10  # clusters, among which the real ones show themselves (step 8)
_PERTURBATION = 0.1  # of the minor directions, against 1 for the dominant ones (step 10)

# The paper leaves these to judgement.
ETA = 0.2  # the transition region's width at first, as a share of G's extremes
_MAIN_SHARE = 0.05  # of the transition region make a real cluster
_DOMINANT_VARIANCE = 0.85  # the dominant directions hold this share of a cluster's variance
_LINKED = 2000  # samples in the linkage tree, whose memory grows as their square


def transition(g: Floats) -> Bools:
    """Where each G, (samples, components), is within eta of its own extremes, with eta lowered until that is
    less than a tenth of the samples."""
    depth = np.where(g > 0, g / np.maximum(g.max(axis=0), 1e-300), g / np.minimum(g.min(axis=0), -1e-300))
    return depth < min(ETA, float(np.quantile(depth.min(axis=1), _LARGEST_SHARE)))


def clusters(x: Floats) -> Ints:
    """Single linkage cut into ten; those that hold a fair share are the clusters, and the rest are `STRAY`.

    The tree is built on a subsample, and each point follows its nearest member, so memory stays linear.
    """
    if len(x) <= _FIRST_CUT:
        return np.full(len(x), STRAY)
    linked = x[:: -(-len(x) // _LINKED)]
    labels = hierarchy.fcluster(hierarchy.linkage(linked, "single"), _FIRST_CUT, "maxclust")
    main = np.bincount(labels) >= _MAIN_SHARE * len(linked)
    return np.where(main, np.cumsum(main) - 1, STRAY)[labels][nearest(linked, x)]


def nearest(among: Floats, x: Floats) -> Ints:
    return KDTree(among).query(x, eps=0.5)[1]


def perturbed_projection(x: Floats, rng: np.random.Generator) -> Floats:
    """Coordinates in which maximin fills the dominant principal directions, and only jitters in the others."""
    centred = x - x.mean(axis=0)
    variances, directions = np.linalg.eigh(centred.T @ centred)
    dominant = 1 + int(np.searchsorted(np.cumsum(variances[::-1]), _DOMINANT_VARIANCE * variances.sum()))
    scores = centred @ directions[:, ::-1][:, :dominant]
    jitter = rng.uniform(0, _PERTURBATION, (len(x), x.shape[1] - scores.shape[1]))
    return np.hstack([(scores - scores.min(axis=0)) / np.maximum(np.ptp(scores, axis=0), 1e-300), jitter])
