"""Models with functions of time and with samples, and the moments that log det U gives."""

import math
import pickle

import attrs
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import rdeframe as rf
from rdeframe import models
from tests.support import varying_families as families
from tests.support.varying_oracle import operator_norm

KNOTS = np.array([0.0, 0.4, 1.0, 1.5])
DRIFTS = np.random.default_rng(0).normal(size=(4, 2, 2))


def pulse(start, end, height=1.0):
    return lambda t: height * (start <= t < end)


def scalar_plant(*parts):
    return lambda t: [np.array([[part(t) if callable(part) else part]], dtype=float) for part in parts]


def test_a_gain_sees_a_declared_pulse():
    gain = models.finite_horizon_gain(-1, pulse(10.2, 10.5), 1, horizon=100, breakpoints=[10.2, 10.5])
    # The output after the pulse weighs x² by ½, so y' = 1 − 2y + y²/γ² must escape from ½ in 0.3.
    w = brentq(lambda w: (np.pi / 2 - math.atan((w * w - 1) / (2 * w))) / w - 0.3, 1, 9, xtol=1e-15)
    assert abs(gain - (1 + w * w) ** -0.5) <= gain.error + 1e-14 < 1e-10


@pytest.mark.parametrize(("end", "is_declared"), [(0.503, True), (0.51, False)])
def test_a_gain_sees_a_brief_feedthrough(end, is_declared):
    d, edges = pulse(0.501, end, 5), [0, 0.501, end, 1]
    gain = models.finite_horizon_gain(-1, 1, 1, d, horizon=1, breakpoints=edges * is_declared)
    assert gain == pytest.approx(operator_norm(scalar_plant(-1, 1, 1, d), edges, 16), abs=1e-10)
    assert gain.error < 1e-10


def test_a_gain_that_is_the_peak_of_the_feedthrough():
    alone = models.finite_horizon_gain(-1, 0, 1, math.sin, horizon=100)
    assert abs(alone - 1) <= alone.error < 1e-12
    # The gain is at least sup ‖D‖ = 1, and the discretised norms rise to 1 from below.
    parts = -1, 0.01, -1, lambda t: math.sin(t) ** 2
    edges = np.unique([0, 2, *(np.pi / 2 + np.outer([-1, 0, 1], 0.4 * 0.25 ** np.arange(8))).ravel()])
    assert 1 - 1e-10 < operator_norm(scalar_plant(*parts), edges, 8) <= 1
    gain = models.finite_horizon_gain(*parts, horizon=2)
    assert abs(gain - 1) <= gain.error < 1e-7


def test_a_gain_warns_where_samples_show_nothing():
    with pytest.warns(rf.AccuracyWarning, match="give its ends as breakpoints"):
        models.finite_horizon_gain(-1, pulse(10.2, 10.2001), 1, horizon=100)


@pytest.mark.parametrize("seed", range(2))
def test_a_slice_of_the_sweep_of_gains(seed):
    assert families.judged_gain(np.random.default_rng([len(families.FAMILIES), seed]))[:2] == (None, False)


@pytest.mark.parametrize("interpolation", ["hold", "linear"])
def test_a_regulator_from_samples(interpolation):
    weights, b = np.array([1.0, 2, 4, 3]), np.array([[0.0], [1]])
    model = models.regulator(DRIFTS, b, 1, weights, times=KNOTS, interpolation=interpolation)
    p = np.zeros(4)
    for i in (2, 1, 0):

        def slope(t, p, i=i):
            share, p = (interpolation == "linear") * (t - KNOTS[i]) / (KNOTS[i + 1] - KNOTS[i]), p.reshape(2, 2)
            a, r = ((1 - share) * part[i] + share * part[i + 1] for part in (DRIFTS, weights))
            return (p @ b @ b.T @ p / r - p @ a - a.T @ p - np.eye(2)).ravel()

        p = solve_ivp(slope, KNOTS[[i + 1, i]], p, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    solution = pickle.loads(pickle.dumps(model)).solve()
    assert solution.P[0].ravel() == pytest.approx(p, rel=1e-11)
    assert solution.K[0, 0] == pytest.approx(p[2:], rel=1e-11)
    assert attrs.evolve(model, Q=2, R=2 * weights).solve().P[0].ravel() == pytest.approx(2 * p, rel=1e-11)
    assert len(repr(models.regulator(np.ones((999, 1, 1)), 1, 1, 1, times=np.arange(999)))) < 150


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: models.regulator(DRIFTS, [0, 1], 1, 1), "pass their times"),
        (lambda: models.regulator(DRIFTS[0], [0, 1], 1, 1, times=KNOTS), "no matrix holds samples"),
        (lambda: models.regulator(DRIFTS, [0, 1], 1, 1, times=KNOTS[:3]), "there are 3 times"),
        (lambda: models.regulator(DRIFTS, [0, 1], 1, 1, times=KNOTS, horizon=2), "must reach from 0"),
        (lambda: models.regulator(DRIFTS, [0, 1], 1, 1, times=KNOTS + 1), "must reach from 0"),
        (lambda: models.regulator(DRIFTS, [0, 1], 1, [1, 1, 1, -1], times=KNOTS).solve(), "positive definite"),
        (lambda: models.regulator(DRIFTS, [0, 1], DRIFTS, 1, times=KNOTS), "Q must be symmetric"),
        (lambda: models.regulator(0, lambda t: 1 if t < 0.9 else [1, 1], 1, 1, horizon=1).solve(), "same shape"),
        (lambda: models.finite_horizon_gain(-1, 1, 1), "Pass horizon=T"),
        (lambda: models.Heston(1, math.cos, 0, 2), "Pass horizon=T"),
        (lambda: rf.escape_time(models.Heston(1, 1, lambda t: 2 * t, 2, horizon=1)), "correlation"),
    ],
)
def test_bad_models(build, message):
    with pytest.raises(rf.InputError, match=message):
        build()


def volatility(t):
    return 0.3 if t < 0.25 else 0.15 if t < 0.75 else 1.25


def test_heston_runs_back_from_the_maturity():
    model = pickle.loads(pickle.dumps(models.Heston(1, volatility, -0.75, -2, horizon=1, breakpoints=[0.25, 0.75])))
    critical = rf.critical_parameter(lambda p: attrs.evolve(model, p=p), (-20, -1), horizon=1)
    assert critical.value == pytest.approx(-6.38508777334932, abs=1e-11)
    assert repr(model) == (
        "Heston(kappa=1.0, sigma=<function volatility>, rho=-0.75, p=-2.0, horizon=1.0, breakpoints=[0.25, 0.75])"
    )
    with pytest.raises(AttributeError, match=r"attrs\.evolve"):
        model.p = 3
    constant = attrs.evolve(model, sigma=1.0, rho=0.99, p=2.5)
    assert rf.escape_time(constant).time == pytest.approx(1.123552964815)
    assert isinstance(attrs.evolve(constant, kappa=math.cos), rf.TimeVaryingSystem)


@pytest.mark.parametrize("varies", [False, True])
def test_log_det_gives_hestons_moment(varies):
    """Against the closed form of Heston's characteristic function."""
    kappa, theta, sigma, rho, p, v0, end = 1.5, 0.04, 0.6, -0.7, 3.0, 0.09, 2.0
    b = kappa - rho * sigma * p
    d = math.sqrt(b * b - sigma**2 * p * (p - 1))
    g, decay = (b - d) / (b + d), math.exp(-d * end)
    exponent = kappa * theta * ((b - d) * end - 2 * math.log((1 - g * decay) / (1 - g)))
    exponent += v0 * (b - d) * (1 - decay) / (1 - g * decay)
    path = rf.trajectory(models.Heston(kappa, (lambda t: sigma) if varies else sigma, rho, p, horizon=end), None, end)
    moment = np.exp(-2 * kappa * theta / sigma**2 * path.log_det + path.states * v0)
    assert moment == pytest.approx(math.exp(exponent / sigma**2), rel=1e-12)


def test_log_det_gives_wisharts_transform():
    """X is a sum of β squares of Gaussian vectors, with the covariance Σ and the means exp(MT)x₀."""
    m, q, u = np.array([[-0.5, 0.3], [0.1, -1]]), np.array([[0.6, 0.2], [0.0, 0.7]]), np.array([[0.3, 0.1], [0.1, 0.2]])
    x0, beta, end = np.array([[1.0, 0.2], [0.2, 0.5]]), 3, 1.5
    entries = [quad(lambda t, i=i: (expm(m * t) @ q.T @ q @ expm(m.T * t)).flat[i], 0, end)[0] for i in range(4)]
    factor, mean = np.eye(2) - 2 * u @ np.reshape(entries, (2, 2)), expm(m * end) @ x0 @ expm(m.T * end)
    expected = np.linalg.det(factor) ** (-beta / 2) * np.exp(np.trace(np.linalg.solve(factor, u) @ mean))
    path = rf.trajectory(models.Wishart(m, q, u), None, end)
    transform = np.exp(-beta / 2 * (path.log_det + end * np.trace(m)) + np.trace(path.states @ x0))
    assert transform == pytest.approx(expected, rel=1e-11)
