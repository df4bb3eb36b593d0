import warnings

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are

import rdeframe as rf
from rdeframe.models import regulator
from rdeframe.systems.rationals import rationals
from tests.support.orbit_oracle import by_exponential, regulator_matrix
from tests.support.orbit_regulators import REGULATORS, matrices_of, modal_plant, regulator_of
from tests.support.plant_oracle import TrueOrbit
from tests.support.structured_plants import eighths


def largest(stack):
    return np.abs(stack).max(axis=(-2, -1))


@pytest.mark.parametrize("even", [False, True], ids=["own times", "201 times"])
@pytest.mark.parametrize("name", REGULATORS)
def test_each_reference_regulator_is_right_or_says_that_it_is_not(name, even):
    case, truth, rows = REGULATORS[name], np.array(REGULATORS[name]["P"]), [0, 100, 180] if even else slice(None)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution = regulator_of(name).solve(None if even else case["times"])
    misses = largest(solution.P[rows] - truth)
    assert (misses <= solution.error[rows]).all()
    if case["rtol"] is None:
        assert [warning.category for warning in caught] == [rf.AccuracyWarning]
    else:
        assert not caught
        assert (misses <= case["rtol"] * largest(truth)).all()
    finite = solution.P[:-1]
    np.testing.assert_array_equal(finite, finite.mT)
    if np.linalg.eigvalsh(case["Q"])[0] > -1e-13:
        assert (np.linalg.eigvalsh(finite)[:, 0] >= -1e-13 * largest(finite)).all()


@pytest.mark.parametrize("name", ["cart-inf", "chain-5-inf", "two-state-1e10"])
def test_p_is_right_just_before_a_huge_terminal_weight(name):
    model, solution = regulator_of(name), regulator_of(name).solve()
    frame = model.start.frame if name.endswith("inf") else np.vstack([np.eye(2), model.start])
    truth = by_exponential(regulator_matrix(*matrices_of(name)), frame, model.horizon - solution.times[-3:-1])[0]
    assert (largest(solution.P[-3:-1] - truth) <= np.minimum(solution.error[-3:-1], 1e-9 * largest(truth))).all()


def test_an_infinite_weight_brings_the_state_to_rest_with_the_least_energy():
    solution = regulator([[0, 1], [0, 0]], [0, 1], 0, 1, terminal=np.inf).solve([0, 1, 2], horizon=2)
    np.testing.assert_allclose(solution.P[:2], [[[1.5, 1.5], [1.5, 2]], [[12, 6], [6, 4]]], rtol=1e-13)
    assert solution.P[2].tolist() == [[np.inf, 0], [0, np.inf]]
    assert not np.isnan([*solution.K.ravel(), *solution.error]).any()
    assert (solution.escape.status, solution.cost([1, 0])) == ("never", pytest.approx(1.5))


def test_only_some_states_may_be_pinned():
    """With the final speed free, the least energy is 3(x + vT)²/T³."""
    model = regulator([[0, 1], [0, 0]], [0, 1], 0, 1, terminal=np.diag([np.inf, 0]), horizon=2)
    np.testing.assert_allclose(model.solve([0]).P[0], 3 / 8 * np.outer([1, 2], [1, 2]), rtol=1e-13)
    assert [model.solve([2]).cost(x) for x in ([1, 0], [0, 1])] == [np.inf, 0]


def test_an_infinite_weight_that_cannot_be_met_is_refused():
    with pytest.raises(rf.InputError, match="does not leave it"):
        regulator(np.eye(2), [1, 0], 1, 1, terminal=np.inf).solve(horizon=1)
    for terminal in -np.inf, np.full((2, 2), np.inf):
        with pytest.raises(rf.InputError, match="only on its diagonal"):
            regulator(np.eye(2), [1, 0], 1, 1, terminal=terminal)


def test_the_error_covers_the_rounding_of_an_ill_conditioned_r():
    a, b, r = -np.eye(1), np.array([[1.0, 0.3]]), np.array([[1 + 1e-11, 1], [1, 1]]) / 3
    with pytest.warns(rf.AccuracyWarning, match="Raise rtol"):
        solution = regulator(a, b, 1e-10, r).solve([0.0], horizon=5)
    truth = by_exponential(regulator_matrix(a, b, 1e-10 * np.eye(1), r), np.eye(2, 1), [5.0])[0]
    assert largest(solution.P - truth) <= solution.error < 0.1 * largest(truth)


def test_a_larger_rtol_ends_the_warning_and_a_named_solver_finds_the_escape():
    solution = regulator_of("two-scales").solve(rtol=0.1, solver="lambert-w")
    assert (solution.escape.status, solution.escape.solver) == ("never", "lambert-w")


def test_an_unstable_plant_without_a_running_cost():
    """The orbit from zero is unstable, and its map grows like e^(8t)."""
    a, b = np.array([[4.0, 1], [1, 0.5]]), np.array([[1.0], [0.3]])
    found = regulator(a, b, 0, 1, terminal=1).solve([0, 100], horizon=300).P
    np.testing.assert_allclose(found, [solve_continuous_are(a, b, np.zeros((2, 2)), 1)] * 2, rtol=1e-10)


def test_a_large_plant_settles_on_its_algebraic_solution():
    a, b, c = modal_plant(25)
    solution, limit = (
        regulator(a, b, c.T @ c, 1).solve([0, 1e4 - 1], horizon=1e4),
        solve_continuous_are(a, b, c.T @ c, np.eye(2)),
    )
    assert largest(solution.P[0] - limit) < 1e-9 * largest(limit)


def test_a_weight_that_only_rounding_makes_indefinite_never_escapes():
    rng, order = np.random.default_rng(0), 20
    noise = 1e-17 * rng.normal(size=(order, order))
    a = np.eye(order, k=1) + np.eye(order, k=-1) - 2 * np.eye(order)
    weight = np.diag(np.eye(order)[0]) + noise + noise.T
    assert rf.escape_time(regulator(a, np.eye(order, 2), 1e-3, 1, terminal=weight), horizon=1).status == "never"
    assert rf.escape_time(regulator(0 * a, np.eye(order), 0, 1, terminal=weight)).status != "never"


def test_a_state_that_has_lost_all_its_digits_is_still_semidefinite():
    a, b, q, r = matrices_of("undetectable")
    with pytest.warns(rf.AccuracyWarning):
        states = regulator(a, b, q + np.diag([2.0**-49, 0]), r).solve(np.linspace(0, 9.9, 4001), horizon=10).P
    assert (np.linalg.eigvalsh(states)[:, 0] >= -1e-14 * largest(states)).all()


def test_weights_that_doubles_cannot_invert_are_refused():
    with pytest.raises(rf.InputError, match="R must be positive definite"):
        rf.models.regulator(np.eye(2), np.eye(2), 1, [[9, 3], [3, 1]])
    with pytest.raises(rf.InputError, match="gamma must be at least"):
        rf.models.zero_sum_game(0, 1, 1, 1, 1, gamma=1e-200)


def test_the_units_of_the_inputs_do_not_make_r_singular():
    units = np.diag([1e-10, 1e10])
    solution = rf.models.regulator(np.zeros((2, 2)), units, 1, units @ units).solve([0.0], horizon=1)
    np.testing.assert_allclose(solution.P[0], np.tanh(1) * np.eye(2), atol=1e-14)


def test_a_solution_has_a_short_repr():
    assert len(repr(regulator_of("carex-9").solve())) < 300


@pytest.mark.parametrize("weight", [np.inf, np.diag([np.inf, np.inf, np.inf, np.inf, -0.01])])
def test_an_indefinite_cost_with_a_pinned_end_has_its_first_pole(weight):
    """Five integrators leave infinity too slowly for steps, and the negative cost rules out the regulator argument."""
    a, b, q = np.eye(5, k=1), np.eye(5)[:, 4:], np.diag([-1.0, 0, 0, 0, 0])
    model = regulator(a, b, q, 1, terminal=weight)
    found = rf.escape_time(model, horizon=20)
    truth = TrueOrbit(rationals(model.matrix), model.start.frame, 20)
    assert truth.sign_changes(found.upper, [found.lower], start=1 / 16) == [(found.lower, found.upper)]
    assert found.error < 1e-6


def test_a_pinned_end_outlasts_the_pole_of_a_free_one():
    rng = np.random.default_rng(12)
    order = rng.integers(3, 8)
    a, b, q = eighths(rng, order, order) / 2, eighths(rng, order, 1), eighths(rng, order, order)
    free, pinned = (regulator(a, b, (q + q.T) / 8, 1, terminal=weight) for weight in (0, np.inf))
    assert not TrueOrbit(rationals(pinned.matrix), pinned.start.frame, 5).sign_changes(5, start=1 / 16)
    assert [rf.escape_time(model, horizon=5).status for model in (free, pinned)] == ["escapes", "beyond-horizon"]
