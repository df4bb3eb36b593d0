"""A quick slice of tests/benchmarks/plant_sweep.py, and plants whose structure decides the answer."""

import math

import numpy as np
import pytest
from scipy.linalg import block_diag

import rdeframe as rf
from rdeframe.models import finite_horizon_gain, regulator, zero_sum_game
from tests.support import plant_questions, structured_plants
from tests.support.orbit_oracle import by_exponential
from tests.support.plant_oracle import TrueOrbit, first_order_gain, game_matrix
from tests.support.plant_questions import QUESTIONS, verdict
from tests.support.structured_plants import UNSEEN, Plant, unimodular


@pytest.mark.parametrize("question", QUESTIONS, ids=lambda question: question.__name__)
def test_each_question_is_answered_rightly(question):
    families = structured_plants.FAMILIES
    for family in families[3::3] if question is plant_questions.critical_parameter else families:
        assert verdict(question, family, seed=2)[:2] == (None, None), family.__name__


def test_the_oracle_agrees_with_mpmath():
    matrix, frame = game_matrix(UNSEEN, 3.0), np.vstack([np.eye(3), np.eye(3)])
    states, logs = by_exponential(matrix.astype(float), frame, [2.3])
    state, log = TrueOrbit(matrix, frame, 3).state(2.3)
    np.testing.assert_allclose([*state.ravel(), log], [*states.ravel(), *logs], rtol=1e-10)


@pytest.mark.parametrize("glimpse", [0, 1e-40])
def test_an_unstable_mode_that_is_not_seen_leaves_the_gain_alone(glimpse):
    a = UNSEEN.a + glimpse * np.eye(3, k=1)
    found = finite_horizon_gain(a, UNSEEN.d, UNSEEN.c, horizon=30)
    assert abs(found - first_order_gain(0.4, 1.4 * math.sqrt(0.375), 30)) <= found.error + 1e-15 < 1e-11


@pytest.mark.parametrize("copies", [1, 12], ids=["small", "large"])
def test_a_mode_that_is_not_reached_leaves_the_gain_alone(copies):
    a, c = block_diag(-0.5, *copies * [[[1, 0.5], [-0.5, 1]]]), np.ones((1, 1 + 2 * copies))
    a[0, 1:] = 1
    found = finite_horizon_gain(a, np.eye(len(a))[0], c, horizon=40)
    assert abs(found - first_order_gain(0.5, 1, 40)) <= found.error + 1e-15 < 1e-10


def test_structure_that_only_the_exact_matrix_has_is_used():
    """Rounding DDᵀ/γ² lets the disturbance reach the unstable states, by a hair."""
    a, d = np.array([[-0.5, 1, 1], [0, 1, 0.5], [0, 0, 2]]), np.array([[1.0], [0], [0]])
    forward = np.array([[1.0, 0, 0], [3, 1, 0], [5, 0, 1]])
    plant = Plant(a, 0 * d, d, np.ones((1, 3))).in_coordinates(forward, 2 * np.eye(3) - forward)
    game = zero_sum_game(*plant[:3], plant.c.T @ plant.c, 1, gamma=first_order_gain(0.5, 1, 40))
    for found in rf.escape_time(game), rf.find_poles(game, horizon=41):
        assert found.lower - 1e-10 <= 40 <= found.upper + 1e-10 < 40 + 1e-8


@pytest.mark.parametrize("through", [0, 0.75])
def test_an_output_that_sees_nothing_reached_has_the_gain_of_d(through):
    forward, back = unimodular(np.random.default_rng(1), 2)
    found = finite_horizon_gain(forward @ np.diag([1.0, 2]) @ back, forward[:, 0], back[1], through, horizon=30)
    assert (found, found.error) == (through, 0)


def test_a_state_that_grows_out_of_reach_leaves_the_rest_of_p_accurate():
    a, b, c = np.array([[7, 0, 0], [7, 4, -4], [5, 3, 2]]) / 8, np.array([[0], [0.5], [-0.75]]), np.eye(3)
    model = regulator(a, b, c, 1, terminal=1e6)
    truth = TrueOrbit(game_matrix(Plant(a, b, b, c)), np.vstack([c, model.start]), 32).state(32)[0]
    found = model.solve([0], horizon=32)
    assert np.abs(found.P - truth).max() <= found.error < 1e-9 * truth.max()


def test_rounding_a_reduced_problem_makes_up_no_equilibrium():
    """Only w = y₁ + y₂ + y₃ is felt. It starts a hair above the equilibrium of w' = w² − 1, which it rounds to."""
    matrix = np.zeros((4, 4))
    matrix[0, 1:], matrix[1, 0] = -1, -1
    found = rf.escape_time(rf.RiccatiSystem(matrix), [1, 2.0**-70, 0])
    assert found.time == pytest.approx(71 * math.log(2) / 2, rel=1e-13)
