"""Exclude poles in a basis of eigenvectors, where steps do not shrink with stiffness and may be endless.

Let A S = S Λ, and split the eigenvalues into k leading ones and the others, so that the start spans S [I; Z(0)].
The motion then spans S [I; Z(t)], with Zᵢⱼ(t) = Zᵢⱼ(0) exp((λᵢ − λⱼ)t). If [T₁ T₂] are the first k rows of S, the poles
are the times at which T₁ + T₂ Z(t) is singular. With W = (T₁ + T₂ Z(t))⁻¹ T₂, there is none at t + s if the
spectral radius of W (Z(t + s) − Z(t)) is below 1.
"""

from typing import NamedTuple

from flint import acb, acb_mat, acb_poly, arb, arb_mat, fmpq, fmpq_poly

from rdeframe_arb.balls.matrices import inverse, largest, moduli
from rdeframe_arb.balls.spectrum import Rate, Spectrum
from rdeframe_arb.budget import Budget
from rdeframe_arb.exact.matrices import block, generic
from rdeframe_arb.exact.system import ExactSystem
from rdeframe_arb.reasons import ImpreciseError

# All tuning.
_LARGEST_ENTRY = 2  # Of Z, before its two eigenvalues change sides.
_COARSEST = 2.0**-60  # The relative radius that S⁻¹X may have.
_SQUARINGS = 4  # Of a matrix, before its norm stands for its spectral radius.


class _Entry(NamedTuple):
    """Of Z: its value, its rate ν = λᵢ − λⱼ, and Re ν."""

    value: acb
    rate: acb
    growth: arb


class Eigenbasis:
    """The motion of one start under a diagonalisable matrix."""

    def __init__(self, rates: list[Rate], top: acb_mat, coordinates: acb_mat, budget: Budget) -> None:
        self._rates, self._top, self._coordinates, self._budget = rates, top, coordinates, budget
        self._latest: tuple[fmpq, list[_Entry], acb_mat | None] | None = None
        self._lead_with(_pivot_rows(coordinates))

    @staticmethod
    def of(system: ExactSystem, spectrum: Spectrum, budget: Budget) -> "Eigenbasis | None":
        """None if the matrix has a Jordan block.

        With the minimal polynomial m and any b, the vector (m(s)/(s − λ))(A) b is an eigenvector for λ, or zero.
        That S has an inverse shows that these are a basis.
        """
        if any(index > 1 for _, index in spectrum.sizes):
            return None
        minimal, order = fmpq_poly([1]), system.order
        for factor, _, _ in spectrum.factors:
            minimal *= factor
        powers = [generic(order, max(count for count, _ in spectrum.sizes))]
        while len(powers) < minimal.degree():
            powers.append(system.matrix * powers[-1])
        krylov = [acb_mat(arb_mat([[p[i, j] for p in powers] for i in range(order)])) for j in range(powers[0].ncols())]
        budget.spend_on_products(40, order)
        rates, columns = [], []
        for rate, (count, _) in zip(spectrum.eigenvalues(budget), spectrum.sizes, strict=True):
            quotient = [acb(0)]  # Horner's scheme.
            for coefficient in acb_poly(minimal).coeffs()[:0:-1]:
                quotient.append(quotient[-1] * rate.ball + coefficient)
            for own in krylov[:count]:
                column = (own * acb_mat(len(powers), 1, quotient[:0:-1])).entries()
                scale = largest(column)
                rates.append(rate)
                columns.append([entry / scale for entry in column])
        basis = acb_mat(columns).transpose()
        coordinates = inverse(basis) * acb_mat(arb_mat(system.frame))
        if not largest(x.rad() for x in coordinates.entries()) < _COARSEST * largest(coordinates.entries()):
            raise ImpreciseError
        return Eigenbasis(rates, block(basis, range(system.k)), coordinates, budget)

    def is_clear(self, start: fmpq, length: fmpq | None) -> bool:
        """Whether there is no pole from `start` on, for this `length` h or for ever.

        For 0 ≤ s ≤ h and g = exp(h·max(Re ν, 0)), a slow entry uses |exp(νs) − 1 − νs| ≤ g|νh|²/2, and a fast one
        |exp(νs) − 1| ≤ 1 + g. With the slow entries' slopes Z′ and these bounds D on the rest,
            |W (Z(t + s) − Z(t))| ≤ |W Z′h| + |W| D = N,
        entry by entry. So the spectral radius is at most that of N, and below 1 if a power of N has a norm below 1.
        """
        entries, weights = self._at(start)
        if weights is None or (length is None and not all(entry.growth <= 0 for entry in entries)):
            return False
        k, h = weights.nrows(), arb(length or 0)
        self._budget.spend(len(entries) * (12 + k))
        slopes, bounds = [], []
        for value, rate, growth in entries:
            change, gain = (rate * h).abs_upper(), (growth * h).upper().max(0).exp()
            is_slow = length is not None and change < 1
            slopes.append(value * rate * h if is_slow else 0)
            bounds.append(value.abs_upper() * (gain * change**2 / 2 if is_slow else 1 + gain))
        shape = weights.ncols(), k
        power = moduli(weights * acb_mat(*shape, slopes)) + moduli(weights) * arb_mat(*shape, bounds)
        for _ in range(_SQUARINGS):
            power *= power
        return all(sum(row) < 1 for row in power.tolist())

    def _lead_with(self, leading: list[int]) -> None:
        others = [i for i in range(len(self._rates)) if i not in leading]
        self._budget.spend_on_products(4, len(self._rates))
        initial = block(self._coordinates, others) * inverse(block(self._coordinates, leading))
        pairs = [(self._rates[i], self._rates[j]) for i in others for j in leading]
        self._leading, self._others = leading, others
        self._initial = [
            _Entry(value, a.ball - b.ball, a.growth_over(b))
            for value, (a, b) in zip(initial.entries(), pairs, strict=True)
        ]

    def _at(self, time: fmpq) -> tuple[list[_Entry], acb_mat | None]:
        """Z and W. Any split is valid; exchanges that keep Z small make the steps long."""
        if self._latest is None or self._latest[0] != time:
            k, moment = len(self._leading), arb(time)
            for exchanges_left in range(len(self._rates), -1, -1):
                self._budget.spend(len(self._initial) * (8 + k))
                entries = [_Entry(z * (rate * moment).exp(), rate, growth) for z, rate, growth in self._initial]
                sizes = [entry.value.abs_lower() for entry in entries]
                place = max(range(len(sizes)), key=sizes.__getitem__)
                if not (exchanges_left and sizes[place] > _LARGEST_ENTRY):
                    break
                row, column = divmod(place, k)
                self._lead_with([*self._leading[:column], self._others[row], *self._leading[column + 1 :]])
            if not all(
                entry.value.rad() < _COARSEST**0.25 * (1 + size) for entry, size in zip(entries, sizes, strict=True)
            ):
                raise ImpreciseError
            first, second = (block(self._top, range(k), own) for own in (self._leading, self._others))
            try:
                weights = inverse(first + second * acb_mat(len(self._others), k, [e.value for e in entries])) * second
            except ImpreciseError:  # As at a start at infinity.
                weights = None
            self._latest = time, entries, weights
        return self._latest[1:]


def _pivot_rows(matrix: acb_mat) -> list[int]:
    """The rows that Gaussian elimination with partial pivoting takes."""
    rows, taken = dict(enumerate(matrix.mid().tolist())), []
    for column in range(matrix.ncols()):
        sizes = {i: abs(row[column]).mid() for i, row in rows.items()}
        taken.append(max(sizes, key=sizes.__getitem__))
        top = rows.pop(taken[-1])
        for row in rows.values():
            ratio = row[column] / top[column]
            row[:] = [(entry - ratio * above).mid() for entry, above in zip(row, top, strict=True)]
    return taken
