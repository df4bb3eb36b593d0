import math

import numpy as np
import pytest

import rdeframe as rf
from tests.long_run.families import switched

TWO = [[-1.0, 1.0], [3.0, -3.0]]
TIMES = np.linspace(0, 20, 41)


@pytest.mark.parametrize("speeds", [[1.0], [-30.0], [1.0, 1.0], [1.0, -2.5]])
@pytest.mark.parametrize("generator", [TWO, [[-1, 1], [0, 0]]])
def test_paths_go_on_as_tangents(speeds, generator):
    system = switched([np.kron([[0, -1], [1, 0]], np.diag(speeds))] * 2, generator, k := len(speeds))
    found = rf.sample_paths(system, np.zeros((k, k)), TIMES, paths=3, through_poles=True, rng=0)
    truth = np.tan(TIMES[:, None] * speeds)[:, None] * np.eye(k)
    assert found.states == pytest.approx(np.broadcast_to(truth, found.states.shape), rel=1e-8, abs=1e-9)
    assert found.escapes == pytest.approx([math.pi / 2 / np.abs(speeds).max()] * 3)
    assert set(found.modes.flat) == {0, 1}


def test_paths_turn_as_their_modes_do():
    system, times = switched([[[0, -1], [1, 0]], [[0, 2], [-2, 0]]], TWO), np.linspace(0, 10, 2001)
    found = rf.sample_paths(system, 0.0, times, through_poles=True, rng=0)
    speeds, steady = np.diff(np.unwrap(np.arctan(found.states), period=math.pi)) / 0.005, np.diff(found.modes) == 0
    assert np.isclose(speeds, 1 - 3 * found.modes[:, 1:])[steady].mean() > 0.999


def test_a_neuron_goes_on_from_its_reset():
    neuron = rf.models.Neuron([1, 1], rate=0.2, threshold=1, reset=-1)
    found = rf.sample_paths(neuron, None, TIMES, paths=2, through_poles=True, rng=0)
    assert found.states[1] == pytest.approx(np.tan(TIMES % (math.pi / 2) - math.pi / 4))


def test_paths_are_cut_off_where_rounding_would_move_them_off_an_invariant_subspace():
    change = np.array([[1, 0, 0], [0.5, 1, 0], [0.25, 0, 1]])
    matrix = change @ np.array([[0, 0, 0], [0, 3, 0], [0, 0, 2]]) @ (2 * np.eye(3) - change)
    with pytest.warns(rf.AccuracyWarning, match="cut off"):
        found = rf.sample_paths(switched([matrix] * 2, TWO), [0.5, 0.25], TIMES, through_poles=True, rng=0)
    assert np.nanmax(np.abs(found.states - [0.5, 0.25])) < 1e-4
    assert 3 < found.lower.min() <= found.lower.max() < 20


def test_a_path_that_is_cut_off_after_a_pole_is_reported():
    solver = rf.get_solver("monte-carlo", max_switches=1)
    with pytest.warns(rf.AccuracyWarning, match="after their first pole"):
        rf.sample_paths(rf.models.Neuron([9, 4], rate=1), 0.0, [50.0], through_poles=True, rng=0, solver=solver)
