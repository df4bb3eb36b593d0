"""The distribution of a switched system's state."""

import pickle
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rdeframe.api.arguments import Seed, Start, read_seed, read_tolerance
from rdeframe.api.solving import Solver, answer, warn, warned
from rdeframe.api.switched import _WHICH_CLOCK, _switches_in_time_to_go
from rdeframe.api.switched_start import SwitchedStart, as_switched
from rdeframe.checks import Floats, brief
from rdeframe.errors import InputError, RdeframeWarning
from rdeframe.parallel import as_executor
from rdeframe.problems.clocks import CALENDAR, EQUATION, read_clock
from rdeframe.problems.states import StateProblem, read_levels, read_times, read_weights
from rdeframe.results.base import shaped
from rdeframe.results.reasons import overruled
from rdeframe.results.states import StateResult
from rdeframe.systems import RiccatiSystem, SwitchedSystem
from rdeframe.systems.levels import as_given


def state_statistics(
    system: SwitchedSystem | RiccatiSystem,
    y0: Start | None,
    times: ArrayLike,
    of: ArrayLike | Callable[[Floats], ArrayLike] | None = None,
    quantiles: ArrayLike = (),
    rtol: float | None = None,
    rng: Seed = None,
    *,
    mode: int | ArrayLike = 0,
    clock: Literal["calendar", "equation"] | None = None,
    solver: Solver = "auto",
    executor: Any = None,
) -> StateResult:
    """The mean and the quantiles of Y, or of a function of it, at given times and in the long run.

    They are those of the paths that have not escaped.

    Args:
        system: The equation.
        y0: Y at t = 0, with shape (d−k, k) after any batch axes, or a `Subspace`. None takes the system's `start`.
        times: One time, or a rising list. inf is the long run: the average over all time.
        of: None for Y, entry by entry; "trace"; weights W for sum(W * Y); or a function that takes a stack of states,
            each in the shape of `y0`, and gives a number or an array for each.
        quantiles: The probability of a quantile, or a list of them.
        rtol: The error to aim for in each statistic, relative to its largest entry. None takes the solver's default.
        rng: A seed or a generator, for solvers that sample.
        mode: The starting mode, or the probability of each, with shape (modes,).
        clock: As for `escape_probability`. With "calendar" each time is a horizon, and the state is that at t = 0.
        solver: A name or an instance.
        executor: A `concurrent.futures` executor or a Dask client, for solvers that sample.

    Returns:
        `mean` and `error` at [time, entry], `quantiles` and `quantile_errors` at [time, level, entry], and the share
        of paths that are left as `survival`. A single time, level or number has no axis.

    Warns:
        AccuracyWarning: If a statistic has not converged, or a mean may not exist.
        RdeframeWarning: If the modes are models in time-to-go, and `clock` matters but is not given.

    Examples:
        >>> on, off = rf.RiccatiSystem.scalar(1, 2, -1), rf.RiccatiSystem.scalar(1, 2, 0)  # A filter and its outages
        >>> system = rf.SwitchedSystem([on, off], generator=[[-1, 1], [6, -6]])
        >>> variance = rf.state_statistics(system, 1.0, np.inf, quantiles=0.9, rng=0)
        >>> print(f"{variance.mean:.1f} {variance.quantiles:.1f}")
        3.0 3.9
    """
    system, moments, levels = as_switched(system), read_times(times), read_levels(quantiles)
    chosen = EQUATION if clock is None else read_clock(clock, moments)
    start = SwitchedStart.of(system, y0, mode, in_any_mode=chosen == CALENDAR)
    if not len(start.states):
        raise InputError("y0 is an empty batch. Give at least one start.")
    quantity, shape = _read_quantity(of, system, start, executor)
    if clock is None and np.isfinite(moments).any() and _switches_in_time_to_go(system, start.weights):
        warn(_WHICH_CLOCK, RdeframeWarning)
    given = quantity, levels.ravel(), read_tolerance(rtol, "rtol")
    shared: dict[str, Any] = {"clock": chosen, "seed": read_seed(rng), "executor": as_executor(executor)}
    parts = [
        answer(StateProblem(system, start.states, start.weights, own, *given, **shared), solver)
        for own in (moments[np.isfinite(moments)], moments[np.isinf(moments)])
        if len(own)
    ]
    fields = {}
    for name in StateResult.per_start[:-2]:  # All but `converged` and `reason` run along the times.
        axes = () if name.startswith("survival") else levels.shape + shape if name.startswith("quantile") else shape
        fields[name] = np.hstack([getattr(part, name) for part in parts]).reshape(
            len(start.states), *moments.shape, *axes
        )
    result = _with_verdict_of(*parts)._with(times=_plain(moments), levels=_plain(levels), **fields)
    return shaped(warned(result), start.batch)


@attrs.frozen
class _Function:
    """The user's function, which gets states in the shape in which `y0` was given."""

    function: Callable[[Floats], ArrayLike]
    shape: tuple[int, ...]

    def __call__(self, states: Floats) -> Floats:
        values = np.asarray(self.function(states.reshape(len(states), *self.shape).copy()))
        if values.dtype.kind not in "biuf" or values.shape[:1] != (len(states),) or not values.size:
            raise InputError(
                f"of got states with shape {(len(states), *self.shape)}, and must give real numbers for each along the "
                f"first axis, but gave {brief(values)}. For example, write P[:, 0, 0] and not P[0, 0]."
            )
        return values.astype(float)


def _read_quantity(of: Any, system: SwitchedSystem, start: SwitchedStart, executor: Any) -> tuple[Any, tuple[int, ...]]:
    """`of` as a problem has it, and the shape of one value."""
    if not callable(of):
        return (None, start.shape) if of is None else (read_weights(of, system.state_shape), ())
    if isinstance(executor, ProcessPoolExecutor):
        try:
            pickle.dumps(of)
        except (pickle.PicklingError, AttributeError, TypeError):
            raise InputError(
                "of cannot be sent to other processes. Define it by def, at the top of a module."
            ) from None
    function, count = _Function(of, start.shape), sum(system.state_shape) + 1  # No other axis is so long.
    with np.errstate(all="ignore"):
        return function, function(as_given(system, start.states[[0] * count])).shape[1:]


def _with_verdict_of(first: StateResult, second: StateResult | None = None) -> StateResult:
    """The result for the finite times, with what that for the long run says of itself."""
    if second is None:
        return first
    is_told = first.converged & (second.reason != "")
    return first._with(
        converged=first.converged & second.converged,
        reason=overruled(first.reason, is_told, second.reason[is_told]),
        solver=", ".join(dict.fromkeys([first.solver, second.solver])),
        options=first.options | second.options,
        seed=second.seed if first.seed is None else first.seed,
        details=first.details | second.details,
        remedies=first.remedies | second.remedies,
    )


def _plain(array: Floats) -> Any:
    return array if array.ndim else array.item()
