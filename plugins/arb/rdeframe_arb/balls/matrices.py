"""Small helpers for matrices of balls."""

from collections.abc import Iterable
from functools import reduce
from typing import Any

from flint import arb, arb_mat

from rdeframe_arb.reasons import ImpreciseError


def inverse(matrix: Any) -> Any:
    """Encloses the inverse of every matrix in the ball, and so proves that each has one."""
    try:
        result = matrix.inv()
    except ZeroDivisionError:
        raise ImpreciseError from None
    require_finite(result)
    return result


def require_finite(matrix: Any) -> None:
    if not all(entry.is_finite() for entry in matrix.entries()):
        raise ImpreciseError


def largest(balls: Iterable[Any]) -> arb:
    """An upper bound on all their moduli."""
    return reduce(arb.max, (ball.abs_upper() for ball in balls), arb(0)).upper()


def moduli(matrix: Any) -> arb_mat:
    """Upper bounds on the entries' moduli."""
    return arb_mat(matrix.nrows(), matrix.ncols(), [entry.abs_upper() for entry in matrix.entries()])


def length(balls: Iterable[arb]) -> arb:
    """An upper bound on the Euclidean norm."""
    return sum((ball.abs_upper() ** 2 for ball in balls), arb(0)).sqrt().upper()
