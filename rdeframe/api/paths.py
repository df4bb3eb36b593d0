"""A few whole paths of a switched system, to look at."""

import numpy as np
from numpy.typing import ArrayLike

from rdeframe.api.arguments import Seed, Start, read_seed
from rdeframe.api.solving import Solver, answer, warned
from rdeframe.api.switched_start import SwitchedStart, as_switched
from rdeframe.checks import real_array, whole_number
from rdeframe.errors import InputError
from rdeframe.problems import PathProblem
from rdeframe.results import SamplePaths
from rdeframe.systems import SwitchedSystem
from rdeframe.systems.levels import as_given

MAX_PATHS = 10_000


def sample_paths(
    system: SwitchedSystem,
    y0: Start | None,
    times: ArrayLike,
    *,
    paths: int = 10,
    mode: int | ArrayLike = 0,
    rng: Seed = None,
    solver: Solver = "auto",
) -> SamplePaths:
    """Y and the mode along random paths from one start, at rising times from zero.

    For statistics, use `sample_escape_times`. The other arguments are those of `mean_escape_time`.
    """
    system, moments, seed = as_switched(system), real_array(times, "times"), read_seed(rng)
    start, count = SwitchedStart.of(system, y0, mode), whole_number(paths, "paths", most=MAX_PATHS)
    if start.batch:
        raise InputError(f"y0 must be one start, got a batch of shape {start.batch}. Loop over it.")
    if moments.ndim != 1 or not len(moments) or (np.diff(moments, prepend=0) < 0).any():
        raise InputError("times must be a list that rises from zero or later. Try numpy.linspace(0, 5, 200).")
    result = warned(answer(PathProblem(system, start.states, start.weights, moments, count, seed=seed), solver))
    return result._with(states=as_given(system, result.states).reshape(count, len(moments), *start.shape))
