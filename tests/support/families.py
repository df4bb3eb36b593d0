"""Random and structured systems, each with the oracle's answer."""

import warnings
from typing import NamedTuple

import mpmath as mp
import numpy as np

import rdeframe as rf
from tests.support import oracle


class Case(NamedTuple):
    matrix: np.ndarray
    y0: np.ndarray
    truth: object  # The first pole; inf for never; None for none up to `looked`.
    looked: float = np.inf

    @property
    def system(self):
        return rf.RiccatiSystem(self.matrix, self.y0.shape[1])


def by_eigenvalues(matrix, y0, horizon=300.0):
    return Case(matrix, y0, oracle.by_eigenvalues(matrix, y0.shape[1], y0, horizon), horizon)


def unimodular(rng, size):
    """An integer matrix and its integer inverse."""
    lower, upper = (np.tril(rng.integers(-1, 2, (size, size)), -1) + np.eye(size) for _ in range(2))
    return lower @ upper.T, np.rint(np.linalg.inv(lower @ upper.T))


def disguised(rng, matrix, y0):
    """The same problem after Y → (R + SY)P⁻¹ in small integers, which rounds nothing."""
    rows, k = y0.shape
    (p, p_inverse), (s, s_inverse) = unimodular(rng, k), unimodular(rng, rows)
    r = rng.integers(-1, 2, (rows, k))
    change = np.block([[p, np.zeros((k, rows))], [r, s]])
    inverse = np.block([[p_inverse, np.zeros((k, rows))], [-s_inverse @ r @ p_inverse, s_inverse]])
    return change @ matrix @ inverse, (r + s @ y0) @ p_inverse


def uncoupled(rng, equations):
    """Scalar equations (constant, linear, quadratic, y0) side by side, in disguise."""
    a, b, c, y = map(np.diag, np.transpose(equations))
    truth = min(oracle.of_scalar(*map(float, equation)) for equation in equations)
    return Case(*disguised(rng, np.block([[-b / 2, -c], [a, b / 2]]), y), truth)


def random_shape(rng, largest):
    order = int(rng.integers(2, largest + 1))
    k = int(rng.integers(1, order))
    return order, (order - k, k)


def dense(rng, largest=8):
    order, shape = random_shape(rng, largest)
    return by_eigenvalues(rng.normal(size=(order, order)), rng.normal(size=shape))


def badly_scaled(rng):
    case = dense(rng, 5)
    axes, pace = 2.0 ** rng.integers(-30, 31, len(case.matrix)), 2.0 ** int(rng.integers(-40, 41))
    k, truth = case.y0.shape[1], None if case.truth is None else mp.ldexp(case.truth, -int(np.log2(pace)))
    return Case(
        pace * case.matrix * axes[:, None] / axes, case.y0 * axes[k:, None] / axes[:k], truth, case.looked / pace
    )


def extreme_start(rng):
    order, shape = random_shape(rng, 5)
    matrix, size = rng.normal(size=(order, order)), 10.0 ** rng.uniform(-12, 12)
    matrix[shape[1] :, : shape[1]] *= size > 1  # Y = 0 is then an equilibrium to creep away from.
    return by_eigenvalues(matrix, size * rng.normal(size=shape))


def symmetric(rng):
    k = int(rng.integers(2, 4))
    a, b, c, y = rng.normal(size=(4, k, k))
    return by_eigenvalues(np.block([[-a, b + b.T], [c + c.T, a.T]]), y + y.T)


def non_normal(rng):
    """Nearly a Jordan block, with a large transient."""
    order, shape = random_shape(rng, 5)
    values = np.diag(rng.normal(size=order) * 10.0 ** rng.uniform(-5, 0))
    turn = np.linalg.qr(rng.normal(size=(order, order)))[0]
    matrix = turn @ (values + np.triu(rng.normal(size=(order, order)), 1) * 10.0 ** rng.uniform(0, 2)) @ turn.T
    return by_eigenvalues(matrix, rng.normal(size=shape), 30.0)


def near_separatrix(rng):
    """A start next to an unstable equilibrium."""
    order, (rows, k) = random_shape(rng, 5)
    basis = rng.normal(size=(order, order))
    matrix = basis @ np.diag(rng.normal(size=order)) @ np.linalg.inv(basis)
    nudge = 10.0 ** rng.uniform(-16, -3) * rng.normal(size=(rows, k))
    return by_eigenvalues(matrix, basis[k:, :k] @ np.linalg.inv(basis[:k, :k]) + nudge)


def stiff(rng):
    """A fast, stable part that is coupled to a slow one."""
    order, (rows, k) = random_shape(rng, 4)
    matrix = rng.normal(size=(order + 2, order + 2))
    matrix[[0, -1]] *= 10.0 ** rng.uniform(2, 7)
    matrix[0, 0], matrix[-1, -1] = 4 * np.abs(matrix[0]).max(), -4 * np.abs(matrix[-1]).max()
    return by_eigenvalues(matrix, 0.3 * rng.normal(size=(rows + 1, k + 1)))


def hidden_stiff(rng):
    fast = 2.0 ** int(rng.integers(8, 28))
    return uncoupled(rng, [(fast, 0, -fast, rng.integers(0, 4)), (*rng.integers(-3, 4, 2), 1, rng.integers(-8, 9) / 4)])


def multiple_root(rng):
    equation = (*rng.integers(-3, 4, 2), rng.choice([-2, -1, 1, 2]), rng.integers(-8, 9) / 4)
    return uncoupled(rng, [equation] * int(rng.integers(2, 5)))


def clustered_roots(rng):
    speeds = 1 + 2.0 ** -rng.integers(8, 44) * rng.permutation(4)[: rng.integers(2, 4)]
    return uncoupled(rng, [(speed, 0, speed, 0) for speed in speeds])


def near_miss(rng):
    """Y' = Y² from a start with eigenvalues 1 ± iδ, beside a scalar that escapes later."""
    gap, late = 2.0 ** -rng.integers(3, 36), 2.0 ** -rng.integers(1, 4)
    y0 = np.array([[1, -gap, 0], [gap, 1, 0], [0, 0, late]])
    return Case(*disguised(rng, -np.eye(6, k=3), y0), mp.mpf(1 / late))


def dip(rng):
    """U = 1 − y(1 − cos t), which just does or just does not reach zero."""
    y = 0.5 + rng.choice([-1, 1]) * 2.0 ** -rng.integers(3, 44)
    matrix = np.array([[0.0, 0, -1], [0, 0, -1], [0, 1, 0]])
    with mp.workdps(oracle.DIGITS):
        truth = mp.acos(1 - 1 / mp.mpf(y)) if y > 0.5 else mp.inf
    return Case(*disguised(rng, matrix, np.array([[y], [0.0]])), truth)


def late(rng):
    growth = 2.0 ** -rng.integers(3, 8)
    matrix = np.array([[0, growth, -1], [0, growth, -1], [0, 1, growth]])
    return by_eigenvalues(*disguised(rng, matrix, np.array([[2.0 ** -rng.integers(2, 11)], [0.0]])), 2000.0)


def nilpotent(rng):
    order = int(rng.integers(3, 7))
    matrix, y0 = disguised(rng, np.eye(order, k=1), rng.integers(-8, 9, (order - 1, 1)) / 8)
    return Case(matrix, y0, oracle.of_polynomial(matrix, y0))


def hidden_growth(rng):
    """One entry of Y grows without bound, and U never feels it."""
    a, b, y = rng.integers(-3, 4, 3)
    matrix = np.array([[0.0, 1, 0], [a, b, 0], [1, rng.integers(-2, 3), rng.integers(5, 9)]])
    return Case(*disguised(rng, matrix, np.array([[y / 2], [1.0]])), oracle.of_scalar(int(a), int(b), -1, y / 2))


def near_equilibrium(rng):
    low, high = np.sort(rng.normal(size=2))
    equation = low * high, -(low + high), 1.0, high + rng.choice([-1, 1]) * 10.0 ** rng.uniform(-17, -3)
    return Case(rf.RiccatiSystem.scalar(*equation[:3]).matrix, np.array([[equation[3]]]), oracle.of_scalar(*equation))


FAMILIES = (
    dense, badly_scaled, extreme_start, symmetric, stiff, hidden_stiff, multiple_root, clustered_roots,
    near_miss, dip, late, nilpotent, hidden_growth, near_equilibrium, non_normal, near_separatrix,
)  # fmt: skip


def fault(case, result):
    """What is untrue in a result, or None."""
    if case.truth is None:
        return f"escapes by {result.upper}, but does not" if result.upper < case.looked else None
    if not result.lower <= case.truth <= result.upper:
        return f"{result.status} in [{result.lower!r}, {result.upper!r}], but the truth is {mp.nstr(case.truth, 18)}"
    return None


def as_two_modes(case, count=20):
    """Switch from a case to itself. Gives the wrong escape times, each with the truth, and which paths are unsure."""
    pole = np.inf if case.truth is None else float(case.truth)
    horizon = 1.5 * pole if pole < np.inf else min(case.looked, 50.0)
    system = rf.SwitchedSystem([case.system] * 2, rate=6 / horizon)
    with warnings.catch_warnings(action="ignore", category=rf.AccuracyWarning):
        found = rf.sample_escape_times(system, case.y0, count, horizon=horizon, rng=0)
    times = np.where(found.lower >= horizon, np.inf, found.times)
    is_wrong = ~np.isnan(times) & ~np.isclose(times, pole, rtol=1e-5, atol=0) | (found.lower > pole * 1.00001)
    return [(time, pole) for time in times[is_wrong].tolist()], np.isnan(times)
