"""Enclosures of the motion at one time. Each starts from t = 0, so that no error is carried from step to step."""

from collections.abc import Iterator
from math import isqrt
from typing import NamedTuple

import numpy as np
from flint import arb, arb_mat, fmpq
from scipy.sparse.csgraph import shortest_path

from rdeframe_arb.balls.matrices import inverse, require_finite
from rdeframe_arb.budget import Budget
from rdeframe_arb.exact.matrices import generic, halves, identity, quarters, stacked
from rdeframe_arb.exact.system import ExactSystem
from rdeframe_arb.reasons import ImpreciseError
from rdeframe_arb.rounding import log2_of

_BITS_PER_GROWTH = 8  # Tuning: exp(At) is used whole while ‖A‖t is below the precision over this.


class State(NamedTuple):
    """Y and log|det U|."""

    y: arb_mat
    log_det: arb


class Flow:
    """The motion of one start, for times t ≥ 0."""

    def __init__(self, system: ExactSystem, budget: Budget) -> None:
        self._budget, self._mean_rate, self._system = budget, system.mean_rate, system.centred()
        self._norm = self._system.norm
        links = np.array([[entry != 0 for entry in row] for row in self._system.matrix.tolist()])
        self._linked = arb_mat(np.isfinite(shortest_path(links, unweighted=True)).astype(int).tolist())
        self._shear = generic(system.order - system.k, system.k)
        self._sheared: Flow | None = None

    def exponential(self, time: arb) -> arb_mat:
        """exp(At) for the centred A, by a Taylor series and squaring.

        For y = ‖B‖∞ ≤ ½, the powers of B from n on add at most 2yⁿ/n! to an entry of exp B, and nothing to an entry
        that no path in A's graph links. Arb's own routine does the same, but Ctrl-C cannot stop it.
        """
        order, bits = self._system.order, self._budget.bits
        size = (arb(self._norm) * time).abs_upper()
        squarings = max(log2_of(size) + isqrt(bits) // 2 + 1, 0)
        step, size = arb_mat(self._system.matrix) * (time / 2**squarings), size / 2**squarings
        total = term = arb_mat(identity(order))
        count, tail, enough = 1, 2 * size, size * arb(2) ** -bits
        while tail > enough:
            self._budget.spend_on_products(1.5, order)
            term, count = term * step / count, count + 1
            total, tail = total + term, tail * size / count
        total += self._linked * arb(0, tail.upper())
        for _ in range(squarings):
            self._budget.spend_on_products(1, order)
            total *= total
        return total

    def states(self, time: fmpq) -> Iterator[State]:
        """Enclosures by one method after another, leaving out those that fail. The time must not be a pole."""
        for method in [self._directly] if self._is_short(time) else [self.by_doubling, self._by_sheared_doubling]:
            try:
                y, log_det = method(time)
            except ImpreciseError:
                continue
            yield State(y, log_det + arb(self._system.k * self._mean_rate * time))

    def frame(self, time: fmpq) -> arb_mat:
        """exp(At) X R for some real R, which is chosen to make the columns nearly orthonormal."""
        order, k = self._system.order, self._system.k
        if self._is_short(time):
            frame = self.exponential(arb(time)) * arb_mat(self._system.frame)
        else:
            frame = stacked([arb_mat(identity(k)), self._by_sheared_doubling(time).y])
        self._budget.spend(10 * order * k)
        frame *= inverse(arb_mat(generic(k, order)) * frame).mid()
        require_finite(frame)
        doubles = np.array(frame.tolist(), dtype=float)
        if not np.isfinite(doubles).all():
            raise ImpreciseError
        return frame * inverse(arb_mat(np.linalg.qr(doubles).R.tolist())).mid()

    def _is_short(self, time: fmpq) -> bool:
        return bool(self._norm * time * _BITS_PER_GROWTH <= self._budget.bits)

    def _directly(self, time: fmpq) -> State:
        u, v = halves(self.exponential(arb(time)) * arb_mat(self._system.frame))
        return State(v * inverse(u), _log_det(u))

    def by_doubling(self, time: fmpq) -> State:
        """By the doubling algorithm (Anderson, "Second-order convergent algorithms for the steady-state Riccati
        equation", 1978), whose cost grows only with log(‖A‖t).

        With E = exp(Aτ), let F = E11⁻¹, G = F E12, H = E21 F and K = E22 − H E12. A step τ takes [U; V] to
            U₁ = F⁻¹(U + GV),  Y₁ = H + K V (U + GV)⁻¹ F.
        With W = (I + GH)⁻¹, the step 2τ has F W F, G + F W G K, H + K H W F and K(I − H W G)K in their places.
        """
        k = self._system.k
        doublings = max(log2_of(arb(self._norm * time)), 0)
        e11, e12, e21, e22 = quarters(self.exponential(arb(time / 2**doublings)), k)
        f, log_det, one = inverse(e11), _log_det(e11), arb_mat(identity(k))
        g, h, kept = f * e12, e21 * f, e22 - e21 * f * e12
        for _ in range(doublings):
            self._budget.spend_on_products(16, max(k, self._system.order - k))
            coupling = one + g * h
            w = inverse(coupling)
            wf, wgk, kh = w * f, w * g * kept, kept * h
            f, g, h, kept = f * wf, g + f * wgk, h + kh * wf, kept * kept - kh * wgk
            log_det = 2 * log_det + _log_det(coupling)
        u, v = halves(arb_mat(self._system.frame))
        return State(h + kept * v * inverse(u + g * v) * f, log_det + _log_det(u + g * v))

    def _by_sheared_doubling(self, time: fmpq) -> State:
        """Doubling for Y + S, which leaves U as it is.

        Doubling follows the orbit of Y = 0 too, and fails if that is special: on an unstable equilibrium, or with a
        pole at one of the times. The orbit of −S is not.
        """
        if self._sheared is None:
            change, k = identity(self._system.order), self._system.k
            for i, j in np.ndindex(self._shear.nrows(), k):
                change[k + i, j] = self._shear[i, j]
            self._sheared = Flow(self._system.transformed(change), self._budget)
        y, log_det = self._sheared.by_doubling(time)
        return State(y - arb_mat(self._shear), log_det)


def _log_det(matrix: arb_mat) -> arb:
    return abs(matrix.det()).log()
