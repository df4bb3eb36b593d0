"""The samplers on the calendar clock."""

import math
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rdeframe as rf
from rdeframe import testing
from rdeframe_standard.sampling import calendar
from rdeframe_standard.splitting.calendar import ModeLaw
from tests.support import calendar_cases as cases
from tests.support.calendar_cases import ORIGIN, QUARTER, SAFE, STILL, TURNING, Case, vector

FAILURE = cases.wear(1, 0.5, 2.0)


def assert_true(case, result):
    assert np.all(result.converged)
    assert np.all(np.abs(result.value - case.truth) <= 2 * np.hypot(result.error, 2 * case.spread))


@pytest.mark.parametrize("solver", ["monte-carlo", "splitting"])
def test_a_failure(solver):
    assert FAILURE.truth == pytest.approx(0.19313736060202624)
    assert_true(FAILURE, FAILURE.answer(solver=solver, atol=0.003, rng=0))


@pytest.mark.parametrize(
    ("family", "solver"),
    [(cases.random_markov, "monte-carlo"), (cases.random_markov, "splitting"), (cases.random_laws, "auto")],
)
def test_against_plain_simulation(family, solver):
    case = family(np.random.default_rng(1), paths=4000)
    assert_true(case, case.answer(solver=solver, rng=0))


@pytest.mark.parametrize(
    "case",
    [
        cases.wear(1, 1e-6, 2.5),
        cases.wear(5, 0.15, 3.0),
        cases.pauses(1, 12, 1, 2.5),
        cases.pauses(10, 90, 0, 3.0),
        cases.pauses(1e4, 9e4, 0, 3.0),
    ],
    ids=["a failure", "five stages", "few pauses", "a long first stay", "a long first stay on a fast scale"],
)
def test_auto_splits_for_a_small_probability(case):
    result = case.answer(rtol=0.2, rng=0)
    assert (result.solver, case.truth < 1e-5) == ("splitting", True)
    assert_true(case, result)


def test_rarity_is_judged_on_the_calendar_clock():
    """Met first, the healthy stretch takes y toward 0.58, and a turn from there needs less time than one from 0."""
    case = cases.wear(1, 1.0, QUARTER + 1e-5)
    assert rf.escape_probability(case.system, ORIGIN, horizon=case.horizon, rtol=0.1, rng=0).solver == "monte-carlo"
    result = case.answer(rtol=0.2, rng=0)
    assert result.solver == "splitting"
    assert_true(case, result)


def test_splitting_declines_other_laws():
    with pytest.raises(rf.UnsupportedProblemError, match="exponential holding times"):
        cases.failure(stats.uniform(), 2.0).answer(solver="splitting")


def test_a_schedule_begins_with_the_stay_that_the_horizon_cuts():
    """It turns from t = 1 to 3, from 4 to 6 and so on, and is all but reset between."""
    system = rf.SwitchedSystem([vector(0, -40, 0), TURNING], holding=[1.0, 2.0])
    result = rf.escape_probability(system, ORIGIN, horizon=[0, 2.5, 2.6, 3, 3.5], clock="calendar", rng=0)
    assert result.value.tolist() == [0, 0, 1, 1, 1]
    brief = attrs.evolve(system, holding=[1.0, 0.5])  # From near the pole, only a turn that comes first reaches it.
    falling = rf.escape_probability(brief, [[10], [0]], horizon=[1.25, 1.5, 2, 2.75], clock="calendar", rng=0)
    assert falling.value.tolist() == [1, 1, 0, 1]


def test_batches_of_starts_and_a_distribution_of_modes():
    starts, ends = np.array([[[0.0], [0.0]], [[1.0], [5.0]]]), np.array([1.0, 2.0])
    spare = ends - (QUARTER - np.arctan(starts[:, 0]))
    truth = (spare > 0) * (0.25 + 0.75 * -np.expm1(-0.5 * spare))
    case = Case(FAILURE.system, starts, [0.75, 0.25], ends, truth)
    assert_true(case, case.answer(rng=0))


def test_a_start_at_infinity():
    """From −∞, a turn for the time T − r reaches y = tan θ. If y > 1, the other mode has a pole after atanh(1/y)."""
    modes = [rf.RiccatiSystem.scalar(-1, 0, 1), rf.RiccatiSystem.scalar(1, 0, 1)]
    latest = 0.75  # The last r that leads to a pole.
    horizon = latest + QUARTER + math.atan(1 / math.tanh(latest))
    system = rf.SwitchedSystem(modes, holding=[stats.uniform(0, 2), math.inf])
    case = Case(system, -math.inf, 0, horizon, latest / 2)
    assert_true(case, case.answer(rng=0))


def test_a_mode_that_is_never_left_is_no_trap():
    """Forward, the equation would rest in the second mode for ever."""
    case = cases.pauses(1, 0.5, 0, 3.0)
    for solver in ("monte-carlo", "splitting"):
        assert_true(case, case.answer(solver=solver, rng=0))


@pytest.mark.parametrize("solver", ["monte-carlo", "splitting"])
def test_a_channel_is_kept_if_only_the_reversed_order_gives_it_a_pole(solver):
    """y' = y² rests at 0, but met after y' = 1 for the time 3 − r, it has a pole if r (3 − r) ≥ 1."""
    system = rf.SwitchedSystem([vector(0, 0, 1), vector(1, 0, 0)], generator=[[-1, 1], [0, 0]])
    early, late = (3 - math.sqrt(5)) / 2, (3 + math.sqrt(5)) / 2
    case = Case(system, ORIGIN, 0, 3.0, math.exp(-early) - math.exp(-late))
    assert_true(case, case.answer(solver=solver, rng=0))


def test_a_huge_horizon_does_not_round_the_first_stay_away():
    case = cases.pauses(1, 0.5, 0, 1e20)
    assert_true(case, case.answer(rtol=0.05, rng=0))


def test_a_start_on_an_equilibrium_that_all_modes_share():
    modes = [rf.RiccatiSystem([[0, -1, 0], [0, growth, 1], [0, 0, 1]]) for growth in (1, 3)]
    still = rf.SwitchedSystem(modes, rate=1000)
    assert_true(case := Case(still, ORIGIN, 0, 100.0, 0.0), case.answer(solver="monte-carlo", rng=0))


def test_long_histories_are_cut_off_by_plain_paths_but_not_by_auto():
    case = Case(rf.SwitchedSystem([TURNING, STILL], rate=1), ORIGIN, 0, 1e5, 1.0)
    with pytest.warns(rf.AccuracyWarning, match="max_switches"):
        result = case.answer(solver=rf.get_solver("monte-carlo", max_switches=100), rng=0)
    assert (result.value, result.error) == (0.5, 0.5)
    assert_true(case, case.answer(rng=0))


def test_histories_are_kept_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(calendar, "_KEPT_STAYS", 2**15)
    case = cases.pauses(1, 10, 10, 3.0)
    case.answer(solver=rf.get_solver("monte-carlo", paths=100), atol=1, rng=0)
    tracemalloc.start()
    result = case.answer(solver=rf.get_solver("monte-carlo", paths=6000), atol=0.02, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3e6  # The stays of 4,096 paths alone would take more.
    assert_true(case, result)


def test_an_executor_changes_nothing():
    with ProcessPoolExecutor(1) as workers:
        for solver in ("monte-carlo", "splitting"):
            here, there = (FAILURE.answer(solver=solver, rng=3, executor=own).value for own in (None, workers))
            assert here == there


@given(st.integers(1, 12), st.floats(-9, 9), st.floats(-6, 0))
def test_the_law_of_the_modes_keeps_small_chances(stages, log_rate, log_time):
    rate, time = 10.0**log_rate, 10.0**log_time
    system = cases.wear(stages, rate, 1.0).system
    law = ModeLaw.of(rf.ProbabilityProblem(system, ORIGIN[None], np.eye(stages + 1)[0], 1.0, clock="calendar"))
    truths = np.append(stats.poisson.logpmf(range(stages), rate * time), stats.gamma.logcdf(rate * time, stages))
    found = law.log_chances(np.arange(stages + 1), np.full(stages + 1, time))
    assert np.abs(found - truths)[truths > -300].max() < 1e-4


def test_the_kit_catches_a_solver_that_ignores_the_clock():
    class Ignoring(rf.EscapeSolver):
        name = "ignoring"
        problems = (rf.ProbabilityProblem,)
        supports = frozenset({"calendar clock"})

        def compute(self, problem):
            return rf.solve(attrs.evolve(problem, clock="equation"))

    with pytest.raises(testing.ConformanceError, match="on 'a failure'"):
        testing.check_calendar_clock(Ignoring())


def test_files_and_the_command(command, tmp_path):
    path = tmp_path / "failure.toml"
    modes = "".join(f"[[modes]]\nmatrix = {mode.matrix.tolist()}\n" for mode in (SAFE, TURNING))
    path.write_text(f'y0 = [0, 0]\nholding = [0.25, inf]\nhorizon = 1.75\nclock = "calendar"\nseed = 0\n{modes}')
    details = rf.io.load_problem(path).solve().details
    assert (details["probability"], details["clock"]) == (0, "calendar")
    assert "on the equation clock) = 1" in command("solve", path, "--clock", "equation")[1]
    assert "on the calendar clock) = 1" in command("solve", path, "--horizon", 2)[1]
