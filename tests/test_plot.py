import numpy as np
import pytest

import rdeframe as rf
from tests.support.reference import rotations, rotations_mean, system_of

Figure = pytest.importorskip("matplotlib.figure").Figure


@pytest.fixture
def ax():
    return Figure().add_subplot()


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_trajectory_is_broken_at_its_poles(ax):
    path = rf.trajectory(system_of("paper-tangent"), 0.0, np.linspace(0, 5, 200), through_poles=True)
    assert rf.plot.trajectory(path, ax=ax) is ax
    times, values = ax.lines[0].get_data()
    assert times[np.isnan(values)] == pytest.approx([np.pi / 2, 3 * np.pi / 2])
    assert labels(ax) == ["$y$", "pole"]


def test_the_sequence(ax):
    rf.plot.lambert_sequence(rf.escape_time(system_of("paper-scalar"), 1.0, solver="lambert-w"), ax=ax)
    assert ax.lines[0].get_ydata()[9] == pytest.approx(0.549290, abs=1e-6)
    with pytest.raises(rf.InputError, match="lambert-w"):
        rf.plot.lambert_sequence(rf.escape_time(system_of("paper-scalar"), 1.0), ax=ax)


@pytest.mark.parametrize("name", ["paper-scalar", "paper-vector"])
def test_a_map_marks_the_never_region(ax, name):
    assert labels(rf.plot.escape_map(rf.escape_map(system_of(name), rng=0), ax=ax)) == ["never"]


def test_the_mean_and_the_survival_curve(ax):
    angles = np.linspace(-1.5, 1.5, 7)
    rf.plot.mean_curve(angles, rf.mean_escape_time(rotations(), np.tan(angles)), ax=ax, label="mean")
    rf.plot.survival(rf.sample_escape_times(rotations(), 0.0, 500, rng=0), ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), rotations_mean(angles))
    times, shares = ax.lines[1].get_data()
    assert (shares[times < np.pi / 2] == 1).all()
    assert shares[-1] < 0.01


def test_a_trajectory_shows_what_is_limited_with_its_levels(ax):
    system = rf.RiccatiSystem(np.kron([[0, 0], [1, 0]], np.diag([1, 2])), 2)  # Y = diag(t, 2t)
    limits = [rf.Limit.trace(5), rf.Limit.eigenvalue(9), rf.Limit.trace(-1)]
    rf.plot.trajectory(rf.trajectory(system, np.zeros((2, 2)), [1, 2]), limit=limits, ax=ax)
    drawn = np.array([line.get_ydata() for line in ax.lines])
    assert drawn == pytest.approx(np.array([[3, 6], [2, 4], [5, 5], [-1, -1], [9, 9]]))
    assert labels(ax) == ["trace", "nearest eigenvalue", "limit"]


def test_paths_are_crossed_where_they_reach_a_level(ax):
    limits, states = (rf.Limit.entry(0, 1, 3),), np.array([[[0, 1], [0, 2], [np.nan] * 2]])
    fields = {"escapes": np.array([1.5]), "limits": limits, "reached": np.array([0])}
    paths = rf.SamplePaths(times=np.arange(3.0), states=states, modes=np.array([[0, 0, -1]]), **fields)
    rf.plot.sample_paths(paths, limit=paths.limits, ax=ax)
    assert [list(line.get_ydata()[:2]) for line in ax.lines] == [[1, 2], [3, 3], [3]]
    assert (labels(ax), ax.get_ylabel()) == (["mode 0", "limit", "escape"], "$y_{2}$")
