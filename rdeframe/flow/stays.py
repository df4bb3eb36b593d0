"""One stay of a batch of states: what `Flow.advance` does with those that the fast path leaves.

Both integrators first take the computed orbit as exact, and stop at a close call, where rounding might decide about a
pole. Such a state starts its stay again with errors followed: by copies (close_calls.py), or failing that by the stiff
integrator's enclosures.

On the way to a semisimple pole ‖Y‖ grows like 1/τ, and the η of taylor/series.py falls like τ. Their product grows only
where U nearly has a multiple zero. So a close call is μ < −1 with ‖Y‖·min(η, 1) > 1e6; the first condition spares a
state that leaves infinity, or is huge where U does not feel it. The stiff integrator also counts a loop gain above
3e-5. It takes what copies do not suit: d > 32, long stiff stays, a matrix that has passed a near miss, and whatever
given errors left open.
"""

from functools import cache, partial

import attrs
import numpy as np

from rdeframe.checks import Flags, Floats, Indices
from rdeframe.flow.close_calls import inherited_errors, run_with_copies
from rdeframe.flow.integrators import MAX_STEPPED_ORDER, STIFF_STEP_COST, Integrators
from rdeframe.flow.invariance.structure import Structure
from rdeframe.flow.outcome import OUT_OF_PRECISION, OUT_OF_STEPS, Outcome
from rdeframe.flow.stiff.step_size import StepSizeControl

_MAX_BLUR = 1e-3  # Heuristic: the relative width of a bracket whose middle still passes for the pole's time…
_BLUR_PER_ERROR = 1e3  # …and how much more for each unit of the errors that were given, in balanced units.


@attrs.frozen(eq=False)
class Stays:
    """The states of one call, with their durations, in the system's units. The methods fill in rows of `outcome`."""

    integrators: Integrators
    structure: Structure
    states: Floats
    durations: Floats
    max_steps: int
    outcome: Outcome

    def finish(self, rows: Indices, *, pole_free: bool) -> None:
        """Decide the rows that the fast path has left open, or has not seen."""
        if pole_free:
            self._run_stiff(rows, pole_free=True)
            return
        is_free = self._have_no_pole(rows)
        self._run_stiff(rows[is_free], pole_free=True)
        self._withdraw(rows, is_free)
        rows = rows[~is_free]
        self._run_stiff(rows[self.outcome.reason[rows] != OUT_OF_PRECISION])
        rows = rows[self._have_reason(rows, OUT_OF_PRECISION)]
        errors = np.zeros_like(self.states[rows])
        is_short = self.outcome.lower[rows] < self._copied_steps * self.integrators.units.time
        was_copied = is_short & (len(self.integrators.matrix) <= MAX_STEPPED_ORDER)
        self._run_copies(rows[was_copied], errors[was_copied])
        is_left = ~was_copied | self._have_reason(rows, OUT_OF_STEPS)
        self._run_enclosed(rows[is_left], errors[is_left])

    def follow(self, errors: Floats) -> None:
        """Decide all rows, given a bound on the error of each entry."""
        rows = np.arange(len(self.states))
        if len(self.integrators.matrix) <= MAX_STEPPED_ORDER:
            self._run_copies(rows, errors)
            rows = self.outcome.open_rows(self.durations)
        self._run_enclosed(rows, errors[rows])

    def keep_symmetry(self) -> None:
        """Make the new states exactly symmetric where the equation and the old ones are."""
        if self.structure.symmetric and self.integrators.k > 1:
            (i, j), new = _above_diagonal(self.integrators.k), self.outcome.states
            upper, lower, symmetric = new[:, i, j], new[:, j, i], self._are_symmetric(self.states)[:, None]
            mean = upper / 2 + lower / 2
            new[:, i, j], new[:, j, i] = np.where(symmetric, mean, upper), np.where(symmetric, mean, lower)

    @property
    def _copied_steps(self) -> int:
        """Copies are so much cheaper than enclosures that they get as many steps as those, at the least."""
        return max(self.integrators.fast_steps(self.max_steps), self.max_steps // STIFF_STEP_COST)

    def _are_symmetric(self, states: Floats) -> Flags:
        if not self.structure.symmetric:
            return np.full(len(states), False)
        i, j = _above_diagonal(self.integrators.k)
        return np.asarray((states[:, i, j] == states[:, j, i]).all(axis=1))

    def _have_no_pole(self, rows: Indices) -> Flags:
        found = Outcome.blank(len(rows))
        if len(self.integrators.matrix) > 2:  # A scalar has no close calls to be spared.
            self.structure.record_never(self.states[rows], found)
        return np.isinf(found.time)

    def _have_reason(self, rows: Indices, reason: str) -> Flags:
        return np.isnan(self.outcome.time[rows]) & (self.outcome.reason[rows] == reason)

    def _run_copies(self, rows: Indices, errors: Floats) -> None:
        integrators = self.integrators
        symmetric = self._are_symmetric(self.states[rows])
        for chosen, is_symmetric in (symmetric, True), (~symmetric, False):
            if len(own := rows[chosen]):
                run = partial(run_with_copies, integrators.stepper, integrators.units if is_symmetric else None)
                states, durations = self.states[own], self.durations[own]
                self.outcome.put(
                    own, integrators.run_taylor(run, states, durations, self._copied_steps, errors[chosen])
                )

    def _run_enclosed(self, rows: Indices, errors: Floats) -> None:
        if len(rows):
            unit = self.integrators.units.state
            inherited = inherited_errors(self.integrators.taylor, self.states[rows] / unit) * unit
            self._run_stiff(rows, errors + inherited, blur=_BLUR_PER_ERROR * (errors / unit).max(axis=(1, 2)))
            self._withdraw(rows, self.outcome.upper[rows] > self.durations[rows])

    def _run_stiff(self, rows: Indices, *errors: Floats, pole_free: bool = False, blur: Floats | float = 0.0) -> None:
        """`blur` is how much wider than usual a pole's bracket may be, relatively."""
        if len(rows):
            control, states = StepSizeControl(self.integrators.taylor, pole_free=pole_free), self.states[rows]
            found = self.integrators.run_stiff(
                control, states, self.durations[rows], self.max_steps, *errors, certify=False
            )
            self.outcome.put(rows, found)
            self._withdraw(
                rows, found.upper - found.lower > (_MAX_BLUR + blur) * (found.time + self.integrators.units.time)
            )

    def _withdraw(self, rows: Indices, is_unsure: Flags) -> None:
        """Leave undecided the rows whose poles are not to be trusted."""
        rows = rows[is_unsure & np.isfinite(self.outcome.time[rows])]
        self.outcome.time[rows], self.outcome.reason[rows] = np.nan, OUT_OF_PRECISION


@cache
def _above_diagonal(order: int) -> tuple[Indices, ...]:
    return np.triu_indices(order, 1)
