"""Means, probabilities, samples and paths under holding times that are not exponential."""

import math
import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import block_diag

import rdeframe as rf
from rdeframe.flow import PhaseLine, is_trapped
from tests.support import holding_oracles as oracles
from tests.support.holding_cases import CASES, coverage

scalar = rf.RiccatiSystem.scalar
FORTH, BACK, SETTLING, STILL = scalar(1, 0, 1), scalar(-1, 0, -1), scalar(-1, 0, 1), scalar(0, 0, 0)
SAMPLERS = ["monte-carlo", "quasi-monte-carlo"]
# From y = 0 the turn takes π/2, in two stays with one pause between them.
TWO_STAYS = stats.uniform(1, 0.5)


def mean(modes, holding, y0=0.0, transitions=None, **options):
    system = rf.SwitchedSystem(modes, holding=holding, transitions=transitions)
    return rf.mean_escape_time(system, y0, **{"rng": 0, "rtol": 0.01} | options)


def agrees(result, truth):
    return result.converged and abs(result.time - truth) <= 2 * result.error


def dragging(mode):
    """The same equation, with a second component that decays."""
    return rf.RiccatiSystem(block_diag(mode.matrix, -4))


@pytest.mark.parametrize("name", CASES)
def test_the_reference_means(name):
    system, truth, standard_error = CASES[name]
    found = rf.mean_escape_time(system, 0, rtol=1e-3, rng=0)
    assert found.converged
    assert abs(found.time - truth) <= 1.5 * math.hypot(found.error, 2 * standard_error)


@pytest.mark.slow
def test_intervals_cover_an_exact_mean():
    assert 183 <= coverage("monte-carlo", 0.05, 200) <= 198


@pytest.mark.parametrize("family", oracles.FAMILIES)
def test_a_slice_of_the_sweep(family):
    for seed in range(2):
        case = family(np.random.default_rng(seed))
        solver = rf.get_solver("quasi-monte-carlo", max_switches=200)
        with warnings.catch_warnings(action="ignore", category=rf.AccuracyWarning):
            assert not oracles.is_wrong(
                case, rf.mean_escape_time(case.system, case.y0, rtol=0.02, rng=0, solver=solver)
            )


@pytest.mark.parametrize("solver", SAMPLERS)
def test_an_exponential_law_in_another_form_agrees_with_its_rate(solver):
    found = mean([FORTH, BACK], stats.weibull_min(1, scale=0.5), solver=solver)
    exact = rf.mean_escape_time(rf.SwitchedSystem([FORTH, BACK], rate=2), 0)
    assert agrees(found, math.pi**2 / 2 + math.pi / 2)
    assert abs(found.std - exact.std) <= 2 * found.std_error


class Rising(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x


@pytest.mark.parametrize("solver", SAMPLERS)
@pytest.mark.parametrize(
    ("pause", "length"),
    [
        (stats.Uniform(a=1, b=2), 1.5),
        (stats.poisson(2, loc=1), 3),
        (stats.rv_discrete(values=([0.5, 4], [0.75, 0.25])), 1.375),
        (stats.rv_histogram(([1, 0, 1], [0, 1, 2, 3])), 1.5),
        (Rising(a=0, b=1), 2 / 3),
        (stats.pareto(5), 1.25),
    ],
)
def test_every_kind_of_law(solver, pause, length):
    assert agrees(mean([FORTH, STILL], [TWO_STAYS, pause], solver=solver), math.pi / 2 + length)


@pytest.mark.parametrize("solver", SAMPLERS)
def test_transitions_endless_stays_and_starting_modes(solver):
    """From mode 0, a path turns to θ = 1, and then goes on in mode 1 or, twice as fast, in mode 2."""
    modes, transitions = [FORTH, FORTH, scalar(2, 0, 2)], [[0, 0.25, 0.75], [0, 1, 0], [0, 0, 0]]
    found = mean(modes, [1, 0.1, math.inf], 0, transitions, mode=[0.5, 0, 0.5], solver=solver, rtol=1e-3)
    assert agrees(found, (1 + (math.pi / 2 - 1) * 0.625 + math.pi / 4) / 2)


@pytest.mark.parametrize("solver", SAMPLERS)
def test_a_start_at_infinity(solver):
    assert agrees(mean([FORTH, STILL], [stats.uniform(2, 1), stats.gamma(2)], -np.inf, solver=solver), math.pi + 2)


def test_a_start_at_infinity_allows_for_switches_that_come_at_once():
    """A fortieth of the stays end within 10⁻¹⁶, and the path then goes straight back."""
    with pytest.warns(rf.AccuracyWarning, match="start at infinity"):
        assert mean([FORTH, BACK], stats.gamma(0.1), -np.inf, rtol=0.05).error > 0


def test_a_schedule_is_followed_exactly():
    found = mean([FORTH, BACK], [1, 0.5], [0, math.tan(0.5)], rtol=1e-9)
    assert found.time == pytest.approx([math.pi / 2 + 2, math.pi / 2 + 0.5], rel=1e-12)
    assert not found.std.any()


@pytest.mark.parametrize("holding", [[1, 1], [math.pi / 2, 1]])
def test_a_schedule_that_returns_or_switches_at_a_pole_is_unsure(holding):
    with pytest.warns(rf.AccuracyWarning, match="schedule"):
        found = mean([FORTH, BACK], holding, solver=rf.get_solver("monte-carlo", max_switches=40))
    assert 1.5 < found.lower <= (41 if holding[0] == 1 else math.pi / 2)


def test_probabilities_samples_and_paths():
    system = rf.SwitchedSystem([FORTH, STILL], holding=[TWO_STAYS, stats.uniform(1, 2)])
    chances = rf.escape_probability(system, 0, horizon=math.pi / 2 + np.array([0.9, 1.5, 3.1]), rng=0)
    assert (np.abs(chances.value - [0, 0.25, 1]) <= 2 * chances.error).all()
    times = rf.sample_escape_times(system, 0, 2000, rng=0).times
    assert stats.kstest(times - math.pi / 2, stats.uniform(1, 2).cdf).pvalue > 1e-3
    paths = rf.sample_paths(rf.SwitchedSystem([FORTH, BACK], holding=[1, 0.5]), 0, [0.5, 1.25, 2], paths=1)
    assert paths.modes.tolist() == [[0, 1, 0]]
    assert paths.states[0] == pytest.approx(np.tan([0.5, 0.75, 1]))


def test_workers_give_the_same_answer():
    system = CASES["weibull"][0]
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as executor:
        sent = rf.mean_escape_time(system, 0, rtol=0.01, rng=0, executor=executor)
    assert sent.time == rf.mean_escape_time(system, 0, rtol=0.01, rng=0).time


def test_an_interpolated_law_pickles():
    system = rf.SwitchedSystem([FORTH, STILL], holding=Rising(a=0, b=1))
    for each in system, pickle.loads(pickle.dumps(system)):
        assert each.stay_laws[0].quantiles(np.array([0.25])) == pytest.approx(0.5)


def test_dwell_times_make_a_trap():
    """Only a path that starts above y = 1 after its first stay, of up to ½, escapes."""
    system = rf.SwitchedSystem([FORTH, SETTLING], holding=[stats.uniform(0, 0.5), stats.uniform(20, 1)])
    starts = np.tan(math.pi / 4 - np.array([0.6, 0.2, -0.1]))
    found = rf.mean_escape_time(system, starts, rng=0, rtol=0.01)
    assert np.isinf(found.time).tolist() == [True, True, False]
    chance = rf.escape_probability(system, starts, rng=0, atol=0.02)
    assert (np.abs(chance.value - [0, 0.6, 1]) <= 2 * chance.error).all()


@pytest.mark.parametrize("lift", [lambda mode: mode, dragging])
def test_a_least_stay_keeps_a_trap_out_of_reach(lift):
    """Mode 1 is never left, and escapes only from above y = 1."""
    modes = [lift(FORTH), lift(SETTLING)]
    y0, short, long = np.zeros(modes[0].state_shape), stats.uniform(0.78, 1), stats.uniform(1, 0.5)
    assert mean(modes, [short, math.inf], y0).time == math.inf
    assert agrees(mean(modes, [long, math.inf], y0), long.expect(lambda t: t + math.atanh(1 / math.tan(t))))


def test_a_trap_behind_many_unlikely_stays_is_found():
    """Below y = −20 neither mode leads back up. To get there takes twenty long stays down with short ones between."""
    modes = [scalar(1, 0.07, 0.001), scalar(-1, 0, 0)]
    assert mean(modes, [stats.uniform(0, 20), stats.uniform(0, 1)]).time == math.inf


@pytest.mark.parametrize("lift", [lambda mode: mode, dragging])
@pytest.mark.slow
def test_heavy_tails_count_only_where_a_stay_can_last(lift):
    y0 = np.zeros(lift(FORTH).state_shape)
    assert mean([lift(FORTH), lift(SETTLING)], [0.5, stats.levy()], y0).time == math.inf
    assert agrees(mean([lift(FORTH), lift(FORTH)], [0.5, stats.levy()], y0), math.pi / 2)
    assert agrees(mean([lift(FORTH), lift(STILL)], [stats.uniform(2, 1), stats.levy()], y0), math.pi / 2)
    with pytest.warns(rf.AccuracyWarning, match="no error holds|may be infinite"):
        assert mean([lift(FORTH), lift(STILL)], [TWO_STAYS, stats.pareto(1.9)], y0).lower < math.pi / 2 + 1.9 / 0.9


@pytest.mark.parametrize("solver", SAMPLERS)
def test_a_long_stay_that_no_sample_meets_is_in_the_error(solver):
    pause = stats.rv_discrete(values=([1, 1e9], [1 - 1e-8, 1e-8]))
    with pytest.warns(rf.AccuracyWarning, match="rare long stay"):
        found = mean([FORTH, STILL], [TWO_STAYS, pause], solver=rf.get_solver(solver, max_paths=20_000))
    assert abs(found.time - (math.pi / 2 + 11)) <= found.error


@pytest.mark.parametrize("excess", [-1e-3, 1e-3])
def test_the_least_safe_dwell_time(excess):
    """A turn by 1 and a stay d at y' = y² − 1 make a Möbius map, which has fixed points if cos 1 cosh d ≥ 1."""
    dwell = math.acosh(1 / math.cos(1)) + excess
    system = rf.SwitchedSystem([FORTH, SETTLING], holding=[stats.uniform(0, 1), stats.expon(loc=dwell)])
    assert is_trapped(system, np.full((1, 1, 1), -1.0), 0) == (excess > 0)


def test_a_mean_that_scipy_misstates_is_not_trusted():
    with pytest.warns(rf.AccuracyWarning, match="may be infinite"):
        assert np.isnan(mean([FORTH, STILL], [TWO_STAYS, stats.invweibull(0.4)]).time)


def test_mean_stays_weigh_the_pull_of_a_shared_equilibrium():
    modes, short, long = [scalar(0, 1, 1), scalar(0, -1, 1)], stats.gamma(2, scale=0.25), stats.gamma(2)
    assert mean(modes, [short, long], 0.5).time == math.inf
    assert agrees(
        mean(modes, [long, short], 0.5), oracles.phase_type_mean(modes, [2, 2], [2, 0.5], np.eye(2)[::-1], 0.5)
    )
    with pytest.warns(rf.AccuracyWarning, match="may be infinite"):
        mean(modes, long, 0.5, solver=rf.get_solver("monte-carlo", max_switches=100))
    phases = np.diag([4, 4, 1, 1]) @ (np.roll(np.eye(4), 1, axis=1) - np.eye(4))
    exact = rf.escape_probability(rf.SwitchedSystem([modes[i] for i in (0, 0, 1, 1)], generator=phases), 0.5)
    found = rf.escape_probability(rf.SwitchedSystem(modes, holding=[short, long]), 0.5, atol=0.02, rng=0)
    assert abs(found.value - exact.value) <= 2 * found.error


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.integers(-8, 8), min_size=6, max_size=6), st.lists(st.integers(1, 8), min_size=4, max_size=4))
def test_no_stay_leaves_a_trap(coefficients, lengths):
    modes, bounds = [scalar(*row) for row in np.reshape(coefficients, (2, 3)) / 4], np.reshape(lengths, (2, 2)) / 8
    system = rf.SwitchedSystem(modes, holding=[stats.uniform(*row) for row in bounds])
    traps = PhaseLine(system).envelopes.traps
    for mode, (low, high) in enumerate(np.clip(traps, -1e3, 1e3)):
        if low < high:
            starts = np.linspace(low, high, 9)[1:-1].repeat(3)[:, None, None]
            assert is_trapped(system, starts, mode).all()
            stays = np.tile(bounds[mode, 0] + bounds[mode, 1] * np.array([0, 0.5, 1]), 7)
            ends = rf.flow.Flow.of(modes[mode]).advance(starts, stays).states
            assert ((traps[1 - mode, 0] < ends) & (ends < traps[1 - mode, 1])).all()


def test_a_stay_without_a_mean_is_not_called_a_trap():
    found = mean([rf.RiccatiSystem.scalar(0, 0, 0), FORTH], [stats.pareto(0.5), 1])
    assert (found.time, rf.results.Reason.of(found.reason).code) == (math.inf, "endless-stay")
