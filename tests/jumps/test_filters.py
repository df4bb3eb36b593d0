import json
import math
import pickle

import attrs
import control
import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy import signal, stats
from scipy.linalg import solve_continuous_are

import rdeframe as rf
from rdeframe.models import kalman_filter, sampled_filter, switched_filter
from tests.support.filter_oracle import correlation_error, covariances

A, C, W = np.array([[0.0, 1.0], [0.0, 0.0]]), np.array([[1.0, 0.0]]), np.diag([0.0, 1.0])
BOTH, CORRELATED = np.eye(2), np.array([[1.0, 0.5], [0.5, 2.0]])


def test_a_filter_settles_at_the_algebraic_solution():
    found = rf.trajectory(kalman_filter(A, BOTH, W, CORRELATED, start=0), None, [50.0]).states[0]
    assert found == pytest.approx(solve_continuous_are(A.T, BOTH, W, CORRELATED))


def test_without_a_sensor_the_covariance_grows_as_a_cube():
    assert rf.escape_time(kalman_filter(A, None, W, None), limit=rf.Limit.entry(0, 0, 9)).time == pytest.approx(3)


def test_a_diffuse_start_gives_least_squares():
    # A line is fitted to the last t units of time.
    found = rf.trajectory(kalman_filter(A, C, 0, 1, start=np.inf), None, [2.0]).states[0]
    assert found == pytest.approx(np.array([[4 / 2, 6 / 4], [6 / 4, 12 / 8]]))
    known_speed = kalman_filter(A, C, 0, 1, start=np.diag([np.inf, 0]))
    assert rf.trajectory(known_speed, None, [2.0]).states[0] == pytest.approx(np.diag([0.5, 0]))


def test_a_switched_filter_keeps_its_digits_from_a_diffuse_start():
    system = switched_filter(A, C, 0, 1, start=np.inf, failure=0, repair=1)
    found = rf.sample_paths(system, None, [2.0], paths=1).states[0, 0]
    assert found == pytest.approx(np.array([[4 / 2, 6 / 4], [6 / 4, 12 / 8]]), rel=1e-8)


def test_a_diffuse_start_that_doubles_cannot_leave_is_refused():
    system = switched_filter(np.eye(4, k=1), np.eye(1, 4), 1, 1, start=np.inf, failure=1, repair=1)
    with pytest.raises(rf.UnsupportedProblemError, match="large finite state"):
        rf.escape_probability(system, horizon=1, rng=0)
    assert rf.escape_probability(attrs.evolve(system, start=1e12), horizon=1, rng=0).value == 0


def test_coefficients_vary_in_forward_time():
    by_function = kalman_filter(0, 1, 0, lambda t: 1 / (1 + 2 * t), start=np.inf)  # 1/P = t + t²
    assert rf.trajectory(by_function, None, [2.0]).states.item() == pytest.approx(1 / 6)
    by_samples = kalman_filter(0, None, [0.0, 2.0, 4.0], None, times=[0, 1, 2])  # P = t²
    assert rf.escape_time(by_samples, limit=2.25).time == pytest.approx(1.5)


@pytest.mark.parametrize("library", [control.ss, signal.StateSpace])
def test_a_plant_stands_for_a_and_c(library):
    plant, matrix = library(A, [[0], [1]], C, 0), kalman_filter(A, C, W, 0.5).matrix.tolist()
    assert kalman_filter(plant, W, 0.5).matrix.tolist() == kalman_filter(plant, W=W, V=0.5).matrix.tolist() == matrix
    assert switched_filter(plant, W, 0.5, failure=1, repair=1).modes[0].matrix.tolist() == matrix
    assert not kalman_filter(plant, W=W, V=None).blocks[1].any()
    stepped = sampled_filter(library(A, [[0], [1]], C, 0, dt=0.25), W, 0.5, start=1)
    assert rf.sample_paths(stepped, None, [0.25], paths=1).states[0, 0] == pytest.approx(np.eye(2))
    with pytest.raises(rf.InputError, match="continuous time"):
        sampled_filter(plant, W, 0.5, discrete=True)


@pytest.mark.parametrize(
    ("build", "changes", "words"),
    [
        (kalman_filter, {"W": np.diag([1, -1e-9])}, "W must be positive semidefinite"),
        (kalman_filter, {"W": [[0, 1e-20], [1e-20, 1]]}, "W must be positive semidefinite"),
        (kalman_filter, {"W": [[1, 1], [0, 1]]}, "W must be symmetric"),
        (kalman_filter, {"V": 0}, "V must be positive definite"),
        (kalman_filter, {"C": BOTH, "V": np.ones((2, 2))}, "V must be positive definite"),
        (kalman_filter, {"V": None}, "V is missing"),
        (kalman_filter, {"C": np.ones((1, 3))}, "C must have shape"),
        (kalman_filter, {"start": [[1, 2], [2, 1]]}, "start must be positive semidefinite"),
        (kalman_filter, {"start": np.diag([np.inf, -1])}, "start must be positive semidefinite"),
        (sampled_filter, {}, "gaps is missing"),
        (sampled_filter, {"gaps": -1}, "gaps must be a positive time"),
        (sampled_filter, {"gaps": 1, "arrival": 1.5}, "arrival is a chance"),
        (sampled_filter, {"gaps": 1, "start": np.inf}, "start must be finite"),
        (sampled_filter, {"gaps": 1, "W": lambda t: W}, "W must be constant"),
        (switched_filter, {"failure": [1, 2], "repair": 1}, "failure must be one number or 1"),
        (switched_filter, {"failure": 1, "repair": 1, "sensors": [1]}, "sensors must give each"),
        (switched_filter, {"C": np.ones((7, 2)), "failure": [1] * 7, "repair": 1}, "past the limit of 6"),
    ],
)
def test_bad_data_are_refused_by_name(build, changes, words):
    with pytest.raises(rf.InputError, match=words):
        build(**{"A": A, "C": C, "W": W, "V": 1} | changes)


def test_a_computed_singular_noise_keeps_the_filter_free_of_poles():
    noise = np.ones((2, 2)) - 1e-13 * np.eye(2)
    assert rf.mean_escape_time(switched_filter(A, C, noise, 1, failure=1, repair=1)).time == math.inf


def test_sensors_fail_independently():
    rows = np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])
    noise = np.array([[1, 0.2, 0.3], [0.2, 2, 0.1], [0.3, 0.1, 3]])
    system = switched_filter(A, rows, W, noise, failure=[1, 2], repair=[3, 4], sensors=[0, 1, 0])
    first, second = np.array([[-1, 1], [3, -3]]), np.array([[-2, 2], [4, -4]])
    assert system.generator == pytest.approx(np.kron(second, np.eye(2)) + np.kron(np.eye(2), first))
    for mode, used in enumerate([[0, 1, 2], [1], [0, 2], []]):
        information = rows[used].T @ np.linalg.inv(noise[np.ix_(used, used)]) @ rows[used]
        assert system.modes[mode].blocks[1] == pytest.approx(information)


def test_modes_that_cannot_be_hashed_take_limits():
    @attrs.define
    class Mutable(rf.RiccatiSystem):
        pass

    system = rf.SwitchedSystem([Mutable(kalman_filter(A, C, W, v).matrix, 2) for v in (1, 2)], rate=1)
    assert rf.mean_escape_time(system, np.eye(2), limit=rf.Limit.trace(100)).time == math.inf


def test_filters_evolve_and_pickle():
    system = attrs.evolve(sampled_filter(A, C, W, 1, start=2, gaps=stats.expon(), arrival=0.5), arrival=0.25)
    copy = pickle.loads(pickle.dumps(system))
    assert (copy.jump_probabilities.tolist(), copy.start.tolist()) == ([[0.25, 0.75]] * 2, [[2, 0], [0, 2]])
    assert repr(copy).startswith("sampled_filter(A=")
    varying = pickle.loads(pickle.dumps(attrs.evolve(kalman_filter(0, 1, 1, 1), W=math.exp)))
    assert varying.matrix_at(1.0)[1, 0] == pytest.approx(math.e)


def along_arrivals(system, steps, gap, seed=0):
    found = rf.sample_paths(system, None, gap * np.arange(1, steps + 1), paths=1, rng=seed)
    return found.states[0], found.modes[0]


@pytest.mark.parametrize("transition", [[[1.1, 0.5], [-0.2, 0.9]], [[0.0, 1.0], [0.0, 0.0]], [[1.0, 2.0], [0.5, 1.0]]])
def test_a_discrete_filter_agrees_with_filterpy(transition):
    system = sampled_filter(transition, C, W, 0.3, start=np.ones((2, 2)), arrival=0.6, discrete=True)
    peer = KalmanFilter(2, 1)
    peer.F, peer.H, peer.Q, peer.R, peer.P = np.array(transition), C, W, 0.3, np.ones((2, 2))
    for state, mode in zip(*along_arrivals(system, 40, 1), strict=True):
        peer.update(None if mode else 0.0)
        peer.predict()
        assert state == pytest.approx(peer.P, rel=1e-9, abs=1e-12)


def test_a_sampled_filter_agrees_with_filterpy():
    gap, peer = 0.1, KalmanFilter(2, 1)
    peer.F, peer.H, peer.Q = np.eye(2) + gap * A, C, np.array([[gap**3 / 3, gap**2 / 2], [gap**2 / 2, gap]])
    system = sampled_filter(A, C, W, 1, start=1, gaps=gap, arrival=0.5)
    for state, mode in zip(*along_arrivals(system, 40, gap), strict=True):
        peer.predict()
        peer.update(None if mode else 0.0)
        assert state == pytest.approx(peer.P, rel=1e-9)


@pytest.mark.parametrize("discrete", [True, False])
def test_long_outages_that_defeat_the_textbook_update_keep_their_digits(discrete):
    plant = np.array([[2.0, 0.3], [0.1, 0.5]]) if discrete else np.array([[0.7, 0.3], [0.1, -0.5]])
    system = sampled_filter(plant, BOTH, W, CORRELATED, start=1, gaps=1, arrival=[0.03, 0.02], discrete=discrete)
    states, modes = along_arrivals(system, 150, 1, seed=1)
    used = [[not mode & 1, not mode & 2] for mode in modes]
    given = plant, BOTH, W, CORRELATED, np.eye(2), used, None if discrete else [1] * len(used)
    truth = covariances(*given)
    assert correlation_error(states, truth) < 1e-9
    assert not correlation_error(covariances(*given, digits=15), truth) < 0.1


def test_files_and_the_command_build_filters(tmp_path, command):
    np.savetxt(tmp_path / "A.csv", A, delimiter=",")
    np.save(tmp_path / "W.npy", W)
    head = 'model = "sampled-filter"\nlimit = "entry(0, 0, 9)"\n[parameters]\nA = "A.csv"\nW = "W.npy"\n'
    head += "C = [1, 0]\nV = 1\n"
    (path := tmp_path / "filter.toml").write_text(head + 'gaps = "uniform(4, 1)"\narrival = 0.5\ndiscrete = false')
    assert rf.io.load_problem(path).solve().time == pytest.approx(3)
    flags = [part for pair in ("A=0", "C=1", "W=0", "V=2", "start=inf") for part in ("--parameter", pair)]
    output = command("solve", "--model", "kalman-filter", *flags, "--limit", "0.5", "--json")[1]
    assert json.loads(output)["time"] == pytest.approx(4)
    assert all(name in command("models")[1] for name in ("kalman-filter", "switched-filter", "sampled-filter"))
