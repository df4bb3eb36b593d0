"""Questions about structured plants whose state jumps, held against all their histories in high precision.

The conventions are those of `plant_questions`.
"""

import itertools
from fractions import Fraction
from typing import ClassVar

import numpy as np

import rdeframe as rf
from tests.support.filter_oracle import correlation_error, covariances
from tests.support.plant_oracle import TrueOrbit, fractions, game_matrix
from tests.support.switched_plants import first_pole

_STAYS, _SLACK = 4, 1e-6


class _Game:
    """After each stay a coin decides whether the actuator works. A sampled input or a point cost comes with that.

    Attributes:
        ends: For each history of the modes, its pole or inf, and its last state.
    """

    _found: ClassVar = {}  # The oracle is slow, and several questions ask for the same histories.

    def __init__(self, plant, rng):
        order, gamma, stay = len(plant.a), 2.0 ** rng.integers(3), float(rng.choice([0.5, 1, 2]))
        matrices = game_matrix(plant, gamma), game_matrix(plant._replace(b=0 * plant.b), gamma)
        one, reach = np.eye(order), plant.b @ plant.b.T - rng.integers(2) * plant.d @ plant.d.T / 4
        jumps = np.block([[one, reach], [0 * one, one]]), np.block([[one, 0 * one], [plant.c.T @ plant.c, one]])
        modes = [rf.RiccatiSystem(matrix.astype(float), order) for matrix in matrices]
        table = {(i, j): jumps[j] for i in (0, 1) for j in (0, 1)}
        self.system = rf.SwitchedSystem(modes, holding=stay, transitions=np.full((2, 2), 0.5), jumps=table)
        self.start, self.stay, self.horizon = 0 * one, stay, (_STAYS - 0.5) * stay
        if (key := str((matrices, jumps, stay))) not in self._found:
            self._found[key] = dict(self._histories(matrices, jumps, (0,), fractions(np.vstack([one, 0 * one]))))
        self.ends = self._found[key]
        self.poles = np.array([pole for pole, _ in self.ends.values()])

    def _histories(self, matrices, jumps, modes, frame):
        length = self.stay / (2 if len(modes) == _STAYS else 1)
        orbit = TrueOrbit(matrices[modes[-1]], frame, length)
        pole = (len(modes) - 1) * self.stay + first_pole(orbit, length)
        if pole < np.inf or len(modes) == _STAYS:
            for rest in itertools.product((0, 1), repeat=_STAYS - len(modes)):
                yield modes + rest, (pole, orbit.state(length)[0])
            return
        for mode, jump in enumerate(jumps):
            after = fractions(jump) @ orbit.frames[-1] * Fraction(1, 2**orbit.bits)
            yield from self._histories(matrices, jumps, (*modes, mode), after)


def paths(plant, rng, ask):
    case = _Game(plant, rng)
    times = [*np.arange(_STAYS) * case.stay, case.horizon]
    found = ask(rf.sample_paths, case.system, case.start, times, paths=16, rng=0)
    for modes, states, escape, lower in zip(found.modes, found.states, found.escapes, found.lower, strict=True):
        pole, state = case.ends[tuple(np.maximum(modes[:-1], 0))]
        if abs(escape - pole) > _SLACK or lower > pole + _SLACK:
            return f"the modes {modes} escape at {escape}, and not before {lower}, for {pole}"
        if pole == np.inf and np.abs(states[-1] - state).max() > 1e-6 * np.abs(state).max():
            return f"the modes {modes} lead to {states[-1]} for {state}"
    return None


def probability(plant, rng, ask, solver="monte-carlo"):
    case = _Game(plant, rng)
    found = ask(rf.escape_probability, case.system, case.start, horizon=case.horizon, atol=0.02, solver=solver, rng=0)
    truth = np.mean(case.poles < np.inf)
    return f"{found.value} ± {found.error} for {truth}" if abs(found.value - truth) > 2 * found.error else None


def splitting(plant, rng, ask):
    return probability(plant, rng, ask, "splitting")


def mean(plant, rng, ask):
    """Where some history outlasts the oracle, that gives only a lower bound, and few switches are allowed."""
    case = _Game(plant, rng)
    low, high = np.minimum(case.poles, case.horizon).mean(), case.poles.mean()
    solver = "auto" if high < np.inf else rf.get_solver("monte-carlo", paths=500, max_switches=100)
    found = ask(rf.mean_escape_time, case.system, case.start, rtol=0.1, solver=solver, rng=0)
    is_off = found.time < low - 2 * found.error - _SLACK or found.lower > high + _SLACK
    is_off |= found.time > high + 2 * found.error + _SLACK
    return f"{found.time} ± {found.error} for {low} to {high}" if is_off else None


def _filter(plant, rng, arrival):
    """The system, and its true covariances along given losses."""
    is_discrete, start = bool(rng.integers(2)), np.eye(len(plant.a)) * rng.integers(2)
    given = plant.a, plant.c, plant.d @ plant.d.T, np.eye(len(plant.c))

    def truth(losses):
        used = [[not lost] * len(plant.c) for lost in losses]
        return covariances(*given, start, used, None if is_discrete else [1] * len(used), digits=300)

    return rf.models.sampled_filter(*given, start=start, gaps=1, arrival=arrival, discrete=is_discrete), truth


def covariance(plant, rng, ask):
    system, truth = _filter(plant, rng, 0.1)
    found = ask(rf.sample_paths, system, None, np.arange(1, 41), paths=1, rng=int(rng.integers(100)))
    known = np.count_nonzero(found.modes >= 0)
    error = correlation_error(found.states[0, :known], truth(found.modes[0, :known])) if known else 0.0
    return f"P is off by {error:.1e}" if not error < 1e-6 or np.isfinite(found.escapes).any() else None


def packets(plant, rng, ask):
    """The chance that a discrete filter's trace passes a level, which half of its histories do."""
    given, start = (plant.a, plant.c, plant.d @ plant.d.T, np.eye(len(plant.c))), 0 * plant.a
    histories = itertools.product(([True] * len(plant.c), [False] * len(plant.c)), repeat=6)
    peaks = np.array(
        [np.trace(covariances(*given, start, used, digits=40), axis1=1, axis2=2).max() for used in histories]
    )
    level, system = 0.999 * np.median(peaks) or 1.0, rf.models.sampled_filter(*given, arrival=0.5, discrete=True)
    found = ask(rf.escape_probability, system, limit=rf.Limit.trace(level), horizon=6, atol=0.02, rng=0)
    truth = np.mean(peaks >= level)
    return f"{found.value} ± {found.error} for {truth}" if abs(found.value - truth) > 2 * found.error else None


def no_pole(plant, rng, ask):
    """A covariance has none, whatever is asked."""
    system = _filter(plant, rng, 0.5)[0]
    found = (
        1 / ask(rf.mean_escape_time, system, rng=0).time,
        ask(rf.escape_probability, system, atol=1e-9, rng=0).value,
        np.isfinite(ask(rf.sample_escape_times, system, None, 20, rng=0).times).sum(),
    )
    return f"1/mean, probability and escapes are {found}" if np.greater(found, 0).any() else None


QUESTIONS = (paths, probability, splitting, mean, covariance, packets, no_pole)
