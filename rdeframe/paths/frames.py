"""Paths as orthonormal frames, which know no poles.

A frame X is moved by exp(At) and made orthonormal again, and the logarithms of the factors add up to that of the volume
(Benettin, Galgani, Giorgilli and Strelcyn, "Lyapunov characteristic exponents for smooth dynamical systems and for
Hamiltonian systems", 1980). Poles are the zeros of det U, which within a short step is a polynomial up to rounding.
Inside, frames have shape (d, k, n), and are in balanced units.
"""

import math
from functools import partial
from typing import Any

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats, Indices
from rdeframe.flow import common_axes, frames_of
from rdeframe.paths import ledger, zeros
from rdeframe.paths.motion import Motion, Stay
from rdeframe.paths.propagator import AT_NODES, SAFE_DOUBLINGS, Steps
from rdeframe_standard.sampling.coordinates import minors

# All tuning.
_LOST = 1e-13  # det U of an orthonormal frame that stays below this for a whole step may be mere rounding.
_STEPS_AT_ONCE = 64  # Zeros are sought for this many steps together.
_MAX_EXPANDED = 4  # The largest k for which Laplace's expansion beats elimination.
_UNDERFLOW = 1e-100  # A pushed entry stays above this.


class Frames(Motion):
    """A state is a frame, flattened, and then a `ledger`.

    Args:
        system: The equation.
        counts: Whether to find the poles. Without them, steps are much longer.
        push: Each entry is changed by about this share of itself at every stay, to show what rounding can do.
        doublings: The most of the first step. More serve stiff modes, but lose a frame that lies in a fast subspace.
    """

    def __init__(
        self, system: rf.SwitchedSystem, *, counts: bool = True, push: float = 0.0, doublings: int = SAFE_DOUBLINGS
    ) -> None:
        super().__init__(system)
        self.axes, self._counts, self._push, self.doublings = common_axes(system.modes), counts, push, doublings
        self.steps = [Steps(mode.matrix, system.k, self.axes, doublings) for mode in system.modes]
        shape = len(self.axes), system.k, 1
        self._pushes = 1 + push * np.random.default_rng(0).normal(size=shape) if push else None

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), counts=self._counts, push=self._push, doublings=self.doublings), (self.system,)

    def encode(self, values: Floats) -> Floats:
        """States from Y, or from frames."""
        frames = values if values.shape[1] == len(self.axes) else frames_of(values)
        frames = (frames / self.axes[:, None]).transpose(1, 2, 0).copy()
        frames /= np.abs(frames).max(axis=0)
        for _ in range(2):  # The columns of a large Y are all but parallel.
            _orthonormalise(frames)
        return ledger.opened(frames.transpose(2, 0, 1))

    def stride(self, mode: int) -> float:
        """The longest step that is taken in a mode."""
        steps = self.steps[mode]
        return steps.length * (1 if self._counts else 2 ** (len(steps.powers) - 1))

    def steps_per_time(self, mode: int, stay: float) -> float:
        """About how many are taken in a mode with this mean stay: the longest ones, and those for the digits left."""
        digits = math.log2(1 + min(stay, self.stride(mode)) / self.steps[mode].length)
        return 1 / self.stride(mode) + max(digits - SAFE_DOUBLINGS - 1, 0) / (2 * stay)

    def frames(self, states: Floats) -> Floats:
        """The orthonormal frames, with shape (n, d, k)."""
        return states[:, : -ledger.WIDTH].reshape(len(states), len(self.axes), self.system.k)

    def decode(self, states: Floats) -> Floats:
        frames, k = self.frames(states), self.system.k
        values = np.full((len(states), *self.system.state_shape), np.nan)
        regular = np.abs(np.linalg.det(np.nan_to_num(frames[:, :k]))) > 0
        values[regular] = np.linalg.solve(frames[regular, :k].mT, frames[regular, k:].mT).mT
        return values * (self.axes[k:, None] / self.axes[:k])

    @np.errstate(all="ignore")
    def advance(self, mode: int, states: Floats, durations: Floats) -> Stay:
        steps, moved = self.steps[mode], states.copy()
        before = self.frames(states).transpose(1, 2, 0)
        frames = before.copy() if self._pushes is None else before * self._pushes
        (self._count if self._counts else self._leap)(steps, frames, durations / steps.length, moved)
        if self._pushes is not None:
            frames = np.where((before != 0) & (np.abs(frames) < _UNDERFLOW), _UNDERFLOW * np.sign(before), frames)
        moved[:, : -ledger.WIDTH] = frames.reshape(-1, len(states)).T
        moved[:, ledger.LOG_VOLUME] += steps.k * steps.shift * durations
        moved[:, ledger.AGE] += durations
        return Stay(np.full(len(states), np.nan), durations * np.isfinite(moved[:, ledger.LOG_VOLUME]), moved)

    def up_to_pole(self, mode: int, states: Floats, durations: Floats) -> Stay:
        """The stay of Y, which ends at a pole."""
        return super().advance(mode, self.decode(states), durations)

    def absorb(self, mode: int, states: Floats, horizon: float) -> Stay:
        """The paths go on to the horizon. Whoever wants their states asks `advance` for them."""
        return Stay(np.full(len(states), np.nan), np.full(len(states), horizon), states)

    def trapped(self, mode: int, states: Floats) -> Flags:
        values = self.decode(states)
        held = np.asarray(np.isfinite(values).all(axis=(1, 2)))
        if held.any():
            held[held] = super().trapped(mode, values[held])
        return held

    def _leap(self, steps: Steps, frames: Floats, lengths: Floats, totals: Floats) -> None:
        """Move the frames in place by these numbers of steps, through the binary digits of each number."""
        whole, fractions = np.divmod(lengths, 1.0)
        frames[...] = steps.terms(frames, fractions).sum(axis=0)
        totals[:, ledger.LOG_VOLUME] += _orthonormalise(frames)
        for level, (power, log) in reversed(list(enumerate(steps.powers))):
            while len(rows := (whole >= 2**level).nonzero()[0]):
                own = np.tensordot(power, frames[..., rows], axes=1)
                totals[rows, ledger.LOG_VOLUME] += _orthonormalise(own) + steps.k * log
                frames[..., rows] = own
                whole[rows] -= 2**level

    def _count(self, steps: Steps, frames: Floats, lengths: Floats, totals: Floats) -> None:
        """The same one step at a time, entering the poles. The part of a step that is left over comes first."""
        order = np.argsort(-lengths)  # The paths that still move then come first.
        own, (whole, fractions), logs = frames[..., order], np.divmod(lengths[order], 1.0), np.zeros(len(order))
        pending, last, k = [], int(whole.max(initial=0)), steps.k
        for done in range(last + 1):
            if done:
                count = int(np.count_nonzero(whole >= done))
                moved = (steps.whole @ own[..., :count].reshape(len(own), -1)).reshape(-1, k, count)
                blocks, ends = moved[len(own) :].reshape(-1, k, k, count), moved[: len(own)]
            else:
                count, terms = len(order), steps.terms(own, fractions)
                blocks, ends = np.tensordot(AT_NODES, terms[:, :k], axes=1), terms.sum(axis=0)
            coefficients = zeros.bernstein(_determinants(blocks))
            low, high = coefficients.min(axis=0), coefficients.max(axis=0)
            sizes = np.maximum(high, -low)
            if (unsure := (sizes < _LOST) | (np.abs(coefficients[0]) < zeros.NOISE * sizes)).any():
                totals[order[:count][unsure], ledger.DOUBTFUL] += k
            if len(rows := ((low < 0) & (high > 0)).nonzero()[0]):
                spans = np.ones(len(rows)) if done else fractions[rows]
                pending.append((order[rows], fractions[rows] + done - spans, spans, coefficients[:, rows]))
            logs[:count] += _orthonormalise(ends)
            own[..., :count] = ends
            if pending and (len(pending) == _STEPS_AT_ONCE or done == last):
                _enter(totals, steps.length, *(np.concatenate(part, axis=-1) for part in zip(*pending, strict=True)))
                pending = []
        frames[..., order] = own
        totals[order, ledger.LOG_VOLUME] += logs


def _enter(totals: Floats, length: float, rows: Indices, begins: Floats, spans: Floats, coefficients: Floats) -> None:
    own, places, multiplicities, misses = zeros.real_zeros(coefficients)
    ledger.enter_poles(totals, rows[own], length * (begins[own] + spans[own] * places), multiplicities)
    totals[:, ledger.NEAR_MISSES] += np.bincount(rows[misses], minlength=len(totals))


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
