"""Families of time-varying systems and plants with known answers, and what can be untrue in an answer."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

import rdeframe as rf
from rdeframe import models
from tests.support import varying_oracle as oracle
from tests.support.varying_oracle import exact, mp


class Case(NamedTuple):
    """`frame_at` is the oracle. With `copies`, det U is that power of `determinant_at`."""

    system: rf.TimeVaryingSystem
    frame: np.ndarray
    t0: float
    horizon: float
    frame_at: object
    copies: int = 1
    determinant_at: object = None


def _start(rng, orders=(2, 3, 4)):
    order = rng.choice(orders)
    k = rng.integers(1, order)
    frame = np.vstack([np.eye(k), rng.normal(size=(order - k, k))])
    if 2 * k <= order and rng.random() < 0.25:
        frame = np.eye(order, k, -k)
    return order, int(k), frame, float(rng.choice([0.0, 0.0, rng.uniform(-30, 30)]))


def periodic(rng):
    order, k, frame, t0 = _start(rng)
    mean, swing, frequency = *rng.normal(size=(2, order, order)), rng.uniform(0.5, 6)
    mean -= 0.7 * mean.T
    system = rf.TimeVaryingSystem(lambda t: mean + swing * math.sin(frequency * t), k)
    return Case(system, frame, t0, t0 + 3, oracle.periodic(frame, t0, t0 + 3, mean, swing, frequency))


def _table(rng, count):
    order, k, frame, t0 = _start(rng)
    knots = t0 + np.append(0, np.cumsum(rng.uniform(0.02, 1, count))) * (6 / count)
    turning = rng.normal(size=(order, order))
    return k, frame, knots, turning - turning.T + rng.normal(size=(count + 1, order, order))


def piecewise(rng):
    """Jumps that are declared, declared an ulp or a little more off, or not declared."""
    k, frame, knots, samples = _table(rng, rng.integers(2, 25))
    declared = [knots, np.nextafter(knots, 99), np.nextafter(knots, -99), knots + 1e-12, []][rng.integers(5)]
    system = rf.TimeVaryingSystem(lambda t: samples[knots.searchsorted(t, "right") - 1], k, breakpoints=declared)
    return Case(system, frame, knots[0], knots[-1], oracle.piecewise_polynomial(frame, knots, samples[None, :-1]))


def pulsed(rng):
    """Two matrices by turns, undeclared, in pulses that are narrower than the first samples' spacing."""
    order, k, frame, _ = _start(rng)
    count, duty, pair = rng.integers(40, 120), rng.uniform(0.1, 0.9), rng.normal(size=(2, order, order))
    knots = np.append(np.add.outer(np.arange(count), [0, duty]), count) * rng.uniform(2, 4) / count
    samples = (pair - 0.7 * pair.mT)[np.arange(len(knots)) % 2]
    system = rf.TimeVaryingSystem(lambda t: samples[knots.searchsorted(t, "right") - 1], k)
    return Case(system, frame, 0.0, knots[-1], oracle.piecewise_polynomial(frame, knots, samples[None, :-1]))


def sampled(rng):
    """From a table, or from a function that interpolates it without declaring the knots."""
    k, frame, knots, samples = _table(rng, rng.integers(2, 12))
    kind = rng.choice(["hold", "linear", "cubic"])
    slopes = np.diff(samples, axis=0) / np.diff(knots)[:, None, None]
    pieces = {"hold": samples[None, :-1], "linear": np.array([samples[:-1], slopes])}
    coefficients = CubicSpline(knots, samples).c[::-1] if kind == "cubic" else pieces[kind]
    system = rf.TimeVaryingSystem.from_samples(knots, samples, k, kind)
    if rng.random() < 0.4:
        system = rf.TimeVaryingSystem(system.matrices, k, vectorized=True)
    return Case(system, frame, knots[0], knots[-1], oracle.piecewise_polynomial(frame, knots, coefficients))


class Wave(NamedTuple):
    """slope·t + bend·t² + size·sin(frequency·t), in doubles or in mpmath."""

    slope: float
    size: float = 0.0
    frequency: float = 1.0
    bend: float = 0.0

    def value(self, t, lib):
        return self.slope * t + self.bend * t * t + self.size * lib.sin(self.frequency * t)

    def speed(self, t):
        return self.slope + 2 * self.bend * t + self.size * self.frequency * math.cos(self.frequency * t)


def _rotation(order, plane, angle, lib):
    matrix = np.eye(order) if lib is math else exact(np.eye(order))
    matrix[np.ix_(plane, plane)] = [[lib.cos(angle), -lib.sin(angle)], [lib.sin(angle), lib.cos(angle)]]
    return matrix


def _from_solution(frame, end, turns, rates, pace):
    """The system whose frames are G(t)·diag(exp(rates·pace(t)))·frame, for a product G of plane rotations."""
    order, k = frame.shape

    def matrix_at(t):
        matrix = np.diag(rates * pace.speed(t))
        for plane, wave in turns:
            turn = _rotation(order, plane, wave.value(t, math), math)
            matrix = turn @ matrix @ turn.T
            matrix[plane, plane[::-1]] += [-wave.speed(t), wave.speed(t)]
        return matrix

    def frame_at(t):
        # The rates fall, so dividing the columns by the first k exponentials leaves nothing large.
        t, k_rows = mp.mpf(t), exact(frame[:k])
        moved = exact(frame) @ np.array(mp.inverse(mp.matrix(k_rows.tolist())).tolist())
        moved[:k] = exact(np.eye(k))
        growth = np.array([mp.exp(rate * pace.value(t, mp)) for rate in rates])
        moved = moved * growth[:, None] / growth[:k]
        for plane, wave in turns:
            moved = _rotation(order, plane, wave.value(t, mp), mp) @ moved
        return moved, mp.log(mp.fprod(growth[:k]))

    return Case(rf.TimeVaryingSystem(matrix_at, k), frame, 0.0, end, frame_at)


def _turning(rng, orders, wave):
    order = int(rng.choice(orders))
    k = int(rng.integers(1, order))
    frame = np.vstack([np.eye(k), rng.normal(size=(order - k, k))])
    planes = [[int(rng.integers(k)), int(rng.integers(k, order))]]
    planes += [rng.permutation(order)[:2].tolist() for _ in range(order - 2)]
    return order, frame, [(plane, wave()) for plane in planes]


def stiff(rng):
    """Fast and slow modes whose directions turn, with a boundary layer and then poles."""
    order, frame, turns = _turning(rng, (2, 3, 4), lambda: Wave(rng.uniform(0.5, 2), rng.uniform(0, 0.3), 2.0))
    rates = rng.normal(size=order)
    rates[0] += rng.integers(2) * 10 ** rng.uniform(3, 7)
    rates[-1] -= 10 ** rng.uniform(3, 7 if order > 2 else 11)
    return _from_solution(frame, 3.0, turns, -np.sort(-rates), Wave(1.0, rng.uniform(0, 0.2), 3.0))


def stiff_manifold(rng):
    """Y, of up to 49 entries, is chosen and A21 made to fit. A22 has rates up to 10⁹, and may oscillate quickly."""
    rows, k = rng.choice([1, 2, 3, 7], 2)
    base, swing, frequency = *rng.normal(size=(2, rows, k)), rng.uniform(0.5, 4)
    a11, a12 = rng.normal(size=(k, k)) / 4, rng.normal(size=(k, rows)) / (2 * rows * k)
    rates = np.append(10 ** rng.uniform(0, 9, rows - 1), 10 ** rng.uniform(4, 9))
    spin = np.eye(rows, k=1) * rng.integers(2) * 10 ** rng.uniform(2, 5)

    def matrix_at(t):
        y, a22 = base + swing * math.sin(frequency * t), spin - spin.T - np.diag(rates * (2 + math.cos(t)))
        a21 = swing * frequency * math.cos(frequency * t) - a22 @ y + y @ (a11 + a12 @ y)
        return np.block([[a11, a12], [a21, a22]])

    def frame_at(t):
        y = exact(base) + exact(swing) * mp.sin(frequency * mp.mpf(t))
        swept = np.trace(a12 @ swing) * (1 - math.cos(frequency * t)) / frequency
        return np.vstack([exact(np.eye(k)), y]), np.trace(a11 + a12 @ base) * t + swept

    return Case(rf.TimeVaryingSystem(matrix_at, int(k)), np.vstack([np.eye(k), base]), 0.0, 2.0, frame_at)


def stiff_switching(rng):
    """The attracting direction jumps, so each knot starts a boundary layer, which may hold a pole."""
    knots = rng.choice([0, 7.3]) + np.append(0, np.cumsum(rng.uniform(0.1, 1, 4)))
    turns = [_rotation(2, [0, 1], angle, math) for angle in np.cumsum(rng.uniform(-1, 1.4, 4))]
    samples = np.array([turn @ [[0, -1], [1, -(10 ** rng.uniform(2, 8))]] @ turn.T for turn in turns])
    frame, system = np.array([[1.0], [0]]), rf.TimeVaryingSystem.from_samples(knots, samples, 1, "hold")
    return Case(system, frame, knots[0], knots[-1], oracle.exponentials(frame, knots, samples))


def stiff_large(rng):
    """Moderately stiff, with up to 42 entries and directions that turn: steps with a frozen Jacobian, through poles."""
    order, k = int(rng.integers(10, 14)), int(rng.integers(4, 7))
    frame = np.vstack([np.eye(k), rng.normal(size=(order - k, k))])
    turns = [([i, int(rng.integers(k, order))], Wave(rng.uniform(0.5, 2), rng.uniform(0, 0.3), 2.0)) for i in range(3)]
    rates = np.append(rng.normal(size=k), -3 - 10 ** rng.uniform(0, 3.4, order - k))
    rates[-1] = -2000.0
    return _from_solution(frame, 1.5, turns, -np.sort(-rates), Wave(1.0, rng.uniform(0, 0.2), 3.0))


def badly_scaled(rng):
    """One of the others, in units of the coordinates that differ by up to 2⁶⁰."""
    case = (periodic, sampled, stiff_manifold)[rng.integers(3)](rng)
    axes, k = 2.0 ** rng.integers(-30, 31, (len(case.frame), 1)), case.frame.shape[1]

    def frame_at(t):
        frame, log_scale = found if isinstance(found := case.frame_at(t), tuple) else (found, 0.0)
        return frame * axes / axes[:k].T, log_scale

    system = rf.TimeVaryingSystem(
        lambda t: case.system.matrix_at(t) * axes / axes.T, k, breakpoints=case.system.breakpoints
    )
    return Case(system, case.frame * axes / axes[:k].T, case.t0, case.horizon, frame_at)


def ramped(rng):
    """Over a long time, the attraction fades and the turning speeds up, until there are poles."""
    end = 10 ** rng.uniform(2, 5)
    order, frame, turns = _turning(rng, (2, 3), lambda: Wave(0.0, bend=rng.uniform(2, 12) / end**2))
    return _from_solution(frame, end, turns, -np.sort(rng.normal(size=order)), Wave(1.0, bend=-0.45 / end))


def oscillating(rng):
    frequency = 10 ** rng.uniform(1.5, 3)
    size = 10 ** rng.uniform(-6, 0.3) / frequency
    order, frame, turns = _turning(rng, (2, 3), lambda: Wave(rng.uniform(1, 3), size, frequency))
    return _from_solution(frame, 2.0, turns, -np.sort(rng.normal(size=order)), Wave(1.0, size, frequency))


def unstable(rng):
    """The orbit attracts at first and repels later, so doubles do not suffice to the end."""
    order, frame, turns = _turning(rng, (2, 3), lambda: Wave(rng.uniform(0.5, 3)))
    rates = -np.sort(rng.normal(size=order)) * 10 ** rng.uniform(0.5, 5)
    return _from_solution(frame, 4.0, turns, rates, Wave(1.0, bend=-0.25))


def multiple(rng):
    """Copies of one scalar equation, mixed by constant changes of U's and V's coordinates."""
    copies, mean, swing = (
        int(rng.integers(2, 5)),
        [[0, -2], [2, 0]] + rng.normal(size=(2, 2)) / 2,
        rng.normal(size=(2, 2)),
    )
    mixing = np.kron(np.diag([1, 0]), np.eye(copies)) + np.kron(np.diag([0, 1]), np.eye(copies) + np.eye(copies, k=1))
    undone, start = np.linalg.inv(mixing), np.array([[1.0], [rng.normal()]])
    system = rf.TimeVaryingSystem(
        lambda t: mixing @ np.kron(mean + swing * math.sin(t), np.eye(copies)) @ undone, copies
    )
    single = oracle.periodic(start, 0.0, 4.0, mean, swing, 1.0)

    def frame_at(t):
        return exact(mixing) @ np.kron(single(t), exact(np.eye(copies)))

    return Case(system, mixing @ np.kron(start, np.eye(copies)), 0.0, 4.0, frame_at, copies, lambda t: single(t)[0, 0])


FAMILIES = (
    periodic,
    piecewise,
    sampled,
    stiff,
    stiff_manifold,
    ramped,
    oscillating,
    multiple,
    unstable,
    stiff_switching,
    badly_scaled,
    pulsed,
    stiff_large,
)
ILL_CONDITIONED = (unstable,)


class Verdict(NamedTuple):
    """What is untrue, whether anything was left open, and the largest true error as a share of the stated one."""

    fault: str | None
    is_unsure: bool
    share: float = 0.0


def judged(case, scan=60):
    """Ask for the escape, the poles and a trajectory, and compare them with the oracle."""
    k, y0 = case.frame.shape[1], rf.Subspace(case.frame)
    times = case.t0 + (case.horizon - case.t0) * np.array(
        [1e-3 if case.t0 else 1e-6, 0.013, 0.11, 0.29, 0.5, 0.67, 0.83, 0.99]
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rf.AccuracyWarning)
        escape = rf.escape_time(case.system, y0, horizon=case.horizon, t0=case.t0)
        poles = rf.find_poles(case.system, y0, case.horizon, t0=case.t0)
        path = rf.trajectory(case.system, y0, times, through_poles=True, t0=case.t0)

    def frame_at(t):
        return found if isinstance(found := case.frame_at(t), tuple) else (found, 0.0)

    def sign_at(t):
        return mp.sign(case.determinant_at(t) if case.determinant_at else oracle.determinant(frame_at(t)[0][:k]))

    def faults():
        if len(poles.times) and not (escape.lower <= poles.upper[0] and poles.lower[0] <= escape.upper):
            yield "the escape is not the first pole"
        if escape.upper < np.inf and sign_at(escape.lower) == sign_at(escape.upper):
            yield "the escape's bracket holds no pole"
        for low, high, count in zip(poles.lower, poles.upper, poles.multiplicities, strict=True):
            if sign_at(low) == sign_at(high) or count != case.copies:
                yield f"no pole of multiplicity {count} from {low} to {high}"
        grid = np.linspace(times[0], max(poles.complete_to, times[0]), scan)
        points = np.sort(np.concatenate([grid, poles.lower, poles.upper]))
        if np.count_nonzero(np.diff([sign_at(t) for t in points])) != len(poles.times):
            yield "a pole is missing"

    share = 0.0
    for t, y, error, log_det, log_error in zip(
        times, path.states, path.error, path.log_det, path.log_det_error, strict=True
    ):
        if not np.isnan(error):
            frame, log_scale = frame_at(t)
            true_y, true_log = oracle.state(frame)
            share = max(share, np.abs(y - true_y).max() / error)
            share = max(share, float(abs(log_det - true_log - log_scale)) / log_error)
            if not share <= 1:
                return Verdict(f"at {t}, Y or log_det is off by {share:.2g} times its error", bool(caught), share)
    return Verdict(next(faults(), None), bool(caught), share)


def judged_gain(rng):
    """A plant that is smooth, pulsed or sampled, with or without a feedthrough whose largest norm is known."""
    order, inputs, outputs = rng.integers(1, 3, 3)
    shapes = (order, order), (order, inputs), (outputs, order)
    (a, b, c), (da, db, dc) = ([rng.normal(size=shape) for shape in shapes] for _ in range(2))
    d, kind, end = rng.normal(size=(outputs, inputs)) * rng.choice([0, 0.3, 2]), rng.integers(3), 2.0
    knots = [[0, np.pi / 4, end], [0, *(rng.uniform(0.2, 1.5) + np.array([0, 10 ** rng.uniform(-3, -0.5)])), end]]
    knots = np.array([*knots, np.linspace(0, end, 6)][kind])
    levels = np.append(rng.uniform(-1, 1, 5), 1.0)
    shape = [
        lambda t: math.sin(2 * t),
        lambda t: float(knots[1] <= t < knots[2]),
        lambda t: np.interp(t, knots, levels),
    ]

    def plant(t):
        s = shape[kind](t)
        return a + s * da, (b * (kind != 1) + s * db), c + s * dc / 2, s * d

    if kind == 2:
        given, timing = map(np.array, zip(*map(plant, knots), strict=True)), {"times": knots}
    else:
        given = [lambda t, i=i: plant(t)[i] for i in range(4)]
        timing = {"horizon": end, "breakpoints": knots if kind else ()}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rf.AccuracyWarning)
        gain = models.finite_horizon_gain(*given, **timing)
    # The worst input gathers where ‖D‖ peaks, which is at a knot, so the pieces shrink toward the knots.
    shares = np.array([0, 1 / 64, 1 / 8, 1 / 2, 7 / 8, 63 / 64])
    edges = np.append((knots[:-1, None] + np.diff(knots)[:, None] * shares).ravel(), end)
    coarse, fine = (oracle.operator_norm(plant, edges, n) for n in (8, 12))
    # The gain is at least ‖D‖. The oracle's own error must not be clipped by that, as the truth may lie just above it.
    low, fine, high = np.maximum(fine + 4 * abs(fine - coarse) * np.array([-1, 0, 1]), np.linalg.norm(d, 2))
    slack = gain.error + 1e-11 * fine
    is_wrong = not low - slack <= gain <= high + slack
    return Verdict(f"the gain is {fine}, not {float(gain)} ± {gain.error}" if is_wrong else None, bool(caught))
