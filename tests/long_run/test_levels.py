import math
import pickle

import attrs
import numpy as np
import pytest

import rdeframe as rf
from rdeframe.models import Neuron
from tests.long_run import oracle

TWO = np.array([[-1.0, 1.0], [3.0, -3.0]])


@pytest.mark.parametrize("threshold", [-0.5, 0.0, 1e-9, 2.0, 1e12, math.inf])
def test_means_run_from_the_reset_or_a_voltage_to_the_threshold(threshold):
    neuron = Neuron([2, 0.5], generator=TWO, threshold=threshold, reset=-1.5)
    for start, voltage in (None, -1.5), (neuron.start, -1.5), (-0.75, -0.75), (-math.inf, -math.inf):
        truth = oracle.cycles([[[0, -1], [2, 0]], [[0, -1], [0.5, 0]]], TWO, voltage, threshold, 60)["means"]
        assert rf.mean_escape_time(neuron, start, mode=1).time == pytest.approx(truth[1], rel=1e-9)


@pytest.mark.parametrize("gap", [1e-3, 2.0**-40, 2.0**-52])
def test_a_start_next_to_an_equilibrium_keeps_its_digits(gap):
    start, neuron = 1 + gap, Neuron([-1, -1], rate=1, threshold=3.3)
    exact = (math.log(2.3 / 4.3) + math.log((start + 1) / (start - 1))) / 2
    result = rf.mean_escape_time(neuron, [start, 1.0])
    assert result.time == pytest.approx([exact, math.inf], rel=1e-11)
    assert (result.limits, result.by_limit) == ((), None)
    assert rf.escape_probability(neuron, start, horizon=[exact - 1e-9, exact + 1e-9]).value.tolist() == [0, 1]


def test_the_threshold_has_the_share_of_the_pole():
    """The second mode cannot reach the threshold, and the first cannot fall."""
    neuron = Neuron([1, -9], generator=[[-1, 1], [0, 0]], threshold=1, reset=0)
    result = rf.mean_escape_time(neuron, limit=-1.0)
    assert result.by_limit == pytest.approx([1 - math.exp(-math.pi / 4), math.exp(-math.pi / 4)], rel=1e-10)
    assert [limit.level for limit in result.limits] == [-1]
    same = rf.Limit.linear([2], -2)
    assert rf.mean_escape_time(neuron, limit=same).by_limit == pytest.approx(result.by_limit)
    start = rf.Subspace([[1.0], [float(neuron.to_state(0.0))]])
    assert rf.mean_escape_time(neuron, start, limit=same).by_limit == pytest.approx(result.by_limit)


def test_a_reset_at_infinity_adds_no_error():
    result = rf.escape_probability(Neuron([1, 4], rate=1, threshold=0), horizon=0.7)  # No path takes less than π/4.
    assert (result.value, result.error) == (0, 0)


def test_a_solver_without_limits_gets_the_chart():
    result = rf.mean_escape_time(Neuron([1, 1], rate=1, threshold=1, reset=-1), solver="power-series")
    assert result.time == pytest.approx(math.pi / 2)


def test_samples_and_paths_are_in_voltages():
    neuron, times = Neuron([1, 1], rate=1, threshold=1, reset=-1), np.linspace(0, 1.5, 7)
    assert rf.sample_escape_times(neuron, 0.0, 5, rng=0).times == pytest.approx([math.pi / 4] * 5)
    assert rf.sample_paths(neuron, None, times, rng=0).states[3] == pytest.approx(np.tan(times - math.pi / 4))
    assert rf.escape_time(neuron.modes[0], neuron.start).time == pytest.approx(math.pi / 2)


def test_a_mode_that_cannot_reach_the_threshold_has_no_spikes():
    rate = rf.escape_rate(Neuron([2, -4], generator=TWO, threshold=1, reset=-1))
    assert rate.mode_weights.tolist() == [1, 0]
    assert 1 / rate.value == pytest.approx(rf.mean_escape_time(Neuron([2, -4], None, TWO, threshold=1, reset=-1)).time)


def test_a_high_reset_makes_the_rate_depend_on_the_start_and_on_chance():
    neuron = Neuron([-1, -4], rate=1, reset=3)
    sure = rf.escape_rate(neuron, [0.0, 2.5])
    assert (sure.value[0], sure.value[1] > 2) == (0, True)
    with pytest.warns(rf.AccuracyWarning, match="chance"):
        unsure = rf.escape_rate(neuron, 1.5)
    fired = np.isfinite(rf.sample_escape_times(neuron, 1.5, 4000, horizon=30, rng=0).times).mean()
    assert unsure.value / sure.value[1] == pytest.approx(fired, abs=0.03)


def test_a_matrix_state_can_be_reset():
    class Reset(rf.SwitchedSystem):
        after_pole = np.diag([1.0, 0.0])

    modes = [rf.RiccatiSystem(np.kron([[0, -speed], [speed, 0]], np.eye(2)), 2) for speed in (1, 3)]
    rate = rf.escape_rate(Reset(modes, generator=TWO), np.zeros((2, 2)), rtol=0.03, rng=0)
    assert abs(rate.value - 1.5 / (math.pi / 4)) < 1.5 * rate.error


def test_what_has_no_meaning_is_refused():
    with pytest.raises(rf.InputError, match="below threshold"):
        Neuron([1], threshold=1, reset=1)
    with pytest.raises(rf.InputError, match="below the threshold"):
        rf.mean_escape_time(Neuron([1], threshold=1), 2.0)
    for options in {"threshold": 1}, {"reset": 0}:
        with pytest.raises(rf.InputError, match="no Lyapunov exponent"):
            rf.lyapunov_exponent(Neuron([1], **options))


def test_copies_keep_their_levels():
    neuron = Neuron([1], threshold=1, reset=0)
    assert rf.escape_rate(pickle.loads(pickle.dumps(neuron))).value == pytest.approx(4 / math.pi)
    assert rf.escape_rate(attrs.evolve(neuron, threshold=math.inf)).value == pytest.approx(2 / math.pi)
    assert "threshold" not in repr(Neuron([1]))


def test_a_problem_file_keeps_its_limit_as_a_voltage(tmp_path):
    path = tmp_path / "neuron.toml"
    path.write_text(
        'model = "neuron"\nlimit = 0.5\n[parameters]\ncurrents = [1, 1]\nrate = 1\nthreshold = 1\nreset = 0\n'
    )
    asked = rf.io.load_problem(path)
    assert rf.mean_escape_time(asked.system, asked.y0, limit=asked.limit).time == pytest.approx(math.atan(0.5))
