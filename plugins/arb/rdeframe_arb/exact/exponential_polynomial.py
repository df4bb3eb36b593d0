"""Sums of terms p(t) exp(μt), held exactly as the differential equation that they solve."""

from math import comb, factorial
from typing import NamedTuple

from flint import fmpq, fmpq_mat, fmpq_poly

from rdeframe_arb.budget import Budget
from rdeframe_arb.exact.matrices import block, independent_rows
from rdeframe_arb.exact.series import valuation

_LONGEST_CHECK = 400  # Tuning: the most Taylor coefficients spent on showing that a function is a power.


class ExponentialPolynomial(NamedTuple):
    """The solution f of Q(d/dt) f = 0 with given derivatives at t = 0.

    Attributes:
        operator: Q, which is monic. Its degree is the order of f, and its roots are the rates μ.
        derivatives: f(0), f′(0) and so on, as many as the order.
    """

    operator: fmpq_poly
    derivatives: list[fmpq]

    @staticmethod
    def fitted(series: fmpq_poly, bound: int) -> "ExponentialPolynomial | None":
        """The function of least order, at most N = `bound`, that has these first 2N Taylor coefficients; or None.

        If the series is that of a function f of order at most N, this is f. For Q(d/dt) f has order at most N too,
        and its first N derivatives are checked to be zero.
        """
        values = [series[power] * factorial(power) for power in range(2 * bound)]

        def hankel(rows: int, columns: int) -> fmpq_mat:
            return fmpq_mat(rows, columns, [values[i + j] for i in range(rows) for j in range(columns)])

        order = len(independent_rows(hankel(bound, bound)))
        try:
            lower = hankel(order, order).solve(-fmpq_mat(order, 1, values[order : 2 * order])).entries()
        except ZeroDivisionError:
            return None
        unused = block(hankel(2 * bound - order, order + 1), range(order, 2 * bound - order))
        if any((unused * fmpq_mat(order + 1, 1, [*lower, 1])).entries()):
            return None
        return ExponentialPolynomial(fmpq_poly([*lower, 1]), values[:order])

    @property
    def order(self) -> int:
        return len(self.derivatives)

    @property
    def order_at_start(self) -> int:
        """The order of the zero at t = 0, for f ≠ 0."""
        return valuation(fmpq_poly(self.derivatives))

    @property
    def numerator(self) -> fmpq_poly:
        """P in the Laplace transform P(s)/Q(s) = Σ f⁽ʲ⁾(0) s⁻ʲ⁻¹."""
        return (self.operator * fmpq_poly(self.derivatives[::-1])).right_shift(self.order)

    def series(self, length: int) -> fmpq_poly:
        values, lower = list(self.derivatives), self.operator.coeffs()[:-1]
        while len(values) < length:
            values.append(-sum(q * value for q, value in zip(lower, values[-self.order :], strict=True)))
        return fmpq_poly([value / factorial(power) for power, value in enumerate(values[:length])])

    def root(self, degree: int, budget: Budget) -> "ExponentialPolynomial | None":
        """g with gᵐ = cf for m = `degree` and a constant c ≠ 0, if there is one of lower order.

        The series of g suggests its equation. If g has order r, then gᵐ − cf has order at most C(r+m−1, m) + that
        of f, so it is zero once as many Taylor coefficients are.
        """
        start, length = self.order_at_start, 2 * self.order
        if start % degree:
            return None
        unit = self.series(start + length).right_shift(start)
        scale = unit[0]
        f, g = [unit[power] / scale for power in range(length)], [fmpq(1)]
        for n in range(1, length):  # The coefficient of tⁿ⁻¹ in m f g′ = f′ g.
            budget.spend(n * (2 + f[n].height_bits() / 50))
            g.append(sum((j - degree * (n - j)) * f[j] * g[n - j] for j in range(1, n + 1)) / (degree * n))
        guess = self.fitted(fmpq_poly(g).left_shift(start // degree), self.order - 1)
        if guess is None or (checked := comb(guess.order + degree - 1, degree) + self.order) > _LONGEST_CHECK:
            return None
        is_root = guess.order and guess.series(checked).pow_trunc(degree, checked) * scale == self.series(checked)
        return guess if is_root else None
