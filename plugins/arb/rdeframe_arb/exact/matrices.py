"""Linear algebra over the rationals that python-flint lacks. `block` and `stacked` serve balls too."""

import random
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

from flint import fmpq, fmpq_mat, nmod_mat

_PRIME = 2**62 - 57  # Ranks modulo it are lower bounds, which serve only as guesses unless they are full.


def from_array(matrix: Any) -> fmpq_mat:
    """From doubles or fractions."""
    return fmpq_mat(*matrix.shape, [fmpq(*entry.as_integer_ratio()) for entry in matrix.flat])


def diagonal(entries: Sequence[Any]) -> fmpq_mat:
    matrix = fmpq_mat(len(entries), len(entries))
    for i, entry in enumerate(entries):
        matrix[i, i] = entry
    return matrix


def identity(order: int) -> fmpq_mat:
    return diagonal([1] * order)


def generic(rows: int, columns: int) -> fmpq_mat:
    """A fixed matrix with entries between −1 and 1 that have no structure."""
    draws = random.Random(0)
    return fmpq_mat(rows, columns, [draws.randrange(-1023, 1024, 2) for _ in range(rows * columns)]) / 1024


def block(matrix: Any, rows: Iterable[int], columns: Iterable[int] | None = None) -> Any:
    """Some rows of a matrix, with some or all of their columns."""
    rows, columns = list(rows), list(range(matrix.ncols()) if columns is None else columns)
    return type(matrix)(len(rows), len(columns), [matrix[i, j] for i in rows for j in columns])


def quarters(matrix: Any, k: int) -> list[Any]:
    """The blocks 11, 12, 21 and 22 of a square matrix that is split after row and column k."""
    halves = range(k), range(k, matrix.nrows())
    return [block(matrix, rows, columns) for rows in halves for columns in halves]


def halves(frame: Any) -> tuple[Any, Any]:
    """U and V of a frame [U; V]."""
    return block(frame, range(frame.ncols())), block(frame, range(frame.ncols(), frame.nrows()))


def stacked(parts: Sequence[Any]) -> Any:
    entries = [entry for part in parts for entry in part.entries()]
    return type(parts[0])(sum(part.nrows() for part in parts), parts[0].ncols(), entries)


def pivots(echelon: Any, rank: int) -> list[int]:
    """The column of each row's first entry."""
    return [next(j for j in range(echelon.ncols()) if echelon[i, j] != 0) for i in range(rank)]


def independent_rows(matrix: fmpq_mat) -> list[int]:
    """Rows that are independent. For all but rare matrices, they are the first basis of the row space."""
    return pivots(*nmod_mat(matrix.numer_denom()[0], _PRIME).transpose().rref())


def kernel(matrix: fmpq_mat) -> fmpq_mat:
    """Rows that are a basis of the x with M x = 0."""
    columns, nullity = matrix.numer_denom()[0].nullspace()
    return block(fmpq_mat(columns.transpose()), range(nullity)).rref()[0]


def completed(rows: fmpq_mat) -> fmpq_mat:
    """An invertible matrix that begins with these independent rows."""
    taken, order = pivots(*rows.rref()), rows.ncols()
    return stacked([rows, block(identity(order), (j for j in range(order) if j not in taken))])


def invariant_span(rows: fmpq_mat, matrices: Sequence[fmpq_mat]) -> fmpq_mat | None:
    """A proper subspace that holds `rows` and that each matrix maps into itself from the right; or None.

    The basis R is in reduced echelon form. It is guessed modulo a prime, and then R M = (R M)[:, pivots] R is checked.
    """
    basis = newest = block(rows, independent_rows(rows))
    while newest.nrows() and basis.nrows() < rows.ncols():
        known, trials = basis.nrows(), stacked([basis, *(newest * matrix for matrix in matrices)])
        newest = block(trials, (i for i in independent_rows(trials) if i >= known))
        basis = stacked([basis, newest])
    if not 0 < basis.nrows() < rows.ncols():
        return None
    echelon, rank = basis.rref()
    basis, columns = block(echelon, range(rank)), pivots(echelon, rank)
    images = [rows, *(basis * matrix for matrix in matrices)]
    return basis if all(block(image, range(image.nrows()), columns) * basis == image for image in images) else None


def inertia(symmetric: Any) -> tuple[int, int]:
    """The numbers of positive and negative eigenvalues. Descartes' rule is exact where all roots are real."""
    coefficients = symmetric.charpoly().coeffs()

    def sign_changes(sign: int) -> int:
        signs = [sign**power * value > 0 for power, value in enumerate(coefficients) if value != 0]
        return sum(left != right for left, right in pairwise(signs))

    return sign_changes(1), sign_changes(-1)
