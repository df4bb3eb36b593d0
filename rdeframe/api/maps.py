"""The escape time as a function of the state."""

import numpy as np

from rdeframe.api.arguments import Seed, read_horizon, read_seed
from rdeframe.api.solving import Solver, answer, warned
from rdeframe.checks import brief, real_number, whole_number
from rdeframe.errors import InputError
from rdeframe.problems import MapProblem
from rdeframe.results import EscapeMap
from rdeframe.systems import RiccatiSystem

MAX_ENTRIES = 10**8  # Of all the states in a map.


def escape_map(
    system: RiccatiSystem,
    *,
    samples: int = 2000,
    spacing: float | None = None,
    max_samples: int = 200_000,
    horizon: float | None = None,
    solver: Solver = "auto",
    rng: Seed = None,
) -> EscapeMap:
    """States all over the space, each labelled with its escape time.

    A state that is reached at time t escapes t sooner than its start, so each solve labels several.

    Args:
        system: The equation.
        samples: The number of states; with `spacing`, the least number.
        spacing: Go on, starting orbits in the gaps, until the map's `spacing` is at most this.
        max_samples: Where to give up on `spacing`.
        horizon: How far to look from each orbit's start.
        solver: Makes the map, or only finds the escape times for it.
        rng: A seed or a generator.

    Warns:
        AccuracyWarning: If an orbit is undecided, or `spacing` is not reached.

    Returns:
        An `EscapeMap`, with `states` of shape (n, d−k, k) and `times` of shape (n,).

    Examples:
        >>> found = rf.escape_map(rf.RiccatiSystem.scalar(1, 0, 1), samples=100, rng=0)
        >>> np.allclose(found.times, np.arctan2(1, found.states[:, 0, 0]))
        True
    """
    if not isinstance(system, RiccatiSystem):
        raise InputError(f"system must be a RiccatiSystem, got {brief(system)}. Pass one constant mode.")
    most = MAX_ENTRIES // (len(system.matrix) * system.k)
    count = whole_number(samples, "samples", most=most)
    limit = min(whole_number(max_samples, "max_samples"), most)
    goal = np.inf if spacing is None else real_number(spacing, "spacing", above=0)
    seed, end = read_seed(rng), read_horizon(horizon)
    result = warned(answer(MapProblem(system, count, goal, limit, end, seed=seed), solver))
    # A map that is small enough to be drawn keeps what a picture needs.
    drawn = {"matrix": system.matrix, "horizon": end} if len(system.matrix) <= 3 else {}
    return result._with(details=result.details | drawn)
