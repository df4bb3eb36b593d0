"""The bound on U ahead of each state, and the test for settling: `Taylor.outlook` and `Basin.holds`, compiled."""

import numpy as np

from rdeframe_numba.compilation import compiled
from rdeframe_numba.lanes import Array, gauss_jordan, inner_product, multiply

SLOPE, CURVATURE, SKEW, LIMIT, WAIT, MISS, OUTLOOK_ROWS = range(7)


@compiled
def number_outlook(blocks: Array, reach: float, out: Array, live: int) -> None:
    for lane in range(live):
        slope, second = blocks[0, lane], blocks[1, lane]
        newton = -1 / slope
        square, limit = newton * newton, min(2 * abs(newton), reach)
        shift = second * square
        rest = limit * (abs(blocks[2, lane]) + limit * (abs(blocks[3, lane]) + limit * blocks[4, lane]))
        out[SLOPE, lane], out[CURVATURE, lane], out[LIMIT, lane] = slope, rest - second, limit
        out[WAIT, lane], out[MISS, lane] = newton + newton * shift, 4 * shift * shift + rest * square


@compiled
def matrix_outlook(blocks: Array, k: int, reach: float, square: Array, sums: Array, out: Array, live: int) -> None:
    for term in range(5):
        inner_product(blocks, blocks, term * k * k, k * k, sums[term], live)
    multiply(blocks, 0, blocks, k, square, 0, k, live)
    inner_product(square, blocks, 0, k * k, out[SLOPE], live)
    for lane in range(live):
        out[SLOPE, lane] /= sums[0, lane] + 1e-300
    for entry in range(k * k):
        on_diagonal = 1.0 * (entry % (k + 1) == 0)
        for lane in range(live):
            square[entry, lane] -= out[SLOPE, lane] * blocks[entry, lane]
            blocks[entry, lane] -= out[SLOPE, lane] * on_diagonal
    inner_product(square, square, 0, k * k, out[CURVATURE], live)
    inner_product(blocks, blocks, 0, k * k, sums[0], live)
    for lane in range(live):
        slope, residual = out[SLOPE, lane], np.sqrt(out[CURVATURE, lane])
        limit = 1 / max(abs(slope), np.sqrt(residual), 1 / reach)
        skew = 1 + limit * np.sqrt(sums[0, lane])
        later = np.sqrt(sums[2, lane]) + limit * (np.sqrt(sums[3, lane]) + limit * np.sqrt(sums[4, lane]))
        curvature, wait = residual + skew * (np.sqrt(sums[1, lane]) + limit * later), -1 / slope
        out[CURVATURE, lane], out[SKEW, lane], out[LIMIT, lane] = curvature, skew, limit
        out[WAIT, lane], out[MISS, lane] = wait, curvature * wait * wait


@compiled
def number_room(
    coordinates: Array, coupling: Array, monotone: Array, frames: Array, blur: Array, sums: Array, out: Array, live: int
) -> None:
    """How far the dominant mode outweighs all that could cancel it. A state has settled if this is positive."""
    spread = 1.0
    for column in range(coupling.shape[1]):
        spread += abs(coupling[0, column])
    for mode in range(len(coordinates)):
        scale = coupling[0, mode - 1] if mode else 1.0 + 0j
        first = scale * coordinates[mode, 0]
        for lane in range(live):
            sums[1, lane], sums[2, lane] = first.real, first.imag
        for inner in range(1, len(coordinates)):
            weight = scale * coordinates[mode, inner]
            for lane in range(live):
                sums[1, lane] += weight.real * frames[inner, lane]
                sums[2, lane] += weight.imag * frames[inner, lane]
        if not mode:
            for lane in range(live):
                sums[0, lane], out[lane] = sums[1, lane], abs(sums[1, lane]) - spread * blur[lane]
        elif monotone[mode - 1]:
            for lane in range(live):
                out[lane] -= abs(sums[1, lane]) * (sums[1, lane] * sums[0, lane] <= 0)
        else:
            for lane in range(live):
                out[lane] -= np.sqrt(sums[1, lane] ** 2 + sums[2, lane] ** 2)


@compiled
def matrix_room(coordinates: Array, coupling: Array, frames: Array, lane: int, blur: float) -> float:
    """The same for one lane of a matrix state."""
    k, order = len(coupling), len(coordinates)
    parts, table = np.zeros((order, k), np.complex128), np.empty((k, 2 * k), np.complex128)
    for row in range(order):
        for inner in range(order):
            for column in range(k):
                parts[row, column] += coordinates[row, inner] * frames[inner * k + column, lane]
    table[:, :k] = parts[:k]
    gauss_jordan(table)
    leading = squares = heaviest = 0.0
    loads = np.zeros(k)
    for row in range(order - k):
        for column in range(k):
            offset = 0j
            for inner in range(k):
                offset += parts[k + row, inner] * table[inner, k + column]
            squares += abs(offset) ** 2
            for top in range(k):
                loads[top] += abs(coupling[top, row]) * abs(offset)
    for row in range(k):
        pull = 0.0
        for column in range(order - k):
            pull += abs(coupling[row, column])
        heaviest = max(heaviest, pull)
        for column in range(k):
            leading += abs(table[row, k + column]) ** 2
    return 1 - loads.max() - 2 * k * blur * np.sqrt(leading) * (1 + np.sqrt(squares)) * (1 + heaviest)
