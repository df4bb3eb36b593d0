"""Escape times of families, against mpmath, closed forms and single calls."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdeframe as rf
from rdeframe.flow import family_poles
from rdeframe.flow.family import poles
from rdeframe.flow.family.steps import EnclosingStepper, FamilyStepper
from rdeframe.models import Heston, Wishart
from tests.benchmarks.family_sweep import compared
from tests.support import families, oracle


def turning(speeds):
    return rf.Family(np.multiply.outer(speeds, [[0, -1], [1, 0]]))


def assert_agree(found, singles):
    assert list(np.ravel(found.status)) == [single.status for single in singles]
    lower, upper = np.transpose([(single.lower, single.upper) for single in singles])
    assert ((found.lower.ravel() <= upper) & (lower <= found.upper.ravel())).all()


@pytest.mark.parametrize(("order", "k"), [(3, 1), (4, 2), (5, 3)])
def test_dense_rows_stay_in_their_lanes_and_hold_the_truth(order, k, monkeypatch):
    rng = np.random.default_rng(order)
    matrices, states = rng.normal(size=(200, order, order)), rng.normal(size=(200, order - k, k))
    found = family_poles(matrices, states, 10.0)
    assert len(found.open_rows(10.0)) <= 4
    assert np.isinf(found.time).sum() > 20
    monkeypatch.setattr(poles, "_STAGES", ((FamilyStepper, 0, 0.0), (EnclosingStepper, 100, 1e-10)))
    enclosed = family_poles(matrices[:8], states[:8], 10.0)
    assert np.isfinite(enclosed.time).sum() >= 3
    for row in range(8):
        case = families.by_eigenvalues(matrices[row], states[row], 30.0)
        assert not families.fault(case, found.result()[row])
        assert not families.fault(case, enclosed.result()[row])


@pytest.mark.parametrize("kind", ["badly_scaled", "multiple_root", "near_miss", "near_equilibrium", "hidden_growth"])
def test_hard_rows_are_true_and_as_decided_as_single_calls(kind):
    cases = [getattr(families, kind)(np.random.default_rng(seed)) for seed in range(3)]
    for shape in {case.y0.shape for case in cases}:
        assert not any(complaint for *_, complaint in compared([case for case in cases if case.y0.shape == shape]))


@settings(max_examples=150, deadline=None, derandomize=True)
@given(*[st.sampled_from([0.0, 1.0, -1.0, 2.0, -2.0, 1 + 2**-52, 0.1, -1e-9, 3e8, 1e-80]) | st.floats(-9, 9)] * 4)
def test_the_scalar_formula_brackets_the_truth(a, b, c, y):
    found = family_poles(np.array([[[0, -c], [a, b]]]), np.array([[[y]]]))
    assert found.lower[0] <= oracle.of_scalar(a, b, c, y, digits=1400) <= found.upper[0]


def test_structure_shows_never_for_all_rows_at_once():
    regulators = Wishart.family(np.random.default_rng(0).normal(size=(5, 2, 2)), np.eye(2), u=-1, w=-np.arange(5.0))
    linear, resting = np.tril(np.ones((4, 4))), np.triu(np.ones((4, 4)))
    states = np.array([-np.eye(2)] * 6 + [np.zeros((2, 2))])
    found = family_poles(np.array([*regulators.matrices, linear, resting]), states)
    assert np.isinf(found.time).all()
    assert len(set(found.reason)) == 3


def test_the_models_families_are_their_single_models():
    kappas, orders = np.array([[0.5], [4.0]]), np.array([-3, 0, 0.5, 1, 2.5, 9])
    found = rf.escape_time(Heston.family(kappas, 1, 0.3, orders))
    assert_agree(found, [rf.escape_time(Heston(kappa, 1, 0.3, p)) for kappa in kappas.ravel() for p in orders])
    drifts, volatility, weights = np.random.default_rng(1).normal(size=(4, 2, 2)), [[1, 2], [0, 1]], [-1, 0.1, 1, 3]
    family = Wishart.family(drifts, volatility, weights, np.diag([0.0, -1.0]))
    singles = [Wishart(drift, volatility, u, np.diag([0.0, -1.0])) for drift, u in zip(drifts, weights, strict=True)]
    assert_agree(rf.escape_time(family), [rf.escape_time(single) for single in singles])
    assert_agree(rf.escape_time(singles), [rf.escape_time(row) for row in pickle.loads(pickle.dumps(family))])
    assert rf.escape_time(Wishart.family(0, [1, 2], 1)).time == pytest.approx([1 / 2, 1 / 8])


def test_a_family_broadcasts_against_starts_and_keeps_the_clock():
    speeds, starts = np.array([1.0, 2.0, 4.0]), np.array([0.0, 1.0, -np.inf, 3.0])
    truth = (math.pi / 2 - np.arctan(starts)) / speeds[:, None]
    assert rf.escape_time(turning(speeds)[:, None], starts, t0=5).time == pytest.approx(truth + 5)
    assert rf.escape_time(turning(speeds), starts[:, None]).time == pytest.approx(truth.T)
    assert list(rf.escape_time(turning(speeds), 0, horizon=1).status) == ["beyond-horizon", "escapes", "escapes"]
    assert rf.escape_time(turning(2.0), 0).time == pytest.approx(math.pi / 4)
    assert rf.escape_time(turning(np.empty(0)), 0).time.shape == (0,)


def test_limits_hold_for_each_row():
    found = rf.escape_time(turning([1.0, 2.0]), [0.0, 2.0], limit=1.0)
    assert found.time == pytest.approx([math.pi / 4, math.atan(0.5) / 2])
    assert found.reached.tolist() == [0, 1]


def test_chunks_on_an_executor_change_nothing():
    speeds = np.linspace(1, 2, 40_000)
    with ThreadPoolExecutor(2) as pool:
        found = rf.escape_time(turning(speeds), 0.0, executor=pool)
    assert np.array_equal(found.time, rf.escape_time(turning(speeds), 0.0).time)
    assert np.allclose(found.time, math.pi / 2 / speeds, rtol=1e-14, atol=0)


def test_a_solver_of_single_systems_gets_them_one_by_one():
    seen = []

    class Watcher(rf.EscapeSolver):
        name = "watcher"

        def compute(self, problem):
            seen.append(type(problem.system))
            return rf.solve(problem)

    found = rf.escape_time(turning([1.0, 2.0]), 0.0, solver=Watcher())
    assert (seen, found.solver) == ([rf.RiccatiSystem] * 2, "watcher")
    assert found.time == pytest.approx([math.pi / 2, math.pi / 4])

    class Greedy(Watcher):
        problems = (rf.Problem,)

    with pytest.raises(rf.UnsupportedProblemError, match="families"):
        rf.escape_time(turning([1.0, 2.0]), 0.0, solver=Greedy())


def test_a_listed_system_keeps_its_formula_and_its_features():
    @attrs.frozen
    class Known(rf.RiccatiSystem):
        def closed_form_escape_time(self, states):
            return [7.0]

    class Crowded(rf.RiccatiSystem):
        features = frozenset({"crowding"})

    plain = rf.RiccatiSystem.scalar(0, 0, 1)
    assert rf.escape_time([plain, Known(plain.matrix)], 1.0).time.tolist() == [1, 7]
    with pytest.raises(rf.UnsupportedProblemError, match="crowding"):
        rf.escape_time([plain, Crowded(plain.matrix)], 1.0)


def test_an_undecided_row_is_named():
    solver = rf.get_solver("lambert-w", max_steps=8)
    with pytest.warns(rf.AccuracyWarning, match=r"index \[1\]"):
        found = rf.escape_time(turning([1.0, 1.0]), [1e6, -99.0], horizon=3.14, solver=solver)
    assert found.status[1] == "undecided"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: turning([1.0, np.nan]), r"index \[1, 0, 0\]"),
        (lambda: rf.Family([np.eye(2), np.eye(3)]), r"index \[1\]"),
        (lambda: rf.Family(np.ones((4, 2, 3))), "d, d"),
        (lambda: rf.escape_time([Heston(1, 1, 0, 2), "x"]), r"index \[1\]"),
        (lambda: rf.escape_time([Heston(1, 1, 0, 2), rf.RiccatiSystem(np.eye(3))]), r"index \[1\]"),
        (lambda: rf.escape_time([Heston(1, 1, 0, 2), rf.RiccatiSystem(np.eye(2))]), r"index \[1\]: y0 is missing"),
        (lambda: rf.escape_time(turning([1, 2]), [0, 1], limit=1), r"index \[1\]"),
        (lambda: rf.escape_time(turning([1, 2]), [0, 1, 2]), "broadcast"),
        (lambda: Heston.family(1, 1, [0, 0, 2], 2), r"rho.*index \[2\]"),
        (lambda: Heston.family([1, 2], [1, 2, 3], 0, 2), "broadcast"),
        (lambda: Wishart.family(np.eye(2), np.eye(2), [np.eye(2), [[0, 1], [0, 0]]]), r"symmetric.*index \[1\]"),
        (lambda: rf.trajectory(turning([1, 2]), 0, [1]), "take a family"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(rf.InputError, match=words):
        call()
