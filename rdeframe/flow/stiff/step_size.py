"""The stiff integrator's choice of step: the longest that the Taylor bound or a comparison equation allows.

Each of those bounds suffices alone. So every constant here is tuning: it decides which of them are worth their cost.
"""

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np

from rdeframe.checks import Flags, Floats, Indices
from rdeframe.flow import lanes
from rdeframe.flow.stiff.comparison import Local, modal_step, norm_step, spectral_norms
from rdeframe.flow.stiff.enclosure import slope_noise
from rdeframe.flow.stiff.points import Active, select
from rdeframe.flow.taylor.series import MARGIN, Taylor

StepRule: TypeAlias = Callable[[Indices, Floats, Floats], Floats]
"""Takes the rows that are still being integrated, their times and their states. Returns steps free of poles."""

MAX_STEP_RATIO = 8  # Of one step over the previous. A step that shrinks Y manyfold would lose digits.
_STEP_FROM_ZERO = 2.0**10  # Stands for the previous step at Y = 0, where there are no digits to lose.
_MAX_FALL_OF_U = 0.5  # To first order, over a step that is known to be free of poles, so that U⁻¹ stays accurate.
_NEAR_POLE = 0.5  # In units of the series' reach. A Taylor step toward a pole as near as this…
_GOOD_PROGRESS = 0.25  # …that goes this share of the way is not worth improving on.
_MODAL_PERIOD = 6  # Steps between tries of the modal bound, whose eigenvectors are costly.
_MODAL_ADVANTAGE = 1.3  # It is used at every step for as long as it beats the other bounds by this factor.
_RULE_PERIOD = 2 * _MODAL_PERIOD  # Steps of a caller's rule between tests for a trap, which then try the modal bound.


@attrs.frozen(eq=False)
class StepSizeControl:
    """Chooses steps in balanced units.

    Attributes:
        taylor: The system's series.
        rule: Replaces the built-in choice of steps.
        pole_free: Whether it is known already that no pole lies within the durations.
    """

    taylor: Taylor
    rule: StepRule | None = None
    pole_free: bool = False

    def initial_steps(self, states: Floats) -> Floats:
        """What stands for the previous step at the start: about 1/‖M‖, and at most 1."""
        steps = 1 / np.fmax(np.abs(Local.around(self.taylor.matrix, states).m).max(axis=(1, 2)), 1.0)
        steps[~states.any(axis=(1, 2))] = _STEP_FROM_ZERO
        return steps

    def safe_steps(self, active: Active, taken: int) -> tuple[Floats, Flags]:
        """Each state's next step after `taken` steps, and whether it is trapped: whether a bound holds for ever."""
        if not self.rule:
            steps, trapped = self._longest_steps(active, taken)
            return np.minimum(steps, MAX_STEP_RATIO * active.previous_step), trapped
        steps = self.rule(active.rows, active.point.now, active.point.states)
        if (taken + 1) % _RULE_PERIOD:
            return steps, np.zeros(len(active.rows), dtype=bool)
        return steps, self._longest_steps(active, taken)[1]

    def _longest_steps(self, active: Active, taken: int) -> tuple[Floats, Flags]:
        reach, trapped = self.taylor.reach, np.zeros(len(active.rows), dtype=bool)
        bound = self.taylor.regularity_bound(lanes.frame_lanes(active.point.states))
        steps = np.nan_to_num(bound.safe_step(MARGIN))
        if self.pole_free:
            steps = np.maximum(steps, reach * (bound.slope * reach > -_MAX_FALL_OF_U))
        closing_in = (bound.pole_distance < _NEAR_POLE * reach) & (steps * bound.slope < -_GOOD_PROGRESS)
        improvable = ~closing_in | (active.previous_step > reach)
        if improvable.any():
            found = self._comparison_steps(select(active, improvable), steps[improvable], taken)
            steps[improvable], trapped[improvable] = found
        return steps, trapped

    def _comparison_steps(self, active: Active, taylor_steps: Floats, taken: int) -> tuple[Floats, Flags]:
        """The Taylor steps, lengthened where a comparison equation allows it."""
        matrix, (_, states, errors) = self.taylor.matrix, active.point
        local, noise = Local.around(matrix, states), slope_noise(matrix, states)
        steps, trapped = norm_step(local, float(spectral_norms(local.a12)), noise, errors.size)
        steps = np.fmax(taylor_steps, steps)
        modal_pays = taken >= _MODAL_PERIOD and (active.previous_step > _MODAL_ADVANTAGE * steps).any()
        if modal_pays or (taken + 1) % _MODAL_PERIOD == 0:
            scale = np.maximum(active.previous_step, taylor_steps)
            modal_steps, modal_trapped = modal_step(local, scale, noise, errors.entrywise())
            return np.fmax(steps, modal_steps), trapped | modal_trapped
        return steps, trapped
