"""Orbits of a time-varying system: their poles and their states, from one pass with one chain of errors."""

import math
from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from rdeframe.checks import Flags, Floats
from rdeframe.errors import InputError
from rdeframe.flow.outcome import OUT_OF_PRECISION
from rdeframe.flow.varying import start
from rdeframe.flow.varying.arcs import Arcs, in_chart, log_det_errors
from rdeframe.flow.varying.errors import ROUNDING, SAFETY
from rdeframe.flow.varying.panels import SAMPLES_PER_PIECE, Panels, Partition, SingularStartError
from rdeframe.flow.varying.poles import Pole, PoleList
from rdeframe.flow.varying.stepping import Stepper
from rdeframe.flow.varying.taylor import Pieces, end_times
from rdeframe.flow.varying.zeros import is_regular
from rdeframe.results import Reason
from rdeframe.systems import TimeVaryingSystem
from rdeframe.systems.retimed import RetimedSystem

# Tuning.
_NEAR_START = 1e-6  # An orbit that is lost this soon after a first panel that no polynomial fits is lost by that.
_ENTRIES_AT_ONCE = 2**16  # d² for each time at which Y is evaluated.


class VaryingOrbit:
    """What is known of the orbit of one frame [U; V] of a time-varying system. `follow` makes these.

    Attributes:
        poles: Its poles after t = 0, each with `time`, `lower`, `upper` and `multiplicity`.
        complete_to: Up to this time, there is no other pole.
        reason: Why that is short of the horizon, unless enough poles were found; else empty.
        states: Y at the times that were asked for; nan on a pole and beyond `complete_to`.
        error: A bound on the error of every entry, at each of those times.
        log_det: log|det U| at each.
        log_det_error: A bound on the error of that.
    """

    OUT_OF_PIECES: ClassVar[str] = Reason("the limit on pieces was reached", "out-of-pieces")
    UNCLEAR: ClassVar[str] = "U comes too close to singular to tell whether it is"
    SINGULAR: ClassVar[str] = "the coefficients are singular"

    def __init__(self, frame: Floats, times: Floats, count: float, tolerance: float) -> None:
        order, k = frame.shape
        self._frame, self._times, self._tolerance, self._list = frame, times, tolerance, PoleList(count)
        self.poles: list[Pole] = self._list.poles
        self.complete_to, self.reason = 0.0, ""
        self.states = np.full((len(times), order - k, k), np.nan)
        self.error, self.log_det, self.log_det_error = np.full((3, len(times)), np.nan)
        self._stepper: Stepper | None = None
        self._is_singular_start = False
        self._is_infinite = self._is_semidefinite = False
        self._evaluated = int(times.searchsorted(0.0, side="right"))

    @classmethod
    def follow(
        cls,
        system: TimeVaryingSystem,
        frames: Floats,
        horizon: float,
        times: Floats | None = None,
        *,
        count: float = math.inf,
        tolerance: float = 1e-14,
        max_pieces: int = 50_000,
    ) -> "list[VaryingOrbit]":
        """The orbits of a stack of frames from t = 0, which share the samples of the coefficients.

        Args:
            system: The equation.
            frames: Shape (n, d, k). U may be singular.
            horizon: How far to go.
            times: Rising times from 0 to the horizon, at which Y is wanted.
            count: An orbit ends once the multiplicities of its poles add up to this.
            tolerance: The error to aim for in one step.
            max_pieces: The work limit for each orbit.
        """
        orbits = [cls(frame, np.empty(0) if times is None else times, count, tolerance) for frame in frames]
        cls._run(orbits, system, horizon, tolerance, max_pieces, may_stop=times is None and count < math.inf)
        return orbits

    @staticmethod
    def _run(
        orbits: "Sequence[VaryingOrbit]",
        system: TimeVaryingSystem,
        horizon: float,
        tolerance: float,
        max_pieces: int,
        *,
        may_stop: bool,
    ) -> None:
        partition, going = Partition(system, horizon, tolerance, may_stop=may_stop), orbits
        for panels in partition:
            shared: dict[int, Pieces] = {}
            allowed = max_pieces - partition.fitter.calls / SAMPLES_PER_PIECE
            with np.errstate(all="ignore"):
                going = [orbit for orbit in going if orbit._cross(panels, shared, allowed, horizon)]
            if not going:
                break
        with np.errstate(all="ignore"):
            for orbit in orbits:
                orbit._finish(horizon)

    @staticmethod
    def reversed(system: TimeVaryingSystem) -> TimeVaryingSystem:
        """The system whose state at t is this one's at −t."""
        return RetimedSystem(system, 0.0, -1.0)

    @property
    def _has_all(self) -> bool:
        """Whether nothing further on is wanted."""
        return self._list.is_closed

    def _cross(self, panels: Panels, shared: dict[int, Pieces], allowed: float, horizon: float) -> bool:
        """Go on over these panels, and say whether to go further."""
        if (singular := np.flatnonzero(panels.is_singular())).size:
            if not (singular[0] or panels.start[0]):
                raise SingularStartError
            if singular[0]:
                self._cross(Panels._make(column[: singular[0]] for column in panels), {}, allowed, horizon)
            self.reason = self.reason or self.SINGULAR
            return False
        stepper = self._stepper = self._stepper or self._started(panels)
        self._is_semidefinite = self._is_semidefinite and start.keeps_semidefinite(panels)
        for arcs in stepper.cross(panels, shared):
            self._take(arcs, panels)
            if arcs.trusted < len(arcs.length):
                self.reason = OUT_OF_PRECISION
            elif stepper.work > allowed and self.complete_to < horizon:
                self.reason = self.OUT_OF_PIECES
            if self.reason or self._has_all:
                return False
        if self.complete_to < panels.end[-1]:
            self.reason = OUT_OF_PRECISION
        return not self.reason

    def _started(self, panels: Panels) -> Stepper:
        distance = start.distance_from_infinity(self._frame, panels.axes[0])
        self._is_infinite = not distance
        self._is_singular_start = panels.error[0].max() > np.abs(panels.series[0]).max()
        self._is_semidefinite = distance < start.NEAR_INFINITY and start.is_semidefinite_start(self._frame)
        return Stepper(self._frame, self._tolerance, distance if 0 < distance < start.NEAR_INFINITY else 1.0)

    def _take(self, arcs: Arcs, panels: Panels) -> None:
        """Record the poles and the states on the arcs that can be trusted."""
        if not arcs.trusted:
            return
        origin, offset, length, u, u_error = (column[: arcs.trusted] for column in arcs[:5])
        if self._is_semidefinite:
            self._is_infinite = self._is_infinite and not is_regular(u.sum(axis=1, keepdims=True), u_error).any()
        else:
            if self._is_infinite and arcs.first_powers is not None and not self.complete_to:
                u[0], u_error[0] = start.without_first_pole(arcs.first_powers, u_error[0], len(self._frame))
            self._is_infinite = False
            self._list.search(u, u_error, arcs.sign, origin, offset, length)
        ends = end_times(panels, origin, offset, length)
        self.complete_to = float(ends[-1])
        for wanted in self._batches_up_to(self.complete_to):
            rows = ends.searchsorted(self._times[wanted])
            s = np.clip((self._times[wanted] - origin[rows] - offset[rows]) / length[rows], 0.0, 1.0)
            self.states[wanted], errors, self.log_det[wanted], self.log_det_error[wanted] = arcs.states(rows, s)
            self.error[wanted] = errors.max(axis=(1, 2))

    def _batches_up_to(self, time: float) -> Iterator[slice]:
        first, self._evaluated = self._evaluated, int(self._times.searchsorted(time, side="right"))
        size = max(_ENTRIES_AT_ONCE // len(self._frame) ** 2, 1)
        return (slice(i, min(i + size, self._evaluated)) for i in range(first, self._evaluated, size))

    def _finish(self, horizon: float) -> None:
        if self._is_infinite:
            raise InputError(
                "y0 is at infinity and does not leave it: U stays singular, as far as doubles can tell, so Y is "
                "never defined. Start from a finite Y, or check A12."
            )
        self._list.finish(self.complete_to >= horizon)
        is_lost = self._list.unclear_from is not None or self.reason == OUT_OF_PRECISION
        if is_lost and self._is_singular_start and self.complete_to < _NEAR_START * min(horizon, 1.0):
            raise SingularStartError
        if self._list.unclear_from is not None:
            self.complete_to, self.reason = max(self._list.unclear_from, 0.0), self.UNCLEAR
        elif self._list.is_closed:
            self.complete_to, self.reason = min(self.poles[-1].upper, self.complete_to), ""
        elif self.complete_to < horizon:
            self.reason = self.reason or self.OUT_OF_PIECES
        times = self._times
        lost = (times > self.complete_to) | ~np.isfinite(self.states).all(axis=(1, 2)) | ~(self.error < np.inf)
        for pole in self.poles if len(times) else ():
            lost[times.searchsorted(pole.lower) : times.searchsorted(pole.upper, side="right")] = True
        self.states[lost] = self.error[lost] = self.log_det[lost] = self.log_det_error[lost] = np.nan
        self._symmetrise(~lost)
        if len(times) and not times[0]:
            self._record_start(times == 0)

    def _symmetrise(self, known: Flags) -> None:
        """Where Y is symmetric within its error at all times, make it exactly so, and add the change to the error."""
        if self.states.shape[1] == self.states.shape[2] > 1:
            gaps = np.abs(self.states - self.states.mT).max(axis=(1, 2)) / 2
            if (gaps <= self.error)[known].all():
                self.states, self.error = self.states / 2 + self.states.mT / 2, self.error + gaps

    def _record_start(self, rows: Flags) -> None:
        k = self._frame.shape[1]
        u, v = self._frame[:k], self._frame[k:]
        if np.array_equal(u, np.eye(k)):
            self.states[rows], self.error[rows], self.log_det[rows], self.log_det_error[rows] = v, 0.0, 0.0, 0.0
        elif np.linalg.matrix_rank(u) == k:
            y, left, right, log_det = in_chart(self._frame[None], np.ones((1, len(self._frame))))
            error = (ROUNDING * np.abs(left) @ np.abs(self._frame) @ np.abs(right)).max()
            self.states[rows], self.error[rows], self.log_det[rows] = y, SAFETY * error, log_det
            self.log_det_error[rows] = log_det_errors(right, np.ones((1, k)), ROUNDING * np.abs(u)[None], log_det)
