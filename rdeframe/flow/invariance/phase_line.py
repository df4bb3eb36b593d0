"""Where a scalar switched system can go, and which moments of its escape time are finite, decided exactly.

Mode i obeys y' = fᵢ(y), a quadratic. Between equilibria no fᵢ changes sign, so reachability is a question about
a finite graph. What the graph cannot tell happens at a point y* where all the modes of a closed class vanish.
With δ = y − y* and the class's stationary shares πᵢ, log|δ| has the mean drift Σ πᵢ fᵢ'(y*). If every zero is
double, −1/δ has the mean drift Σ πᵢ fᵢ''/2.
"""

from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from functools import cached_property

import numpy as np

from rdeframe.checks import Flags, Floats, Indices
from rdeframe.flow.invariance import random_walk
from rdeframe.flow.invariance.envelopes import Envelopes
from rdeframe.flow.scalar import ScalarEquation, distance
from rdeframe.systems import SwitchedSystem

_SAME = Fraction(1, 2**250)  # Proof: irrational equilibria are known to 300 bits, relative to their size.
_NO_DRIFT = 1e-6  # Tuning. Relative; SciPy finds some mean stays by quadrature.


class PhaseLine:
    """The real line, cut at the equilibria of all modes.

    Cells are numbered from the left: even ones are open intervals, odd ones the points between them.
    Exponential stays can have any length, so what a path can reach depends only on its cell and its mode. Under other
    laws a path reaches no more than that: False in `can_escape` still holds, `envelopes` says more, and what needs
    rates raises an error.

    Args:
        system: The equation.
        cuts: More points at which to cut the line.

    Attributes:
        equations: Each mode's equation.
        points: The distinct equilibria and the cuts, in rising order.
        signs: The sign of y' at [cell, mode].
    """

    def __init__(self, system: SwitchedSystem, cuts: Iterable[Fraction] = ()) -> None:
        self.system = system
        self.equations = [ScalarEquation.of(mode.matrix) for mode in system.modes]
        rests = [equation.equilibria for equation in self.equations]
        self.points: list[Fraction] = []
        for rest in sorted([*cuts, *(rest for own in rests for rest in own)]):
            if not self.points or not _same(self.points[-1], rest):
                self.points.append(rest)
        self.signs = np.array([self._signs(*mode) for mode in zip(self.equations, rests, strict=True)]).T

    def cells(self, y: Floats) -> Indices:
        """The cell of each state."""
        found = np.zeros(y.shape, dtype=np.intp)
        for point in self.points:
            found += np.sign(distance(y, point)).astype(np.intp) + 1
        return found

    @cached_property
    def exits(self) -> Flags:
        """Whether the mode runs off to infinity in finite time from the cell, at [cell, mode]."""
        found = np.zeros(self.signs.shape, dtype=bool)
        found[0] |= [equation.quadratic < 0 for equation in self.equations]
        found[-1] |= [equation.quadratic > 0 for equation in self.equations]
        return found

    @cached_property
    def can_escape(self) -> Flags:
        """Whether an escape has a positive probability, at [cell, mode]."""
        return self._can_reach(self.exits)

    @cached_property
    def pull(self) -> Indices:
        """How a shared equilibrium acts on paths next to it, at [side, cell, mode].

        Side 0 is the cell's left end. It is +1 where paths may converge to that end for good, 0 where
        they wander back only after a time with an infinite mean, and −1 otherwise.
        """
        found, jumps = np.full((2, *self.signs.shape), -1), self.system.jump_rates
        if not self.points:
            return found
        for index, point in enumerate(self.points):
            for modes in self._closed_classes:
                if not self.signs[2 * index + 1, modes].any():
                    found[1, 2 * index, modes], found[0, 2 * index + 2, modes] = self._pull_of(point, modes, jumps)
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
        """The traps and the reach that the least and the greatest lengths of the stays imply."""
        return Envelopes.of(self.system)

    def shared_equilibria(self) -> Iterator[tuple[float, list[int], float]]:
        """Each point at which a closed class rests, its modes, and the mean drift of log|δ|, under any law.

        The drift is zero where it is too small to tell, and nan where a mean stay is not finite.
        """
        for index, point in enumerate(self.points):
            for modes in self._closed_classes:
                if self.signs[2 * index + 1, modes].any():
                    continue
                visits = random_walk.stationary_shares(self.system.jump_probabilities[np.ix_(modes, modes)])
                means = np.array([self.system.stay_laws[mode].mean for mode in modes] if len(modes) > 1 else [1.0])
                shares = np.array(visits, dtype=float) * np.where(np.isfinite(means), means, np.nan)
                slopes = [float(self.equations[m].linear + 2 * self.equations[m].quadratic * point) for m in modes]
                terms = shares / shares.sum() * slopes
                yield float(point), modes, float(terms.sum() * (abs(terms.sum()) > _NO_DRIFT * np.abs(terms).sum()))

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

    def _heavy_tails(self, order: Fraction) -> Flags:
        """Where paths may enter a class with a shared double zero so close to it that E|δ|^−order is infinite.

        Such a class takes a time of order 1/|δ| to get away. Each stay in a mode that moves at y* adds a
        distance with a bounded density to δ, which lowers by one the power of 1/|δ| that matters.
        """
        found, jumps = np.zeros(self.signs.shape, dtype=bool), self.system.jump_rates
        for index, point in enumerate(self.points):
            moves = self.signs[2 * index + 1] != 0
            slopes = [e.linear + 2 * e.quadratic * point for e in self.equations]
            stays = np.full(len(moves), np.inf)  # The fewest stays in moving modes on the way into such a class.
            for modes in self._closed_classes:
                if not any(moves[mode] or slopes[mode] for mode in modes):
                    stays[modes] = 0
            if np.isinf(stays).all():
                continue
            for _ in moves:
                stays = np.minimum(stays, moves + np.where(jumps > 0, stays, np.inf).min(axis=1))
            found[2 * index + 1] = moves & (stays <= float(order))
            resting = np.flatnonzero(~moves & (stays < float(order))).tolist()
            for modes in random_walk.communicating_sets(jumps, resting):
                inward, power = {mode: -slopes[mode] for mode in modes}, order - int(stays[modes[0]])
                if modes not in self._closed_classes and not random_walk.has_exponential_moment(jumps, inward, power):
                    found[2 * index, modes] = found[2 * index + 2, modes] = True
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
        stays = self.signs == 0  # A mode that moves is at a point for no time at all, and so never switches there.
        rightward = (self.signs[:-1] > 0) & (self.signs[1:] > 0)
        leftward = (self.signs[:-1] < 0) & (self.signs[1:] < 0)
        while True:
            wider = targets | (stays & (targets @ follows > 0))
            wider[::2] = wider[::2] @ eventually > 0
            wider[:-1] |= rightward & wider[1:]
            wider[1:] |= leftward & wider[:-1]
            if (wider == targets).all():
                return targets
            targets = wider

    def _pull_of(self, point: Fraction, modes: list[int], jumps: Floats) -> tuple[int, int]:
        """The pull from the left and from the right: the mean drift of log|y − point|, or of 1/|y − point|."""
        shares = random_walk.stationary_shares(jumps[np.ix_(modes, modes)])
        equations = [self.equations[mode] for mode in modes]
        slopes = [share * (e.linear + 2 * e.quadratic * point) for share, e in zip(shares, equations, strict=True)]
        if any(slopes):
            total = sum(slopes, Fraction())
            pull = 0 if abs(total) <= _SAME * max(abs(slope) for slope in slopes) else -_sign(total)
            return pull, pull
        drift = _sign(sum((share * e.quadratic for share, e in zip(shares, equations, strict=True)), Fraction()))
        return drift, -drift


def _same(a: Fraction, b: Fraction) -> bool:
    return abs(a - b) <= _SAME * abs(a)


def _sign(value: Fraction) -> int:
    return (value > 0) - (value < 0)
