"""One orbit at any times, each by the first of several schemes that is accurate there.

No one scheme serves all orbits. Doubling in Y's own chart keeps the digits of small entries and of slow motion, but
loses them where the orbit from zero is unstable, or where it or a state on the way is near a pole. The copies
measure that loss, and the times that it spoils are tried again by another scheme.
"""

import math
from contextlib import nullcontext
from functools import cache
from typing import NamedTuple

import numpy as np

from rdeframe.blas import ONE_BLAS_THREAD
from rdeframe.checks import EPS, Floats, Indices
from rdeframe.flow.frames import with_orthogonal_columns
from rdeframe.flow.orbits.copies import Copies
from rdeframe.flow.orbits.table import Determinants, DoublingTable, chart_states
from rdeframe.flow.stacks import symmetrised
from rdeframe.flow.units import Units, hamiltonian_part
from rdeframe.systems.states import frames_of

_MAX_LOOP_GAIN = 0.5  # Heuristic: beyond this error in log det(I + GY), errors are no longer linear, and not known.
_FINAL_ROUNDING = 4 * EPS  # Rounding model: the least error, relative to the entry.
_LARGE_ORDER = 64  # Tuning: a larger d is tried with one perturbed copy first, and only to the accuracy asked for.
_ONE_THREAD_ORDER = 512  # Tuning: up to this d, threads cost the many short calls to BLAS more than they gain.
_POLISHED = 1e-10  # Tuning: a small system is tried in a turned chart above this relative error, whatever is asked for.
_WITHIN_REACH = 8.0  # Tuning: an error up to this many times the aim may meet it when more copies measure it.
_OFF_GRID = 49 / 64  # Tuning: a base step that misses poles at round times, and has few digits so that sums are exact.
_GRID_TOLERANCE = 1e-9  # Tuning: relative to the spacing, for times to count as an even grid.
_ENTRIES_AT_ONCE = 2**20  # Tuning: of the states that are held with all their copies…
_LEAST_AT_ONCE = 32  # …but at least this many times, which share their first compositions.


class Scheme(NamedTuple):
    """A way to use a `DoublingTable`.

    Attributes:
        perturbed: The number of perturbed copies.
        fits_grid: Whether the spacing of an even grid is one of the table's steps.
        avoids_growth: As for the table.
        turned: Whether to work in a random complex chart. A real orbit then stays clear of its poles.
    """

    perturbed: int
    fits_grid: bool = False
    avoids_growth: bool = False
    turned: bool = False


_SCHEMES = (Scheme(4, fits_grid=True), Scheme(4, turned=True), Scheme(4, avoids_growth=True))
_QUICK_SCHEME = Scheme(1, fits_grid=True)
_SHARP_SCHEMES = tuple(scheme._replace(perturbed=32) for scheme in _SCHEMES)


class Points(NamedTuple):
    """Points of an orbit, in the user's units, with a row for each time. An error is inf where it is not known.

    Attributes:
        states: Y.
        sizes: Its largest entry.
        errors: The largest error of an entry.
        entry_errors: Each entry's, if they were asked for.
        signs: Of det U.
        log_det: log|det U|.
        log_det_errors: Of that.
    """

    states: Floats
    sizes: Floats
    errors: Floats
    entry_errors: Floats
    signs: Floats
    log_det: Floats
    log_det_errors: Floats


class Solution:
    """The solution from one frame [U; V] of shape (d, k).

    Attributes:
        units: Those to compute in.
        symmetric: Whether the matrix in those units is Hamiltonian, and UᵀV is symmetric.
    """

    def __init__(self, units: Units, frame: Floats, symmetric: bool) -> None:
        self.units, self.symmetric, self._k = units, symmetric, frame.shape[1]
        self._frame = frame * (units.axes[: self._k] / units.axes[:, None])
        self._tables: dict[tuple[Scheme, float], tuple[DoublingTable, Floats]] = {}

    @np.errstate(all="ignore")
    def at(self, times: Floats, rtol: float, *, polish: bool = True, entrywise: bool = False) -> Points:
        """The points at times in any order, which may reach back to −`units.time`/2.

        Args:
            times: A vector that is not empty.
            rtol: The error at which to stop trying, relative to the largest entry of Y.
            polish: Whether to try for a much smaller error, where that costs little.
            entrywise: Whether the states are to be stepped on from. That needs each entry's error, and no relative
                accuracy where Y is small in its units.
        """
        (order, k), count = self._frame.shape, len(times)
        is_large, least_size = order > _LARGE_ORDER, entrywise * self.units.state.max()
        states, entry_errors = np.empty((count, order - k, k)), np.empty((count, order - k, k * entrywise))
        sizes, errors, signs, log_det, log_det_errors = np.full((5, count), np.nan)
        best = Points(states, sizes, errors, entry_errors, signs, log_det, log_det_errors)
        pending = np.argsort(times, kind="stable")
        with ONE_BLAS_THREAD if is_large and order <= _ONE_THREAD_ORDER else nullcontext():
            for scheme in (_QUICK_SCHEME,) * is_large + _SCHEMES:
                aim = min(rtol, _POLISHED) if polish and scheme.turned and not is_large else rtol
                is_done = (errors <= aim * np.fmax(sizes, least_size)) & (errors < np.inf)
                if not len(pending := pending[~is_done[pending]]):
                    break
                self._improve(best, scheme, times, pending)
            for scheme in _SHARP_SCHEMES if len(pending) and polish and not (is_large or entrywise) else ():
                excess = errors[pending] / (rtol * sizes[pending])
                if not len(pending := pending[(excess > 1) & (excess < _WITHIN_REACH)]):
                    break
                self._improve(best, scheme, times, pending)
        return best

    def _improve(self, best: Points, scheme: Scheme, times: Floats, rows: Indices) -> None:
        """Try a scheme at some of the times, which rise, and keep what is better."""
        base = self._base(times[rows]) if scheme.fits_grid else _OFF_GRID * self.units.time
        table, frames = self._table(scheme, base)
        size = max(_ENTRIES_AT_ONCE // frames.size, _LEAST_AT_ONCE)
        for block in np.split(rows, range(size, len(rows), size)):
            states, determinants = table.states(frames, times[block])
            if scheme.turned:
                states, determinants = self._turned_back(table.copies, states, determinants)
            found = self._points(table.copies, states, determinants, times[block], best.entry_errors.size > 0)
            better = ~(found.errors >= best.errors[block])  # It is nan before the first try.
            for whole, part in zip(best, found, strict=True):
                whole[block[better]] = part if better.all() else part[better]

    def _base(self, times: Floats) -> float:
        """A step of at most the unit of time. On an even grid through zero, it doubles to the spacing."""
        spacing = (times[-1] - times[0]) / max(len(times) - 1, 1)
        if times[0] >= 0 and spacing > 0 and len(times) > 2:
            counts = np.rint(times / spacing)
            if np.abs(times - counts * spacing).max() <= _GRID_TOLERANCE * spacing:
                spacing = times[-1] / counts[-1]
                return math.ldexp(spacing, min(math.frexp(self.units.time)[1] - 1 - math.frexp(spacing)[1], 0))
        return _OFF_GRID * self.units.time

    def _table(self, scheme: Scheme, base: float) -> tuple[DoublingTable, Floats]:
        """The table, and the start in each of its copies."""
        if (scheme, base) not in self._tables:
            k, copies = self._k, Copies(scheme.perturbed, self.units.matrix.size)
            matrices, frames = copies.perturbed(self.units.matrix[None]), copies.perturbed(self._frame[None])
            symmetric = self.symmetric and not scheme.turned
            if symmetric:
                matrices = hamiltonian_part(matrices)
            if scheme.turned:
                turn, frames = _random_unitary(len(self._frame)), with_orthogonal_columns(frames)
                matrices, frames = map(copies.perturbed, (turn.conj().T @ matrices @ turn, turn.conj().T @ frames))
            table = DoublingTable(matrices, k, self.units.time, base, copies, symmetric, scheme.avoids_growth)
            self._tables[scheme, base] = table, frames
        return self._tables[scheme, base]

    def _turned_back(self, copies: Copies, states: Floats, found: Determinants) -> tuple[Floats, Determinants]:
        states, signs, logs = chart_states(copies.perturbed(_random_unitary(len(self._frame)) @ frames_of(states)))
        signs = np.sign((found.signs * signs).real)
        return states.real, Determinants(signs, found.logs + logs, found.pivots + logs)

    def _points(self, copies: Copies, states: Floats, found: Determinants, times: Floats, entrywise: bool) -> Points:
        """Copy 0 with its errors, in the user's units. It overwrites `states`."""
        states *= self.units.state
        own = symmetrised(states[0]) if self.symmetric else states[0]
        sizes, loop_gain = np.maximum(own.max(axis=(1, 2)), -own.min(axis=(1, 2))), copies.error(found.pivots)
        errors = copies.error(states, (2, 3)) + _FINAL_ROUNDING * sizes
        entry_errors = copies.error(states) + _FINAL_ROUNDING * np.abs(own) if entrywise else own[..., :0]
        is_known = (loop_gain < _MAX_LOOP_GAIN) & (found.signs == found.signs[0]).all(axis=0) & (errors < np.inf)
        shifts = self._k * self.units.shift * times
        log_det, rounding = found.logs[0] + shifts, _FINAL_ROUNDING * (np.abs(found.logs[0]) + np.abs(shifts) + 1)
        log_det_errors = np.fmax(copies.error(found.logs), loop_gain) + rounding
        errors, log_det_errors = np.where(is_known, [errors, log_det_errors], np.inf)
        return Points(own, sizes, errors, entry_errors, found.signs[0], log_det, log_det_errors)


@cache
def _random_unitary(order: int) -> Floats:
    real, imaginary = np.random.default_rng(order).normal(size=(2, order, order))
    return np.linalg.qr(real + 1j * imaginary)[0]
