"""Rare escapes under holding times that are not exponential."""

import numpy as np
import pytest
from scipy import stats

import rdeframe as rf
from rdeframe.paths import FlowMotion
from rdeframe_standard.splitting.pilot import explore
from tests.support.holding_oracles import phase_type_mean, shared_equilibrium
from tests.support.reference import as_vector

scalar = rf.RiccatiSystem.scalar
FORTH, WELL, STILL = scalar(1, 0, 1), scalar(-2, 0, 1), scalar(0, 0, 0)


def law_of(holding):
    return rf.SwitchedSystem([FORTH, WELL], holding=holding).stay_laws[0]


@pytest.mark.parametrize("holding", [stats.weibull_min(2), stats.make_distribution(stats.weibull_min)(c=2)])
def test_the_hazard_keeps_its_digits_in_both_tails(holding):
    times = np.array([1e-20, 1e-3, 1, 5, 20])
    np.testing.assert_allclose(law_of(holding).hazard_by(times), times**2, rtol=1e-12)
    np.testing.assert_allclose(law_of(holding).times_at(times**2), times, rtol=1e-12)


@pytest.mark.slow
def test_auto_finds_a_rare_mean_of_a_vector_state():
    modes, start = as_vector(rf.SwitchedSystem([FORTH, WELL], rate=1), 0.0)
    system = rf.SwitchedSystem(modes.modes, holding=stats.gamma(6, scale=0.05))
    result = rf.mean_escape_time(system, start, rtol=0.1, rng=0)
    truth = phase_type_mean([FORTH, WELL], [6, 6], [0.3, 0.3], [[0, 1], [1, 0]], 0.0)
    assert (result.solver, result.converged) == ("splitting", True)
    assert abs(result.time - truth) <= 2 * result.error


def test_certain_switches_do_not_keep_the_rate_from_settling():
    """Each stay lasts 1, and leads to a mode that escapes in half that time with the chance 10⁻⁵."""
    chance = 1e-5
    transitions = [[0, 1, 0], [1 - chance, 0, chance], [1, 0, 0]]
    system = rf.SwitchedSystem([STILL, STILL, scalar(0, 0, 2)], holding=1.0, transitions=transitions)
    result = rf.mean_escape_time(system, 1.0, rtol=0.05, rng=0)
    assert (result.solver, result.converged) == ("splitting", True)
    assert abs(result.time - (2 / chance + 0.5)) <= 2 * result.error


def test_a_small_probability_that_needs_one_very_long_stay():
    """The turn takes π/2, and the pause after a stay outlasts the horizon."""
    law = stats.lognorm(0.25, scale=0.3)
    system = rf.SwitchedSystem([FORTH, STILL], holding=[law, stats.uniform(2, 1)])
    result = rf.escape_probability(system, 0.0, horizon=2, rtol=0.1, rng=0)
    assert (result.solver, result.converged) == ("splitting", True)
    assert abs(result.value - law.sf(np.pi / 2)) <= 2 * result.error < 1e-11


def test_a_small_probability_that_needs_one_very_short_stay():
    """The turn begins after a pause, and has to end by the horizon."""
    law = stats.gamma(12, scale=0.2)
    system = rf.SwitchedSystem([STILL, FORTH], holding=[law, 2.0])
    result = rf.escape_probability(system, 0.0, horizon=np.pi / 2 + 0.3, rtol=0.1, rng=0)
    assert result.converged
    assert abs(result.value - law.cdf(0.3)) <= 2 * result.error < 2e-8


def test_an_infinite_variance_leaves_splitting_without_an_error():
    system = rf.SwitchedSystem([FORTH, STILL], holding=[1.0, stats.pareto(1.5)])
    with pytest.warns(rf.AccuracyWarning, match="heavy tail"):
        result = rf.mean_escape_time(system, 0.0, solver="splitting", rng=1)
    assert result.error == np.inf
    assert 1 < result.lower <= np.pi / 2 + 3


@pytest.mark.parametrize("seed", [8, 12, 22])
def test_a_rate_that_overshoots_is_not_taken_for_settled_as_it_crosses(seed):
    """The first escapes come in a wave. Runs of 24 to 28 steps, where it first crosses its limit, are 2 % low."""
    system = rf.SwitchedSystem([FORTH, scalar(-3, 0, 1)], holding=stats.gamma(3, scale=1 / 6))
    found = explore(FlowMotion(system), np.full((1, 1), -1.0), np.array([1.0, 0.0]), np.inf, 10**4, [seed, 0])
    assert found.model.steps_to_forget(found.start, 0.1 / 16, 4, 10**4) >= 10


def test_a_trap_beyond_a_shared_equilibrium_is_not_taken_for_a_well_within_reach():
    case = shared_equilibrium(np.random.default_rng(10))
    result = rf.mean_escape_time(case.system, case.y0, rtol=0.01, rng=0)
    assert abs(result.time - case.mean) <= 2 * result.error
