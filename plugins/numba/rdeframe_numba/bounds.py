"""The bound on U ahead of each state, and the basin test: `Taylor.regularity_bound` and `Basin.contains`, compiled.

The symbols are those of rdeframe's flow/taylor/series.py and flow/invariance/basin.py.
"""

import numpy as np

from rdeframe_numba.compilation import compiled
from rdeframe_numba.lanes import Array, gauss_jordan, inner_product, multiply
from rdeframe_numba.layout import CURVATURE, MULTIPLIER_NORM, POLE_DISTANCE, POLE_ERROR, SLOPE, TERMS, VALID_TO

_SECOND_ORDER_SAFETY = 4  # Heuristic: twice the leading coefficient of the error of the pole's estimate for k = 1.
_TINY = 1e-300  # Guard against 0/0.


@compiled
def scalar_bound(blocks: Array, reach: float, out: Array, active: int) -> None:
    """For k = 1: U(s) ≥ 1 + sB₁ + s²(B₂ − remainder). `blocks` holds B₁ to B₄ and the bound on the later terms."""
    for lane in range(active):
        slope, second = blocks[0, lane], blocks[1, lane]
        newton = -1 / slope
        square, valid_to = newton * newton, min(2 * abs(newton), reach)
        correction = second * square
        remainder = valid_to * (abs(blocks[2, lane]) + valid_to * (abs(blocks[3, lane]) + valid_to * blocks[4, lane]))
        out[SLOPE, lane], out[CURVATURE, lane], out[VALID_TO, lane] = slope, remainder - second, valid_to
        out[POLE_DISTANCE, lane] = newton + newton * correction
        out[POLE_ERROR, lane] = _SECOND_ORDER_SAFETY * correction * correction + remainder * square


@compiled
def matrix_bound(blocks: Array, k: int, reach: float, square: Array, sums: Array, out: Array, active: int) -> None:
    """U(s) is regular while 1 + sμ > s²(‖μM − M²‖ + ‖P‖‖R‖). It overwrites M, the first of `blocks`."""
    for term in range(TERMS):
        inner_product(blocks, blocks, term * k * k, k * k, sums[term], active)
    multiply(blocks, 0, blocks, k, square, 0, k, active)
    inner_product(square, blocks, 0, k * k, out[SLOPE], active)
    for lane in range(active):
        out[SLOPE, lane] /= sums[0, lane] + _TINY
    for entry in range(k * k):
        on_diagonal = 1.0 * (entry % (k + 1) == 0)
        for lane in range(active):
            square[entry, lane] -= out[SLOPE, lane] * blocks[entry, lane]
            blocks[entry, lane] -= out[SLOPE, lane] * on_diagonal
    inner_product(square, square, 0, k * k, out[CURVATURE], active)
    inner_product(blocks, blocks, 0, k * k, sums[0], active)
    for lane in range(active):
        slope, residual = out[SLOPE, lane], np.sqrt(out[CURVATURE, lane])
        valid_to = 1 / max(abs(slope), np.sqrt(residual), 1 / reach)
        multiplier_norm = 1 + valid_to * np.sqrt(sums[0, lane])
        later = np.sqrt(sums[2, lane]) + valid_to * (np.sqrt(sums[3, lane]) + valid_to * np.sqrt(sums[4, lane]))
        curvature, distance = residual + multiplier_norm * (np.sqrt(sums[1, lane]) + valid_to * later), -1 / slope
        out[CURVATURE, lane], out[MULTIPLIER_NORM, lane], out[VALID_TO, lane] = curvature, multiplier_norm, valid_to
        out[POLE_DISTANCE, lane], out[POLE_ERROR, lane] = distance, curvature * distance * distance


@compiled
def scalar_basin_margin(
    coordinates: Array,
    coupling: Array,
    monotone: Array,
    frames: Array,
    c_error: Array,
    sums: Array,
    out: Array,
    active: int,
) -> None:
    """How far the dominant mode outweighs all that could cancel it. A state is in the basin if this is positive."""
    weights = 1.0
    for column in range(coupling.shape[1]):
        weights += abs(coupling[0, column])
    for mode in range(len(coordinates)):
        scale = coupling[0, mode - 1] if mode else 1.0 + 0j
        first = scale * coordinates[mode, 0]
        for lane in range(active):
            sums[1, lane], sums[2, lane] = first.real, first.imag
        for inner in range(1, len(coordinates)):
            weight = scale * coordinates[mode, inner]
            for lane in range(active):
                sums[1, lane] += weight.real * frames[inner, lane]
                sums[2, lane] += weight.imag * frames[inner, lane]
        if not mode:
            for lane in range(active):
                sums[0, lane], out[lane] = sums[1, lane], abs(sums[1, lane]) - weights * c_error[lane]
        elif monotone[mode - 1]:
            for lane in range(active):
                out[lane] -= abs(sums[1, lane]) * (sums[1, lane] * sums[0, lane] <= 0)
        else:
            for lane in range(active):
                out[lane] -= np.sqrt(sums[1, lane] ** 2 + sums[2, lane] ** 2)


@compiled
def matrix_basin_margin(coordinates: Array, coupling: Array, frames: Array, lane: int, c_error: float) -> float:
    """1 − ‖ |coupling| |K| ‖∞, less the effect of errors, for one lane of a matrix state.

    It is positive only if ‖δC₁‖‖C₁⁻¹‖ < ½, which the bound on that effect needs.
    """
    k, order = len(coupling), len(coordinates)
    c, table = np.zeros((order, k), np.complex128), np.empty((k, 2 * k), np.complex128)
    for row in range(order):
        for inner in range(order):
            for column in range(k):
                c[row, column] += coordinates[row, inner] * frames[inner * k + column, lane]
    table[:, :k] = c[:k]
    gauss_jordan(table)
    inverse_squares = offset_squares = coupling_norm = 0.0
    row_sums = np.zeros(k)
    for row in range(order - k):
        for column in range(k):
            offset = 0j
            for inner in range(k):
                offset += c[k + row, inner] * table[inner, k + column]
            offset_squares += abs(offset) ** 2
            for top in range(k):
                row_sums[top] += abs(coupling[top, row]) * abs(offset)
    for row in range(k):
        row_sum = 0.0
        for column in range(order - k):
            row_sum += abs(coupling[row, column])
        coupling_norm = max(coupling_norm, row_sum)
        for column in range(k):
            inverse_squares += abs(table[row, k + column]) ** 2
    offset_error = 2 * k * c_error * np.sqrt(inverse_squares) * (1 + np.sqrt(offset_squares))
    return 1 - row_sums.max() - offset_error * (1 + coupling_norm)
