"""The state's statistics without sampling: stationary laws, linear means, and means that are shown to be infinite."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rdeframe as rf
from rdeframe.models import Neuron, sampled_filter, switched_filter
from tests.support.state_oracles import OFF, ON, TwoModeLaw, chain, random_two_modes, scalar

LEVELS = np.array([0.001, 0.3, 0.9, 0.999])


def long_run(system, y0=1.0, **arguments):
    return rf.state_statistics(system, y0, math.inf, **{"rng": 0} | arguments)


def assert_law(found, mean, quantiles, slack=1e-10):
    assert found.solver == "stationary-law"
    assert abs(found.mean - mean) <= found.error + slack * abs(mean)
    assert (np.abs(found.quantiles - quantiles) <= found.quantile_errors + slack * np.abs(quantiles)).all()


@pytest.mark.parametrize("seed", range(3))
def test_two_modes_have_the_density_in_closed_form(seed):
    system, start, law = random_two_modes(np.random.default_rng(seed))
    assert_law(long_run(system, start, quantiles=0.9), law.mean, law.quantile(0.9))


@settings(max_examples=10)
@given(st.floats(0.05, 300), st.floats(0.05, 300), st.floats(-3, 3).filter(lambda weight: abs(weight) > 0.01))
def test_a_filtered_telegraph_signal_has_a_beta_law(up, down, weight):
    system = rf.SwitchedSystem([scalar(0, -1, 0), scalar(1, -1, 0)], generator=chain(up, down))
    found, law = long_run(system, of=weight, quantiles=LEVELS[1:3]), stats.beta(up, down)
    assert_law(found, weight * law.mean(), weight * law.ppf(LEVELS[1:3] if weight > 0 else 1 - LEVELS[1:3]))


def test_a_tail_that_is_barely_light_enough():
    law = TwoModeLaw([(1, 2, -1), (1, 2, 0)], (1, 2.1), 1 + math.sqrt(2), math.inf)
    assert_law(
        long_run(rf.SwitchedSystem([ON, OFF], generator=chain(1, 2.1)), quantiles=0.999), law.mean, law.quantile(0.999)
    )


def test_a_mode_that_is_split_in_two_is_one_mode():
    whole = long_run(rf.SwitchedSystem([ON, OFF], generator=chain(1, 3)), quantiles=LEVELS)
    split = rf.SwitchedSystem([ON, OFF, OFF], generator=[[-1, 0.25, 0.75], [3, -10, 7], [3, 1, -4]])
    assert_law(long_run(split, quantiles=LEVELS), whole.mean, whole.quantiles)


@pytest.mark.parametrize(("decline", "mean"), [(-0.5, 0.25), (-1.5, 0.0)])
def test_logistic_growth_has_the_mean_of_its_rates_or_dies_out(decline, mean):
    found = long_run(rf.SwitchedSystem([scalar(0, 1, -1), scalar(0, decline, -1)], rate=1), [0.0, 2.0])
    assert found.mean == pytest.approx([0, mean], abs=1e-11)


def test_the_long_run_is_that_of_the_paths_that_never_escape():
    neuron = Neuron([-1, -4], rate=1)
    found, inside = long_run(neuron, 1.5), long_run(neuron, -1.5)
    assert (found.mean, inside.survival) == (inside.mean, 1)
    assert found.survival == pytest.approx(1 - 0.831300230033, abs=1e-10)
    with pytest.warns(rf.AccuracyWarning, match="no path is left"):
        assert long_run(Neuron([1, -1], rate=1), 0.0).survival == 0


def test_two_heavy_tails_leave_no_mean():
    system = rf.SwitchedSystem([scalar(1, -4, 0), scalar(-1, -4, 0), scalar(0, 3, 0)], rate=2)
    with pytest.warns(rf.AccuracyWarning, match="both tails"):
        found = long_run(system, quantiles=[0.1, 0.9])
    assert math.isnan(found.mean)
    assert found.quantiles[0] == pytest.approx(-found.quantiles[1], rel=1e-9)


def test_linear_means_at_many_times_and_in_the_long_run():
    system = rf.SwitchedSystem([scalar(1, -1, 0), scalar(-1, -1, 0)], rate=1)
    times = np.linspace(0, 3, 31)
    found = rf.state_statistics(system, [0.0, 2.0], [*times, math.inf])
    truth = np.outer([1, 3], np.exp(-times)) - np.exp(-2 * times)
    assert found.solver == "linear-means, stationary-law"
    assert (np.abs(found.mean - np.pad(truth, [(0, 0), (0, 1)])) <= found.error + 1e-15).all()


@pytest.mark.parametrize("gaps", [stats.gamma(0.5), stats.lognorm(0.5), stats.poisson(2, loc=1), stats.expon(), 0.7])
def test_a_linear_long_run_under_any_law(gaps):
    """y′ = 1 − y, and a jump takes y to y/2."""
    system = rf.SwitchedSystem([scalar(1, -1, 0)], holding=gaps, transitions=[[1]], jumps={(0, 0): np.diag([2, 1])})
    decay, stay = (math.exp(-gaps), gaps) if gaps == 0.7 else (gaps.expect(lambda t: np.exp(-t)), gaps.mean())
    found, entry = long_run(system), (1 - decay) / (2 - decay)
    assert found.solver == "linear-means"
    assert found.mean == pytest.approx(1 - (1 - entry) * (1 - decay) / stay, rel=1e-8)


def test_signs_that_cancel_make_no_mean():
    """Each jump multiplies y by −3 or by 0.1. E y obeys a stable equation, but E|y| is infinite."""
    jumps = {(i, j): [[1, 0], [1, (-3, 0.1)[j]]] for i in (0, 1) for j in (0, 1)}
    system = rf.SwitchedSystem([scalar(0, 0, 0)] * 2, holding=1.0, transitions=[[0.33, 0.67]] * 2, jumps=jumps)
    with pytest.warns(rf.AccuracyWarning, match="too heavy"):
        long_run(system, quantiles=0.5, rtol=0.2, solver=rf.get_solver("state-sampling", max_steps=10**7))


GROWING, TRACKER = np.diag([1.0, -1.0]), np.eye(2, k=1)
INFINITE = {
    "at the critical rate": rf.SwitchedSystem([ON, OFF], generator=chain(1, 2)),
    "at the critical arrival": sampled_filter(2, 1, 1, 1, start=1, arrival=0.75, discrete=True),
    "a gamma tail": rf.SwitchedSystem([ON, OFF], holding=[1.0, stats.gamma(2, scale=0.55)]),
    "any lognormal tail": rf.SwitchedSystem([ON, OFF], holding=[1.0, stats.lognorm(0.2, scale=0.1)]),
    "outages that follow each other": rf.SwitchedSystem([ON, OFF, OFF], generator=[[-1, 1, 0], [1, -9, 8], [1, 8, -9]]),
    "uniform gaps": sampled_filter(1, 1, 1, 1, start=1, gaps=stats.uniform(0, 1), arrival=0.65),
    "a lost tracker": switched_filter(TRACKER, [[1, 0]], np.diag([0, 1]), 1, failure=1, repair=0),
    "one of two sensors": switched_filter(
        GROWING, np.eye(2), np.eye(2), np.eye(2), failure=1, repair=[1.5, 9], sensors=[0, 1]
    ),
    "no noise": switched_filter(GROWING, [[1, 1]], np.zeros((2, 2)), 1, failure=1, repair=1.5),
}


@pytest.mark.parametrize("name", INFINITE)
def test_a_mean_is_shown_to_be_infinite(name):
    found = long_run(INFINITE[name], np.eye(INFINITE[name].k), of="trace")
    assert (found.mean, found.converged, found.reason_code) == (math.inf, True, "infinite-mean")


def test_only_what_diverges_is_infinite():
    system = switched_filter(GROWING, np.eye(2), np.eye(2), np.eye(2), failure=1, repair=1.5)
    stable = long_run(switched_filter(-1, 1, 1, 1, failure=1, repair=1.5))
    found = long_run(system, np.eye(2), rtol=0.05)
    assert found.mean[0].tolist() == [math.inf, 0]
    assert abs(found.mean[1, 1] - stable.mean) <= 2 * found.error[1, 1]
    with pytest.warns(rf.AccuracyWarning, match="part of the state has an infinite mean"):
        long_run(system, np.eye(2), of=lambda states: states[:, 0, 0])


def test_growth_that_nothing_excites_is_no_divergence():
    system = switched_filter(GROWING, [[0, 1]], np.diag([0, 1]), 1, failure=1, repair=1.5)
    found, stable = (
        long_run(system, np.diag([0, 1]), of="trace"),
        long_run(switched_filter(-1, 1, 1, 1, failure=1, repair=1.5)),
    )
    assert abs(found.mean - stable.mean) <= 2 * found.error


def test_a_turning_plant_has_infinite_variances_and_no_mean_covariance():
    system = switched_filter([[1, -1], [1, 1]], np.eye(2), np.diag([1, 0]), np.eye(2), failure=1, repair=1.5)
    with pytest.warns(rf.AccuracyWarning, match="may not exist"):
        found = long_run(system, np.eye(2))
    np.testing.assert_equal(found.mean, [[math.inf, math.nan], [math.nan, math.inf]])
