import numpy as np
import pytest

import rdeframe as rf
from tests.support.reference import MEANS, OTHER_MEANS, mean_of, rotations, rotations_mean, system_of


@pytest.mark.parametrize("name", [*OTHER_MEANS, *(n for n in MEANS if n.startswith("paper") and n not in OTHER_MEANS)])
@pytest.mark.slow
def test_means_agree_within_their_errors(name):
    case, rtol = MEANS[name], 2e-3 if name in OTHER_MEANS else 2e-2
    result = mean_of(name, solver="monte-carlo", rtol=rtol, rng=0)
    assert (result.solver, result.converged) == ("monte-carlo", True)
    assert abs(result.time - case["mean"]) <= 2 * np.hypot(result.error, case.get("standard_error", 0))
    assert abs(result.std - case.get("std", result.std)) <= 3 * result.std_error


@pytest.mark.slow
def test_the_interval_covers_the_mean_about_95_times_in_100():
    runs = [rf.mean_escape_time(rotations(), 0.0, solver="monte-carlo", rtol=0.03, rng=seed) for seed in range(200)]
    assert 182 <= sum(abs(run.time - rotations_mean(0.0)) <= run.error for run in runs) <= 197


def test_rare_switches_cost_little_variance():
    result = mean_of("paper-rate-0.01", solver=rf.get_solver("monte-carlo", paths=4000), rng=0)
    assert result.error < rf.sample_escape_times(system_of("paper-rate-0.01"), 0.0, 4000, rng=0).error / 8


def test_a_spent_budget_is_not_convergence():
    with pytest.warns(rf.AccuracyWarning, match="budget ended after 5,000 paths"):
        result = mean_of("spirals", solver=rf.get_solver("monte-carlo", max_paths=5000), rtol=1e-4, rng=0)
    assert not result.converged
    assert result.lower < result.time < np.inf


def test_cut_off_paths_leave_only_a_lower_bound():
    solver = rf.get_solver("monte-carlo", max_switches=30)
    with pytest.warns(rf.AccuracyWarning, match="cut off"):
        result = mean_of("paper-rate-10", solver=solver, rng=0)
    assert np.isnan(result.time)
    assert 2.5 < result.lower < 3.2
    with pytest.warns(rf.AccuracyWarning, match="work limit cut off"):
        assert np.isnan(rf.sample_escape_times(rotations(10), 0.0, 100, solver=solver, rng=0).mean)


def with_passenger(constant):
    """The scalar y' = constant + y², beside a second entry that it drags along."""
    return rf.RiccatiSystem([[0, -1, 0], [constant, 0, 0], [0, 0, -1]])


@pytest.mark.filterwarnings("ignore::rdeframe.AccuracyWarning")
@pytest.mark.parametrize("solver", [rf.get_solver("monte-carlo", max_switches=300), "net", "power-series"])
def test_no_finite_mean_while_paths_are_trapped(solver):
    result = rf.mean_escape_time(
        rf.SwitchedSystem([with_passenger(-1), with_passenger(-4)], rate=1), [1.5, 0], solver=solver, rng=0
    )
    assert not np.isfinite(result.time)
    assert result.lower > 10


@pytest.mark.parametrize(
    "modes",
    [
        [system_of("carex-1"), system_of("stiff-regulator")],
        [with_passenger(-1), with_passenger(-1.2)],
        [rf.RiccatiSystem(np.tril(np.ones((3, 3))) * sign) for sign in (1, -1)],
    ],
)
def test_traps_that_can_be_shown_give_inf(modes):
    system, y0 = rf.SwitchedSystem(modes, rate=1), np.zeros(modes[0].state_shape)
    assert rf.mean_escape_time(system, y0, rng=0).time == np.inf
    assert np.isinf(rf.sample_escape_times(system, y0, 20, rng=0).times).all()


def test_probabilities_by_sampling():
    ever = rf.escape_probability(system_of("may-be-trapped"), 1.5, solver="monte-carlo", rng=0)
    assert abs(ever.value - MEANS["may-be-trapped"]["probability"]) <= 2 * ever.error <= 0.01
    soon = rf.escape_probability(system_of("spirals"), [-0.5, -0.5], horizon=2, atol=2e-3, rng=0)
    assert abs(soon.value - (1 - 0.1996655)) <= 2 * soon.error <= 4e-3


@pytest.mark.parametrize("name", ["spirals", "paper-matrices", "dense-4-2"])
def test_the_distribution(name):
    case = MEANS[name]
    samples = rf.sample_escape_times(system_of(name), case["y0"], 30_000, rng=0)
    times, shares = np.transpose(case["survival"])
    low, high = samples.survival_interval(times)
    assert (np.abs(samples.survival(times) - shares) < high - low).all()
    low, high = samples.quantile_interval(1 - shares)
    assert (np.abs(samples.quantile(1 - shares) - times) < high - low).all()
    assert abs(samples.std - case["std"]) < 2 * samples.std_error


def test_a_horizon_cuts_paths_off_without_biasing_what_is_left():
    samples = rf.sample_escape_times(system_of("spirals"), [-0.5, -0.5], 20_000, horizon=2, rng=0)
    assert np.isnan(samples.times).mean() == samples.survival(2) == pytest.approx(0.1996655, abs=0.01)
    assert np.isnan([samples.mean, samples.std, samples.survival(3), samples.quantile(0.9)]).all()
    assert samples.survival_interval(3) == pytest.approx((0, 0.2), abs=0.015)
    assert samples.quantile_interval(0.9) == pytest.approx((2, np.inf))
    assert 1 < samples.quantile(0.5) < 2


def test_stiff_modes_are_sampled():
    """A fast entry rides along, and the first turns as in the paper's example."""
    modes = [rf.RiccatiSystem([[0, -sign, 0], [sign, 0, 0], [1e6, 0, -1e6]]) for sign in (1, -1)]
    found = rf.sample_escape_times(rf.SwitchedSystem(modes, rate=1), [0, 0], 30, rng=0)
    np.testing.assert_allclose(found.times, rf.sample_escape_times(rotations(), 0, 30, rng=0).times, rtol=1e-7)


def test_batches_seeds_and_starts_at_infinity():
    samples = rf.sample_escape_times(rotations(), [[0.0, -np.inf]], 70_000, mode=0, rng=np.random.default_rng(5))
    assert samples.times.shape == (1, 2, 70_000)
    assert (np.abs(samples.mean - rotations_mean(np.array([0, -np.pi / 2]))) < 2 * samples.error).all()
    again = rf.sample_escape_times(rotations(), [[0.0, -np.inf]], 70_000, rng=samples.seed)
    np.testing.assert_array_equal(again.times, samples.times)
    matrix_mean = rf.mean_escape_time(system_of("matrix-double-root"), rf.Subspace(np.eye(4, 2, -2)), rng=0, rtol=0.05)
    assert abs(matrix_mean.time - np.pi) < 2 * matrix_mean.error
    with pytest.raises(rf.InputError, match="different directions"):
        rf.mean_escape_time(rotations(), np.inf, mode=[0.5, 0.5])
