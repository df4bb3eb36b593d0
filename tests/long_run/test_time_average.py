import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.linalg import block_diag

import rdeframe as rf
from rdeframe.paths import zeros
from tests.benchmarks.long_run import CASES, coverage, system_of
from tests.long_run import families, oracle
from tests.long_run.families import switched

TWO = [[-1.0, 1.0], [3.0, -3.0]]
SAMPLED = {"solver": "time-average", "rng": 0}
CHANGE = np.array([[1, 0.5, 0], [0.25, 1, 1], [0.5, 0, 1]])


def hidden(matrix):
    return CHANGE @ matrix @ np.linalg.inv(CHANGE)


def isotropic(k, currents=(4.0, 0.25)):
    return switched([np.kron([[0, -1], [current, 0]], np.eye(k)) for current in currents], TWO, k)


@pytest.mark.slow
def test_two_channels():
    rate = rf.escape_rate(*system_of("two-channels"), rtol=0.02, rng=0)
    exponent = rf.lyapunov_exponent(*system_of("two-channels"), atol=2e-3, rng=0)
    assert abs(rate.value - CASES["two-channels"]["rate"]) < 1.5 * rate.error
    assert abs(exponent.value - CASES["two-channels"]["exponent"]) < 1.5 * exponent.error


@pytest.mark.slow
def test_intervals_cover_the_truth():
    assert min(coverage("neuron", 6).values()) >= 4


@pytest.mark.parametrize("family", [families.units, families.neurons])
@pytest.mark.slow
def test_a_slice_of_the_sweep(family):
    assert {verdict for verdict, _ in families.outcomes(family, 1, "time-average").values()} == {"right"}


@pytest.mark.parametrize("roots", [[0.3], [0.5, 0.5], [0.2, 0.2001, 0.9], [0.7] * 4, [0.1, 0.6, 0.6, 0.6], [0.0, 0.0]])
def test_zeros_are_counted_with_multiplicity(roots):
    values = np.prod(zeros.NODES[:, None] - roots, axis=1) * ((zeros.NODES - 0.4) ** 2 + 1e-4)
    found = zeros.real_zeros(zeros.bernstein(values[:, None]))
    places = np.sort(np.repeat(found.places, found.multiplicities.astype(int)))
    assert places == pytest.approx([root for root in roots if root], abs=0.02)


def test_triple_poles_count_three_times():
    truth = oracle.cycles([[[0, -1], [4, 0]], [[0, -1], [0.25, 0]]], np.array(TWO))
    rate = rf.escape_rate(isotropic(3), np.zeros((3, 3)), **SAMPLED)
    assert abs(rate.value - 3 * truth["value"]) < 1.5 * rate.error
    assert abs(rate.cv - math.sqrt(3 * (truth["cv"] ** 2 + 1) - 1)) < 1.5 * rate.cv_error


@pytest.mark.slow
def test_complex_zeros_that_close_in_are_not_taken_for_double_poles():
    """Y keeps its complex eigenvalues, so it has no pole, though it comes ever closer to having one."""
    with pytest.warns(rf.AccuracyWarning, match="rounding decides"):
        rate = rf.escape_rate(isotropic(2, (4.0, -1.0)), [[0, -1], [1, 0]], **SAMPLED)
    assert rate.error >= rate.value


def test_a_constant_matrix_needs_no_switching():
    system = rf.RiccatiSystem(hidden(block_diag([[0.5, -2], [2, 0.5]], -1)))
    rate, exponent = rf.escape_rate(system, [0.1, 0.2], rng=0), rf.lyapunov_exponent(system, [0.1, 0.2], **SAMPLED)
    assert abs(rate.value - 2 / math.pi) < 1.5 * rate.error
    assert abs(exponent.value - 0.5) < 1.5 * exponent.error


def test_a_slow_crossover_is_waited_for():
    exponent = rf.lyapunov_exponent(rf.RiccatiSystem(np.diag([0, 0.002, -5])), [1e-3, 1], atol=1e-4, **SAMPLED)
    assert abs(exponent.value - 0.002) <= exponent.error


@pytest.mark.slow
def test_a_start_in_an_invariant_subspace_is_told_from_one_next_to_it():
    system = switched([np.diag([-1, 1, 0]), np.diag([-1, 2, -1])], TWO)
    exponent = rf.lyapunov_exponent(system, [[0, 0], [1e-30, 0]], atol=0.01, **SAMPLED)
    assert exponent.value == pytest.approx([-1, 1.25], abs=0.015)
    assert ["depends on the start" in reason for reason in exponent.reason] == [True, False]


def test_rounding_off_an_invariant_subspace_is_reported():
    system = switched([hidden(np.diag([-1, 1, 0])), hidden(np.diag([-1, 2, -1]))], TWO)
    with pytest.warns(rf.AccuracyWarning, match="rounding decides"):
        assert rf.lyapunov_exponent(system, CHANGE[1:, 0], rng=0).error == math.inf


def test_trapped_paths_have_the_rate_zero():
    for start in (np.zeros((2, 2)), 5 * np.eye(2)):
        rate = rf.escape_rate(isotropic(2, (-1.0, -1.2)), start, rng=0)
        assert (rate.value, rate.converged, "trapped" in rate.reason) == (0, True, True)


def test_several_closed_classes_leave_it_to_chance():
    modes = [[[shift, -shift], [shift, shift]] for shift in (1, 1, 2)]
    system = switched(modes, [[-4, 1, 3], [0, 0, 0], [0, 0, 0]])
    with pytest.warns(rf.AccuracyWarning, match="chance"):
        rate = rf.escape_rate(system, 0.0, **SAMPLED)
    assert (rate.value, rate.error) == pytest.approx((1.75 / math.pi, 0.75 / math.pi), abs=0.04)
    with pytest.warns(rf.AccuracyWarning, match="none of these reached"):
        rf.escape_rate(switched(modes, [[-1, 1e-9, 1 - 1e-9], [0, 0, 0], [0, 0, 0]]), 0.0, **SAMPLED)


def test_modes_that_mix_too_slowly_for_the_budget_are_not_averaged():
    generator = [[-1, 1, 0], [1, -1 - 1e-9, 1e-9], [0, 1e-9, -1e-9]]
    system = switched([[[0, -speed], [speed, 0]] for speed in (1, 1, 2)], generator)
    with pytest.warns(rf.AccuracyWarning, match="time scales"):
        assert rf.escape_rate(system, 0.0, solver=rf.get_solver("time-average", max_steps=10**6)).error == math.inf


def test_a_seed_repeats_with_an_executor():
    alone = rf.lyapunov_exponent(*system_of("two-channels"), atol=0.05)
    with ThreadPoolExecutor(2) as executor:
        again = rf.lyapunov_exponent(*system_of("two-channels"), atol=0.05, rng=alone.seed, executor=executor)
    assert (again.value, again.error) == (alone.value, alone.error)


def test_a_trap_that_paths_seldom_fall_into_still_ends_the_poles():
    rate = rf.escape_rate(rf.models.Neuron([-1, -4], rate=1, reset=2 - 1e-12), **SAMPLED)
    assert (rate.value, rate.converged) == (0, True)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_a_transient_that_overshoots_is_not_taken_for_the_exponent(seed):
    """Two entries lead by turns at first, and the third wins late. An early and a late average agree, 10 % low."""
    modes = [rf.RiccatiSystem(np.diag(rates)) for rates in ([1, -2, 0], [-2, 1, -0.4])]
    found = rf.lyapunov_exponent(rf.SwitchedSystem(modes, rate=1), [1, 1], atol=0.02, solver="time-average", rng=seed)
    assert abs(found.value + 0.2) <= found.error <= 0.02


def with_fast_sensor(stiffness):
    """The shears of `shears-3`, and a third state that follows the first, in coordinates that mix all three."""
    case = CASES["shears-3"]
    matrices = [block_diag(matrix, -stiffness) + stiffness * np.eye(3, k=-2) for matrix in case["modes"]]
    return switched(map(hidden, matrices), case["generator"])


@pytest.mark.parametrize("stiffness", [1e5, 1e8])
def test_the_exponent_of_a_stiff_system_is_that_of_its_slow_part(stiffness):
    found = rf.lyapunov_exponent(with_fast_sensor(stiffness), [0.3, 0.2], atol=0.02, rng=0)
    assert abs(found.value - CASES["shears-3"]["exponent"]) <= 1.5 * found.error


def test_stiffness_beyond_doubles_is_not_blamed_on_the_budget():
    with pytest.warns(rf.AccuracyWarning, match="rounding of the fastest motion"):
        found = rf.lyapunov_exponent(with_fast_sensor(1e12), [0.3, 0.2], atol=0.02, rng=0)
    assert abs(found.value - CASES["shears-3"]["exponent"]) <= found.error


def test_a_tighter_tolerance_never_gives_a_larger_error():
    """The last two are beyond the budget."""
    how = {"solver": rf.get_solver("time-average", max_steps=2 * 10**6), "rng": 0}
    system = switched(families.MEAN_SQUARE[0], np.array(families.MEAN_SQUARE[1]) / 4)
    with pytest.warns(rf.AccuracyWarning, match="budget"):
        errors = [rf.lyapunov_exponent(system, [0.3, 0.7], atol=atol, **how).error for atol in (1e-2, 5e-4, 1e-6)]
    assert errors[0] > errors[1] >= errors[2]


def test_many_brief_modes_are_sampled_in_one_batch():
    """Twelve modes that are the two shears by turns."""
    case = CASES["shears-3"]
    system = switched(case["modes"] * 6, 3 * (np.eye(12, k=1) + np.eye(12, k=-11) - np.eye(12)))
    found = rf.lyapunov_exponent(system, 0.3, atol=0.02, **SAMPLED)
    assert abs(found.value - case["exponent"]) <= 1.5 * found.error
