"""Where a scalar switched system can go, and which moments of its escape time are finite, decided exactly.

Mode i obeys y' = fᵢ(y), a quadratic. Between equilibria no fᵢ changes sign, so reachability is a question about
a finite graph. What the graph cannot tell happens at a point y* where all the modes of a closed class vanish.
With δ = y − y* and the class's stationary shares πᵢ, log|δ| has the mean drift Σ πᵢ fᵢ'(y*). If every zero is
double, −1/δ has the mean drift Σ πᵢ fᵢ''/2.

Infinity is one more such point: y' = a + by + cy² gives z' = c − bz + az² for z = −1/y, so linear modes share z = 0.
That matters only with a limit, without which they never escape.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rdeframe.checks import Flags, Floats, Indices
from rdeframe.errors import InputError, UnsupportedProblemError
from rdeframe.flow.invariance import random_walk
from rdeframe.flow.invariance.envelopes import Envelopes
from rdeframe.flow.scalar import ScalarEquation, distance
from rdeframe.systems import Limit, SwitchedSystem

_SAME = Fraction(1, 2**250)  # Proof: irrational equilibria are known to 300 bits, relative to their size.
_HUGE = Fraction(10**300)  # Guard: a small weight can put a level beyond the doubles. Envelopes give up long before.
_NO_DRIFT = 1e-6  # Tuning. Relative; SciPy finds some mean stays by quadrature.


class _Point(NamedTuple):
    """A point or infinity, with the cells on its left and right, and each mode's δ' = f₀ + f₁δ + f₂δ² next to it."""

    left: int
    right: int
    moves: Flags
    slopes: list[Fraction]
    curvatures: list[Fraction]


class PhaseLine:
    """The real line, cut at the equilibria of all modes and at the levels of any limits.

    Cells are numbered from the left: even ones are open intervals, odd ones the points between them.
    Exponential stays can have any length, so what a path can reach depends only on its cell and its mode. Under other
    laws a path reaches no more than that: False in `can_escape` still holds, `envelopes` says more, and what needs
    rates raises an error.

    Args:
        system: The equation, which must be one that it `describes`.
        cuts: More points at which to cut the line.
        limits: A path escapes when it reaches one of these, from either side.

    Attributes:
        equations: Each mode's equation.
        levels: The y at which each limit lies.
        points: The distinct equilibria, levels and cuts, in rising order.
        signs: The sign of y' at [cell, mode].
    """

    def __init__(self, system: SwitchedSystem, cuts: Iterable[Fraction] = (), *, limits: Sequence[Limit] = ()) -> None:
        if system.jump_maps:
            raise UnsupportedProblemError("A phase line knows nothing of jumps. Ask PhaseLine.describes first.")
        self.system = system
        self.equations = [ScalarEquation.of(mode.matrix) for mode in system.modes]
        self.levels = [_level_of(limit) for limit in limits]
        rests = [equation.equilibria for equation in self.equations]
        self.points: list[Fraction] = []
        self._level_cells: dict[int, int] = {}  # The first limit at each.
        marks = [(point, len(limits)) for point in [*cuts, *(rest for own in rests for rest in own)]]
        for point, limit in sorted([*marks, *zip(self.levels, range(len(limits)), strict=True)]):
            if not self.points or not _same(self.points[-1], point):
                self.points.append(point)
            if limit < len(limits):
                self._level_cells.setdefault(2 * len(self.points) - 1, limit)
        self.signs = np.array([self._signs(*mode) for mode in zip(self.equations, rests, strict=True)]).T

    @staticmethod
    def describes(system: SwitchedSystem) -> bool:
        """Whether the state is a scalar that never jumps."""
        return system.state_shape == (1, 1) and not system.jump_maps

    def cells(self, y: Floats) -> Indices:
        """The cell of each state."""
        found = np.zeros(y.shape, dtype=np.intp)
        for point in self.points:
            found += np.sign(distance(y, point)).astype(np.intp) + 1
        return found

    @cached_property
    def endings(self) -> Indices:
        """What bounds the cell on the left and on the right, at [side, cell]: a limit, or len(limits) for the pole."""
        found = np.full((2, len(self.signs)), len(self.levels))
        for cell, limit in self._level_cells.items():
            found[0, cell:] = limit
        for cell, limit in reversed(self._level_cells.items()):
            found[1, : cell + 1] = limit
        return found

    @cached_property
    def exits(self) -> Flags:
        """Whether the mode runs from the cell into a level, or off to infinity, in finite time, at [cell, mode].

        On a level, every mode has escaped.
        """
        found = np.zeros(self.signs.shape, dtype=bool)
        found[0] |= [equation.quadratic < 0 for equation in self.equations]
        found[-1] |= [equation.quadratic > 0 for equation in self.equations]
        for cell in self._level_cells:
            found[cell] = True
            found[cell - 1] |= self.signs[cell] > 0
            found[cell + 1] |= self.signs[cell] < 0
        return found

    @cached_property
    def can_escape(self) -> Flags:
        """Whether an escape has a positive probability, at [cell, mode]."""
        return self._can_reach(self.exits)

    @cached_property
    def can_end(self) -> Flags:
        """The same for each of the two `endings`, at [side, cell, mode]."""
        return np.array([self._can_reach(self.exits & side) for side in (self.signs < 0, self.signs >= 0)])

    @cached_property
    def pull(self) -> Indices:
        """How a shared equilibrium acts on paths next to it, at [side, cell, mode].

        Side 0 is the cell's left end. It is +1 where paths may converge to that end for good, 0 where
        they wander back only after a time with an infinite mean, and −1 otherwise. With limits, ±∞ count too.
        """
        found, jumps = np.full((2, *self.signs.shape), -1), self.system.jump_rates
        for point in self._expansions:
            for modes in self._closed_classes:
                if not point.moves[modes].any():
                    found[1, point.left, modes], found[0, point.right, modes] = _pull_of(point, modes, jumps)
        return found

    @cached_property
    def may_be_trapped(self) -> Flags:
        """Whether the probability of an escape is below one, at [cell, mode]."""
        return self._can_reach(~self.can_escape | (self.pull > 0).any(axis=0))

    @cached_property
    def infinite_mean(self) -> Flags:
        """Whether the mean escape time is infinite, at [cell, mode]."""
        return self.infinite_moment(1)

    def infinite_moment(self, order: float) -> Flags:
        """Whether E[τ^order] is infinite for the escape time τ, at [cell, mode]. The order is at least 1."""
        return self._can_reach(~self.can_escape | (self.pull >= 0).any(axis=0) | self._heavy_tails(Fraction(order)))

    @cached_property
    def envelopes(self) -> Envelopes:
        """The traps and the reach that the least and the greatest lengths of the stays imply, without limits."""
        if self.levels:
            raise InputError("With limits, the envelopes depend on the side of them. Use envelopes_from(y).")
        return Envelopes.of(self.system)

    def envelopes_from(self, y: float) -> Envelopes:
        """The `envelopes` of the paths that keep between the same limits as y."""
        low, high = self.endings[:, self.cells(np.array([y]))[0]]
        levels = [float(min(max(level, -_HUGE), _HUGE)) for level in self.levels]
        return Envelopes.of(self.system, [*levels, -math.inf][low], [*levels, math.inf][high])

    def shared_equilibria(self) -> Iterator[tuple[float, list[int], float]]:
        """Each point at which a closed class rests, its modes, and the mean drift of log|δ|, under any law.

        The drift is zero where it is too small to tell, and nan where a mean stay is not finite. With limits, a class
        of linear modes rests at ±∞, where δ = 1/y. If their speeds are constant, the drift there is that of −|y|.
        """
        for index, point in enumerate(self._expansions):
            for modes in self._closed_classes:
                if point.moves[modes].any():
                    continue
                slopes = [point.slopes[mode] for mode in modes]
                if index < len(self.points):
                    yield float(self.points[index]), modes, self._time_average(modes, slopes)
                    continue
                for sign in (-1, 1):
                    inward = slopes if any(slopes) else [-sign * point.curvatures[mode] for mode in modes]
                    yield sign * math.inf, modes, self._time_average(modes, inward)

    def decay_length(self, velocities: Mapping[int, Fraction]) -> float:
        """How far paths get, and return from, in a coordinate in which these modes have constant velocities.

        The chance of doing so over a distance D falls like exp(−D/length), while paths keep to these modes.
        """
        return random_walk.decay_length(self.system.jump_rates, velocities)

    @cached_property
    def _closed_classes(self) -> list[list[int]]:
        """The sets of modes that are never left, and in which every mode can follow every other."""
        reach = self.system.reachable
        rows = {tuple(np.flatnonzero(row).tolist()) for mode, row in enumerate(reach) if reach[row, mode].all()}
        return [list(row) for row in rows]

    @cached_property
    def _expansions(self) -> list[_Point]:
        """Those at `points`, and with limits that at infinity."""
        a, b, c = ([getattr(e, name) for e in self.equations] for name in ("constant", "linear", "quadratic"))
        found = []
        for index, point in enumerate(self.points):
            slopes = [e.linear + 2 * e.quadratic * point for e in self.equations]
            found.append(_Point(2 * index, 2 * index + 2, self.signs[2 * index + 1] != 0, slopes, c))
        if self.levels:
            found.append(_Point(len(self.signs) - 1, 0, np.array(c, dtype=bool), [-slope for slope in b], a))
        return found

    def _time_average(self, modes: list[int], values: list[Fraction]) -> float:
        visits = random_walk.stationary_shares(self.system.jump_probabilities[np.ix_(modes, modes)])
        means = np.array([self.system.stay_laws[mode].mean for mode in modes] if len(modes) > 1 else [1.0])
        shares = np.array(visits, dtype=float) * np.where(np.isfinite(means), means, np.nan)
        terms = shares / shares.sum() * np.array(values, dtype=float)
        return float(terms.sum() * (abs(terms.sum()) > _NO_DRIFT * np.abs(terms).sum()))

    def _heavy_tails(self, order: Fraction) -> Flags:
        """Where paths may enter a class with a shared double zero so close to it that E|δ|^−order is infinite.

        Such a class takes a time of order 1/|δ| to get away. Each stay in a mode that moves at y* adds a
        distance with a bounded density to δ, which lowers by one the power of 1/|δ| that matters.
        """
        found, jumps = np.zeros(self.signs.shape, dtype=bool), self.system.jump_rates
        for left, right, moves, slopes, _ in self._expansions:
            stays = np.full(len(moves), np.inf)  # The fewest stays in moving modes on the way into such a class.
            for modes in self._closed_classes:
                if not any(moves[mode] or slopes[mode] for mode in modes):
                    stays[modes] = 0
            if np.isinf(stays).all():
                continue
            for _ in moves:
                stays = np.minimum(stays, moves + np.where(jumps > 0, stays, np.inf).min(axis=1))
            is_heavy = moves & (stays <= float(order))
            found[left] |= is_heavy & (self.signs[left] > 0)
            found[right] |= is_heavy & (self.signs[right] < 0)
            if left < right and left + 1 not in self._level_cells:
                found[left + 1] = is_heavy
            resting = np.flatnonzero(~moves & (stays < float(order))).tolist()
            for modes in random_walk.communicating_sets(jumps, resting):
                inward, power = {mode: -slopes[mode] for mode in modes}, order - int(stays[modes[0]])
                if modes not in self._closed_classes and not random_walk.has_exponential_moment(jumps, inward, power):
                    found[left, modes] = found[right, modes] = True
        return found

    def _signs(self, equation: ScalarEquation, rests: tuple[Fraction, ...]) -> list[int]:
        """From the right, where the leading coefficient rules; each zero on the way flips the sign."""
        signs = [_sign(equation.quadratic or equation.linear or equation.constant)]
        for point in reversed(self.points):
            zeros = sum(_same(rest, point) for rest in rests)
            signs += [0 if zeros else signs[-1], signs[-1] * (-1) ** zeros]
        return signs[::-1]

    def _can_reach(self, targets: Flags) -> Flags:
        if targets.all() or not targets.any():
            return targets
        follows = (self.system.jump_probabilities.T > 0).astype(float)
        eventually = self.system.reachable.T.astype(float)
        # A mode that moves is at a point for no time at all, and so never switches there.
        stays = (self.signs == 0) & ~self.exits
        rightward = (self.signs[:-1] > 0) & (self.signs[1:] > 0) & ~self.exits[:-1]
        leftward = (self.signs[:-1] < 0) & (self.signs[1:] < 0) & ~self.exits[1:]
        while True:
            wider = targets | (stays & (targets @ follows > 0))
            wider[::2] = wider[::2] @ eventually > 0
            wider[:-1] |= rightward & wider[1:]
            wider[1:] |= leftward & wider[:-1]
            if (wider == targets).all():
                return targets
            targets = wider


def _pull_of(point: _Point, modes: list[int], jumps: Floats) -> tuple[int, int]:
    """The pull from the left and from the right: the mean drift of log|δ|, or of 1/|δ|."""
    shares = dict(zip(modes, random_walk.stationary_shares(jumps[np.ix_(modes, modes)]), strict=True))
    slopes = [share * point.slopes[mode] for mode, share in shares.items()]
    if any(slopes):
        total = sum(slopes, Fraction())
        pull = 0 if abs(total) <= _SAME * max(abs(slope) for slope in slopes) else -_sign(total)
        return pull, pull
    drift = _sign(sum((share * point.curvatures[mode] for mode, share in shares.items()), Fraction()))
    return drift, -drift


def _level_of(limit: Limit) -> Fraction:
    weights = limit.weights_for((1, 1))
    assert weights is not None
    return Fraction(limit.level) / Fraction(weights.item())


def _same(a: Fraction, b: Fraction) -> bool:
    return abs(a - b) <= _SAME * abs(a)


def _sign(value: Fraction) -> int:
    return (value > 0) - (value < 0)
