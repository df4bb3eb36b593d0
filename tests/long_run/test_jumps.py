import math

import numpy as np
import pytest
from scipy import stats

import rdeframe as rf

STILL, TURN = rf.RiccatiSystem(np.zeros((2, 2))), rf.RiccatiSystem.scalar(1, 0, 1)
KICK = np.array([[1.0, 0.0], [1.0, 1.0]])
IMPURITY_RATE, IMPURITY_EXPONENT = 0.19555097502571192, 0.23855641123698237  # By Fourier collocation.


def repeated(jump, gaps, mode):
    return rf.SwitchedSystem([mode], holding=[gaps], transitions=[[1]], jumps={(0, 0): jump})


def impurities(change=((1.0,),)):
    """Equal channels, which a change of Y by a matrix on the left hides."""
    k = len(change)
    turn = np.kron(np.diag([1, 0]), np.eye(k)) + np.kron(np.diag([0, 1]), change)
    flow, jump = (turn @ np.kron(own, np.eye(k)) @ np.linalg.inv(turn) for own in ([[0, 1], [-1, 0]], KICK @ KICK))
    return repeated(jump, stats.expon(scale=2), rf.RiccatiSystem(flow, k)), np.zeros((k, k))


@pytest.mark.parametrize("change", [[[1.0]], np.eye(2), [[1, 1], [0, 1]]], ids=["scalar", "diagonal", "frames"])
def test_impurities_are_counted_by_every_motion(change):
    rate = rf.escape_rate(*impurities(change), rtol=0.03, solver=rf.get_solver("time-average", max_steps=4e6), rng=0)
    assert abs(rate.value - len(change) * IMPURITY_RATE) <= 1.5 * rate.error


def test_impurities_stretch_a_frame():
    exponent = rf.lyapunov_exponent(*impurities([[1, 1], [0, 1]]), atol=0.03, rng=0)
    assert abs(exponent.value - 2 * IMPURITY_EXPONENT) <= 1.5 * exponent.error


def test_impurities_need_no_sampling():
    rate, exponent = rf.escape_rate(*impurities()), rf.lyapunov_exponent(*impurities())
    assert (rate.value, exponent.value) == pytest.approx((IMPURITY_RATE, IMPURITY_EXPONENT), abs=1e-10)


def test_random_fibonacci_numbers_grow_by_viswanaths_constant():
    jumps = {(i, j): [[0, 1], [1, 1 - 2 * j]] for i in (0, 1) for j in (0, 1)}
    system = rf.SwitchedSystem([STILL] * 2, holding=1.0, transitions=np.full((2, 2), 0.5), jumps=jumps)
    found = rf.lyapunov_exponent(system, 0.3, atol=1e-3, rng=0)
    assert abs(found.value - 0.12397559880334581) <= 1.5 * found.error
    assert rf.moment_exponent(system, 0.3).value == pytest.approx(math.log((1 + math.sqrt(5)) / 2), abs=1e-13)


def test_a_rare_jump_is_not_overlooked():
    chances, jumps = [[1 - 1e-7, 1e-7], [1, 0]], {(0, 0): -np.eye(2), (0, 1): 1e100 * np.eye(2)}
    system = rf.SwitchedSystem([TURN] * 2, holding=1.0, transitions=chances, jumps=jumps)
    found = rf.lyapunov_exponent(system, 0.0, atol=0.1, solver="time-average", rng=0)
    assert abs(found.value - 1e-7 * math.log(1e100)) <= found.error


@pytest.mark.parametrize("k", [1, 2])
def test_paths_that_go_through_poles_make_their_jumps(k):
    system = repeated(np.kron(KICK, np.eye(k)), 1.0, rf.RiccatiSystem(np.kron(TURN.matrix, np.eye(k)), k))
    found = rf.sample_paths(system, np.zeros((k, k)), [1.5], paths=1, through_poles=True)
    angle = math.atan(math.tan(1) + 1)
    assert found.escapes.item() == pytest.approx(1 + math.pi / 2 - angle)
    assert found.states[0, 0] == pytest.approx(math.tan(angle + 0.5) * np.eye(k))


def test_a_jump_is_a_pole_only_if_it_makes_u_singular():
    """y ← −1/y swaps 1 and −1, and also 0 and ∞."""
    system = repeated([[0, 1], [-1, 0]], stats.expon(), STILL)
    landing = rf.escape_rate(system, 0.0, rtol=0.03, rng=0)
    assert abs(landing.value - 0.5) <= 1.5 * landing.error
    with pytest.warns(rf.AccuracyWarning, match="no path had a pole"):
        assert rf.escape_rate(system, 1.0, solver=rf.get_solver("time-average", max_steps=10**6), rng=0).value == 0


def test_a_jump_onto_a_pole_is_followed_by_the_reset():
    class Counter(rf.SwitchedSystem):
        after_pole = 0.0

    system = Counter([STILL], holding=[stats.expon()], transitions=[[1]], jumps={(0, 0): [[1, -1], [1, 1]]})
    found = rf.escape_rate(system, 0.0, rtol=0.05, rng=0)  # 0, 1, ∞
    assert abs(found.value - 0.5) <= 1.5 * found.error


def test_a_filter_with_a_singular_transition_has_no_poles_and_no_exponent():
    step = rf.Jump.of_filter([[0, 1], [0, 0]], np.eye(2), np.eye(2))
    system = repeated(step, stats.expon(), rf.RiccatiSystem(np.zeros((4, 4)), 2))
    rate = rf.escape_rate(system, np.eye(2))
    assert (rate.value, rate.error, rate.converged) == (0, 0, True)
    found = rf.sample_paths(system, np.eye(2), [50.0], paths=1, through_poles=True, rng=0)
    assert found.states[0, 0] == pytest.approx(np.diag([1.5, 1]))
    with pytest.raises(rf.InputError, match="singular transition"):
        rf.lyapunov_exponent(system, np.eye(2))
