"""Where a quantity crosses its target, by a secant method with a bisection safeguard.

It is Dekker's method, except that only a reading that lies wholly on one side of the target may move an end.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

from rdeframe.results import Reason

UNDECIDED, OUT_OF_TRIALS = "undecided-escapes", "out-of-trials"

# All of these are tuning.
MAX_TRIALS = 400
JUMP = 1e-4  # The least relative change across the final bracket that counts as a jump…
JUMP_WIDTH = 1e-9  # …if the bracket is this narrow.
_NEAR_ZERO = 1e-100  # Relative to the bracket, or to 1 if that is wider: a crossing below this counts as zero.
_WIDE = 16  # Ends that differ by more than this factor are bisected by their exponents.
_PLAIN_BISECTIONS = 4  # Of a bracket around zero, before zero itself is tried.


class Reading(NamedTuple):
    """The quantity at one value of the parameter.

    Attributes:
        result: The answer that it comes from.
        side: −1 if it is below the target, +1 if it is above, and 0 if that is unknown.
        miss: Its distance from the target, on a scale that suits interpolation; nan if it is unknown.
        noise: The error of `miss`, where that matters.
    """

    result: Any
    side: int
    miss: float
    noise: float = 0.0


class Search:
    """The readings so far, and the bracket from `low` to `high` that they leave.

    Args:
        read: Takes the reading at a value.
        bracket: The first bracket.
    """

    def __init__(self, read: Callable[[float], Reading], bracket: tuple[float, float]) -> None:
        self.low, self.high = self.ends = bracket
        self.tried: dict[float, Reading] = {}
        self._read, self._bisections, self._descent = read, 0, 1.0

    def __getitem__(self, value: float) -> Reading:
        return self.tried.get(value) or self.note(value, self._read(value))

    def note(self, value: float, reading: Reading) -> Reading:
        """Keep a reading, and let it move the bracket."""
        self.tried[value] = reading
        if reading.side and self.low < value < self.high:
            is_low = reading.side == (self[self.low].side or -self[self.high].side)
            self.low, self.high = (value, self.high) if is_low else (self.low, value)
        return reading

    @property
    def within(self) -> list[Reading]:
        """The readings in the bracket, and at its ends."""
        return [reading for value, reading in self.tried.items() if self.low <= value <= self.high]

    def estimate(self) -> tuple[float, float]:
        """The crossing, and its distance from the farther end."""
        guess = self._secant()[0]
        value = guess if self.low <= guess <= self.high else self.low / 2 + self.high / 2
        return float(value), float(max(self.high - value, value - self.low))

    def slope(self, value: float) -> float:
        """The size of the steeper chord from a value to an end of the bracket, or of the secant; nan if none."""
        pairs = [(value, end) for end in (self.low, self.high) if end != value]
        if math.isnan(self[value].miss):
            pairs = self._nearest()
        rises = ((self[b].miss - self[a].miss) / (b - a) for a, b in pairs)
        return max((abs(rise) for rise in rises if rise and math.isfinite(rise)), default=math.nan)

    def out_of_trials(self) -> str:
        """The reason, if that is why the bracket is wide."""
        words = f"{MAX_TRIALS} trials left it between {self.low:.6g} and {self.high:.6g}"
        return Reason(words, OUT_OF_TRIALS) if len(self.tried) > MAX_TRIALS else ""

    def narrow(
        self, rtol: float, atol: float = 0.0, until: Callable[[Reading], bool] | None = None, slack: float = 3.0
    ) -> float | None:
        """Close in on the crossing. Stop at a reading that suits `until`, and return its value if there is one.

        Around a stretch of unknown sides, each end comes within `slack` times its length.
        """
        floor = max(_NEAR_ZERO * min(self.ends[1] - self.ends[0], 1.0), atol)
        widths, misses = [math.inf] * 3, [math.inf] * 2
        while len(self.tried) <= MAX_TRIALS:
            low, high = self.low, self.high
            tolerance = max(rtol * min(abs(low), abs(high)), floor)
            if unsure := [value for value, reading in self.tried.items() if low <= value <= high and not reading.side]:
                trial = self._beside(unsure, tolerance, slack)
            elif high - low > 2 * tolerance:
                # Readings from one side alone close in without moving the far end, which is progress too.
                miss = min((abs(miss) for miss in self._misses().values()), default=math.inf)
                converges = high - low < widths[-3] / 2 or miss < misses[-2] / 4
                guess = self._guess(tolerance) if converges else math.nan
                trial = self._middle() if math.isnan(guess) else guess
                trial = min(max(trial, low + tolerance), high - tolerance)
                widths.append(high - low)
                misses.append(miss)
            else:
                trial = None
            if trial is None or trial in self.tried:
                break
            reading = self[trial]
            if until and until(reading):
                return trial
        return None

    def _misses(self) -> dict[float, float]:
        return {value: reading.miss for value, reading in self.tried.items() if math.isfinite(reading.miss)}

    def _nearest(self) -> list[tuple[float, float]]:
        """The pair of values whose readings are nearest to the target, if there is one with a slope."""
        misses = self._misses()
        nearest = sorted(misses, key=lambda value: abs(misses[value]))
        return [(a, b) for a, b in pairwise(nearest[:2]) if misses[a] != misses[b]]

    def _secant(self) -> tuple[float, float]:
        """Where that pair points, and the larger of its misses."""
        for a, b in self._nearest():
            return a - self[a].miss * (b - a) / (self[b].miss - self[a].miss), abs(self[b].miss)
        return math.nan, math.nan

    def _guess(self, tolerance: float) -> float:
        """The secant's value if it lies in the bracket; nan if it tells nothing."""
        (guess, miss), low, high = self._secant(), self.low, self.high
        for end, other in (low, high), (high, low):
            # It was tried and gave no number. It overshot by about `miss` times its step, so go back by more than that.
            if abs(guess - end) <= tolerance and math.isnan(self[end].miss):
                return end + (other - end) * min(math.sqrt(miss), 0.5)
        return guess if low - tolerance < guess < high + tolerance else math.nan

    def _middle(self) -> float:
        """Geometric where the ends are orders of magnitude apart. Toward zero, the exponent's step doubles."""
        low, high = self.low, self.high
        self._bisections += 1
        if 0 < _WIDE * low < high or low < _WIDE * high < 0:
            return math.copysign(math.sqrt(abs(low)) * math.sqrt(abs(high)), low)
        if low < 0 < high and self._bisections > _PLAIN_BISECTIONS:
            return 0.0
        if low == 0 or high == 0:
            self._descent = max(self._descent**2, _NEAR_ZERO) if self._descent < 1 else 0.5
            return (low + high) * self._descent
        return low / 2 + high / 2

    def _beside(self, unsure: list[float], tolerance: float, slack: float) -> float | None:
        """A value outside the uncertain stretch, farther the more trials fell in it; None if both sides are tight."""
        first, last = min(unsure), max(unsure)
        blur = min(self[value].noise / self.slope(value) for value in (first, last))
        stretch = max(last - first, blur if math.isfinite(blur) else 0.0)
        step = max(stretch, tolerance)
        for edge, gap in (first, self.low - first), (last, self.high - last):
            if abs(gap) > max(slack * stretch, 3 * tolerance):
                far = min(math.sqrt(step) * math.sqrt(abs(gap)), step * 2.0 ** len(unsure))
                return edge + math.copysign(far if abs(gap) > 3 * step else abs(gap) / 2, gap)
        return None
