"""The standard deviation of the escape time τ, from its mean T.

The variance solves the backward equation with the source Σⱼ Qᵢⱼ(Tⱼ − Tᵢ)²: each switch adds the square of the
change in the mean. That is accurate however small the variance is, unless T is so large that its changes drown in
rounding. E[τ²] solves it with the source 2T, and E[τ²] − T² is accurate in just that case.
"""

import numpy as np

from rdeframe.checks import EPS, Flags, Floats
from rdeframe_standard.estimates import mixed
from rdeframe_standard.scalar.comparison import HOPELESS, NOISE, ROUGHNESS, Compared, barely_finite
from rdeframe_standard.scalar.refinement import Refinement, Solution

_MANY_SWITCHES = 1e3  # Tuning: from this many on a path, E[τ²] is used where little of it cancels.
_SWITCH_NOISE = 16 * EPS  # Tuning: the rounding of each switch's change in T, relative to T.
_VARIANCE_NOISE = 10 * ROUGHNESS  # Tuning: the mesh is refined for T, whose square is rougher.
_LITTLE_CANCELS = 1e-3  # Tuning: the variance, relative to T².


def standard_deviations(
    grid: Refinement, mean: Compared, weights: Floats, time: Floats, error: Floats
) -> tuple[Floats, Floats]:
    """The standard deviation from each start, and its error. `time` and `error` are those of the mean."""
    finite = grid.active & ~grid.mesh.angles.infinite_variance
    unit = np.fmax(time, 1e-300)[:, None]  # Squares of a rare escape's times would overflow.
    found = []  # Relative to the mean, like the errors below.
    for solution in mean.solutions:
        variances, noise = _relative_variances(solution, finite, unit, is_alone=len(mean.solutions) == 1)
        if weights.max() < 1:  # The starting mode adds the spread of the means.
            variances += (solution.values / unit - 1) ** 2
        found.append(np.sqrt(np.abs(mixed(variances, weights))))
    spread, variance_error = found[-1], mixed(noise, weights)
    unresolved = variance_error / (np.maximum(spread, np.sqrt(variance_error)) + 1e-300)
    if len(found) > 1:
        unresolved += 2 * np.abs(spread - found[0])
    std, std_error = time * spread, time * (unresolved + NOISE) + error * spread
    if len(found) > 1 or not finite.all():
        doubtful = np.broadcast_to(barely_finite(grid, 2), mean.values.shape) @ weights > 0
        std_error[doubtful | ~(unresolved <= HOPELESS * np.maximum(spread, 1)) | np.isnan(std_error)] = np.inf
        infinite = ~finite[grid.cells] @ weights > 0
        std[infinite], std_error[infinite] = np.inf, 0.0
    return std, std_error


def _relative_variances(solution: Solution, finite: Flags, unit: Floats, *, is_alone: bool) -> tuple[Floats, Floats]:
    """The variance over unit² at [start, mode], and the part of its error that no comparison would show."""
    elements, field, probe, values = solution
    mesh, jumps = elements.mesh, elements.jumps
    scale = float(unit.max(initial=1e-300, where=unit < np.inf))
    nodes, vertices = field.nodes / scale, field.vertices / scale
    if not finite.all():  # Finite variances do not depend on the rest, which could overflow.
        nodes *= finite[mesh.cells, :, None]
        vertices *= np.repeat(finite, np.diff(mesh.first_vertex), axis=0)
    sources = (jumps[:, None, :] @ (nodes[:, None] - nodes[:, :, None]) ** 2)[:, :, 0]
    variance = elements.solve(sources, (jumps * (vertices[:, None] - vertices[:, :, None]) ** 2).sum(axis=2))
    factor, rate = (scale / unit) ** 2, float(mesh.angles.line.system.leaving_rates.max())
    variances = probe.read(variance) * factor
    noise = (_VARIANCE_NOISE + (variance.roughness().max() if is_alone else 0.0)) * probe.scales(variance) * factor
    if rate * scale > _MANY_SWITCHES:
        squares = (values / unit) ** 2
        rounding = _SWITCH_NOISE**2 * rate * np.abs(values) * squares
        noise += rounding + 2 * np.sqrt(rounding * np.abs(variances))
        second = elements.solve(2 * nodes, 2 * vertices)
        differences = probe.read(second) * factor / scale - squares
        is_wide = differences > _LITTLE_CANCELS * squares
        share = _VARIANCE_NOISE + (second.roughness().max() if is_alone else 0.0)
        variances = np.where(is_wide, differences, variances)
        noise = np.where(is_wide, share * (differences + squares), noise)
    return variances, noise
