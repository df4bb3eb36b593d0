"""Whether escapes are too rare for plain paths, judged from a few of them."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats
from rdeframe.flow import Flow, PhaseLine
from rdeframe.paths import Draws, Endings, Fate, Paths, Stay, direct_motion, motion_for
from rdeframe_standard.sampling.calendar import Calendar, is_calendar, stand_in
from rdeframe_standard.sampling.coordinates import Coordinates
from rdeframe_standard.sampling.independent import PathStarts
from rdeframe_standard.sampling.infinite_means import held_starts
from rdeframe_standard.sampling.reduction import reduced_on_clock
from rdeframe_standard.sampling.schedule import is_scheduled
from rdeframe_standard.sampling.wells import Wells

FlowOf: TypeAlias = Callable[[rf.RiccatiSystem], Flow]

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


def plain_paths_serve(problem: rf.MeanProblem | rf.ProbabilityProblem, flow_of: FlowOf) -> bool:
    """Whether they can be expected to do as well as splitting. It depends on the problem and its seed alone."""
    return all(_serve(own, flow_of) for _, own in reduced_on_clock(problem))


def _serve(problem: rf.MeanProblem | rf.ProbabilityProblem, flow_of: FlowOf) -> bool:
    if not len(problem.states) or is_scheduled(problem.system, problem.weights):
        return True
    if not is_calendar(problem):
        held = held_starts(problem.system, problem.states, problem.weights, problem.limits)[:, problem.weights > 0]
        if (held.any(axis=1) if isinstance(problem, rf.MeanProblem) else held).all():  # No path is needed.
            return True
    if isinstance(problem, rf.MeanProblem):
        probe = _first_probe(_Question(problem, flow_of))
        halfway, last = probe.is_going.sum(axis=1)
        if probe.endings.has(Fate.TRAPPED).any() or last <= _STILL_GOING * halfway:
            return True
        may_be_late = probe.drifts(Coordinates.of_paths(direct_motion(problem)))
        if may_be_late and not _Probe.of(problem, flow_of, _LONG_PATHS, _LONG_SWITCHES).endings.is_cut_off.any():
            return True
        if PhaseLine.describes(problem.system):
            return False
        return motion_for(problem, max_rounds=_SWITCHES, flow_of=flow_of).is_sensitive  # Then rounding held them up.
    if is_calendar(problem) and Calendar.of(problem, _SWITCHES).mean_stays > _SWITCHES:
        return False  # A plain path needs its whole history, however soon it escapes.
    if problem.rtol is None:
        return True
    shares = _by_horizon(problem, flow_of).has(Fate.ESCAPED).reshape(-1, _PATHS).mean(axis=1)
    tolerances = problem.tolerance(shares, 0.0)
    is_cheap = _AFFORDABLE * tolerances**2 > _Z_SQUARED * np.maximum(shares, tolerances)
    return bool((is_cheap | (shares > _RARE)).all())


def seldom_entered(wells: Wells, problem: rf.MeanProblem, flow_of: FlowOf) -> PathStarts | None:
    """The wells that few of the paths from the problem's one start fall into; None if there is no such well."""
    endings = _first_probe(_Question(problem, flow_of)).endings
    if (escaped := endings.has(Fate.ESCAPED)).mean() < 1 - _SELDOM or endings.has(Fate.TRAPPED).any():
        return None
    found = wells.reached(float(np.quantile(endings.clocks[escaped], 1 - _SELDOM)) * _DEEP)
    return found if len(found.modes) else None


def _by_horizon(problem: rf.ProbabilityProblem, flow_of: FlowOf) -> Endings:
    """What becomes of plain paths on the problem's clock."""
    if not is_calendar(problem):
        return _Probe.of(problem, flow_of, _PATHS, _SWITCHES, problem.horizon).endings
    motion, rng = direct_motion(stand_in(problem), flow_of), np.random.default_rng(problem.seed)
    return Calendar.of(problem, _SWITCHES).follow(motion, _some_starts(problem).repeat(_PATHS, axis=0), rng)


def _some_starts(problem: rf.SwitchedProblem) -> Floats:
    return problem.states[:: -(-len(problem.states) // 16)]


class _Probe(NamedTuple):
    """Plain paths from up to sixteen of the starts.

    Attributes:
        endings: What became of them, start by start.
        is_going: Whether each made half the switches, and all of them, at [which, path].
        states: Its Y after those.
    """

    endings: Endings
    is_going: Flags
    states: Floats

    @classmethod
    def of(
        cls, problem: rf.SwitchedProblem, flow_of: FlowOf, paths: int, switches: int, horizon: float = np.inf
    ) -> "_Probe":
        states, rng = _some_starts(problem), np.random.default_rng(problem.seed)
        starts, motion = (
            PathStarts.drawn(states.repeat(paths, axis=0), problem.weights, rng),
            direct_motion(problem, flow_of),
        )
        stays, seen = np.zeros(len(starts.modes), dtype=np.intp), np.zeros((2, *starts.states.shape))

        def note(mode: int, paths: Paths, stay: Stay) -> None:
            if (count := int(stays[paths.rows[0]])) in (switches // 2, switches):
                seen[count // switches, paths.rows] = motion.decode(paths.states)
            stays[paths.rows] += 1

        endings = starts.follow(motion, Draws(problem.system, rng), switches, note, horizon=horizon)
        return cls(endings, stays > np.array([[switches // 2], [switches]]), seen)

    def drifts(self, coordinates: Coordinates) -> bool:
        """Whether the paths that are left still move one way on average, which they do not in a well."""
        halfway, last = self.states[:, self.is_going[1]]
        moves = coordinates(last) - coordinates(halfway)
        return bool((np.abs(moves.sum(axis=1)) > _DRIFT * np.linalg.norm(moves, axis=1)).any())


def _key(problem: rf.MeanProblem) -> tuple[object, ...]:
    """A reduction makes a new system each time, so a Markov one is known by its numbers."""
    system = problem.system
    switching = system.generator.tobytes() if system.is_markov and not system.jump_maps else id(system)
    arrays = problem.states, problem.weights, *(mode.matrix for mode in system.modes)
    return switching, system.k, problem.limits, problem.seed, *(own.tobytes() for own in arrays)


@attrs.frozen
class _Question:
    """Equal for problems whose plain paths are the same."""

    problem: rf.MeanProblem = attrs.field(eq=_key)
    flow_of: FlowOf = attrs.field(eq=lambda own: getattr(own, "__func__", own))


@lru_cache(maxsize=1)
def _first_probe(question: _Question) -> _Probe:
    """The choice of a solver and then splitting itself look at the same paths."""
    return _Probe.of(question.problem, question.flow_of, _PATHS, _SWITCHES)
