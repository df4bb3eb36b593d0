import tracemalloc

import numpy as np
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st

import rdeframe as rf
from tests.support.reference import HARD_MEANS, MEANS, SCALAR_MEANS, mean_of, rotations, rotations_mean, system_of
from tests.support.switched_oracle import decay_then_pole, one_switch, shared_rest

scalar = rf.RiccatiSystem.scalar


@pytest.mark.parametrize("name", SCALAR_MEANS)
def test_every_finite_scalar_mean(name):
    result = mean_of(name)
    assert (result.solver, result.converged) == ("collocation", True)
    assert result.time == pytest.approx(MEANS[name]["mean"], rel=1e-10)
    assert result.std == pytest.approx(MEANS[name].get("std", result.std), rel=1e-9)


@pytest.mark.parametrize("name", ["may-be-trapped", "always-trapped"])
@pytest.mark.parametrize("solver", ["auto", "power-series", "monte-carlo"])
def test_trapped_cases(name, solver):
    result = mean_of(name, solver=solver)
    assert (result.time, result.lower, result.converged) == (np.inf, np.inf, True)
    assert rf.escape_probability(system_of(name), MEANS[name]["y0"]).value == pytest.approx(
        MEANS[name]["probability"], abs=1e-10
    )


@pytest.mark.parametrize(("rate", "omega"), [(0, 1), (1, 10), (1e3, 1), (1e5, 1), (1e4, 2)])
def test_a_whole_curve_with_errors_that_cover_the_truth(rate, omega):
    starts = np.tan(np.linspace(-1.57, 1.57, 101))
    result = rf.mean_escape_time(rotations(rate, omega), starts)
    exact = rotations_mean(np.arctan(starts), rate, omega)
    assert result.converged.all()
    assert (np.abs(result.time - exact) <= result.error + 1e-15 * exact.max()).all()


def test_every_starting_mode_and_a_distribution_over_them():
    result = rf.mean_escape_time(rotations(), 1.0, mode=[0.25, 0.75])
    assert result.by_mode == pytest.approx(rotations_mean(np.array([np.pi / 4, -np.pi / 4])))
    assert result.time == pytest.approx(result.by_mode @ [0.25, 0.75])
    still = rf.mean_escape_time(rotations(rate=0), 1.0, mode=[0.5, 0.5])
    assert (still.time, still.std) == pytest.approx((np.pi / 2, np.pi / 4))


def test_a_start_next_to_the_exit_keeps_its_digits():
    assert rf.mean_escape_time(rotations(), 1e14).time == pytest.approx((np.pi + 1) * 1e-14, rel=1e-10)


@pytest.mark.parametrize(("time", "size", "offset"), [(1e-9, 1, 0), (1, 1e12, 0), (1e6, 1e-7, 0), (1, 1, 2.0**20)])
def test_units_do_not_matter(time, size, offset):
    modes = [scalar(*np.array([i * size + offset**2 / size, -2 * offset / size, 1 / size]) / time) for i in (1, -1)]
    result = rf.mean_escape_time(rf.SwitchedSystem(modes, rate=1 / time), offset)
    assert result.time / time == pytest.approx(MEANS["neuron"]["mean"], rel=1e-10)


def test_absorbing_resting_and_linear_modes():
    into_tangent = rf.SwitchedSystem([scalar(-1, 0, 1), scalar(1, 0, 1)], generator=[[-2, 2], [0, 0]])
    assert rf.mean_escape_time(into_tangent, 1.0).time == pytest.approx(1 / 2 + np.pi / 4)
    with_pauses = rf.SwitchedSystem([scalar(1, 0, 1), scalar()], rate=3)
    assert rf.mean_escape_time(with_pauses, 0.0).time == pytest.approx(np.pi)
    into_linear = rf.SwitchedSystem([scalar(1, 0, 1), scalar(0, 1, 0)], generator=[[-1, 1], [0, 0]])
    assert rf.mean_escape_time(into_linear, 0.0).time == np.inf
    assert rf.escape_probability(into_linear, 0.0).value == pytest.approx(np.exp(-np.pi / 2), abs=1e-12)


@pytest.mark.parametrize(("repulsion", "finite", "certain"), [(2, True, True), (1, False, True), (0.5, False, False)])
def test_a_shared_equilibrium_traps_only_if_it_attracts_on_average(repulsion, finite, certain):
    system = rf.SwitchedSystem([scalar(0, repulsion, 1), scalar(0, -1, 1)], rate=1)
    mean, chance = rf.mean_escape_time(system, 0.5), rf.escape_probability(system, 0.5).value
    assert (np.isfinite(mean.time), chance == 1) == (finite, certain)
    if repulsion != 1:
        samples = rf.sample_escape_times(system, 0.5, 20_000, horizon=300, rng=0)
        assert np.isfinite(samples.times).mean() == pytest.approx(chance, abs=0.012)
        assert not finite or abs(samples.mean - mean.time) < 2 * samples.error


@pytest.mark.parametrize(("attraction", "code"), [(1, "certain-but-slow"), (2, "trapped")])
@pytest.mark.parametrize("solver", ["auto", "power-series", "net", "monte-carlo", "quasi-monte-carlo", "splitting"])
def test_an_infinite_mean_has_its_true_reason(attraction, code, solver):
    system = rf.SwitchedSystem([scalar(0, -attraction, -1), scalar(0, 1, -1)], rate=1)
    result = rf.mean_escape_time(system, [-0.3, 0.3], solver=solver)
    assert result.time.tolist() == [np.inf, np.inf]
    assert [reason.code for reason in result.reason] == [code, "trapped"]


def test_a_shared_double_equilibrium():
    """With y' = cy², −1/y moves at the speed c: here 1 in mode 0, and 2 in mode 1, which is never left."""
    system = rf.SwitchedSystem([scalar(0, 0, 1), scalar(0, 0, 2)], generator=[[-1, 1], [0, 0]])
    way = np.array([1e3, 1.0])
    result = rf.mean_escape_time(system, [*1 / way, 0, -1])
    assert result.time == pytest.approx([*(way + 1 - np.exp(-way)) / 2, np.inf, np.inf], rel=1e-10)
    assert rf.mean_escape_time(rf.SwitchedSystem([scalar(0, 0, 3)] * 2, rate=1), 1e-3).time == pytest.approx(
        1e3 / 3, rel=1e-10
    )


def test_an_astronomical_mean_converges_or_says_so():
    def rare(rate):
        return rf.mean_escape_time(rf.SwitchedSystem([scalar(1, 0, 1), scalar(-4, 0, 1)], rate=rate), 0.0)

    # log T grows like rate·∫(1/f₀ + 1/f₁)dy between the averaged equation's equilibria.
    edge = np.sqrt(1.5)
    action = 2 * np.arctan(edge) - np.arctanh(edge / 2)
    assert np.log(rare(100).time / rare(50).time) == pytest.approx(50 * action, abs=0.02)
    with pytest.warns(rf.AccuracyWarning, match="not converged"):
        result = rare(1000)
    assert (result.error, result.reason.code) == (np.inf, "too-rare")


@pytest.mark.filterwarnings("ignore:The mean has not converged. the longest")
@given(st.integers(0, 2**32), st.integers(2, 4))
@example(33338, 3)
@pytest.mark.slow
def test_random_systems_agree_with_sampling(seed, modes):
    rng = np.random.default_rng(seed)
    jumps = rng.exponential(size=(modes, modes)) * (rng.random((modes, modes)) < 0.7) * (1 - np.eye(modes))
    equations = [scalar(*rng.integers(-2, 3, 3)) for _ in range(modes)]
    system, y0 = rf.SwitchedSystem(equations, generator=jumps - np.diag(jumps.sum(axis=1))), rng.integers(-4, 5) / 2
    mean = rf.mean_escape_time(system, y0)
    assume(mean.time < 10)
    sampled = rf.mean_escape_time(system, y0, solver=rf.get_solver("monte-carlo", paths=4000), rtol=0.5, rng=seed)
    if sampled.error == np.inf:  # Now and then the longest paths look like a heavy tail, and only a bound is given.
        assert not sampled.converged
        assert sampled.lower <= mean.time
    else:
        assert abs(sampled.time - mean.time) <= 2.5 * sampled.error + mean.error


@pytest.mark.parametrize("name", ["shared-rest", "shared-rest-slow", "rate-1e9"])
def test_the_hard_scalar_means(name):
    result, exact = mean_of(name, rtol=1e-10), HARD_MEANS[name]["mean"]
    assert (result.solver, result.converged) == ("collocation", True)
    assert result.lower <= exact
    assert abs(result.time - exact) <= result.error


@pytest.mark.parametrize("rate", [1e7, 1e12, 1e16])
@pytest.mark.parametrize("omega", [1, 2])
def test_very_fast_switching(rate, omega):
    result, exact = rf.mean_escape_time(rotations(rate, omega), 0.5), rotations_mean(np.arctan(0.5), rate, omega)
    assert result.lower <= exact
    assert abs(result.time - exact) <= result.error <= 1e-9 * exact


@pytest.mark.parametrize("rate", [1e-12, 1e-3, 0.3, 20])
def test_the_probability_at_a_shared_equilibrium(rate):
    system = rf.SwitchedSystem([scalar(0, -2, 0), scalar(0, 1, 1)], rate=rate)
    result, exact = rf.escape_probability(system, 1.0, mode=1, rtol=1e-9), shared_rest(2, 1, (rate, rate), 1.0)
    assert abs(result.value - exact.probability) <= result.error <= 1e-9 * exact.probability


@pytest.mark.parametrize("rate", [0.5, 1, 1.5, 2, 3])
def test_a_heavy_tail_makes_moments_infinite(rate):
    system = rf.SwitchedSystem([scalar(0, -1, 0), scalar(0, 0, 1)], generator=[[-rate, rate], [0, 0]])
    result, exact = rf.mean_escape_time(system, 1.0), decay_then_pole(1, rate, 1.0)
    assert (result.time, result.std) == pytest.approx((exact.mean, exact.std), rel=1e-10)
    assert rf.escape_probability(system, 1.0).value == 1


def test_a_tail_that_is_almost_too_heavy_is_not_trusted():
    system = rf.SwitchedSystem([scalar(0, -1, 0), scalar(0, 0, 1)], generator=[[-1.001, 1.001], [0, 0]])
    with pytest.warns(rf.AccuracyWarning, match="too rare"):
        assert rf.mean_escape_time(system, 1.0, rtol=0.5).lower <= decay_then_pole(1, 1.001, 1.0).mean


@pytest.mark.parametrize(("stays", "finite"), [(1, (False, False)), (2, (True, False)), (3, (True, True))])
def test_each_stay_that_moves_off_a_double_equilibrium_makes_one_more_moment_finite(stays, finite):
    """y is a gamma variable when y' = 1 gives way to y' = y², and 1/y has its moments below that order."""
    jumps = np.eye(stays + 1, k=1)
    system = rf.SwitchedSystem([*[scalar(1)] * stays, scalar(0, 0, 1)], generator=jumps - np.diag(jumps.sum(axis=1)))
    result = rf.mean_escape_time(system, 0.0)
    assert (np.isfinite(result.time), np.isfinite(result.std)) == finite
    assert stays == 1 or result.time == pytest.approx(stays + 1 / (stays - 1), rel=1e-10)


def test_a_start_outside_a_well_is_not_trusted_while_the_well_is_unresolved():
    """The averaged equation escapes from 1.3 at once, but paths that fall back stay for about exp(rate)."""
    with pytest.warns(rf.AccuracyWarning, match="too rare"):
        rf.mean_escape_time(rf.SwitchedSystem([scalar(1, 0, 1), scalar(-4, 0, 1)], rate=1e6), 1.3, rtol=0.01)


def test_sixteen_modes_take_little_memory():
    system = rf.SwitchedSystem([scalar(*row) for row in np.random.default_rng(0).normal(size=(16, 3))], rate=1)
    tracemalloc.start()
    result = rf.mean_escape_time(system, 0.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.converged
    assert peak < 150e6


def test_a_barrier_inside_the_element_that_touches_an_equilibrium():
    system = rf.SwitchedSystem([scalar(1.125**2, 0, 1), scalar(-(1.75**2), 0, 1)], generator=[[-84.5, 84.5], [26, -26]])
    # The value is that of `switched_oracle.neuron`.
    assert rf.mean_escape_time(system, -0.5).time == pytest.approx(3.3650332613156e44, rel=1e-9)


@pytest.mark.parametrize("rate", [11 / 256, 20 / 256])
def test_the_error_covers_the_rounding_of_a_long_rest(rate):
    first, second = (-0.375, -1.875, 1.75), (-2, -0.375, -1)
    system = rf.SwitchedSystem([scalar(*first), scalar(*second)], generator=[[-rate, rate], [0, 0]])
    result = rf.mean_escape_time(system, -0.75)
    assert abs(result.time - one_switch(first, second, rate, -0.75).mean) <= result.error


def test_more_modes_are_taken_unless_their_equilibria_need_too_many_elements():
    """Copies of two opposite turns, each of which is followed by any copy of the other."""
    rates = np.kron([[0, 1], [1, 0]], np.ones((9, 9))) / 9
    turns = rf.SwitchedSystem([scalar(c, 0, c) for c in [1] * 9 + [-1] * 9], generator=rates - np.eye(18))
    result = rf.mean_escape_time(turns, 0.0)
    assert (result.solver, result.time) == ("collocation", pytest.approx(np.pi**2 / 4 + np.pi / 2, rel=1e-11))
    neurons = rf.SwitchedSystem([scalar(c, 0, 1) for c in np.linspace(-1, 2, 50)], generator=1 - 50 * np.eye(50))
    with pytest.raises(rf.UnsupportedProblemError, match="too many for 50 modes"):
        rf.mean_escape_time(neurons, 0.0, solver="collocation")
