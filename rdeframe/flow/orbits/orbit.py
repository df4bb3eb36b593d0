"""`Orbit`: the one way in to whole orbits of constant systems."""

import math
from functools import cached_property

import numpy as np

from rdeframe.checks import EPS, Floats
from rdeframe.errors import InputError
from rdeframe.flow.exact import MAX_ORDER
from rdeframe.flow.infinity import NEVER_LEAVES, leave_infinity
from rdeframe.flow.invariance.kalman import kalman_form
from rdeframe.flow.invariance.reduction import NO_FEEDBACK, Part, joined, smaller_problems
from rdeframe.flow.invariance.structure import REGULATOR
from rdeframe.flow.motion import Flow
from rdeframe.flow.orbits.listing import Poles
from rdeframe.flow.orbits.multiplicity import isolate_start
from rdeframe.flow.orbits.poles import PoleSearch
from rdeframe.flow.orbits.reduced import restored
from rdeframe.flow.orbits.solution import Solution
from rdeframe.flow.orbits.states import States, states_along
from rdeframe.flow.outcome import OUT_OF_PRECISION, Outcome
from rdeframe.flow.stacks import identity
from rdeframe.systems import RiccatiSystem
from rdeframe.systems.rationals import fit_doubles
from rdeframe.systems.states import frames_of

_MAX_MAGNIFICATION = 1e3  # Tuning: of rounding, by a step off infinity. A start that needs more leaves it slowly.
_WORTH_REDUCING = 1e-10  # Tuning: the relative error above which exact structure is sought, whatever is asked for.
_COMPARISON_HEIGHTS = np.array([0, 2.0**10])  # Tuning: in units of Y. A higher state lasts longer, but is less sure.
_LEAVING_TIMES = 4.0 ** np.arange(1, 21)  # Tuning: in time scales, where det U is tried for correct digits.


class Orbit:
    """The orbit of a constant system from one frame [U; V] of shape (d, k), whose U may be singular."""

    def __init__(self, system: RiccatiSystem, frame: Floats) -> None:
        self._flow, self._frame, k = Flow.of(system), frame, system.k
        self._state = frame[k:] if (frame[:k] == identity(k)).all() else None
        self._exact_matrix = system.exact_matrix

    def states(self, times: Floats, rtol: float) -> States:
        """Y at times from zero on, whatever poles lie between.

        Args:
            times: A vector, in any order.
            rtol: The error to aim for, relative to the largest entry of Y.

        Returns:
            The `states`, `error`, `log_det` and `log_det_error` of a `Trajectory`: nan where Y is not finite.
        """
        flow, state, k = self._flow, self._state, self._flow.k
        if not len(times):
            return States(np.empty((0, *self._frame[k:].shape)), np.empty(0), np.empty(0), np.empty(0))
        if state is not None and flow._structure.at_rest(state[None])[0]:  # Rounding could push it off.
            terms = flow.matrix[:k] * self._frame.T  # Of tr(A11 + A12 Y).
            rate, rounding = math.fsum(terms.ravel()), 2 * EPS * np.abs(terms).sum()
            return States(np.tile(state, (len(times), 1, 1)), np.zeros(len(times)), rate * times, rounding * times)
        found = states_along(self._solution, times, rtol, self._regulator_sign)
        if state is not None:
            self._retry_reduced(state, times, rtol, found)
            at = times == 0
            found.states[at], found.error[at], found.log_det[at], found.log_det_error[at] = state, 0.0, 0.0, 0.0
        return found

    @np.errstate(all="ignore")
    def poles(self, horizon: float, count: int | None = None) -> Poles:
        """The poles after zero, up to the horizon or until their multiplicities add up to `count`.

        Returns:
            The `times`, `lower`, `upper`, `multiplicities`, `complete_to` and `reason` of a `PoleResult`. If the
            horizon is inf and there are no more poles, `complete_to` is inf, and `reason` is the argument for that.

        Raises:
            InputError: If the start is at infinity and does not leave it.
        """
        if self._state is None and not self._quick_start:
            self._require_leaving()
        if self._regulator_sign:
            return Poles.none(math.inf, REGULATOR)
        return self._reduced_poles(horizon, count) or self._searched_poles(horizon, count)

    def finite_start(self) -> tuple[Floats, float, float] | None:
        """A finite state on the orbit with no pole before it, for solvers that take only such starts.

        Returns:
            The state, the time until it is reached, and the factor by which rounding is magnified on the way. None
            where `poles` does better: the start leaves infinity slowly, or its structure rules out any pole.
        """
        return None if self._state is None and self._regulator_sign else self._quick_start

    def _retry_reduced(self, state: Floats, times: Floats, rtol: float, found: States) -> None:
        """Where the error is large, put in what the Kalman form gives, if there is one and it does better."""
        if len(self._frame) > MAX_ORDER:
            return
        sizes = np.abs(found.states).max(axis=(1, 2))
        if not len(rows := np.flatnonzero(~(found.error <= min(rtol, _WORTH_REDUCING) * sizes) & (times > 0))):
            return
        form = kalman_form(self._exact_matrix(), state)
        if form and form.state.size and fit_doubles(*form[:-1]):
            inner = _orbit_of(Part(form.matrix, form.state))
            own = states_along(inner._solution, times[rows], rtol, inner._regulator_sign)
            own = restored(form, own, times[rows], self._solution.symmetric)
            better = own.error < np.nan_to_num(found.error[rows], nan=np.inf, posinf=np.inf)
            for whole, part in zip(found, own, strict=True):
                whole[rows[better]] = part[better]

    def _reduced_poles(self, horizon: float, count: int | None) -> Poles | None:
        """The poles without the parts that only magnify rounding, or None if there is no such part."""
        parts = None if self._state is None else smaller_problems(self._flow.matrix, self._state, self._exact_matrix)
        if parts is None:
            return None
        if not parts:
            return Poles.none(math.inf, NO_FEEDBACK)
        essential = joined(parts)
        poles = _orbit_of(essential)._searched_poles(horizon, count)
        return poles if essential.admits(poles.reason) else None

    def _searched_poles(self, horizon: float, count: int | None) -> Poles:
        if self._quick_start:
            start = self._quick_start[1]
        elif (floor := self._comparison(horizon)).lower[0] >= horizon:
            return Poles.none(float(floor.lower[0]), floor.reason[0])
        else:  # The orbit's own pole may come right after that one, so the search needs room.
            start = float(np.fmax(isolate_start(self._solution), floor.lower[0] / 2 or math.nan))
        if not start < horizon:
            return Poles.none(0.0, OUT_OF_PRECISION) if math.isnan(start) else Poles.none(start)
        return PoleSearch(self._solution, self._flow, start, horizon, count or math.inf).run()

    def _comparison(self, horizon: float) -> Outcome:
        """The first pole of a state that escapes no later. It shows how far a start at infinity is clear of poles."""
        flow, best = self._flow, Outcome.blank(1)
        for height in _COMPARISON_HEIGHTS * flow._units.state.max():
            state = flow._structure.comparison_state(self._frame, height)
            if state is not None and best.lower[0] < horizon:
                best = max(best, flow.first_poles(state[None], horizon), key=lambda outcome: outcome.lower[0])
        return best

    @cached_property
    def _solution(self) -> Solution:
        flow = self._flow
        symmetric = flow._structure.is_lagrangian(self._frame)
        return Solution(flow._symmetric_units if symmetric else flow._units, self._frame, symmetric)

    @cached_property
    def _regulator_sign(self) -> int | None:
        return self._flow._structure.regulator_sign(self._frame)

    @cached_property
    def _quick_start(self) -> tuple[Floats, float, float] | None:
        if self._state is not None:
            return self._state, 0.0, 0.0
        if self._regulator_sign:
            return None
        try:
            state, delay, magnification = leave_infinity(self._flow, self._frame)
        except (InputError, np.linalg.LinAlgError):
            return None
        return None if delay and not magnification < _MAX_MAGNIFICATION else (state, delay, magnification)

    def _require_leaving(self) -> None:
        for scales in np.ones(1), _LEAVING_TIMES:
            if np.isfinite(
                self._solution.at(scales * self._solution.units.time, 1 / EPS, polish=False).log_det_errors
            ).any():
                return
        raise InputError(NEVER_LEAVES)


def _orbit_of(part: Part) -> Orbit:
    matrix, state = part.rounded()
    return Orbit(RiccatiSystem(matrix, state.shape[1]), frames_of(state))
