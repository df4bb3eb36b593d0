import numpy as np
import pytest

import rdeframe as rf
from tests.support.reference import HARD_MEANS, MEANS, SCALAR_MEANS, mean_of, rotations, rotations_mean, system_of


def assert_close_and_covered(name, result, rtol):
    case = MEANS[name]
    assert result.converged
    assert result.time == pytest.approx(case["mean"], rel=rtol)
    assert abs(result.time - case["mean"]) <= result.error + 2 * case.get("standard_error", 0)


@pytest.mark.parametrize("name", sorted(set(SCALAR_MEANS) - {"rate-1000", "rare"}))
def test_the_series_of_scalar_systems(name):
    result = mean_of(name, solver="power-series")
    assert_close_and_covered(name, result, 1e-8)
    assert (np.diff(result.partial_sums) >= -1e-14).all()
    assert (len(result.partial_sums), result.partial_sums[-1]) == (result.terms, result.time)


@pytest.mark.parametrize("name", ["paper-rotations", "paper-rate-10"])
def test_the_papers_21_terms_are_only_a_lower_bound(name):
    with pytest.warns(rf.AccuracyWarning, match="only a lower bound"):
        result = mean_of(name, solver=rf.get_solver("power-series", terms=21, escape_solver="lambert-w"))
    assert result.time == pytest.approx(MEANS[name]["series_21_terms"], abs=5e-7)
    assert result.lower <= result.time < MEANS[name]["mean"] <= result.time + min(result.error, result.geometric_bound)
    assert result.contraction == pytest.approx(1 - np.exp(np.pi * MEANS[name]["generator"][0][0]))


def test_there_is_no_geometric_bound_with_an_equilibrium():
    result = mean_of("neuron", solver="power-series")
    assert (result.contraction, result.geometric_bound) == (None, None)


@pytest.mark.parametrize("solver", ["net", "power-series"])
@pytest.mark.parametrize(
    ("name", "rtol"),
    [("vector-exact", 2e-3), ("spirals", 2e-3), ("paper-matrices", 2e-3), ("matrix-exact", 3e-2), ("dense-4-2", 3e-2)],
)
@pytest.mark.slow
def test_vector_and_matrix_states(name, rtol, solver):
    # Refining these two to their default tolerance is left to tests/benchmarks/reference_cases.py.
    points = 2**15 if name in ("paper-matrices", "dense-4-2") else None
    result = mean_of(name, solver=rf.get_solver(solver, points=points), rtol=points and 0.1)
    assert_close_and_covered(name, result, rtol)


@pytest.mark.parametrize("options", [{"interpolation": "nearest"}, {"design": "uniform"}, {"design": "escape-map"}])
def test_the_other_nets(options):
    assert_close_and_covered("spirals", mean_of("spirals", solver=rf.get_solver("net", **options), rtol=0.02), 0.01)


def test_one_net_serves_a_batch_and_never_reaches_across_the_boundary():
    angles = np.array([-1.5707, -1, 0, 1, 1.5707])
    result = rf.mean_escape_time(rotations(), np.tan(angles), solver=rf.get_solver("net", design="uniform"), rtol=0.05)
    np.testing.assert_allclose(
        result.by_mode, np.column_stack([rotations_mean(angles), rotations_mean(-angles)]), rtol=0.02
    )


def test_an_absorbing_mode():
    """The first entry turns at speed 1 in the first mode and 2 in the second, which is never left."""
    modes = [rf.RiccatiSystem([[0, -speed, 0], [speed, 0, 0], [1, 0, -1]]) for speed in (1, 2)]
    system = rf.SwitchedSystem(modes, generator=[[-1, 1], [0, 0]])
    for solver in ("net", "power-series", "monte-carlo"):
        result = rf.mean_escape_time(system, [0, 0], solver=solver, rng=0)
        assert abs(result.time - (np.pi / 4 + (1 - np.exp(-np.pi / 2)) / 2)) <= 2 * result.error < 0.03


def test_a_net_declines_too_many_dimensions():
    with pytest.raises(rf.UnsupportedProblemError, match="at most 4 dimensions"):
        rf.mean_escape_time(rf.SwitchedSystem([system_of("dense-5-2")] * 2, rate=1), np.zeros((3, 2)), solver="net")


def test_a_net_converges_on_double_poles():
    result = mean_of("double-pole", solver=rf.get_solver("net", points=2048), rtol=0.03)
    assert abs(result.time - HARD_MEANS["double-pole"]["mean"]) <= result.error


@pytest.mark.parametrize("seed", range(2))
def test_it_does_so_in_coordinates_that_are_rounded(seed):
    change = np.eye(4) + 0.3 * np.tril(np.random.default_rng(seed).normal(size=(4, 4)))
    modes = [
        rf.RiccatiSystem(change @ np.kron(m.matrix, np.eye(2)) @ np.linalg.inv(change), 2) for m in rotations().modes
    ]
    y0, solver = change[2:, :2] @ np.linalg.inv(change[:2, :2]), rf.get_solver("net", points=1024)
    result = rf.mean_escape_time(rf.SwitchedSystem(modes, rate=1), y0, solver=solver, rtol=0.05)
    assert abs(result.time - rotations_mean(0.0)) <= result.error


@pytest.mark.parametrize("solver", ["net", "power-series"])
def test_a_rare_trap_makes_the_mean_infinite(solver):
    result = mean_of("rare-trap", solver=solver)
    assert (result.time, result.converged) == (np.inf, True)


@pytest.mark.parametrize("name", ["shared-rest", "shared-rest-slow"])
def test_a_shared_equilibrium_is_within_reach_of_the_series_but_not_of_a_net(name):
    exact, series = HARD_MEANS[name]["mean"], mean_of(name, solver="power-series")
    assert abs(series.time - exact) <= series.error <= 1e-8 * exact
    with pytest.warns(rf.AccuracyWarning, match="than any net resolves"):
        assert mean_of(name, solver="net").lower <= exact


def test_the_series_does_not_stop_before_a_rare_long_detour():
    """One path in 10⁹ is held up for 10⁹ in a cycle of two modes that do not move, and adds about 1 to the mean."""
    modes = [rf.RiccatiSystem.scalar(1, 0, 1), rf.RiccatiSystem.scalar(), rf.RiccatiSystem.scalar()]
    system = rf.SwitchedSystem(modes, generator=[[-1e-9, 1e-9, 0], [0, -1, 1], [1e-9, 1, -1 - 1e-9]])
    with pytest.warns(rf.AccuracyWarning, match="only a lower bound"):
        result = rf.mean_escape_time(system, 0.0, solver=rf.get_solver("power-series", max_terms=100), rtol=1e-3)
    assert result.time + result.error == pytest.approx(3 * np.pi / 2, rel=1e-6)


def test_the_advice_names_the_option_that_is_in_force():
    with pytest.warns(rf.AccuracyWarning, match="Raise rtol or points"):
        mean_of("spirals", solver=rf.get_solver("net", points=256), rtol=1e-5)
