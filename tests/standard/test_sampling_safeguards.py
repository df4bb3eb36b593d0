"""What a sample cannot see by itself: rounding, rare traps, rare modes and heavy tails."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rdeframe as rf
from rdeframe.flow import is_trapped
from rdeframe.paths.scalar import ScalarMotion
from rdeframe_standard.sampling.infinite_means import has_infinite_mean
from tests.support.reference import HARD_MEANS, as_vector, mean_of, rotations, rotations_mean, system_of

pytestmark = pytest.mark.filterwarnings("ignore::rdeframe.AccuracyWarning")
S = rf.RiccatiSystem.scalar
SAMPLERS = ["monte-carlo", "quasi-monte-carlo"]
FORTH, BACK = rotations().modes


@pytest.mark.parametrize("solver", SAMPLERS)
@pytest.mark.parametrize("name", ["shared-rest", "shared-rest-slow"])
def test_scalar_paths_keep_their_distance_from_a_shared_equilibrium(name, solver):
    result = mean_of(name, solver=solver, rtol=0.02, rng=0)
    assert result.converged
    assert abs(result.time - HARD_MEANS[name]["mean"]) <= 2 * result.error


def test_so_do_samples_probabilities_and_whole_paths():
    system = system_of("shared-rest")
    samples = rf.sample_escape_times(system, 2.0, 20_000, rng=0)
    assert abs(samples.mean - HARD_MEANS["shared-rest"]["mean"]) <= 2 * samples.error
    assert rf.escape_probability(system, 2.0, solver="monte-carlo", atol=1e-4, rng=0).value == 1
    assert np.isfinite(rf.sample_paths(system_of("shared-rest-slow"), 1.0, [0, 1e8], rng=0).escapes).all()


def test_an_equilibrium_that_attracts_on_average_holds_paths_for_good():
    """log y falls by Exp(2) and rises by Exp(1), in units of 10¹², so it ever rises above its start with chance ½."""
    system = rf.SwitchedSystem([S(0, -2, 0), S(0, 1, 1)], rate=1e-12)
    result = rf.escape_probability(system, 1.0, solver="monte-carlo", atol=0.02, rng=0)
    assert result.converged
    assert abs(result.value - 0.5) <= 2 * result.error


SMALL = st.integers(-3, 3)


@given(st.tuples(SMALL, SMALL, SMALL), st.floats(-4, 4), st.floats(0, 3))
def test_the_scalar_closed_form_agrees_with_the_matrix_exponential(coefficients, y0, duration):
    mode = S(*coefficients)
    motion = ScalarMotion(rf.SwitchedSystem([mode, S(-1, 0, 1)], rate=1))
    stay = motion.advance(0, motion.start(np.full((1, 1, 1), y0)), np.array([duration]))
    escapes = stay.has(rf.paths.Fate.ESCAPED)[0]
    u, v = mpmath.expm(mpmath.matrix(mode.matrix) * (stay.spent[0] if escapes else duration)) * mpmath.matrix([1, y0])
    if escapes:
        assert abs(u / v) < 1e-10
    else:
        assert motion.decode(stay.after.states).item() == pytest.approx(float(v / u), rel=1e-8, abs=1e-8)


def test_a_rounded_state_is_never_trapped_for_lying_on_an_edge():
    for modes, state in [
        ([S(0, -1, 0), S(0, 2, 1)], [[0.0]]),
        ([rf.RiccatiSystem([[0, -1, 0], [0, rate, 0], [0, 0, -1]]) for rate in (-1, 2)], [[0.0], [0.0]]),
    ]:
        system, states = rf.SwitchedSystem(modes, rate=1), np.array([state])
        assert is_trapped(system, states, 0)
        assert not is_trapped(system, states, 0, rounded=True)
        assert np.isinf(rf.sample_escape_times(system, state, 5, rng=0).times).all()


@pytest.mark.parametrize("solver", SAMPLERS)
def test_where_rounding_could_decide_a_vectors_fate_only_a_true_bound_is_left(solver):
    result = rf.mean_escape_time(*as_vector(system_of("shared-rest-slow"), 1.0), solver=solver, rng=0)
    assert np.isnan(result.time)
    assert "rounding" in result.reason
    assert 10 < result.lower < HARD_MEANS["shared-rest-slow"]["mean"]


@pytest.mark.parametrize("solver", SAMPLERS)
def test_without_feedback_the_vector_reduces_to_the_scalar(solver):
    result = mean_of("shared-rest-vector", solver=solver, rtol=0.02, rng=0)
    assert result.converged
    assert abs(result.time - HARD_MEANS["shared-rest-vector"]["mean"]) <= 2 * result.error


@pytest.mark.parametrize("solver", SAMPLERS)
def test_an_escape_on_either_side_of_the_equilibrium_does_not_hide_that(solver):
    """Both sides of y = 0 lead to a pole, so paths that rounding pushes off would only escape too early."""
    scalar = rf.SwitchedSystem([S(0, -1, 0), S(0, 2, 1), S(0, 2, -1)], rate=0.02)
    result = rf.mean_escape_time(*as_vector(scalar, 1.0), solver=solver, rng=0)
    assert not result.converged
    assert result.lower < rf.mean_escape_time(scalar, 1.0, solver="collocation").time


@pytest.mark.parametrize("solver", SAMPLERS)
@pytest.mark.parametrize("rate", [0.9, 1.0, 6.0])
@pytest.mark.slow
def test_a_tail_like_a_power_converges_only_if_it_is_light(solver, rate):
    """y = exp(−τ) when y' = y² takes over, so T = τ + exp(τ), whose tail is t^(−rate)."""
    modes = [rf.RiccatiSystem([[0, -c, 2.0**-44], [0, c - 1, 0], [0, 0, -1]]) for c in (0, 1)]
    system = rf.SwitchedSystem(modes, generator=[[-rate, rate], [0, 0]])
    result = rf.mean_escape_time(system, [1, 1], solver=rf.get_solver(solver, max_paths=8192), rtol=0.5, rng=0)
    assert result.converged == (rate > 2)
    if result.converged:
        assert abs(result.time - 1 / rate - rate / (rate - 1)) <= 2 * result.error


@pytest.mark.parametrize("solver", SAMPLERS)
def test_a_rare_trap_makes_the_mean_infinite(solver):
    assert mean_of("rare-trap", solver=solver, rng=0).time == np.inf


@pytest.mark.parametrize(("last", "is_infinite"), [((S(-1, 0, 1), S(-1.2, 0, 1)), True), ((S(-1, 0, 1), FORTH), False)])
def test_a_closed_class_behind_rare_switches_is_searched(last, is_infinite):
    jumps = np.diag([1, 1e-9, 1e-9, 1], k=1) + np.diag([1, 1, 0, 1], k=-1)
    scalar = rf.SwitchedSystem([FORTH, BACK, FORTH, *last], generator=jumps - np.diag(jumps.sum(axis=1)))
    system, y0 = as_vector(scalar, 0.0)
    assert has_infinite_mean(rf.MeanProblem(system, y0.reshape(1, 2, 1), np.eye(5)[0])) == is_infinite


@pytest.mark.parametrize("solver", SAMPLERS)
@pytest.mark.parametrize(("leaving", "matters"), [(1e-12, True), (1.0, False)])
def test_a_rare_mode_is_missed_only_if_it_does_not_matter(solver, leaving, matters):
    generator = [[-1 - 1e-10, 1, 1e-10], [1, -1, 0], [leaving, 0, -leaving]]
    system = rf.SwitchedSystem([FORTH, BACK, S(0, 0, 0)], generator=generator)
    result = rf.mean_escape_time(system, 0.0, solver=solver, rtol=0.02, rng=0)
    assert result.converged != matters
    assert abs(result.time - rf.mean_escape_time(system, 0.0, solver="collocation").time) <= 2 * result.error
    assert result.lower < rotations_mean(0.0) * 1.01


def test_a_rate_near_underflow_is_a_stay_without_end():
    system = rf.SwitchedSystem([S(1, 0, 1), S(2, 0, 1)], rate=1e-310)
    np.testing.assert_allclose(rf.sample_escape_times(system, 0.0, 3, rng=0).times, np.pi / 2)


@pytest.mark.slow
def test_a_tail_without_a_mean_is_not_sampled_to_the_end_of_the_budget():
    system, start = as_vector(rf.SwitchedSystem([S(0, -1, 0), S(0, 0, 1)], generator=[[-1, 1], [0, 0]]), 1.0)
    with pytest.warns(rf.AccuracyWarning, match="may be infinite"):
        result = rf.mean_escape_time(system, start, solver=rf.get_solver("quasi-monte-carlo", max_paths=10**5), rng=0)
    assert result.paths < 10**4


def beside_a_well(y0):
    """Below √3, a quick switch and a long stay lead into a well with a mean of 10⁹. Above, every path escapes soon."""
    scalars = rf.SwitchedSystem([S(1, 0, 1), S(-3, 0, 1)], rate=24)
    return *as_vector(scalars, y0), rf.mean_escape_time(scalars, y0, solver="collocation").time


@pytest.mark.parametrize("solver", SAMPLERS)
def test_a_well_that_no_sampled_path_falls_into_is_not_overlooked(solver):
    system, start, truth = beside_a_well(1.6)
    with pytest.warns(rf.AccuracyWarning, match="holds them far longer"):
        result = rf.mean_escape_time(system, start, solver=rf.get_solver(solver, max_switches=1000), rtol=0.05, rng=0)
    assert 0.5 < result.lower < 1 < 7000 < truth
    assert np.isnan(result.time)


@pytest.mark.parametrize("solver", SAMPLERS)
def test_a_well_that_is_out_of_reach_does_not_matter(solver):
    system, start, truth = beside_a_well(1.74)
    result = rf.mean_escape_time(system, start, solver=solver, rtol=0.01, rng=0)
    assert abs(result.time - truth) <= 2 * result.error
