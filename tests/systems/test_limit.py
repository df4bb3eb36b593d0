"""Limits, and the reading of the argument that gives them."""

import copy
import pickle

import numpy as np
import pytest

import rdeframe as rf
from rdeframe.api.limits import read_limits
from rdeframe.systems import Limit

SCALAR = rf.RiccatiSystem.scalar(1, 0, 1)
SYMMETRIC = rf.RiccatiSystem.from_blocks(np.zeros((2, 2)), np.eye(2), np.eye(2), np.zeros((2, 2)))
LOPSIDED = rf.RiccatiSystem(np.arange(16.0).reshape(4, 4), k=2)
VECTOR = rf.RiccatiSystem(np.eye(3), k=1)
Y = np.array([[2.0, 1.0], [1.0, 2.0]])
LIMITS = {
    "Limit.trace(5.0)": (Limit.trace(5), 4),
    "Limit.entry(0, 1, -1.0)": (Limit.entry(0, 1, -1), 1),
    "Limit.linear([[1.0, 2.0], [0.0, 3.0]], 0.5)": (Limit.linear(np.array([[1, 2], [0, 3]]), 0.5), 10),
    "Limit.eigenvalue(7.0)": (Limit.eigenvalue(7), 3),
    "Limit.eigenvalue(0.0)": (Limit.eigenvalue(0), 1),
}


@pytest.mark.parametrize("text", LIMITS)
def test_a_limit_is_a_value(text):
    limit, quantity = LIMITS[text]
    assert repr(limit) == text
    assert {limit} == {pickle.loads(pickle.dumps(limit)), copy.deepcopy(limit)}
    with pytest.raises(AttributeError):
        limit.level = 1
    found = limit.quantity([[Y, np.full((2, 2), np.nan)]])
    np.testing.assert_allclose(found, [[quantity, np.nan]])


def test_numbers_are_levels_of_a_scalar():
    start = np.ones((1, 1, 1))
    assert read_limits(3, SCALAR, start) == (Limit.entry(0, 0, 3),)
    assert read_limits(np.array([0.0, 3.0]), SCALAR, start) == read_limits([0, Limit.entry(0, 0, 3)], SCALAR, start)
    assert read_limits(None, SCALAR, start) == read_limits([], SCALAR, start) == ()


def test_a_graded_start_is_not_taken_to_lie_on_an_eigenvalue():
    assert read_limits(Limit.eigenvalue(2), SYMMETRIC, np.array([[[1e30, 1e14], [1e14, 1]]]))


@pytest.mark.parametrize(
    ("make", "system", "start", "words"),
    [
        (lambda: 1, SCALAR, [[1]], "lies on"),
        (lambda: Limit.trace(0.3), SYMMETRIC, np.diag([0.1, 0.2]), "lies on"),
        (lambda: Limit.eigenvalue(3), SYMMETRIC, Y, "lies on"),
        (lambda: np.inf, SCALAR, [[1]], "level must be finite"),
        (lambda: Limit.trace(np.nan), SYMMETRIC, Y, "level must be finite"),
        (lambda: 3.0, SYMMETRIC, Y, "Say what is limited"),
        (lambda: "trace", SCALAR, [[1]], "Say what is limited"),
        (lambda: [[1, 2], 3], SCALAR, [[0]], "Say what is limited"),
        (lambda: Limit.entry(2, 0, 1), SYMMETRIC, Y, "lies outside Y"),
        (lambda: Limit.entry(-1, 0, 1), SYMMETRIC, Y, "at least 0"),
        (lambda: Limit.entry(0.5, 0, 1), SYMMETRIC, Y, "whole number"),
        (lambda: Limit.linear([1, 2, 3, 4], 1), SYMMETRIC, Y, "shape of Y"),
        (lambda: Limit.linear([[1, 2]], 1), VECTOR, [[0], [0]], "transposed"),
        (lambda: Limit.linear(0 * Y, 1), SYMMETRIC, Y, "all zero"),
        (lambda: Limit.trace(1), VECTOR, [[0], [0]], "square"),
        (lambda: Limit.eigenvalue(9), SYMMETRIC, np.triu(Y), "y0 is not symmetric"),
        (lambda: Limit.eigenvalue(9), LOPSIDED, Y, "does not keep Y symmetric"),
        (lambda: Limit.eigenvalue(9), rf.SwitchedSystem([SYMMETRIC, LOPSIDED], rate=1), Y, "does not keep"),
        (lambda: Limit("entry", 1), SCALAR, [[0]], "Use Limit.entry"),
    ],
)
def test_a_bad_limit_gets_a_clear_error(make, system, start, words):
    with pytest.raises(rf.InputError, match=words):
        read_limits(make(), system, np.array([start], dtype=float))
