"""Whether escapes are too rare for plain paths, judged from a few of them."""

import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats, Indices
from rdeframe_standard.switched.sampling.motion import Stay
from rdeframe_standard.switched.sampling.paths import Group, PathStarts, simulate
from rdeframe_standard.switched.sampling.rounding import GuardedMotion, motion_for
from rdeframe_standard.switched.sampling.schedule import is_scheduled

# All tuning.
_PATHS = 256
_SWITCHES = 1024
_STILL_GOING = 0.35  # Of the paths that made half those switches. Then some of 10⁶ paths would make 10⁴.
_RARE = 0.02  # A probability above this gains little from splitting.
_AFFORDABLE = 2e5  # Plain paths, which take about as long as splitting's pilot does.
_Z_SQUARED = 4.0  # n paths give a small probability p the error √(4p/n), or about 4/n if none escapes.


def plain_paths_serve(problem: rf.MeanProblem | rf.ProbabilityProblem) -> bool:
    """Whether they can be expected to do as well as splitting. It depends on the problem and its seed alone."""
    if not len(problem.states) or is_scheduled(problem.system, problem.weights):
        return True
    if isinstance(problem, rf.MeanProblem):
        times, stays = _probe(problem, np.inf)
        going, went_half = (np.count_nonzero(stays > limit) for limit in (_SWITCHES, _SWITCHES // 2))
        if np.isinf(times).any() or going <= _STILL_GOING * went_half:
            return True
        return isinstance(motion_for(problem, np.inf, _SWITCHES), GuardedMotion)  # Then rounding held them up.
    if problem.rtol is None:
        return True
    shares = np.isfinite(_probe(problem, problem.horizon)[0]).mean(axis=1)
    tolerances = problem.tolerance(shares, 0.0)
    is_cheap = _AFFORDABLE * tolerances**2 > _Z_SQUARED * np.maximum(shares, tolerances)
    return bool((is_cheap | (shares > _RARE)).all())


def _probe(problem: rf.SwitchedProblem, horizon: float) -> tuple[Floats, Indices]:
    """The escape times at [start, path], for up to sixteen of the starts, and how many stays each path made."""
    states, rng = problem.states[:: -(-len(problem.states) // 16)], np.random.default_rng(problem.seed)
    starts = PathStarts.drawn(states.repeat(_PATHS, axis=0), problem.weights, rng)
    stays = np.zeros(len(starts.modes), dtype=np.intp)

    def count(_: int, group: Group, __: Stay) -> None:
        stays[group.rows] += 1

    times, _ = simulate(problem.system, starts, horizon, _SWITCHES, rng, observer=count)
    return times.reshape(len(states), _PATHS), stays
