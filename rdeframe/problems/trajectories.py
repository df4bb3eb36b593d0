"""Where is Y at some times, and how sure is that?"""

from typing import Any, ClassVar, Self

import attrs
import numpy as np

from rdeframe.checks import Flags, Floats, real_array, real_number
from rdeframe.problems.base import TEXT, Column, CompositeProblem, checked_starts, first_breach
from rdeframe.results import EscapeResult, Reason, Result, Trajectory
from rdeframe.results.orbits import PER_TIME
from rdeframe.systems import RiccatiSystem, TimeVaryingSystem
from rdeframe.systems.riccati import split_blocks

DEFAULT_RTOL = 1e-6
_NEAR_ZERO = 1e-3  # Tuning: the share of a time scale around a zero of Y in which the error is not held to Y.
_UNDERFLOW = 1e-300  # Guard: a smaller Y loses digits to the range of doubles, and counts as this.


@attrs.frozen(eq=False)
class TrajectoryProblem(CompositeProblem):
    """Where is Y at some times? Answer with a `Trajectory`, whose states are at [start, time].

    A solver need not compare its `error` with `rtol`. Where it gives no `reason`, one is filled in for an error
    that is too large, and for a nan that is neither on a listed pole nor beyond the first.

    Attributes:
        system: The equation.
        states: The starts as frames [U; V], with shape (n, d, k). U is I for a finite start, and may be singular.
        times: A vector, in any order. Negative times run the equation backward.
        through_poles: Whether to go on through poles, and list them all.
        rtol: The error to stay within, relative to the largest entry of Y at each time. Where all of Y passes
            through zero, it is relative to what Y moves there in a thousandth of the system's time scale.
    """

    label: ClassVar[str] = "trajectories"
    result_type: ClassVar[type[Result]] = Trajectory

    system: RiccatiSystem | TimeVaryingSystem
    states: Floats
    times: Floats
    through_poles: bool = False
    rtol: float = DEFAULT_RTOL

    def validated(self) -> Self:
        frames = checked_starts(self, RiccatiSystem | TimeVaryingSystem, frames=True)
        times, rtol = real_array(self.times, "times").ravel(), real_number(self.rtol, "rtol", above=0)
        return attrs.evolve(self, states=frames, times=times, rtol=rtol)

    def breach(self, result: Trajectory) -> str | None:
        if not isinstance(result.escape, EscapeResult) or np.shape(result.escape.time) != (len(self.states),):
            return "an escape that is no EscapeResult with one row for each start"
        conditions: list[tuple[Any, str]] = [
            (np.array_equal(result.times, self.times), "other times than those asked for"),
            (all(np.ndim(own) == 1 and (np.diff(own) >= 0).all() for own in result.poles), "poles out of order"),
        ]
        if not self.through_poles and self.times.max(initial=0.0) > 0:
            beyond = self.times > result.escape.upper[:, None]
            conditions.append((np.isnan(result.states[beyond]), "a state beyond the first pole"))
        if result.error is not None and not (is_valid := result.error >= 0).all():
            conditions.append((np.isnan(result.states[~is_valid]), "a state with an error that is negative or nan"))
        return first_breach(conditions)

    def _column(self, name: str) -> Column:
        if name == "states":
            return Column(float, (len(self.times), *self.system.state_shape))
        return Column(float, (len(self.times),)) if name in PER_TIME else TEXT

    def _completed(self, result: Any) -> Any:
        sizes = np.maximum(result.states.max(axis=(2, 3)), -result.states.min(axis=(2, 3)))
        errors = np.zeros(sizes.shape) if result.error is None else result.error
        reasons = result.reason.copy()
        for row in np.flatnonzero(~((errors <= self.rtol * sizes) & (sizes < np.inf)).all(axis=1)).tolist():
            lost = ~np.isfinite(sizes[row]) & ~self._has_no_state(result, row)
            if lost.any() and not reasons[row]:
                first = min(self.times[lost], key=abs)
                reasons[row] = Reason(f"Y is not known at a time of {first:.6g} from the start", "states-missing")
            if shortfall := self._shortfall(sizes[row], errors[row]):
                causes = [reasons[row], shortfall]
                reasons[row] = Reason("; ".join(filter(None, causes)), causes=causes)
        return result._with(reason=reasons)

    def _has_no_state(self, result: Trajectory, row: int) -> Flags:
        """The times at which the rest of the result explains a nan."""
        times, poles, k = self.times, result.poles[row], self.system.k
        explained = (times == 0) & (self.states[row, :k] != np.eye(k)).any()
        if len(poles):
            after = np.searchsorted(poles, times)
            gaps = np.abs(times - poles[np.clip([after - 1, after], 0, len(poles) - 1)]).min(axis=0)
            explained |= gaps <= DEFAULT_RTOL * np.abs(times)
        if not self.through_poles:
            direction = 1 if (times > 0).any() else -1
            explained |= direction * times >= result.escape.lower[row]
            explained |= times <= poles[poles < 0].max(initial=-np.inf)
        return np.asarray(explained)

    def _shortfall(self, sizes: Floats, errors: Floats) -> str:
        """Words for the errors above rtol, given the largest entry of Y at each time; empty if there is none."""
        suspects = np.flatnonzero(errors > self.rtol * sizes)
        if not len(suspects):
            return ""
        with np.errstate(all="ignore"):
            shares = errors[suspects] / np.fmax(sizes[suspects], self._size_near_zero(self.times[suspects]))
        if not (failed := shares > self.rtol).any():
            return ""
        worst = shares[failed].max()
        size = (
            f"may be {worst:.2g} times the largest entry of Y" if worst < 1 else "some states may have no correct digit"
        )
        where = f"at {failed.sum():,} of {len(sizes):,} times"
        return Reason(f"the error exceeds rtol = {self.rtol:g} {where}, and {size}", "above-rtol")

    def _size_near_zero(self, times: Floats) -> Floats:
        """What Y moves from zero, where its speed is A21, in a small share of the time scale or of the time."""
        system, sizes = self.system, []
        for matrix in [system.matrix] if isinstance(system, RiccatiSystem) else system.matrices(times):
            centred = np.abs(matrix - np.median(matrix.diagonal()) * np.eye(len(matrix)))
            a11, a12, a21, a22 = (block.max() for block in split_blocks(centred, system.k))
            sizes.append((a21, a11 + a22 + np.sqrt(a12) * np.sqrt(a21)))
        speed, rate = np.transpose(sizes)
        return np.maximum(_NEAR_ZERO * speed * np.minimum(np.abs(times), 1 / rate), _UNDERFLOW)
