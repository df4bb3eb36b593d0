"""The long run of a switched system: the rate of its poles, and the exponents of its growth."""

from collections.abc import Callable
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from rdeframe.api.arguments import Seed, Start, Starts, read_seed, read_tolerance
from rdeframe.api.solving import Solver, answer, warned
from rdeframe.api.switched_start import SwitchedStart, as_switched
from rdeframe.parallel import as_executor
from rdeframe.problems.base import Problem
from rdeframe.problems.long_run import ExponentProblem, MomentProblem, RateProblem
from rdeframe.problems.switched import mode_weights
from rdeframe.results.base import shaped
from rdeframe.results.long_run import ExponentResult, MomentResult, RateResult
from rdeframe.systems import RiccatiSystem, SwitchedSystem


def escape_rate(
    system: SwitchedSystem | RiccatiSystem,
    y0: Start | None = None,
    *,
    mode: int | ArrayLike = 0,
    rtol: float | None = None,
    solver: Solver = "auto",
    rng: Seed = None,
    executor: Any = None,
) -> RateResult:
    """How many poles a path has in a unit of time, in the long run, counted with multiplicity.

    The flow goes on through each pole, unless the system has a reset. The rate is not one over the mean escape
    time, because a pole is more likely in some modes than in others.

    Args:
        system: The equation.
        y0: Y at t = 0, with shape (d−k, k) after any batch axes, or a `Subspace`. None takes the system's `start`.
        mode: The starting mode, or the probability of each, with shape (modes,).
        rtol: The relative error of the rate to aim for. None takes the solver's default.
        solver: A name or an instance.
        rng: A seed or a generator, for solvers that sample.
        executor: A `concurrent.futures` executor or a Dask client, for solvers that sample.

    Returns:
        The rate as `value`, the intervals' coefficient of variation `cv`, and the distribution `mode_weights` of
        the mode at a pole, each with an error. `reason` says if other starts have another rate.

    Warns:
        AccuracyWarning: If the rate has not converged, or differs from path to path.

    Examples:
        >>> rate = rf.escape_rate(rf.models.Neuron([4, 0.25], rate=0.1))
        >>> print(f"{rate.value:.8f} {rate.cv:.4f}", rate.mode_weights.round(4))
        0.39867072 0.6945 [0.7966 0.2034]
    """
    system, rtol = as_switched(system), read_tolerance(rtol, "rtol")
    seed, workers, start = read_seed(rng), as_executor(executor), SwitchedStart.of(system, y0, mode)
    problem = RateProblem(system, start.states, start.weights, rtol, seed=seed, executor=workers)
    return shaped(warned(answer(problem, solver)), start.batch)


def lyapunov_exponent(
    system: SwitchedSystem | RiccatiSystem,
    y0: Start | None = None,
    *,
    mode: int | ArrayLike = 0,
    atol: float | None = None,
    solver: Solver = "auto",
    rng: Seed = None,
    executor: Any = None,
) -> ExponentResult:
    """The limit of log(volume of [U; V])/t, where [U; V] starts as [I; Y0] and obeys X' = A X in each mode.

    For k = 1 and a start in general position, the switched linear system is almost surely stable if this is
    negative. Unlike escape times, it changes by −kc if every A becomes A − cI.

    Args:
        system: The equation.
        y0: Y at t = 0, with shape (d−k, k) after any batch axes, or a `Subspace`. None takes the system's `start`.
        mode: The starting mode, or the probability of each, with shape (modes,).
        atol: The absolute error to aim for. None takes the solver's default.
        solver: A name or an instance.
        rng: A seed or a generator, for solvers that sample.
        executor: A `concurrent.futures` executor or a Dask client, for solvers that sample.

    Returns:
        The exponent as `value`, with its `error`. `reason` says if other starts have another exponent.

    Raises:
        InputError: If the system is reset at its poles, or is a filter with a singular transition.

    Warns:
        AccuracyWarning: If the exponent has not converged, or differs from path to path.

    Examples:
        >>> shears = [rf.RiccatiSystem([[-1, 5], [0, -1]]), rf.RiccatiSystem([[-1, 0], [5, -1]])]
        >>> bool(rf.lyapunov_exponent(rf.SwitchedSystem(shears, rate=3), 0.3).value > 0)  # Each alone is stable.
        True
    """
    return _exponent(ExponentProblem, system, y0, mode, atol, solver, rng, executor)


def moment_exponent(
    system: SwitchedSystem | RiccatiSystem,
    y0: Start | None = None,
    p: float = 2,
    *,
    mode: int | ArrayLike = 0,
    atol: float | None = None,
    solver: Solver = "auto",
    rng: Seed = None,
    executor: Any = None,
) -> MomentResult:
    """The limit of log E[volumeᵖ]/t, for the volume of `lyapunov_exponent`.

    For k = 1, p = 2 and a start in general position, the switched linear system is stable in the mean square if this
    is negative. It is at least p times the Lyapunov exponent, so it can be positive while almost every path decays.

    Args:
        system: The equation.
        y0: Y at t = 0, with shape (d−k, k) after any batch axes, or a `Subspace`. None takes the system's `start`.
        p: The moment's order, which need be neither whole nor positive.
        mode: The starting mode, or the probability of each, with shape (modes,).
        atol: The absolute error to aim for. None takes the solver's default.
        solver: A name or an instance.
        rng: A seed or a generator, for solvers that sample.
        executor: A `concurrent.futures` executor or a Dask client, for solvers that sample.

    Returns:
        The exponent as `value`, with its `error`.

    Raises:
        InputError: As for `lyapunov_exponent`.

    Warns:
        AccuracyWarning: If the exponent has not converged.

    Examples:
        >>> system = rf.SwitchedSystem([rf.RiccatiSystem(a * np.eye(2)) for a in (1, -2)], rate=2)
        >>> print(f"{rf.lyapunov_exponent(system, 0.0).value:.4f} {rf.moment_exponent(system, 0.0).value:.4f}")
        -0.5000 0.6056
    """
    return _exponent(partial(MomentProblem, p=p), system, y0, mode, atol, solver, rng, executor)


def _exponent(
    kind: Callable[..., Problem],
    system: Any,
    y0: Start | None,
    mode: Any,
    atol: Any,
    solver: Solver,
    rng: Seed,
    executor: Any,
) -> Any:
    """Ask a question of this kind about the frames of the starts."""
    system, atol = as_switched(system), read_tolerance(atol, "atol")
    starts, weights = Starts.of(system, y0), mode_weights(mode, len(system.modes))
    problem = kind(system, starts.all_frames(), weights, atol, seed=read_seed(rng), executor=as_executor(executor))
    return shaped(warned(answer(problem.validated(), solver)), starts.batch)
