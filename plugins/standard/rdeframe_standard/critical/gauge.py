"""Readings of a switched system's quantity, on a scale on which it is nearly linear and its error nearly constant.

That is the logarithm for a time or a mean, the logit for a probability, and the plain value for an exponent. A `noise`
is an error on that scale.
"""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy.special import logit

import rdeframe as rf
from rdeframe_standard.critical.search import JUMP, Reading, Search
from rdeframe_standard.critical.thrift import FAR_ABOVE, Thrifty

_SURE = 2.0  # Heuristic. A sample is this many half-widths from the truth less than once in 10,000 times.
_PAST = 1.001  # Tuning. The search ends up on the target, and a bound works hardest at a horizon that it cannot reach.


@attrs.frozen
class Quantity:
    """An exponent, which needs no other scale.

    Attributes:
        rough: Tuning: the noise of the readings that only search. An exponent has no natural size, so it takes any.
        loosest: Tuning: the most noise in the readings that give the interval.
        default_rtol: Of the root.
        is_tunable: Whether a tolerance can lessen its noise.
    """

    rough: ClassVar[float] = 1e30
    loosest: ClassVar[float] = math.inf
    default_rtol: ClassVar[float] = 0.01
    is_tunable: ClassVar[bool] = True

    target: float

    def scaled(self, value: float) -> float:
        return value

    def unit(self, value: float) -> float:
        """The change in the quantity for a unit on its scale."""
        return 1.0

    def tolerances(self, noise: float | None) -> dict[str, float]:
        """What asks for this noise near the target, and for no more work far from it. None is the default."""
        return {"atol": noise} if noise else {}

    def first_tolerances(self) -> dict[str, float]:
        return self.tolerances(self.rough)

    def bounds(self, result: Any) -> tuple[float, float, float, float]:
        """The value and its error, and the least and the most that the truth surely is."""
        margin = result.error * (1 if result.seed is None else _SURE)
        return result.value, result.error, result.value - margin, result.value + margin

    def reading(self, result: Any) -> Reading:
        value, error, least, most = map(float, self.bounds(result))
        side = 1 if least > self.target else -1 if most < self.target else 0
        miss = self.scaled(value) - self.scaled(self.target)
        return Reading(result, side, miss, error / self.unit(value) if math.isfinite(miss) else math.inf)

    def described(self, result: Any) -> str:
        value, error, least, _ = self.bounds(result)
        if math.isnan(value):
            return f"at least {least:.4g}" if least > 0 else "unknown"
        return f"{value:.6g}" if error < 1e-6 * abs(value) else f"{value:.4g} ± {error:.2g}"


class _Probability(Quantity):
    rough, loosest = 0.2, 0.08

    def scaled(self, value: float) -> float:
        return float(logit(value))

    def unit(self, value: float) -> float:
        return value * (1 - value)

    def tolerances(self, noise: float | None) -> dict[str, float]:
        return {"atol": noise * self.unit(self.target), "rtol": noise * (1 - self.target)} if noise else {}

    def first_tolerances(self) -> dict[str, float]:
        return self.tolerances(self.rough) | {"rtol": self.rough}


class _Mean(Quantity):
    rough, loosest = 0.2, 0.08

    def scaled(self, value: float) -> float:
        return math.log(value) if value else -math.inf

    def unit(self, value: float) -> float:
        return value

    def tolerances(self, noise: float | None) -> dict[str, float]:
        return {"rtol": noise} if noise else {}

    def bounds(self, result: rf.MeanResult) -> tuple[float, float, float, float]:
        time, lower, factor = result.time, result.lower, 1 if result.seed is None else _SURE
        least = time - factor * (time - lower) if math.isfinite(time) else lower
        return time, result.error, least, time + factor * result.error


class _Earliest(_Mean):
    """A schedule settles one side, and the bound the other. That aims for the horizon, so it needs no tolerance."""

    default_rtol, is_tunable = 0.05, False

    def tolerances(self, noise: float | None) -> dict[str, float]:
        return {"rtol": 1.0, "horizon": _PAST * self.target}

    def bounds(self, result: Any) -> tuple[float, float, float, float]:
        return result.time, 0.0, result.lower, result.time

    def reading(self, result: Any) -> Reading:
        side = -1 if result.time < self.target else 1 if result.lower >= self.target else 0
        gap = 0.0 if side else 1 - result.lower / self.target
        return Reading(result, side, self.scaled(result.time) - self.scaled(self.target), gap)


_QUANTITIES = {"probability": _Probability, "mean": _Mean, "exponent": Quantity, "earliest escape": _Earliest}


class Gauge:
    """Takes the readings for a problem, and judges them. All those between two calls of `aim` share a seed.

    Attributes:
        search: It keeps the readings, and the bracket that the certain ones leave.
        rtol: With `atol`, the tolerance of the root.
        last: The latest answer.
    """

    def __init__(self, problem: rf.TargetProblem, counter: Iterator[int]) -> None:
        self.problem, self.quantity = problem, _QUANTITIES[problem.quantity](problem.target)
        self.search, (low, high) = Search(self.read, problem.bracket), problem.bracket
        self.rtol, self.atol = problem.rtol or 0.0, problem.atol or 0.0
        if not (self.rtol or self.atol):
            self.rtol, self.atol = self.quantity.default_rtol, self.quantity.default_rtol * max(min(-low, high), 0.0)
        self.evaluations, self.paths, self.has_sampled, self._counter = 0, 0, False, counter
        given = problem.escape_solver
        self._solver = Thrifty(rf.get_solver(given) if isinstance(given, str) else given, problem.target)
        self._seeds = np.random.default_rng(problem.seed)
        self._tolerances, self._seed = self.quantity.first_tolerances(), int(self._seeds.integers(2**53))

    def aim(self, noise: float | None) -> None:
        """Ask for this noise from now on, or for the solver's default, with new random numbers and no screening."""
        self._tolerances = self.quantity.tolerances(noise)
        self._solver, self._seed = Thrifty(self._solver.solver), int(self._seeds.integers(2**53))

    def restart(self, noise: float | None) -> None:
        """As `aim`, and forget the readings that told nothing."""
        self.aim(noise)
        self.search.tried = {value: reading for value, reading in self.search.tried.items() if reading.side}

    def read(self, value: float) -> Reading:
        reading, rough = self._ask(value, self._tolerances), self.quantity.rough
        if not reading.side and reading.noise > 2 * rough and reading.result.converged:  # A probability near 1.
            reading = self._ask(value, self.quantity.tolerances(rough))
        if not reading.side and math.isinf(reading.miss):  # No path escaped, though they were too few to settle it.
            return Reading(reading.result, int(math.copysign(1, reading.miss)), reading.miss, reading.noise)
        return reading

    def value_at(self, value: float) -> float:
        """The quantity itself, though the search may only have bounded it."""
        if (result := self.search[value].result).reason_code == FAR_ABOVE.code:
            self.aim(self.quantity.rough)
            result = self.read(value).result
        return self.quantity.bounds(result)[0]

    def tolerance(self, value: float) -> float:
        return max(self.rtol * abs(value), self.atol)

    def excess(self) -> float:
        """The error that the certain readings leave, over the tolerance."""
        value, error = self.search.estimate()
        return error / self.tolerance(value) if self.tolerance(value) else math.inf

    def is_near(self, reading: Reading) -> bool:
        """Whether the quantity is as good as on its target. An unknown side is not enough, if the error is infinite."""
        size = min(1.0, max(abs(self.search[end].miss) for end in self.problem.bracket))  # For an exponent.
        return math.isfinite(reading.noise) and (not reading.side or abs(reading.miss) <= JUMP * size)

    def is_settled(self, reading: Reading) -> bool:
        """Whether its side is certain, or it is as good as was asked for."""
        return bool(reading.result.converged or self.quantity.reading(reading.result).side)

    def require_crossing(self) -> None:
        """Raise unless the latest readings at the problem's ends allow one."""
        search, (low, high) = self.search, self.problem.bracket
        name, target = self.problem.quantity, self.problem.target
        said = {end: self.quantity.described(search[end].result) for end in (low, high)}
        for end in low, high:
            if not (search[end].side or self.is_near(search[end])):
                why = f": {reason}" if (reason := search[end].result.reason) else ""
                raise rf.InputError(f"The {name} at {end:g} is undecided ({said[end]}{why}). Move that end.")
        if search[low].side == search[high].side:
            raise rf.InputError(
                f"The bracket {'holds' if search[low].side else 'shows'} no crossing of {target:g}: the {name} is "
                f"{said[low]} at {low:g}, and {said[high]} at {high:g}. "
                f"Move or widen it until that is below {target:g} at exactly one end."
            )

    def _ask(self, value: float, tolerances: dict[str, float]) -> Reading:
        self.last = self.problem.ask(value, solver=self._solver, rng=self._seed, **tolerances)
        self.evaluations, self.paths = next(self._counter), self.paths + int(self.last.details.get("paths", 0))
        self.has_sampled |= self.last.seed is not None
        return self.quantity.reading(self.last)


def is_sampled(reading: Reading) -> bool:
    return reading.result.seed is not None
