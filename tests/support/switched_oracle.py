"""Exact answers for special switched systems. Nothing here uses the product, its meshes or its transforms' inversion.

Each function returns a `Truth`, or the probability of an escape by a horizon.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import mpmath as mp
import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq
from scipy.special import ive

QUADRATURE_RTOL = 2e-10  # What is claimed for answers that are integrated in doubles.
_FAR = 40.0  # In a logarithmic coordinate, where an equation is linear to rounding.


class Truth(NamedTuple):
    """The escape time's mean and standard deviation, the probability that it is finite, and their relative error."""

    mean: float
    std: float
    probability: float = 1.0
    rtol: float = 4e-16

    @classmethod
    def of_moments(cls, first, second, rtol=4e-16):
        return cls(float(first), float(mp.sqrt(max(second - first**2, 0))), 1.0, rtol)

    @classmethod
    def trapped(cls, probability, rtol=4e-16):
        return cls(math.inf, math.inf, float(probability), rtol)


def walk(speeds, jumps, mode, ahead, behind=None):
    """x' = speeds[i], until x has gained `ahead()` or lost `behind()`. Those give mpmath numbers.

    φ = E exp(−sτ) solves Vφ' = (s − Q)φ, a sum of exponentials. At s = h(1 + i) for a tiny h, the real part of φ
    is 1 − h·E τ, and the imaginary part is h²·E τ² − h·E τ.
    """
    with mp.workdps(230):
        h = mp.mpf(10) ** -55
        value = _walk_transform(speeds, jumps, h * mp.mpc(1, 1), ahead(), behind and behind())[mode]
        if _may_never_leave(speeds, jumps, mode, bounded=behind is not None):
            return Truth.trapped(value.real if abs(value) > 1e-30 else 0, 1e-15)
        return Truth.of_moments((1 - value.real) / h, (value.imag + 1 - value.real) / h**2)


def walk_shares(speeds, jumps, mode, ahead, behind=None):
    """The probabilities that it ends behind, and ahead."""
    with mp.workdps(230):
        s, ends = mp.mpf(10) ** -55 * mp.mpc(1, 1), (ahead(), behind and behind())
        found = [_walk_transform(speeds, jumps, s, *ends, signs=[sign])[mode].real for sign in (-1, 1)]
        return [float(value) if abs(value) > 1e-200 else 0.0 for value in found]


def _walk_transform(speeds, jumps, s, ahead, behind, signs=(-1, 1)):
    count = len(speeds)
    matrix = -mp.matrix(jumps.tolist()) + mp.diag([s + mp.fsum(row) for row in jumps.tolist()])
    moving = [mode for mode in range(count) if speeds[mode]]
    if not moving:
        return [mp.mpf(0)] * count
    # The value in a mode that stands still is an average of the others.
    rows = mp.matrix([[i == j if speeds[i] else matrix[i, j] for j in range(count)] for i in range(count)])
    spread = rows**-1 * mp.matrix([[int(i == j) for j in moving] for i in range(count)])
    reduced = matrix * spread
    rates, vectors = mp.eig(mp.matrix([[reduced[i, j] / speeds[i] for j in range(len(moving))] for i in moving]))
    kept = [j for j, rate in enumerate(rates) if behind is not None or rate.real > 0]
    ends = {row: ahead if speeds[i] > 0 else behind and -behind for row, i in enumerate(moving)}

    def terms(row, x):  # Each exponential is scaled to be 1 at the end where it is largest.
        return [vectors[row, j] * mp.exp(rates[j] * (x - (ahead if rates[j].real > 0 else -behind))) for j in kept]

    conditions = [terms(row, end) for row, end in ends.items() if end is not None]
    if not conditions:
        return [mp.mpf(0)] * count
    values = [int(np.sign(speeds[moving[row]]) in signs) for row, end in ends.items() if end is not None]
    weights = mp.matrix(conditions) ** -1 * mp.matrix(values)
    return spread * (mp.matrix([terms(row, 0) for row in range(len(moving))]) * weights)


def _may_never_leave(speeds, jumps, mode, bounded):
    """Whether a closed class can be reached that stands still or, on a half line, does not drift to the exit."""
    count = len(speeds)
    reach = np.linalg.matrix_power((jumps > 0) + np.eye(count), count) > 0
    for own in (np.flatnonzero(reach[i]) for i in np.flatnonzero(reach[mode]) if reach[reach[i], i].all()):
        inside = jumps[np.ix_(own, own)].tolist()
        balance = mp.matrix(inside).T - mp.diag([mp.fsum(row) for row in inside])
        balance[0, :] = mp.ones(1, len(own))
        drift = mp.fdot((balance**-1)[:, 0], [speeds[i] for i in own])
        if not any(speeds[i] for i in own) or (not bounded and drift < 1e-100):
            return True
    return False


def walk_by(horizon, speeds, rates, distance):
    """The probability that a walk from mode 0 gains `distance` by the horizon, where speeds[0] > max(speeds[1], 0).

    While mode 0 has lasted for u in all, the time w in mode 1 is compound Poisson. If mode 1 goes back, Kendall's
    identity gives the law of w at the first passage.
    """
    (a, b), (leave, back) = speeds, rates

    def density(w, u):
        root = math.sqrt(leave * u * back * w)
        return math.exp(-((math.sqrt(leave * u) - math.sqrt(back * w)) ** 2)) * root / w * ive(1, 2 * root)

    def integral(function, end):
        return quad(function, 0, end, points=end * np.linspace(0, 1, 22)[1:-1] ** 2, epsabs=0, epsrel=1e-12, limit=400)[
            0
        ]

    if horizon < distance / a:
        return 0.0
    if b < 0:
        later = integral(
            lambda w: density(w, (distance - b * w) / a) / (1 - b * w / distance), (a * horizon - distance) / (a - b)
        )
        return math.exp(-leave * distance / a) + later
    needed = (distance - b * horizon) / (a - b)
    return math.exp(-leave * needed) + integral(lambda w: density(w, needed), horizon - needed) if needed > 0 else 1.0


def decay_then_pole(decay, rate, y0):
    """y' = −decay·y, until it changes for good to y' = y². A stay of length s gives τ = s + exp(decay·s)/y0."""
    b, rate, u = Fraction(decay), Fraction(rate), 1 / Fraction(y0)
    if rate <= b:
        return Truth.trapped(1)
    mean = 1 / rate + u * rate / (rate - b)
    if rate <= 2 * b:
        return Truth(float(mean), math.inf)
    second = 2 / rate**2 + 2 * u * rate / (rate - b) ** 2 + u * u * rate / (rate - 2 * b)
    return Truth(float(mean), math.sqrt(second - mean**2))


def _flow(coefficients, y0, time):
    """(U, V) for y' = c + by + ay²."""
    c, b, a = coefficients
    root = mp.sqrt(mp.mpc(b * b / 4 - a * c))
    even, odd = mp.cosh(root * time).real, (time * mp.sinc(1j * root * time)).real
    return even - odd * (b / 2 + a * y0), even * y0 + odd * (c + b * y0 / 2)


def _pole(coefficients, u, v):
    """The first zero of U from (u, v), with u ≥ 0."""
    c, b, a = coefficients
    square, lead = b * b / 4 - a * c, b * u / 2 + a * v
    root = mp.sqrt(abs(square))
    if square < 0:
        return mp.atan2(root * u, lead) / root
    if not a or lead <= root * u:
        return mp.inf
    return mp.atanh(root * u / lead) / root if root else u / lead


def one_switch(first, second, rate, y0):
    """The equation `first` changes for good to `second`, which has no equilibrium."""
    with mp.workdps(30):
        own = _pole(first, 1, mp.mpf(y0))
        end = min(own, 80 / mp.mpf(rate))
        cuts = [0, *(4.0**power for power in range(-1, 5) if 4.0**power < end), end]
        known = {}

        def moment(order):
            def weighted(s):
                if s not in known:
                    known[s] = s + _pole(second, *_flow(first, y0, s))
                return known[s] ** order * rate * mp.exp(-rate * s)

            return mp.quad(weighted, cuts) + (own**order * mp.exp(-rate * own) if own < mp.inf else 0)

        return Truth.of_moments(moment(1), moment(2), 1e-14)


def one_switch_by(horizon, first, second, rate, y0):
    """The probability of the switching times s for which s plus the second mode's escape time is within the horizon."""
    own = float(_pole(first, 1, y0))

    def lateness(s):
        return min(float(s + _pole(second, *_flow(first, y0, s))), 2 * horizon) - horizon

    unswitched = math.exp(-rate * own) * (own <= horizon)
    return unswitched + _chance_of_switching(lateness, rate, min(own * (1 - 1e-13), horizon))


def one_switch_calendar(horizon, first, second, rate, y0):
    """The same on the calendar clock: after a switch at s, `second` acts for horizon − s, and then `first` for s."""
    own = float(_pole(second, 1, y0))

    def lateness(u):  # For a switch at soonest + u. An earlier one leaves `second` time for its own pole.
        s = soonest + u
        return min(float(_pole(first, *_flow(second, y0, horizon - s))), 2 * horizon) - s

    soonest = max(horizon - own * (1 - 1e-13), 0.0)
    later = math.exp(-rate * soonest) * _chance_of_switching(lateness, rate, horizon - soonest)
    return -math.expm1(-rate * soonest) + later + math.exp(-rate * horizon) * (_pole(first, 1, y0) <= horizon)


def _chance_of_switching(lateness, rate, end):
    """At a time before `end` at which the lateness is not positive."""
    grid = np.linspace(0, end, 200)
    late = np.array([lateness(s) > 0 for s in grid])
    turns = [brentq(lateness, grid[i], grid[i + 1], xtol=1e-15) for i in np.flatnonzero(np.diff(late))]
    edges = [0.0] * (not late[0]) + turns + [grid[-1]] * (not late[-1])
    return sum(-math.exp(-rate * a) * math.expm1(rate * (a - b)) for a, b in zip(edges[::2], edges[1::2], strict=True))


def _sweep(speeds, rates, sources, span, gap):
    """Two modes with x' = speeds(x). D = T₀ − T₁ obeys an equation of its own, which is integrated from `gap`.

    Returns x ↦ (D, the change of T₀, the change of T₁).
    """

    def slopes(x, state):
        (g0, g1), (s0, s1) = speeds(x), sources(x)
        first, second = (rates[0] * state[0] - s0) / g0, (-rates[1] * state[0] - s1) / g1
        return first - second, first, second

    atol = 1e-14 * np.abs([sources(end) for end in span]).max()
    return solve_ivp(slopes, span, [gap, 0, 0], "DOP853", dense_output=True, rtol=1e-13, atol=atol, max_step=1).sol


def neuron(a, b, rates, y0):
    """y' = y² + a² and y' = y² − b², from mode 0 and |y0| < b. Inside, y = b tanh x; outside, y = b coth x."""

    def inside(x):
        return (b * b * math.sinh(x) ** 2 + a * a * math.cosh(x) ** 2) / b, -b

    def outside(x):
        return -(b * b * math.cosh(x) ** 2 + a * a * math.sinh(x) ** 2) / b, -b

    def moment(inner_sources, outer_sources):
        outer = _sweep(outside, rates, outer_sources, (0, _FAR / 2), 0.0)
        inner = _sweep(inside, rates, inner_sources, (-_FAR / 2, _FAR / 2), -inner_sources(-_FAR / 2)[1] / rates[1])
        level = outer(_FAR / 2)[1] - inner(_FAR / 2)[1]

        def values(solution, level):
            return lambda x: (lambda found: level + found[1] - np.array([0, found[0]]))(solution(x))

        return values(inner, level), values(outer, 0.0)

    inner, outer = moment(lambda x: (1, 1), lambda x: (1, 1))
    second, start = moment(lambda x: 2 * inner(x), lambda x: 2 * outer(x))[0], math.atanh(y0 / b)
    return Truth.of_moments(inner(start)[0], second(start)[0], QUADRATURE_RTOL)


def opposed(speeds, rates, span, start, *, rests_below):
    """Mode 0 moves x down and mode 1 moves it up, to a limit at span[1]. Gives the truth and the two shares.

    Paths start in mode 0. At span[0] there is another limit, or mode 0 has all but come to rest. Shooting from a
    limit loses a factor of exp(∫ rates[1]/speeds[1]).
    """

    def moment(sources):
        if rests_below:
            found = _sweep(speeds, rates, sources, span, sources(span[0])[0] / rates[0])
            return lambda x: found(x)[2] - found(span[1])[2] + np.array([found(x)[0], 0])
        found = _sweep(speeds, rates, sources, span, 0.0)
        return lambda x: values(found, x) - values(found, span[1])[1] * upward(x)

    def values(found, x):
        return found(x)[1] - np.array([0, found(x)[0]])

    def upward(x):
        return (values(pushed, x) - values(plain, x)) / (values(pushed, span[1]) - values(plain, span[1]))[1]

    pushed, plain = (_sweep(speeds, rates, lambda x: (1, 1), span, gap) for gap in (1.0, 0.0))
    mean, share = moment(lambda x: (1, 1)), 1.0 if rests_below else upward(start)[0]
    truth = Truth.of_moments(mean(start)[0], moment(lambda x: 2 * mean(x))(start)[0], QUADRATURE_RTOL)
    return truth, [1 - share, share]


def shared_rest(decay, growth, rates, y0):
    """y' = −decay·y and y' = growth·y + y², from mode 1 and y0 > 0, in x = log y."""
    kappa, start = rates[1] / growth - rates[0] / decay, math.log(y0)
    if kappa >= 0:
        return Truth.trapped(_shared_rest_probability(decay, growth, rates, y0) if kappa else 1, 1e-13)

    def moment(sources, source_slope):
        # Far down, D' = κD + r with a linear r.
        r, slope = np.dot(sources(-_FAR), [1 / decay, 1 / growth]), source_slope * (1 / decay + 1 / growth)
        gap = -r / kappa - slope / kappa**2
        found = _sweep(lambda x: (-decay, growth + math.exp(x)), rates, sources, (-_FAR, _FAR), gap)
        level = -found(_FAR)[2]
        return (lambda x: (lambda at: level + at[2] + np.array([at[0], 0]))(found(x))), (-rates[1] * gap - 1) / growth

    mean, slope = moment(lambda x: (1, 1), 0.0)
    second = moment(lambda x: 2 * mean(x), 2 * slope)[0]
    # Both are differences from their values far down, which costs digits.
    return Truth.of_moments(mean(start)[1], second(start)[1], QUADRATURE_RTOL * 10)


def _shared_rest_probability(decay, growth, rates, y0):
    """The derivative of mode 1's probability is a multiple of exp(∫κ)/(growth + y)."""
    with mp.workdps(30):
        own, other = mp.mpf(rates[1]) / growth, mp.mpf(rates[0]) / decay
        return mp.betainc(own - other, 1 + other, 0, mp.mpf(y0) / (growth + mp.mpf(y0)), regularized=True)


def linear_walk(speeds, rates, leak, y0):
    """y' = speeds[i]·y with speeds[0] > 0 > speeds[1], from mode 0, until it changes at the rate `leak` to y² − 1.

    The probability that log y > 0 by then is a constant plus one exponential on each side of log y = 0.
    """
    with mp.workdps(80):
        (a, b), (p, q), x = speeds, map(mp.mpf, rates), mp.log(y0)
        slopes = mp.matrix([[(p + leak) / a, -p / a], [-q / b, (q + leak) / b]])
        (down, up), _, vectors = mp.eig_sort(*mp.eig(slopes, left=True))
        above, below = mp.matrix([[-vectors[i, 0], vectors[i, 1]] for i in (0, 1)]) ** -1 * mp.ones(2, 1)
        value = 1 + above * vectors[0, 0] * mp.exp(down * x) if x > 0 else below * vectors[0, 1] * mp.exp(up * x)
        return Truth.trapped(mp.re(value))
