"""Whether escapes are too rare for plain paths, judged from a few of them."""

from typing import NamedTuple

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats
from rdeframe.paths.companions import GuardedMotion, motion_for
from rdeframe.paths.engine import Group, PathStarts, simulate
from rdeframe.paths.motion import Stay
from rdeframe_standard.sampling.coordinates import Coordinates
from rdeframe_standard.sampling.schedule import is_scheduled
from rdeframe_standard.sampling.wells import Wells

# All tuning.
_PATHS = 256
_SWITCHES = 1024
_STILL_GOING = 0.35  # Of the paths that made half those switches. Then some of 10⁶ paths would make 10⁴.
_LONG_PATHS, _LONG_SWITCHES = 64, 10**4  # For an escape that is late but not rare. The samplers cut paths off there.
_DRIFT = 4.0  # In standard errors.
_SELDOM, _DEEP = 0.1, 16.0  # A well counts if it holds paths this many times as long as all but this share live.
_RARE = 0.02  # A probability above this gains little from splitting.
_AFFORDABLE = 2e5  # Plain paths, which take about as long as splitting's pilot does.
_Z_SQUARED = 4.0  # n paths give a small probability p the error √(4p/n), or about 4/n if none escapes.


def plain_paths_serve(problem: rf.MeanProblem | rf.ProbabilityProblem) -> bool:
    """Whether they can be expected to do as well as splitting. It depends on the problem and its seed alone."""
    if not len(problem.states) or is_scheduled(problem.system, problem.weights):
        return True
    if isinstance(problem, rf.MeanProblem):
        probe = _Probe.of(problem, np.inf, _PATHS, _SWITCHES)
        if np.isinf(probe.times).any() or _is_going(probe.last).sum() <= _STILL_GOING * _is_going(probe.halfway).sum():
            return True
        may_be_late = probe.drifts(Coordinates.of(problem.system))
        if may_be_late and not np.isnan(_Probe.of(problem, np.inf, _LONG_PATHS, _LONG_SWITCHES).times).any():
            return True
        return isinstance(motion_for(problem, np.inf, _SWITCHES), GuardedMotion)  # Then rounding held them up.
    if problem.rtol is None:
        return True
    shares = np.isfinite(_Probe.of(problem, problem.horizon, _PATHS, _SWITCHES).times).mean(axis=1)
    tolerances = problem.tolerance(shares, 0.0)
    is_cheap = _AFFORDABLE * tolerances**2 > _Z_SQUARED * np.maximum(shares, tolerances)
    return bool((is_cheap | (shares > _RARE)).all())


def seldom_entered(wells: Wells, problem: rf.MeanProblem) -> PathStarts | None:
    """The wells that few of the paths from the problem's one start fall into; None if there is no such well."""
    probe = _Probe.of(problem, np.inf, _PATHS, _SWITCHES)
    if np.isfinite(probe.times).mean() < 1 - _SELDOM or np.isinf(probe.times).any():
        return None
    found = wells.reached(float(np.nanquantile(probe.times, 1 - _SELDOM)) * _DEEP)
    return found if len(found.modes) else None


class _Probe(NamedTuple):
    """Plain paths from up to sixteen of the starts.

    Attributes:
        times: Their escape times, at [start, path].
        halfway: The states after half the switches, with nan for the paths that had ended.
        last: The same after all the switches.
    """

    times: Floats
    halfway: Floats
    last: Floats

    @classmethod
    def of(cls, problem: rf.SwitchedProblem, horizon: float, paths: int, switches: int) -> "_Probe":
        states, rng = problem.states[:: -(-len(problem.states) // 16)], np.random.default_rng(problem.seed)
        starts = PathStarts.drawn(states.repeat(paths, axis=0), problem.weights, rng)
        stays = np.zeros(len(starts.modes), dtype=np.intp)
        seen = {count: np.full(starts.states.shape, np.nan) for count in (switches // 2, switches)}

        def note(_: int, group: Group, __: Stay) -> None:
            if (count := int(stays[group.rows[0]])) in seen:
                seen[count][group.rows] = group.states
            stays[group.rows] += 1

        times, _ = simulate(problem.system, starts, horizon, switches, rng, observer=note)
        return cls(times.reshape(len(states), paths), *seen.values())

    def drifts(self, coordinates: Coordinates) -> bool:
        """Whether the paths that are left still move one way on average, which they do not in a well."""
        is_going = _is_going(self.last)
        moves = coordinates(self.last[is_going]) - coordinates(self.halfway[is_going])
        return bool((np.abs(moves.sum(axis=1)) > _DRIFT * np.linalg.norm(moves, axis=1)).any())


def _is_going(states: Floats) -> Flags:
    return ~np.isnan(states[:, 0, 0])
