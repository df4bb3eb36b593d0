"""f(t) = Σ pⱼ(t) exp(μⱼt), term by term. A fast term costs nothing once it is small."""

from functools import reduce
from math import factorial
from typing import NamedTuple

from flint import acb, acb_poly, arb, arb_poly, fmpq, fmpq_poly

from rdeframe_arb.balls.expansion import TERMS, Expansion
from rdeframe_arb.balls.spectrum import Rate
from rdeframe_arb.budget import Budget
from rdeframe_arb.exact.exponential_polynomial import ExponentialPolynomial
from rdeframe_arb.reasons import ImpreciseError

_FAST = 4  # Tuning: a term with |μ|·length above this is bounded by its modulus, and not expanded.


class _Term(NamedTuple):
    """p(t) exp(μt), with the polynomial that has the moduli of p's coefficients."""

    rate: Rate
    polynomial: acb_poly
    majorant: arb_poly


class _LocalTerm(NamedTuple):
    """q(z) exp(νz), with upper bounds on |ν| and on q's coefficients, and the series of exp(νz)."""

    rate: acb
    polynomial: acb_poly
    speed: arb
    moduli: list[arb]
    series: acb_poly


class ExponentialSum:
    """A `Function` from the partial fractions of its Laplace transform.

    Args:
        function: f ≠ 0.
        candidates: Numbers among which are all its rates.
    """

    widest: fmpq | None = None
    argument = "one term of det U outweighs all the others from some time on"

    def __init__(self, function: ExponentialPolynomial, candidates: list[Rate], budget: Budget) -> None:
        budget.spend(4 * len(candidates) * (function.order + 20))
        self._budget, self._length = budget, TERMS + function.order_at_start
        self._terms: list[_Term] = []
        for factor, power in function.operator.factor_squarefree()[1]:
            tops = _taylor_polynomials(function.numerator, range(power))
            bottoms = _taylor_polynomials(function.operator, range(power, 2 * power))
            self._terms += [_term(rate, tops, bottoms) for rate in _roots_among(factor, candidates)]
        self._cost = 40 + sum(25 + 6 * len(term.polynomial) for term in self._terms)
        self._series: dict[int, list[acb_poly]] = {}
        self._latest: tuple[fmpq, list[_LocalTerm]] | None = None

    def expansion(self, centre: fmpq, radius: fmpq) -> Expansion:
        return self._expanded(self._around(centre), arb(radius), arb(0))

    def is_clear(self, start: fmpq, length: fmpq) -> bool:
        """A fast term obeys |q(s) exp(νs)| ≤ Σ|qᵢ|hⁱ · max(1, exp(h Re ν)) for real 0 ≤ s ≤ h."""
        h, slow, bound = arb(length), [], arb(0)
        for term in self._around(start):
            if term.speed * h > _FAST:
                bound += arb_poly(term.moduli)(h) * (term.rate.real * h).upper().max(0).exp()
            else:
                slow.append(term)
        return 0 < len(slow) < len(self._terms) and self._expanded(slow, h, bound).is_clear_ahead()

    def is_clear_for_ever(self, start: fmpq) -> bool:
        """Whether the highest power a tⁿ exp(μt) in the largest term exceeds all else in modulus, from now on.

        Another part c tⁱ exp(νt) has the ratio |c/a| tⁱ⁻ⁿ exp(γt) to it, with γ = Re(ν − μ). That never rises after
        T if γ ≤ 0 and (i − n)/T + γ ≤ 0. So it is enough that the ratios at T add up to less than 1.
        """
        self._budget.spend(self._cost / 4)
        time = arb(start)
        lead, total = self._terms[self._largest(time)], arb(0)
        top = lead.polynomial.degree()
        for term in self._terms:
            growth = arb(0) if term is lead else term.rate.growth_over(lead.rate)
            if not (growth <= 0 and (term.polynomial.degree() - top) / time + growth <= 0):
                return False
            total += (lead.majorant.truncate(top) if term is lead else term.majorant)(time) * (growth * time).exp()
        return bool(abs(lead.polynomial[top]) * time**top > total)

    def _largest(self, time: arb) -> int:
        sizes = [
            (term.majorant(time) * (term.rate.ball.real.mid() * time.mid()).mid().exp()).mid() for term in self._terms
        ]
        return max(range(len(sizes)), key=sizes.__getitem__)

    def _around(self, centre: fmpq) -> list[_LocalTerm]:
        """The terms of f(t) exp(−σt) in z = t − centre. Any real σ would do; the largest term's growth is slowest."""
        if self._latest is None or self._latest[0] != centre:
            self._budget.spend(self._cost / 2)
            time = arb(centre)
            lead = self._largest(time)
            rates = [term.rate.ball - self._terms[lead].rate.ball.real.mid() for term in self._terms]
            if lead not in self._series:
                self._series[lead] = [_exponential_series(rate, self._length) for rate in rates]
            terms, shift = [], acb_poly([time, 1])
            for term, rate, series in zip(self._terms, rates, self._series[lead], strict=True):
                local = term.polynomial(shift) * (rate * time).exp()
                terms.append(_LocalTerm(rate, local, rate.abs_upper(), [q.abs_upper() for q in local.coeffs()], series))
            self._latest = centre, terms
        return self._latest[1]

    def _expanded(self, terms: list[_LocalTerm], radius: arb, tail: arb) -> Expansion:
        """What exp(νz) has from the power m on is at most xᵐ/m! · eˣ, for x = |ν|·radius."""
        self._budget.spend(self._cost + 4 * self._length)
        total = acb_poly()
        for term in terms:
            total += term.polynomial * term.series
            x = (term.speed * radius).upper()
            for power, modulus in enumerate(term.moduli):
                missing = max(self._length - power, 0)
                tail += modulus * radius**power * x**missing / factorial(missing) * x.exp()
        # f is real, so taking real parts of the coefficients does not raise the tail's.
        return Expansion([total[power].real * radius**power for power in range(self._length)], tail)


def _roots_among(squarefree: fmpq_poly, candidates: list[Rate]) -> list[Rate]:
    """One ball for each root.

    Every root is a candidate, and so lies in one of the boxes around groups of candidates. A box on which the
    derivative's enclosure misses zero holds at most one. If there are only as many boxes as roots, each holds one.
    """
    polynomial, slope = acb_poly(squarefree), acb_poly(squarefree.derivative())
    groups: list[list[Rate]] = []
    for candidate in candidates:
        if polynomial(candidate.ball).contains(0):
            if group := next((own for own in groups if own[0].ball.overlaps(candidate.ball)), None):
                group.append(candidate)
            else:
                groups.append([candidate])
    boxes = [reduce(acb.union, (rate.ball for rate in group)) for group in groups]
    if len(boxes) != squarefree.degree() or any(slope(box).contains(0) for box in boxes):
        raise ImpreciseError
    # The root is some member of its group, so only a name that all of them share is its own.
    names = [{rate.real_part for rate in group} for group in groups]
    return [Rate(box, own.pop() if len(own) == 1 else None) for box, own in zip(boxes, names, strict=True)]


def _taylor_polynomials(polynomial: fmpq_poly, powers: range) -> list[acb_poly]:
    """P⁽ʲ⁾/j! for these j."""
    scaled = [polynomial]
    for power in range(1, powers.stop):
        scaled.append(scaled[-1].derivative() / power)
    return [acb_poly(scaled[power]) for power in powers]


def _term(rate: Rate, tops: list[acb_poly], bottoms: list[acb_poly]) -> _Term:
    """At an e-fold root μ of Q, P/Q = Σ gᵢ (s − μ)ⁱ⁻ᵉ, and (s − μ)⁻ʲ⁻¹ is the transform of tʲ/j! · exp(μt)."""
    top, bottom = ([polynomial(rate.ball) for polynomial in own] for own in (tops, bottoms))
    laurent: list[acb] = []
    for i, value in enumerate(top):
        laurent.append((value - sum(laurent[j] * bottom[i - j] for j in range(i))) / bottom[0])
    if not all(value.is_finite() for value in laurent) or laurent[0].contains(0):
        raise ImpreciseError
    coefficients = [value / factorial(power) for power, value in enumerate(reversed(laurent))]
    return _Term(rate, acb_poly(coefficients), arb_poly([value.abs_upper() for value in coefficients]))


def _exponential_series(rate: acb, length: int) -> acb_poly:
    coefficients = [acb(1)]
    for power in range(1, length):
        coefficients.append(coefficients[-1] * rate / power)
    return acb_poly(coefficients)
