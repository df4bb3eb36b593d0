"""Covariances as square roots, which stay semidefinite, and accurate in every direction however large they grow.

A semidefinite Y whose modes all have the regulator structure has no pole. Over a step its flow is

    Y ↦ H + F Y (I + G Y)⁻¹ Fᵀ,

with G and H semidefinite (`flow/doubling`). Y itself cannot hold a small direction beside a huge one, but a root S with
Y = S Sᵀ can, as long as no operation mixes a huge column into a small one. Both halves of the map are made of one such
operation: S is turned from the right so that Sᵀl lies along one column (Potter's and Householder's, as in Bierman,
"Factorization Methods for Discrete Sequential Estimation", 1977).

- For each column l of a root of G, that column of S is divided by √(1 + |Sᵀl|²).
- [F S, √H] is brought back to k columns by turning its largest row into one column, and so on.

A stay is made of steps of the lengths 2ʲ in balanced units, for as long as F stays moderate, and of one shorter step.
A jump that is a filter's step is one more such map.
"""

from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from rdeframe.checks import EPS, Flags, Floats, Indices
from rdeframe.flow import DEFAULT_MAX_STEPS
from rdeframe.flow.doubling import StepMap
from rdeframe.flow.invariance.structure import is_semidefinite
from rdeframe.flow.invariance.traps import covariance_signs
from rdeframe.flow.stacks import symmetrised
from rdeframe.flow.taylor.exponential import MAX_DEGREE, first_powers, increments
from rdeframe.flow.units import Units
from rdeframe.paths.motion import Motion
from rdeframe.paths.records import Fate, Paths, Stay
from rdeframe.systems import Jump, SwitchedSystem

_MAX_GROWTH = 64.0  # Tuning: of F's entries. The small directions of a step's H lose its square.
_NEGLIGIBLE = 4 * EPS  # Rounding model: times k, the share of a diagonal entry that elimination leaves by rounding.
_GAP_WEIGHT = 10.0  # Heuristic: so that companions part at a relative 1e-5, where rounding has done about 1e-7.
_BLOCK_ENTRIES = 2**17  # Tuning: of the roots that are moved at once, so that they stay in the cache.


class _Step(NamedTuple):
    """F, and roots of G and of H, for each path or for them all."""

    transition: Floats
    information: Floats
    noise: Floats

    @classmethod
    def of(cls, step: StepMap) -> "_Step":
        return cls(step.left, _root(symmetrised(step.feedback)), _root(symmetrised(step.change)))

    def __call__(self, roots: Floats) -> Floats:
        roots, paths = roots.copy(), np.arange(len(roots))
        for column in np.moveaxis(self.information, -1, 0):
            along, size, place = _turn(roots, (column[:, None] @ roots)[:, 0])
            roots[paths, :, place] = along / np.hypot(1, size)[:, None]
        noise = np.broadcast_to(self.noise, (len(roots), *self.noise.shape[1:]))
        return _compressed(np.concatenate([self.transition @ roots, noise], axis=2))


class _Ladder:
    """The steps of one mode, in its symmetric units."""

    def __init__(self, matrix: Floats, k: int) -> None:
        self.k, self.units = k, Units.of(matrix, k, symmetric=True)
        self._powers = first_powers(self.units.matrix)
        self._map = self.short(np.ones(1))
        self._rungs = [_Step.of(self._map)]

    def short(self, lengths: Floats) -> StepMap:
        """Every term of the series is kept, since the weakest direction of G or H may begin with a late one."""
        return StepMap.short(increments(self._powers, lengths, MAX_DEGREE), self.k)

    def rungs(self, longest: float) -> list[_Step]:
        """Those of the lengths 1, 2, 4 and so on, up to this one."""
        while 2.0 ** len(self._rungs) <= longest:
            doubled = self._map.doubled(symmetric=True)
            if not np.abs(doubled.left).max() <= _MAX_GROWTH:
                break
            self._map, self._rungs = doubled, [*self._rungs, _Step.of(doubled)]
        return self._rungs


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

    @cached_property
    def _ladders(self) -> dict[int, _Ladder]:
        return {}

    @cached_property
    def _jump_steps(self) -> dict[Jump, _Step]:
        parts = {jump: jump.step for jump in self.system.jump_maps.values() if jump.step}
        roots = {jump: (f, _root(self.sign * g[None]), _root(self.sign * h[None])) for jump, (f, g, h) in parts.items()}
        return {jump: _Step(*own) for jump, own in roots.items()}

    @np.errstate(all="ignore")
    def jump(self, jump: Jump, paths: Paths) -> Stay:
        roots = self.pushed(np.zeros(()), self._jump_steps[jump](paths.states))
        stay = Stay.of(Fate.GOES_ON, np.zeros(paths.size), paths.changed(states=roots))
        stay.fates[~np.isfinite(roots).all(axis=(1, 2))] = Fate.OUT_OF_PRECISION
        return stay

    @np.errstate(all="ignore")
    def encode(self, values: Floats) -> Floats:
        roots = _root(symmetrised(self.sign * values))
        return np.pad(roots, [(0, 0), (0, 0), (0, self.system.k - roots.shape[2])])

    @np.errstate(all="ignore")
    def decode(self, states: Floats) -> Floats:
        return symmetrised(self.sign * states @ states.mT)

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
            flips = np.repeat([1, self.sign], self.system.k)
            self._ladders[mode] = _Ladder(self.matrix(mode) * flips * flips[:, None], self.system.k)
        ladder, stay = self._ladders[mode], Stay.of(Fate.GOES_ON, durations.copy(), paths)
        scale, lengths = np.sqrt(ladder.units.state.diagonal())[:, None], durations / ladder.units.time
        rungs, roots = ladder.rungs(float(lengths.max(initial=0.0))), paths.states / scale
        is_long = lengths > DEFAULT_MAX_STEPS * 2.0 ** (len(rungs) - 1)
        size = max(_BLOCK_ENTRIES // self.system.k**2, 1)
        for block in (slice(start, start + size) for start in range(0, paths.size, size)):
            roots[block] = _moved(ladder, rungs, roots[block], np.where(is_long, 0.0, lengths)[block])
        is_lost = ~np.isfinite(roots).all(axis=(1, 2))
        stay.fates[is_long], stay.fates[is_lost], stay.spent[is_long | is_lost] = (
            Fate.OUT_OF_WORK,
            Fate.OUT_OF_PRECISION,
            0.0,
        )
        return stay._replace(after=paths.changed(states=self.pushed(np.zeros(()), roots * scale)))


def _moved(ladder: _Ladder, rungs: list[_Step], roots: Floats, lengths: Floats) -> Floats:
    """Through the binary digits of each length. The fraction comes last, when a measurement has done its most."""
    whole, fractions = np.divmod(lengths, 1.0)
    for level, rung in reversed(list(enumerate(rungs))):
        while len(rows := (whole >= 2.0**level).nonzero()[0]):
            roots[rows] = rung(roots[rows])
            whole[rows] = np.where(np.isfinite(roots[rows]).all(axis=(1, 2)), whole[rows] - 2.0**level, 0.0)
    return _Step.of(ladder.short(fractions))(roots)


def _turn(roots: Floats, vectors: Floats) -> tuple[Floats, Floats, Indices]:
    """Reflect each root's columns in place, so that its vector v comes to lie along the place of its largest entry.

    Returns the column in that place, which is S v/|v|; |v|; and the place. A column where v is zero is not touched.
    """
    paths, place = np.arange(len(roots)), np.abs(vectors).argmax(axis=1)
    largest = vectors[paths, place]
    unit = vectors / np.where(largest == 0, 1.0, largest)[:, None]
    unit[paths, place] = 1.0
    norms = np.sqrt(np.einsum("ni,ni->n", unit, unit))
    unit /= norms[:, None]
    along = (roots @ unit[:, :, None])[..., 0]
    roots -= ((along + roots[paths, :, place]) / (1 + 1 / norms)[:, None])[:, :, None] * unit[:, None]
    return along, np.abs(largest) * norms, place


def _compressed(wide: Floats) -> Floats:
    """A square root with the same product. It overwrites its argument."""
    paths, k = np.arange(len(wide)), wide.shape[1]
    square = np.empty((len(wide), k, k))
    for column in range(k):
        row = np.abs(wide).reshape(len(wide), -1).argmax(axis=1) // wide.shape[2]
        square[:, :, column], _, place = _turn(wide, wide[paths, row])
        wide[paths, :, place] = wide[paths, row] = 0.0
    return square


def _root(stack: Floats) -> Floats:
    """Cholesky's factors with pivoting, with as many columns as the highest rank. What rounding leaves is dropped."""
    (count, k, _), rest = stack.shape, stack.copy()
    paths, floor = np.arange(count), _NEGLIGIBLE * k * np.abs(stack.diagonal(axis1=1, axis2=2))
    columns: list[Floats] = []
    while len(columns) < k:
        diagonal = rest.diagonal(axis1=1, axis2=2)
        pivots = np.where(diagonal > floor, diagonal, 0.0)
        if not (largest := pivots.max(axis=1)).any():
            break
        place = pivots.argmax(axis=1)
        columns.append(rest[paths, place] / np.sqrt(np.where(largest > 0, largest, np.inf))[:, None])
        rest -= columns[-1][:, :, None] * columns[-1][:, None]
        rest[paths, place] = rest[paths, :, place] = 0.0
    return np.stack(columns, axis=2) if columns else np.zeros((count, k, 0))
