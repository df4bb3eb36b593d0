"""How the state's statistics are asked for, stored and drawn."""

import math
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure

import rdeframe as rf
from rdeframe.testing.protocol import is_same
from tests.support.state_oracles import OFF, ON, chain, scalar

SQUARE = rf.RiccatiSystem(np.block([[np.eye(2), np.zeros((2, 2))], [np.eye(2), np.zeros((2, 2))]]), 2)  # Y′ = I − Y
FILTER = rf.SwitchedSystem([ON, OFF], generator=chain(1, 6))
FLAGS = "--matrix", "[-1 1; 1 1]", "--matrix", "[-1 0; 1 1]", "--generator", "[-1 1; 6 -6]", "--y0", "1"


@pytest.mark.parametrize(("of", "shape"), [(None, (2, 2)), ("trace", ()), (np.linalg.eigvalsh, (2,))])
@pytest.mark.parametrize(
    ("times", "levels", "batch"), [(1, (), ()), (math.inf, 0.5, ()), ([1, math.inf], [0.9, 0.1], (1,))]
)
def test_shapes_and_files(tmp_path, of, shape, times, levels, batch):
    found = rf.state_statistics(SQUARE, np.zeros((*batch, 2, 2)), times, of, levels, rng=0)
    assert np.shape(found.mean) == np.shape(found.error) == batch + np.shape(times) + shape
    assert np.shape(found.quantiles) == batch + np.shape(times) + np.shape(levels) + shape
    assert np.shape(found.survival) == batch + np.shape(times)
    assert "converged" in str(found[0] if batch else found)
    for suffix in ("json", "csv", "npz"):
        rf.io.save_result(found, tmp_path / f"found.{suffix}")
    assert is_same(rf.io.load_result(tmp_path / "found.json"), found)
    assert len((tmp_path / "found.csv").read_text().splitlines()) == 1 + np.size(found.survival)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"times": [2, 1]}, "rises"),
        ({"times": [math.inf, math.inf]}, "rises"),
        ({"times": []}, "one time"),
        ({"quantiles": 95}, "between 0 and 1"),
        ({"of": "det"}, "cannot be"),
        ({"of": [1, 2]}, "Y's shape"),
        ({"of": lambda states: states[0, 0]}, "for each along"),
        ({"times": math.inf, "clock": "calendar"}, "must be finite"),
        ({"times": np.arange(1, 5000), "quantiles": np.linspace(0.1, 0.9, 50)}, "too many"),
    ],
)
def test_bad_arguments(arguments, complaint):
    with pytest.raises(rf.RdeframeError, match=complaint):
        rf.state_statistics(SQUARE, np.eye(2), **{"times": 1} | arguments)


def test_a_function_that_other_processes_cannot_get():
    with ProcessPoolExecutor(1) as workers, pytest.raises(rf.InputError, match="by def"):
        rf.state_statistics(FILTER, 1.0, 1, of=lambda y: y, executor=workers)


def test_a_question_beyond_the_budget_ends_at_once():
    with pytest.warns(rf.AccuracyWarning, match="would take about"):
        assert math.isnan(rf.state_statistics(FILTER, 1.0, 1e12).mean)


def test_a_neuron_with_a_threshold_has_voltages():
    found = rf.state_statistics(rf.models.Neuron([1, 1], rate=1, threshold=5, reset=0), None, 1.0, rng=0)
    assert found.mean == pytest.approx(math.tan(1))


def test_problem_files_and_the_command(command, tmp_path):
    (tmp_path / "asked.toml").write_text('matrix = [[0, 0], [1, -1]]\ny0 = 0\nat = [1, inf]\nof = 2\nquantiles = "0.5"')
    found = rf.io.load_problem(tmp_path / "asked.toml").solve()
    assert found.quantiles == pytest.approx([2 - 2 / math.e, 2])
    assert "2.98692692" in command("solve", *FLAGS, "--at", "inf", "--of", "trace")[1]
    assert "Give their times" in command("solve", *FLAGS, "--of", "trace")[2]
    assert "take no horizon" in command("solve", *FLAGS, "--at", "1", "--horizon", "2")[2]
    assert command("plot", *FLAGS, "--at", "[0.2 inf]", "-o", tmp_path / "bands.svg")[0] == 0


def test_the_pictures_show_the_numbers():
    system = rf.SwitchedSystem([scalar(0, -1, 0), scalar(2, -1, 0)], rate=1)
    found = rf.state_statistics(system, 0, [0, 1, 2, math.inf], quantiles=[0.9, 0.5, 0.1], rtol=0.2, rng=0)
    bands = rf.plot.state_bands(found, ax=Figure().add_subplot())
    assert bands.lines[0].get_ydata() == pytest.approx(found.mean[:3])
    assert bands.get_legend_handles_labels()[1] == ["mean", "10 % to 90 %", "50 %", "mean in the long run: 1"]
    curve = rf.plot.state_distribution(found, ax=Figure().add_subplot()).lines[0]
    assert curve.get_xdata() == pytest.approx(2 * curve.get_ydata())  # The law is uniform.
    with pytest.raises(rf.InputError, match="one of the result's times"):
        rf.plot.state_distribution(found, 1.5)
