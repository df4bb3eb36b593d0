"""Switching that leaves nothing to chance. The product Φ of a period's matrices then says all (Floquet, 1883).

The exponent is the sum of log|λ| over the k largest eigenvalues of Φ, over the period, if the start has a part along
each. A scalar state either closes in on Φ's leading eigenvector, or is turned by Φ and fills the circle evenly, in
coordinates in which Φ is a rotation.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, schur

import rdeframe as rf
from rdeframe.checks import EPS, Floats
from rdeframe.paths import Draws, Paths, Restarts, Stay, Total, run
from rdeframe_standard.long_run.linear import Linear

_PUSH = 16 * EPS  # Rounding model: of a stay's matrix, for each unit of ‖A‖τ and one more.
_PUSHES = 4  # Heuristic: random directions in which that is tried.
_CLEAR = 1e-7  # Heuristic: the least part of a start, or distance from a resonance, that is not rounding.
# Tuning.
_STARTS, _MAX_ROUNDS = 1024, 400
_RESONANCES = 64  # Turns by fractions with larger denominators fill the circle well enough for the starts to tell.


class Schedule(NamedTuple):
    """The stays before the first period and those of a period, each as its mode, its length and the next mode."""

    lead: list[tuple[int, float, int]]
    period: list[tuple[int, float, int]]

    @property
    def length(self) -> float:
        return math.fsum(time for _, time, _ in self.period)


def schedule_of(system: Linear, mode: int) -> Schedule | None:
    """From a starting mode; None if chance has a say. Modes that are all equal are one mode."""
    stays: dict[int, tuple[int, float, int]] = {}
    is_constant = not system.jumps and (system.matrices == system.matrices[0]).all()
    while mode not in stays:
        if is_constant or not system.rates[mode]:
            stays[mode] = mode, 1 / (system.pace or 1.0), mode
        elif len(targets := system.transitions[mode].nonzero()[0]) == 1 and system.times[mode] > 0:
            stays[mode] = mode, float(system.times[mode]), int(targets[0])
        else:
            return None
        mode = stays[mode][2]
    first, every = list(stays).index(mode), list(stays.values())
    return Schedule(every[:first], every[first:])


def exponent(system: Linear, schedule: Schedule) -> tuple[float, float]:
    """That of a start in general position, and its error."""
    rng, values = np.random.default_rng(0), []
    for push in (None, *[rng] * _PUSHES):
        products, log = _products(system, schedule.period, push)
        sizes = np.sort(np.abs(np.linalg.eigvals(products[-1])))[-system.k :]
        values.append((np.log(sizes).sum() + system.k * log) / schedule.length)
    error = 2 * np.ptp(values) + _PUSH * (system.pace + 1 / schedule.length)
    return float(values[0]), float(error) if error >= 0 else math.inf


def is_general(system: Linear, schedule: Schedule, frame: Floats, error: float) -> bool:
    """Whether the frame clearly has that exponent. Eigenvalues within its error can stand in for each other."""
    product, k = _products(system, schedule.period)[0][-1], system.k
    for own in _steps(system, schedule.lead)[0]:
        frame = own @ frame
    frame, sizes = np.linalg.qr(frame)[0], np.sort(np.abs(np.linalg.eigvals(product)))
    for side in (1, -1):
        edge = sizes[-k] * np.exp(side * error * schedule.length)
        try:
            _, vectors, count = schur(product.T, sort=lambda x, y, edge=edge: math.hypot(x, y) > edge)
        except np.linalg.LinAlgError:
            return False
        parts = np.linalg.svd(vectors[:, :count].T @ frame, compute_uv=False)
        if np.count_nonzero(parts > _CLEAR) < (min(count, k) if side > 0 else k):
            return False
    return True


def poles(problem: rf.RateProblem, schedule: Schedule, state: Floats) -> Floats | None:
    """A scalar's rate, cv and mode weights, at [value or error, quantity]. None if rounding could decide them."""
    system, axes = Linear.of(problem.system).balanced()
    products, (value, error) = _products(system, schedule.period)[0], exponent(system, schedule)
    sizes, vectors = np.linalg.eig(products[-1])
    angle, is_turned = float(np.angle(sizes[0])) / math.pi, bool(sizes.imag.any())
    if is_turned:
        is_clear = abs(angle - Fraction(angle).limit_denominator(_RESONANCES)) > _CLEAR
        basis, angles = np.array([vectors[:, 0].real, vectors[:, 0].imag]).T, np.arange(_STARTS) * np.pi / _STARTS
    else:
        is_clear = abs(abs(sizes[0]) - abs(sizes[1])) > _CLEAR * abs(sizes).max()
        is_clear &= is_general(system, schedule, np.vstack([[1.0], state]) / axes[:, None], error)
        basis, angles = vectors[:, np.argsort(-abs(sizes))], np.array([-_CLEAR, 0, _CLEAR])
    noise = error * schedule.length * np.linalg.cond(basis) ** 2
    is_one_way = not system.jumps and np.ptp(np.sign(system.matrices[:, 0, 1])) < 2 and abs(sizes[0].imag) > _CLEAR
    if not ((is_clear or is_one_way) and math.isfinite(value) and noise < _CLEAR):
        return None
    starts = axes[:, None] * basis @ [np.cos(angles + 1e-9), np.sin(angles + 1e-9)]
    totals = _one_period(problem.system, schedule, starts[1] / starts[0])
    counts, modes = totals[0].mean(axis=1), [mode for mode, _, _ in schedule.period]
    if is_turned:  # A stay's mean count is the angle through which the line of its poles sweeps, over π.
        lines = np.array([own[0] @ basis for own in products])
        sweeps = np.diff(np.arctan2(lines[:, 1], lines[:, 0]))[::2] / np.pi
        sweeps *= np.sign(system.matrices[modes, 0, 1] * np.linalg.det(products[:-1:2] @ basis))
        counts = np.maximum(sweeps + np.round(counts - sweeps), 0.0)
    elif np.ptp(totals[0], axis=1).any():
        return None
    found, count = np.zeros((2, 2 + len(system.laws))), counts.sum()
    if count:
        slack = is_turned * len(modes) * noise
        found[0, np.add(modes, 2)], found[1, 2:] = counts / count, 2 * slack / count + 4 * EPS
        found[:, 0] = count / schedule.length, (slack + 4 * EPS * count) / schedule.length
        found[:, 1] = _cv(totals.sum(axis=1), is_turned) if is_clear and totals[1].any() else (math.nan, math.inf)
    return found


def _one_period(system: rf.SwitchedSystem, schedule: Schedule, starts: Floats) -> Floats:
    """Poles, intervals and their squares at [total, stay, start], after so many periods that all have had a pole.

    The intervals are zero if that takes too long.
    """
    motion, stays = Restarts.of_scalar(system), len(schedule.period)
    gains, ended = list[Floats](), [motion.start(starts.reshape(-1, 1, 1))]

    def record(mode: int, paths: Paths, stay: Stay) -> None:
        names = Total.POLES, Total.INTERVALS, Total.SQUARES
        gains.append(np.array([stay.after.notes[name] - paths.notes[name] for name in names]))
        ended.append(stay.after)

    for _ in range(_MAX_ROUNDS // stays + 2):
        has_fired, draws = ended[-1].notes[Total.POLES].all(), Draws(system, np.random.default_rng(0))
        run(motion, draws, ended.pop(), schedule.period[0][0], max_rounds=stays, observers=[record], seeks_traps=False)
        if has_fired or (len(starts) < _STARTS and not ended[-1].notes[Total.POLES].any()):
            break
    return np.stack(gains[-stays - 1 : -1], axis=1) * np.reshape([1, has_fired, has_fired], (3, 1, 1))


def _cv(totals: Floats, is_turned: bool) -> tuple[float, float]:
    """From each start's totals. Their variation bounds the error of a mean over even starts (Koksma's inequality)."""
    (count, sums, squares), variations = totals.mean(axis=1), np.abs(np.diff(totals)).sum(axis=1)
    ratio = count * squares / sums**2
    error = ratio * (variations / totals.mean(axis=1) @ [1, 2, 1] * (2 / _STARTS if is_turned else 1) + 1e-12)
    cv = math.sqrt(max(ratio - 1, 0.0))
    return cv, error / max(cv, math.sqrt(error))


def _products(
    system: Linear, stays: list[tuple[int, float, int]], push: np.random.Generator | None = None
) -> tuple[Floats, float]:
    """The identity and the product after each stay and each switch, scaled; and the logarithm of the last scale."""
    (steps, log), products = _steps(system, stays, push), [np.eye(system.order)]
    for step in steps:
        product = step @ products[-1]
        size = np.abs(product).max()
        products.append(np.nan_to_num(product / size))
        log += np.log(size)
    return np.array(products), log


def _steps(
    system: Linear, stays: list[tuple[int, float, int]], push: np.random.Generator | None = None
) -> tuple[list[Floats], float]:
    """The matrices of each stay and of its switch, and the logarithm of a factor that would overflow."""
    steps, log, identity = [], 0.0, np.eye(system.order)
    for mode, time, target in stays:
        matrix, jump = system.matrices[mode] * time, system.jumps.get((mode, target), identity)
        top = np.linalg.eigvals(matrix).real.max()
        flow, log = np.nan_to_num(expm(matrix - top * identity)), log + top
        if push:
            size = _PUSH * (1 + np.linalg.norm(matrix, 1)) * np.abs(flow).max()
            flow = flow + size * (flow != 0) * push.normal(size=flow.shape)
            jump = jump * (1 + _PUSH * push.normal(size=flow.shape))
        steps += [flow, jump]
    return steps, log
