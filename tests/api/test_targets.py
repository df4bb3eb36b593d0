"""Critical parameters of switched systems."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logit

import rdeframe as rf
from rdeframe_standard import MonteCarlo
from tests.support.structured_plants import unseen
from tests.support.target_cases import (
    CHANCE,
    EXPONENT,
    MEAN,
    by_coins,
    failing_game,
    heston,
    pausing,
    rotations,
    scalar,
    swelling,
)


def holds(found, value, slope=None, allowance=1):
    is_slope_right = slope is None or abs(found.slope - slope) <= allowance * found.slope_error < abs(slope)
    return abs(found.value - value) <= allowance * found.error and is_slope_right and not found.jumps


def games(gamma, **law):
    """Without its actuator, the game escapes at γπ/2. With it, never, for γ > 1/2."""
    return rf.SwitchedSystem([rf.models.zero_sum_game(0, b, D=1, Q=1, R=1, gamma=gamma) for b in (2, 0)], **law)


def failing(gamma):
    return games(gamma, generator=[[-0.5, 0.5], [0, 0]])


@pytest.mark.parametrize("case", [MEAN, EXPONENT])
def test_a_computed_quantity_gives_many_digits(case):
    found = case.ask()
    assert holds(found, case.value, case.slope)
    assert (found.error < 1e-8, found.slope_error < 1e-3, found.converged, found.seed) == (True, True, True, None)


def test_a_probability_is_computed_to_the_digits_that_are_asked_for():
    found = CHANCE.ask(rtol=1e-4)
    assert holds(found, CHANCE.value, CHANCE.slope)
    assert (found.error <= 1e-4, found.solver) == (True, "laplace")


def test_the_rate_at_which_shears_lose_their_stability():
    """The value is from Bessel functions."""
    shears = [rf.RiccatiSystem([[-1, 4], [0, -1]]), rf.RiccatiSystem([[-1, 0], [4, -1]])]
    found = rf.critical_parameter(lambda r: rf.SwitchedSystem(shears, rate=r), (0.1, 5), 1.0, exponent=0, rtol=1e-6)
    assert abs(found.value - 0.7626802472378534) <= found.error < 1e-6


@pytest.mark.parametrize("order", [1, 2])
def test_a_moment(order):
    """Its exponent is the top eigenvalue of Q + p·diag(g, −1), which is singular for (pg − 2)(−p − 1) = 2."""
    assert holds(rf.critical_parameter(swelling, (0, 9), 0.0, exponent=0, p=order), 2 / (order + 1))


@pytest.mark.parametrize(
    ("case", "solver"),
    [(MEAN, "monte-carlo"), (MEAN, "quasi-monte-carlo"), (CHANCE, "monte-carlo"), (EXPONENT, "time-average")],
)
def test_a_sampled_quantity(case, solver):
    found = case.ask(solver=solver, rtol=0.05, rng=0)
    assert holds(found, case.value, case.slope, allowance=2)
    assert (found.error <= 0.05 * found.value, found.solver, found.seed) == (True, solver, 0)


def test_a_seed_repeats_it_on_any_executor():
    first = CHANCE.ask(solver="monte-carlo", rtol=0.03)
    with ThreadPoolExecutor(2) as workers:
        again = CHANCE.ask(solver="monte-carlo", rtol=0.03, rng=first.seed, executor=workers)
    assert (again.value, again.error, again.slope) == (first.value, first.error, first.slope)


@pytest.mark.parametrize("clock", ["equation", "calendar"])
def test_common_numbers_leave_a_difference_little_noise(clock):
    def chance(rate, seed, common):
        how = {"solver": MonteCarlo(paths=1000, common=common), "rng": seed, "clock": clock}
        return rf.escape_probability(rotations(rate), 0.0, horizon=6, atol=1, **how).value

    spreads = [np.std([chance(1.01, seed, c) - chance(1, seed, c) for seed in range(8)]) for c in (True, False)]
    assert spreads[0] < spreads[1] / 3


def test_a_mean_far_above_the_target_costs_few_paths():
    """At the far end, a whole path would switch ten thousand times."""
    found = rf.critical_parameter(rotations, (0.1, 60), 0.0, mean=2.8, solver="monte-carlo", rtol=0.1, rng=0)
    assert holds(found, (2.8 - math.pi / 2) / (math.pi**2 / 4), allowance=2)
    assert found.paths % 4096  # Some readings were of short paths alone.


def test_intervals_cover_the_root_for_a_few_evaluations():
    runs = [by_coins(lambda x: math.exp(-x), math.exp(-3), (0.01, 100), rtol=0.01, seed=seed) for seed in range(200)]
    assert 182 <= sum(abs(run.value - 3) <= run.error for run in runs) < 200
    assert sum(abs(run.slope + math.exp(-3)) <= run.slope_error for run in runs) >= 182
    one_evaluation = 1.96**2 * (math.exp(3) - 1) / 0.03**2
    assert np.median([run.paths for run in runs]) < 5 * one_evaluation


@given(st.floats(-3, 3), st.floats(0.3, 30), st.floats(0.002, 0.998), st.sampled_from([-1, 1]), st.integers(0, 99))
def test_any_logistic_curve(root, steepness, target, sign, seed):
    def chance(x):
        return expit(sign * steepness * (x - root) + logit(target))

    found = by_coins(chance, target, (-9, 9), atol=0.1 / steepness, seed=seed)
    assert holds(found, root, allowance=2.5)
    assert found.error <= 0.1 / steepness
    assert not found.slope * sign < 0


@pytest.mark.parametrize("beyond", [lambda x: 0.1 * (x > 2.03), lambda x: 0.5 * max(x - 2.02, 0)], ids=["step", "kink"])
def test_a_break_next_to_the_root_does_not_mislead(beyond):
    runs = [by_coins(lambda x: 0.1 * x + beyond(x), 0.2, (0.1, 3), rtol=0.01, seed=seed) for seed in range(20)]
    assert sum(holds(run, 2) for run in runs) >= 17


def test_a_probability_that_is_zero_just_beyond_the_root():
    found = by_coins(lambda x: min(2 * max(0.51 - x, 0) ** 0.5, 1), 0.2, (0.1, 4), rtol=0.03)
    assert (holds(found, 0.5, allowance=2), found.paths < 10**5) == (True, True)


def test_a_root_next_to_an_end_or_just_beyond():
    assert holds(by_coins(lambda x: x / 10, 0.2, (0.1, 2.01), rtol=0.02), 2, allowance=2)
    with pytest.raises(rf.InputError, match="holds no crossing"):
        by_coins(lambda x: x / 10, 0.2, (0.1, 1.93), rtol=0.01)


def test_a_plateau_at_the_target_is_not_taken_for_a_root():
    found = by_coins(lambda x: 0.2 + (min(x - 1, 0) + max(x - 3, 0)) / 10, 0.2, (0.1, 4))
    assert not found.converged
    assert found.value - found.error <= 1 < 3 <= found.value + found.error


def test_a_root_at_zero_has_a_tolerance_by_default():
    found = by_coins(lambda x: 0.5 + x / 4, 0.5, (-1, 2))
    assert holds(found, 0, allowance=2)
    assert found.converged


def test_a_budget_that_ends_gives_a_wider_interval_and_a_warning():
    with pytest.warns(rf.AccuracyWarning, match="cannot be told from .* the budget ended after 500 paths"):
        found = CHANCE.ask(solver=MonteCarlo(paths=500), rng=0)
    assert holds(found, CHANCE.value, allowance=2)
    assert found.reason.codes == ("undecided-escapes", "out-of-budget")


def test_a_probability_jumps_where_no_switch_is_needed():
    found = rf.critical_parameter(pausing, (0.5, 4), 0.0, probability=0.1, horizon=1, solver="monte-carlo", rng=0)
    assert abs(found.value - math.pi / 2) <= found.error < 1e-3
    assert (found.jumps, math.isnan(found.slope)) == (True, True)
    assert found.across == pytest.approx([0, math.exp(-1)], abs=0.03)


@pytest.mark.parametrize("solver", ["auto", "monte-carlo"])
def test_a_mean_turns_infinite(solver):

    def make(c):
        return rf.SwitchedSystem(
            [scalar(1, 0, 1), scalar(0, -1, 0)], generator=[[-max(c - 1, 0), max(c - 1, 0)], [0, 0]]
        )

    found = rf.critical_parameter(make, (0, 3), 0.0, mean=10, solver=solver, rng=0)
    assert abs(found.value - 1) <= found.error < 1e-3
    assert "jumps over 10, from 1.571 to inf" in str(found)


def test_a_mean_that_grows_without_bound_still_has_its_root():
    found = rf.critical_parameter(lambda c: rf.SwitchedSystem([scalar(c, 0, 1)] * 2, rate=1), (-1, 1), 0.0, mean=100)
    assert holds(found, (math.pi / 200) ** 2)


def test_the_critical_moment_of_two_regimes_is_below_that_of_either():
    found = rf.critical_parameter(lambda p: heston(p, rate=1), (1, 500), horizon=1)
    assert found.value == pytest.approx(27.39644907, abs=5e-9)
    assert (found.error < 1e-8, found.quantity, found.jumps) == (True, "earliest escape", False)
    for mode in 0, 1:
        assert rf.critical_parameter(lambda p, m=mode: heston(p, rate=1).modes[m], (1, 500), horizon=1).value > 31


def test_two_equal_modes_are_one():
    def make(gamma):
        return rf.models.zero_sum_game([[0, 1], [-1, 0]], [[0], [1]], np.eye(2), np.eye(2), 1, gamma=gamma)

    alone = rf.critical_parameter(make, (0.3, 5), horizon=2)
    both = rf.critical_parameter(lambda gamma: rf.SwitchedSystem([make(gamma)] * 2, rate=1), (0.3, 5), horizon=2)
    assert abs(both.value - alone.value) <= both.error + alone.error < 1e-7


def test_a_plant_with_a_part_that_no_output_sees():
    crossings = failing_game(unseen(np.random.default_rng(0)))
    assert len(crossings) == 2
    for case in crossings.values():
        found = case.ask(rtol=0.05, rng=0)
        assert abs(found.value - 0.5) <= 2 * found.error + 1e-5  # The oracle's poles have six digits.


def test_the_dwell_time_that_keeps_a_level_out_of_reach():
    def make(dwell):
        return rf.SwitchedSystem([scalar(-1, 0, 0), scalar(1, 0, 0)], holding=[stats.expon(loc=dwell), stats.expon()])

    assert holds(rf.critical_parameter(make, (0.1, 5), 0.0, horizon=4, limit=1.0), 1.5)


def test_limits_and_the_mode_pass_through():
    """At the speeds ±1 between ±1, the mean from 0 is 1 + λ, and from 1/2 it is 3λ/4 + 1 ∓ 1/2."""

    def make(rate):
        return rf.SwitchedSystem([scalar(1, 0, 0), scalar(-1, 0, 0)], rate=rate)

    for mode, rate in (0, 10 / 3), (1, 2):
        assert holds(rf.critical_parameter(make, (0.1, 9), 0.5, mean=3, limit=[-1, 1], mode=mode), rate, 0.75)


def test_a_filter_that_loses_its_packets():
    """With none, the variance of the prediction is 1 + 4w after four steps."""

    def make(w):
        return rf.models.sampled_filter(1, 1, w, 1, start=1, gaps=1, arrival=0.5, discrete=True)

    found = rf.critical_parameter(make, (0.1, 5), horizon=4.5, limit=5.0, rtol=1e-3)
    assert (abs(found.value - 1) <= found.error < 1e-5, found.jumps) == (True, True)


def test_the_calendar_clock_passes_through():
    """The equation meets the failed stretch first, which must last γπ/2."""
    how = {"probability": 0.2, "horizon": 2, "solver": "monte-carlo", "rtol": 0.02, "rng": 0}
    truth = (2 + 2 * math.log(0.8)) / (math.pi / 2)
    assert holds(rf.critical_parameter(failing, (0.6, 2), clock="calendar", **how), truth, allowance=2)
    with pytest.warns(rf.RdeframeWarning, match="say which clock") as caught:
        assert rf.critical_parameter(failing, (0.6, 2), **how).value > 1.1 * truth
    assert len(caught) == 1


def test_the_clock_decides_which_orders_are_possible():
    """The regimes explode soonest if the equation meets the second one first."""

    def moment(**how):
        return rf.critical_parameter(lambda p: heston(p, generator=[[-1, 1], [0, 0]]), (20, 40), horizon=1, **how).value

    assert moment(clock="calendar") == pytest.approx(27.39644907, abs=5e-9)
    assert moment(clock="equation") == pytest.approx(moment(clock="calendar", mode=1))
    with pytest.raises(rf.UnsupportedProblemError, match="stays can have any length"):
        rf.critical_parameter(lambda p: heston(p, holding=0.3), (20, 40), horizon=1, clock="calendar")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mean": 99}, r"holds no crossing of 99: the mean is 4\.0382 at 1, and 6\.5056 at 2"),
        ({"mean": 99, "solver": "monte-carlo"}, r"holds no crossing of 99: the mean is 4\.\d+ ± "),
        ({"horizon": 9}, r"no crossing of 9: the earliest escape is 1\.5708 at 1"),
        ({"mean": 5, "probability": 0.1}, "one target, but there are probability and mean"),
        ({}, "no target"),
        ({"probability": 1}, "strictly between 0 and 1"),
        ({"mean": -1}, "mean must be"),
        ({"mean": 5, "horizon": 1}, "horizon has no bearing on the mean"),
        ({"exponent": 0, "limit": 1}, "limit has no bearing on the exponent"),
        ({"mean": 5, "p": 2}, "p has no bearing"),
        ({"horizon": 1, "pole": 2}, "pole has no bearing"),
        ({"probability": 0.1, "clock": "calendar"}, "must be finite"),
        ({"mean": 5, "y0": [0, 1]}, "one start"),
    ],
)
def test_questions_without_an_answer(arguments, message):
    with pytest.raises(rf.InputError, match=message):
        rf.critical_parameter(rotations, (1, 2), **{"y0": 0.0, "rng": 1} | arguments)


def test_a_solver_of_the_released_problem_is_not_handed_the_new_one():
    class Released(rf.EscapeSolver):
        name, problems = "released", (rf.CriticalProblem,)

        def compute(self, problem):
            return rf.CriticalResult(value=problem.bracket[0], error=math.inf)

    rf.prefer_solver(rf.register_solver(Released).name)
    assert rf.critical_parameter(lambda p: scalar(p, 0, 1), (1, 9), 0.0, horizon=1).solver == "released"
    assert holds(MEAN.ask(), MEAN.value)


def test_result_files(tmp_path):
    found = CHANCE.ask(solver="monte-carlo", rtol=0.1, rng=0)
    for suffix in "json", "csv", "npz":
        rf.io.save_result(found, tmp_path / f"root.{suffix}")
    assert str(rf.io.load_result(tmp_path / "root.json")) == str(found)
    assert (tmp_path / "root.csv").read_text().startswith("value,error,jumps,quantity,target,slope,slope_error\n")
    assert np.load(tmp_path / "root.npz")["slope"] == found.slope


def test_a_long_search_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr("rdeframe.parallel.PROGRESS_DELAY", 0)
    monkeypatch.setattr("rdeframe.parallel._is_watched", lambda: True)
    MEAN.ask()
    assert "rdeframe: " in capsys.readouterr().err


def test_the_picture():
    figure, rates = pytest.importorskip("matplotlib.figure").Figure(), [1.0, 0.25]
    means = [rf.mean_escape_time(rotations(rate), 0.0, solver="monte-carlo", rtol=0.1, rng=0) for rate in rates]
    ax = rf.plot.parameter_curve(rates, means, MEAN.ask(), ax=figure.add_subplot())
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(means[0].time + means[0].error)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["target 2.8045", "critical value 0.5"]
    for question in rf.escape_probability, rf.lyapunov_exponent, rf.moment_exponent, rf.earliest_escape:
        found = [question(swelling(growth), 0.0) for growth in rates]
        heights = rf.plot.parameter_curve(rates, found, ax=figure.add_subplot()).lines[0].get_ydata()
        assert list(heights) == [one.value if hasattr(one, "value") else one.time for one in found[::-1]]
    with pytest.raises(rf.InputError, match="of one question"):
        rf.plot.parameter_curve(rates, [means[0], found[0]])
