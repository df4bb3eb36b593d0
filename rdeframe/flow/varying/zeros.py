"""Where a matrix polynomial U(x), known to within an error E, may be singular on [−1, 1].

With U = Σ Cⱼ Tⱼ(x), no matrix within E of U is singular there if the spectral radius of

    X = Σ_{j≥1} |C₀⁻¹Cⱼ| + |C₀⁻¹|·E

is below one. Intervals that fail this test are subdivided. On those that still fail, the zeros of det U are the
eigenvalues of the colleague pencil (Effenberger and Kressner, "Chebyshev interpolation for nonlinear eigenvalue
problems", 2012), and each gets the interval on which σ_min(U) does not exceed the error.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import eigvals

from rdeframe.checks import EPS, Flags, Floats
from rdeframe.flow.lanes import stack_inverse
from rdeframe.flow.varying.grids import basis, combined, nodes, to_series, values_at

# Parts of the argument.
_TOUCHES, _CLEARS = 1.5, 2.0  # σ_min/error up to which U may be singular, and at which its interval ends.
_ROUNDING = 8 * EPS  # Of the conversions here, relative to the size of U's terms.
_LARGEST_ERROR = 1e-3  # Relative. Beyond it, zeros are not counted.
_LINEAR_RANGE = 16.0  # The slope at a transversal zero exceeds its change across the interval by this factor.
# Tuning.
_PARTS, _MAX_DEPTH = 8, 5  # Of a subdivision.
_SMALL_PENCIL = 48  # An order for which eigenvalues cost less than another subdivision.
_RADII = 2.0 ** np.arange(-52, 2)  # At which an interval's ends are looked for.


class Contact(NamedTuple):
    """An interval on which U may be singular.

    Attributes:
        lower: Its start. This and the next two may lie outside the polynomial's range, by extrapolation.
        centre: The mean of the zeros in it.
        upper: Its end.
        order: The number of those zeros, real or not; 0 if they cannot be counted.
        is_transversal: Whether they are real and semisimple, so that U loses `order` ranks at a nonzero speed.
        signs: Those of det U at the two ends, within the range.
    """

    lower: float
    centre: float
    upper: float
    order: int
    is_transversal: bool
    signs: tuple[float, float]


def is_regular(series: Floats, errors: Floats) -> Flags:
    """The test above, for each of a stack of series. Any v > 0 gives the bound max (Xv)ᵢ/vᵢ of Collatz and Wielandt."""
    count, terms, k, _ = series.shape
    inverses = stack_inverse(series[:, 0])
    ratios = np.abs(inverses @ series[:, 1:].transpose(0, 2, 1, 3).reshape(count, k, (terms - 1) * k))
    x = ratios.reshape(count, k, terms - 1, k).sum(axis=2) + _CLEARS * np.abs(inverses) @ errors
    v = x @ x.sum(axis=2, keepdims=True) + 1e-300
    return np.asarray((x @ v < v).all(axis=(1, 2)))


def contacts(series: Floats, errors: Floats) -> Iterator[tuple[int, float, float, Contact]]:
    """For a stack of series, in order: the row, the range of x that was searched, and a contact in that range."""
    rows = np.flatnonzero(~is_regular(series, errors))
    if not len(rows):
        return
    series, errors = _equilibrated(series[rows], errors[rows])
    lows, width = np.full(len(rows), -1.0), 2.0
    for depth in range(_MAX_DEPTH):
        if depth and series.shape[1] * series.shape[2] <= _SMALL_PENCIL:
            break
        parts = combined(_restrictions(series.shape[1]), series[:, None]).reshape(-1, *series.shape[1:])
        kept = np.flatnonzero(~is_regular(parts, np.repeat(errors, _PARTS, axis=0)))
        parents, width = kept // _PARTS, width / _PARTS
        is_futile = 2 * len(kept) > len(parts)
        rows, errors, lows = rows[parents], errors[parents], lows[parents] + width * (kept % _PARTS)
        series = _chopped(parts[kept])
        if is_futile or not len(kept):
            break
    for row, low, blocks, bound in zip(rows.tolist(), lows.tolist(), series, errors, strict=True):
        for found in _contacts(blocks, float(np.linalg.norm(bound))):
            lower, centre, upper = (low + width * (x + 1) / 2 for x in found[:3])
            yield row, low, low + width, found._replace(lower=lower, centre=centre, upper=upper)


def scaling(series: Floats) -> Floats:
    """Positive factors for the rows and columns of each series, with which a large Y does not look like a pole."""
    sizes = np.abs(series).sum(axis=-3)
    rows = 1 / (sizes.max(axis=-1, keepdims=True) + 1e-200)
    return rows / ((sizes * rows).max(axis=-2, keepdims=True) + 1e-100)


def _equilibrated(series: Floats, errors: Floats) -> tuple[Floats, Floats]:
    factors = scaling(series)
    series = np.nan_to_num(series * factors[:, None], posinf=0.0, neginf=0.0)
    return series, np.nan_to_num(errors * factors, nan=1.0, posinf=1.0) + _ROUNDING * np.abs(series).sum(axis=1)


@cache
def _restrictions(terms: int) -> Floats:
    """For each of the equal parts of [−1, 1], the matrix that takes a series to its own series there."""
    degree = max(terms - 1, 1)
    x = (nodes(degree) + 1 + 2 * np.arange(_PARTS)[:, None]) / _PARTS - 1
    return np.triu(to_series(degree) @ basis(x, terms))[:, :terms]


def _chopped(series: Floats) -> Floats:
    """Without the last terms that are below rounding, for series whose entries had a size of one."""
    needed = np.flatnonzero(np.abs(series).max(axis=(0, 2, 3), initial=0.0) > EPS / 8)
    return series[:, : max(needed.max(initial=0), 2) + 1]


def _contacts(blocks: Floats, error: float) -> Iterator[Contact]:
    """Those of one series, where `error` bounds the spectral norm of its error."""
    blocks = _chopped(blocks[None])[0]
    roots = _roots(blocks)
    near = roots[(np.abs(roots.real) < 1) & (np.abs(roots.imag) < 1)]
    candidates, is_root = np.append(near.real, [-1.0, 1.0]), np.append(near.imag == 0, [False, False])
    touches = is_root | (_least_singular_values(values_at(candidates, blocks)) <= _TOUCHES * error)
    spans: list[tuple[float, float]] = []
    for x in np.sort(candidates[touches]).tolist():
        if spans and x <= spans[-1][1]:
            continue
        sides = x + np.outer([-1, 1], _RADII)
        is_clear = _least_singular_values(values_at(sides, blocks)) > _CLEARS * error
        is_clear[:, -1] = True
        lower, upper = sides[[0, 1], is_clear.argmax(axis=1)].tolist()
        spans.append((min(spans.pop()[0], lower) if spans and lower <= spans[-1][1] else lower, upper))
    for lower, upper in spans:
        radius, middle = (upper - lower) / 2, (upper + lower) / 2
        own = roots[np.abs(roots - middle) <= radius] if radius < 1 and error <= _LARGEST_ERROR else roots[:0]
        centre = float(own.real.mean()) if len(own) else middle
        signs = np.linalg.slogdet(values_at(np.clip([lower, upper], -1, 1), blocks))[0].tolist()
        is_transversal = 0 < len(own) <= blocks.shape[1] and _is_transversal(blocks, own, radius, error)
        yield Contact(lower, centre, upper, len(own), is_transversal, (signs[0], signs[1]))


def _is_transversal(blocks: Floats, roots: np.ndarray, radius: float, error: float) -> bool:
    """A zero is semisimple exactly if U' is regular between the left and the right null space of U."""
    count, x = len(roots), np.array([roots.real.mean()])
    left, sizes, right = np.linalg.svd(values_at(x, blocks)[0])
    slope = values_at(x, np.asarray(chebyshev.chebder(blocks), dtype=float))[0]
    least_slope = np.linalg.svd(left[:, -count:].T @ slope @ right[-count:].T, compute_uv=False)[-1]
    return bool(
        sizes[-count] <= _CLEARS * error + radius * np.linalg.norm(slope)
        and _LINEAR_RANGE * radius * np.linalg.norm(chebyshev.chebder(blocks, 2), axis=(1, 2)).sum() < least_slope
        and np.abs(roots.imag).max() * least_slope <= error / 16
    )


def _least_singular_values(matrices: Floats) -> np.ndarray:
    return (
        np.abs(matrices[..., 0, 0]) if matrices.shape[-1] == 1 else np.linalg.svd(matrices, compute_uv=False)[..., -1]
    )


def _roots(blocks: Floats) -> np.ndarray:
    """The finite eigenvalues of the colleague pencil, which writes x·Tⱼ = (Tⱼ₋₁ + Tⱼ₊₁)/2 for the vector of Tⱼ(x)·v."""
    degree, k = len(blocks) - 1, blocks.shape[1]
    blocks = blocks / (np.abs(blocks).max() + 1e-300)
    left, right = (np.eye(degree * k, k=k) + np.eye(degree * k, k=-k)) / 2, np.eye(degree * k)
    left[:k] *= 2
    left[-k:] = blocks[-1] @ left[-k:] - np.hstack(list(blocks[:-1])) / 2
    right[-k:, -k:] = blocks[-1]
    roots = eigvals(left, right, check_finite=False)
    return roots[np.isfinite(roots)]
