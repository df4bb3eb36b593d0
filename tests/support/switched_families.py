"""Switched systems that are designed to break the solvers, each with its exact answers.

A family takes a random generator and returns a `Case`. All coefficients have few bits, so that changes of
coordinates are exact.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import mpmath as mp
import numpy as np

import rdeframe as rf
from tests.support import switched_oracle as oracle


class Case(NamedTuple):
    """A system and a start; what is true of its escape time; and pairs of a horizon and the probability by then.

    `shares` are those of the levels in `limit`, and then of the pole.
    """

    system: rf.SwitchedSystem
    y0: float | np.ndarray
    mode: int
    truth: oracle.Truth
    by_horizon: tuple = ()
    clock: str = "equation"
    limit: tuple = ()
    shares: tuple = ()


# y' = speed·g(y) moves x = ∫dy/g at that speed. Each entry has g, and the distances in x to the exits.
TURN = (1, 0, 1), lambda y: mp.pi / 2 - mp.atan(y), lambda y: mp.pi / 2 + mp.atan(y)
SIMPLE = (0, 1, 1), lambda y: mp.log1p(1 / mp.mpf(y)), None
IRRATIONAL = (-0.125, 1, 1), lambda y: mp.atanh(mp.sqrt(0.375) / (mp.mpf(y) + 0.5)) / mp.sqrt(0.375), None
DOUBLE = (0, 0, 1), lambda y: 1 / mp.mpf(y), None
BOTTLENECK = (2.0**-40, 0, 1), lambda y: mp.atan2(2.0**-20, y) * 2**20, lambda y: mp.atan2(2.0**-20, -y) * 2**20
HALF_LINES = SIMPLE, IRRATIONAL, DOUBLE


def _pick(rng, choices):
    return choices[rng.integers(len(choices))]


def _eighths(rng, low, high, size=None):
    return rng.integers(int(8 * low), int(8 * high) + 1, size) / 8


def _rates(rng, low, high, size=None):
    """Between 10^low and 10^high."""
    return 2.0 ** np.round(rng.uniform(low, high, size) * math.log2(10)) * _eighths(rng, 1, 1.875, size)


def _jumps(rates):
    return np.array([[0, rates[0]], [rates[1], 0]])


def _system(equations, jumps):
    modes = [rf.RiccatiSystem.scalar(*equation) for equation in equations]
    return rf.SwitchedSystem(modes, generator=jumps - np.diag(jumps.sum(axis=1)))


def _walk(rng, shape, speeds, jumps, y0=None, mode=None):
    (g, ahead, behind), speeds = shape, [float(speed) for speed in speeds]
    y0 = _eighths(rng, 0.25 if behind is None else -3, 3) if y0 is None else y0
    mode = int(rng.integers(len(speeds))) if mode is None else mode
    truth = oracle.walk(speeds, jumps, mode, lambda: ahead(y0), behind and (lambda: behind(y0)))
    return Case(_system([np.multiply(speed, g) for speed in speeds], jumps), y0, mode, truth)


def _random_walk(rng, shape, count, rates, links=1.0, **start):
    jumps = rates((count, count)) * (rng.random((count, count)) < links) * (1 - np.eye(count))
    return _walk(rng, shape, _eighths(rng, -1.5, 2.5, count), jumps, **start)


def _one_scale(rng, low, high):
    scale = _rates(rng, low, high)
    return lambda size: scale * _eighths(rng, 0.5, 2, size)


def rotations(rng):
    return _random_walk(rng, TURN, rng.integers(2, 5), _one_scale(rng, -9, 9))


def no_drift(rng):
    """The averaged equation stands still, or nearly so."""
    speeds, scale = _eighths(rng, 0.5, 2, 2), _rates(rng, -3, 12)
    tilt = _pick(rng, [0, 0, 2.0**-12, 2.0**-30, -(2.0**-30)])
    return _walk(rng, _pick(rng, [TURN, TURN, *HALF_LINES]), speeds * [1 + tilt, -1], _jumps(speeds * scale))


def mixed_rates(rng):
    """Each rate has its own size, from 1e-9 to 1e9."""
    shape = _pick(rng, [TURN, TURN, *HALF_LINES])
    return _random_walk(rng, shape, rng.integers(2, 5), lambda size: _rates(rng, -9, 9, size), 0.75)


def shared_equilibria(rng):
    if rng.random() < 0.5:
        return _random_walk(rng, _pick(rng, [SIMPLE, IRRATIONAL]), rng.integers(2, 5), _one_scale(rng, -9, 9))
    return _shared_rest(rng, _one_scale(rng, -9, 1))


def _shared_rest(rng, rates):
    (decay, growth), rates, y0 = _eighths(rng, 0.5, 2, 2), rates(2), _eighths(rng, 0.125, 3)
    truth = oracle.shared_rest(decay, growth, rates, y0)
    return Case(_system([(0, -decay, 0), (0, growth, 1)], _jumps(rates)), y0, 1, truth)


def double_equilibria(rng):
    return _random_walk(rng, DOUBLE, rng.integers(2, 5), _one_scale(rng, -9, 9))


def linear_modes(rng):
    """Two modes share 0 and ∞, and are left for a third that has neither."""
    speeds, rates, y0 = _eighths(rng, 0.5, 2, 2) * [1, -1], _one_scale(rng, -9, 3)(2), 2.0 ** rng.integers(-3, 4)
    leak = rates[0] * _rates(rng, -3, 0)
    jumps = np.array([[0, rates[0], leak], [rates[1], 0, leak], [0, 0, 0]])
    system = _system([(0, speeds[0], 0), (0, speeds[1], 0), (-1, 0, 1)], jumps)
    return Case(system, y0, 0, oracle.linear_walk(speeds, rates, leak, y0))


def extreme_starts(rng):
    """Next to an equilibrium, next to an exit, or before a narrow bottleneck."""
    shape = _pick(rng, [TURN, SIMPLE, DOUBLE, BOTTLENECK])
    y0 = 2.0 ** rng.integers(*{TURN: (10, 60), SIMPLE: (-900, 60), DOUBLE: (-30, 60), BOTTLENECK: (-25, 0)}[shape])
    return _random_walk(rng, shape, 2, _one_scale(rng, -3, 2), y0=-y0 if shape is BOTTLENECK else y0)


def absorbing_modes(rng):
    if rng.random() < 0.5:
        return _one_switch(rng, _rates(rng, -6, 6))
    return _rare_trap(rng, _rates(rng, -9, 0))


def _one_switch(rng, rate, horizons=()):
    first, y0 = tuple(_eighths(rng, -2, 2, 3)), _eighths(rng, -2, 2)
    second = tuple(_pick(rng, [1, -1]) * np.array([_eighths(rng, 0.5, 2), _eighths(rng, -0.5, 0.5), 1]))
    by_horizon = tuple((t, oracle.one_switch_by(t, first, second, rate, y0)) for t in horizons)
    truth = oracle.one_switch(first, second, rate, y0)
    return Case(_system([first, second], _jumps([rate, 0])), y0, 0, truth, by_horizon)


def _rare_trap(rng, leak):
    jumps = np.pad(_jumps(_eighths(rng, 0.5, 2, 2)), (0, 1))
    jumps[rng.integers(2), 2] = leak
    return _walk(rng, TURN, [1, -_eighths(rng, 0.5, 2), _pick(rng, [0, 0, 2.0**-20])], jumps, mode=0)


def heavy_tails(rng):
    """The moments of order rate/decay and beyond are infinite."""
    decay, y0 = _rates(rng, -1, 1), _eighths(rng, 0.25, 3)
    rate = decay * _pick(rng, [0.5, 1, 1.25, 1.5, 2, 2.25, 3, 8])
    return Case(_system([(0, -decay, 0), (0, 0, 1)], _jumps([rate, 0])), y0, 0, oracle.decay_then_pole(decay, rate, y0))


def rare_escapes(rng, scale=(0, 1.6)):
    a, b, rates = _eighths(rng, 0.75, 1.25), _eighths(rng, 1.5, 2), _one_scale(rng, *scale)(2)
    y0 = _eighths(rng, -1, 0.5)
    return Case(_system([(a * a, 0, 1), (-b * b, 0, 1)], _jumps(rates)), y0, 0, oracle.neuron(a, b, rates, y0))


def many_modes(rng):
    """Up to 7 distinct modes, or up to 16 that are copies of two and switch among their copies at other rates."""
    if rng.random() < 0.5:
        return _random_walk(rng, _pick(rng, [TURN, SIMPLE]), rng.integers(5, 8), _one_scale(rng, -3, 6), 0.6)
    case, copies = rare_escapes(rng, (-1, 1)), _pick(rng, [4, 8])
    among = _rates(rng, -2, 4, (2 * copies,) * 2) * np.kron(np.eye(2), 1 - np.eye(copies))
    jumps = np.kron(case.system.jump_rates, np.full((copies, copies), 1 / copies)) + among
    modes = [mode for mode in case.system.modes for _ in range(copies)]
    return case._replace(system=rf.SwitchedSystem(modes, generator=jumps - np.diag(jumps.sum(axis=1))))


def horizons(rng, scale=(-1, 2)):
    """Before, just after and long after the earliest escape."""
    if rng.random() < 0.3:
        return _one_switch(rng, _rates(rng, -1, 1), np.sort(rng.uniform(0.2, 6, 4)))
    speeds, rates = [_eighths(rng, 1, 2), _eighths(rng, -2, 0.75)], _one_scale(rng, *scale)(2)
    shape = _pick(rng, [*HALF_LINES, *[TURN] * int(speeds[1] >= 0)])
    case = _walk(rng, shape, speeds, _jumps(rates), mode=0)
    distance = float(shape[1](case.y0))
    times = distance / speeds[0] * rng.uniform([0.5, 1.05, 1.5, 3], [1, 1.5, 3, 10])
    return case._replace(by_horizon=tuple((t, oracle.walk_by(t, speeds, rates, distance)) for t in times))


def calendar(rng):
    """One failure; or two speeds of one sign, for which the order of the stays does not matter."""
    if rng.random() < 0.5:
        rate = _rates(rng, -3, 1.5)
        case = _one_switch(rng, rate)
        first, second = (_coefficients(mode) for mode in case.system.modes)
        times = np.sort(rng.uniform(0.2, 6, 4))
        found = [oracle.one_switch_calendar(t, first, second, rate, case.y0) for t in times]
        return case._replace(by_horizon=tuple(zip(times, found, strict=True)), clock="calendar")
    return level_horizons(rng, slowest=0)._replace(clock="calendar")


def _coefficients(mode):
    return mode.matrix[1, 0], mode.matrix[1, 1] - mode.matrix[0, 0], -mode.matrix[0, 1]


# Each entry has g; x = ∫dy/g; and whether x is bounded below, and above, where y > 0 or on the whole line.
COORDINATES = [
    ((1, 0, 0), mp.mpf, False, False),
    ((0, 1, 0), mp.log, False, False),
    ((1, 0, 1), mp.atan, True, True),
    ((0, 1, 1), lambda y: -mp.log1p(1 / mp.mpf(y)), False, True),
    ((0, 0, 1), lambda y: -1 / mp.mpf(y), False, True),
]


def _limited_walk(rng, coordinate, speeds, jumps, y0, low, high, mode):
    """A level may be None, and `low` may be the equilibrium 0. Others lie beyond them, and all are shuffled."""
    g, x, has_floor, has_ceiling = coordinate
    is_hit = low is not None and bool(low or g[0])
    behind = (lambda: x(y0) - x(low if is_hit else -mp.inf)) if is_hit or has_floor else None
    ahead = (lambda: x(mp.inf if high is None else high) - x(y0)) if high is not None or has_ceiling else None
    sign = 1 if ahead else -1
    given = [sign * float(speed) for speed in speeds], jumps, mode, ahead or behind, ahead and behind
    levels = [level for level in (low, high) if level is not None]
    limit = rng.permutation([*levels, *(level + 3 * (level - y0) for level in levels)]).tolist()
    shares = np.zeros(len(limit) + 1)
    for level, share in zip((low, high), oracle.walk_shares(*given)[::sign], strict=True):
        shares[-1 if level is None else limit.index(level)] += share
    system = _system([np.multiply(speed, g) for speed in speeds], jumps)
    return Case(system, y0, mode, oracle.walk(*given), limit=tuple(limit), shares=tuple(shares))


def _random_limits(rng, ratios, rates, links=1.0):
    coordinate, count, y0 = _pick(rng, COORDINATES), rng.integers(2, 5), _eighths(rng, 0.25, 3)
    below, above = y0 / ratios(), y0 * ratios()
    low, high = _pick(rng, [(below, above), (below, above), (below, None), (None, above), (0.0, above)])
    jumps = rates((count, count)) * (rng.random((count, count)) < links) * (1 - np.eye(count))
    speeds = _eighths(rng, -2, 2, count) + (low is None) / 2 - (high is None) / 2
    return _limited_walk(rng, coordinate, speeds, jumps, y0, low, high, int(rng.integers(count)))


def levels(rng):
    """One or two, with a pole, an equilibrium or an endless line on the open side."""
    return _random_limits(rng, lambda: _eighths(rng, 1.25, 8), _one_scale(rng, -9, 9))


def extreme_levels(rng):
    """Each is up to 1e12 times the start, or as near to it as that."""

    def ratio():
        return 1 + 2.0 ** (_pick(rng, [-1, 1, 1]) * rng.integers(15, 41))

    return _random_limits(rng, ratio, _one_scale(rng, -3, 3))


def levels_at_mixed_rates(rng):
    return _random_limits(rng, lambda: _eighths(rng, 1.25, 8), lambda size: _rates(rng, -6, 6, size), 0.75)


def outages(rng):
    """A filter's variance, with and without its sensor, up to a level as high as 1e9 times the start."""
    growth, gain, rest = _eighths(rng, 0.25, 2), _eighths(rng, 1, 2), _eighths(rng, 2.125, 4)
    noise, rates = (gain * rest - growth) * rest, _one_scale(rng, -1, 0.3)(2)
    y0 = rest + _eighths(rng, 0.125, 2)
    level = y0 * 2.0 ** rng.integers(1, 31)

    def speeds(x):  # y = rest + exp(x)
        return growth - gain * (2 * rest + math.exp(x)), growth + (noise + growth * rest) * math.exp(-x)

    span = -36.0, math.log(level - rest)
    truth, _ = oracle.opposed(speeds, rates, span, math.log(y0 - rest), rests_below=True)
    system = _system([(noise, growth, -gain), (noise, growth, 0)], _jumps(rates))
    return Case(system, y0, 0, truth, limit=(level,), shares=(1, 0))


def level_on_an_equilibrium(rng):
    """Mode 0 is repelled from the level 0, which mode 1 crosses. Another limit lies below."""
    (repulsion, speed), curvatures = _eighths(rng, 0.5, 2, 2), _eighths(rng, 0, 1, 2)
    rates, y0, low = _one_scale(rng, -1.5, -0.2)(2), -_eighths(rng, 0.125, 1), -_eighths(rng, 1.25, 2)

    def speeds(x):  # y = −exp(−x)
        return -repulsion - curvatures[0] * math.exp(-x), speed * math.exp(x) + curvatures[1] * math.exp(-x)

    truth, shares = oracle.opposed(speeds, rates, (-math.log(-low), 36.0), -math.log(-y0), rests_below=False)
    system = _system([(0, repulsion, -curvatures[0]), (speed, 0, curvatures[1])], _jumps(rates))
    return Case(system, y0, 0, truth, limit=(low, 0.0), shares=(*shares, 0))


def long_ways_back(rng):
    """y grows until it turns back to 0 at a constant speed. That is `heavy_tails` for 1/y."""
    case = heavy_tails(rng)
    decay, rate = -_coefficients(case.system.modes[0])[1], case.system.leaving_rates[0]
    system, truth = _system([(0, decay, 0), (-1, 0, 0)], _jumps([rate, 0])), oracle.decay_then_pole
    return Case(system, case.y0, 0, truth(decay, rate, 1 / Fraction(case.y0)), limit=(0.0,), shares=(1, 0))


def level_horizons(rng, slowest=-2):
    """As `horizons`, for one level that may be 1e6 times the start."""
    speeds, rates = [_eighths(rng, 1, 2), _eighths(rng, slowest, 0.75)], _one_scale(rng, -1, 1.5)(2)
    coordinate, y0 = _pick(rng, [own for own in COORDINATES if speeds[1] >= 0 or not own[2]]), _eighths(rng, 0.25, 3)
    level = y0 * _pick(rng, [1.5, 4, 2.0**20 if any(coordinate[0][1:]) else 2])
    case = _limited_walk(rng, coordinate, speeds, _jumps(rates), y0, None, level, 0)
    distance = float(coordinate[1](level) - coordinate[1](y0))
    times = distance / speeds[0] * rng.uniform([0.5, 1.05, 1.5, 3], [1, 1.5, 3, 10])
    return case._replace(by_horizon=tuple((t, oracle.walk_by(t, speeds, rates, distance)) for t in times))


LIMIT_FAMILIES = [
    levels, extreme_levels, levels_at_mixed_rates, outages, level_on_an_equilibrium, long_ways_back, level_horizons,
]  # fmt: skip
SCALAR_FAMILIES = [
    rotations, no_drift, mixed_rates, shared_equilibria, double_equilibria, linear_modes, extreme_starts,
    absorbing_modes, heavy_tails, rare_escapes, many_modes, horizons, *LIMIT_FAMILIES, calendar,
]  # fmt: skip


def hidden(rng, case, k):
    """The same escape time from a vector (k = 1) or a matrix (k = 2), in coordinates that mix all the entries.

    The scalar drives a second, linear equation. A block triangular change of [U; V] keeps the zeros of det U.
    """
    size, own = 2 + k, [0, k]
    change = np.eye(size)
    for i, j in [(i, j) for _ in range(2) for i in range(size) for j in range(size) if i != j and (i >= k or j < k)]:
        change[i] += rng.integers(-1, 2) / 2 * change[j] * (rng.random() < 0.6)
    inverse = np.round(np.linalg.inv(change) * 2**20) / 2**20
    exact = np.frompyfunc(Fraction, 1, 1)
    assert (exact(change) @ exact(inverse) == np.eye(size)).all()
    modes, drive = [], _eighths(rng, -1, 1)
    for mode in case.system.modes:
        matrix = np.zeros((size, size))
        matrix[np.ix_(own, own)] = mode.matrix
        matrix[-1, k - 1], matrix[-1, -1] = drive, -3
        modes.append(change @ matrix @ inverse)
        if (exact(modes[-1]) != exact(change) @ exact(matrix) @ exact(inverse)).any():
            return hidden(rng, case, k)
    frame = np.eye(size, k)
    frame[k, 0], frame[-1, -1] = case.y0, 0.5
    y0 = (change @ frame)[k:] @ inverse[:k, :k]
    system = rf.SwitchedSystem([rf.RiccatiSystem(matrix, k) for matrix in modes], generator=case.system.generator)
    return case._replace(system=system, y0=y0)


def _hidden_family(name, make):
    def family(rng):
        return hidden(rng, make(rng), int(rng.integers(1, 3)))

    family.__name__ = f"hidden_{name}"
    return family


HIDDEN_FAMILIES = [
    _hidden_family(name, make)
    for name, make in {
        "rotations": lambda rng: _random_walk(rng, TURN, rng.integers(2, 4), _one_scale(rng, -2, 0.7)),
        "shared_equilibria": lambda rng: _shared_rest(rng, _one_scale(rng, -1.5, 0.3)),
        "double_equilibria": lambda rng: _random_walk(rng, DOUBLE, 2, _one_scale(rng, -1, 0.3)),
        "one_switch": lambda rng: _one_switch(rng, _rates(rng, -2, 1)),
        "rare_traps": lambda rng: _rare_trap(rng, _rates(rng, -9, -1)),
        "heavy_tails": heavy_tails,
        "rare_escapes": lambda rng: rare_escapes(rng, (0.3, 1)),
        "horizons": lambda rng: horizons(rng, (-0.5, 1)),
    }.items()
]


def case_of(family, seed):
    return family(np.random.default_rng([seed, *family.__name__.encode()]))
