"""Draw a picture of the problem."""

import argparse
from pathlib import Path
from typing import Any

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.api.arguments import Starts
from rdeframe.api.clock import Clock
from rdeframe.cli import earliest, problem
from rdeframe.errors import InputError
from rdeframe.flow import Flow
from rdeframe.io import parse_matrix
from rdeframe.io.files import replacing
from rdeframe.problems.clocks import CALENDAR

NAME = "plot"
_WITHOUT_START = ("map", "plane")
_WITH_LIMITS = ("trajectory", "survival", "paths", "earliest")
_STATE_RTOL = 0.05
_MEAN_MAP_POINTS, _MEAN_MAP_RTOL = 64, 0.25


def add_arguments(parser: argparse.ArgumentParser) -> None:
    problem.add_arguments(parser)
    parser.add_argument("-o", "--output", required=True, metavar="OUT", help="the picture: .png, .svg or .pdf")
    parser.add_argument(
        "--kind",
        choices=list(_ONE_MODE | _SWITCHED | _STATISTICS),
        help="one mode: trajectory (default), sequence or map; several: survival (default), mean, paths, plane "
        "or earliest; with --at: bands (default) or distribution",
    )
    parser.add_argument("--limits", help='of a map: "[-3 3]" for every entry of Y, or "[-3 3; 0 1]" for each')
    parser.add_argument("--scale", choices=("linear", "log"), help="of a map's times (default: by the data)")
    parser.add_argument("--arctan", action="store_true", help="draw a map of one mode as the paper does")
    parser.add_argument("--through-poles", action="store_true", help="continue a trajectory past its escape")


def run(arguments: argparse.Namespace) -> int:
    plot = rf.plot  # First, for the clear error if matplotlib is missing.
    from matplotlib.figure import Figure

    figure, suffix = Figure(layout="constrained"), Path(arguments.output).suffix.lower().lstrip(".")
    if suffix not in figure.canvas.get_supported_filetypes():
        raise InputError(
            f"{arguments.output}: a picture cannot be saved as {suffix!r}. End the name in .png, .svg or .pdf."
        )
    asked = problem.read(arguments, needs_start=arguments.kind not in _WITHOUT_START)
    if asked.clock == CALENDAR and asked.at is None:
        raise InputError("Pictures show times on the equation's clock, not the calendar's. Pass --clock equation.")
    kinds = _SWITCHED if isinstance(asked.system, rf.SwitchedSystem) else _ONE_MODE
    kinds = kinds if asked.at is None else _STATISTICS
    kind = arguments.kind or next(iter(kinds))
    if kind not in kinds:
        modes = "--at" if kinds is _STATISTICS else "several modes" if kinds is _SWITCHED else "one mode"
        raise InputError(f"--kind {kind} does not suit a problem with {modes}. Choose from: {', '.join(kinds)}.")
    if asked.limit and kind not in _WITH_LIMITS:
        raise InputError(
            f"--kind {kind} shows no limit. Choose from: {', '.join(k for k in kinds if k in _WITH_LIMITS)}."
        )
    if kind not in _WITHOUT_START and Starts.read(asked.y0, asked.system.state_shape).batch:
        raise InputError("y0 is a batch, but this plot shows one start. Give one with --y0.")
    kinds[kind](plot, asked, arguments, figure.add_subplot())
    with replacing(arguments.output) as file:
        figure.savefig(file, format=suffix, dpi=150)
    return 0


def _trajectory(plot: Any, asked: Any, flags: argparse.Namespace, ax: Any) -> None:
    system, solver, clock = asked.system, asked.chosen_solver(), Clock(asked.system, asked.t0)
    t0, end = clock.t0, clock.horizon(asked.horizon)
    finds_escapes = {rf.EscapeProblem, rf.TimeVaryingProblem} & set(solver.problems)
    finder = solver if finds_escapes else "auto"
    escape = rf.escape_time(system, asked.y0, horizon=end, limit=asked.limit, t0=t0, solver=finder)
    if np.isfinite(wait := escape.time - t0):
        if not flags.through_poles:
            end = min(t0 + 1.02 * wait, end)
        elif np.isinf(end):
            end = t0 + 2.5 * wait
    elif np.isinf(end):
        constant = system if isinstance(system, rf.RiccatiSystem) else system.frozen_at(t0)
        end = min(t0 + 20 * Flow.of(constant).time_scale, escape.lower)
    settings = {"through_poles": flags.through_poles, "solver": "auto" if asked.limit else solver, "t0": t0}
    path = rf.trajectory(system, asked.y0, np.linspace(t0, end, 1000), **settings)
    plot.trajectory(path, limit=asked.limit, ax=ax)


def _sequence(plot: Any, asked: Any, flags: argparse.Namespace, ax: Any) -> None:
    plot.lambert_sequence(rf.escape_time(asked.system, asked.y0, horizon=asked.horizon, solver="lambert-w"), ax=ax)


def _map(plot: Any, asked: Any, flags: argparse.Namespace, ax: Any) -> None:
    if np.prod(asked.system.state_shape) > 2 or not isinstance(asked.system, rf.RiccatiSystem):
        raise InputError(
            "A map needs constant coefficients, and a state with one or two entries. Use --kind trajectory."
        )
    if flags.arctan:
        settings = {"horizon": asked.horizon, "solver": asked.chosen_solver(), "rng": asked.seed}
        plot.escape_map(rf.escape_map(asked.system, samples=60_000, **settings), arctan=True, ax=ax)
    else:
        plot.escape_map(asked.system, limits=_limits(flags), scale=flags.scale, horizon=asked.horizon, ax=ax)


def _mean_map(plot: Any, asked: Any, flags: argparse.Namespace, ax: Any) -> None:
    if (entries := np.prod(asked.system.state_shape)) > 2:
        raise InputError("A map needs a state with one or two entries. Use --kind mean.")
    axes = plot.maps.grid_axes(asked.system, _limits(flags), _MEAN_MAP_POINTS if entries > 1 else 400)
    starts = np.stack(np.meshgrid(*axes), axis=-1).reshape(*map(len, axes), *asked.system.state_shape)
    solver, rtol = asked.chosen_solver(), asked.rtol
    if entries > 1 and asked.solver == "auto":  # One net serves all the starts, where sampling takes each by itself.
        solver, rtol = rf.get_solver("net", max_points=2**15), rtol or _MEAN_MAP_RTOL
    means = rf.mean_escape_time(asked.system, starts, mode=asked.mode, rtol=rtol, solver=solver, rng=asked.seed)
    if entries > 1:
        plot.plane(*axes, means, scale=flags.scale, ax=ax)
    else:
        plot.mean_curve(axes[0], means, ax=ax)


def _limits(flags: argparse.Namespace) -> Any:
    return None if flags.limits is None else parse_matrix(flags.limits)


def _samples(asked: Any, count: int) -> rf.Samples:
    """From the chosen solver if it draws samples."""
    solver = asked.chosen_solver() if rf.SampleProblem in asked.chosen_solver().problems else "auto"
    settings = {"mode": asked.mode, "limit": asked.limit, "horizon": asked.horizon, "rng": asked.seed}
    return rf.sample_escape_times(asked.system, asked.y0, count, solver=solver, **settings)


def _survival(plot: Any, asked: Any, flags: argparse.Namespace, ax: Any) -> None:
    plot.survival(_samples(asked, 20_000), ax=ax)


def _mean(plot: Any, asked: Any, flags: argparse.Namespace, ax: Any) -> None:
    """The first entry of the start runs over the whole line, and the others stay."""
    is_scalar = asked.system.state_shape == (1, 1)
    angles = np.linspace(-np.pi / 2, np.pi / 2, 403 if is_scalar else 66)[1:-1]
    starts = np.repeat(Starts.read(asked.y0, asked.system.state_shape).states, len(angles), axis=0)
    starts[:, 0, 0] = np.tan(angles)
    settings = {"mode": asked.mode, "rtol": asked.rtol, "solver": asked.chosen_solver(), "rng": asked.seed}
    plot.mean_curve(angles, rf.mean_escape_time(asked.system, starts, **settings), ax=ax)
    ax.set_xlabel("arctan of the start" if is_scalar else "arctan of the start's first entry")


def _paths(plot: Any, asked: Any, flags: argparse.Namespace, ax: Any) -> None:
    ends = _samples(asked, 200).lower
    end = (
        np.quantile(ends[np.isfinite(ends)], 0.85)
        if np.isfinite(ends).any()
        else 10 * min(law.typical for law in asked.system.stay_laws)
    )
    times = np.linspace(0, end, 1500)
    settings = {"paths": 8, "mode": asked.mode, "limit": asked.limit, "rng": asked.seed}
    plot.sample_paths(rf.sample_paths(asked.system, asked.y0, times, **settings), ax=ax)


def _earliest(plot: Any, asked: Any, flags: argparse.Namespace, ax: Any) -> None:
    plot.earliest_escape(earliest.answer(asked), asked.system, asked.y0, ax=ax)


def _bands(plot: Any, asked: Any, flags: argparse.Namespace, ax: Any) -> None:
    """One finite time stands for all up to it."""
    times, levels = np.ravel(asked.at), asked.quantiles if np.size(asked.quantiles) else (0.05, 0.25, 0.5, 0.75, 0.95)
    if np.isfinite(times).sum() == 1:
        times = np.unique([*np.linspace(0, times[0], 41), *times])
    plot.state_bands(attrs.evolve(asked, at=times, quantiles=levels, rtol=asked.rtol or _STATE_RTOL).solve(), ax=ax)


def _distribution(plot: Any, asked: Any, flags: argparse.Namespace, ax: Any) -> None:
    levels = asked.quantiles if np.size(asked.quantiles) else np.linspace(0.01, 0.99, 99)
    found = attrs.evolve(asked, quantiles=levels, rtol=asked.rtol or _STATE_RTOL).solve()
    for time in np.ravel(asked.at):
        plot.state_distribution(found, time, ax=ax)


_STATISTICS = {"bands": _bands, "distribution": _distribution}
_ONE_MODE = {"trajectory": _trajectory, "sequence": _sequence, "map": _map}
_SWITCHED = {"survival": _survival, "mean": _mean, "paths": _paths, "plane": _mean_map, "earliest": _earliest}
