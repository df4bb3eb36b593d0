"""Where a scalar switched system can go, decided exactly."""

from fractions import Fraction
from functools import cached_property

import numpy as np

from rdeframe.checks import Flags, Floats, Indices
from rdeframe.flow.scalar import ScalarEquation, distance
from rdeframe.systems import SwitchedSystem

_SAME = Fraction(1, 2**250)  # Relative. Irrational equilibria are known to 300 bits.


class PhaseLine:
    """The real line, cut at the equilibria of all modes.

    Cells are numbered from the left: even ones are open intervals, odd ones the points between them.
    Holding times have no upper bound, so what a path can reach depends only on its cell and its mode.

    Attributes:
        equations: Each mode's equation.
        points: The distinct equilibria, in rising order.
        signs: The sign of y' at [cell, mode].
    """

    def __init__(self, system: SwitchedSystem) -> None:
        self.system = system
        self.equations = [ScalarEquation.of(mode.matrix) for mode in system.modes]
        rests = [equation.equilibria for equation in self.equations]
        self.points: list[Fraction] = []
        for rest in sorted(rest for own in rests for rest in own):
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
        found = np.full((2, *self.signs.shape), -1)
        if not self.points:
            return found
        reach = self.system.reachable
        classes = {tuple(np.flatnonzero(row).tolist()) for mode, row in enumerate(reach) if reach[row, mode].all()}
        for index, point in enumerate(self.points):
            for modes in map(list, classes):
                if not self.signs[2 * index + 1, modes].any():
                    found[1, 2 * index, modes], found[0, 2 * index + 2, modes] = self._pull_of(point, modes)
        return found

    @cached_property
    def may_be_trapped(self) -> Flags:
        """Whether the probability of an escape is below one, at [cell, mode]."""
        return self._can_reach(~self.can_escape | (self.pull > 0).any(axis=0))

    @cached_property
    def infinite_mean(self) -> Flags:
        """Whether the mean escape time is infinite, at [cell, mode]."""
        return self._can_reach(~self.can_escape | (self.pull >= 0).any(axis=0))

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
        follows = self.system.reachable.T.astype(float)
        rightward = (self.signs[:-1] > 0) & (self.signs[1:] > 0)
        leftward = (self.signs[:-1] < 0) & (self.signs[1:] < 0)
        while True:
            wider = targets @ follows > 0
            wider[:-1] |= rightward & wider[1:]
            wider[1:] |= leftward & wider[:-1]
            if (wider == targets).all():
                return targets
            targets = wider

    def _pull_of(self, point: Fraction, modes: list[int]) -> tuple[int, int]:
        """The pull from the left and from the right: the mean drift of log|y − point|, or of 1/|y − point|."""
        shares = _stationary(self.system.jump_rates[np.ix_(modes, modes)])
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


def _stationary(jump_rates: Floats) -> list[Fraction]:
    """The long-run shares of an irreducible chain's states, up to a factor, by state reduction."""
    rates = [[Fraction(rate) for rate in row] for row in jump_rates.tolist()]
    for last in range(len(rates) - 1, 0, -1):
        leaving = sum(rates[last][:last])
        for row in rates[:last]:
            row[last] /= leaving
            row[:last] = [rate + row[last] * onward for rate, onward in zip(row[:last], rates[last], strict=False)]
    shares = [Fraction(1)]
    for state in range(1, len(rates)):
        shares.append(sum((share * row[state] for share, row in zip(shares, rates, strict=False)), Fraction()))
    return shares
