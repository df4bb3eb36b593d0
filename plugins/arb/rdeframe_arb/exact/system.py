"""An equation and its start as rationals, and the structure that can be read off them."""

from typing import Any, NamedTuple, Self

import numpy as np
from flint import fmpq, fmpq_mat
from scipy.linalg import matrix_balance

from rdeframe.checks import Floats
from rdeframe_arb.exact.matrices import (
    block,
    completed,
    diagonal,
    from_array,
    halves,
    identity,
    inertia,
    quarters,
    stacked,
)
from rdeframe_arb.rounding import nearest, rational


class ExactSystem(NamedTuple):
    """The motion [U; V](t) = exp(At) X, whose poles are the zeros of det U.

    Attributes:
        matrix: A, with shape (d, d).
        frame: X, with shape (d, k).
    """

    matrix: fmpq_mat
    frame: fmpq_mat

    @classmethod
    def of(cls, matrix: Any, frame: Floats) -> Self:
        return cls(from_array(matrix), from_array(frame))

    @property
    def order(self) -> int:
        return self.frame.nrows()

    @property
    def k(self) -> int:
        return self.frame.ncols()

    @property
    def mean_rate(self) -> fmpq:
        """tr A / d."""
        return sum(self.matrix[i, i] for i in range(self.order)) / self.order

    @property
    def norm(self) -> fmpq:
        """‖A‖∞."""
        return max(sum(map(abs, row)) for row in self.matrix.tolist())

    def reversed(self) -> "ExactSystem":
        return ExactSystem(-self.matrix, self.frame)

    def centred(self) -> "ExactSystem":
        """With trace zero. That multiplies U and V by one exponential, and moves no pole."""
        return ExactSystem(self.matrix - identity(self.order) * self.mean_rate, self.frame)

    def transformed(self, change: fmpq_mat) -> "ExactSystem":
        """In the coordinates `change`·[U; V]."""
        return ExactSystem(change * self.matrix * change.inv(), change * self.frame)

    def balanced(self) -> "ExactSystem":
        """With the axes scaled to make A small. Any scaling leaves the poles in place."""
        doubles = np.array([[nearest(entry) for entry in row] for row in self.matrix.tolist()])
        with np.errstate(all="ignore"):
            scales = matrix_balance(doubles, permute=False, separate=True)[1][0]
        return self.transformed(diagonal([1 / rational(scale) for scale in scales]))

    def narrowed(self) -> "ExactSystem":
        """A system with k ≤ d/2 and the same poles, of the same orders.

        The subspace's orthogonal complement moves under −Aᵀ, and the minor in its last d − k rows is det U up to a
        factor c·exp(−t tr A) (Jacobi's theorem on complementary minors).
        """
        if 2 * self.k <= self.order or self.k == self.order:
            return self
        backward, rest = range(self.order)[::-1], range(self.k, self.order)
        complement = block(completed(self.frame.transpose()).inv(), backward, rest)
        return ExactSystem(-block(self.matrix.transpose(), backward, backward), complement)

    def derivatives(self, count: int) -> list[fmpq_mat]:
        """U(0), U′(0), U″(0) and so on. By Cayley–Hamilton, the first d of them span the rest."""
        frames = [self.frame]
        while len(frames) < count:
            frames.append(self.matrix * frames[-1])
        return [block(frame, range(self.k)) for frame in frames]

    def starts_finite(self) -> bool:
        return block(self.frame, range(self.k)).det() != 0

    def has_fixed_kernel(self) -> bool:
        """Whether U(t) x = 0 for some x ≠ 0 and all t."""
        return not self.starts_finite() and stacked(self.derivatives(self.order)).rank() < self.k

    def is_symmetric(self) -> bool:
        """Whether A22 = cI − A11ᵀ, and A12, A21 and UᵀV are symmetric. Then UᵀV stays so, and so is Y."""
        if self.order != 2 * self.k:
            return False
        a11, a12, a21, a22 = quarters(self.centred().matrix, self.k)
        u, v = halves(self.frame)
        return a22 == -a11.transpose() and all(m == m.transpose() for m in (a12, a21, u.transpose() * v))

    def is_semidefinite(self) -> bool:
        """Whether it is symmetric, with A12, A21 and UᵀV all positive, or all negative, semidefinite.

        Then there is no pole after t = 0, unless U has a fixed kernel. Take c = 0 and the positive case, so that
            (UᵀV)′ = VᵀA12V + UᵀA21U ⪰ 0.
        If U(T) x = 0, then xᵀUᵀVx rises from at least 0 to 0, so A12 V x = 0 on [0, T]. There (Ux)′ = A11 Ux, which
        makes Ux zero on [0, T], and for all t as it is analytic.
        """
        if not self.is_symmetric():
            return False
        _, a12, a21, _ = quarters(self.matrix, self.k)
        u, v = halves(self.frame)
        positive, negative = zip(*map(inertia, (a12, a21, u.transpose() * v)), strict=True)
        return not any(positive) or not any(negative)
