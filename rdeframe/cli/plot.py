"""Draw a picture of the problem."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import rdeframe as rf
from rdeframe.api.arguments import Starts
from rdeframe.cli import problem
from rdeframe.errors import InputError
from rdeframe.flow import Flow
from rdeframe.io.files import replacing

NAME = "plot"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    problem.add_arguments(parser)
    parser.add_argument("-o", "--output", required=True, metavar="OUT", help="the picture: .png, .svg or .pdf")
    parser.add_argument(
        "--kind",
        choices=[*_ONE_MODE, *_SWITCHED],
        help="for one mode: trajectory (default), sequence or map; for several: survival (default), mean or paths",
    )


def run(arguments: argparse.Namespace) -> int:
    plot = rf.plot  # First, for the clear error if matplotlib is missing.
    from matplotlib.figure import Figure

    figure, suffix = Figure(layout="constrained"), Path(arguments.output).suffix.lower().lstrip(".")
    if suffix not in figure.canvas.get_supported_filetypes():
        raise InputError(
            f"{arguments.output}: a picture cannot be saved as {suffix!r}. End the name in .png, .svg or .pdf."
        )
    asked = problem.read(arguments)
    kinds = _SWITCHED if isinstance(asked.system, rf.SwitchedSystem) else _ONE_MODE
    kind = arguments.kind or next(iter(kinds))
    if kind not in kinds:
        modes = "several modes" if kinds is _SWITCHED else "one mode"
        raise InputError(f"--kind {kind} does not suit a problem with {modes}. Choose from: {', '.join(kinds)}.")
    if kind != "map" and Starts.read(asked.y0, asked.system.state_shape).batch:
        raise InputError("y0 is a batch, but this plot shows one start. Give one with --y0.")
    kinds[kind](plot, asked, figure.add_subplot())
    with replacing(arguments.output) as file:
        figure.savefig(file, format=suffix, dpi=150)
    return 0


def _trajectory(plot: Any, asked: Any, ax: Any) -> None:
    end, solver = asked.horizon, asked.chosen_solver()
    if end is None or np.isinf(end):
        escape = rf.escape_time(asked.system, asked.y0, solver=solver).time
        end = 2.5 * escape if np.isfinite(escape) else 20 * Flow.of(asked.system).time_scale
    plot.trajectory(
        rf.trajectory(asked.system, asked.y0, np.linspace(0, end, 1000), through_poles=True, solver=solver), ax=ax
    )


def _sequence(plot: Any, asked: Any, ax: Any) -> None:
    plot.lambert_sequence(rf.escape_time(asked.system, asked.y0, horizon=asked.horizon, solver="lambert-w"), ax=ax)


def _map(plot: Any, asked: Any, ax: Any) -> None:
    if np.prod(asked.system.state_shape) > 2:
        raise InputError("A map needs a state with one or two entries. Use --kind trajectory.")
    found = rf.escape_map(
        asked.system, samples=60_000, horizon=asked.horizon, solver=asked.chosen_solver(), rng=asked.seed
    )
    plot.escape_map(found, ax=ax)


def _samples(asked: Any, count: int) -> rf.Samples:
    """From the chosen solver if it draws samples."""
    solver = asked.chosen_solver() if rf.SampleProblem in asked.chosen_solver().problems else "auto"
    return rf.sample_escape_times(
        asked.system, asked.y0, count, mode=asked.mode, horizon=asked.horizon, rng=asked.seed, solver=solver
    )


def _survival(plot: Any, asked: Any, ax: Any) -> None:
    plot.survival(_samples(asked, 20_000), ax=ax)


def _mean(plot: Any, asked: Any, ax: Any) -> None:
    """The first entry of the start runs over the whole line, and the others stay."""
    is_scalar = asked.system.state_shape == (1, 1)
    angles = np.linspace(-np.pi / 2, np.pi / 2, 403 if is_scalar else 66)[1:-1]
    starts = np.repeat(Starts.read(asked.y0, asked.system.state_shape).states, len(angles), axis=0)
    starts[:, 0, 0] = np.tan(angles)
    settings = {"mode": asked.mode, "rtol": asked.rtol, "solver": asked.chosen_solver(), "rng": asked.seed}
    plot.mean_curve(angles, rf.mean_escape_time(asked.system, starts, **settings), ax=ax)
    ax.set_xlabel("arctan of the start" if is_scalar else "arctan of the start's first entry")


def _paths(plot: Any, asked: Any, ax: Any) -> None:
    ends = _samples(asked, 200).lower
    end = (
        np.quantile(ends[np.isfinite(ends)], 0.85) if np.isfinite(ends).any() else 10 / asked.system.leaving_rates.max()
    )
    times = np.linspace(0, end, 1500)
    plot.sample_paths(rf.sample_paths(asked.system, asked.y0, times, paths=8, mode=asked.mode, rng=asked.seed), ax=ax)


_ONE_MODE = {"trajectory": _trajectory, "sequence": _sequence, "map": _map}
_SWITCHED = {"survival": _survival, "mean": _mean, "paths": _paths}
