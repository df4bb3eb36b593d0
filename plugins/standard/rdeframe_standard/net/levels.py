"""Nets of growing size, whose differences show the error.

If the error on n states is C·n^−p, that of the finest net is |T(n) − T(m)| / ((n/m)^p − 1) for any coarser size m.
The order p is taken as that of the spacing, 1/dimension, though planes through the neighbours usually do better.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats
from rdeframe.flow import common_axes
from rdeframe_standard.estimates import infinite_reasons, mean_result, mixed
from rdeframe_standard.net import designs
from rdeframe_standard.net.cloud import Cloud
from rdeframe_standard.net.operator import Operator
from rdeframe_standard.net.pilot import Pilot
from rdeframe_standard.net.settings import MAX_POINTS, NetSettings

# Heuristics: each scales the error that is reported.
_SAFETY = 1.75  # On the error from coarser nets.
_SAFETY_OF_METHODS = 1.5  # On the difference between the two interpolations.
_UNDECIDED_COST = 10.0  # An undecided stay may add this many means.
_SOLVER_NOISE = 1e-7  # Relative, from GMRES and the modes' own escape times.
# Tuning.
_GROWTH = 4
_FIRST_POINTS = 2**13
_COARSE_NETS = 4

_SENSITIVE = "paths come closer to an equilibrium than any net resolves, and leave it again. Use auto"
_UNDECIDED = "rounding leaves some escapes undecided, as near a multiple pole, which no finer net mends. Raise rtol"
_MAY_BE_ENDLESS = "paths may be trapped, or switch too often for a net. Use auto, or escape_probability with a horizon"


class Level(NamedTuple):
    """T at [start, mode] on one net, what is known to be missing from it, and details for the result.

    Attributes:
        undecided: The relative error from stays whose end rounding hides.
    """

    values: Floats
    missing: Floats | float
    details: dict[str, Any]
    undecided: float = 0.0


@np.errstate(invalid="ignore")
def refined_mean(
    problem: rf.MeanProblem, settings: NetSettings, evaluate: Callable[[Operator, float], Level], remedy: str = ""
) -> rf.MeanResult:
    """Evaluate ever finer nets until the coarser ones show that the tolerance is met.

    The nets are the same in every run: their random numbers only break up patterns.
    """
    system, weights, rng = problem.system, problem.weights, np.random.default_rng(0)
    dimension = system.state_shape[0] * system.state_shape[1]
    rtol = problem.rtol or settings.default_rtol(dimension)
    pilot = Pilot(problem, rng)
    fate, lower = pilot.from_starts()
    if pilot.is_sensitive or not np.isfinite(mixed(fate, weights)).any():
        by_mode = np.where(fate == 0, np.nan, fate)
        time, why = mixed(by_mode, weights), _SENSITIVE if pilot.is_sensitive else _MAY_BE_ENDLESS
        return mean_result(
            time, time, rtol, why, lower=mixed(lower, weights), by_mode=by_mode, why_infinite=infinite_reasons(problem)
        )

    def solve_on(size: int, *, linear: bool = settings.interpolation == "linear") -> Level:
        operator = Operator(
            system, _cloud(problem, settings.design, size, linear, rng), problem.states, settings.escape_solver, rng
        )
        affected = operator.leave_out(pilot.endless_states(operator.cloud.states))
        values, missing, details, _ = evaluate(operator, rtol)
        values = np.where(fate == 0, np.where(affected, np.nan, values), fate)
        return Level(values, missing, details, _UNDECIDED_COST * max(operator.undecided, pilot.undecided))

    size = settings.points or min(_FIRST_POINTS, settings.max_points)
    coarser = [(points, solve_on(points).values) for points in [size // _GROWTH**2] * _COARSE_NETS + [size // _GROWTH]]
    while True:
        level = solve_on(size)
        net_error = _net_error(level.values, size, coarser, dimension)
        if dimension > 2:
            # The bias falls so slowly here that sizes alone can hide it. The other interpolation shows it.
            other = solve_on(size // _GROWTH, linear=settings.interpolation != "linear")
            net_error = np.maximum(net_error, _SAFETY_OF_METHODS * np.abs(level.values - other.values))
        time, error = mixed(level.values, weights), mixed(net_error, weights)
        room = (0.95 * rtol - level.undecided) * time
        if settings.points or size * _GROWTH > settings.max_points or not ((error > room) & (room > 0)).any():
            break
        coarser, size = [*coarser, (size, level.values)], size * _GROWTH

    floor = np.where(np.isfinite(time), time - error, mixed(lower, weights))
    missing = mixed(np.broadcast_to(level.missing, level.values.shape), weights)
    undecided = level.undecided * time
    remedies = np.select(
        [np.isnan(time), missing > np.maximum(error, undecided), undecided > rtol * time / 2],
        [_MAY_BE_ENDLESS, remedy, _UNDECIDED],
        _too_coarse(settings, size),
    )
    error, details = error + missing + undecided, level.details | {"points": size}
    return mean_result(
        time,
        error,
        rtol,
        remedies.tolist(),
        lower=floor,
        by_mode=level.values,
        details=details,
        why_infinite=infinite_reasons(problem),
    )


def _too_coarse(settings: NetSettings, size: int) -> str:
    option = "" if size * _GROWTH > MAX_POINTS else " or points" if settings.points else " or max_points"
    return f"a net of {size:,} states is too coarse. Raise rtol{option}, or use auto"


def _net_error(values: Floats, size: int, coarser: list[tuple[int, Floats]], dimension: int) -> Floats:
    """What is left if errors fall only as fast as the spacing. Several nets guard against a chance tie."""
    order = min(1 / dimension, 1 / 2)  # The noise of the quadrature falls no faster than that.
    smallest = size // _GROWTH ** (2 if dimension > 2 else 3)
    left = [np.abs(values - rough) / ((size / n) ** order - 1) for n, rough in coarser if n >= smallest]
    return _SAFETY * np.max(left, axis=0) + _SOLVER_NOISE * values


def _cloud(problem: rf.MeanProblem, design: str, size: int, linear: bool, rng: np.random.Generator) -> Cloud:
    system, axes = problem.system, common_axes(problem.system.modes)
    units = axes[system.k :, None] / axes[: system.k]
    if design == "paths":
        states = designs.reached_states(system, problem.states, size, rng)
    elif design == "uniform":
        states = designs.even_states(system.state_shape, size, rng) * units
    else:
        states = designs.orbit_states(system, axes, size, rng) * units
    return Cloud(states, units, linear=linear)
