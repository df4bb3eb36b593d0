import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_are

import rdeframe as rf
from tests.support.reference import ESCAPES, rotations, system_of

TANGENT, VECTOR = system_of("paper-tangent"), system_of("paper-vector")


def test_a_trajectory_stops_at_the_escape_in_both_directions():
    times = np.array([1.5, -1.0, 0.0, 2.0, 0.3, -1.6])
    path = rf.trajectory(TANGENT, 0.0, times)
    np.testing.assert_allclose(path.states, np.where(np.abs(times) < np.pi / 2, np.tan(times), np.nan), rtol=1e-13)
    assert path.escape.time == pytest.approx(np.pi / 2)
    assert path.poles == pytest.approx([-np.pi / 2, np.pi / 2])


@pytest.mark.parametrize("name", ["paper-tangent", "double-root"])
def test_a_trajectory_continues_through_poles(name):
    times, system = np.linspace(-6, 30, 150), system_of(name)
    path = rf.trajectory(system, np.zeros(system.state_shape), times, through_poles=True)
    np.testing.assert_allclose(path.states, np.multiply.outer(np.tan(times), np.eye(system.k)), rtol=1e-10, atol=1e-11)
    assert path.poles == pytest.approx(np.pi * (np.arange(-2, 10) + 0.5), rel=1e-12)


def test_close_poles_are_both_listed():
    path = rf.trajectory(system_of("close-roots"), ESCAPES["close-roots"]["y0"], [3.0], through_poles=True)
    assert path.poles == pytest.approx([np.pi / 2 / (1 + 2.0**-24), np.pi / 2], rel=1e-10)


def test_a_dense_batch_follows_the_exponential():
    system, starts = system_of("dense-5-2"), np.random.default_rng(0).normal(size=(3, 3, 2))
    path = rf.trajectory(system, starts, [0.7, 2.5], through_poles=True)
    frames = expm(2.5 * system.matrix) @ np.concatenate([np.tile(np.eye(2), (3, 1, 1)), starts], axis=1)
    np.testing.assert_allclose(path.states[:, 1], frames[:, 2:] @ np.linalg.inv(frames[:, :2]), rtol=1e-9)
    assert path.poles.shape == (3,)


def test_the_stiff_regulator():
    system = system_of("stiff-regulator")
    path = rf.trajectory(system, np.zeros((2, 2)), [1e-4, 0.05, 5, 1e9])
    np.testing.assert_allclose(
        path.states[2], [[0.492817068, 2.30684431e-4], [2.30684431e-4, 0.0140247499]], rtol=3.6e-9
    )
    peer = solve_ivp(
        lambda t, y: system.rhs(y.reshape(2, 2)).ravel(), (0, 0.05), np.zeros(4), "Radau", rtol=1e-11, atol=1e-18
    )
    np.testing.assert_allclose(path.states[1].ravel(), peer.y[:, -1], rtol=1e-8)
    np.testing.assert_array_equal(path.states, path.states.mT)
    assert np.abs(system.rhs(path.states[3])).max() < 1e-10


def test_growth_without_a_pole_is_followed():
    assert rf.trajectory(system_of("linear-growth"), 1.0, [300.0]).states == pytest.approx([2 * np.exp(300)], rel=1e-11)


def test_an_unstable_equilibrium_is_not_left():
    assert rf.trajectory(rf.RiccatiSystem.scalar(-2.25, 0, 1), 1.5, [1, 1e4]).states.tolist() == [1.5, 1.5]


def test_a_large_regulator_with_huge_gains():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(24, 24)), rng.normal(size=(24, 3))
    found = rf.trajectory(
        rf.RiccatiSystem.from_blocks(-a, b @ b.T, np.eye(24), a.T), np.zeros((24, 24)), [25.0]
    ).states[0]
    expected = solve_continuous_are(a, b, np.eye(24), np.eye(3))
    assert np.abs(found - expected).max() < 1e-6 * np.abs(expected).max()


def test_a_stiff_system_passes_its_pole():
    path = rf.trajectory(system_of("stiff"), ESCAPES["stiff"]["y0"], [1.0, 1.0 + np.pi], through_poles=True)
    assert path.poles == pytest.approx([np.pi / 2], rel=1e-7)
    np.testing.assert_allclose(path.states[1], path.states[0], atol=1e-6)


def test_a_trajectory_from_infinity():
    path = rf.trajectory(TANGENT, -np.inf, [0, 1, 3, 4])
    np.testing.assert_allclose(path.states, [np.nan, -1 / np.tan(1), -1 / np.tan(3), np.nan], rtol=1e-12)


def test_values_depend_on_the_grid_only_within_their_errors():
    system, start, times = system_of("dense-5-2"), np.ones((3, 2)), np.linspace(0, 9, 91)
    even, few = (rf.trajectory(system, start, own, through_poles=True) for own in (times, times[[83, 7, 40]]))
    gaps = np.abs(even.states[[83, 7, 40]] - few.states).max(axis=(1, 2))
    assert (gaps <= even.error[[83, 7, 40]] + few.error).all()
    assert few.error.max() < 1e-9


def test_errors_and_log_det_have_the_shape_of_the_batch_and_the_times():
    starts, times = np.array([0.0, 0.5, 9.0]), np.array([[0.1, -0.3], [1.0, 0.0]])
    path, angles = rf.trajectory(TANGENT, starts, times), np.add.outer(np.arctan(starts), times)
    expected = np.where(angles < np.pi / 2, np.log(np.abs(np.cos(angles)) * np.hypot(1, starts)[:, None, None]), np.nan)
    np.testing.assert_allclose(path.log_det, expected, atol=1e-13)
    np.testing.assert_array_equal(np.isnan(path.error), np.isnan(path.states))
    assert path[1].error.shape == (2, 2)


def test_a_zero_of_y_is_no_cause_for_a_warning_but_a_pole_nearby_is():
    assert abs(rf.trajectory(TANGENT, 0.0, np.pi, through_poles=True).states) < 1e-14
    with pytest.warns(rf.AccuracyWarning, match="exceeds rtol = 1e-06 at 1 of 2 times.*Raise rtol"):
        path = rf.trajectory(TANGENT, 0.0, [1, np.pi / 2 - 1e-11])
    assert abs(path.states[1] - np.tan(path.times[1])) <= path.error[1]
    assert rf.trajectory(TANGENT, 0.0, path.times, rtol=0.1).reason == ""


def test_a_huge_start_of_low_rank_keeps_its_digits():
    matrix, start = np.random.default_rng(0).normal(size=(3, 3)), np.array([[3e13, -1e13]])
    frame = expm(matrix) @ [[1, 0], [3, 1e-13], [0, -1]]  # The span of [I; Y].
    path = rf.trajectory(rf.RiccatiSystem(matrix, 2), start, 1.0, through_poles=True)
    np.testing.assert_allclose(path.states, frame[2:] @ np.linalg.inv(frame[:2]), rtol=1e-10)


def test_a_decay_keeps_its_relative_accuracy():
    times = np.array([1.0, 100.0, 600.0])
    np.testing.assert_allclose(
        rf.trajectory(rf.RiccatiSystem.scalar(0, -1, -1), 1.0, times).states, 1 / (2 * np.exp(times) - 1), rtol=1e-12
    )


def test_a_nan_that_no_pole_explains_has_a_warning():
    with pytest.warns(rf.AccuracyWarning, match="Y is not known at a time of 1000"):
        assert np.isnan(rf.trajectory(system_of("linear-growth"), 1.0, [1.0, 1000.0]).states[1])


def test_a_time_beyond_the_range_of_the_systems_own_units():
    path = rf.trajectory(rf.RiccatiSystem.scalar(4e10, 0, -1e10), 0.0, [1e-10, 1e305])
    np.testing.assert_allclose(path.states, [2 * np.tanh(2), 2], rtol=1e-14)


def test_a_map_labels_whole_orbits():
    found = rf.escape_map(system_of("paper-scalar"), samples=1001, rng=0)
    y = found.states[:, 0, 0]
    assert (len(y), found.orbits) == (1001, 251)
    np.testing.assert_allclose(found.times, np.where(y > 0, np.log1p(2 / np.abs(y)) / 2, np.inf), rtol=1e-9)
    assert found.spacing == pytest.approx(np.diff(np.sort(np.arctan(y))).max() / 2, rel=0.3)


def test_a_map_runs_to_a_requested_spacing():
    found = rf.escape_map(VECTOR, samples=100, spacing=0.05, rng=0)
    assert found.spacing <= 0.05 < rf.escape_map(VECTOR, samples=100, rng=0).spacing
    np.testing.assert_allclose(found.times, rf.escape_time(VECTOR, found.states).time, rtol=1e-6)
    with pytest.warns(rf.AccuracyWarning, match="Raise max_samples"):
        assert len(rf.escape_map(VECTOR, samples=100, spacing=1e-4, max_samples=500, rng=0).times) == 500


def test_sample_paths_turn_with_their_modes():
    times = np.linspace(0, 6, 601)
    found = rf.sample_paths(rotations(), 0.0, times, paths=12, rng=0)
    speeds, steady = np.diff(np.arctan(found.states)) / 0.01, (np.diff(found.modes) == 0) & (found.modes[:, 1:] >= 0)
    assert np.mean(np.isclose(speeds[steady], 1 - 2 * found.modes[:, 1:][steady])) > 0.995
    np.testing.assert_array_equal(np.isnan(found.states), times >= found.escapes[:, None])


@pytest.mark.parametrize("stiffness", [2.0**19, 2.0**20])
def test_an_error_near_rtol_is_measured_again_before_it_warns(stiffness):
    # Y = diag(tan t, 0) with a stiff second channel, in coordinates that mix the two.
    plain = np.array([[0, 0, -1, 0], [0, stiffness, 0, 0], [1, 0, 0, 0], [0, 0, 0, -stiffness]])
    mix = np.array([[1.0, 1.0], [1.0, 2.0]])
    change = np.kron(np.eye(2), mix)
    system = rf.RiccatiSystem(change @ plain @ np.kron(np.eye(2), [[2, -1], [-1, 1]]), k=2)
    times = np.array([1.0, 1.0 + np.pi, 1.0 + 2 * np.pi])
    truth = np.tan(times)[:, None, None] * np.array([[2, -1], [2, -1]])
    loose = rf.trajectory(system, np.zeros((2, 2)), times, through_poles=True, rtol=1e-2)
    rtol = 0.7 * (loose.error / np.abs(truth).max()).max()
    sharp = rf.trajectory(system, np.zeros((2, 2)), times, through_poles=True, rtol=rtol)
    assert (np.abs(sharp.states - truth).max(axis=(1, 2)) <= sharp.error).all()
    assert sharp.error.max() <= rtol * np.abs(truth).max() * (1 + 1e-6)
