"""`Flow`: the one way in to the methods for constant systems.

Each takes the states that those before it leave: the matrix's structure, the fast path (taylor/), the test for an
exact equilibrium, bisection for symmetric equations (monotone.py), an exact reduction, and the stiff integrator
(stiff/). docs/methods/escapes.md has an outline.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np

from rdeframe.checks import Flags, Floats, Indices
from rdeframe.errors import InputError
from rdeframe.flow.integrators import MAX_FAST_ORDER, MAX_FAST_STEPS, MAX_STEPPED_ORDER, STIFF_STEP_COST, Integrators
from rdeframe.flow.invariance.reduction import ExactMatrix, earliest, smaller_problems
from rdeframe.flow.invariance.spectrum import Spectrum
from rdeframe.flow.invariance.structure import AT_REST, Structure, is_symmetric
from rdeframe.flow.monotone import monotone_pole
from rdeframe.flow.outcome import OUT_OF_STEPS, Outcome
from rdeframe.flow.stays import Stays
from rdeframe.flow.stiff.step_size import StepRule, StepSizeControl
from rdeframe.flow.taylor.series import Taylor
from rdeframe.flow.taylor.tables import SweepTables, tables_of
from rdeframe.flow.together import Flows
from rdeframe.flow.units import Units
from rdeframe.systems import RiccatiSystem

# All tuning: these share out the work, and no bound depends on them.
DEFAULT_MAX_STEPS = 20_000
_MAX_BISECTED = 16  # Of a small system's states, one by one. The stiff integrator takes more at once.
_MAX_REDUCED_FIRST = 4  # Of the starts that are searched for exact structure before the stiff integrator has failed.
_STEPS_BEFORE_BISECTION = 48  # Of the fast path on a symmetric oscillation. They cost as much as two bisections.
_LARGE_RTOL = 1e-7  # A large system's bracket from bisection is not worth recomputing unless it is wider than this.
_MAX_UNCERTAIN_STIFF = 2048  # Of the states with errors, for the stiff integrator in one call. The rest wait.
_CACHED_FLOWS = 128  # Small systems whose tables are kept.


class Flow:
    """The motion of a constant system, on stacks of states with shape (n, d−k, k).

    Get one with `Flow.of(system)`, which keeps the tables of small systems for the next call. To run
    the fast path another way, subclass it and override `fast_path`; hard states still go to the stiff
    integrator.
    """

    def __init__(self, matrix: Floats, k: int) -> None:
        self.matrix, self.k = matrix, k
        self._integrators = Integrators(matrix, k)
        with np.errstate(all="ignore"):
            self._structure = Structure.of(matrix, k)

    @classmethod
    def of(cls, system: RiccatiSystem) -> "Flow":
        """The flow of a system."""
        if len(system.matrix) > MAX_FAST_ORDER:
            return cls(system.matrix, system.k)
        return _small_flow(cls, system.matrix.tobytes(), len(system.matrix), system.k)  # type: ignore[arg-type]

    @classmethod
    def together(cls, flows: Sequence["Flow"]) -> Flows | None:
        """What moves states in all these modes at once. A subclass gets None, so that its own methods move them."""
        return Flows(flows) if cls is Flow else None

    @property
    def time_scale(self) -> float:
        """About the time in which the fastest motion changes the state noticeably."""
        return self._units.time

    @property
    def keeps_symmetry(self) -> bool:
        """Whether a symmetric Y stays so."""
        return self._structure.symmetric

    @cached_property
    def tables(self) -> SweepTables:
        """The numbers that `fast_path` works with."""
        return tables_of(self._integrators.stepper, self._units)

    def fast_path(self, states: Floats, durations: Floats, max_steps: int, *, certify: bool) -> Outcome:
        """Advance by Taylor steps, and leave undecided what that cannot decide.

        With `certify`, bracket the poles and look for states that never escape. Without, fill in the states at
        the end, and stop at a close call with the reason OUT_OF_PRECISION. It is called for d ≤ 32 only.
        """
        return self._integrators.run_fast(states, durations, max_steps, certify=certify)

    @property
    def _units(self) -> Units:
        return self._integrators.units

    @property
    def _taylor(self) -> Taylor:
        return self._integrators.taylor

    @property
    def _spectrum(self) -> Spectrum:
        return self._integrators.spectrum

    @cached_property
    @np.errstate(all="ignore")
    def _symmetric_units(self) -> Units:
        return Units.of(self.matrix, self.k, symmetric=True)

    @np.errstate(all="ignore")
    def first_poles(
        self,
        states: Floats,
        horizon: float = np.inf,
        *,
        rtol: float = 1e-10,
        max_steps: int = DEFAULT_MAX_STEPS,
        step_rule: StepRule | None = None,
        exact_matrix: ExactMatrix | None = None,
    ) -> Outcome:
        """Bracket each state's first pole, or show that it has none at all or none up to `horizon`.

        Args:
            states: The starts.
            horizon: How far to look.
            rtol: A bracket from the fast path that is wider than this is recomputed by the stiff integrator.
            max_steps: The work limit for each state. A step of the stiff integrator counts as ten.
            step_rule: Your own safe steps, in the system's units. The stiff integrator then only moves the
                states, follows the errors, and recognises the end.
            exact_matrix: The system's method of that name. It can reveal structure that rounding has spoilt.
        """
        outcome, unresolved = self._quick_poles(states, horizon, rtol, max_steps, step_rule)
        if not np.count_nonzero(unresolved):  # Several times quicker than `any`.
            return outcome
        if step_rule:
            return self._with_stiff_poles(outcome, states, unresolved, horizon, max_steps, step_rule)
        # Starts are reduced one by one, so a batch goes to the stiff integrator first, unless that fails on a sample.
        is_batch, sample = int(unresolved.sum()) > _MAX_REDUCED_FIRST, states[unresolved.argmax()]
        if is_batch and smaller_problems(self.matrix, sample, exact_matrix) is not None:
            is_batch = not len(_first_pole(self.matrix, sample, horizon, rtol, max_steps).open_rows(horizon))
        if is_batch:
            self._with_stiff_poles(outcome, states, unresolved, horizon, max_steps)
            unresolved = np.isnan(outcome.time) & (outcome.lower < horizon)
        for row in np.flatnonzero(unresolved).tolist():
            if (parts := smaller_problems(self.matrix, states[row], exact_matrix)) is not None:
                found = earliest(parts, lambda matrix, state: _first_pole(matrix, state, horizon, rtol, max_steps))
                # It is for the exact matrix, so its bounds must not be mixed with those for the rounded one.
                if _sharpness(found, 0) > _sharpness(outcome, row):
                    outcome.put(np.array([row]), found)
                unresolved[row] = not found.lower[0]
        return outcome if is_batch else self._with_stiff_poles(outcome, states, unresolved, horizon, max_steps)

    def _quick_poles(
        self, states: Floats, horizon: float, rtol: float, max_steps: int, step_rule: StepRule | None = None
    ) -> tuple[Outcome, Flags]:
        """The stages up to bisection, and the rows that they leave open or bracket too loosely."""
        use_fast_path = len(self.matrix) <= MAX_FAST_ORDER and not step_rule and len(states) > 0
        if (
            self._structure.symmetric
            and use_fast_path
            and len(states) <= _MAX_BISECTED
            and self._integrators.oscillates
        ):
            outcome = self._first_pass_with_bisection(states, horizon, rtol, max_steps)
        else:
            outcome = self._first_pass(states, horizon, max_steps, use_fast_path)
        unresolved = outcome.upper - outcome.lower > 2 * rtol * outcome.time
        if len(undecided := np.isnan(outcome.time).nonzero()[0]):
            outcome.never(undecided[self._structure.at_rest(states[undecided])], AT_REST)
            rows = outcome.open_rows(horizon)
            # On an oscillation the fast path had all the steps, and the stiff integrator's would be no longer.
            had_all_steps = use_fast_path and self._integrators.oscillates
            unresolved[rows] = outcome.reason[rows] != OUT_OF_STEPS if had_all_steps else True
        if self._structure.symmetric and not step_rule and unresolved.any():
            self._bisect(states, unresolved, horizon, rtol, outcome)
        return outcome, unresolved

    @np.errstate(all="ignore")
    def advance(
        self,
        states: Floats,
        durations: Floats,
        *,
        max_steps: int = DEFAULT_MAX_STEPS,
        pole_free: bool = False,
        errors: Floats | None = None,
    ) -> Outcome:
        """Move each state on by its own finite duration, or to its pole if that comes first.

        Each row of the outcome has the new `states`, or the pole's `time`, or neither. It then has a `lower` short of
        its duration, and the `reason` OUT_OF_STEPS or OUT_OF_PRECISION. Other rows' brackets and reasons mean nothing.
        Rounding is followed only at close calls, such as a multiple pole or a U that grazes zero, which are decided by
        the conventions of `escape_time`. An exactly symmetric state of a symmetric equation stays so.

        Args:
            states: The starts. They may have the rounding errors of earlier calls.
            durations: One for each state.
            max_steps: The work limit for each state and each method that it needs.
            pole_free: A promise that no pole lies within the durations, which allows longer steps.
            errors: Bounds on the error of each entry of each state. They are followed for all states, at several
                times the cost, unless `pole_free` leaves nothing for them to decide.

        Raises:
            InputError: If a duration is infinite, negative or nan, or `errors` are negative or do not fit the states.
        """
        _check_durations(durations)
        bounds = None if errors is None else _checked_errors(errors, states)
        follows_errors = bounds is not None and not pole_free
        if len(self.matrix) <= MAX_STEPPED_ORDER and len(states) > 0 and not follows_errors:
            run = self.fast_path if len(self.matrix) <= MAX_FAST_ORDER else self._integrators.run_fast
            outcome = run(states, durations, self._integrators.fast_steps(max_steps), certify=False)
            rows = outcome.open_rows(durations)
        else:
            outcome, rows = Outcome.blank(len(states), states.shape[1:]), np.arange(len(states))
        stays = Stays(self._integrators, self._structure, states, durations, max_steps, outcome)
        if bounds is not None and follows_errors:
            stays.follow(bounds)
        elif len(rows):
            outcome.reason = outcome.reason.astype(object, copy=False)  # A fast path need not have made room for any.
            stays.finish(rows, pole_free=pole_free)
        stays.keep_symmetry()
        return outcome

    def _first_pass(self, states: Floats, horizon: float, max_steps: int, use_fast_path: bool) -> Outcome:
        """What the matrix's structure decides, and then the fast path."""
        if use_fast_path and not self._structure.may_decide:  # The common case needs no copying of rows.
            return self._run_fast(states, np.full(len(states), horizon), max_steps, certify=True)
        outcome = Outcome.blank(len(states))
        self._structure.record_never(states, outcome)
        if use_fast_path and len(rows := outcome.open_rows(horizon)):
            outcome.put(rows, self._run_fast(states[rows], np.full(len(rows), horizon), max_steps, certify=True))
        return outcome

    def _first_pass_with_bisection(self, states: Floats, horizon: float, rtol: float, max_steps: int) -> Outcome:
        """The fast path follows every turn of an oscillation, so bisection is tried on long orbits before it."""
        outcome = self._first_pass(states, horizon, min(max_steps, _STEPS_BEFORE_BISECTION), use_fast_path=True)
        if max_steps > _STEPS_BEFORE_BISECTION and (is_long := outcome.reason == OUT_OF_STEPS).any():
            self._bisect(states, is_long, horizon, rtol, outcome)
            if len(rows := (is_long & np.isnan(outcome.time)).nonzero()[0]):
                durations = np.full(len(rows), horizon)
                outcome.improve(rows, self._run_fast(states[rows], durations, max_steps, certify=True))
        return outcome

    def _bisect(self, states: Floats, unresolved: Flags, horizon: float, rtol: float, outcome: Outcome) -> None:
        """Try `monotone_pole` on the unresolved rows, and strike out those that it resolves."""
        if len(self.matrix) > MAX_FAST_ORDER:
            rtol = max(rtol, _LARGE_RTOL)
        elif unresolved.sum() > _MAX_BISECTED:
            return
        for row in np.flatnonzero(unresolved & is_symmetric(states)).tolist():
            # A weight that only rounding makes indefinite is likely to be trapped, which may show past the horizon.
            reach = np.inf if self._structure.nearly_regulates(states[row]) else horizon
            found = monotone_pole(self.matrix, states[row], reach, self._symmetric_units)
            outcome.improve(np.array([row]), found)
            time, lower, upper = outcome.time[row], outcome.lower[row], outcome.upper[row]
            unresolved[row] = not (lower >= horizon or upper - lower <= 2 * rtol * time)

    @np.errstate(all="ignore")
    def _uncertain_poles(self, states: Floats, errors: Floats, durations: Floats) -> Outcome:
        """The first poles of states whose entries have errors, each within its own duration."""
        outcome, rows = Outcome.blank(len(states)), np.arange(len(states))
        if len(self.matrix) <= MAX_FAST_ORDER:
            outcome = self._integrators.run_fast(states, durations, MAX_FAST_STEPS, errors, certify=True)
            rows = outcome.open_rows(durations)
            rows = rows[outcome.reason[rows] != OUT_OF_STEPS] if self._integrators.oscillates else rows
        outcome.reason[rows[_MAX_UNCERTAIN_STIFF:]] = OUT_OF_STEPS
        if len(rows := rows[:_MAX_UNCERTAIN_STIFF]):
            control, limit = StepSizeControl(self._integrators.taylor), MAX_FAST_STEPS * STIFF_STEP_COST
            outcome.improve(
                rows,
                self._integrators.run_stiff(control, states[rows], durations[rows], limit, errors[rows], certify=True),
            )
        return outcome

    def _with_stiff_poles(
        self,
        outcome: Outcome,
        states: Floats,
        unresolved: Flags,
        horizon: float,
        max_steps: int,
        step_rule: StepRule | None = None,
    ) -> Outcome:
        """Improve some rows by the stiff integrator, from their starts."""
        if not len(rows := unresolved.nonzero()[0]):
            return outcome
        control = StepSizeControl(self._integrators.taylor, step_rule and self._in_units(step_rule, rows))
        found = self._integrators.run_stiff(control, states[rows], np.full(len(rows), horizon), max_steps, certify=True)
        outcome.improve(rows, found)
        return outcome

    def _run_fast(self, states: Floats, durations: Floats, max_steps: int, *, certify: bool) -> Outcome:
        return self.fast_path(states, durations, self._integrators.fast_steps(max_steps), certify=certify)

    def _in_units(self, rule: StepRule, rows: Indices) -> StepRule:
        time, state = self._units.time, self._units.state
        return lambda active, now, states: rule(rows[active], now * time, states * state) / time


def _check_durations(durations: Floats) -> None:
    if not (np.minimum.reduce(durations, initial=0) >= 0 and np.maximum.reduce(durations, initial=0) < np.inf):
        wrong = next(duration for duration in durations if not 0 <= duration < np.inf)
        raise InputError(
            f"Each duration must be finite and not negative, but one is {wrong}. To follow a state for ever, "
            "use `first_poles`. To go back in time, use the flow of the negated matrix."
        )


def _checked_errors(errors: Floats, states: Floats) -> Floats:
    try:
        bounds = np.broadcast_to(np.asarray(errors, dtype=float), states.shape)
    except ValueError:
        raise InputError(f"errors must be numbers that broadcast to the states' shape, {states.shape}.") from None
    if not (bounds >= 0).all():
        raise InputError(f"Each error must be a bound that is not negative, but one is {bounds.min()}.")
    return bounds


def _sharpness(outcome: Outcome, row: int) -> tuple[float, float]:
    """Orders outcomes by the width of the bracket, and those without one by how far they reach."""
    time, lower, upper = outcome.time[row], outcome.lower[row], outcome.upper[row]
    return 0.0 if np.isinf(time) else lower - upper, lower


def _first_pole(matrix: Floats, state: Floats, horizon: float, rtol: float, max_steps: int) -> Outcome:
    """Of a part that a reduction has left. It is not reduced again, since rounding it could have made up structure."""
    flow = Flow(matrix, state.shape[1])
    outcome, unresolved = flow._quick_poles(state[None], horizon, rtol, max_steps)
    return flow._with_stiff_poles(outcome, state[None], unresolved, horizon, max_steps)


@lru_cache(maxsize=_CACHED_FLOWS)
def _small_flow(kind: Callable[[Floats, int], Flow], entries: bytes, order: int, k: int) -> Flow:
    return kind(np.frombuffer(entries).reshape(order, order), k)
