"""Escape times of systems whose coefficients vary."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import attrs
import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import eigvals

import rdeframe as rf
from rdeframe.checks import EPS, Floats, option, real_number, whole_number
from rdeframe.flow import CarriedFrame, Outcome, Piece, cover, without_initial_zero

_OUT_OF_PIECES = "the limit on pieces was reached"
_UNCLEAR = "U comes too close to singular to tell whether it is"
_LARGEST_ERROR = 1e-4  # Of U, beyond which a first-order bound is not trusted.
_WINDOW = 1e-9  # How far beyond its ends a piece claims zeros, so that none falls between two.


class _Finding(NamedTuple):
    """A pole within `radius` of `time`; or, with an infinite radius, none before `time`."""

    time: float
    radius: float = math.inf
    reason: str = ""


@attrs.frozen
class Chebyshev(rf.EscapeSolver):
    """Piecewise Chebyshev series for time-varying coefficients, with every zero of det U from eigenvalues.

    It assumes that the coefficients are smooth between breakpoints, and that sampling them reveals what
    they do. An undeclared jump is found by bisection, but a pulse that falls between samples is not.
    Errors are carried along the orbit, and two runs on different pieces must agree. It never says "never".

    Attributes:
        tolerance: The error allowed on one piece. Raise it if the coefficients are noisy.
        max_pieces: The work limit; by default 10,000 without a horizon and 50,000 with one. A piece is at
            most 2/‖A‖ long.
    """

    name = "chebyshev"
    problems = (rf.TimeVaryingProblem,)
    picked_when = "the coefficients vary with time"

    tolerance: float = option(1e-14, real_number, least=1e-15)
    max_pieces: int | None = option(None, whole_number)

    def compute(self, problem: rf.TimeVaryingProblem) -> rf.EscapeResult:
        limit = self.max_pieces or (10_000 if math.isinf(problem.horizon) else 50_000)

        def run(stretch: float) -> list[_Finding]:
            chain = cover(problem.system, problem.horizon, self.tolerance, limit, stretch=stretch)
            return _follow(chain, problem.states)

        outcome = Outcome.blank(len(problem.states))
        for row, (first, second) in enumerate(zip(run(1.0), run(0.73), strict=True)):
            rows, gap = np.array([row]), abs(first.time - second.time)
            radius = max(first.radius, second.radius) + 4 * gap
            if math.isfinite(radius) and gap <= 1e-3 * second.time:
                time = np.array([second.time])
                outcome.escapes(rows, time, np.maximum(time - radius, 0.0), time + radius)
            else:
                clear = min(f.time * (1 - 1e-3) if math.isfinite(f.radius) else f.time for f in (first, second))
                agreed = first.reason == second.reason != ""
                reason = "" if clear >= problem.horizon else first.reason if agreed else _UNCLEAR
                outcome.undecided(rows, np.array([clear]), reason)
        return outcome.result()

    def remedy(self, reason: str) -> str:
        return "Pass a horizon below that time" + (
            ", or raise the solver's max_pieces" if reason == _OUT_OF_PIECES else ""
        )


def _follow(chain: Iterable[Piece], starts: Floats) -> list[_Finding]:
    """Carry all the frames along one chain of pieces, each to its first zero."""
    findings = [_Finding(0.0, reason=_OUT_OF_PIECES)] * len(starts)
    frames = {row: CarriedFrame(frame) for row, frame in enumerate(starts)}
    order, k = starts.shape[1:]
    for piece in chain:
        for row, frame in list(frames.items()):
            blocks, error = frame.cross(piece)
            if piece.start == 0 and not np.array_equal(starts[row, :k], np.eye(k)):
                blocks = without_initial_zero(blocks, _at_start, _divided_by_time, 8 * EPS * order, 200)
            zero = _first_zero(blocks, error) if error < _LARGEST_ERROR else _Finding(-1.0, reason=_UNCLEAR)
            if zero is None:
                findings[row] = _Finding(piece.end, reason=_OUT_OF_PIECES)
                continue
            half = (piece.end - piece.start) / 2
            time = piece.start + half * (zero.time + 1)
            findings[row] = _Finding(time, half * zero.radius + 2 * EPS * abs(time), zero.reason)
            if time <= 0 or time <= findings[row].radius < math.inf:  # It may lie before the start.
                findings[row] = _Finding(0.0, reason=_UNCLEAR)
            del frames[row]
        if not frames:
            break
    return findings


def _first_zero(blocks: Floats, error: float) -> _Finding | None:
    """The first x in [−1, 1] at which the series U(x), known to within `error`, is singular."""
    sizes = np.linalg.norm(blocks, axis=(1, 2))
    if np.linalg.svd(blocks[0], compute_uv=False)[-1] > sizes[1:].sum() + 8 * error:
        return None
    blocks = blocks[: max(int(np.flatnonzero(sizes > EPS * sizes.max() / 8).max(initial=0)), 2) + 1]
    roots = _roots(blocks)
    roots = roots[(np.abs(roots.real) <= 1 + _WINDOW) & (np.abs(roots.imag) < 0.01)]
    slopes = chebyshev.chebder(blocks)
    for root in roots[np.argsort(roots.real)]:
        x = float(root.real)
        left, small, right = np.linalg.svd(chebyshev.chebval(x, blocks))
        if abs(root.imag) > 0 and small[-1] > 8 * error:
            continue
        # On U's near-null space, the slope is regular exactly if the zero is semisimple.
        null = small <= max(small[-1], 1e-7)
        slope = left[:, null].T @ chebyshev.chebval(x, slopes) @ right[null].T
        least_slope = np.linalg.svd(slope, compute_uv=False)[-1] + 1e-300
        radius = (error + small[-1]) / least_slope
        if radius < 0.01 * math.sqrt(error) and abs(root.imag) * least_slope <= error / 16:
            if x + 2 * radius < -1:
                continue
            return _Finding(x, 2 * radius)
        return _crossing(blocks, x, error)
    return None


def _crossing(blocks: Floats, x: float, error: float) -> _Finding:
    """Settle a flat zero by the sign of det U, at the nearest points where errors cannot change it."""
    for radius in np.geomspace(1e-9, 0.03, 24):
        sides = np.moveaxis(chebyshev.chebval(np.array([x - radius, x + radius]), blocks), -1, 0)
        if np.linalg.svd(sides, compute_uv=False).min() > 4 * error:
            if np.prod(np.linalg.slogdet(sides)[0]) < 0:
                return _Finding(x, float(radius))
            break
    return _Finding(x - float(radius), reason=_UNCLEAR)


def _roots(blocks: Floats) -> np.ndarray:
    """The eigenvalues of the colleague pencil of a matrix polynomial in the Chebyshev basis."""
    degree, k = len(blocks) - 1, blocks.shape[1]
    blocks = blocks / (np.abs(blocks).max() + 1e-300)
    recurrence = (np.eye(degree, k=1) + np.eye(degree, k=-1)) / 2
    recurrence[0, 1] = 1.0
    left, right = np.kron(recurrence, np.eye(k)), np.eye(degree * k)
    left[-k:] = blocks[-1] @ left[-k:] - np.hstack(list(blocks[:-1])) / 2
    right[-k:, -k:] = blocks[-1]
    with np.errstate(all="ignore"):
        roots = eigvals(left, right)
    return roots[np.isfinite(roots)]


def _at_start(blocks: Floats) -> Floats:
    return np.tensordot((-1.0) ** np.arange(len(blocks)), blocks, axes=1)


def _divided_by_time(blocks: Floats) -> Floats:
    division = np.zeros((len(blocks), len(blocks)))
    for degree in range(1, len(blocks)):
        division[:degree, degree] = chebyshev.chebdiv(np.eye(degree + 1)[degree], [1.0, 1.0])[0]
    return np.tensordot(division, blocks, axes=1)
