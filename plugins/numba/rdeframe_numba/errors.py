"""The running bound on the rounding error of each frame X, through the k×k matrix G in `gram`.

The symbols are those of rdeframe's flow/taylor/termination.py.
"""

import numpy as np

from rdeframe_numba.compilation import compiled
from rdeframe_numba.lanes import Array, exp_above, inner_product, multiply
from rdeframe_numba.layout import (
    CONDITION,
    COORDINATE_ERROR,
    COORDINATES_NORM,
    COUNT,
    EIGENVECTOR_ERROR,
    ERROR,
    SQUARED_NORM,
    STEP,
    STEP_ERROR,
    TRANSIENT_GROWTH,
)


@compiled
def bound_errors(
    numbers: Array, frames: Array, k: int, gram: Array, progress: Array, current: Array, active: int
) -> None:
    """error = step_error·min(κ, exp(γt))·√((n + 1)·tr G). A lane that has just been filled starts with G = ‖X‖²I."""
    condition, step_error = numbers[CONDITION], numbers[STEP_ERROR]
    coordinates_norm, vector_error = numbers[COORDINATES_NORM], numbers[EIGENVECTOR_ERROR]
    inner_product(frames, frames, 0, len(frames), current[SQUARED_NORM], active)
    for lane in range(active):
        current[ERROR, lane] = 0.0
    for entry in range(k * k):
        on_diagonal = 1.0 * (entry % (k + 1) == 0)
        for lane in range(active):
            gram[entry, lane] = (
                gram[entry, lane] if progress[COUNT, lane] else current[SQUARED_NORM, lane] * on_diagonal
            )
            current[ERROR, lane] += gram[entry, lane] * on_diagonal
    for lane in range(active):
        growth = min(progress[TRANSIENT_GROWTH, lane], condition)
        error = step_error * growth * np.sqrt(current[ERROR, lane] * (progress[COUNT, lane] + 1))
        current[ERROR, lane] = error
        current[COORDINATE_ERROR, lane] = coordinates_norm * (
            error + vector_error * np.sqrt(current[SQUARED_NORM, lane])
        )


@compiled
def propagate_errors(
    abscissa: float, excess: float, k: int, u_inverse: Array, gram: Array, half: Array, transposed: Array,
    progress: Array, current: Array, active: int,
) -> None:  # fmt: skip
    """G ← U⁻ᵀ(exp(2βs)G + exp(2s)‖X‖²I)U⁻¹. `half` and `transposed` are scratch space."""
    for lane in range(active):
        progress[TRANSIENT_GROWTH, lane] *= exp_above(excess * current[STEP, lane])
    for entry in range(k * k):
        on_diagonal = 1.0 * (entry % (k + 1) == 0)
        for lane in range(active):
            step = current[STEP, lane]
            local_error = on_diagonal * current[SQUARED_NORM, lane] * exp_above(2 * step)
            gram[entry, lane] = gram[entry, lane] * exp_above(2 * abscissa * step) + local_error
            transposed[entry, lane] = u_inverse[entry % k * k + entry // k, lane]
    multiply(gram, 0, u_inverse, k, half, 0, k, active)
    multiply(transposed, 0, half, k, gram, 0, k, active)
