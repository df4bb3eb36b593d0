"""A few whole paths of a switched system, to look at."""

import numpy as np
from numpy.typing import ArrayLike

from rdeframe.api.arguments import Seed, Start, read_seed
from rdeframe.api.limits import Limits
from rdeframe.api.solving import Solver, answer, warn, warned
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
    limit: Limits = None,
    through_poles: bool = False,
    rng: Seed = None,
    solver: Solver = "auto",
) -> SamplePaths:
    """Y and the mode along random paths from one start. For statistics, use `sample_escape_times`.

    Args:
        system: The equation.
        y0: Y at t = 0, with shape (d−k, k), or a `Subspace`. None takes the system's `start`.
        times: Where to record the paths, rising from zero or later, with shape (times,).
        paths: How many to draw.
        mode: The starting mode, or the probability of each, with shape (modes,).
        limit: As for `escape_time`. A path ends where it reaches one, and `reached` says which.
        through_poles: Whether paths go on after a pole: from the system's reset if it has one, and else
            through infinity.
        rng: A seed or a generator.
        solver: A name or an instance.

    Returns:
        `states` with shape (paths, times) + the shape of `y0`, `modes` with shape (paths, times), and each path's
        first pole as `escapes`. Where a path has ended, its state is nan and its mode is −1.

    Warns:
        AccuracyWarning: If the work limit or rounding cut a path off.

    Examples:
        >>> neuron = rf.models.Neuron([1, 1], rate=1)  # v = tan t in both modes
        >>> found = rf.sample_paths(neuron, 0.0, [1, 2], paths=1, through_poles=True, rng=0)
        >>> print(found.states.round(4), found.escapes.round(4))
        [[ 1.5574 -2.185 ]] [1.5708]
    """
    system, moments, seed = as_switched(system), real_array(times, "times"), read_seed(rng)
    start, count = SwitchedStart.of(system, y0, mode, limit=limit), whole_number(paths, "paths", most=MAX_PATHS)
    if start.batch:
        raise InputError(f"y0 must be one start, got a batch of shape {start.batch}. Loop over it.")
    if moments.ndim != 1 or not len(moments) or (np.diff(moments, prepend=0) < 0).any():
        raise InputError("times must be a list that rises from zero or later. Try numpy.linspace(0, 5, 200).")
    if (limits := start.limits(system, limit)) and through_poles:
        raise InputError(
            "With a limit a path ends at its first escape, so it goes through no pole. Leave one of them out."
        )
    given = system, start.states, start.weights, moments, count
    problem = PathProblem(*given, seed=seed, through_poles=through_poles, limits=limits)
    result = warned(answer(problem, solver))
    if through_poles and (lost := np.count_nonzero(np.isfinite(result.escapes) & (result.modes[:, -1] < 0))):
        warn(
            f"The work limit or rounding cut off {lost:,} of {count:,} paths after their first pole; `lower` says "
            "when. Ask for earlier times or, if paths switch very often, raise the solver's max_switches."
        )
    return result._with(states=as_given(system, result.states).reshape(count, len(moments), *start.shape))
