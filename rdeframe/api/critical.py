"""The parameter at which the escape time equals a horizon or, under switching, a quantity equals its target."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from rdeframe.api.arguments import Seed, Start, read_horizon, read_seed, read_tolerance
from rdeframe.api.escape import check_deterministic
from rdeframe.api.family import Sweep, as_family, index_of, rows_at
from rdeframe.api.limits import Limits, read_limits
from rdeframe.api.solving import Solver, answer, warned
from rdeframe.api.targets import Question, one_start
from rdeframe.checks import EPS, Floats, brief, real_array, real_number, whole_number
from rdeframe.errors import InputError
from rdeframe.parallel import as_executor
from rdeframe.problems.clocks import read_clock
from rdeframe.problems.critical import CriticalProblem, TargetProblem
from rdeframe.problems.family import CriticalFamilyProblem
from rdeframe.results import CriticalResult
from rdeframe.results.base import shaped
from rdeframe.systems import RiccatiSystem, SwitchedSystem, TimeVaryingSystem
from rdeframe.systems.family import Family

# What each quantity takes, of the arguments that not all do.
_TAKES = {
    "probability": ("horizon", "limit", "clock"),
    "mean": ("limit",),
    "exponent": ("p",),
    "earliest escape": ("horizon", "limit", "clock"),
    "escape time": ("horizon", "limit", "clock", "pole"),
}


class _Default(float):
    """A default that can be told from the same number when that is passed."""


_RTOL = _Default(1e-13)


def critical_parameter(
    make_system: Callable[[Any], RiccatiSystem | TimeVaryingSystem | SwitchedSystem | Family | list[Any]],
    bracket: tuple[ArrayLike, ArrayLike],
    y0: Start | Callable[[float], Start] | None = None,
    *,
    horizon: float | None = None,
    probability: float | None = None,
    mean: float | None = None,
    exponent: float | None = None,
    p: float | None = None,
    mode: int | ArrayLike = 0,
    limit: Limits = None,
    clock: Literal["calendar", "equation"] | None = None,
    pole: int = 1,
    rtol: float | None = _RTOL,
    atol: float | None = None,
    solver: Solver = "auto",
    rng: Seed = None,
    executor: Any = None,
) -> CriticalResult:
    """The value of a parameter that separates an escape by `horizon` from none, or at which a quantity meets a target.

    A switched system takes one of the targets `probability`, `mean` and `exponent`. With only a horizon, the answer is
    where an escape by then first becomes possible. The quantity may be infinite on one side, and may jump. If the
    bracket holds several crossings, one of them is found.

    Args:
        make_system: Builds the system for a value of the parameter. If it gives a `Family`, it is then called with an
            array of that shape, and each row must depend on its own entry alone. Only `horizon` can be the target.
        bracket: Two values, on opposite sides of the crossing. For a family, each may be an array.
        y0: One start of shape (d−k, k), or a function of the parameter that gives it. None takes each system's.
        horizon: The time that the escape time is to equal, or by which `probability` holds. None is then for ever.
        probability: The target for `escape_probability`.
        mean: The target for `mean_escape_time`.
        exponent: The target for `lyapunov_exponent` or, with `p`, for `moment_exponent`.
        p: The order of that moment.
        mode: The starting mode, or the probability of each.
        limit: As for `escape_time`.
        clock: As for `escape_probability`.
        pole: Which pole of one equation is to fall on the horizon, counted with multiplicity. The first is the escape.
            From y0 = inf, the n-th gives the n-th Dirichlet eigenvalue of a Sturm–Liouville problem.
        rtol: The relative error of the value to aim for. Rounding may allow less. Under switching the default is the
            solver's: 1 % counts as converged, or 5 % with only a horizon. Without sampling, it gives many more digits.
        atol: An absolute error that is enough too, for a value near zero under switching.
        solver: Finds the escape times, or the quantity.
        rng: A seed or a generator, for solvers that sample.
        executor: A `concurrent.futures` executor or a Dask client, for solvers that sample and for families.

    Returns:
        The `value`, its `error`, and whether the quantity `jumps` over its target there. A probability, a mean or an
        exponent comes with its `slope`. A family gets a `CriticalFamilyResult`, with nan for a row without a crossing.

    Raises:
        InputError: If the bracket holds no crossing, or there are two targets.

    Warns:
        AccuracyWarning: If the error is above the tolerance.

    Examples:
        >>> found = rf.critical_parameter(rf.models.jacobi_field, (0, 100), horizon=np.pi, pole=3)
        >>> round(found.value, 9)  # The third eigenvalue of −u'' = λu on [0, π].
        9.0
        >>> turns = [rf.RiccatiSystem.scalar(1, 0, 1), rf.RiccatiSystem.scalar(-1, 0, -1)]
        >>> found = rf.critical_parameter(lambda rate: rf.SwitchedSystem(turns, rate=rate), (1, 9), 0.0, mean=10)
        >>> print(f"{found.value:.6f} {found.slope:.4f}")  # The mean is λπ²/4 + π/2.
        3.416228 2.4674
    """
    if not callable(make_system):
        raise InputError(f"make_system must be a function, got {brief(make_system)}. Pass lambda p: ....")
    (low, high), pole = _ends(bracket), whole_number(pole, "pole")
    rtol, atol = None if rtol is _RTOL else read_tolerance(rtol, "rtol"), read_tolerance(atol, "atol")
    systems, first = _at_ends(make_system, low, high)
    quantity, target = _target(systems, horizon, probability=probability, mean=mean, exponent=exponent)
    given = {"horizon": horizon, "limit": limit, "clock": clock, "p": p, "pole": pole if pole > 1 else None}
    options = {name: value for name, value in given.items() if value is not None}
    if idle := [name for name in options if name not in _TAKES[quantity]]:
        raise InputError(f"{idle[0]} has no bearing on the {quantity}. Leave it out, or ask for another target.")
    end, seed, workers = read_horizon(horizon), read_seed(rng), as_executor(executor)
    if clock is not None:
        read_clock(clock, end)
    tolerance = max(rtol or float(_RTOL), 4 * EPS)
    if limit is not None and pole > 1 and np.size(np.asarray(limit, object)):
        raise InputError("With a limit the orbit ends at its first escape, so pole must be 1. Leave one of them out.")
    if np.ndim(low) or as_family(systems[0]) is not None:
        rows = rows_at(make_system, y0, first)
        if quantity != "escape time":
            raise InputError(f"A family does not switch, so it has no {quantity}. Pass only the horizon.")
        ends = _for_each_row(low, rows.batch), _for_each_row(high, rows.batch)
        sweep = Sweep(make_system, y0, rows.batch, ends[0], rows.limits(limit), workers)
        each = CriticalFamilyProblem(sweep.ask, sweep.member, ends, target, tolerance, pole, limits=sweep.limits)
        return warned(shaped(answer(each, solver), rows.batch))
    if quantity == "escape time":
        family = partial(_member, make_system, y0)
        limits = () if limit is None else read_limits(limit, family(low)[0])
        problem = CriticalProblem(family, (low, high), target, tolerance, pole, limits=limits)
        return warned(answer(problem, solver))
    ask = Question(quantity, make_system, y0, mode, options | {"executor": workers})
    ask.check_clock(systems)
    asked = TargetProblem(ask, quantity, target, (low, high), horizon=end, rtol=rtol, atol=atol, seed=seed)
    return warned(answer(asked, solver))


def _ends(bracket: Any) -> tuple[Any, Any]:
    """The lower and the higher end, as floats or as arrays of one shape."""
    given = bracket
    if isinstance(bracket, list | tuple):
        with suppress(ValueError):  # `real_array` says what is wrong.
            given = np.broadcast_arrays(*bracket) if any(map(np.ndim, bracket)) else bracket
    ends = real_array(given, "bracket")
    if ends.shape[:1] != (2,) or (ends.ndim == 1 and ends[0] == ends[1]):
        raise InputError(f"bracket must be two different numbers, got {brief(bracket)}. Pass (low, high).")
    if (is_empty := ends[0] == ends[1]).any():
        raise InputError(f"bracket has equal ends at index {index_of(is_empty.argmax(), is_empty.shape)}. Widen it.")
    low, high = np.sort(ends, axis=0)
    return (low, high) if ends.ndim > 1 else (float(low), float(high))


def _at_ends(make_system: Callable[[Any], Any], low: Any, high: Any) -> tuple[list[Any], Any]:
    """The systems at both ends, and the form in which `make_system` took the lower one."""
    try:
        return [make_system(low), make_system(high)], low
    except (TypeError, IndexError, AttributeError):
        # One that is written for arrays, as with p[:, None, None], must show its family's shape by broadcasting.
        with suppress(Exception):
            if isinstance(family := make_system(first := np.array([low])), Family) and family.shape != (1,):
                return [family], first
        raise


def _for_each_row(end: Any, batch: tuple[int, ...]) -> Floats:
    try:
        return np.broadcast_to(end, batch).flatten()
    except ValueError:
        raise InputError(
            f"bracket has ends of shape {np.shape(end)}, but the family has {batch}. Give one value for each row."
        ) from None


def _target(systems: list[Any], horizon: float | None, **targets: float | None) -> tuple[Any, float]:
    """The quantity that is asked about, and the number that it is to equal."""
    named = [name for name, value in targets.items() if value is not None]
    if len(named) > 1:
        raise InputError(
            f"One parameter can meet one target, but there are {' and '.join(named)}. Ask for each in turn."
        )
    if not named:
        if horizon is None:
            raise InputError("There is no target. Pass horizon, probability, mean or exponent.")
        is_switched = any(isinstance(system, SwitchedSystem) for system in systems)
        return "earliest escape" if is_switched else "escape time", real_number(horizon, "horizon", above=0)
    name = named[0]
    target = real_number(targets[name], name, above=0) if name == "mean" else real_number(targets[name], name)
    if name == "probability" and not 0 < target < 1:
        raise InputError(
            f"probability must lie strictly between 0 and 1, got {target:g}. Write 1 % as 0.01; for where an escape "
            "first becomes possible, pass only the horizon."
        )
    return name, target


def _member(make_system: Callable[[float], Any], y0: Any, value: float) -> tuple[Any, Floats]:
    """The checked system and frame for one value of the parameter."""
    system = make_system(value)
    check_deterministic(system)
    return system, one_start(system, y0(value) if callable(y0) else y0).all_frames()[0]
