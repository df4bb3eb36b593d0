"""A model and a solver for isotropic equations."""

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import EPS, Floats, option, real_number, whole_number
from rdeframe.flow import Outcome, ScalarEquation


@attrs.frozen
class Focusing(rf.RiccatiSystem):
    """Raychaudhuri's equation Y' = −curvature·I − Y² for a bundle of rays. An escape is a focus."""

    curvature: float = attrs.field(converter=float)
    k: int = option(2, whole_number, most=1000)
    matrix: Floats = attrs.field(init=False, eq=False, repr=False)

    @matrix.default
    def _from_curvature(self) -> Floats:
        return np.eye(2 * self.k, k=self.k) - self.curvature * np.eye(2 * self.k, k=-self.k)

    @property
    def start(self) -> Floats:
        """Parallel rays."""
        return np.zeros((self.k, self.k))


@attrs.frozen
class Isotropic(rf.EscapeSolver):
    """Y' = aI + bY + cY² from a symmetric start, whose eigenvalues each obey the scalar equation.

    Attributes:
        safety: The error allowed for in an eigenvalue, in units of the usual rounding bound.
    """

    name = "isotropic"

    safety: float = option(4.0, real_number, least=1)

    def declines(self, problem: rf.EscapeProblem) -> str | None:
        matrix, k = problem.system.matrix, problem.system.k
        if len(matrix) != 2 * k or not np.array_equal(matrix, np.kron(matrix[::k, ::k], np.eye(k))):
            return "the four blocks are not multiples of the identity"
        if not np.array_equal(problem.states, problem.states.mT):
            return "the start is not symmetric"
        return None

    def compute(self, problem: rf.EscapeProblem) -> rf.EscapeResult:
        k = problem.system.k
        equation = ScalarEquation.of(problem.system.matrix[::k, ::k])
        values = np.linalg.eigvalsh(problem.states)
        error = self.safety * (k - 1) * EPS * np.abs(values).max(axis=1, keepdims=True)
        # The time is monotone in an eigenvalue, so moving them all up and down brackets it.
        times = np.array([equation.escape_times(values + shift).min(axis=1) for shift in (-error, 0, error)])
        lower, upper = times.min(axis=0) * (1 - 8 * EPS), times.max(axis=0) * (1 + 8 * EPS)

        outcome = Outcome.blank(len(values))
        outcome.undecided(np.isinf(upper), lower[np.isinf(upper)], "an eigenvalue is too near an equilibrium")
        outcome.never(np.isinf(lower), "no eigenvalue escapes under the scalar equation")
        sure = np.isfinite(upper)
        outcome.escapes(sure, times[1, sure], lower[sure], upper[sure])
        return outcome.result()
