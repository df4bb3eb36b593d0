"""Conjugate and focal points along a geodesic."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rdeframe.checks import Floats
from rdeframe.models.coefficients import Coefficient, Schedule, square, symmetric
from rdeframe.models.parameters import built_by, snapshot, times_of
from rdeframe.systems import RiccatiSystem, Subspace, TimeVaryingSystem


def jacobi_field(curvature: Coefficient, *, shape: ArrayLike | None = None, breakpoints: Sequence[float] = ()) -> Any:
    """The system for Y = J'J⁻¹, where J'' + RJ = 0. It escapes where J is singular.

    Args:
        curvature: R on the geodesic's normal space, or a function of arc length that gives it.
        shape: J'(0) for J(0) = I, which makes the escape a focal point of a hypersurface. By default
            `start` has J(0) = 0, and the escape is a conjugate point.
        breakpoints: Where the curvature jumps.

    Returns:
        A system with a `start`, whose Y has the shape (n, n) of R.

    Examples:
        >>> round(rf.escape_time(rf.models.jacobi_field(np.eye(2))).time, 6)  # The unit 3-sphere.
        3.141593
    """
    curvature, shape = snapshot(curvature, "curvature"), snapshot(shape, "shape")
    order = Schedule(curvature, "curvature", square).shape[0]
    matrix_at = partial(_matrix, Schedule(curvature, "curvature", symmetric, order))
    system: Any
    if callable(curvature):
        system = TimeVaryingSystem(matrix_at, order, breakpoints=breakpoints, vectorized=True)
    else:
        system = RiccatiSystem(matrix_at(0.0), order)
    system.start = Subspace(np.eye(2 * order, order, -order)) if shape is None else symmetric(shape, "shape", order)
    return built_by(jacobi_field, system, curvature=curvature, shape=shape, breakpoints=times_of(breakpoints))


def _matrix(curvature: Schedule, times: Any) -> Floats:
    order = curvature.shape[0]
    matrices = np.zeros((*np.shape(times), 2 * order, 2 * order))
    matrices[..., :order, order:], matrices[..., order:, :order] = np.eye(order), -curvature(times)
    return matrices
