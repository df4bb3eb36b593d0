"""Covariances as square roots, which stay semidefinite, and accurate in every direction however large they grow.

A semidefinite Y whose modes all have the regulator structure has no pole. Over a time t the flow of
Y' = Q + AY + YAᵀ − YRY is a filter's step (`paths/roots`), whose parts obey

    H' = Q + AH + HAᵀ − HRH,    F' = (A − HR) F,    G' = FᵀR F.

A stay is counted in ticks, a quarter of the balanced unit of time. The steps over 2ʲ ticks come from doubling
(`flow/doubling`), and are composed into tables for the digits of a large base. What is left of a tick comes from the
Taylor series of the equations above. So most stays take two steps, and one more for each further digit, however stiff
the mode is. Only where F grows so fast that a longer step would lose its small directions is one step repeated.
A jump that is a filter's step is one more such map.
"""

from functools import cached_property

import attrs
import numpy as np

from rdeframe.checks import Flags, Floats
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
from rdeframe.paths.roots import Step, cholesky, pivoted_root, product
from rdeframe.systems import Jump, SwitchedSystem
from rdeframe.systems.riccati import split_blocks

_TICK = 0.25  # Proof: the series converge up to π/2, so at a tick their terms fall by 0.16 each…
_TERMS = 20  # …and so many reach rounding. Up to 2k more are kept, since a weak direction begins with a late one.
_MAX_GROWTH = 64.0  # Tuning: of F's entries. The small directions of a step's H lose its square.
_GAP_WEIGHT = 10.0  # Heuristic: so that companions part at a relative 1e-5, where rounding has done about 1e-7.
# Tuning.
_BLOCK_ENTRIES, _LEAST_BLOCK = 2**14, 256  # Of the roots that are moved at once, so that they stay in the cache.
_TABLE_ENTRIES, _DIGIT_BITS = 2**16, (2, 11)  # Of one table's F, and the least and most bits of its digit.


class _Ladder:
    """The steps of one mode, in its symmetric units. Their parts are kept as `Step.of` takes them."""

    def __init__(self, matrix: Floats, k: int) -> None:
        self.k, self.units = k, Units.of(matrix, k, symmetric=True)
        self.scale = np.sqrt(self.units.state.diagonal())
        self._count = 3 if matrix[:k, k:].any() else 2
        self._series = _series(self.units.matrix * _TICK, k)[: self._count]
        self._bits = int(np.clip((_TABLE_ENTRIES // k**2).bit_length() - 1, *_DIGIT_BITS))
        self._rung = StepMap.short(increments(first_powers(self.units.matrix), np.array([_TICK]), MAX_DEGREE), k)
        self._level, self._is_complete, self._tables = 0, False, list[Floats]()

    def reach(self, ticks: float) -> float:
        """Tabulate all numbers of ticks up to this one, if that is accurate. Returns the first that is left out."""
        while 2.0**self._level <= ticks and not self._is_complete:
            doubled = self._rung.doubled(symmetric=True)
            self._is_complete = not _is_moderate(doubled)
            if not self._is_complete:
                if self._level % self._bits == 0:
                    self._tables.append(np.eye(self._count, 1)[..., None, None] * identity(self.k)[..., None])
                longer = self._parts(_composed(self._tables[-1], self._rung))
                self._tables[-1] = np.concatenate([self._tables[-1], longer], axis=-1)
                self._rung, self._level = doubled, self._level + 1
        return 2.0**self._level

    def moved(self, roots: Floats, ticks: Floats) -> Floats:
        """Through the digits of each number of ticks. The fraction comes last, when a measurement has done its most."""
        ticks = ticks[:1] if ticks.min() == ticks.max() else ticks
        whole, longest = np.floor(ticks), ticks.max()
        fractions = ticks - whole
        if longest >= 2.0**self._level:
            repeats, whole = np.divmod(whole, 2.0**self._level)
            roots = self._repeated(roots, np.broadcast_to(repeats, roots.shape[2]).copy())
        for place, table in reversed(list(enumerate(self._tables))):
            if longest >= (size := 2.0 ** (self._bits * place)):
                digits = np.floor(whole / size)
                whole, rows = whole - digits * size, digits.nonzero()[0]
                if 2 * len(rows) > len(digits):
                    roots = Step.of(table.take(digits.astype(np.intp), axis=-1))(roots)
                elif len(rows):
                    step = Step.of(table.take(digits[rows].astype(np.intp), axis=-1))
                    roots[..., rows] = step(roots.take(rows, axis=-1))
        parts = self._series.reshape(-1, terms := self._series.shape[-1]) @ powers(fractions, terms)
        return Step.of(parts.reshape(self._count, self.k, self.k, -1))(roots)

    def _repeated(self, roots: Floats, repeats: Floats) -> Floats:
        step = Step.of(self._parts((self._rung.left, self._rung.change, self._rung.feedback)))
        while len(rows := repeats.nonzero()[0]):
            roots[..., rows] = moved = step(roots.take(rows, axis=-1))
            repeats[rows] = np.where(np.isfinite(moved).all(axis=(0, 1)), repeats[rows] - 1, 0.0)
        return roots

    def _parts(self, stacks: tuple[Floats, Floats, Floats]) -> Floats:
        f, h, g = stacks
        return np.stack([to_lanes(part) for part in (f, symmetrised(h), symmetrised(g))[: self._count]])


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


def _composed(table: Floats, last: StepMap) -> tuple[Floats, Floats, Floats]:
    """Stacks of F, H and G for each step of a table, followed by another."""
    f, h, *rest = (np.ascontiguousarray(to_stack(part)) for part in table)
    k, g = f.shape[-1], np.zeros(1)
    if rest:
        first, (f, h) = f, np.split(solve(identity(k) + h @ last.feedback, np.concatenate([f, h], axis=2)), 2, axis=2)
        g = rest[0] + first.mT @ last.feedback @ f
    return last.left @ f, last.change + last.left @ h @ last.right, g + np.zeros((1, 1, 1))


def _is_moderate(step: StepMap) -> bool:
    """Whether F is small; or is so in other units, as in a chain of integrators, and G and H are well conditioned."""
    size, parts = np.abs(step.left[0]), to_lanes(np.concatenate([step.change, step.feedback]))
    if not (np.isfinite(size).all() and np.isfinite(parts).all()):
        return False
    if size.max() <= _MAX_GROWTH:
        return True
    return bool(np.abs(np.linalg.eigvals(size)).max() <= _MAX_GROWTH and cholesky(parts, parts.diagonal().T)[1].all())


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
    def _ladders(self) -> dict[int, _Ladder]:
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
        is_one = len(values) > 1 and (values == values[0]).all()
        roots, found = pivoted_root(symmetrised(self.sign * values[: 1 if is_one else None])), np.zeros(values.shape)
        found[..., : roots.shape[2]] = roots
        return found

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
        if mode not in self._ladders:
            self._ladders[mode] = _Ladder(self.positive_matrix(mode), self.system.k)
        ladder, roots = self._ladders[mode], np.empty(paths.states.shape)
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
