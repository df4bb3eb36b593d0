"""A filter's step Y ↦ H + F Y (I + G Y)⁻¹ Fᵀ on square roots S, with Y = S Sᵀ, in lanes (`flow/lanes`).

While the matrices are well conditioned, two Cholesky factors make the step:

    L Lᵀ = I + SᵀG S,    Z = F S L⁻ᵀ,    S' S'ᵀ = H + Z Zᵀ.

A pivot that is a share p of its terms has lost a factor 1/p of its accuracy, whatever the units (Demmel, "On floating
point errors in Cholesky", 1989). A path with a small one makes the step again by reflections. Y cannot hold a small
direction beside a huge one, but S can, as long as no operation mixes a huge column into a small one. So S is turned
from the right until Sᵀl lies along one column (Potter's and Householder's, as in Bierman, "Factorization Methods for
Discrete Sequential Estimation", 1977).

- For each column l of a root of G, that column of S is divided by √(1 + |Sᵀl|²).
- [F S, √H] is brought back to k columns by turning its largest row into one column, and so on.
"""

from typing import NamedTuple

import numpy as np

from rdeframe.checks import EPS, Flags, Floats, Indices
from rdeframe.flow.lanes import identity, to_lanes, to_stack
from rdeframe.flow.lanes import product as lane_product
from rdeframe.flow.stacks import symmetrised

_LEAST_PIVOT = 2.0**-15  # Tuning: over its terms. So a step keeps about eleven digits in every direction.
_NEGLIGIBLE = 4 * EPS  # Rounding model: times k, the share of a diagonal entry that elimination leaves by rounding.
_UNDERFLOW = 1e-280  # Guard: a variance below this may have lost terms that a root still has.


class Step(NamedTuple):
    """F, G and H, with a lane for each path or one for them all. G is None where nothing is measured.

    One for them all may have a root of H too, which holds directions that H has lost.
    """

    transition: Floats
    information: Floats | None
    noise: Floats
    noise_root: Floats | None = None

    @classmethod
    def of(cls, parts: Floats) -> "Step":
        """From F, H and perhaps G along a first axis."""
        return cls(parts[0], parts[2] if len(parts) > 2 else None, parts[1])

    def __call__(self, roots: Floats) -> Floats:
        moved, is_sure = self._factored(roots)
        if not is_sure.all():
            rows = (~is_sure).nonzero()[0]
            moved[..., rows] = self._reflected(roots, rows).transpose(1, 2, 0)
        return moved

    def from_zero(self) -> Floats:
        """Where it takes Y = 0: the root of H."""
        return to_lanes(square_root(to_stack(self.noise))) if self.noise_root is None else self.noise_root

    def _factored(self, roots: Floats) -> tuple[Floats, Flags]:
        k, moved, is_sure = len(roots), product(self.transition, roots), np.ones(1, dtype=bool)
        if self.information is not None:
            spread = np.einsum("in,ijn->jn", np.sqrt(np.abs(_diagonal(self.information))), np.abs(roots))
            pivot = product(roots.swapaxes(0, 1), product(self.information, roots)) + identity(k)
            factor, is_sure = cholesky(np.concatenate([pivot, moved]), spread * spread)
            moved = factor[k:]
        square = product(moved, moved.swapaxes(0, 1))
        square += self.noise
        variances = _diagonal(square)
        if not variances.min(initial=1.0) > _UNDERFLOW:
            variances = np.maximum(variances, _UNDERFLOW * moved.any(axis=1))
        factor, is_clear = cholesky(square, variances)
        return factor, is_clear & is_sure

    def _reflected(self, roots: Floats, rows: Indices) -> Floats:
        def stack(lanes: Floats) -> Floats:
            return to_stack(lanes)[rows if lanes.shape[2] > 1 else [0]]

        roots, paths = np.ascontiguousarray(stack(roots)), np.arange(len(rows))
        if self.information is not None:
            for column in np.moveaxis(_root(stack(self.information)), -1, 0):
                along, size, place = _turn(roots, (column[:, None] @ roots)[:, 0])
                roots[paths, :, place] = along / np.hypot(1, size)[:, None]
        noise = _root(stack(self.noise)) if self.noise_root is None else to_stack(self.noise_root)
        noise = np.broadcast_to(noise, (len(rows), *noise.shape[1:]))
        return _compressed(np.concatenate([stack(self.transition) @ roots, noise], axis=2))


def product(left: Floats, right: Floats) -> Floats:
    """Each lane's product of square matrices. One on the left may serve all lanes."""
    if left.shape[2] == 1:
        return (left[..., 0] @ right.reshape(len(right), -1)).reshape(right.shape)
    return lane_product(left, right)


def cholesky(lanes: Floats, terms: Floats) -> tuple[Floats, Flags]:
    """[L; B L⁻ᵀ] from [L Lᵀ; B], and whether no pivot is small beside its `terms`. A row of zeros stays so."""
    factor, pivots = np.zeros(lanes.shape), np.empty(lanes.shape[1:])
    for j, pivot in enumerate(pivots):
        column = lanes[j:, j] - np.einsum("imn,mn->in", factor[j:, :j], factor[j, :j]) if j else lanes[:, 0]
        pivot[:] = column[0]
        np.divide(column, np.sqrt(pivot + 5e-324), out=factor[j:, j])
    return factor, (pivots - _LEAST_PIVOT * terms).min(axis=0) >= 0


def is_well_conditioned(stack: Floats) -> Flags:
    """Whether no pivot of each semidefinite matrix is small, in the units that suit it best."""
    return cholesky(lanes := to_lanes(stack), _diagonal(lanes))[1]


def square_root(stack: Floats) -> Floats:
    """A square S for each semidefinite Y of a stack."""
    roots, found = _root(stack), np.zeros(stack.shape)
    found[..., : roots.shape[2]] = roots
    return found


def _diagonal(lanes: Floats) -> Floats:
    return lanes.diagonal().T


def _turn(roots: Floats, vectors: Floats) -> tuple[Floats, Floats, Indices]:
    """Reflect each root's columns in place, so that its vector v comes to lie along the place of its largest entry.

    Returns the column in that place, which is S v/|v|; |v|; and the place. A column where v is zero is not touched.
    """
    paths, place = np.arange(len(roots)), np.abs(vectors).argmax(axis=1)
    largest = vectors[paths, place]
    unit = vectors / np.where(largest == 0, 1.0, largest)[:, None]
    unit[paths, place] = 1.0
    norms = np.sqrt(np.einsum("ni,ni->n", unit, unit))
    unit /= norms[:, None]
    along = (roots @ unit[:, :, None])[..., 0]
    roots -= ((along + roots[paths, :, place]) / (1 + 1 / norms)[:, None])[:, :, None] * unit[:, None]
    return along, np.abs(largest) * norms, place


def _compressed(wide: Floats) -> Floats:
    """A square root with the same product. It overwrites its argument."""
    paths, k = np.arange(len(wide)), wide.shape[1]
    square = np.empty((len(wide), k, k))
    for column in range(k):
        row = np.abs(wide).reshape(len(wide), -1).argmax(axis=1) // wide.shape[2]
        square[:, :, column], _, place = _turn(wide, wide[paths, row])
        wide[paths, :, place] = wide[paths, row] = 0.0
    return square


def _root(stack: Floats) -> Floats:
    """Cholesky's factors with pivoting, with as many columns as the highest rank. What rounding leaves is dropped."""
    (count, k, _), rest = stack.shape, symmetrised(stack)
    paths, floor = np.arange(count), _NEGLIGIBLE * k * np.abs(stack.diagonal(axis1=1, axis2=2))
    columns: list[Floats] = []
    while len(columns) < k:
        diagonal = rest.diagonal(axis1=1, axis2=2)
        pivots = np.where(diagonal > floor, diagonal, 0.0)
        if not (largest := pivots.max(axis=1)).any():
            break
        place = pivots.argmax(axis=1)
        columns.append(rest[paths, place] / np.sqrt(np.where(largest > 0, largest, np.inf))[:, None])
        rest -= columns[-1][:, :, None] * columns[-1][:, None]
        rest[paths, place] = rest[paths, :, place] = 0.0
    return np.stack(columns, axis=2) if columns else np.zeros((count, k, 0))
