"""Covariances as square roots, which stay semidefinite, and accurate in every direction however large they grow.

A semidefinite Y whose modes all have the regulator structure has no pole. Over a time t the flow of
Y' = Q + AY + YAᵀ − YRY is a filter's step (`paths/roots`), whose parts obey

    H' = Q + AH + HAᵀ − HRH,    F' = (A − HR) F,    G' = FᵀR F.

A stay is counted in ticks, a quarter of the balanced unit of time. The steps over 2ʲ ticks come from doubling
(`flow/doubling`), and are composed into tables for the digits of a large base. What is left of a tick comes from the
Taylor series of the equations above. So most stays take two steps, and one more for each further digit, however stiff
the mode is. Where H grows ill conditioned, its root is doubled instead, at one step for each bit. Only where F grows so
fast that a longer step would lose its small directions is one step repeated. A jump is one more such map.
"""

from collections.abc import Iterator
from functools import cached_property, reduce
from threading import get_ident

import attrs
import numpy as np
from scipy.sparse.csgraph import shortest_path

from rdeframe.checks import Flags, Floats, Indices
from rdeframe.flow import DEFAULT_MAX_STEPS
from rdeframe.flow.doubling import StepMap
from rdeframe.flow.invariance.structure import is_semidefinite
from rdeframe.flow.invariance.traps import covariance_signs
from rdeframe.flow.lanes import to_lanes, to_stack
from rdeframe.flow.stacks import identity, solve, symmetrised
from rdeframe.flow.taylor.exponential import MAX_DEGREE, first_powers, increments
from rdeframe.flow.units import Units
from rdeframe.paths.motion import Motion
from rdeframe.paths.records import Fate, Paths, Stay
from rdeframe.paths.roots import Step, is_well_conditioned, product, square_root
from rdeframe.systems import Jump, SwitchedSystem
from rdeframe.systems.riccati import split_blocks

_TICK = 0.25  # Proof: the series converge up to π/2, so at a tick their terms fall by 0.16 each…
_TERMS = 20  # …and so many reach rounding. Up to 2k more are kept, since a weak direction begins with a late one.
_MAX_GROWTH = 64.0  # Tuning: of F's entries. The small directions of a step's H lose its square.
_GAP_WEIGHT = 10.0  # Heuristic: so that companions part at a relative 1e-5, where rounding has done about 1e-7.
# Tuning.
_BLOCK_ENTRIES, _LEAST_BLOCK = 2**15, 512  # Of the roots that are moved at once, so that they stay in the cache.
_TABLE_ENTRIES, _DIGIT_BITS = 2**15, (2, 11)  # Of one table's F, and the least and most bits of its digit.


class _Ladder:
    """The steps of one mode, in its symmetric units. Their parts are kept as `Step.of` takes them."""

    def __init__(self, matrix: Floats, k: int) -> None:
        self.k, self.units = k, Units.of(matrix, k, symmetric=True)
        self.scale = np.sqrt(self.units.state.diagonal())
        self._count = 3 if matrix[:k, k:].any() else 2
        self._series = _series(self.units.matrix * _TICK, k)[: self._count]
        self._bits = int(np.clip((_TABLE_ENTRIES // k**2).bit_length() - 1, *_DIGIT_BITS))
        right, feedback, change, left = split_blocks(np.isfinite(shortest_path(self.units.matrix != 0)), k)
        self._pattern = StepMap(change, left, right, feedback, *np.ones((2, 1)))
        first = increments(first_powers(self.units.matrix), np.array([_TICK]), MAX_DEGREE)
        self._map = self._with_zeros(StepMap.short(first, k))
        # The tables hold all steps below 2^level ticks. The rungs have that length, twice that, and so on.
        self._level, self._tables, self._rungs = 0, list[Floats](), [Step.of(self._parts(self._map))]
        self._is_complete, self._fixed = False, (np.nan, self._rungs[0])

    def reach(self, ticks: float) -> float:
        """Prepare for any number of ticks up to this one, as far as that is accurate. Returns the longest step."""
        while (longest := 2.0 ** (self._level + len(self._rungs) - 1)) <= ticks and not self._is_complete:
            doubled = self._with_zeros(self._map.doubled(symmetric=True))
            is_moderate, needs_root = _conditioning(doubled)
            rung, last = Step.of(self._parts(doubled)), self._rungs[-1]
            if not is_moderate:
                self._is_complete = True
            elif needs_root or len(self._rungs) > 1:
                self._rungs.append(rung._replace(noise_root=last(last.from_zero())))
            else:
                if self._level % self._bits == 0:
                    self._tables.append(np.eye(self._count, 1)[..., None, None] * identity(self.k)[..., None])
                longer = self._composed(self._tables[-1], self._parts(self._map))
                self._tables[-1] = np.concatenate([self._tables[-1], longer], axis=-1)
                self._level, self._rungs = self._level + 1, [rung]
            self._map = doubled
        return longest

    def moved(self, roots: Floats, ticks: Floats) -> Floats:
        """Through the digits of each number of ticks. The fraction comes last, when a measurement has done its most."""
        if (longest := ticks.max()) >= 2.0**self._level:
            for level, rung in reversed(list(enumerate(self._rungs, self._level))):
                while len(rows := (ticks >= 2.0**level).nonzero()[0]):
                    roots[..., rows] = own = rung(roots.take(rows, axis=-1))
                    ticks[rows] = np.where(np.isfinite(own).all(axis=(0, 1)), ticks[rows] - 2.0**level, 0.0)
        elif longest == ticks.min():  # A fixed stay is one step for all.
            if longest != self._fixed[0]:
                self._fixed = longest, Step.of(reduce(self._composed, (parts for _, parts in self._digits(ticks[:1]))))
            return self._fixed[1](roots)
        for chosen, parts in self._digits(ticks):
            if chosen is None:
                roots = Step.of(parts)(roots)
            else:
                roots[..., chosen] = Step.of(parts)(roots.take(chosen, axis=-1))
        return roots

    def _digits(self, ticks: Floats) -> Iterator[tuple[Indices | None, Floats]]:
        """The steps for each place, with the paths that they are for if those are few."""
        longest = ticks.max()
        for place, table in reversed(list(enumerate(self._tables))):
            if longest >= (size := 2.0 ** (self._bits * place)):
                digits = (ticks / size).astype(np.intp)
                ticks, rows = ticks - digits * size, digits.nonzero()[0]
                if 2 * len(rows) > len(digits):
                    yield None, table.take(digits, axis=-1)
                elif len(rows):
                    yield rows, table.take(digits[rows], axis=-1)
        parts = self._series.reshape(-1, terms := self._series.shape[-1]) @ powers(ticks, terms)
        yield None, parts.reshape(self._count, self.k, self.k, -1)

    def _with_zeros(self, step: StepMap) -> StepMap:
        """Pivoting fills entries that no chain of couplings leads to, and Y may be huge there."""
        return StepMap(*map(np.multiply, step, self._pattern))

    def _parts(self, step: StepMap) -> Floats:
        both = symmetrised(step.change), symmetrised(step.feedback)
        return np.stack([to_lanes(part) for part in (step.left, *both)[: self._count]])

    def _composed(self, first: Floats, last: Floats) -> Floats:
        """Some steps, each followed by one other."""
        (f, h, *g), (last_f, last_h, *last_g) = (np.moveaxis(own, -1, 1).copy() for own in (first, last))
        feedback = h
        if g:
            solved, h = np.split(solve(identity(self.k) + h @ last_g[0], np.concatenate([f, h], axis=2)), 2, axis=2)
            f, feedback = solved, g[0] + f.mT @ last_g[0] @ solved
        both = self._map._replace(left=last_f @ f, change=last_h + last_f @ h @ last_f.mT, feedback=feedback)
        return self._parts(self._with_zeros(both))


def _series(matrix: Floats, k: int) -> Floats:
    """The Taylor coefficients of F, H and G, with the powers along the last axis."""
    _, r, q, a = split_blocks(matrix, k)
    f, h, g = found = np.zeros((3, _TERMS + min(2 * k, MAX_DEGREE), k, k))
    f[0] = identity(k)
    for n in range(len(f) - 1):
        gains = h[n::-1] @ r
        h[n + 1] = symmetrised(q * (n == 0) + 2 * a @ h[n] - (gains @ h[: n + 1]).sum(axis=0)) / (n + 1)
        f[n + 1] = (a @ f[n] - (gains @ f[: n + 1]).sum(axis=0)) / (n + 1)
        g[n + 1] = symmetrised((f[n::-1].mT @ r @ f[: n + 1]).sum(axis=0)) / (n + 1)
    return np.ascontiguousarray(found.transpose(0, 2, 3, 1))


def powers(values: Floats, count: int) -> Floats:
    """1, x, x² and so on, along a new first axis."""
    found, known = np.empty((count, len(values))), 1
    found[0] = 1.0
    while known < count:
        np.multiply(found[: min(known, count - known)], values, out=found[known : 2 * known])
        values, known = values * values, 2 * known
    return found


def _conditioning(step: StepMap) -> tuple[bool, bool]:
    """Whether doubling has kept the step accurate; and whether, of H, only a root can be.

    F must be small; or be so in other units, as in a chain of integrators, while what is measured is well conditioned.
    """
    size, g, h = np.abs(step.left[0]), step.feedback, step.change
    if not np.isfinite([size, g[0], h[0]]).all():
        return False, False
    if size.max() <= _MAX_GROWTH:
        return True, False
    is_seen = g[0].any(axis=0)
    of_g, of_seen, of_h = is_well_conditioned(np.concatenate([g, h * np.outer(is_seen, is_seen), h])).tolist()
    return of_g and of_seen and np.abs(np.linalg.eigvals(size)).max() <= _MAX_GROWTH, not of_h


@attrs.frozen(eq=False)
class CovarianceMotion(Motion):
    """A state is a root S, where Y = sign·S Sᵀ.

    Attributes:
        sign: That with which the modes keep Y semidefinite.
    """

    sign: int = 1

    @classmethod
    def of(cls, system: SwitchedSystem, starts: Floats) -> "CovarianceMotion | None":
        """None unless all the modes and jumps keep all the starts semidefinite."""
        signs = covariance_signs(system.modes, system.jump_maps.values())
        return next((cls(system, sign) for sign in sorted(signs) if is_semidefinite(sign * starts).all()), None)

    def positive_matrix(self, mode: int) -> Floats:
        """That of the equation for sign·Y."""
        flips = np.repeat([1, self.sign], self.system.k)
        return self.matrix(mode) * flips * flips[:, None]

    @cached_property
    def _ladders(self) -> dict[tuple[int, int], _Ladder]:
        """By mode, and by thread, since they grow as they are used."""
        return {}

    @np.errstate(all="ignore")
    def jump(self, jump: Jump, paths: Paths) -> Stay:
        assert jump.step
        f, g, h = (part[..., None] for part in jump.step)
        step, roots = Step(f, self.sign * g if g.any() else None, self.sign * h), np.empty(paths.states.shape)
        for block in self._blocks(paths.size):
            roots[block] = to_stack(step(to_lanes(paths.states[block])))
        return self._stay(paths, roots, np.zeros(paths.size))

    @np.errstate(all="ignore")
    def encode(self, values: Floats) -> Floats:
        if len(values) > 1 and (values == values[0]).all():
            return square_root(self.sign * values[:1]).repeat(len(values), axis=0)
        return square_root(self.sign * values)

    @np.errstate(all="ignore")
    def decode(self, states: Floats) -> Floats:
        values = np.empty(states.shape)
        for block in self._blocks(len(states)):
            square = product(roots := to_lanes(states[block]), roots.swapaxes(0, 1))
            values[block] = to_stack((square + square.swapaxes(0, 1)) * (self.sign / 2))
        return values

    def trapped(self, mode: int, states: Floats) -> Flags:
        return np.ones(len(states), dtype=bool)

    def absorb(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        return Stay.of(Fate.TRAPPED, np.zeros(paths.size), paths)

    def gap(self, states: Floats, others: Floats) -> Floats:
        """|ΔY| / |Y|, which is found without forming Y, as that may overflow."""
        size = np.abs(states).max(axis=(1, 2), keepdims=True) + 1e-300
        return _GAP_WEIGHT * np.abs(self.decode(states / size) - self.decode(others / size)).max(axis=(1, 2))

    @np.errstate(all="ignore")
    def advance(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        if self.is_still(mode):
            return Stay.of(Fate.GOES_ON, durations.copy(), paths.changed(states=paths.states.copy()))
        if (key := (mode, get_ident())) not in (ladders := self._ladders):
            ladders[key] = _Ladder(self.positive_matrix(mode), self.system.k)
        ladder, roots = ladders[key], np.empty(paths.states.shape)
        ticks, scale = durations / (_TICK * ladder.units.time), ladder.scale[:, None, None]
        is_long = ~(ticks < DEFAULT_MAX_STEPS * ladder.reach(min(ticks.max(initial=0.0), 1e300)))
        ticks[is_long] = 0.0
        for block in self._blocks(paths.size):
            lanes = np.divide(paths.states[block].transpose(1, 2, 0), scale, order="C")
            np.multiply(ladder.moved(lanes, ticks[block]), scale, out=roots[block].transpose(1, 2, 0))
        stay = self._stay(paths, roots, durations.copy())
        stay.fates[is_long], stay.spent[is_long] = Fate.OUT_OF_WORK.value, 0.0
        return stay

    def _blocks(self, count: int) -> list[slice]:
        size = max(_BLOCK_ENTRIES // self.system.k**2, _LEAST_BLOCK)
        return [slice(start, start + size) for start in range(0, count, size)]

    def _stay(self, paths: Paths, roots: Floats, spent: Floats) -> Stay:
        stay = Stay.of(Fate.GOES_ON, spent, paths.changed(states=self.pushed(np.zeros(()), roots)))
        if not np.isfinite(roots.sum()):
            is_lost = ~np.isfinite(roots).all(axis=(1, 2))
            stay.fates[is_lost], stay.spent[is_lost] = Fate.OUT_OF_PRECISION, 0.0
        return stay
