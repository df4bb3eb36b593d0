"""First-order errors along a chain of steps: Eₙ = Lₙ Eₙ₋₁ Rₙ + Fₙ, where Fₙ is what step n adds.

They are held in `Enclosure`s, which such a map takes onto each other. Steps of this form compose associatively, so
all the Eₙ come from a prefix scan (Hillis and Steele, "Data parallel algorithms", 1986).

The true errors also have a term E·G·E. Its size relative to E is summed as the `nonlinearity`, and an orbit ends
where that is no longer small.
"""

import numpy as np

from rdeframe.checks import EPS, Floats, Indices
from rdeframe.flow.stiff.enclosure import Enclosure

# The error model.
ROUNDING = 2 * EPS  # Of a product or a triangular solve, relative to the sizes of its terms.
MOST_NONLINEARITY = 0.1  # The share of the error that its own square may add, while a first-order bound is trusted.
SAFETY = 1.5  # Covers that share, and the higher orders.
_MOST_FRESH, _MOST_CARRIED = 1e-13, 1e-10  # Tuning: the errors that a small row may have in its own unit.
_SMALLEST_UNIT = 1e-100  # Guard: squares of the ratios of units stay within the range of doubles.


def enclosing(bounds: Floats) -> Enclosure:
    """The errors that are at most `bounds` entry by entry: diag(r)·C·diag(c), with ‖C‖₂² ≤ ‖C‖₁‖C‖∞."""
    largest = bounds.max(axis=(1, 2), keepdims=True) + 1e-300
    rows = bounds.max(axis=2, keepdims=True) / largest + _SMALLEST_UNIT**1.5
    columns = (bounds / rows).max(axis=1, keepdims=True) / largest + _SMALLEST_UNIT
    scaled = bounds / largest / rows / columns
    p, q = (rows**2).sum(axis=1, keepdims=True), (columns**2).sum(axis=2, keepdims=True)
    size = (largest * np.sqrt(p * q))[:, 0, 0] * np.sqrt(
        scaled.sum(axis=1).max(axis=1) * scaled.sum(axis=2).max(axis=1)
    )
    return Enclosure(size + 1e-300, rows**2 / p * np.eye(rows.shape[1]), columns**2 / q * np.eye(columns.shape[2]))


def rows_of(errors: Enclosure, rows: Indices | slice) -> Enclosure:
    """Part of a stack."""
    return Enclosure(errors.size[rows], errors.p[rows], errors.q[rows])


def loop_gains(errors: Enclosure, couplings: Floats) -> Floats:
    """size·‖Q^½ G P^½‖, which bounds the spectral radius of G·error: the term E·G·E relative to E."""
    return errors.size * np.sqrt(np.abs(((couplings @ errors.p) * (errors.q @ couplings)).sum(axis=(1, 2))))


def accumulated(share: float, gains: Floats, kept: Floats) -> Floats:
    """xₙ = xₙ₋₁·keptₙ + gainₙ. The square of an old error counts for less as fresh errors come to outweigh it."""
    shares = []
    for gain, weight in zip(gains.tolist(), kept.tolist(), strict=True):
        shares.append(share := share * weight + gain)
    return np.array(shares)


def row_units(sizes: Floats, persistence: Floats, first: Enclosure, fresh: Floats) -> Floats:
    """A unit for each row at each step: the size of its terms or, if larger, its last unit times `persistence`.

    Enclosures are summed in these units, so that a small row keeps a small error. Any choice is valid. This one
    does not drop where a row passes through zero, which its error does not do. Nor does it let a row that is all
    error outweigh the others.
    """
    carried, added = first.entrywise()[0].max(axis=1), fresh.max(axis=2)
    sizes = np.maximum(sizes, added / np.maximum(added.max(axis=1, keepdims=True), _MOST_FRESH))
    sizes[0] = np.maximum(sizes[0], carried / max(carried.max(), _MOST_CARRIED))
    decay = np.cumsum(np.log(np.clip(persistence, _SMALLEST_UNIT, 1.0)), axis=0)
    logs = decay + np.maximum.accumulate(np.log(sizes + 1e-300) - decay, axis=0)
    return np.maximum(np.exp(logs - logs.max(axis=1, keepdims=True)), _SMALLEST_UNIT)[:, :, None]


def scanned(first: Enclosure, lefts: Floats, rights: Floats, added: Enclosure) -> Enclosure:
    """E₀ = first + added₀, and Eₙ = leftₙ₋₁·Eₙ₋₁·rightₙ₋₁ + addedₙ for every n."""
    parts = zip(first.plus(rows_of(added, slice(1))), rows_of(added, slice(1, None)), strict=True)
    errors, stride = Enclosure(*map(np.concatenate, parts)), 1
    while len(lefts):  # Here the maps lead from n − stride to n, for n from stride on.
        scales = np.abs(lefts).max(axis=(1, 2), keepdims=True) + 1e-300
        lefts, rights = lefts / scales, rights * scales
        sums = rows_of(errors, slice(stride, None)).plus(rows_of(errors, slice(-stride)).mapped(lefts, rights))
        for whole, part in zip(errors, sums, strict=True):
            whole[stride:] = part
        lefts, rights = lefts[stride:] @ lefts[:-stride], rights[:-stride] @ rights[stride:]
        stride *= 2
    return errors
