"""First zeros of det U at 60 digits, by methods that share nothing with the code under test."""

from itertools import combinations

import mpmath as mp

DIGITS = 60


def by_eigenvalues(matrix, k, y0, horizon):
    """The first zero, inf if there is none at all, or None if there is none up to the horizon.

    By Cauchy–Binet, det U(t) is a sum of exponentials. It is followed by steps that a bound on its second
    derivative keeps short of a zero. The matrix must have distinct eigenvalues.
    """
    with mp.workdps(DIGITS):
        order = len(matrix)
        values, vectors = mp.eig(mp.matrix(matrix.tolist()))
        start = mp.matrix([[int(i == j) for j in range(k)] for i in range(k)] + y0.tolist())
        coordinates = mp.inverse(vectors) * start
        terms = []
        for chosen in combinations(range(order), k):
            left = mp.det(mp.matrix([[vectors[i, j] for j in chosen] for i in range(k)]))
            right = mp.det(mp.matrix([[coordinates[i, j] for j in range(k)] for i in chosen]))
            terms.append((left * right, mp.fsum(values[j] for j in chosen)))
        terms = [(weight, rate) for weight, rate in terms if abs(weight) > mp.mpf(10) ** (15 - DIGITS)]
        top = max(mp.re(rate) for _, rate in terms)
        return _first_zero([(weight, rate - top) for weight, rate in terms], horizon)


def _first_zero(terms, horizon):
    now, fastest = mp.mpf(0), max(abs(rate) for _, rate in terms)
    while now <= horizon:
        parts = [(weight * mp.exp(rate * now), rate) for weight, rate in terms]
        value = mp.re(mp.fsum(part for part, _ in parts))
        steady = mp.re(mp.fsum(part for part, rate in parts if abs(rate) < 1e-40))
        if steady > mp.fsum(abs(part) for part, rate in parts if abs(rate) >= 1e-40):
            return mp.inf
        slope = mp.re(mp.fsum(part * rate for part, rate in parts))
        bend = mp.fsum(abs(part) * abs(rate) ** 2 for part, rate in parts)
        step = 2 * value / (mp.sqrt(slope**2 + 2 * bend * value) - slope)
        if step * fastest < 0.01 and step < 0.1 and bend > 100 * abs(mp.fsum(part * rate**2 for part, rate in parts)):
            # The terms cancel, as near a Jordan block. True derivatives bound the sum far better.
            reach = min(1 / fastest, 1)
            later = (abs(mp.fsum(p * r ** (n + 2) for p, r in parts)) * reach**n / mp.factorial(n) for n in range(40))
            bend = mp.fsum(later) + bend * mp.e / mp.factorial(40)
            step = min(2 * value / (mp.sqrt(slope**2 + 2 * bend * value) - slope), reach)
        now += step
        if step < now * mp.mpf(10) ** -24:
            return now if now <= horizon else None
    return None


def of_scalar(constant, linear, quadratic, y0, digits=DIGITS):
    """The escape time of y' = constant + linear·y + quadratic·y², by the textbook formulas."""
    with mp.workdps(digits):
        a, b, c, y = map(mp.mpf, (constant, linear, quadratic, y0))
        if c == 0:
            return mp.inf
        lead, discriminant = 2 * c * y + b, b * b - 4 * a * c
        root = mp.sqrt(abs(discriminant))
        if discriminant < 0:
            return 2 * mp.atan2(root, lead) / root
        if lead <= root:
            return mp.inf
        return 2 / lead if root == 0 else mp.log((lead + root) / (lead - root)) / root


def of_polynomial(matrix, y0):
    """The first zero for k = 1 and a nilpotent matrix, where U is a polynomial."""
    with mp.workdps(DIGITS):
        column, coefficients = mp.matrix([1, *y0.ravel().tolist()]), []
        for power in range(len(matrix)):
            coefficients.append(column[0] / mp.factorial(power))
            column = mp.matrix(matrix.tolist()) * column
        while coefficients[-1] == 0:
            coefficients.pop()
        if len(coefficients) == 1:
            return mp.inf
        companion = mp.matrix(len(coefficients) - 1)
        for i in range(companion.rows):
            companion[i, companion.cols - 1] = -coefficients[i] / coefficients[-1]
            if i:
                companion[i, i - 1] = 1
        roots = [companion[0, 0]] if companion.rows == 1 else mp.eig(companion, right=False)
        return min((mp.re(root) for root in roots if abs(mp.im(root)) < 1e-15 and mp.re(root) > 0), default=mp.inf)
