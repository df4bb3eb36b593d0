import numpy as np
import pytest
from scipy.optimize import brentq

import rdeframe as rf
from rdeframe.flow.stiff.comparison import response_bound
from tests.support.families import Case, fault
from tests.support.orbit_regulators import modal_plant
from tests.support.orbit_symmetric import FAMILIES, by_bisection
from tests.support.plant_oracle import first_order_gain
from tests.support.structured_plants import UNSEEN


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
def test_bisection_alone_agrees_with_the_oracle(family):
    cases = [family(np.random.default_rng([FAMILIES.index(family), seed])) for seed in range(2)]
    results = [by_bisection(case) for case in cases]
    assert not any(map(fault, cases, results))
    assert any(result.status != "undecided" for result in results)


@pytest.mark.parametrize("spread", [0, 1e-9, 1])
def test_a_large_system_has_its_multiple_or_close_poles_bracketed(spread):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(20, 20)))[0]
    speeds = turn * np.linspace(2 - spread, 2, 20) @ turn.T
    system = rf.RiccatiSystem.from_blocks(0 * turn, -(speeds + speeds.T) / 2, (speeds + speeds.T) / 2, 0 * turn)
    found = rf.escape_time(system, np.eye(20))
    assert found.lower <= np.pi / 8 <= found.upper < found.lower + 1e-11
    assert rf.escape_time(system, np.eye(20), horizon=0.39).status == "beyond-horizon"


def test_the_gain_of_a_large_plant_is_that_of_its_strongest_part():
    a, b, c = modal_plant(9)
    a[:2, :2], b[:2], c[:, :2], b[:, 0], c[0] = [[0, 1], [-0.2, -0.1]], 0, 0, 0, 0
    b, c = b / 100, c / 100
    b[1, 0] = c[0, 0] = 1
    assert rf.models.finite_horizon_gain(a, b, c, horizon=10) == pytest.approx(7.15934209191, rel=1e-10)


def test_the_response_of_a_damped_rotation_covers_its_early_overshoot():
    rate, times = np.array(-1 + 100j), np.linspace(0, 10, 100_001)
    peak = np.abs(np.expm1(rate * times) / rate).max()
    assert peak == pytest.approx(0.0197, abs=1e-4)
    assert peak <= response_bound(rate, 10 * rate.real, -np.expm1(-10.0)) < 0.0201


@pytest.mark.parametrize("frequency", [1e2, 1e4])
def test_the_gain_of_a_lightly_damped_oscillator_over_very_many_periods(frequency):
    # Its envelope is ½/(s + a), whose gain is ½/√(a² + μ²) with tan μT = −μ/a.
    decay, horizon = 0.005, 100
    root = brentq(lambda mu: decay * np.sin(mu * horizon) + mu * np.cos(mu * horizon), 0.01, np.pi / horizon)
    plant = [[0, frequency], [-frequency, -2 * decay]]
    gain = rf.models.finite_horizon_gain(plant, [0, 1], [1, 0], horizon=horizon)
    assert gain == pytest.approx(0.5 / np.hypot(decay, root), rel=2 / (frequency * horizon))
    assert gain.error < 1e-8 * gain


def test_bisection_alone_keeps_a_huge_unseen_block_apart():
    game = rf.models.zero_sum_game(
        *UNSEEN[:3], UNSEEN.c.T @ UNSEEN.c, 1, gamma=first_order_gain(0.4, 1.4 * 0.375**0.5, 30)
    )
    found = by_bisection(Case(game.matrix, game.start, None, 0))
    assert abs(found.time - 30) <= found.error + 1e-12 < 1e-10


def test_bisection_alone_finds_the_pole_of_a_tiny_channel():
    """y' = 1 − y² beside z' = ε + 2z + z², which stays far below rounding of y for most of its way."""
    tiny = 1e-40
    matrix = np.block([[-np.diag([0, 1.0]), np.diag([1, -1.0])], [np.diag([1, tiny]), np.diag([0, 1.0])]])
    found = by_bisection(Case(matrix, np.zeros((2, 2)), None, 0))
    assert found.lower <= np.log(4 / tiny) / 2 <= found.upper < found.lower + 1e-9
