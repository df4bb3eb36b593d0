"""det U from the frame itself, for systems whose sum of exponentials would have too many terms."""

from math import factorial, prod

from flint import acb, acb_mat, arb, arb_mat, fmpq

from rdeframe_arb.balls.eigenbasis import Eigenbasis
from rdeframe_arb.balls.expansion import TERMS, Expansion
from rdeframe_arb.balls.flow import Flow
from rdeframe_arb.balls.matrices import length
from rdeframe_arb.balls.spectrum import Spectrum
from rdeframe_arb.budget import Budget
from rdeframe_arb.exact.system import ExactSystem
from rdeframe_arb.rounding import log2_of, power_of_two


class FrameDeterminant:
    """A `Function` that is expanded by interpolation at roots of unity.

    Args:
        system: With trace zero, and best balanced.
        spectrum: That of its matrix.
        order_at_start: The order of the zero of det U at t = 0.
    """

    argument = "the state converges to an invariant subspace, or circles it, inside the chart"

    def __init__(self, system: ExactSystem, spectrum: Spectrum, order_at_start: int, budget: Budget) -> None:
        self._k, self._budget, self._flow = system.k, budget, Flow(system, budget)
        self._matrix, self._eigenbasis = arb_mat(system.matrix), Eigenbasis.of(system, spectrum, budget)
        power = self._matrix.transpose() * self._matrix
        for _ in range(2):
            power *= power
        self._speed = (system.k * length(power.entries()).root(8)).upper()  # k‖A‖₂, as ‖A‖₂⁸ ≤ ‖(AᵀA)⁴‖_F.
        self._terms = terms = TERMS + 2 * ((order_at_start + 1) // 2)
        self.widest: fmpq | None = power_of_two(log2_of(terms / self._speed) - 2)
        # A real polynomial has conjugate values at conjugate nodes, so the upper half of the circle is enough.
        budget.spend(2 * terms**2)
        turns, half = [acb(arb(fmpq(2 * j, terms))).exp_pi_i() for j in range(terms)], range(terms // 2 + 1)
        self._to_values = acb_mat([[turns[node * j % terms] for j in range(terms)] for node in half])
        shares = [arb(fmpq(1 if 2 * node % terms == 0 else 2, terms)) for node in half]
        self._from_values = acb_mat([[turns[-node * j % terms] * shares[node] for node in half] for j in range(terms)])
        self._latest: tuple[fmpq, arb_mat] | None = None

    def expansion(self, centre: fmpq, radius: fmpq) -> Expansion:
        """Let X be the frame at the centre, and Uₙ the first n terms of the series of U in z.

        The term zʲ of a column of U is at most ‖xᵢ‖ (‖A‖₂·radius)ʲ/j!. By Hadamard's inequality, both det U and
        det Uₙ then have coefficients up to Π‖xᵢ‖ · yʲ/j!, for y = k‖A‖₂·radius, and those from n on add up to at most
            T = Π‖xᵢ‖ · yⁿ/n! · eʸ.
        The two agree below zⁿ. Interpolating det Uₙ at the n-th roots of unity adds each later coefficient to an
        earlier one. So the interpolant is within 2T of det U.
        """
        if self._latest is None or self._latest[0] != centre:
            self._latest = centre, self._flow.frame(centre)
        term, k, terms = self._latest[1], self._k, self._terms
        y = (self._speed * arb(radius)).upper()
        tail = 2 * prod(map(length, term.transpose().tolist())) * y**terms / factorial(terms) * y.exp()
        step, rows = self._matrix * arb(radius), []
        for power in range(1, terms + 1):
            self._budget.spend_on_products(1, self._matrix.nrows())
            rows.append(term.entries()[: k * k])
            term = step * term / power
        values = []
        for entries in (self._to_values * acb_mat(rows)).tolist():
            self._budget.spend(k * k * (3 + terms / 8 + k / 4))
            values.append([acb_mat(k, k, entries).det()])
        return Expansion([value.real for value in (self._from_values * acb_mat(values)).entries()], tail)

    def is_clear(self, start: fmpq, length: fmpq) -> bool:
        return self._eigenbasis is not None and self._eigenbasis.is_clear(start, length)

    def is_clear_for_ever(self, start: fmpq) -> bool:
        return self._eigenbasis is not None and self._eigenbasis.is_clear(start, None)
