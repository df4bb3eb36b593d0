import math

import mpmath as mp
import numpy as np
import pytest
import sympy
from scipy.linalg import block_diag, expm

import rdeframe as rf
from rdeframe_arb import Arb
from tests.support.families import disguised

t = sympy.Symbol("t")


def with_u(function, rates):
    """A system with k = 1, and a start, for which U is this function. Its rates are the roots of a polynomial in t."""
    operator = sympy.Poly(rates, t).all_coeffs()
    matrix = np.eye(len(operator) - 1, k=1)
    matrix[-1] = [-float(q) for q in operator[:0:-1]]
    frame = [float(function.diff(t, j).subs(t, 0)) for j in range(len(matrix))]
    return rf.RiccatiSystem(matrix), rf.Subspace(frame)


def side_by_side(*parts):
    """Uncoupled systems with their starts, in disguise."""
    blocks = [block_diag(*own) for own in zip(*(system.blocks for system, _ in parts), strict=True)]
    y0 = block_diag(*(start for _, start in parts))
    matrix, y0 = disguised(np.random.default_rng(1), rf.RiccatiSystem.from_blocks(*blocks).matrix, y0)
    return rf.RiccatiSystem(matrix, y0.shape[1]), y0


def assert_poles(result, times, multiplicities):
    assert result.multiplicities.tolist() == list(multiplicities)
    assert all(low <= time <= high for low, time, high in zip(result.lower, times, result.upper, strict=True))
    assert (result.upper - result.lower <= 5e-16 * result.times).all()
    assert result.complete_to == result.horizon


@pytest.fixture(autouse=True)
def _many_digits():
    with mp.workdps(50):
        yield


def test_all_poles_beside_a_mode_that_is_not_excited():
    result = rf.find_poles(rf.RiccatiSystem([[0, 1, 0], [0, 0, 1], [2, 0, -1]]), [-1, 0], 40, solver=Arb(digits=40))
    truth = [(n + 0.5) * mp.pi for n in range(13)]
    assert_poles(result, truth, [1] * 13)
    assert all(abs(mp.mpf(text) - time) < 1e-38 for text, time in zip(result.decimal, truth, strict=True))


def test_conjugate_points_that_coincide():
    result = rf.find_poles(rf.models.jacobi_field(np.diag([4, 1, 1])), horizon=7, solver="arb")
    assert_poles(result, [n * mp.pi / 2 for n in range(1, 5)], [1, 3, 1, 3])


@pytest.mark.parametrize(
    ("function", "rates", "poles", "multiplicities"),
    [
        ((1 - t) ** 2 * (3 - t) ** 3, t**6, lambda: [1, 3], [2, 3]),
        ((1 + sympy.cos(t)) * sympy.cos(t), t * (t**2 + 1) * (t**2 + 4), lambda: [mp.pi / 2, mp.pi], [1, 2]),
        ((2 - sympy.exp(t)) ** 2, t * (t - 1) * (t - 2), lambda: [mp.log(2)], [2]),
        (
            (sympy.cos(t) - t) ** 2,
            t**3 * (t**2 + 1) ** 2 * (t**2 + 4),
            lambda: [mp.findroot(lambda x: mp.cos(x) - x, 0.7)],
            [2],
        ),
    ],
    ids=["a polynomial", "harmonics", "exponentials", "a square"],
)
def test_repeated_factors_that_are_exact(function, rates, poles, multiplicities):
    assert_poles(rf.find_poles(*with_u(function, rates), 4, solver="arb"), poles(), multiplicities)


def test_two_copies_beside_a_third_system_in_disguise():
    cosine_and_line = rf.RiccatiSystem([[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, 0, -1, 0]]), [[-1], [-1], [0]]
    system, y0 = side_by_side(cosine_and_line, cosine_and_line, (rf.RiccatiSystem.scalar(1, 0, 1), [[0]]))
    truth = [mp.findroot(lambda x: mp.cos(x) - x, 0.7), mp.pi / 2]
    assert_poles(rf.find_poles(system, y0, 2, solver="arb"), truth, [2, 1])


def test_double_poles_of_a_symmetric_problem_without_rational_structure():
    """A Hermitian problem has real det U up to a phase, and its real form has the square of that."""
    rng = np.random.default_rng(0)
    a, q = rng.normal(size=(2, 3, 3)) + 1j * rng.normal(size=(2, 3, 3))
    matrix = np.block([[-a / 4, -np.eye(3)], [(q + q.conj().T) / 4 + 2 * np.eye(3), a.conj().T / 4]])
    result = rf.find_poles(rf.RiccatiSystem.from_complex(matrix, 3, np.zeros((3, 3))), horizon=1.5, solver="arb")
    exact, grid = mp.matrix(matrix.tolist()), np.linspace(0, 1.5, 200)
    real = [(np.linalg.det(expm(matrix * x)[:3, :3]) * np.exp(-np.trace(matrix) * x / 2)).real for x in grid]
    guesses = grid[1:][np.diff(np.sign(real)) != 0].tolist()
    truth = [mp.findroot(lambda x: mp.det(mp.expm(exact * x)[:3, :3]), (x, x - 1e-3)).real for x in guesses]
    assert truth
    assert_poles(result, truth, [2] * len(truth))


def test_a_double_pole_without_known_structure_is_undecided():
    system, start = with_u((2 - t) ** 2 * sympy.cos(t), (t**2 + 1) ** 3)
    with pytest.warns(rf.AccuracyWarning, match="multiple zero.*Look only"):
        result = rf.find_poles(system, start, 3, solver=Arb(max_bits=512))
    assert result.times.tolist() == [math.pi / 2]
    assert 2 - 1e-15 < result.complete_to < 2


def test_a_triple_pole_exists_even_if_it_cannot_be_counted():
    system, start = with_u((1 - t) ** 3 * sympy.cos(t), (t**2 + 1) ** 4)
    assert rf.escape_time(system, start, solver="arb").time == 1
    with pytest.warns(rf.AccuracyWarning, match="multiple zero"):
        assert not len(rf.find_poles(system, start, 3, solver=Arb(max_bits=512)).times)


def test_poles_that_doubles_cannot_tell_apart_share_a_bracket():
    turning = rf.RiccatiSystem(np.eye(4, k=-2) - np.eye(4, k=2), 2)
    result = rf.find_poles(turning, np.diag([0, 2.0**-80]), 2, solver=Arb(digits=30))
    assert_poles(result, [mp.pi / 2], [2])
    first, second = map(mp.mpf, result.decimal[0].split(" and "))
    assert abs(second - first - 2.0**-80) < 2e-29


def test_a_pole_on_the_horizon_and_a_count():
    assert_poles(rf.find_poles(rf.RiccatiSystem.scalar(0, 0, 1), 1.0, 1.0, solver="arb"), [1], [1])
    problem = rf.PoleProblem(rf.RiccatiSystem.scalar(1, 0, 1), [[[1.0], [0.0]]], 1e9, count=3)
    assert rf.solve(problem, "arb").times[0] == pytest.approx(np.pi * np.array([0.5, 1.5, 2.5]))


def test_a_batch_with_and_without_poles():
    result = rf.find_poles(rf.RiccatiSystem.scalar(0, 0, 1), [-1.0, 0.5, 0.1], 5, solver="arb")
    assert [own.tolist() for own in result.times] == [[], [2.0], []]
    assert result.complete_to.tolist() == [5, 5, 5]
