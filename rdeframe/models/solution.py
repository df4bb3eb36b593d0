"""A control problem's solution, turned from time-to-go into forward time."""

from collections.abc import Callable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rdeframe.api.advice import advised
from rdeframe.api.arguments import Starts
from rdeframe.api.solving import Solver, answer, warned
from rdeframe.api.trajectories import read_rtol
from rdeframe.checks import Floats, real_array, real_number, short_repr
from rdeframe.errors import InputError
from rdeframe.models import coefficients
from rdeframe.models.refinement import refined
from rdeframe.models.weights import Weights
from rdeframe.problems import TrajectoryProblem
from rdeframe.results import EscapeResult, Trajectory
from rdeframe.results.base import shaped
from rdeframe.systems import RiccatiSystem, Subspace, TimeVaryingSystem

_REMEDY = "P is that sensitive to rounding there. Raise rtol if that error will do, or leave out those times"


@attrs.frozen(eq=False)
class ControlSolution:
    """A control problem's solution in forward time, from t = 0 to the horizon.

    Attributes:
        times: The times.
        P: The Riccati solution at each. It is nan at and before an escape, where none exists. At the horizon it
            is the terminal weight, even if that is infinite.
        K: The gains, for the control u = −K x. They are inf where P is.
        escape: The escape in time-to-go. Its time is the longest horizon that has a solution.
        error: At each time, a bound on the error of every entry of P. None if the solver gives none.
    """

    times: Floats = attrs.field(repr=short_repr)
    P: Floats = attrs.field(repr=False)
    K: Floats = attrs.field(repr=False)
    escape: EscapeResult
    error: Floats | None = attrs.field(default=None, repr=False)

    def cost(self, x0: ArrayLike) -> float:
        """x0ᵀ P x0 at the earliest of the times: the cost from there on, or inf beyond an escape."""
        p = self.P[self.times.argmin()]
        x = coefficients.matrix(x0, "x0", len(p), 1)[:, 0]
        if (np.isnan(p).any() and np.isfinite(self.escape.time)) or x[np.isinf(p.diagonal())].any():
            return np.inf
        return float(x @ np.where(np.isinf(p), 0.0, p) @ x)


class ControlModel:
    """A control problem. It is also a system, in time-to-go, that every function of rdeframe takes.

    Attributes:
        start: The terminal weight, which is Y at zero time-to-go. It is a `Subspace` if that is infinite.
        horizon: The final time, if one was given.
        time_to_go: True, since the equation runs backward from the horizon.
    """

    time_to_go = True
    start: Floats | Subspace
    horizon: float | None
    _weights_at: Callable[[float], Weights]
    _exact_weights: Callable[[], Weights]
    _gains: Callable[[Floats, Floats], Floats]

    def solve(
        self,
        times: ArrayLike | None = None,
        *,
        horizon: float | None = None,
        rtol: float | None = None,
        solver: Solver = "auto",
    ) -> ControlSolution:
        """P(t) and K(t), with the error of P.

        Args:
            times: A vector of m times from 0 to the horizon, in any order. None takes 201 evenly spaced ones.
            horizon: The final time. None takes the model's.
            rtol: The error to stay within, relative to the largest entry of P at each time. None is 1e-6.
            solver: As for `trajectory`.

        Returns:
            `P` with shape (m, states, states), `K` with shape (m, inputs, states), and `error` with shape (m,).

        Warns:
            AccuracyWarning: If the error exceeds rtol, or it is undecided whether there is a solution.

        Examples:
            >>> cart = rf.models.regulator([[0, 1], [0, 0]], [0, 1], Q=0, R=1, terminal=np.inf)
            >>> cart.solve(horizon=2).K[0].round(9).tolist()
            [[1.5, 2.0]]
        """
        if horizon is None and self.horizon is None:
            raise InputError("The final time is missing. Pass horizon=T.")
        end = real_number(self.horizon if horizon is None else horizon, "horizon", least=0)
        if isinstance(self, TimeVaryingSystem) and end != self.horizon:
            raise InputError(f"This model was built for the horizon {self.horizon:g}. Build another for {end:g}.")
        moments = np.linspace(0, end, 201) if times is None else real_array(times, "times").ravel()
        if not len(moments) or moments.min() < 0 or moments.max() > end:
            raise InputError(f"times must lie from 0 to the horizon {end:g}. Give them in forward time.")
        path = shaped(warned(self._path(end - moments, read_rtol(rtol), solver)), ())
        gains = self._gains(moments, path.states)
        if isinstance(self.start, Subspace):
            top, bottom = np.split(self.start.frame, 2)
            path.states[moments == end], gains[moments == end] = (
                np.where(np.diag(top.diagonal() == 0), np.inf, bottom),
                np.inf,
            )
            if path.error is not None:
                path.error[moments == end] = 0.0
        return ControlSolution(moments, path.states, gains, path.escape, path.error)

    def _path(self, to_go: Floats, rtol: float, solver: Solver) -> Trajectory:
        assert isinstance(self, RiccatiSystem | TimeVaryingSystem)
        problem = TrajectoryProblem(self, Starts.of(self, None).all_frames(), to_go, rtol=rtol)
        path: Trajectory = answer(problem, solver)
        if isinstance(self, TimeVaryingSystem) or problem.features or path.error is None or path.details.get("proof"):
            return path
        weights = self._weights_at(0.0)
        better = refined(weights, problem.states[0], to_go, path.states[0], path.error[0], rtol)
        if better is None:
            return path
        path = problem._completed(
            path._with(states=better[0][None], error=better[1][None], reason=np.full(1, "", object))
        )
        return advised(path._with(remedies={path.reason[0]: _REMEDY}), problem)
