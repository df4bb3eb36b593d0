"""Limits in `collocation` and `laplace`. The sweep's slice has more."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdeframe as rf
from tests.support.scalar_simulation import ended_by

scalar = rf.RiccatiSystem.scalar
TELEGRAPH = rf.SwitchedSystem([scalar(1), scalar(-1)], rate=1)


def test_two_ends():
    system = rf.SwitchedSystem([scalar(1.2), scalar(-0.8), scalar(0.2)], generator=[[-1, 0, 1], [0, -1, 1], [1, 1, -2]])
    result = rf.mean_escape_time(system, 1.0, limit=[0.0, 3.0])
    assert (result.solver, result.converged) == ("collocation", True)
    assert result.time == pytest.approx(3.980114737586782, rel=1e-11)
    assert result.by_limit == pytest.approx([0.22779402439588234, 0.7722059756041176, 0], abs=1e-11)


def test_a_filter_that_loses_its_sensor():
    system = rf.SwitchedSystem([scalar(1, 1, -1), scalar(1, 1, 0)], generator=[[-0.25, 0.25], [1, -1]])
    result = rf.mean_escape_time(system, 1.0, limit=20.0)
    assert result.time == pytest.approx(36.90170785660641, rel=1e-9)
    assert (result.by_limit.tolist(), result.by_limit_error.tolist()) == ([1, 0], [0, 0])


def test_starts_on_every_side_of_the_limits():
    """At distances x and z from the ends behind and ahead, the mean is z(1 + x), and x + 1 : z are the odds."""
    limits = [rf.Limit.trace(3), rf.Limit.linear([-2], 0), 1.0, 3.0]
    result = rf.mean_escape_time(TELEGRAPH, [-1, 0.25, 2.5, 4], limit=limits)
    assert result.time == pytest.approx([np.inf, 0.75 * 1.25, 0.5 * 2.5, np.inf], rel=1e-11)
    assert result.by_mode[1] == pytest.approx([0.75 * 1.25, 0.25 * 1.75], rel=1e-11)
    shares = [[0, 1, 0, 0, 0], [0, 0.375, 0.625, 0, 0], [5 / 6, 0, 1 / 6, 0, 0], [1, 0, 0, 0, 0]]
    assert (np.abs(result.by_limit - shares) <= result.by_limit_error).all()
    assert [reason.code for reason in result.reason[::3]] == ["certain-but-slow"] * 2


@pytest.mark.parametrize("level", [1e6, 1e15, 1e150])
def test_a_far_level_keeps_its_digits(level):
    """log y gains 1 on average, and the level is always hit in mode 0, so Wald's identity has no remainder."""
    result = rf.mean_escape_time(rf.SwitchedSystem([scalar(0, 3), scalar(0, -1)], rate=1), 1.0, limit=level)
    assert abs(result.time - math.log(level)) <= result.error <= 1e-9 * math.log(level)


def test_a_level_beyond_the_range_is_declined():
    with pytest.raises(rf.UnsupportedProblemError, match="within a factor"):
        rf.mean_escape_time(TELEGRAPH, 1.0, limit=1e308, solver="collocation")


def test_a_limit_that_no_switching_reaches():
    system = rf.SwitchedSystem([scalar(1, -1), scalar(2, -1)], rate=1)
    mean = rf.mean_escape_time(system, 0.0, limit=2.0)
    assert (mean.time, mean.reason.code, mean.by_limit.tolist()) == (np.inf, "trapped", [0, 0])
    chance = rf.escape_probability(system, 0.0, limit=2.0, horizon=[50, np.inf], rtol=1e-9)
    assert (chance.value.tolist(), chance.error.tolist()) == ([0, 0], [0, 0])
    assert rf.mean_escape_time(system, 0.0, limit=np.nextafter(2, 0)).time < np.inf


def test_each_share_by_horizons():
    """y rises from 1 toward 3, and after a switch at s it falls to 0 by the time (3s + 1)/2."""
    system, horizons = rf.SwitchedSystem([scalar(1), scalar(-2)], generator=[[-1, 1], [0, 0]]), [0.4, 1, 3, 5, np.inf]
    result = rf.escape_probability(system, 1.0, limit=[3.0, 0.0], horizon=horizons, rtol=1e-5)
    exact = [[math.exp(-2) * (t > 2), -math.expm1(-np.clip((2 * t - 1) / 3, 0, 2)), 0] for t in horizons]
    assert result.solver == "laplace"
    assert (np.abs(result.by_limit - exact) <= result.by_limit_error + 1e-15).all()
    assert (np.abs(result.value - np.sum(exact, axis=1)) <= result.error + 1e-15).all()


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.sampled_from(["equation", "calendar"]))
def test_random_systems_agree_with_a_plain_simulation(seed, clock):
    rng = np.random.default_rng(seed)
    equations, jumps = rng.integers(-2, 3, (3, 3)), rng.exponential(size=(3, 3)) * (rng.random((3, 3)) < 0.6)
    generator, weights = jumps - np.diag(jumps.sum(axis=1)), np.array([0.75, 0.25, 0])
    system = rf.SwitchedSystem([scalar(*own) for own in equations], generator=generator)
    result = rf.escape_probability(system, 0.25, mode=weights, limit=-1.0, horizon=1.3, clock=clock, atol=0.003)
    simulated = ended_by(1.3, equations, generator, 0.25, weights, low=-1.0, calendar=clock == "calendar")
    assert (np.abs(result.by_limit - simulated) <= result.by_limit_error + 0.012).all()


@pytest.mark.parametrize("level", [-1.0, -1e12, -1e30])
def test_a_limit_on_the_way_from_infinity(level):
    result = rf.mean_escape_time(rf.SwitchedSystem([scalar(1, 0, 1)] * 2, rate=1), -np.inf, limit=level)
    assert abs(result.time - math.atan(-1 / level)) <= result.error <= 1e-9 / -level
