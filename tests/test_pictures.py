import attrs
import numpy as np
import pytest

import rdeframe as rf
from tests.support.reference import ROOT, system_of

Figure = pytest.importorskip("matplotlib.figure").Figure

VECTOR, SCALAR = system_of("paper-vector"), system_of("paper-scalar")


def drawn(function, *arguments, **options):
    return function(*arguments, ax=Figure().add_subplot(), **options)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_faster_system_has_the_same_map_with_other_labels():
    slow, fast = (drawn(rf.plot.escape_map, rf.RiccatiSystem(factor * VECTOR.matrix)) for factor in (1, 100))
    first, second = slow.collections[1], fast.collections[1]
    assert slow.axis() == fast.axis() == (-3, 3, -3, 3)
    assert (first.norm.vmin, first.norm.vmax) == pytest.approx(
        (100 * second.norm.vmin, 100 * second.norm.vmax), rel=1e-3
    )
    colours, others = (image.to_rgba(image.get_array()) for image in (first, second))
    assert np.abs(colours - others).max() < 0.02
    assert len(np.unique(colours.reshape(-1, 4), axis=0)) > 250


def test_a_map_is_in_the_users_units_within_their_limits():
    ax = drawn(rf.plot.escape_map, rf.escape_map(SCALAR, samples=8, rng=0), limits=(-1, 40))
    y, time = ax.lines[0].get_data()
    assert ax.get_xlim() == (-1, 40)
    np.testing.assert_allclose(time, np.where(y > 0, np.log1p(2 / np.abs(y)) / 2, np.nan))
    assert drawn(rf.plot.escape_map, rf.RiccatiSystem.scalar(-1e6, 0, 1)).get_xlim()[1] > 1000


@pytest.mark.slow
def test_the_boundary_of_a_map_is_where_escapes_end():
    """U = 1 + y₁t + y₂t²/2 has a positive zero unless y₂ ≥ 0 and, for y₁ < 0, y₂ > y₁²/2."""
    ax = drawn(rf.plot.escape_map, rf.RiccatiSystem(np.eye(3, k=1)), limits=[(-2, -0.5), (0.2, 2.5)], horizon=50)
    y1, y2 = ax.collections[2].get_paths()[0].vertices.T
    assert np.abs(y2 - y1**2 / 2).max() < 0.01


def test_the_papers_arctan_map_is_drawn_on_request_and_for_a_stored_map():
    stored = rf.io.load_result(ROOT / "tests/data/results-v1/map.json")
    for ax in drawn(rf.plot.escape_map, rf.escape_map(SCALAR, rng=0), arctan=True), drawn(rf.plot.escape_map, stored):
        assert (ax.get_xlim(), legend(ax)) == ((-np.pi / 2, np.pi / 2), ["never"])


def test_means_over_a_plane():
    means = np.array([[1.0, 2.0, np.inf], [3.0, np.nan, 4.0]])
    result = rf.MeanResult(time=means, error=0 * means[0, 0], lower=0, converged=True)
    ax = drawn(rf.plot.plane, [0, 1, 2], [5, 6], result)
    assert (ax.collections[1].get_array().compressed().tolist(), legend(ax)) == ([1, 2, 3, 4], ["infinite", "unknown"])
    samples = rf.Samples(times=np.stack([means / 2, 1.5 * means], axis=-1), lower=np.zeros((2, 3, 2)))
    assert drawn(rf.plot.plane, [0, 1, 2], [5, 6], samples).collections[1].get_array().compressed().tolist() == [
        1,
        2,
        3,
        4,
    ]
    with pytest.raises(rf.InputError, match=r"shape \(3, 2\)"):
        rf.plot.plane([5, 6], [0, 1, 2], result)


def test_the_time_against_a_parameter():
    def family(p):
        return rf.RiccatiSystem.scalar(p, 0, 1)

    values, critical = np.array([4.0, -1, 1]), rf.critical_parameter(family, (1, 4), 0.0, horizon=1)
    ax = drawn(rf.plot.parameter_curve, values, [rf.escape_time(family(p), 0.0) for p in values], critical)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [np.nan, np.pi / 2, np.pi / 4])
    assert legend(ax) == ["never", "horizon 1", "critical value 2.4674"]


def test_a_trajectorys_error_is_drawn_only_where_it_shows():
    path = rf.trajectory(SCALAR, -1.0, np.linspace(0, 1, 20))
    assert legend(drawn(rf.plot.trajectory, path)) == ["$y$"]
    assert legend(drawn(rf.plot.trajectory, attrs.evolve(path, error=np.full(20, 0.01)))) == ["$y$", "error"]
