"""Small matrices with one state in each lane, as loops that the compiler turns into vector instructions.

An array has one row for each entry of the matrix, counted row by row, and one column for each lane. Only the
first `active` lanes are in use.
"""

from typing import Any, TypeAlias

import numpy as np

from rdeframe_numba.compilation import compiled

Array: TypeAlias = Any

_MAX_MULTIPLIER = 1.0  # Rounding model: that of partial pivoting, which would then exchange no rows either.
_ROUND_UP = 1.0002  # Proof: exp's series of degree 6 falls short by less than 2e-5, relatively, for |x| ≤ 0.75.


@compiled
def exp_above(x: float) -> float:
    """exp(x) for |x| ≤ 6, too large by at most 0.4 %. A call to the library would not be vectorised.

    It is the eighth power of a bound on exp(x/8). Steps are at most 3 and rates at most 2, so the range suffices.
    """
    x *= 1 / 8
    y = _ROUND_UP * (1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720)))))))
    y *= y
    y *= y
    return y * y


@compiled
def apply_rows(rows: Array, frames: Array, k: int, out: Array, active: int) -> None:
    """rows·frame. The last k rows act on the frame's absolute values."""
    for row in range(rows.shape[0]):
        for column in range(k):
            target, first = row * k + column, rows[row, column]
            for lane in range(active):
                out[target, lane] = first
            for inner in range(k, rows.shape[1]):
                weight, source = rows[row, inner], inner * k + column
                if row < rows.shape[0] - k:
                    for lane in range(active):
                        out[target, lane] += weight * frames[source, lane]
                else:
                    for lane in range(active):
                        out[target, lane] += weight * abs(frames[source, lane])


@compiled
def apply_series(series: Array, steps: Array, frames: Array, k: int, entry: Array, out: Array, active: int) -> None:
    """exp(As)·frame, with each lane's own step."""
    order = len(frames) // k
    for row in range(order):
        for inner in range(order):
            c = series[row * order + inner]
            c0, c1, c2, c3, c4, c5, c6, c7 = c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7]
            c8, c9, c10, c11, c12, c13, c14 = c[8], c[9], c[10], c[11], c[12], c[13], c[14]
            for lane in range(active):
                s = steps[lane]
                q = s * s
                even = c2 + q * (c4 + q * (c6 + q * (c8 + q * (c10 + q * (c12 + q * c14)))))
                odd = c1 + q * (c3 + q * (c5 + q * (c7 + q * (c9 + q * (c11 + q * c13)))))
                entry[lane] = c0 + s * (odd + s * even)
            if inner < k:
                for lane in range(active):
                    out[row * k + inner, lane] = entry[lane]
                continue
            for column in range(k):
                for lane in range(active):
                    out[row * k + column, lane] += entry[lane] * frames[inner * k + column, lane]


@compiled
def multiply(left: Array, first: int, right: Array, k: int, out: Array, into: int, rows: int, active: int) -> None:
    """The rows×k matrix that begins at entry `first` of `left`, times a k×k one, to entry `into` of `out`."""
    for row in range(rows):
        for column in range(k):
            target, source = into + row * k + column, first + row * k
            for lane in range(active):
                out[target, lane] = left[source, lane] * right[column, lane]
            for inner in range(1, k):
                for lane in range(active):
                    out[target, lane] += left[source + inner, lane] * right[inner * k + column, lane]


@compiled
def inner_product(left: Array, right: Array, first: int, count: int, out: Array, active: int) -> None:
    """The sum of products over `count` entries from `first`."""
    for lane in range(active):
        out[lane] = left[first, lane] * right[first, lane]
    for entry in range(first + 1, first + count):
        for lane in range(active):
            out[lane] += left[entry, lane] * right[entry, lane]


@compiled
def invert(source: Array, k: int, out: Array, scratch: Array, active: int) -> None:
    """The inverse of the top k×k block; inf or nan where there is none."""
    if k == 1:
        for lane in range(active):
            out[0, lane] = 1 / source[0, lane]
    elif k == 2:
        for lane in range(active):
            a, b, c, d = source[0, lane], source[1, lane], source[2, lane], source[3, lane]
            scale = 1 / (a * d - b * c)
            out[0, lane], out[1, lane], out[2, lane], out[3, lane] = d * scale, -b * scale, -c * scale, a * scale
    else:
        largest = _invert_without_exchanges(source, k, out, active)
        for lane in range(active):
            if not largest[lane] <= _MAX_MULTIPLIER:
                for row in range(k):
                    for column in range(k):
                        scratch[row, column] = source[row * k + column, lane]
                gauss_jordan(scratch)
                for row in range(k):
                    for column in range(k):
                        out[row * k + column, lane] = scratch[row, k + column]


@compiled
def _invert_without_exchanges(source: Array, k: int, out: Array, active: int) -> Array:
    """Gauss–Jordan elimination for all lanes at once. Returns each lane's largest multiplier below the diagonal."""
    largest, factors = np.zeros(active), np.empty(active)
    for entry in range(k * k):
        for lane in range(active):
            out[entry, lane] = source[entry, lane]
    for pivot in range(k):
        own = pivot * k
        for lane in range(active):
            factors[lane], out[own + pivot, lane] = 1 / out[own + pivot, lane], 1.0
        for row in range(pivot + 1, k):
            for lane in range(active):
                size = abs(out[row * k + pivot, lane] * factors[lane])
                largest[lane] = largest[lane] if size <= largest[lane] else size if size < np.inf else np.inf
        for column in range(k):
            for lane in range(active):
                out[own + column, lane] *= factors[lane]
        for row in range(k):
            if row != pivot:
                for lane in range(active):
                    factors[lane], out[row * k + pivot, lane] = out[row * k + pivot, lane], 0.0
                for column in range(k):
                    for lane in range(active):
                        out[row * k + column, lane] -= factors[lane] * out[own + column, lane]
    return largest


@compiled
def gauss_jordan(table: Array) -> None:
    """Put the inverse of the left half of a k×2k table into its right half, with partial pivoting."""
    k = len(table)
    for row in range(k):
        for column in range(k):
            table[row, k + column] = row == column
    for pivot in range(k):
        best = pivot
        for row in range(pivot + 1, k):
            if abs(table[row, pivot]) > abs(table[best, pivot]):
                best = row
        # Complex division by zero would raise.
        scale = table[best, pivot].conjugate() * (1 / abs(table[best, pivot]) ** 2)
        for column in range(pivot, 2 * k):
            table[best, column], table[pivot, column] = table[pivot, column], table[best, column] * scale
        for row in range(k):
            factor = table[row, pivot]
            if row != pivot:
                for column in range(pivot, 2 * k):
                    table[row, column] -= factor * table[pivot, column]
