import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdeframe as rf
from rdeframe_standard.scalar.laplace import Laplace
from tests.support.reference import HARD_MEANS, MEANS, rotations, system_of
from tests.support.scalar_simulation import ended_by
from tests.support.switched_oracle import walk_by

scalar = rf.RiccatiSystem.scalar


def chance(system, y0, horizon, **more):
    return rf.escape_probability(system, y0, horizon=horizon, solver=Laplace(), **more)


def test_a_tiny_probability():
    result, exact = chance(system_of("early-exit"), 0.0, 2.0, rtol=1e-5), HARD_MEANS["early-exit"]["probability"]
    assert abs(result.value - exact) <= result.error <= 1e-5 * exact


def test_a_probability_far_below_rounding():
    result = chance(rf.SwitchedSystem([scalar(0, 0, 1), scalar(0, 0, -1)], rate=200), 1.0, 1.5, rtol=1e-4)
    exact = walk_by(1.5, (1, -1), (200, 200), 1)
    assert abs(result.value - exact) <= result.error <= 1e-4 * exact < 1e-36


def test_many_starts_and_horizons_on_both_sides_of_the_atom():
    system = rf.SwitchedSystem([scalar(0, 0, 2), scalar(0, 0, -1)], generator=[[-1, 1], [3, -3]])
    starts, horizons = np.array([0.5, 1.0, 2.0]), np.array([0.1, 0.7, 2.0, 9.0])
    result = chance(system, starts, horizons, atol=1e-5)
    exact = np.array([[walk_by(t, (2, -1), (1, 3), 1 / y) for t in horizons] for y in starts])
    assert (np.abs(result.value - exact) <= result.error).all()
    assert (result.error[exact == 0] == 0).all()


def test_a_neuron_from_a_mixture_of_modes_agrees_with_samples():
    system, horizons, weights = system_of("neuron"), np.array([1.0, 2.5, 8.0]), [0.25, 0.75]
    times = rf.sample_escape_times(system, 0.5, 100_000, mode=weights, horizon=8, rng=0).times
    result = chance(system, 0.5, horizons, mode=weights, atol=1e-4)
    assert result.value == pytest.approx((times[:, None] <= horizons).mean(axis=0), abs=5e-3)


def test_a_rare_escape_is_nearly_exponential():
    mean = MEANS["rare"]["mean"]
    result = chance(system_of("rare"), MEANS["rare"]["y0"], [mean, np.inf], atol=1e-6)
    assert result.value == pytest.approx([1 - np.exp(-1), 1], abs=2e-3)


def test_modes_with_one_equation_make_one_atom():
    same = rf.SwitchedSystem([scalar(1, 0, 1)] * 2, rate=5)
    result = chance(same, 0.0, [1.57, 1.571], rtol=1e-12)
    assert (result.value.tolist(), result.error.tolist()) == ([0, 1], [0, 0])


def test_a_horizon_on_the_atom_is_undecided():
    with pytest.warns(rf.AccuracyWarning, match="escape without a switch"):
        result = chance(rotations(), 0.0, np.pi / 2)
    assert result.error >= np.exp(-np.pi / 2)
    assert result.reason.code == "at-atom"


def test_a_start_that_cannot_escape():
    result = chance(rf.SwitchedSystem([scalar(-1, 0, 1), scalar(-4, 0, 1)], rate=1), 0.0, 5.0, rtol=1e-9)
    assert (result.value, result.error, result.converged) == (0, 0, True)


def test_it_declines_what_would_take_too_long():
    system = rf.SwitchedSystem([scalar(*row) for row in np.random.default_rng(0).normal(size=(16, 3))], rate=1)
    with pytest.raises(rf.UnsupportedProblemError, match="too long"):
        chance(system, 0.0, 1.0)


@settings(max_examples=5)
@given(st.floats(-2, 0.5), st.floats(0.1, 30), st.floats(1.1, 1.9))
def test_errors_cover_the_telegraph_process(back, rate, horizon):
    back = round(back, 3)
    result = chance(rf.SwitchedSystem([scalar(0, 0, 1), scalar(0, 0, back)], rate=rate), 1.0, horizon, rtol=1e-3)
    assert abs(result.value - walk_by(horizon, (1, back), (rate, rate), 1)) <= result.error


def test_a_failure_on_the_calendar_clock():
    """Backward from the horizon the failed stretch comes first, and it has a pole if it lasts π/2."""
    system = rf.SwitchedSystem([scalar(1, 0, -3), scalar(1, 0, 1)], generator=[[-0.5, 0.5], [0, 0]])
    horizons = np.array([0, 1.5, 2, 9])
    result = chance(system, 0.0, horizons, clock="calendar", rtol=1e-5)
    exact = -np.expm1(-0.5 * np.maximum(horizons - np.pi / 2, 0))
    assert (np.abs(result.value - exact) <= result.error).all()


def test_the_calendar_clock_where_the_probability_falls():
    """The pole needs the first mode throughout: the second all but resets y to 0."""
    system = rf.SwitchedSystem([scalar(0, 0, 1), scalar(0, -1e7, 0)], generator=[[-1, 1], [0, 0]])
    result = chance(system, 1.0, [2.0, 5.0], clock="calendar", atol=1e-4)
    assert result.value == pytest.approx(np.exp([-2, -5]), abs=1e-4)


@pytest.mark.parametrize("rate", [1e-9, 1e9])
def test_the_calendar_clock_at_extreme_rates(rate):
    """The level needs a time of 1 in the second mode, which acts for half the time if it is left too."""
    back = rate if rate > 1 else 0.0
    system = rf.SwitchedSystem([scalar(), scalar(1)], generator=[[-rate, rate], [back, -back]])
    result = chance(system, 0.0, 3.0, limit=1.0, clock="calendar", rtol=1e-4)
    assert abs(result.value - -np.expm1(-2 * rate)) <= result.error


def test_the_calendar_clock_reverses_a_cycle():
    equations, generator = [(2, 0, 1), (-1, -4, 0), (0, 2, 0)], [[-1, 1, 0], [0, -2, 2], [1.5, 0, -1.5]]
    system = rf.SwitchedSystem([scalar(*own) for own in equations], generator=generator)
    found = [chance(system, -1.0, 2.2, clock=clock).value for clock in ("equation", "calendar")]
    simulated = [ended_by(2.2, equations, generator, -1.0, [1, 0, 0], calendar=own).sum() for own in (False, True)]
    assert found == pytest.approx(simulated, abs=0.01)
    assert abs(found[0] - found[1]) > 0.03
