"""Stays of symmetric equations in a few long steps: the cost grows with the logarithm of the length, stiff or not.

Over a time h the flow is Y ↦ H + F Y (I + G Y)⁻¹ Fᵀ (doubling.py). These maps are tabulated as *rungs*, of the lengths
m·bʲ in balanced units with 0 ≤ m < b, so a stay takes one step for each digit of its length in the base b. The last
step also makes the fraction that is left, by the Taylor series.

A step holds no pole if I + G(t)Y is regular for all t ≤ h. Each rung has envelopes −B₋ ≤ G(t) ≤ B₊ in the order of
symmetric matrices, and then it suffices that

    B₊⁻¹ + Y  and  B₋⁻¹ − Y  are positive definite.

For G = M − B₋ with 0 ≤ M ≤ B₊ + B₋ gives I + GY = (I + MZ)(I − B₋Y), where Z = Y(I − B₋Y)⁻¹ > −(B₊ + B₋)⁻¹. So no sign
is asked of the quadratic term or of Y, and poles of any multiplicity are excluded. A state that fails the test takes a
lower rung. One that fails on the lowest is near a pole, and is left to the caller.

After a time a, G(a + t) = Gₐ + Fₐᵀ (I + G(t)Hₐ)⁻¹ G(t) Fₐ. This rises with G(t) as long as Hₐ passes the test, so
putting ±B± for G(t) carries the envelopes of any rung on to the rung that is longer by a. They begin on a step so short
that G(t) is all but t·A12. Two matrices have no least upper bound, so one is chosen that is tight where states are
likely to be large. A mode's ladder ends where Hₐ fails, or where F has grown large enough to cost digits.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from rdeframe.checks import EPS, Flags, Floats, Indices
from rdeframe.flow import lanes
from rdeframe.flow.doubling import StepMap
from rdeframe.flow.monotone import around
from rdeframe.flow.stacks import balanced_solve, diagonals, identity, solve, symmetrised
from rdeframe.flow.taylor.exponential import MAX_DEGREE, first_powers, increments
from rdeframe.flow.taylor.series import MARGIN, REACH
from rdeframe.flow.taylor.stepper import exponential_series, moved_frames
from rdeframe.flow.units import Units

_SIGNS = np.array([1.0, -1.0]).reshape(2, 1, 1, 1, 1)  # Envelopes are at [sign, rung, mode, row, column].
_WIDENING = 1 + 2.0**-4  # Rounding model: of an envelope. It covers the tables' errors, and keeps a step off a pole.
_TINY, _HUGE = 1e-100, 1e100  # Guards: they keep an envelope regular, and a state finite.
# Tuning.
_HALVINGS = 20  # Of the unit step, to that on which the envelopes begin.
_LATE_DOUBLINGS = slice(5, 10)  # Of the unit step, at which H shows what states to expect.
_LEAST_SHAPE, _LARGEST_REST = 1e-4, 1e8
_NEAR, _SETTLED = 8.0, 0.5  # A factor between sizes, and the relative change of H in its last doubling.
_MAX_GROWTH = 32.0  # Of F's entries. An indefinite state can lose its square to cancellation.
_MAX_DOUBLINGS = 48
_BASES, _DIGIT_ENTRIES = (4, 64), 2**16  # The base is as large as keeps one digit's maps within so many entries each.
_BLOCK_ENTRIES = 2**15  # Of the states that step at once, so that they stay in the cache.
_MOST_TRIED, _TRIED_ENTRIES = 16, 2**12  # Few states try several lower rungs at once, since each test has a fixed cost.


class Rungs(NamedTuple):
    """A ladder's tables, in each mode's balanced units. The last axis of a table is rung × modes + mode.

    Attributes:
        lengths: Of the rungs, rising from zero.
        highest: For each mode, the last rung that serves.
        maps: H, F and G at [which, row, column].
        barriers: B₊⁻¹ and B₋⁻¹ at [row, column, which].
    """

    lengths: Floats
    highest: Indices
    maps: Floats
    barriers: Floats


class _Metric(NamedTuple):
    """R and R⁻¹ for each mode, where RRᵀ has the shape of the states that are expected, with a norm of at most 1."""

    root: Floats
    inverse: Floats

    @classmethod
    def of(cls, states: Floats) -> "_Metric":
        """From some states of each mode, along a first axis."""
        values, vectors = np.linalg.eigh(states)
        sizes = np.abs(values) / (np.abs(values).max(axis=-1, keepdims=True) + _TINY)
        shape = ((vectors * sizes[..., None, :]) @ vectors.mT).mean(axis=0)
        root = np.linalg.cholesky(shape + _LEAST_SHAPE * identity(shape.shape[-1]))
        return cls(root, np.linalg.inv(root))

    def positive_part(self, stack: Floats) -> Floats:
        """A matrix B above both zero and each symmetric one, whatever the rounding, with the least trace of BRRᵀ."""
        values, vectors = np.linalg.eigh(self.root.mT @ stack @ self.root)
        rounding = 4 * EPS * stack.shape[-1] * np.abs(stack).sum(axis=-1).max(axis=-1, keepdims=True)
        vectors = self.inverse.mT @ vectors
        return np.asarray((vectors * (np.maximum(values, 0.0) + rounding)[..., None, :]) @ vectors.mT)


class _Growth(NamedTuple):
    """What the next rungs are made from: the longest one's map, and H, F, G, B₊ and B₋ of those of its digit."""

    longest: StepMap
    metric: _Metric
    digit: Floats
    rungs: Rungs


class Ladder:
    """The rungs of some symmetric modes. They are built as far as stays need them.

    Attributes:
        time_units: Of each mode.
        rests: Where zero's orbit settles in each mode, roughly and in the system's units; zero if it does not.
        state_units: At [row, column, mode].
        series: For each mode, exp(As) for s ≤ 1: one row for each entry, and one column for each power of s.
    """

    max_steps = 32  # Tuning: of one climb. A state that needs more may be quicker on another ladder.

    @np.errstate(all="ignore")
    def __init__(self, matrices: Floats, k: int) -> None:
        units = [Units.of(matrix, k, symmetric=True) for matrix in matrices]
        self.time_units = np.array([own.time for own in units])
        self.state_units = np.stack([own.state for own in units], axis=-1)
        self.series = np.array([exponential_series(own.matrix, REACH) for own in units], order="C")
        self._base = np.clip(_DIGIT_ENTRIES // self.state_units.size, *_BASES)
        self._growth, rests = _first_rungs(np.array([own.matrix for own in units]), k)
        self._matrices, self.rests = matrices, symmetrised(rests) * lanes.to_stack(self.state_units)

    @cached_property
    def around_rests(self) -> "Ladder":
        """The ladder of Y − `rests`. Where control offsets a disturbance, a large Y can fail the test even at rest."""
        return Ladder(
            np.array([around(*own, -1) for own in zip(self._matrices, self.rests, strict=True)]), len(self.rests[0])
        )

    def are_near_rest(self, states: Floats, modes: Indices) -> Flags:
        """Whether each state is like its mode's in size, so that their difference loses no digits."""
        units = lanes.to_stack(self.state_units)[modes]
        own, rest = (np.abs(each / units).max(axis=(1, 2)) for each in (states, self.rests[modes]))
        return np.asarray((rest < _NEAR * own) & (own < _NEAR * rest))

    @np.errstate(all="ignore")
    def rungs(self, longest: float) -> Rungs:
        """Enough for a stay of this length in balanced units, unless all ladders end sooner."""
        growth = self._growth  # Threads may each extend it, and get the same rungs.
        while growth.rungs.lengths[-1] <= min(longest, 2.0**_MAX_DOUBLINGS):
            if growth.rungs.highest.max() < len(growth.rungs.lengths) - 1:
                break
            self._growth = growth = _doubled(growth, self._base)
        return growth.rungs

    def climb(self, states: Floats, durations: Floats, modes: Indices) -> tuple[Floats, Floats]:
        """Move a stack of symmetric states, whose `modes` are in rising order. Returns it, and the times left over."""
        left, (count, k, _) = durations / self.time_units[modes], states.shape
        rungs, size = self.rungs(float(left.max())), max(_BLOCK_ENTRIES // k**2, 16)
        moved, rows = np.empty(states.shape), np.arange(count)
        own = np.divide(states.transpose(1, 2, 0), self.state_units.take(modes, -1), order="C")
        for _ in range(self.max_steps):
            rest, its_modes = left[rows], modes[rows]
            blocks = (slice(start, start + size) for start in range(0, len(rows), size))
            going = np.concatenate([self._step(rungs, own[..., at], rest[at], its_modes[at]) for at in blocks])
            left[rows], moved[rows] = rest, lanes.to_stack(own * self.state_units.take(its_modes, -1))
            if not len(kept := going.nonzero()[0]):
                break
            rows, own = rows[kept], own.take(kept, -1)
        return moved, left * self.time_units[modes]

    def _step(self, rungs: Rungs, states: Floats, left: Floats, modes: Indices) -> Flags:
        """One step for lanes of states, in place, which is taken off `left`. Returns which of them can go on."""
        highest, k = rungs.highest[modes], len(states)
        rung = np.minimum(rungs.lengths.searchsorted(left, "right") - 1, highest)
        fractions = left - rungs.lengths[rung]
        is_last = (fractions < 1) & (rung < highest)
        if len(failed := (~_passes(rungs, states, rung + is_last, modes)).nonzero()[0]):
            rung[failed] = _lower_rungs(rungs, states.take(failed, -1), (rung + is_last)[failed], modes[failed])
            is_last[failed] = False
        fractions *= is_last
        left -= rungs.lengths[rung] + fractions
        left[is_last] = 0.0
        frames = moved_frames(self.series, states, fractions, modes)
        change, transition, feedback = rungs.maps.take(rung * len(self.series) + modes, -1)
        frames[:k] += lanes.product(feedback, frames[k:])
        change += lanes.product(lanes.product(transition, lanes.quotient(frames)), transition.swapaxes(0, 1))
        has_moved = is_last | (rung > 0)
        np.copyto(states, (change + change.swapaxes(0, 1)) / 2, where=has_moved)
        return has_moved & (left > 0)


def _passes(rungs: Rungs, states: Floats, rung: Indices, modes: Indices) -> Flags:
    """Whether each state is shown to meet no pole on its rung."""
    gaps = rungs.barriers.take(rung * len(rungs.highest) + modes, -1)
    gaps[:, :, 0] += states
    gaps[:, :, 1] -= states
    return np.asarray(lanes.is_definite(gaps.reshape(*states.shape[:2], -1)).reshape(2, -1).all(axis=0))


def _lower_rungs(rungs: Rungs, states: Floats, failed: Indices, modes: Indices) -> Indices:
    """A rung that each state passes, not far below one that it fails; zero if there is none."""
    passed, rows = np.zeros_like(failed), np.arange(len(failed))
    while len(rows := rows[failed[rows] - passed[rows] > 1 + passed[rows] // 4]):
        count = min(max(_TRIED_ENTRIES // (len(rows) * len(states) ** 2), 1), _MOST_TRIED)
        low, high, each = passed[rows], failed[rows], np.tile(rows, count)
        shares = (np.arange(1, count + 1)[:, None] / (count + 1)) ** 2  # Most of those that fail are near a pole.
        tried = low + 1 + ((high - low - 1) * shares).astype(np.intp)
        passes = _passes(rungs, states.take(each, -1), tried.ravel(), modes[each]).reshape(count, -1)
        passed[rows], failed[rows] = np.where(passes, tried, low).max(axis=0), np.where(passes, high, tried).min(axis=0)
    return passed


def _first_rungs(matrices: Floats, k: int) -> tuple[_Growth, Floats]:
    """Those up to the length 1, for matrices with norms of at most 1; and the rests."""
    lengths = np.exp2(np.arange(-_HALVINGS, 1.0))
    maps = StepMap.short(increments(first_powers(matrices), lengths, MAX_DEGREE), k)
    # By G' = A12 + G A22 − A11 G − G A21 G, the row sums of this bound on G(t) − t·A12 bound it as a diagonal matrix.
    h, a12, sizes = lengths[0], matrices[:, :k, k:], np.abs(matrices)
    second = sizes[:, :k, k:] @ sizes[:, k:, k:] + sizes[:, :k, :k] @ sizes[:, :k, k:]
    longest = StepMap(*(part[-1] for part in maps))
    metric = _Metric.of(late := _late_states(longest))
    envelopes = h * metric.positive_part(_SIGNS * a12)
    diagonals(envelopes)[...] += h**2 * second.sum(axis=2) + 4 * h**3 * sizes[:, :k, k:].sum(axis=(1, 2))[:, None]
    parts = np.array([maps.change, maps.left, maps.feedback])
    rung = np.concatenate([parts[:, :1], envelopes])
    for level in range(1, len(lengths)):  # No test is needed: ‖H‖ and ‖G‖ are at most tan ½.
        rung = np.concatenate([parts[:, level, None], _longer_envelopes(rung, rung[3:], metric)])
    at_rest = np.zeros_like(rung)
    at_rest[1] = identity(k)
    rungs = Rungs(np.arange(2.0), np.ones(len(matrices), np.intp), *_tables(np.concatenate([at_rest, rung], axis=1)))
    move, size = np.abs([late[-1] - late[-2], late[-1]]).max(axis=(2, 3), keepdims=True)
    return _Growth(longest, metric, rung, rungs), late[-1] * ((move < _SETTLED * size) & (size < _LARGEST_REST))


def _late_states(step: StepMap) -> Floats:
    """The orbit of zero at some doubling times, through any poles. These only guide choices, and need not be right."""
    states = [(step := step.doubled(symmetric=True)).change for _ in range(_LATE_DOUBLINGS.stop)]
    return np.nan_to_num(states[_LATE_DOUBLINGS]).clip(-_HUGE, _HUGE)


def _doubled(growth: _Growth, base: int) -> _Growth:
    """With rungs up to twice the length: the longest so far, followed by each of its digit."""
    longest, metric, digit, rungs = growth
    count, modes = digit.shape[1:3]
    if 2 * count > base:
        digit, count = digit[:, -1:], 1
    first, (change, transition, feedback), k = digit[:, -1:], digit[:3], digit.shape[-1]
    sides = np.concatenate([transition.mT, feedback], axis=-1)
    solved = balanced_solve(identity(k) + feedback @ first[0], sides)[0]
    longest = longest.doubled(solved[-1], symmetric=True)
    maps = np.array(
        [
            symmetrised(change + transition @ first[0] @ solved[..., :k]),
            (first[1].mT @ solved[..., :k]).mT,
            symmetrised(first[2] + first[1].mT @ solved[..., k:] @ first[1]),
        ]
    )
    maps[1, -1] = longest.left  # It has the digits of slow motion, which repeated products would lose.
    gaps = (_barriers(digit[3:]) + _SIGNS * first[0]).reshape(-1, k, k)
    is_valid = lanes.is_definite(lanes.to_lanes(gaps)).reshape(2, count, modes).all(axis=0)
    is_valid &= (np.abs(maps[1]).max(axis=(2, 3)) <= _MAX_GROWTH) & (rungs.highest == len(rungs.lengths) - 1)
    is_valid = np.logical_and.accumulate(is_valid)
    kept = is_valid[..., None, None]  # Zeros stand for the rungs that do not serve.
    new = np.where(kept, np.concatenate([maps, _longer_envelopes(first, digit[3:] * kept, metric)]), 0.0)
    lengths = np.append(rungs.lengths, rungs.lengths[-1] * (1 + np.arange(1, count + 1) / count))
    tables = (np.concatenate(both, axis=-1) for both in zip(rungs[2:], _tables(new), strict=True))
    return _Growth(
        longest,
        metric,
        np.concatenate([digit, new], axis=1),
        Rungs(lengths, rungs.highest + is_valid.sum(axis=0), *tables),
    )


def _longer_envelopes(first: Floats, envelopes: Floats, metric: _Metric) -> Floats:
    """Those for the rung `first`, followed by rungs with these envelopes."""
    change, transition, feedback, own = *first[:3], first[3:]
    carried = solve(identity(first.shape[-1]) + _SIGNS * envelopes @ change, envelopes)
    return own + metric.positive_part(symmetrised(_SIGNS * feedback + transition.mT @ carried @ transition) - own)


def _barriers(envelopes: Floats) -> Floats:
    """B±⁻¹, a little lower. Each takes a share of both diagonals, which keeps I + GY well conditioned."""
    scales = np.sqrt(np.abs(diagonals(envelopes)).sum(axis=0) + _TINY)
    scales = scales[..., None] * scales[..., None, :]
    return symmetrised(np.linalg.inv(_WIDENING * envelopes / scales + MARGIN * identity(scales.shape[-1]))) / scales


def _tables(rungs: Floats) -> tuple[Floats, Floats]:
    """The maps and the barriers, from H, F, G, B₊ and B₋ at [which, rung, mode]."""
    k = rungs.shape[-1]
    maps, barriers = rungs[:3].reshape(3, -1, k, k), _barriers(rungs[3:]).reshape(2, -1, k, k)
    return maps.transpose(0, 2, 3, 1).copy(), barriers.transpose(2, 3, 0, 1).copy()
