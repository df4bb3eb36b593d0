"""Paths as orthonormal frames, which know no poles.

A frame X is moved by exp(At) and made orthonormal again, and the logarithms of the factors add up to that of the volume
(Benettin, Galgani, Giorgilli and Strelcyn, "Lyapunov characteristic exponents for smooth dynamical systems and for
Hamiltonian systems", 1980). Poles are the zeros of det U, which within a short step is a polynomial up to rounding.
A state is a frame in balanced units. While they move, frames have shape (d, k, n).
"""

import math
from functools import cache, cached_property
from itertools import combinations, islice, takewhile
from typing import Any

import attrs
import numpy as np

from rdeframe.checks import Flags, Floats, Indices
from rdeframe.flow import frames_of, is_trapped
from rdeframe.flow.taylor.exponential import MAX_DEGREE
from rdeframe.paths import ledger, zeros
from rdeframe.paths.ledger import Ledger, Total
from rdeframe.paths.motion import Motion
from rdeframe.paths.propagator import Propagator
from rdeframe.paths.records import Fate, Paths, Stay
from rdeframe.systems import Jump

_SAFE_DOUBLINGS = 7  # Guard: no entry can then shrink so far that its square underflows.
_UNDERFLOW = 1e-100  # Guard: a pushed entry stays above this.
_LOST = 1e-13  # Heuristic: det U of an orthonormal frame that stays below this for a whole step may be mere rounding.
# Tuning.
_MAX_CONDITION = 1e4  # Of a long step, on the k directions that grow fastest.
_STEPS_AT_ONCE = 64  # Zeros are sought for this many steps together.
_MAX_EXPANDED = 4  # The largest k for which Laplace's expansion beats elimination.
_NODE_POWERS = zeros.NODES[:, None] ** np.arange(MAX_DEGREE + 1)


@attrs.frozen(eq=False)
class Frames(Motion):
    """Carries paths through their poles, and keeps the notes that `Total` names.

    Attributes:
        counts: Whether to find the poles. Without them, steps are much longer, and the volume is the only total.
        doublings: The most of the first step. More serve stiff modes, but lose a frame that lies in a fast subspace.
    """

    counts: bool = attrs.field(default=True, kw_only=True)
    doublings: int = attrs.field(default=_SAFE_DOUBLINGS, kw_only=True)

    @cached_property
    def propagators(self) -> list[Propagator]:
        """That of each mode."""
        return [Propagator(self.matrix(mode), self.system.k, self.axes) for mode in range(len(self.system.modes))]

    @cached_property
    def _leaps(self) -> list[list[tuple[Floats, float]]]:
        """For each mode, exp(Ah), exp(2Ah), exp(4Ah) and so on, for as long as the columns of a frame stay apart."""

        def is_mild(leap: tuple[Floats, float]) -> bool:
            sizes = np.linalg.svd(leap[0], compute_uv=False)
            return bool(sizes[0] < _MAX_CONDITION * sizes[self.system.k - 1])

        most = 1 if self.counts else self.doublings + 1
        return [list(takewhile(is_mild, islice(own.doublings(), most))) for own in self.propagators]

    @cached_property
    def _whole_steps(self) -> list[Floats]:
        """For each mode, exp(Ah) above the first k rows of exp(Aht) for each node t."""
        return [
            np.vstack([own.exponential(1.0), *_at_nodes(own.series[:, : self.system.k])]) for own in self.propagators
        ]

    def start(self, values: Floats) -> Paths:
        """From Y, or from frames."""
        return ledger.opened(Motion.start(self, values), tuple(Total) if self.counts else (Total.LOG_VOLUME,))

    def encode(self, values: Floats) -> Floats:
        frames = values if values.shape[1] == len(self.axes) else frames_of(values)
        frames = (frames / self.axes[:, None]).transpose(1, 2, 0).copy()
        frames /= np.abs(frames).max(axis=0)
        for _ in range(2):  # The columns of a large Y are all but parallel.
            _orthonormalise(frames)
        return frames.transpose(2, 0, 1)

    def decode(self, states: Floats) -> Floats:
        k, values = self.system.k, np.full((len(states), *self.system.state_shape), np.nan)
        regular = np.abs(np.linalg.det(np.nan_to_num(states[:, :k]))) > 0
        values[regular] = np.linalg.solve(states[regular, :k].mT, states[regular, k:].mT).mT
        return values * self.units

    def spans(self, states: Floats) -> Floats:
        """Frames with shape (n, d, k) in the system's own units, which are orthonormal in those of `axes`."""
        return states * self.axes[:, None]

    def gap(self, states: Floats, others: Floats) -> Floats:
        """The largest entry of the part of one frame that lies outside the other's span."""
        return np.abs(others - states @ (states.mT @ others)).max(axis=(1, 2))

    def trapped(self, mode: int, states: Floats) -> Flags:
        values = self.decode(states)
        held = np.asarray(np.isfinite(values).all(axis=(1, 2)))
        if held.any():
            held[held] = is_trapped(self.system, values[held], mode, rounded=True)
        return held

    def stride(self, mode: int) -> float:
        """The longest step that is taken in a mode."""
        return self.propagators[mode].length * 2 ** (len(self._leaps[mode]) - 1)

    def steps_per_time(self, mode: int, stay: float) -> float:
        """The longest ones, and those for the digits left."""
        digits = math.log2(1 + min(stay, self.stride(mode)) / self.propagators[mode].length)
        return 1 / self.stride(mode) + max(digits - _SAFE_DOUBLINGS - 1, 0) / (2 * stay)

    @np.errstate(all="ignore")
    def advance(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        own, totals, before = self.propagators[mode], ledger.copied(paths), paths.states
        frames = self.pushed(np.zeros(()), before).transpose(1, 2, 0).copy()
        if own.norm:
            (self._count if self.counts else self._leap)(mode, frames, durations / own.length, totals)
        after = self._kept(before, frames.transpose(2, 0, 1))
        totals[Total.LOG_VOLUME] += own.k * own.shift * durations
        if self.counts:
            totals[Total.SINCE_POLE] += durations
        return _stay(durations, paths.changed(states=after).noted(**totals))

    @np.errstate(all="ignore")
    def jump(self, jump: Jump, paths: Paths) -> Stay:
        """Where U turns singular, that is a pole. A step that has no matrix moves Y, and cannot go through one."""
        if jump.matrix is None:
            stay = Motion.jump(self, jump, paths)
            stay.fates[stay.has(Fate.ESCAPED)] = Fate.OUT_OF_PRECISION
            return stay
        states, logs = self.multiplied(jump.matrix * (self.axes / self.axes[:, None]), paths.states)
        after = paths.changed(states=states).noted(**{Total.LOG_VOLUME: paths.notes[Total.LOG_VOLUME] + logs})
        if self.counts:
            new, old = (_nullities(own[:, : self.system.k]) for own in (states, paths.states))
            after = ledger.with_poles_now(after, np.maximum(new - old, 0.0))
        return _stay(np.zeros(paths.size), after)

    def multiplied(self, matrices: Floats, states: Floats) -> tuple[Floats, Floats]:
        """The states times a matrix in the units of `axes`, or each times its own, and their gains in log volume."""
        frames = (matrices @ self.pushed(np.zeros(()), states)).transpose(1, 2, 0).copy()
        # A precise measurement leaves the columns all but parallel, which takes a second pass.
        logs = _orthonormalise(frames) + (_orthonormalise(frames) if self.system.k > 1 else 0.0)
        after = frames.transpose(2, 0, 1)
        return self._kept(after, after), logs

    def _kept(self, before: Floats, after: Floats) -> Floats:
        """A companion loses no entry to underflow."""
        if not self.push:
            return after
        return np.where((before != 0) & (np.abs(after) < _UNDERFLOW), _UNDERFLOW * np.sign(before), after)

    def absorb(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        """The paths go on to the horizon, which must be finite. Whoever wants their states asks `advance` for them."""
        return Stay.of(Fate.GOES_ON, durations.copy(), paths)

    def _leap(self, mode: int, frames: Floats, lengths: Floats, totals: Ledger) -> None:
        """Move the frames in place by these numbers of steps, through the binary digits of each number."""
        (whole, fractions), logs = np.divmod(lengths, 1.0), totals[Total.LOG_VOLUME]
        frames[...] = self.propagators[mode].terms(frames, fractions).sum(axis=0)
        logs += _orthonormalise(frames)
        for level, (leap, log) in reversed(list(enumerate(self._leaps[mode]))):
            while len(rows := (whole >= 2**level).nonzero()[0]):
                own = (leap @ frames.take(rows, axis=2).reshape(len(leap), -1)).reshape(len(leap), -1, len(rows))
                logs[rows] += _orthonormalise(own) + self.system.k * log
                frames[..., rows] = own
                whole[rows] -= 2**level

    def _count(self, mode: int, frames: Floats, lengths: Floats, totals: Ledger) -> None:
        """The same one step at a time, entering the poles. The part of a step that is left over comes first."""
        propagator, k = self.propagators[mode], self.system.k
        order = np.argsort(-lengths)  # The paths that still move then come first.
        own, (whole, fractions), logs = frames[..., order], np.divmod(lengths[order], 1.0), np.zeros(len(order))
        pending, last = [], int(whole.max(initial=0))
        for done in range(last + 1):
            if done:
                count = int(np.count_nonzero(whole >= done))
                moved = (self._whole_steps[mode] @ own[..., :count].reshape(len(own), -1)).reshape(-1, k, count)
                blocks, ends = moved[len(own) :].reshape(-1, k, k, count), moved[: len(own)]
            else:
                count, terms = len(order), propagator.terms(own, fractions)
                blocks, ends = _at_nodes(terms[:, :k]), terms.sum(axis=0)
            coefficients = zeros.bernstein(_determinants(blocks))
            low, high = coefficients.min(axis=0), coefficients.max(axis=0)
            sizes = np.maximum(high, -low)
            if (unsure := (sizes < _LOST) | (np.abs(coefficients[0]) < zeros.NOISE * sizes)).any():
                totals[Total.DOUBTFUL][order[:count][unsure]] += k
            if len(rows := ((low < 0) & (high > 0)).nonzero()[0]):
                spans = np.ones(len(rows)) if done else fractions[rows]
                pending.append((order[rows], fractions[rows] + done - spans, spans, coefficients[:, rows]))
            logs[:count] += _orthonormalise(ends)
            own[..., :count] = ends
            if pending and (len(pending) == _STEPS_AT_ONCE or done == last):
                _enter(
                    totals, propagator.length, *(np.concatenate(part, axis=-1) for part in zip(*pending, strict=True))
                )
                pending = []
        frames[..., order] = own
        totals[Total.LOG_VOLUME][order] += logs


def minors(frames: Any) -> Any:
    """The k×k minors of frames with shape (d, k, n), in lexical order, by Laplace's expansion in the last column."""
    found = frames[:, 0]
    for column in range(1, frames.shape[1]):
        rows, smaller = _expansion(len(frames), column + 1)
        total = frames[rows[-1], column] * found[smaller[-1]]
        for place in range(column):
            add = np.subtract if (column - place) % 2 else np.add
            add(total, frames[rows[place], column] * found[smaller[place]], out=total)
        found = total
    return found


@cache
def _expansion(order: int, size: int) -> tuple[Indices, Indices]:
    """At [place, minor]: the minor's row in that place, and the smaller minor that is left without it."""
    index = {rows: number for number, rows in enumerate(combinations(range(order), size - 1))}
    subsets = list(combinations(range(order), size))
    smaller = [[index[rows[:place] + rows[place + 1 :]] for rows in subsets] for place in range(size)]
    return np.array(subsets).T, np.array(smaller)


def _stay(durations: Floats, after: Paths) -> Stay:
    is_lost = ~np.isfinite(after.notes[Total.LOG_VOLUME])
    return Stay(is_lost.view(np.int8) * np.int8(Fate.OUT_OF_PRECISION), durations * ~is_lost, after)


def _nullities(blocks: Floats) -> Floats:
    """Of each U whose determinant is exactly zero. `_count` doubts those that are nearly so."""
    found = (_determinants(blocks.transpose(1, 2, 0)[None])[0] == 0).astype(float)
    if len(rows := found.nonzero()[0]):
        found[rows] = blocks.shape[1] - np.linalg.matrix_rank(blocks[rows])
    return found


def _at_nodes(terms: Floats) -> Floats:
    """The sums of a series with these terms, at each of the nodes."""
    return (_NODE_POWERS[:, : len(terms)] @ terms.reshape(len(terms), -1)).reshape(-1, *terms.shape[1:])


def _enter(totals: Ledger, length: float, rows: Indices, begins: Floats, spans: Floats, coefficients: Floats) -> None:
    own, places, multiplicities, misses = zeros.real_zeros(coefficients)
    ledger.enter_poles(totals, rows[own], length * (begins[own] + spans[own] * places), multiplicities)
    np.add.at(totals[Total.NEAR_MISSES], rows[misses], 1)


def _determinants(blocks: Floats) -> Floats:
    """From [node, k, k, path] to [node, path]."""
    if blocks.shape[1] <= _MAX_EXPANDED:
        return minors(blocks.transpose(1, 2, 0, 3))[0]
    return np.linalg.det(blocks.transpose(0, 3, 1, 2))


def _orthonormalise(frames: Floats) -> Floats:
    """Modified Gram–Schmidt in place, which keeps exact zeros. Returns the logarithm of the volume that they had."""
    logs = np.zeros(frames.shape[-1])
    for index in range(frames.shape[1]):
        column, later = frames[:, index], frames[:, index + 1 :]
        column /= (norms := np.sqrt(np.einsum("in,in->n", column, column)))
        logs += np.log(norms)
        if later.size:
            later -= column[:, None] * np.einsum("in,ijn->jn", column, later)
    return logs
