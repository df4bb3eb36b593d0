from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.linalg import expm

import rdeframe as rf
from rdeframe.paths import FlowMotion
from rdeframe_standard.splitting import extrapolation
from rdeframe_standard.splitting.pilot import explore
from rdeframe_standard.splitting.replicates import Ensembles, run_replicates
from tests.support.reference import HARD_MEANS, as_vector, early_exit, mean_of, rotations, system_of

S = rf.RiccatiSystem.scalar
FIRST_MODE = np.array([1.0, 0.0])


def explained(problem):
    return rf.get_solver("auto").explain(problem)


@pytest.mark.slow
def test_auto_finds_a_rare_mean_of_a_matrix_state():
    case, result = HARD_MEANS["rare-matrix-8"], mean_of("rare-matrix-8", rtol=0.1, rng=0)
    assert (result.solver, result.converged) == ("splitting", True)
    assert abs(result.time - case["mean"]) <= 2 * result.error
    assert abs(result.std / case["mean"] - 1) < 0.1  # A rare escape is nearly exponential.


def test_auto_finds_a_small_probability_of_a_vector_state():
    result = rf.escape_probability(*as_vector(rotations(8.0), 0.0), horizon=1.7, rtol=0.1, rng=0)
    assert (result.solver, result.converged) == ("splitting", True)
    assert abs(result.value - early_exit(8.0, 1.7)) <= 2 * result.error


def test_the_telegraph_formula_gives_the_reference():
    assert early_exit(20.0, 2.0) == pytest.approx(HARD_MEANS["early-exit"]["probability"], rel=1e-9)


def test_auto_says_when_plain_paths_serve():
    given = system_of("spirals"), np.full((1, 2, 1), -0.5), FIRST_MODE
    assert "splitting is passed over" in (text := explained(rf.MeanProblem(*given)))
    assert "quasi-monte-carlo is picked" in text
    assert "\nmonte-carlo is picked" in explained(rf.ProbabilityProblem(*given, 2.0, rtol=0.05))
    assert "\nmonte-carlo is picked" in explained(rf.ProbabilityProblem(*given, 0.1, 1e-3))


def test_tiny_ensembles_are_not_biased():
    """A bias in resampling grows like 1/size. Scaling the weights to their old total gives one of 30 % here."""
    system, start = rf.SwitchedSystem([S(1, 0, 1), S(-3, 0, 1)], rate=8), np.full((1, 1), -1.0)
    guide = explore(FlowMotion(system), start, FIRST_MODE, np.inf, 1000, [0]).guide
    counts = run_replicates(Ensembles(FlowMotion(system), start, FIRST_MODE, guide, 256, 32, 240, 0, ()))
    mean, error, _, _ = extrapolation.mean_and_std(counts)
    assert abs(mean - rf.mean_escape_time(system, -1.0, solver="collocation").time) <= 1.5 * error <= 0.08 * mean


def test_an_escape_that_needs_unlikely_switches():
    """Only the last mode moves, and escapes after one unit of time. Two switches lead to it."""
    first, second = 1e-6, 1e-3
    generator = [[-first, first, 0], [1, -1 - second, second], [0, 0, 0]]
    system = rf.SwitchedSystem([S(0, 0, 0), S(0, 0, 0), S(0, 0, 1)], generator=generator)
    solver = rf.get_solver("splitting")
    with ThreadPoolExecutor(2) as pool:
        result = rf.escape_probability(system, 1.0, horizon=2, rtol=0.2, solver=solver, rng=0, executor=pool)
    assert abs(result.value - expm(np.array(generator))[0, 2]) <= 2 * result.error
    assert result.value == rf.escape_probability(system, 1.0, horizon=2, rtol=0.2, solver=solver, rng=0).value


@pytest.mark.filterwarnings("ignore::rdeframe.AccuracyWarning")
def test_no_finite_mean_while_some_weight_never_escapes():
    passengers = [rf.RiccatiSystem([[0, -1, 0], [constant, 0, 0], [0, 0, -1]]) for constant in (-1, -4)]
    result = rf.mean_escape_time(rf.SwitchedSystem(passengers, rate=1), [1.5, 0], solver="splitting", rng=0)
    assert not np.isfinite(result.time)
    assert result.lower > 10


def test_an_impossible_escape_has_only_an_upper_bound():
    with pytest.warns(rf.AccuracyWarning, match="no way to escape"):
        result = rf.escape_probability(rotations(), 0.0, horizon=1.5, rtol=0.5, solver="splitting", rng=0)
    assert result.value == 0 < result.error < 1e-4


def test_a_slow_mode_that_only_a_quick_switch_leads_to_is_not_missed():
    """With the chance 10⁻⁹·π/2, a path first waits 10⁹ in a mode where nothing moves. That doubles the mean."""
    system = rf.SwitchedSystem([S(1, 0, 1), S(0, 0, 0)], rate=1e-9)
    with pytest.warns(rf.AccuracyWarning, match="seldom enter"):
        result = rf.mean_escape_time(system, 0.0, solver="splitting", rng=0)
    assert abs(result.time - np.pi) <= result.error
    assert rf.mean_escape_time(system, 0.0, solver="quasi-monte-carlo", rng=0).time == pytest.approx(np.pi, rel=2e-3)


@pytest.mark.parametrize(("speed", "rate"), [(1, 1000), (1e-3, 1)], ids=["fast switching", "slow motion"])
@pytest.mark.slow
def test_auto_leaves_an_escape_that_is_late_but_not_rare_to_plain_paths(speed, rate):
    scalars = rf.SwitchedSystem([S(3 * speed, 0, speed), S(-speed, 0, speed)], rate=rate)
    result = rf.mean_escape_time(*as_vector(scalars, 0.0), rtol=0.01, rng=0)
    assert (result.solver, result.converged) == ("quasi-monte-carlo", True)
    assert abs(result.time - rf.mean_escape_time(scalars, 0.0, solver="collocation").time) <= 2 * result.error


def test_a_run_that_is_too_short_to_settle_names_a_remedy_that_works():
    system = rf.SwitchedSystem([S(1, 0, 1), S(-3, 0, 1)], rate=3)
    with pytest.warns(rf.AccuracyWarning, match="did not settle.*raise the solver's max_switches"):
        rf.mean_escape_time(system, -1.0, solver=rf.get_solver("splitting", max_switches=15), rng=0)
    assert rf.mean_escape_time(system, -1.0, solver=rf.get_solver("splitting", max_switches=150), rng=0).converged


@pytest.mark.slow
def test_a_well_that_few_paths_fall_into_carries_the_mean():
    """Nearly all paths escape within a few units of time, yet the mean is 21."""
    system = rf.SwitchedSystem([S(1, 0, 1), S(-3, 0, 1)], rate=6)
    result = rf.mean_escape_time(system, 1.4, solver="splitting", rtol=0.1, rng=0)
    assert abs(result.time - rf.mean_escape_time(system, 1.4, solver="collocation").time) <= 2 * result.error
