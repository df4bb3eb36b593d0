"""Questions about the long run of a switched system, whose flow goes on through its poles."""

from typing import ClassVar, Self

import attrs
import numpy as np

from rdeframe.checks import Floats, real_number
from rdeframe.errors import InputError
from rdeframe.problems.base import FLAG, NUMBER, TEXT, Column, checked_starts, first_breach
from rdeframe.problems.switched import SwitchedProblem, mode_weights
from rdeframe.results import Result
from rdeframe.results.long_run import ExponentResult, MomentResult, RateResult
from rdeframe.systems import SwitchedSystem
from rdeframe.systems.levels import reset_of

MAX_POWER = 256

_COLUMNS = {"converged": FLAG, "reason": TEXT}


@attrs.frozen(eq=False)
class RateProblem(SwitchedProblem):
    """How many poles are there in a unit of time, in the long run? Answer with a `RateResult`.

    A solver must honour `reset`, or decline the problem.

    Attributes:
        rtol: The relative error of the rate that counts as converged; None for the solver's default.
    """

    label: ClassVar[str] = "rates of poles"
    result_type: ClassVar[type[Result]] = RateResult

    rtol: float | None = None

    @property
    def reset(self) -> Floats | None:
        """The state, of shape (d−k, k), to which a path jumps at each pole; None if the flow goes on through it."""
        return reset_of(self.system)

    def breach(self, result: RateResult) -> str | None:
        value, shares = result.value, result.mode_weights
        errors = (result.cv_error, *result.mode_weights_error.T)
        return first_breach([
            (~(value < 0) & ~np.isinf(value), "a rate that is negative or infinite"),
            (~(result.cv < 0) & ~np.any(np.less(errors, 0), axis=0), "a negative cv, or a negative error"),
            (~(shares < 0).any(axis=1) & ~(abs(shares.sum(axis=1) - 1) > 1e-9), "mode weights that are no shares"),
            *_conditions(result, None if self.rtol is None else self.rtol * value, "rtol"),
        ])  # fmt: skip

    def _column(self, name: str) -> Column:
        return Column(float, self.weights.shape) if name.startswith("mode_weights") else _COLUMNS.get(name, NUMBER)


@attrs.frozen(eq=False)
class ExponentProblem(SwitchedProblem):
    """How fast does the volume of [U; V] grow, in the long run? Answer with an `ExponentResult`.

    Its `states` are frames [U; V], with shape (n, d, k), since the volume has no use for Y.

    Attributes:
        atol: The absolute error that counts as converged; None for the solver's default.
    """

    label: ClassVar[str] = "Lyapunov exponents"
    result_type: ClassVar[type[Result]] = ExponentResult

    atol: float | None = None

    def validated(self) -> Self:
        frames = checked_starts(self, SwitchedSystem, frames=True)
        if reset_of(self.system) is not None:
            raise InputError(
                f"This {type(self.system).__name__} is reset at each pole, so it is no linear flow and has no "
                "Lyapunov exponent. Build it without a threshold or a reset."
            )
        for pair in (pair for pair, jump in self.system.jump_maps.items() if jump.matrix is None):
            raise InputError(
                f"The jump {pair} is a filter's step with a singular transition. No matrix moves [U; V] that way, so "
                "its volume has no exponent. Ask state_statistics how the covariance grows."
            )
        return attrs.evolve(self, states=frames, weights=mode_weights(self.weights, len(self.system.modes)))

    def breach(self, result: ExponentResult) -> str | None:
        return first_breach([
            (~np.isinf(result.value), "an infinite exponent"),
            *_conditions(result, self.atol, "atol"),
        ])  # fmt: skip

    def _column(self, name: str) -> Column:
        return _COLUMNS.get(name, NUMBER)


@attrs.frozen(eq=False)
class MomentProblem(ExponentProblem):
    """How fast does the mean of a power of that volume grow? Answer with a `MomentResult`.

    Attributes:
        p: The power: any real number.
    """

    label: ClassVar[str] = "moment exponents"
    result_type: ClassVar[type[Result]] = MomentResult

    p: float = attrs.field(default=2.0, kw_only=True)

    def validated(self) -> Self:
        if abs(p := real_number(self.p, "p")) > MAX_POWER:
            raise InputError(f"p must lie within ±{MAX_POWER:,}, got {p:g}. Higher powers are beyond doubles.")
        return attrs.evolve(ExponentProblem.validated(self), p=p)


def _conditions(
    result: RateResult | ExponentResult, tolerance: Floats | float | None, name: str
) -> list[tuple[object, str]]:
    unknown = np.isnan(result.value)
    return [
        ((result.error >= 0) | unknown, "an error that is negative or nan"),
        (~(result.converged & unknown), "nan as converged"),
        (
            ~result.converged | (tolerance is None or result.error <= tolerance),
            f"converged with an error above {name}",
        ),
    ]
