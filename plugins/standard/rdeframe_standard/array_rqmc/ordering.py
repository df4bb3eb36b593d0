"""An order of paths in which neighbours have like states and weights: along Morton's space-filling curve.

Each coordinate is cut to a few bits, and the bits of all coordinates are interleaved into one integer key.
"""

from functools import lru_cache

import numpy as np

from rdeframe.checks import Floats, Indices

# All tuning.
_MAX_DIMENSIONS = 6  # Of the states. Further ones are projected away, since no sample could fill them.
_MAX_BITS = 12
_SUBSAMPLE = 512  # The points that set the axes and the scale.
_WEIGHT_SPAN = 0.75  # Weights from 0 to 1 count as this share of the states' extent.


def spatial_order(points: Floats, weights: Floats, groups: Indices) -> Indices:
    """The indices of the paths, sorted by group and, within each, along the curve. `points` has a column for each."""
    count, sample = len(groups), points[:, :: len(groups) // _SUBSAMPLE + 1]
    if len(points) > _MAX_DIMENSIONS:
        axes = _principal_axes(sample - sample.mean(axis=1, keepdims=True))
        points, sample = axes @ points, axes @ sample
    dimensions, index_bits = len(points) + 1, count.bit_length()
    bits = min((63 - index_bits - int(groups.max()).bit_length()) // dimensions, _MAX_BITS)
    scale = 2**bits / max(float(np.ptp(sample, axis=1).max()), 1e-9)
    rows = [(row - low) * scale for row, low in zip(points, sample.min(axis=1), strict=True)]
    # Sorting keys that carry their index is several times quicker than argsort.
    keys = groups << (bits * dimensions + index_bits) | np.arange(count)
    for place, row in enumerate([weights * (_WEIGHT_SPAN * 2**bits), *rows[::-1]]):
        keys |= _spread_bits(bits, dimensions, index_bits + place).take(row.astype(np.intp), mode="clip")
    keys.sort()
    return keys & (2**index_bits - 1)


def _principal_axes(centred: Floats) -> Floats:
    """The first few, as rows. The smaller of the two Gram matrices gives them far sooner than an SVD would."""
    is_wide = len(centred) <= centred.shape[1]
    vectors = np.linalg.eigh(centred @ centred.T if is_wide else centred.T @ centred)[1][:, : -_MAX_DIMENSIONS - 1 : -1]
    return (vectors if is_wide else np.linalg.qr(centred @ vectors)[0]).T


@lru_cache(maxsize=256)
def _spread_bits(bits: int, stride: int, lowest: int) -> Indices:
    """Each number below 2^bits, with its bits moved `stride` places apart, from the place `lowest` up."""
    numbers = np.arange(2**bits)
    return np.sum([((numbers >> bit) & 1) << (lowest + bit * stride) for bit in range(bits)], axis=0)
