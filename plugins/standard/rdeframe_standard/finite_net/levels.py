"""Nets of growing size, whose differences show the error."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats
from rdeframe.flow import common_axes
from rdeframe.results import Z95
from rdeframe_standard.estimates import mean_result, mixed
from rdeframe_standard.finite_net.cloud import Cloud
from rdeframe_standard.finite_net.designs import MAX_SWITCHES, even_states, orbit_states, reached_states
from rdeframe_standard.finite_net.operator import Operator
from rdeframe_standard.finite_net.settings import NetSettings
from rdeframe_standard.sampling.paths import Launch, simulate


_GROWTH = 4
_PILOT_PATHS = 4096
_FIRST_POINTS = 2**13
_SCOUTED_STATES = 256
_MAY_BE_ENDLESS = "paths may be trapped, or switch too often for a net. Use monte-carlo or escape_probability"


class Level(NamedTuple):
    """T at [start, mode] on one net, what is known to be missing from it, and details for the result."""

    values: Floats
    missing: Floats | float
    details: dict[str, Any]


def refined_mean(
    problem: rf.MeanProblem, settings: NetSettings, evaluate: Callable[[Operator, float], Level], remedy: str = ""
) -> rf.MeanResult:
    """Evaluate ever finer nets until three in a row show that the tolerance is met.

    The nets are the same in every run: their random numbers only break up patterns.
    """
    system, weights, rng = problem.system, problem.weights, np.random.default_rng(0)
    dimension = system.state_shape[0] * system.state_shape[1]
    rtol = problem.rtol or settings.default_rtol(dimension)
    fate, lower = _pilot(system, problem.states, rng)
    if not np.isfinite(mixed(fate, weights)).any():
        time = mixed(fate, weights)
        return mean_result(time, time, rtol, _MAY_BE_ENDLESS, lower=mixed(lower, weights), by_mode=fate + np.where(fate, 0, np.nan))

    def solve_on(cloud: Cloud) -> tuple[Level, float]:
        operator = Operator(system, cloud, problem.states, settings.escape_solver, rng)
        affected = operator.leave_out(_endless_states(system, cloud.states, rng))
        level = evaluate(operator, rtol)
        values = np.where(np.isinf(fate), np.inf, level.values + fate + np.where(affected, np.nan, 0.0))
        return level._replace(values=values), operator.unsure

    history: list[Floats] = []
    clouds: list[Cloud] = []
    for cloud in _clouds(problem, settings, rng):
        level, unsure = solve_on(cloud)
        history, clouds = [*history[-2:], level.values], [*clouds[-1:], cloud]
        if len(history) < 3:
            continue
        with np.errstate(invalid="ignore"):
            net_error = _net_error(history, dimension) + 10 * unsure * level.values
            if dimension > 2:
                # The bias falls so slowly here that sizes alone can hide it. The other interpolation shows it.
                other = solve_on(Cloud(clouds[0].states, cloud.units, linear=cloud.neighbours == 1))[0]
                net_error = np.maximum(net_error, 1.5 * np.abs(level.values - other.values))
        time, error = mixed(level.values, weights), mixed(net_error, weights)
        if settings.points is None and not (error > 0.95 * rtol * time).any():
            break
    floor = np.where(np.isnan(time), mixed(lower, weights), time - np.where(np.isinf(time), 0.0, error))
    coarse = f"a net of {len(cloud.states):,} states is too coarse. Raise rtol or max_points, or use monte-carlo"
    remedies = np.where(np.isnan(time), _MAY_BE_ENDLESS, np.where(error > rtol * time, coarse, remedy or coarse))
    details = level.details | {"points": len(cloud.states)}
    error = mixed(net_error + level.missing, weights)
    return mean_result(time, error, rtol, remedies.tolist(), lower=floor, by_mode=level.values, details=details)


def _net_error(values: list[Floats], dimension: int) -> Floats:
    """What is left if errors fall only as fast as the spacing. Two differences guard against a chance tie."""
    ratio = min(_GROWTH ** (1 / dimension), 2.0)
    coarse, middle, fine = values
    return 1.5 * np.maximum(np.abs(fine - middle), np.abs(middle - coarse) / ratio) / (ratio - 1) + 1e-7 * fine


def _clouds(problem: rf.MeanProblem, settings: NetSettings, rng: np.random.Generator) -> Iterator[Cloud]:
    system, axes = problem.system, common_axes(problem.system.modes)
    units = axes[system.k :, None] / axes[: system.k]
    last = settings.points or settings.max_points
    size = (settings.points or min(_FIRST_POINTS, last)) // _GROWTH**2
    while size <= last:
        if settings.design == "paths":
            states = reached_states(system, problem.states, size, rng)
        elif settings.design == "uniform":
            states = even_states(system.state_shape, size, rng) * units
        else:
            states = orbit_states(system, axes, size, rng) * units
        yield Cloud(states, units, linear=settings.interpolation == "linear")
        size *= _GROWTH


def _paths_from(system: rf.SwitchedSystem, states: Floats, each: int, rng: np.random.Generator) -> Floats:
    """Escape times and survival times of paths, at [which, state, mode, path]."""
    shape = len(states), len(system.modes), each
    owners, modes, _ = np.indices(shape).reshape(3, -1)
    launch = Launch(states[owners], modes)
    return np.reshape(simulate(system, launch, np.inf, MAX_SWITCHES, rng), (2, *shape))


def _pilot(system: rf.SwitchedSystem, starts: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """At [start, mode]: 0 if all of some paths escape, inf if one is trapped, else nan; and a lower bound.

    Interpolation can leak out of a trap, so real paths have the last word on that.
    """
    each = max(_PILOT_PATHS // (len(starts) * len(system.modes) or 1), 16)
    times, survived = _paths_from(system, starts, each, rng)
    trapped = np.isinf(times).any(axis=2)
    with np.errstate(invalid="ignore"):
        lower = survived.mean(axis=2) - 1.5 * Z95 * survived.std(axis=2) / np.sqrt(each)
        return np.where(trapped, np.inf, 0 * times.sum(axis=2)), np.where(trapped, np.inf, lower)


def _endless_states(system: rf.SwitchedSystem, states: Floats, rng: np.random.Generator) -> Flags:
    """The unknowns from which a scout did not escape. They reveal traps that the pilot was too few to find."""
    stride = len(states) // _SCOUTED_STATES + 1
    endless = np.zeros((len(system.modes), len(states)), dtype=bool)
    endless[:, ::stride] = ~np.isfinite(_paths_from(system, states[::stride], 1, rng)[0, :, :, 0].T)
    return endless.ravel()
