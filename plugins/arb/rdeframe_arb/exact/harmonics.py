"""Factor a function whose rates are evenly spaced, as those of polynomials and of periodic functions are.

Let C and S solve x″ = qx from (1, 0) and (0, 1): they are cos and sin, cosh and sinh, or 1 and t, up to scale.
The n + 1 functions exp(ct) Sʲ Cⁿ⁻ʲ are a basis of the solutions for the rates c + (n − 2j)√q, j = 0, …, n.
So a function with only such rates is exp(ct) times a binary form in C and S, and the form factors over the rationals.
S/C moves at the speed 1/C², so an irreducible factor has only simple zeros, and none if it has no real root.
"""

from math import factorial, lcm, prod

from flint import fmpq, fmpq_poly

from rdeframe_arb.exact.exponential_polynomial import ExponentialPolynomial

_MAX_DEGREE = 64  # Tuning.


def harmonic_factors(function: ExponentialPolynomial) -> list[tuple[ExponentialPolynomial, int]] | None:
    """The factors that may have real zeros, each with its power; None if the rates are not evenly spaced."""
    if not (spacing := _spacing(function.operator)):
        return None
    centre, square, degree = spacing
    decay = fmpq_poly([(-centre) ** power / factorial(power) for power in range(degree + 1)])
    rest, form = function.series(degree + 1).mul_low(decay, degree + 1), []
    for power, monomial in enumerate(_monomials(square, degree, degree + 1)):  # Each is tᵖᵒʷᵉʳ + higher terms.
        form.append(rest[power])
        rest -= monomial * form[-1]
    polynomial = fmpq_poly(form)
    forms = [(factor.coeffs(), power) for factor, power in polynomial.factor()[1] if _may_have_real_root(factor)]
    if (missing := degree - polynomial.degree()) > 0:
        forms.append(([1, 0], missing))  # C itself.
    factors = []
    for weights, power in forms:
        monomials = _monomials(square, len(weights) - 1, 2 * len(weights))
        series = sum(monomial * weight for monomial, weight in zip(monomials, weights, strict=True))
        if (factor := ExponentialPolynomial.fitted(series, len(weights))) is None:
            return None
        factors.append((factor, power))
    return factors


def _spacing(operator: fmpq_poly) -> tuple[fmpq, fmpq, int] | None:
    """c, q and n. They are guessed from the factors of Q, and then Q is checked to divide the operator for them."""
    factors = [factor / factor.leading_coefficient() for factor, _ in operator.factor()[1]]
    if any(factor.degree() > 2 for factor in factors):
        return None
    means = [-factor[factor.degree() - 1] / factor.degree() for factor in factors]
    centre = (min(means) + max(means)) / 2
    offsets = [factor(centre) ** 2 if factor.degree() == 1 else -factor(centre) for factor in factors]  # (μ − c)².
    widest = max(offsets, key=abs)
    least = lcm(*(int((offset / widest).q.isqrt()) for offset in offsets)) if widest else operator.degree() - 1
    shifted = fmpq_poly([-centre, 1])
    for degree in (least, 2 * least):
        if 0 < degree <= _MAX_DEGREE:
            square = widest / degree**2
            pairs = prod(shifted**2 - step**2 * square for step in range(degree, 0, -2))
            if (pairs if degree % 2 else pairs * shifted) % operator == 0:
                return centre, square, degree
    return None


def _monomials(square: fmpq, degree: int, length: int) -> list[fmpq_poly]:
    """The series of Sʲ Cⁿ⁻ʲ for j = 0, …, n."""
    terms = [square ** (power // 2) / factorial(power) for power in range(length)]
    cosine, sine = (fmpq_poly([term * int(power % 2 == odd) for power, term in enumerate(terms)]) for odd in (0, 1))
    return [sine.pow_trunc(j, length).mul_low(cosine.pow_trunc(degree - j, length), length) for j in range(degree + 1)]


def _may_have_real_root(polynomial: fmpq_poly) -> bool:
    return bool(polynomial.degree() % 2) or any(root.imag.contains(0) for root, _ in polynomial.complex_roots())
