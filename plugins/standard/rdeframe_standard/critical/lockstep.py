"""The critical parameters of a family: `Bracketing`'s search in every row, with one batch of escapes for each round.

Each row takes secant steps on horizon/time − 1, and bisects where they do not converge. Only an escape that lies wholly
on one side of the horizon moves an end. After one that straddles it, the next values are tried on either side of that,
farther each time. A row that meets an undecided escape, or does not end, is handed to `Bracketing` by itself.
"""

from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats, Indices
from rdeframe.results import Reason
from rdeframe_standard.critical.search import JUMP, JUMP_WIDTH

NO_CROSSING = "no-crossing"

# All of these are tuning.
_MAX_ROUNDS = 100
_SHARP = 1e-7  # Relative. A bracket that rounding leaves wider than this gets a search of its own.
_WIDE = 16  # Ends that differ by more than this factor are bisected by their exponents.
_RETREAT = 4  # The factor by which the step aside from a straddling value grows.


@attrs.frozen
class Lockstep(rf.EscapeSolver):
    """Critical parameters of a family, by secant steps and bisection in all rows at once."""

    name = "lockstep"
    problems = (rf.CriticalFamilyProblem,)
    supports = frozenset({"*"})  # It reads no system itself.

    def compute(self, problem: rf.CriticalFamilyProblem) -> rf.CriticalFamilyResult:
        count = len(problem.bracket[0])
        value, error, jumps = np.full(count, np.nan), np.full(count, np.inf), np.zeros(count, bool)
        reason, is_hard = np.full(count, "", object), np.ones(count, bool)
        remedies: dict[str, str] = {}
        if problem.pole == 1:
            with np.errstate(all="ignore"):
                search = _Searches(problem)
                for _ in rf.run_in_order(search.advance, search.rounds()):  # For its progress bar.
                    pass
                (value, error), jumps, is_hard = search.estimates(), search.jumps(), search.is_hard
            for side, words in (-1, "before"), (1, "not before"):
                rows = (search.low.side == side) & (search.high.side == side)
                value[rows], error[rows], jumps[rows] = np.nan, np.inf, False
                reason[rows] = Reason(f"the escape is {words} the horizon at both ends of the bracket", NO_CROSSING)
        for row in np.flatnonzero(is_hard).tolist():
            try:
                found = rf.solve(problem.row(row), warn=False)
            except rf.InputError as refusal:
                why = Reason(str(refusal).rstrip("."), NO_CROSSING)
                found = rf.CriticalResult(value=np.nan, error=np.inf, reason=why)
            value[row], error[row], jumps[row], reason[row] = found.value, found.error, found.jumps, found.reason
            remedies |= found.remedies
        if count and np.isnan(value).all():
            raise rf.InputError(f"The bracket holds no crossing in any row. At [0], {reason[0]}. Move or widen it.")
        return rf.CriticalFamilyResult(value=value, error=error, jumps=jumps, reason=reason, remedies=remedies)

    def remedy(self, reason: str) -> str:
        return "Each row may have its own bracket: pass arrays" if Reason.of(reason).code == NO_CROSSING else ""


class _Readings(NamedTuple):
    """As `Reading`, for each row, with the parameter's value and the escape."""

    value: Floats
    side: Floats
    miss: Floats
    time: Floats
    lower: Floats

    def put(self, rows: Indices, other: "_Readings", chosen: Flags) -> None:
        for own, new in zip(self, other, strict=True):
            own[rows[chosen]] = new[chosen]


class _Searches:
    """The brackets from `low` to `high`, and the two readings of each row that are nearest to the horizon."""

    def __init__(self, problem: rf.CriticalFamilyProblem) -> None:
        self.problem, count = problem, len(problem.bracket[0])
        self.low, self.high = (self._read(end, np.arange(count)) for end in problem.bracket)
        self.best, self.second = (_Readings(*np.full((len(self.low), count), np.nan)) for _ in range(2))
        for end in self.low, self.high:
            self._note(np.arange(count), end)
        self.is_hard, self.is_open = self.low.side * self.high.side == 0, self.low.side * self.high.side < 0
        self.straddling, self.aside = np.full(count, np.nan), np.zeros(count)
        self.widths, self.misses = [np.full(count, np.inf)] * 3, [np.full(count, np.inf)] * 2

    def rounds(self) -> Iterator[Floats]:
        """The next value of each row, while any is open."""
        for _ in range(_MAX_ROUNDS):
            trials = self._trials()
            self.is_open &= (self.low.value < trials) & (trials < self.high.value)
            if not self.is_open.any():
                break
            yield np.where(self.is_open, trials, self.low.value)
        low, high = self.low.value, self.high.value
        is_wide = high - low > max(_SHARP, 2 * self.problem.rtol) * np.minimum(np.abs(low), np.abs(high))
        self.is_hard |= self.is_open | (is_wide & (self.low.side != self.high.side))

    def advance(self, values: Floats) -> None:
        """Read the open rows, and let that move their brackets."""
        rows = np.flatnonzero(self.is_open)
        found = self._read(values, rows)
        self._note(rows, found)
        for end in self.low, self.high:
            end.put(rows, found, found.side == end.side[rows])
        undecided, blurred = rows[(found.side == 0) & np.isnan(found.miss)], rows[found.side == 0]
        self.is_hard[undecided], self.is_open[undecided] = True, False
        self.aside[blurred] = np.maximum(_RETREAT * self.aside[blurred], self._tolerances()[blurred])
        self.straddling[blurred] = np.where(self._inside(self.straddling), self.straddling, values)[blurred]

    def estimates(self) -> tuple[Floats, Floats]:
        """The crossings, and their distances from the farther ends."""
        low, high, guess = self.low.value, self.high.value, self._secant()
        value = np.where((low <= guess) & (guess <= high), guess, low / 2 + high / 2)
        return value, np.maximum(high - value, value - low)

    def jumps(self) -> Flags:
        """As `Bracketing` tells them."""
        horizon, margin = self.problem.horizon, JUMP * self.problem.horizon
        early, late = np.fmin(self.low.time, self.high.time), np.maximum(self.low.lower, self.high.lower)
        is_far = (early < horizon - margin) | (late > horizon + margin)
        return is_far & ~(np.abs(self.low.time - self.high.time) <= margin)

    def _read(self, values: Floats, rows: Indices) -> _Readings:
        horizon = self.problem.horizon
        found = self.problem.ask(values, rows, 2 * horizon, self.problem.escape_solver)
        upper = np.where(np.isinf(found.upper), found.time, found.upper)
        side = np.where(found.lower >= horizon, 1.0, np.where(upper < horizon, -1.0, 0.0))
        miss = np.where(np.isinf(found.time), np.nan, horizon / found.time - 1)
        return _Readings(values[rows], side, miss, found.time, found.lower)

    def _note(self, rows: Indices, found: _Readings) -> None:
        size, best = np.abs(found.miss), _Readings(*(field[rows] for field in self.best))
        is_best = np.isfinite(size) & ~(np.abs(best.miss) <= size)
        self.second.put(rows, found, np.isfinite(size) & ~(np.abs(self.second.miss[rows]) <= size))
        self.second.put(rows, best, is_best)
        self.best.put(rows, found, is_best)

    def _secant(self) -> Floats:
        a, b = self.best, self.second
        return a.value - a.miss * (b.value - a.value) / (b.miss - a.miss)

    def _inside(self, values: Floats) -> Flags:
        return (self.low.value < values) & (values < self.high.value)

    def _tolerances(self) -> Floats:
        # A smooth time differs across a wide bracket too, so what looks like a jump is narrowed further.
        rtol = np.where(self.jumps(), min(self.problem.rtol, JUMP_WIDTH), self.problem.rtol)
        return rtol * np.minimum(np.abs(self.low.value), np.abs(self.high.value))

    def _trials(self) -> Floats:
        """nan where the bracket is narrow enough."""
        low, high, tolerance, miss = self.low.value, self.high.value, self._tolerances(), np.abs(self.best.miss)
        converges = (high - low < self.widths[0] / 2) | (miss < self.misses[0] / 4)
        self.widths, self.misses = [*self.widths[1:], high - low], [*self.misses[1:], np.fmin(miss, np.inf)]
        is_wide = ((low > 0) & (_WIDE * low < high)) | ((high < 0) & (low < _WIDE * high))
        middle = np.where(is_wide, np.sign(low) * np.sqrt(np.abs(low)) * np.sqrt(np.abs(high)), low / 2 + high / 2)
        guess = self._secant()
        trials = np.where(converges & (low - tolerance < guess) & (guess < high + tolerance), guess, middle)
        trials = np.where(high - low > 2 * tolerance, np.clip(trials, low + tolerance, high - tolerance), np.nan)
        centre, step = self.straddling, self.aside
        beside = np.select([centre - low > 2 * step, high - centre > 2 * step], [centre - step, centre + step], np.nan)
        return np.where(self._inside(centre), beside, trials)
