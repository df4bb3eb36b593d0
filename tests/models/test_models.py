import math
import pickle

import numpy as np
import pytest
from scipy import signal
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_are, svdvals, toeplitz

import rdeframe as rf
from rdeframe import models

A, B = np.array([[0, 1], [-0.2, -0.1]]), np.array([[0.0], [1.0]])
Q, R, N = np.diag([2.0, 1.0]), np.array([[0.5]]), np.array([[0.3], [-0.2]])


def test_heston():
    assert rf.escape_time(models.Heston(1, 1, 0.99, 2.5), 0).time == pytest.approx(1.123552964815, abs=5e-13)
    critical = rf.critical_parameter(lambda p: models.Heston(4, 1, -0.5, p), (1, 50), 0, horizon=1)
    assert critical.value == pytest.approx(11.6905423195, abs=5e-11)


def test_wishart_explodes_where_its_gaussian_law_says():
    """X is a sum of squares of a Gaussian process, so the transform lasts while I − 2uΣ(t) is regular."""
    m, q, u = np.array([[-0.5, 0.3], [0.1, -1]]), np.array([[0.6, 0.2], [0.0, 0.7]]), np.array([[3.0, 1], [1, 2]])
    model = models.Wishart(m, q, u)
    time = rf.escape_time(model, model.start).time
    blocks = expm(np.block([[-m, q.T @ q], [np.zeros((2, 2)), m.T]]) * time)
    assert np.linalg.eigvals(2 * u @ blocks[2:, 2:].T @ blocks[:2, 2:]).real.max() == pytest.approx(1, rel=1e-10)


def test_the_neuron():
    neuron = models.Neuron([1, -1], rate=1)
    assert rf.mean_escape_time(neuron, neuron.start).by_mode == pytest.approx([7.16852680525, 7.43649740490], abs=5e-12)
    fast = rf.mean_escape_time(models.Neuron(np.sqrt(2e4) * np.array([1, -1]), rate=1e4), -np.inf)
    assert fast.time == pytest.approx(4.97616, abs=5e-6)
    faster = rf.mean_escape_time(models.Neuron(np.sqrt(2e6) * np.array([1, -1]), rate=1e6), -np.inf)
    assert faster.time == pytest.approx(math.gamma(1 / 3) ** 2 / 3 ** (1 / 3), abs=5e-6)


@pytest.mark.parametrize("order", [1, 2, 9])
@pytest.mark.parametrize("varies", [False, True])
def test_conjugate_and_focal_points_on_the_sphere(order, varies):
    curvature = (lambda t: np.eye(order)) if varies else np.eye(order)
    for shape, time in (None, np.pi), (np.zeros((order, order)), np.pi / 2):
        field = models.jacobi_field(curvature, shape=shape)
        assert rf.escape_time(field, field.start).time == pytest.approx(time, rel=1e-12)


def test_the_game_and_its_risk_sensitive_twin():
    gamma = rf.critical_parameter(lambda g: models.zero_sum_game(0, 1, 1, 1, 1, gamma=g), (0.1, 5), 0, horizon=1)
    assert gamma.value == pytest.approx((1 + np.pi**2 / 4) ** -0.5, rel=1e-12)
    theta = rf.critical_parameter(lambda t: models.risk_sensitive(0, 1, 1, 1, 1, theta=t), (0, 9), 0, horizon=1)
    assert theta.value == pytest.approx(1 + np.pi**2 / 4, rel=1e-12)
    too_long = models.zero_sum_game(0, 1, 1, 1, 1, gamma=gamma.value).solve([0, 1.5], horizon=2)
    assert (too_long.cost([1]), too_long.escape.time) == (np.inf, pytest.approx(1))
    assert np.isfinite(too_long.K[:, 0, 0]).tolist() == [False, True]


def test_risk_sensitive_control_breaks_down_with_the_cameron_martin_formula():
    """E exp(θ/2 ∫W²dt) = (cos T√θ)^(−1/2)."""
    assert rf.escape_time(models.risk_sensitive(0, 0, 1, 1, 1, theta=4), 0).time == pytest.approx(np.pi / 4)


@pytest.mark.parametrize("varies", [False, True])
def test_the_regulators_cost_is_that_of_its_closed_loop(varies):
    def drift(t):
        return A + varies * np.array([[np.sin(t), 0], [t > 1, 0]])

    model = models.regulator(drift if varies else A, B, Q, R, N, terminal=np.eye(2), horizon=3, breakpoints=[1])
    x0, state = np.array([1.0, -0.5]), np.array([1.0, -0.5, 0.0])
    for span in (0, 1), (1, 3):
        nodes = np.polynomial.Chebyshev.basis(40, domain=span).roots().real
        fits = [np.polynomial.Chebyshev.fit(nodes, gain, 39) for gain in model.solve(nodes).K[:, 0].T]

        def closed_loop(t, z, fits=fits):
            x, u = z[:2], -np.array([[fit(t) for fit in fits]]) @ z[:2]
            return [*(drift(t) @ x + B @ u), x @ Q @ x + 2 * x @ N @ u + u @ R @ u]

        state = solve_ivp(closed_loop, np.add(span, [1e-15, 0]), state, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    assert model.solve().cost(x0) == pytest.approx(state[2] + state[:2] @ state[:2], rel=1e-9)


def test_a_long_horizon_gives_the_algebraic_solution():
    solution = pickle.loads(pickle.dumps(models.regulator(A, B, Q, R, N))).solve(horizon=60)
    np.testing.assert_allclose(solution.P[0], solve_continuous_are(A, B, Q, R, s=N), rtol=1e-11)
    assert not solution.P[-1].any()


def test_the_stiff_regulator():
    model = models.regulator([[0, 1], [0, -2.972]], [0, 390], np.diag([np.pi**-2, 30]), 1)
    assert rf.escape_time(model, model.start).status == "never"
    np.testing.assert_allclose(
        model.solve(horizon=5).P[0], [[0.492817068, 2.30684431e-4], [2.30684431e-4, 0.0140247499]], rtol=3.6e-9
    )


def test_the_checked_gains():
    assert models.finite_horizon_gain(A, B, [1, 0], horizon=10) == pytest.approx(7.15934209191, abs=1e-11)
    gain = models.finite_horizon_gain(lambda t: [[-1 + np.sin(t), 1], [0, -4]], np.eye(2), np.eye(2), horizon=10)
    assert gain.value == pytest.approx(1.80190985751, abs=1e-11)
    assert gain.error < 1e-9


def test_the_gain_rises_toward_the_h_infinity_norm():
    peak = 1 / (0.1 * np.sqrt(0.2 - 0.1**2 / 4))
    gains = [models.finite_horizon_gain(signal.lti([1], [1, 0.1, 0.2]), horizon=t) for t in (1, 10, 100, 1000)]
    assert gains == sorted(gains)
    assert 0.99 * peak < gains[-1] < peak


@pytest.mark.parametrize("d", [0.0, 0.7, -0.4])
def test_the_gain_is_the_norm_of_the_convolution(d):
    step = 2 / 1000
    kernel = step * np.exp(0.5 * step * np.arange(1000))
    kernel[0] = kernel[0] / 2 + d
    expected = svdvals(np.tril(toeplitz(kernel)))[0]
    assert models.finite_horizon_gain(0.5, 1, 1, d, horizon=2) == pytest.approx(expected, rel=1e-5)


def test_gains_at_the_edges():
    assert models.finite_horizon_gain(-1, 1, -1, 1, horizon=3) == pytest.approx(1, rel=1e-9)  # s/(s + 1)
    assert models.finite_horizon_gain(-1, 0, 1, 2, horizon=3) == 2
    assert models.finite_horizon_gain(-np.eye(2), [1, 0], [0, 1], horizon=3) == 0
    assert models.finite_horizon_gain(1, 1, 1, horizon=8) == pytest.approx(np.exp(8) / 2, rel=1e-5)


def test_python_control_objects():
    control = pytest.importorskip("control")
    plant = control.ss(A, B, [[1, 0]], 0)
    assert models.finite_horizon_gain(plant, horizon=10) == pytest.approx(7.15934209191, abs=1e-11)
    for model in (
        models.regulator(plant, Q, R, N),
        models.regulator(plant, Q=Q, R=R, N=N),
        models.regulator(plant, Q, R=R, N=N),
    ):
        np.testing.assert_allclose(model.solve(horizon=60).K[0], control.lqr(plant, Q, R, N)[0], rtol=1e-10)
    with pytest.raises(rf.InputError, match="continuous time"):
        models.regulator(control.c2d(plant, 0.1), Q, R)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: models.regulator(A, B, Q, 0), "R must be positive definite"),
        (lambda: models.regulator(A, B.T, Q, R), r"B must have shape \(2, any\)"),
        (lambda: models.regulator(A, B, A, R), "Q must be symmetric"),
        (lambda: models.regulator(lambda t: A, B, Q, R), "Pass horizon=T"),
        (lambda: models.regulator(A, B, Q, R).solve([2], horizon=1), "forward time"),
        (lambda: models.Heston(1, 1, 50, 2), "correlation"),
    ],
)
def test_bad_models(build, message):
    with pytest.raises(rf.InputError, match=message):
        build()


def test_the_models_that_run_backward_from_a_horizon_say_so():
    backward = [rf.models.Wishart(M=0, Q=1)]
    for a in (0.5, math.cos):
        backward += [
            rf.models.regulator(a, 1, 1, 1, horizon=1),
            rf.models.zero_sum_game(a, 1, 1, 1, 1, gamma=2, horizon=1),
            rf.models.risk_sensitive(a, 1, 1, 1, 1, theta=2, horizon=1),
            rf.models.Heston(a, 1, 0, 2, horizon=1),
        ]
    forward = [rf.models.jacobi_field(1), rf.models.jacobi_field(math.cos), rf.RiccatiSystem.scalar(1, 0, 1)]
    assert all(type(model).time_to_go for model in backward)
    assert not any(getattr(model, "time_to_go", False) for model in forward)
