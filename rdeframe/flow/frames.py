"""States as points of the Grassmannian, cut open along the escape boundary."""

import numpy as np

from rdeframe.checks import Floats
from rdeframe.systems.states import frames_of


def polar_frames(states: Floats) -> Floats:
    """[I; Y]·(I + YᵀY)^(−1/2) for each state, flattened.

    Distances between these keep the two sides of the escape boundary apart, which the Grassmannian's
    own metric does not.
    """
    frames = frames_of(states)
    if states.shape[-1] == 1:
        frames /= np.abs(frames).max(axis=-2, keepdims=True)
        return (frames / np.linalg.norm(frames, axis=-2, keepdims=True))[..., 0]
    left, _, right = np.linalg.svd(frames, full_matrices=False)
    return (left @ right).reshape(len(frames), frames.shape[-2] * frames.shape[-1])


def orthonormal(frame: Floats, axes: Floats) -> Floats:
    """An orthonormal basis of the frame's span, with the d coordinates in the units `axes`."""
    balanced = frame / axes[:, None]
    # Householder's method keeps small rows accurate if the large ones come first.
    balanced = balanced / np.abs(balanced).max(axis=0)
    order = np.argsort(-np.abs(balanced).max(axis=1), kind="stable")
    return np.linalg.qr(balanced[order])[0][np.argsort(order)]


def with_orthogonal_columns(frames: Floats) -> Floats:
    """The frames times unit triangular matrices, which keeps their spans and det U.

    The columns of [I; Y] are nearly parallel where Y is huge but of low rank, and mixing their rows would lose the I.
    """
    order = np.argsort(-np.abs(frames[0]).max(axis=1), kind="stable")  # Large rows first, as above.
    basis, triangle = np.linalg.qr(frames[:, order])
    return (basis * triangle.diagonal(axis1=1, axis2=2)[:, None])[:, np.argsort(order)]
