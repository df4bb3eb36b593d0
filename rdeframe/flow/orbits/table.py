"""The flow's maps over h, 2h, 4h, …, and their composition into the state at any time.

The map around zero is Y ↦ D + LY(I + GY)⁻¹R, and it takes a frame [U; V] to D + LV(U + GV)⁻¹R. That needs neither a
finite start nor a difference from it, so huge and infinite starts lose nothing. A time is reached by the maps of its
binary digits, the longest first, and a last Taylor step. So each state is a few compositions from the start, and
times share those of their leading digits: an even grid takes one composition for each time.

Each map multiplies det U by det Φ₁₁·det(I + GY), where Φ = exp(Ah). Arrays have a first axis of `Copies`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rdeframe.checks import EPS, Floats, Indices
from rdeframe.flow.doubling import StepMap
from rdeframe.flow.orbits.copies import Copies
from rdeframe.flow.stacks import balanced_solve, identity, solve_with_det
from rdeframe.flow.taylor.exponential import MAX_DEGREE, degree_for, first_powers, increments
from rdeframe.systems.states import frames_of

_SETTLED = EPS**2  # Heuristic: with ‖L‖‖R‖ below this, D is an equilibrium that attracts, far beyond rounding.
_GRID_ROUNDING = 8 * EPS  # Tuning: a time this share of the last one short of a grid point goes there and steps back.
_MAX_GROWTH = 1e3  # Tuning: of |L||R|, in a table that avoids growth.
_MAX_REPEATS = 2**10  # Tuning: of the longest map in such a table. Beyond that it is doubled all the same.
_GRADED_SPEED = 8  # Heuristic: just after infinity, Y changes like a power of t. This stands for its exponent.
_ENTRIES_AT_ONCE = 2**15  # Tuning: of the states that are composed together, so that they stay in the cache.


class Determinants(NamedTuple):
    """What is known of det U.

    Attributes:
        signs: Its sign, or its phase in a complex chart.
        logs: log|det U|.
        pivots: The sum of log|det(I + GY)| over the compositions on the way, each counted once. Copies that once came
            apart differ in this for ever, even if an attractor brings their states together again.
    """

    signs: Any
    logs: Floats
    pivots: Floats


class DoublingTable:
    """The maps of one system, which are made as they are needed.

    Attributes:
        matrices: Its matrix in each copy, with a norm of at most 1 in the time `unit`.
        base: h, which is at most `unit`.
        symmetric: Whether the equation is, and the states will be.
        avoids_growth: Whether to repeat a map rather than double it, once L and R grow. They do where the orbit from
            zero is unstable or near a pole, which need not trouble the orbit that is wanted. What still grows is
            then kept apart from the rest by `balanced_solve`.
    """

    def __init__(
        self, matrices: Floats, k: int, unit: float, base: float, copies: Copies, symmetric: bool, avoids_growth: bool
    ) -> None:
        self.matrices, self.k, self.unit, self.base, self.copies = matrices, k, unit, base, copies
        self.symmetric, self.avoids_growth = symmetric, avoids_growth
        self._solve = balanced_solve if avoids_growth else solve_with_det
        increment = increments(first_powers(matrices), np.array([base / unit]), MAX_DEGREE)[0]
        signs, logs = np.linalg.slogdet(increment[:, :k, :k] + identity(k))
        self._maps = [self._perturbed(StepMap.short(increment, k))]
        self._determinants = [Determinants(signs, logs, np.zeros(copies.count))]

    def states(self, frames: Floats, times: Floats) -> tuple[Floats, Determinants]:
        """Y with shape (copies, times, d−k, k), from each copy's frame. The times rise, from −h or later."""
        if (level := self._settled_level(float(times[-1]))) is None:
            return self._composed(frames, times)
        span, limits = math.ldexp(self.base, level), self._maps[level].change
        early = int(np.searchsorted(times, span))
        states, (signs, logs, pivots) = self._composed(frames, np.append(times[:early], span))
        if not np.abs(states[:, -1] - limits).max() <= _SETTLED * np.abs(limits).max():
            return self._composed(frames, times)
        # Y stays at D from there on, and log|det U| grows at the rate tr(A11 + A12 D).
        rates = np.trace(self.matrices[:, : self.k] @ frames_of(limits), axis1=1, axis2=2).real
        rows, growth = np.minimum(np.arange(len(times)), early), np.outer(rates / self.unit, np.fmax(times - span, 0))
        return states[:, rows], Determinants(signs[:, rows], logs[:, rows] + growth, pivots[:, rows])

    def _settled_level(self, end: float) -> int | None:
        """The first level within `end` whose map sends every state near D to D."""
        for level in range(self._level_of(end) + 1 if end >= self.base else 0):
            step = self._map(level)
            if abs(np.vdot(step.right, step.right)) < _SETTLED and np.abs(step.left).max() ** 2 < _SETTLED:
                return level
        return None

    def _composed(self, frames: Floats, times: Floats) -> tuple[Floats, Determinants]:
        k, end = self.k, float(times[-1])
        shape = (len(frames), len(times))
        states = np.empty((*shape, frames.shape[1] - k, k), frames.dtype)
        determinants = Determinants(np.empty(shape, frames.dtype), np.empty(shape), np.empty(shape))
        # Times with the same digits so far share the state in the slot of the first of them. −1 is the start.
        slots, remainders = np.full(len(times), -1), times.copy()
        slack, negligible = min(_GRID_ROUNDING * end, self.base / 2), self.copies.resolution * np.abs(times)
        level = self._top_level(end + slack)
        while (longest := remainders.max() + slack) >= self.base:
            level = min(level, self._level_of(longest))
            span = math.ldexp(self.base, level)
            moving = (remainders + slack >= span).nonzero()[0]
            remainders[moving] -= span
            sources = slots[moving]
            is_first = np.append(True, sources[1:] != sources[:-1])
            self._compose(level, frames, states, determinants, sources[is_first], moving[is_first])
            slots[moving] = np.maximum.accumulate(moving * is_first)
            remainders[np.abs(remainders) <= negligible] = 0.0
        rest = ((remainders != 0) | (slots != np.arange(len(times)))).nonzero()[0]
        for block in self._blocks(rest[::-1]):  # The last first, as a slot serves the times after it.
            self._finish(frames, states, determinants, slots[block], block, remainders[block], times[block])
        return states, determinants

    def _level_of(self, time: float) -> int:
        """The last level whose span is at most `time`."""
        level = math.frexp(time)[1] - math.frexp(self.base)[1]
        return level - int(math.ldexp(self.base, level) > time)

    def _top_level(self, end: float) -> int:
        """The last level to use for times up to `end`, with the table extended to it."""
        top = self._level_of(end) if end >= self.base else 0
        for level in range(1, top + 1):
            step = self._map(level)
            may_repeat = self.avoids_growth and 2 ** (top - level) < _MAX_REPEATS
            if may_repeat and not np.abs(step.left[0]).max() * np.abs(step.right[0]).max() < _MAX_GROWTH:
                return level - 1
        return top

    def _map(self, level: int) -> StepMap:
        """The map over 2^level·h, for a level up to the first that is not yet made."""
        if level == len(self._maps):
            step, (signs, logs, pivots) = self._maps[-1], self._determinants[-1]
            sides = np.concatenate([step.right, step.feedback], axis=-1)
            solved, sign, log = self._solve(self.copies.perturbed(step.pivot()), sides)
            self._maps.append(self._perturbed(step.doubled(solved, symmetric=self.symmetric)))
            self._determinants.append(Determinants(np.sign(signs * signs * sign), logs + logs + log, pivots + log))
        return self._maps[level]

    def _perturbed(self, step: StepMap) -> StepMap:
        change, right, feedback = map(self.copies.perturbed, (step.change, step.right, step.feedback))
        left = right.mT if self.symmetric else self.copies.perturbed(step.left)
        return StepMap(change, left, right, feedback, step.left_excess, step.right_excess)

    def _blocks(self, rows: Indices) -> list[Indices]:
        size = max(_ENTRIES_AT_ONCE // (self.copies.count * self._maps[0].change[0].size), 1)
        return [rows[start : start + size] for start in range(0, len(rows), size)]

    def _compose(
        self, level: int, frames: Floats, states: Floats, found: Determinants, sources: Indices, targets: Indices
    ) -> None:
        """Write the images of the states in some slots into others."""
        change, left, right, feedback = (part[:, None] for part in self._maps[level][:4])
        own = self._determinants[level]
        for old, new in zip(self._blocks(sources), self._blocks(targets), strict=True):
            bottoms, before = states[:, old], _before(found, old)
            tops = identity(self.k)
            if old[0] < 0:
                tops = np.tile(tops, (*bottoms.shape[:2], 1, 1)).astype(frames.dtype)
                tops[:, 0], bottoms[:, 0] = frames[:, : self.k], frames[:, self.k :]
            pivots = feedback @ bottoms
            pivots += tops
            solved, sign, log = self._solve(self.copies.perturbed(pivots), right)
            moved = np.matmul(left, bottoms @ solved, out=bottoms)
            moved += change
            states[:, new] = moved
            found.signs[:, new] = before.signs * sign * own.signs[:, None]
            found.logs[:, new] = before.logs + log + own.logs[:, None]
            found.pivots[:, new] = before.pivots + log + own.pivots[:, None]

    def _finish(
        self,
        frames: Floats,
        states: Floats,
        found: Determinants,
        old: Indices,
        new: Indices,
        steps: Floats,
        times: Floats,
    ) -> None:
        """The same by Taylor steps shorter than h, which Horner's rule applies to the frames."""
        starts, before = frames_of(states[:, old]), _before(found, old)
        starts[:, old < 0] = frames[:, None]
        share = np.abs(steps / np.where(steps == 0, 1.0, times)).max()
        scaled, moved = steps[:, None, None] / self.unit, starts
        for power in range(degree_for(max(np.abs(scaled).max(), _GRADED_SPEED * share)), 0, -1):
            moved = starts + scaled / power * (self.matrices[:, None] @ moved)
        states[:, new], sign, log = chart_states(self.copies.perturbed(moved))
        found.signs[:, new], found.logs[:, new] = before.signs * sign, before.logs + log
        found.pivots[:, new] = before.pivots + log


def chart_states(frames: Floats) -> tuple[Floats, Any, Floats]:
    """VU⁻¹ for each frame, with the sign of det U and the logarithm of its size."""
    k = frames.shape[-1]
    transposed, signs, logs = solve_with_det(frames[..., :k, :].mT, frames[..., k:, :].mT)
    return transposed.mT, signs, logs


def _before(found: Determinants, slots: Indices) -> Determinants:
    """The determinants in some slots. Those of the start are counted with its first step."""
    signs, logs, pivots = found.signs[:, slots], found.logs[:, slots], found.pivots[:, slots]
    if min(slots[0], slots[-1]) < 0:
        at_start = slots < 0
        signs[:, at_start], logs[:, at_start], pivots[:, at_start] = 1.0, 0.0, 0.0
    return Determinants(signs, logs, pivots)
