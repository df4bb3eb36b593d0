"""det U as a product of powers of functions, whose zeros are sought one function at a time."""

from typing import NamedTuple

from flint import fmpz

import rdeframe as rf
from rdeframe_arb.balls.expansion import Function
from rdeframe_arb.balls.exponential_sum import ExponentialSum
from rdeframe_arb.balls.frame_determinant import FrameDeterminant
from rdeframe_arb.balls.spectrum import Spectrum
from rdeframe_arb.budget import Budget
from rdeframe_arb.exact.exponential_polynomial import ExponentialPolynomial
from rdeframe_arb.exact.harmonics import harmonic_factors
from rdeframe_arb.exact.series import determinant_series, order_at_start
from rdeframe_arb.exact.splitting import split
from rdeframe_arb.exact.system import ExactSystem

SEMIDEFINITE = "the problem is symmetric, and A12, A21 and the start are semidefinite with one sign"
NO_FEEDBACK = "nothing that the start excites feeds back into U"
NO_REAL_ROOT = "det U has a factor that is a polynomial without a real root, in t or in one exponential"

# Tuning: the largest differential equation for det U that is found exactly. Its cost grows as order³ × bits².
_MAX_ORDER = 100
_MAX_ORDER_TIMES_BITS = 3000


class SumFactor(NamedTuple):
    """A factor that is known exactly. Its rates are among the sums of k eigenvalues from `spectrum`."""

    function: ExponentialPolynomial
    spectrum: Spectrum
    k: int
    power: int = 1

    @staticmethod
    def of(function: ExponentialPolynomial, power: int) -> "SumFactor":
        return SumFactor(function, Spectrum.of_operator(function.operator), 1, power)

    @property
    def order_at_start(self) -> int:
        return self.function.order_at_start

    def enclosed(self, budget: Budget) -> Function:
        return ExponentialSum(self.function, self.spectrum.sums(self.k, budget), budget)

    def root(self, multiplicity: int, budget: Budget) -> "SumFactor | None":
        """The same factor as a higher power of another function, if that explains a zero of this multiplicity."""
        for prime, _ in fmpz(multiplicity).factor():
            if root := self.function.root(int(prime), budget):
                return SumFactor.of(root, self.power * int(prime))
        return None


class FrameFactor(NamedTuple):
    """A factor that is the det U of a system."""

    system: ExactSystem
    spectrum: Spectrum
    order_at_start: int
    power: int = 1

    def enclosed(self, budget: Budget) -> Function:
        return FrameDeterminant(self.system, self.spectrum, self.order_at_start, budget)

    def root(self, multiplicity: int, budget: Budget) -> None:
        return None


Factor = SumFactor | FrameFactor


def factors_of(system: ExactSystem, budget: Budget) -> tuple[list[Factor], list[str]]:
    """The factors that may have zeros after t = 0, and the arguments that rule out the others."""
    if system.has_fixed_kernel():
        raise _stays_infinite()
    if system.is_semidefinite():
        return [], [SEMIDEFINITE]
    if not (parts := split(system.narrowed(), budget)):
        raise _stays_infinite()
    factors: list[Factor] = []
    arguments = []
    for part in parts:
        if part.order == part.k:
            arguments.append(NO_FEEDBACK)
        elif own := _factors_of_part(part.narrowed().centred(), budget):
            factors += own
        else:
            arguments.append(NO_REAL_ROOT)
    return factors, arguments


def _factors_of_part(system: ExactSystem, budget: Budget) -> list[Factor]:
    spectrum = Spectrum.of_matrix(system.matrix)
    bits = max(entry.height_bits() for entry in system.matrix.numer_denom()[0].entries())
    bound = spectrum.order_bound(system.k, max(min(_MAX_ORDER, _MAX_ORDER_TIMES_BITS // (bits + 1)), 6))
    function = ExponentialPolynomial.fitted(determinant_series(system, 2 * bound, budget), bound) if bound else None
    if function is None:
        return [FrameFactor(system.balanced(), spectrum, order_at_start(system, budget))]
    if not function.order:
        raise _stays_infinite()
    # Up to order 2, every zero is simple. Evenly spaced rates have degree 2 at most, as a rule from such eigenvalues.
    may_factor = function.order > 2 and all(factor.degree() <= 2 for factor, _, _ in spectrum.factors)
    if may_factor and (harmonics := harmonic_factors(function)) is not None:
        return [SumFactor.of(factor, power) for factor, power in harmonics]
    return [SumFactor(function, spectrum, system.k)]


def _stays_infinite() -> rf.InputError:
    return rf.InputError(
        "y0 is at infinity and does not leave it: det U is exactly zero at all times. Pass another start, or check A12."
    )
