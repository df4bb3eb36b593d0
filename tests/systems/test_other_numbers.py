"""Complex, symbolic and infinite entries, and tables of them."""

import pickle

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import rdeframe as rf


def test_a_complex_equation_keeps_its_pole():
    """The diagonal is a shift, so this is y' = 1 + y²."""
    matrix = [[0.3j, -1], [1, 0.3j]]
    with pytest.raises(rf.InputError, match="from_complex"):
        rf.RiccatiSystem(matrix)
    assert rf.escape_time(rf.RiccatiSystem.from_complex(matrix, y0=[0, 1])).time == pytest.approx(
        [np.pi / 2, np.pi / 4]
    )


def test_evolve_keeps_the_start_of_a_complex_equation():
    system = rf.RiccatiSystem.from_complex([[0.3j, -1], [1, 0.3j]], y0=1)
    faster = pickle.loads(pickle.dumps(attrs.evolve(system, matrix=2 * system.matrix)))
    assert rf.escape_time(faster).time == pytest.approx(np.pi / 8)


def test_a_data_frame_with_a_column_dt_is_a_matrix():
    frame = pytest.importorskip("pandas").DataFrame([[0, 1], [-1, -2]], columns=["x", "dt"])
    by_frame, by_array = (rf.models.regulator(a, [[0], [1]], 1, 1) for a in (frame, frame.to_numpy()))
    np.testing.assert_array_equal(by_frame.matrix, by_array.matrix)


@pytest.mark.parametrize("y0", [np.inf, np.diag([np.inf, 1]), np.full((2, 2), np.inf)])
def test_an_infinite_matrix_start_points_to_subspace(y0):
    with pytest.raises(rf.InputError, match="Subspace"):
        rf.escape_time(rf.RiccatiSystem(np.eye(4), k=2), y0)


@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 3))
def test_the_real_equation_follows_the_complex_one(seed, rows, k):
    rng = np.random.default_rng(seed)
    matrix, y0 = (rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in [(rows + k, rows + k), (rows, k)])
    frame = expm(0.02 * matrix) @ np.vstack([np.eye(k), y0])
    y = rf.trajectory(rf.RiccatiSystem.from_complex(matrix, k, y0), None, 0.02).states
    np.testing.assert_allclose(y[:rows, :k] + 1j * y[rows:, :k], frame[k:] @ np.linalg.inv(frame[:k]), atol=1e-11)


def test_sympy_constants_are_numbers_and_symbols_are_not():
    sympy = pytest.importorskip("sympy")
    system = rf.RiccatiSystem(sympy.Matrix([[0, -sympy.pi], [sympy.pi, 0]]))
    assert rf.escape_time(system, sympy.sqrt(3), horizon=sympy.pi).time == pytest.approx(1 / 6)
    for entry in (sympy.Symbol("x"), sympy.I):
        with pytest.raises(rf.InputError, match="real numbers"):
            rf.RiccatiSystem(sympy.Matrix([[0, entry], [1, 0]]))
    assert rf.RiccatiSystem.from_complex(sympy.Matrix([[0, sympy.I], [1, 0]])).matrix[1, 2] == 1
