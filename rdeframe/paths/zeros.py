"""The real zeros of many polynomials on [0, 1], with multiplicity, from their values at `NODES`.

In the Bernstein basis, the number of sign changes of the coefficients is at least the number of zeros, and has its
parity. It is exact once the interval is small beside the distance to the complex zeros, so intervals are halved
(Lane and Riesenfeld, "Bounds on a polynomial", 1981). Rounding scatters a multiple zero into a cluster. No interval is
cut where the value is too small to have a sure sign, so a cluster stays whole, and is counted by its sign changes.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import comb

from rdeframe.checks import Floats, Indices

DEGREE = 12  # Interpolates exp(μt) with |μ| ≤ 2 on [0, 1] to 1e-13.
NODES = (1 - np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)) / 2
NOISE = 1e-12  # Tuning: of a coefficient, relative to the largest.
_CLUSTER = 1e-8  # Tuning: no cut is made at a value below this, relative to the largest coefficient.
_UNEVEN = 0.25  # Tuning: where an interval is cut if its middle is such a place.
_SHARP = 1 / 64  # Tuning: a simple zero is interpolated linearly in an interval of this width.
_MAX_CUTS = 60

_ORDERS = np.arange(DEGREE + 1)
_FROM_VALUES = np.linalg.inv(comb(DEGREE, _ORDERS) * NODES[:, None] ** _ORDERS * (1 - NODES[:, None]) ** _ORDERS[::-1])


def _parts(cut: float) -> Floats:
    """De Casteljau's algorithm as a matrix: the coefficients left of the cut, above those right of it."""
    left, right = (
        comb(_ORDERS[:, None], _ORDERS) * own**_ORDERS * (1 - own) ** (_ORDERS[:, None] - _ORDERS)
        for own in (cut, 1 - cut)
    )
    return np.vstack([left, right[::-1, ::-1]])


_HALVES, _UNEVEN_PARTS = _parts(0.5), _parts(_UNEVEN)


class Zeros(NamedTuple):
    """Each zero's polynomial, place and multiplicity; and the polynomial of each near miss."""

    columns: Indices
    places: Floats
    multiplicities: Floats
    near_misses: Indices


def bernstein(values: Floats) -> Floats:
    """Coefficients from values at [node, polynomial]."""
    return _FROM_VALUES @ values


def real_zeros(coefficients: Floats) -> Zeros:
    """Those of the polynomials with these coefficients, at [order, polynomial]."""
    sizes = np.abs(coefficients).max(axis=0)
    parts, columns = _without_unsure_ends(coefficients / sizes), np.arange(len(sizes))
    lefts, widths, changes, found, misses = np.zeros(len(sizes)), np.ones(len(sizes)), _sign_changes(parts), [], []
    for depth in range(_MAX_CUTS + 1):
        halves, cuts = _HALVES @ parts, np.full(len(columns), 0.5)
        if (unsure := np.abs(halves[DEGREE]) < _CLUSTER).any():
            halves[:, unsure], cuts[unsure] = _UNEVEN_PARTS @ parts[:, unsure], _UNEVEN
        is_sharp = (changes == 1) & (widths <= _SHARP)
        done = is_sharp | (np.abs(halves[DEGREE]) < _CLUSTER) | (changes == 0) | (depth == _MAX_CUTS)
        places = np.divide(parts[0], parts[0] - parts[-1], out=np.full(len(lefts), 0.5), where=is_sharp)
        found.append([own[done & (changes > 0)] for own in (columns, lefts + widths * places, changes)])
        columns, lefts, widths, cuts = columns[~done], lefts[~done], widths[~done], (cuts * widths)[~done]
        changes = _sign_changes(parts := np.hstack(np.split(halves[:, ~done], 2)))
        misses.append(columns[(changes.reshape(2, -1).sum(axis=0) == 0) & (widths <= _SHARP)])
        kept = changes > 0
        parts, changes, columns = parts[:, kept], changes[kept], np.tile(columns, 2)[kept]
        lefts, widths = np.append(lefts, lefts + cuts)[kept], np.append(cuts, widths - cuts)[kept]
        if not len(columns):
            break
    columns, places, changes = map(np.concatenate, zip(*found, strict=True))
    return Zeros(columns, places, changes.astype(float), np.concatenate(misses))


def _sign_changes(coefficients: Floats) -> Indices:
    negative = coefficients < 0
    return np.count_nonzero(negative[1:] != negative[:-1], axis=0)


def _without_unsure_ends(coefficients: Floats) -> Floats:
    """Leading coefficients that are mere noise take the next one's sign, so a zero at the start is not counted."""
    first = (np.abs(coefficients) > NOISE).argmax(axis=0)
    signs = np.sign(coefficients[first, np.arange(len(first))])
    return np.where(_ORDERS[:, None] < first, NOISE * signs, coefficients)
