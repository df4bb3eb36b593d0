"""A Markov chain on the cells, counted from pilot steps. It says where paths are needed, and never gives an answer.

Let P hold the chances of the steps between cells, and e those of an escape. The chance u of an escape soon, or by a
horizon, obeys u = e + Pu. A path adds least variance if it has copies in proportion to its weight times v, the
standard deviation of u over its next step (Aristoff, Copperman, Simpson, Webber and Zuckerman, "Weighted ensemble:
recent mathematical developments", 2023).
"""

from typing import NamedTuple

import attrs
import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve

from rdeframe.checks import Flags, Floats, Indices
from rdeframe_standard.splitting.cells import Cells, Score

# All tuning.
_MIN_STEPS_PER_CELL = 24
_TIMES = 128  # Intervals into which a horizon is cut.
_LEAST_SPREAD = 0.03  # v is at least this share of u, since a cell hides differences between its states.
_LASTING, _LEAST_LASTING = 128, 1e-30  # Steps, and the least chance of surviving them.
_MAX_DOUBLINGS = 40  # Beyond 2⁴⁰ steps, the rounding of P would count as escapes.


class PilotSteps(NamedTuple):
    """Steps that pilot paths made. Points are coordinates, with one column for each step along the last axis."""

    points: Floats
    modes: Indices
    next_points: Floats
    next_modes: Indices
    ratios: Floats
    spent: Floats
    goes_on: Flags
    escapes: Flags


class Importance(NamedTuple):
    """u and v at [time left, cell]. Without a horizon there is one row, and `interval` is inf."""

    chance: Floats
    spread: Floats
    interval: float

    def at(self, cells: Indices, left: Floats) -> tuple[Floats, Floats]:
        """u and v for paths in these cells, with this much time left."""
        if len(self.chance) > 1:
            cells = cells + self.chance.shape[1] * np.ceil(left / self.interval).astype(np.intp).clip(1, _TIMES)
        return self.chance.take(cells), self.spread.take(cells)


@attrs.frozen(eq=False)
class Model:
    """The chain.

    Attributes:
        cells: Its states.
        steps: What it was counted from.
        sources: The cell in which each step began.
        targets: The cell in which it ended, if it went on.
        shares: Its probability, given its source.
    """

    cells: Cells
    steps: PilotSteps
    sources: Indices
    targets: Indices
    shares: Floats

    @classmethod
    def of(cls, steps: PilotSteps, score: Score, count: int) -> "Model":
        cells = Cells.covering(steps.points, steps.modes, score, count)
        counts = np.bincount(cells.locate(steps.points, steps.modes)[0], minlength=len(cells))
        most = np.array([counts[cells.modes == mode].max() for mode in cells.modes])
        cells = cells.only(np.flatnonzero(counts >= np.minimum(most, _MIN_STEPS_PER_CELL)))
        sources, targets = cells.locate(steps.points, steps.modes)[0], cells.locate(*steps[2:4])[0]
        return cls(cells, steps, sources, targets, steps.ratios / np.bincount(sources, steps.ratios)[sources])

    def distribution(self, points: Floats, weights: Floats) -> Floats:
        """Over the cells, of a start with these probabilities of the modes, and a point for each possible one."""
        modes = np.flatnonzero(weights)
        cells, _ = self.cells.locate(points, modes)
        return np.bincount(cells, weights[modes], len(self.cells)).astype(float)

    def importance(self, patience: float) -> Importance:
        """For an escape within about `patience` steps."""
        moves, escapes = self._moves() * (1 - 1 / patience), self._sum(self.steps.escapes)
        chance = np.maximum(np.linalg.solve(np.eye(len(moves)) - moves, escapes), 0.0)
        after = np.where(self.steps.goes_on, chance[self.targets], self.steps.escapes)
        return Importance(chance[None], _spread(self._sum(after), self._sum(after * after))[None], np.inf)

    def lasting(self) -> Floats:
        """Each cell's chance of surviving for many steps."""
        return np.linalg.matrix_power(self._moves(), _LASTING).sum(axis=1) + _LEAST_LASTING

    def importance_by(self, horizon: float) -> Importance:
        """For an escape by a horizon. A step's length is shared between the nearest multiples of the interval."""
        steps, count, interval = self.steps, len(self.cells), horizon / _TIMES
        lags, part = np.divmod(np.minimum(steps.spent / interval, _TIMES + 1), 1)
        lags = lags.astype(np.intp)
        longest, shares = int(lags[steps.goes_on].max(initial=0)) + 1, self.shares * steps.goes_on
        columns = np.minimum(lags, longest - 1) * count + self.targets
        entries = np.append(shares * (1 - part), shares * part)
        places = np.tile(self.sources, 2), np.append(columns, columns + count)
        moves = sparse.csr_array((entries, places), shape=(count, (longest + 1) * count))
        within = lu_factor(np.eye(count) * (1 + 1e-12) - moves[:, :count].toarray())
        escapes = np.bincount(lags * count + self.sources, self.shares * steps.escapes, (_TIMES + 2) * count)
        escapes = escapes.reshape(-1, count).cumsum(axis=0)
        chance, spread = np.zeros((_TIMES + 1 + longest, count)), np.zeros((_TIMES + 1, count))
        for time in range(1, _TIMES + 1):
            recent = chance[time : time + longest + 1][::-1]  # A view: row 0 is this time, and is still zero.
            recent[0] = np.maximum(lu_solve(within, escapes[time] + moves @ recent.ravel()), 0.0)
            spread[time] = _spread(recent[0], escapes[time] + moves @ recent.ravel() ** 2)
        return Importance(chance[longest:], spread, interval)

    @np.errstate(all="ignore")
    def steps_to_forget(self, start: Floats, tolerance: float, window: int, most: int) -> int | None:
        """After how many steps, b, the chain's rate of escape has settled; None if not within `most`.

        The test is that the mean which is extrapolated from the steps b to window·b is the chain's own mean, to
        within `tolerance`. It must hold from b to 2b, since a rate that overshoots passes it once by chance.
        `start` is the distribution over the cells.
        """
        moves, gains = self._moves(), np.array([self._sum(self.steps.spent), self._sum(self.steps.escapes)]).T
        power, sums = moves, gains
        for _ in range(_MAX_DOUBLINGS):
            power, sums = power @ power, sums + power @ sums
            if (left := start @ power).sum() < tolerance * 1e-6:
                break
        mean = start @ sums[:, 0] + (left.sum() * np.divide(*left @ gains) if left.any() else 0.0)
        history, shares, steps, since = [np.zeros(2)], start, 4, None
        while (since or steps) * window <= most and np.isfinite(mean):
            while len(history) <= steps * window:
                history.append(history[-1] + shares @ gains)
                shares = shares @ moves
            rest = shares.sum() * np.divide(*history[-1] - history[steps]) if shares.any() else 0.0
            since = (since or steps) if abs(history[-1][0] + rest - mean) <= tolerance * mean else None
            if since and steps >= 2 * since:
                return since
            steps += steps // 4
        return None

    def _sum(self, values: Floats | Flags) -> Floats:
        """The mean of a value over the steps from each cell."""
        return np.bincount(self.sources, self.shares * values, len(self.cells)).astype(float)

    def _moves(self) -> Floats:
        count = len(self.cells)
        entries = np.bincount(self.sources * count + self.targets, self.shares * self.steps.goes_on, count * count)
        return entries.reshape(count, count).astype(float)


def _spread(mean: Floats, mean_square: Floats) -> Floats:
    return np.sqrt(np.maximum(mean_square - mean * mean, 0.0)) + _LEAST_SPREAD * mean
