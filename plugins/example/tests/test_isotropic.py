from pathlib import Path

import numpy as np
import pytest

import rdeframe as rf
from rdeframe.testing import parametrize_with_checks
from rdeframe_example import Isotropic


def tangent(order):
    """Y' = I + Y²."""
    return rf.RiccatiSystem(np.kron([[0, -1], [1, 0]], np.eye(order)), k=order)


@parametrize_with_checks([Isotropic()])
def test_conformance(solver, check):
    check(solver)


def test_the_largest_eigenvalue_escapes_first():
    result = rf.escape_time(tangent(300), np.full((300, 300), 1 / 300), solver=Isotropic())
    assert result.lower <= np.pi / 4 <= result.upper < result.lower + 1e-11


def test_a_problem_file_uses_the_model_and_the_solver():
    result = rf.io.load_problem(Path(__file__).parent.parent / "focusing.toml").solve()
    assert (result.solver, result.time) == ("isotropic", pytest.approx(np.pi / 4))


def test_a_start_that_is_not_symmetric_is_declined():
    with pytest.raises(rf.UnsupportedProblemError, match="not symmetric"):
        rf.escape_time(tangent(2), [[0, 1], [0, 0]], solver=Isotropic())
