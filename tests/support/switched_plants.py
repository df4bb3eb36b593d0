"""Every question about switching, asked of a structured plant and held against `TrueOrbit`, stay by stay.

The conventions are those of `plant_questions`.
"""

from fractions import Fraction
from typing import ClassVar

import numpy as np
from scipy import stats

import rdeframe as rf
from tests.support.plant_oracle import TrueOrbit, fractions, game_matrix

_LOOKED = 8.0  # For a pole, after the failure.
_SLACK = 1e-6
_EARLY = (0.5 ** np.arange(6, 40, 3)).tolist()  # A huge state has its poles at once, and two would cancel.


def _orbits(matrices, stays, start):
    """The orbit of each stay of a schedule. The later ones can magnify its rounding, so it has bits for them all."""
    frame = np.vstack([np.eye(len(start)), start])
    growth = max(np.abs(np.linalg.eigvals(matrix.astype(float)).real).max() for matrix in matrices) * sum(stays)
    for matrix, stay in zip(matrices, stays, strict=True):
        orbit = TrueOrbit(matrix, frame, stay, extra_bits=int(3 * growth))
        frame = orbit.frames[-1] * Fraction(1, 2**orbit.bits)
        yield orbit


def first_pole(orbit, end):
    """Where det U first changes its sign, or inf."""
    if not (changes := orbit.sign_changes(end, _EARLY)):
        return np.inf
    low, high = changes[0]
    while high - low > _SLACK / 2:
        middle = (low + high) / 2
        low, high = (low, middle) if orbit.sign_changes(middle, start=low) else (middle, high)
    return high


def _modes(matrices):
    return [rf.RiccatiSystem(matrix.astype(float), len(matrix) // 2) for matrix in matrices]


class _Failure:
    """A regulator that loses its actuator and meets a disturbance for good, after one of two times."""

    _found: ClassVar = {}  # The oracle is slow, and three questions ask for the same poles.

    def __init__(self, plant, rng):
        matrices = game_matrix(plant), game_matrix(plant._replace(b=0 * plant.b), 2.0 ** -rng.integers(3))
        self.stays, self.start = (float(rng.integers(1, 8)), float(rng.integers(16, 32))), 0 * plant.a
        law = stats.rv_discrete(values=(self.stays, (0.5, 0.5)))
        self.system = rf.SwitchedSystem(_modes(matrices), holding=[law, np.inf])
        key = str((matrices, self.stays))
        if key not in self._found:
            orbits = [[*_orbits(matrices, (stay, _LOOKED), self.start)][-1] for stay in self.stays]
            self._found[key] = np.add(self.stays, [first_pole(orbit, _LOOKED) for orbit in orbits])
        self.poles = self._found[key]


def samples(plant, rng, ask):
    case = _Failure(plant, rng)
    found = ask(rf.sample_escape_times, case.system, case.start, 40, rng=0)
    for time in found.times[~np.isnan(found.times)]:
        pairs = zip(case.stays, case.poles, strict=True)
        if not any(abs(time - pole) < _SLACK if pole < np.inf else time > stay + _LOOKED for stay, pole in pairs):
            return f"a path escapes at {time}, but the poles are {case.poles}"
    return None


def mean(plant, rng, ask):
    case = _Failure(plant, rng)
    found, least = ask(rf.mean_escape_time, case.system, case.start, rng=0), np.add(case.stays, _LOOKED)
    low, high = np.minimum(case.poles, least).mean(), np.mean(case.poles)
    is_off = found.converged and not (
        found.time == high or low - 3 * found.error <= found.time <= high + 3 * found.error
    )
    return f"{found.time} ± {found.error} for {high}" if is_off else None


def probability(plant, rng, ask):
    case = _Failure(plant, rng)
    horizon = case.stays[1] + float(rng.uniform(-3, 3))
    found = ask(rf.escape_probability, case.system, case.start, horizon=horizon, atol=0.02, rng=0)
    is_known = case.poles[0] < np.inf or horizon <= case.stays[0] + _LOOKED
    low = np.mean(np.less(case.poles, horizon))
    high = low if is_known else low + 0.5
    is_inside = low - 3 * found.error <= found.value <= high + 3 * found.error
    return None if is_inside else f"{found.value} ± {found.error} for {low}"


def _outages(plant, rng):
    """A Kalman filter whose sensor is off on a schedule: its two matrices, its stays and its start."""
    dual = plant._replace(a=plant.a.T, b=plant.c.T, c=plant.d.T)
    matrices = game_matrix(dual), game_matrix(dual._replace(b=0 * dual.b))
    return matrices, [float(rng.integers(1, 8)), float(rng.integers(1, 24))], np.eye(len(plant.a)) * rng.integers(2)


def covariance(plant, rng, ask):
    matrices, stays, start = _outages(plant, rng)
    schedule = [*stays, *stays, stays[0] / 2]
    truth = [*_orbits([*matrices, *matrices, matrices[0]], schedule, start)][-1].state(schedule[-1])[0]
    system = rf.SwitchedSystem(_modes(matrices), holding=stays)
    found = ask(rf.sample_paths, system, start, [sum(schedule)], paths=1, rng=0)
    miss = np.abs(found.states.reshape(truth.shape) - truth).max()
    if np.isfinite(found.escapes).any() or miss > 1e-6 * np.abs(truth).max():
        return f"Y is off by {miss:.1e} of {np.abs(truth).max():.1e}, and escapes at {found.escapes}"
    return None


def no_pole(plant, rng, ask):
    """A covariance has none, whatever is asked."""
    matrices, stays, start = _outages(plant, rng)
    system = rf.SwitchedSystem(_modes(matrices), rate=1 / stays[1])
    found = (
        1 / ask(rf.mean_escape_time, system, start, rng=0).time,
        ask(rf.escape_probability, system, start, horizon=200.0, atol=1e-9, rng=0).value,
        np.isfinite(ask(rf.sample_escape_times, system, start, 20, rng=0).times).sum(),
        ask(rf.escape_rate, system, start, rng=0).value,
    )
    return f"1/mean, probability, escapes and rate are {found}" if np.greater(found, 0).any() else None


def _seen(plant):
    """Orthonormal rows for what the output reveals, by Gram and Schmidt in fractions."""
    a, c, basis = fractions(plant.a), fractions(plant.c), []
    for row in np.vstack([c @ np.linalg.matrix_power(a, power) for power in range(len(a))]):
        if (rest := row - sum(known * (row @ known) / (known @ known) for known in basis)).any():
            basis.append(rest / np.abs(rest).max())
    rows = np.array(basis, dtype=float).reshape(-1, len(a))
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def exponent(plant, rng, ask):
    """Of two equal regulators from Y = 0. The seen part grows as fast as it can, and the rest by −A, since V is 0."""
    rows = _seen(plant)
    a, b, c = rows @ plant.a @ rows.T, rows @ plant.b, plant.c @ rows.T
    rates = np.linalg.eigvals(np.block([[-a, b @ b.T], [c.T @ c, a.T]])).real
    truth = rates[rates > 0].sum() - np.trace(plant.a) + np.trace(a)
    system = rf.SwitchedSystem(_modes([game_matrix(plant)] * 2), rate=0.5)
    found = ask(rf.lyapunov_exponent, system, 0 * plant.a, atol=0.02, rng=0)
    is_off = found.converged and abs(found.value - truth) > 3 * found.error + 1e-3  # Of a multiple eigenvalue.
    return f"{found.value} ± {found.error} for {truth}" if is_off else None


QUESTIONS = (samples, mean, probability, covariance, no_pole, exponent)
