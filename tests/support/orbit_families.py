"""Orbits that are meant to break the errors of states and the lists of poles, each with the oracle's answer."""

import math
import warnings
from typing import NamedTuple

import mpmath as mp
import numpy as np

import rdeframe as rf
from tests.support import families
from tests.support.orbit_oracle import Modes, by_exponential, regulator_matrix, scalar_poles

CHECKED = 5  # Times that are held against the oracle, of all those that are asked for.


class Case(NamedTuple):
    system: object
    frame: np.ndarray
    times: np.ndarray
    checked: np.ndarray  # Indices into the times.
    states: np.ndarray
    log_det: np.ndarray
    poles: list | None  # Up to the last time, each as often as its multiplicity. None if they are not known.


def frame_of(y0):
    return np.vstack([np.eye(y0.shape[1]), y0])


def some_times(rng, end):
    """An even grid, or times at random, or over many orders of magnitude; and those to check."""
    kind = rng.integers(3)
    uneven = np.sort(rng.uniform(size=19) ** (1 if kind == 1 else 6))
    times = end * (np.concatenate([[0], uneven, [1]]) if kind else np.linspace(0, 1, 41))
    return times, np.array([1, *rng.choice(np.arange(2, len(times) - 1), CHECKED - 2, replace=False), len(times) - 1])


def by_modes(rng, matrix, frame, end, start=0.0):
    (times, checked), modes = some_times(rng, end), Modes(matrix, frame)
    system = rf.RiccatiSystem(matrix, frame.shape[1])
    return Case(system, frame, times, checked, *modes.states(times[checked]), modes.poles(end, start))


def with_poles(rng, matrix, frame, end, poles):
    times, checked = some_times(rng, end)
    system = rf.RiccatiSystem(matrix, frame.shape[1])
    return Case(system, frame, times, checked, *by_exponential(matrix, frame, times[checked]), poles)


def uncoupled(rng, equations, end):
    a, b, c, y = map(np.diag, np.transpose(equations))
    matrix, y0 = families.disguised(rng, np.block([[-b / 2, -c], [a, b / 2]]), y)
    poles = sorted(pole for equation in equations for pole in scalar_poles(*map(float, equation), end))
    return matrix, frame_of(y0), poles


def dense(rng):
    order, shape = families.random_shape(rng, 6)
    return by_modes(rng, rng.normal(size=(order, order)), frame_of(rng.normal(size=shape)), rng.uniform(3, 25))


def oscillating(rng):
    """Dozens of poles, with near misses between them."""
    order, shape = families.random_shape(rng, 5)
    skew, basis = rng.normal(size=(2, order, order))
    matrix = basis @ (skew - skew.T) @ np.linalg.inv(basis)
    return by_modes(rng, matrix, frame_of(rng.normal(size=shape)), rng.uniform(20, 50))


def badly_scaled(rng):
    case = dense(rng)
    k, axes, pace = case.system.k, 2.0 ** rng.integers(-30, 31, len(case.frame)), 2.0 ** int(rng.integers(-40, 41))
    system, unit = rf.RiccatiSystem(pace * case.system.matrix * axes[:, None] / axes, k), axes[k:, None] / axes[:k]
    frame, poles = frame_of(case.frame[k:] * unit), [mp.ldexp(pole, -int(math.log2(pace))) for pole in case.poles]
    return Case(system, frame, case.times / pace, case.checked, case.states * unit, case.log_det, poles)


def extreme_start(rng):
    order, shape = families.random_shape(rng, 5)
    matrix, size = rng.normal(size=(order, order)), 10.0 ** rng.uniform(-14, 14)
    matrix[shape[1] :, : shape[1]] *= size > 1  # Y = 0 is then an equilibrium to creep away from.
    return by_modes(rng, matrix, frame_of(size * rng.normal(size=shape)), rng.uniform(3, 25))


def non_normal(rng):
    order, shape = families.random_shape(rng, 4)
    values = np.diag(rng.normal(size=order) * 10.0 ** rng.uniform(-3, 0))
    turn = np.linalg.qr(rng.normal(size=(order, order)))[0]
    matrix = turn @ (values + np.triu(rng.normal(size=(order, order)), 1) * 10.0 ** rng.uniform(0, 2)) @ turn.T
    return by_modes(rng, matrix, frame_of(rng.normal(size=shape)), 10.0)


def near_separatrix(rng):
    """A start next to an unstable equilibrium, followed until long after rounding has decided where it goes."""
    order, (rows, k) = families.random_shape(rng, 5)
    basis = rng.normal(size=(order, order))
    matrix = basis @ np.diag(rng.normal(size=order)) @ np.linalg.inv(basis)
    y0 = basis[k:, :k] @ np.linalg.inv(basis[:k, :k]) + 10.0 ** rng.uniform(-17, -6) * rng.normal(size=(rows, k))
    return by_modes(rng, matrix, frame_of(y0), rng.uniform(10, 120))


def subdominant(rng):
    """U = cos t beside a growing mode that the exact start does not excite, and rounding does."""
    matrix = np.array([[0.0, 1, 1], [-1, 0, 0], [0, 0, rng.integers(1, 5) / 2]])
    (matrix, y0), end = families.disguised(rng, matrix, np.zeros((2, 1))), rng.uniform(10, 90)
    return with_poles(rng, matrix, frame_of(y0), end, scalar_poles(1, 0, 1, 0, end))


def stiff(rng):
    """A fast, stable part that is coupled to a slow one."""
    order, (rows, k) = families.random_shape(rng, 3)
    matrix = rng.normal(size=(order + 2, order + 2))
    matrix[[0, -1]] *= 10.0 ** rng.uniform(2, 8)
    matrix[0, 0], matrix[-1, -1] = 4 * np.abs(matrix[0]).max(), -4 * np.abs(matrix[-1]).max()
    return by_modes(rng, matrix, frame_of(0.3 * rng.normal(size=(rows + 1, k + 1))), 10.0)


def hidden_stiff(rng):
    fast = 2.0 ** int(rng.integers(8, 28))
    slow = (rng.integers(1, 4), rng.integers(-1, 2), 1, rng.integers(-8, 9) / 4)
    matrix, frame, _ = uncoupled(rng, [(fast, 0, -fast, rng.integers(0, 4)), slow], 10.0)
    return by_modes(rng, matrix, frame, 10.0)


def multiple_poles(rng):
    equation = (rng.integers(1, 4), rng.integers(-1, 2), rng.integers(1, 3), rng.integers(-8, 9) / 4)
    matrix, frame, poles = uncoupled(rng, [equation] * int(rng.integers(2, 4)) + [(1, 0, 1, 0)], 12.0)
    return with_poles(rng, matrix, frame, 12.0, poles)


def close_poles(rng):
    speeds = 1 + 2.0 ** -rng.integers(8, 48) * rng.permutation(4)[: rng.integers(2, 4)]
    matrix, frame, poles = uncoupled(rng, [(speed, 0, speed, 0) for speed in speeds], 15.0)
    return with_poles(rng, matrix, frame, 15.0, poles)


def dips(rng):
    """U = 1 − y(1 − cos t), which just does or just does not reach zero, again and again."""
    y = 0.5 + rng.choice([-1, 1]) * 2.0 ** -rng.integers(3, 48)
    matrix, y0 = families.disguised(rng, np.array([[0.0, 0, -1], [0, 0, -1], [0, 1, 0]]), np.array([[y], [0.0]]))
    with mp.workdps(60):
        poles = [n * mp.pi + side * mp.acos(1 / mp.mpf(y) - 1) for n in (1, 3, 5) for side in (-1, 1)]
    return with_poles(rng, matrix, frame_of(y0), 18.0, poles if y > 0.5 else [])


def polynomial(rng):
    """U is a polynomial with roots of any order at multiples of 1/4."""
    roots = np.sort(rng.integers(1, 12, rng.integers(2, 5))) / 4
    derivatives = np.poly(roots)[::-1] * [math.factorial(n) for n in range(len(roots) + 1)]
    return with_poles(rng, np.eye(len(derivatives), k=1), derivatives[:, None], 3.1, roots.tolist())


def symmetric(rng):
    """With a semidefinite A12 of any rank, so that the first pole is found by bisection if the system is stiff."""
    k = int(rng.integers(2, 4))
    (a, c, y), b = rng.normal(size=(3, k, k)), rng.normal(size=(k, rng.integers(1, k + 1)))
    a[0, 0] = -(10.0 ** rng.uniform(0, 6))
    return by_modes(rng, np.block([[-a, b @ b.T], [c + c.T, a.T]]), frame_of(y + y.T), 8.0)


def slow_from_infinity(rng):
    """A chain of integrators with an indefinite weight, from Y = ∞. det U starts like t to the power k²."""
    k = int(rng.integers(2, 5))
    chain, weight = np.eye(k, k=1) + np.tril(rng.normal(size=(k, k))), rng.normal(size=(k, k))
    matrix = np.block([[-chain, np.diag(np.eye(k)[-1])], [weight + weight.T - 4 * np.eye(k), chain.T]])
    case = with_poles(rng, matrix, np.eye(2 * k, k, -k), 8.0, None)
    return case._replace(poles=Modes(matrix, case.frame).poles(8.0, start=0.5))


def regulator(rng):
    """Dense or sparse plants, stable or not, with weights of any rank and size, and terminal weights up to ∞."""
    order = int(rng.integers(2, 6))
    inputs, outputs = rng.integers(1, 3), rng.integers(0, order + 1)
    a = np.eye(order, k=1) + rng.normal(size=(order, order)) * (rng.uniform(size=(order, order)) < rng.uniform())
    b, c = rng.normal(size=(order, inputs)), rng.normal(size=(outputs, order)) * 10.0 ** rng.uniform(-5, 3)
    turn = np.linalg.qr(rng.normal(size=(inputs, inputs)))[0]
    r = turn * 10.0 ** rng.uniform(-4, 4, inputs) @ turn.T
    q, r, terminal = c.T @ c, (r + r.T) / 2, rng.choice([0, 1, 1e6, 1e12, np.inf])
    frame = np.eye(2 * order, order, -order) if np.isinf(terminal) else frame_of(terminal * np.eye(order))
    matrix = regulator_matrix(a, b, q, r)
    end = min(rng.uniform(1, 10), 150 / np.abs(np.linalg.eigvals(matrix.astype(float))).max(initial=1))
    times, checked = some_times(rng, end)
    times = end - (end - times)  # These survive the turn to forward time and back.
    checked = checked[times[checked] > 0]
    model = rf.models.regulator(a, b, q, r, terminal=terminal)
    return Case(model, frame, times, checked, *by_exponential(matrix, frame, times[checked], 250), None)


FAMILIES = (
    dense, oscillating, badly_scaled, extreme_start, non_normal, near_separatrix, subdominant, stiff, hidden_stiff,
    multiple_poles, close_poles, dips, polynomial, symmetric, slow_from_infinity, regulator,
)  # fmt: skip


class Verdict(NamedTuple):
    faults: list
    shares: np.ndarray  # Of each state's error that its true error takes up.
    warned: bool  # Of the states.
    poles: int
    complete: bool


def verdict(case):
    """What is untrue in the states and poles that rdeframe finds."""
    start, end = rf.Subspace(case.frame), case.times[-1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rf.AccuracyWarning)
        if case.poles is None:
            solution = case.system.solve(end - case.times, horizon=end)
            states, error, path = solution.P, solution.error, None
        else:
            path = rf.trajectory(case.system, start, case.times, through_poles=True)
            states, error = path.states.reshape(-1, *case.system.state_shape), path.error
        listed = None if case.poles is None else rf.find_poles(case.system, start, end)
    error, sizes = error[case.checked], np.abs(case.states).max(axis=(1, 2))
    misses = np.abs(states[case.checked] - case.states).max(axis=(1, 2))
    faults = [
        f"a state is off by {miss:.2g}, not {own:.2g}" for miss, own in zip(misses, error, strict=True) if miss > own
    ]
    is_sure = error <= 1e-6 * sizes
    if path and (np.abs(path.log_det[case.checked] - case.log_det) > path.log_det_error[case.checked]).any():
        faults.append("log_det is outside its error")
    with np.errstate(invalid="ignore"):
        shares = misses / error
    if listed is None:
        return Verdict(faults, shares, not is_sure.all(), 0, True)
    faults += pole_faults(listed, case.poles, end)
    return Verdict(faults, shares, not is_sure.all(), len(listed.times), listed.complete_to == end)


def pole_faults(listed, truth, end):
    """Poles that are missing, invented, outside their brackets, or of the wrong multiplicity."""
    brackets = list(zip(listed.lower, listed.upper, listed.multiplicities, strict=True))
    faults = [
        f"[{lower!r}, {upper!r}] holds {held} poles, not {count}"
        for lower, upper, count in brackets
        if (held := sum(lower <= pole <= upper for pole in truth)) != count and upper < end
    ]
    missed = (p for p in truth if p < listed.complete_to and not any(low <= p <= high for low, high, _ in brackets))
    return faults + [f"the pole at {float(pole)!r} is missing" for pole in missed]
