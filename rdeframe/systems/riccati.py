"""The Riccati equation with constant coefficients."""

from typing import Any, ClassVar, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rdeframe.checks import Floats, brief, real_array, real_number, whole_number
from rdeframe.errors import InputError
from rdeframe.systems.base import BY_VALUE, FROZEN, System
from rdeframe.systems.rationals import Rationals, rationals
from rdeframe.systems.states import read_states

MAX_DIMENSION = 2000


def square_matrix(value: Any, name: str = "matrix") -> Floats:
    """Check the matrix of a Riccati equation."""
    shape = getattr(value, "shape", None) or ((len(value),) if isinstance(value, list | tuple) else ())
    if max(shape, default=0) > MAX_DIMENSION:  # Before the copy, so that the refusal is quick.
        raise InputError(
            f"{name} has order {max(shape):,}, past the limit of {MAX_DIMENSION:,}. Reduce the model first."
        )
    matrix = real_array(value, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or len(matrix) < 2:
        raise InputError(
            f"{name} must be square and at least 2×2, got shape {matrix.shape}. "
            "Pass the whole matrix [[A11, A12], [A21, A22]]."
        )
    return matrix


def split_index(k: Any, order: int) -> int:
    """Check the row and column after which a matrix of this order is split."""
    k = whole_number(k, "k", least=-MAX_DIMENSION)
    if not 1 <= k < order:
        raise InputError(
            f"k must be from 1 to {order - 1} for a {order}×{order} matrix, got {k}. "
            "Set k to the number of columns of Y."
        )
    return k


def split_blocks(matrix: Floats, k: int) -> tuple[Floats, Floats, Floats, Floats]:
    """A11, A12, A21 and A22."""
    return matrix[:k, :k], matrix[:k, k:], matrix[k:, :k], matrix[k:, k:]


def _complex_parts(value: Any, name: str) -> tuple[Floats, Floats]:
    try:
        array = np.asarray(value)
        array = array.astype(complex) if array.dtype == object else array
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, got {brief(value)}. Check its rows.") from None
    return real_array(array.real, name), real_array(array.imag, name)


def _embedded(real: Floats, imaginary: Floats) -> Floats:
    return np.block([[real, -imaginary], [imaginary, real]])


@attrs.define(slots=False, eq=False, repr=False, on_setattr=attrs.setters.NO_OP)
class RiccatiSystem(System):
    """The equation dY/dt = A21 + A22 Y − Y A11 − Y A12 Y, for Y of shape (d−k, k).

    Subclass it with `attrs.frozen`, so that no parameter can change after `matrix` was made from it. A plain
    class that calls `super().__init__(matrix, k)` works too. Give it a `start`, and `y0` defaults to that.
    Override `closed_form_escape_time` to give solvers a formula. Solvers read the equation from the matrix alone,
    so overriding `rhs` changes no result. If the matrix does not tell all, name what it leaves out in a class
    attribute `features`, a frozenset of strings: only solvers that support them all are then handed the system.

    Attributes:
        matrix: The d×d matrix [[A11, A12], [A21, A22]], read-only.
        k: The order of A11, which is the number of columns of Y.
        closed_form_rtol: The relative accuracy that a subclass vouches for in its formula.

    Examples:
        >>> rf.RiccatiSystem([[0, -1], [1, 0]], k=1).rhs([0.0, 2.0])  # y' = 1 + y²
        array([1., 5.])
    """

    matrix: Floats = attrs.field(converter=square_matrix, eq=BY_VALUE, hash=False, metadata=FROZEN)
    k: int = attrs.field(default=1, metadata=FROZEN)

    closed_form_rtol: ClassVar[float] = 1e-13

    def __attrs_post_init__(self) -> None:
        # An attrs subclass that redefines `matrix` loses the converter.
        if not isinstance(self.matrix, np.ndarray) or self.matrix.flags.writeable:
            self._fix(matrix=square_matrix(self.matrix))
        self._fix(k=split_index(self.k, len(self.matrix)))

    @classmethod
    def scalar(cls, constant: float = 0.0, linear: float = 0.0, quadratic: float = 0.0) -> Self:
        """The equation y' = constant + linear·y + quadratic·y², with a matrix of trace zero as in the paper."""
        a, b, c = real_number(constant, "constant"), real_number(linear, "linear"), real_number(quadratic, "quadratic")
        return cls([[0.0 - b / 2, 0.0 - c], [a, b - b / 2]], k=1)

    @classmethod
    def from_blocks(cls, a11: ArrayLike, a12: ArrayLike, a21: ArrayLike, a22: ArrayLike) -> Self:
        """Assemble the matrix from its four blocks.

        Args:
            a11: Shape (k, k).
            a12: Shape (k, d−k).
            a21: Shape (d−k, k), as Y has.
            a22: Shape (d−k, d−k).
        """
        given = {"a11": a11, "a12": a12, "a21": a21, "a22": a22}
        blocks = {name: np.atleast_2d(real_array(block, name)) for name, block in given.items()}
        k, rows = len(blocks["a11"]), len(blocks["a22"])
        for name, shape in zip(blocks, [(k, k), (k, rows), (rows, k), (rows, rows)], strict=True):
            if blocks[name].shape != shape:
                raise InputError(
                    f"{name} must have shape {shape} to fit a11 and a22, got {blocks[name].shape}. "
                    "Check whether it is transposed."
                )
        return cls(np.block([[blocks["a11"], blocks["a12"]], [blocks["a21"], blocks["a22"]]]), k=k)

    @classmethod
    def from_complex(cls, matrix: ArrayLike, k: int = 1, y0: ArrayLike | None = None) -> Self:
        """The real equation of twice the order that has the same poles as a complex one.

        Each block X + iZ becomes [[X, −Z], [Z, X]] by itself, and so does Y. The complex Y is therefore
        `y[:r, :k] + 1j * y[r:, :k]` for a state y with 2r rows, and each pole has twice its multiplicity.

        Args:
            matrix: Complex, with shape (d, d).
            k: The number of columns of the complex Y.
            y0: The complex start, with shape (..., d−k, k). It becomes the system's `start`.
        """
        parts = [square_matrix(part) for part in _complex_parts(matrix, "matrix")]
        k = split_index(k, len(parts[0]))
        kind: Any = StartedSystem if cls is RiccatiSystem and y0 is not None else cls
        system = kind.from_blocks(*map(_embedded, *(split_blocks(part, k) for part in parts)))
        if y0 is not None:
            (x, batch, _), (z, _, _) = (read_states(part, (len(parts[0]) - k, k)) for part in _complex_parts(y0, "y0"))
            system._fix(start=real_array(_embedded(x, z).reshape(batch + system.state_shape), "y0"))
        return system

    @property
    def state_shape(self) -> tuple[int, int]:
        """The shape (d−k, k) of Y."""
        return len(self.matrix) - self.k, self.k

    @property
    def blocks(self) -> tuple[Floats, Floats, Floats, Floats]:
        """A11, A12, A21 and A22."""
        return split_blocks(self.matrix, self.k)

    def rhs(self, y: ArrayLike) -> Floats:
        """dY/dt at a state or a batch of states, in the shape that `y` has."""
        states = read_states(y, self.state_shape, name="y")[0]
        a11, a12, a21, a22 = self.blocks
        return (a21 + a22 @ states - states @ (a11 + a12 @ states)).reshape(np.shape(y))[()]

    def exact_matrix(self) -> Rationals:
        """The matrix as an array of `fractions.Fraction`, for solvers that work in higher precision.

        These are the doubles of `matrix`. Override it if those were rounded from data that you hold exactly.
        """
        return rationals(self.matrix)

    def closed_form_escape_time(self, states: Floats) -> ArrayLike | None:
        """Override to supply escape times by formula.

        Args:
            states: Shape (n, d−k, k).

        Returns:
            n times: inf where the state never escapes, and nan where the formula does not apply, which
            `auto` then solves numerically. None if there is no formula.
        """
        return None


@attrs.define(slots=False, eq=False, repr=False, on_setattr=attrs.setters.NO_OP)
class StartedSystem(RiccatiSystem):
    """An equation whose start is a field, so that `attrs.evolve` keeps it."""

    start: Any = attrs.field(default=None, kw_only=True, metadata=FROZEN)
