import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdeframe as rf
from tests.benchmarks.long_run import CASES, MARKOV, system_of
from tests.long_run import families
from tests.long_run.families import switched

TWO = [[-1.0, 1.0], [3.0, -3.0]]
FORK = [[-4, 1, 3], [0, 0, 0], [0, 0, 0]]


def turning(speed, shift=0.0):
    return [[shift, -speed], [speed, shift]]


@pytest.mark.parametrize("name", [name for name in MARKOV if CASES[name]["k"] == 1])
def test_the_reference_cases(name):
    case, rate, exponent = CASES[name], rf.escape_rate(*system_of(name)), rf.lyapunov_exponent(*system_of(name))
    assert (rate.solver, exponent.solver) == ("renewal", "renewal")
    assert max(rate.error, rate.cv_error, *rate.mode_weights_error, exponent.error) < 1e-8
    assert abs(exponent.value - case["exponent"]) < 3 * case["exponent_standard_error"]
    if "rate" in case:
        found = [rate.value, rate.cv, *rate.mode_weights]
        assert found == pytest.approx([case["rate"], case["cv"], *case["mode_weights"]], abs=1e-10, rel=0)


@pytest.mark.parametrize("family", families.EXACT)
def test_a_slice_of_the_sweep(family):
    verdicts = [verdict for seed in (11, 12) for verdict, _ in families.outcomes(family, seed, "renewal").values()]
    assert set(verdicts) == {"right"}


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.lists(st.integers(-3, 3), min_size=8, max_size=8), st.integers(-3, 3), st.integers(-2, 2))
def test_the_exponent_follows_a_shift_and_ignores_a_change_of_coordinates(entries, shift, shear):
    matrices, change = np.reshape(entries, (2, 2, 2)), np.array([[1, shear], [0, 1]])
    plain = rf.lyapunov_exponent(switched(matrices, TWO), math.e)
    moved = switched(change @ matrices @ np.linalg.inv(change) - shift * np.eye(2), TWO)
    assert rf.lyapunov_exponent(moved, math.e).value == pytest.approx(plain.value - shift, abs=1e-9)


def test_a_constant_system_has_even_intervals():
    rate = rf.escape_rate(rf.RiccatiSystem(turning(2.0)), 0.0)
    assert [rate.value, rate.cv, *rate.mode_weights] == pytest.approx([2 / math.pi, 0, 1], abs=1e-12)
    assert rf.lyapunov_exponent(rf.RiccatiSystem(turning(2.0, -0.25)), 0.0).value == -0.25


def test_fast_switching_tends_to_white_noise():
    rate = rf.escape_rate(rf.models.Neuron([math.sqrt(2e6), -math.sqrt(2e6)], rate=1e6))
    assert (1 / rate.value, rate.cv) == pytest.approx((math.gamma(1 / 3) ** 2 / 3 ** (1 / 3), 3**-0.5), rel=1e-4)


@pytest.mark.parametrize(
    ("matrices", "words"),
    [
        ([[[0, -1], [-1, 0]], [[0, -1], [-4, 0]]], "trapped"),
        ([[[0, 0], [1, 1]], [[0, 0], [1, -1]]], "trapped"),
        ([[[0, -1], [0, -1]], [[0, 3], [0, 3]]], "infinite mean"),
    ],
)
def test_the_rate_is_exactly_zero_where_poles_do_not_recur(matrices, words):
    rate = rf.escape_rate(switched(matrices, TWO), 5.0)
    assert (rate.value, rate.error, rate.converged, math.isnan(rate.cv)) == (0, 0, True, True)
    assert words in rate.reason


def test_a_start_on_a_shared_equilibrium_has_a_long_run_of_its_own():
    system = switched([[[0, -1], [0, 1]], [[0, 1], [0, 1]]], TWO)
    rate, exponent = rf.escape_rate(system, [0.0, 1e-200]), rf.lyapunov_exponent(system, [0.0, 1e-200])
    assert (rate.value[0], rate.value[1] > 0.1, *exponent.value) == (0, True, 0, 1)
    assert all("depends on the start" in reason for reason in (*rate.reason, *exponent.reason))


def test_an_exponent_can_start_at_infinity():
    system = switched([[[1, 0], [1, -2]], [[3, 0], [0, 2]]], TWO)
    assert rf.lyapunov_exponent(system, [math.inf, 0.0]).value == pytest.approx([-1, 1.5])


def test_several_closed_classes_leave_it_to_chance():
    system = switched([turning(5.0), turning(1.0, 1.0), turning(2.0, 3.0)], FORK)
    with pytest.warns(rf.AccuracyWarning, match="chance: it is 0.318.* 0.25, 0.636.* 0.75"):
        rate = rf.escape_rate(system, 0.0)
    assert (rate.value, rate.error) == pytest.approx((1.75 / math.pi, 0.75 / math.pi))
    with pytest.warns(rf.AccuracyWarning, match="chance"):
        assert rf.lyapunov_exponent(system, 0.0, mode=[0, 0.5, 0.5]).value == pytest.approx(2)
    sure = rf.escape_rate(system, 0.0, mode=2)
    assert (sure.value, *sure.mode_weights) == pytest.approx((2 / math.pi, 0, 0, 1))
    assert "starting mode" in sure.reason


def test_classes_that_agree_leave_nothing_to_chance():
    rate = rf.escape_rate(switched([turning(5.0), turning(1.0), turning(-1.0)], FORK), 0.0)
    assert (rate.value, *rate.mode_weights_error) == pytest.approx((1 / math.pi, 0, 0.75, 0.75), abs=1e-9)
    assert rate.mode_weights == pytest.approx([0, 0.25, 0.75])


def test_a_passing_mode_may_move_a_start_off_an_equilibrium():
    saddle = [[-1, 0], [0, 1]]
    system = switched([saddle, turning(1.0), saddle], [[-4, 1, 3], [0, -1, 1], [0, 0, 0]])
    with pytest.warns(rf.AccuracyWarning, match="chance"):
        assert rf.lyapunov_exponent(system, 0.0).value == pytest.approx(0.25 - 0.75)


def test_poles_that_are_too_rare_are_not_given_a_rate():
    with pytest.warns(rf.AccuracyWarning, match="too rare"):
        assert rf.escape_rate(rf.models.Neuron([0.1, -4], rate=1e3)).error == math.inf
