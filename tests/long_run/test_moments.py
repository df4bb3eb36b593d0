import math
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rdeframe as rf
from tests.long_run import families, oracle
from tests.long_run.families import switched

TWO = np.array([[-1.0, 1.0], [2.0, -2.0]])
SHEARS = [[[-1, 5], [0, -1]], [[-1, 0], [-5, -1]]]
SAMPLED = {"solver": "resampling", "rng": 0}


def tilted(*rates):
    return np.linalg.eigvals(TWO + np.diag(rates)).real.max()


def test_the_mean_square_of_a_vector():
    found = rf.moment_exponent(switched(*families.MEAN_SQUARE), [0.3, 0.7], atol=1e-12)
    assert (found.value, found.p) == (pytest.approx(0.34273747270027494, abs=1e-13), 2)


@pytest.mark.parametrize(("p", "truth"), [(0.5, 0.03017852581914274), (3, 0.33599403168043634), (0, 0), (-2, 0)])
def test_any_moment_of_a_scalar(p, truth):
    """Matrices without a trace keep the area, so that the mean of |x|⁻² stays bounded."""
    system = switched([[[0, 1], [-1.8, 0]], [[0, 1], [-0.2, 0]]], [[-0.5, 0.5], [0.5, -0.5]])
    assert rf.moment_exponent(system, 0.0, p, atol=1e-9).value == pytest.approx(truth, abs=1e-9)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(0.1, 3))
def test_exponents_are_convex_in_p_and_lie_above_lyapunovs(seed, p):
    system = switched(np.random.default_rng(seed).normal(size=(2, 2, 2)), TWO)
    low, high = (rf.moment_exponent(system, 0.3, own, atol=1e-6).value / own for own in (p, 4))
    assert rf.lyapunov_exponent(system, 0.3).value - 1e-5 <= low <= high + 1e-5


def test_a_high_moment_is_not_lost_in_its_range():
    """The truth is from the linear system of the monomials, in 60 digits."""
    assert rf.moment_exponent(switched(SHEARS, TWO), 0.3, 50).value == pytest.approx(29.752143148282, abs=1e-8)


def test_a_negative_moment_depends_on_whether_paths_can_stay_where_they_are_repelled():
    """The modes repel from −1 and −2. Paths from −5 get only to the trap, and those on −1 may rest there."""
    system = switched([[[0, 1], [1, 0]], [[0, 1], [4, 0]]], TWO)
    found = rf.moment_exponent(system, [1.5, -5, -1], -4, atol=1e-5).value
    assert found[1:] == pytest.approx([found[0], 3], abs=1e-5)
    assert -8 < found[0] < -4


def test_a_negative_moment_of_diagonal_modes_keeps_both_entries_small():
    blends = (tilted(1 - 2 * share, 3.5 * share - 1.5) for share in np.linspace(0, 1, 2001))
    found = rf.moment_exponent(switched([np.diag([1, -1]), np.diag([-2, 1.5])], TWO), 0.3, -1)
    assert found.value == pytest.approx(min(blends), abs=1e-6)


@pytest.mark.parametrize("solver", ["auto", "resampling"])
def test_a_mode_that_is_left_for_good_can_carry_the_moment(solver):
    system = switched([np.diag([3, 1, 0]) + np.eye(3, k=1), -np.eye(3)], [[-1, 1], [0, 0]])
    assert rf.moment_exponent(system, [1, 1], 1.5, solver=solver, rng=0).value == pytest.approx(3.5)


def test_two_equal_modes_are_one_mode():
    mode = rf.RiccatiSystem(np.random.default_rng(0).normal(size=(20, 20)), 10)
    found = rf.moment_exponent(rf.SwitchedSystem([mode, mode], holding=stats.gamma(2)), np.eye(10), 0.7)
    assert found.value == pytest.approx(0.7 * np.sort(np.linalg.eigvals(mode.matrix).real)[10:].sum(), abs=1e-9)


def test_a_filters_volume_keeps_to_the_symmetric_minors():
    a, seen = np.array([[0, 1], [0.5, 0]]), np.diag([4.0, 0])
    matrices = [np.block([[-a.T, own], [np.eye(2), a]]) for own in (seen, 0 * seen)]
    found = rf.moment_exponent(switched(matrices, TWO, 2), np.eye(2))
    assert found.value == pytest.approx(oracle.whole_moment(matrices, TWO, 2, 2), abs=1e-11)


def test_fixed_and_exponential_stays_mix():
    """E[exp((2 − Λ)τ)]·exp(−4 − Λ) = 1, for a stay τ of the rate 3."""
    modes = [rf.RiccatiSystem(a * np.eye(2)) for a in (1, -2)]
    found = rf.moment_exponent(rf.SwitchedSystem(modes, holding=[stats.expon(scale=1 / 3), 1.0]), 0.0, atol=1e-12)
    assert 3 / (1 + found.value) * math.exp(-4 - found.value) == pytest.approx(1, abs=1e-11)


def test_a_heavy_tail_lets_the_fastest_mode_last():
    modes = [rf.RiccatiSystem(a * np.eye(2)) for a in (1, -2)]
    assert rf.moment_exponent(rf.SwitchedSystem(modes, holding=[stats.pareto(3), 1.0]), 0.0).value == pytest.approx(2)


@pytest.mark.parametrize("family", [families.squares, families.erlang])
def test_a_slice_of_the_sampled_sweep(family):
    assert {verdict for verdict, _ in families.outcomes(family, 1, "resampling").values()} == {"right"}


def test_a_rare_jump_that_carries_the_moment_is_drawn():
    chances, jumps = [[1 - 1e-8, 1e-8], [1, 0]], {(0, 0): np.eye(2), (0, 1): 1e4 * np.eye(2)}
    system = rf.SwitchedSystem([rf.RiccatiSystem(np.zeros((2, 2)))] * 2, holding=1.0, transitions=chances, jumps=jumps)
    found = rf.moment_exponent(system, 0.0, atol=0.02, **SAMPLED)
    assert abs(found.value - math.log((1 + math.sqrt(5)) / 2)) <= 1.5 * found.error


def test_a_moment_that_no_sample_can_hold_is_not_sure():
    with pytest.warns(rf.AccuracyWarning, match="repelling"):
        rf.moment_exponent(switched(*families.MEAN_SQUARE), [0.3, 0.7], -3, atol=1, rng=0)


def test_a_seed_repeats_in_other_processes():
    system = switched(*families.MEAN_SQUARE)
    alone = rf.moment_exponent(system, [0.3, 0.7], 1, atol=0.05)
    with ProcessPoolExecutor(1) as executor:
        again = rf.moment_exponent(system, [0.3, 0.7], 1, atol=0.05, rng=alone.seed, executor=executor)
    assert (again.solver, again.value, again.error) == ("resampling", alone.value, alone.error)


@pytest.mark.parametrize("p", [math.nan, math.inf, "2", [1, 2], True, 1e4])
def test_a_bad_order_is_refused(p):
    with pytest.raises(rf.InputError, match="p must"):
        rf.moment_exponent(switched(SHEARS, TWO), 0.3, p)
