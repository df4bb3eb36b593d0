import subprocess
import sys

import numpy as np
import pytest

import rdeframe as rf
from tests.support.reference import ROOT, rotations, rotations_mean, system_of

TANGENT, SCALAR = system_of("paper-tangent"), system_of("paper-scalar")
STARTS = np.linspace(-2, 3, 6).reshape(2, 3)


@pytest.mark.parametrize("index", [0, -1, (1, 2), (slice(None), 1), STARTS > 0, [1, 0, 1], (..., 0), slice(0)])
def test_an_index_picks_starts(index):
    picked = rf.escape_time(TANGENT, STARTS, solver="lambert-w")[index]
    np.testing.assert_allclose(picked.time, np.arctan2(1, STARTS[index]), rtol=1e-12)
    assert np.shape(picked.status) == np.shape(picked.reason) == np.shape(STARTS[index])
    assert np.ndim(picked.time) or (type(picked.time), picked.iterates[0]) == (float, 0)


def test_every_kind_of_batch_has_a_length_and_rows():
    starts = np.array([0.0, 1.0, 2.0])
    means, paths = rf.mean_escape_time(rotations(), starts), rf.trajectory(TANGENT, starts, [0.1, 0.2, 0.3])
    samples = rf.sample_escape_times(rotations(), starts, 3, rng=0)
    assert len(means) == len(paths) == len(samples) == 3
    assert [mean.time for mean in means] == pytest.approx(rotations_mean(np.arctan(starts)))
    assert means[1].by_mode.shape == (2,)
    assert paths[1].states == pytest.approx(np.tan(np.pi / 4 + paths.times))
    assert paths[2].escape.status == "beyond-horizon"
    assert samples[2].times.tolist() == samples.times[2].tolist()
    with pytest.raises(IndexError):
        means[3]


def test_a_single_result_is_true_and_has_no_length():
    result = rf.escape_time(TANGENT, 0.0)
    assert result
    assert rf.escape_time(TANGENT, np.empty(0))
    assert np.array([result, result]).shape == (2,)
    for misuse in (len, list, lambda r: r[0]):
        with pytest.raises(TypeError, match="no batch"):
            misuse(result)


def test_a_repr_shows_the_status_and_stays_short():
    assert repr(rf.escape_time(SCALAR, -1.0)).startswith("EscapeResult(status='never', time=inf")
    many = np.linspace(-1, 1, 1000)
    assert "status='500 escapes, 500 never'" in repr(rf.escape_time(SCALAR, many))
    for result in (
        rf.escape_time(SCALAR, many),
        rf.escape_time(SCALAR, -many[:16] - 2),
        rf.mean_escape_time(rotations(), many),
        rf.sample_escape_times(rotations(), 0.0, 1000, rng=0),
        rf.trajectory(TANGENT, many[:20], many),
        rf.escape_map(SCALAR, rng=0),
    ):
        assert len(repr(result)) < 600


USERS_SCRIPT = """
import numpy as np
import rdeframe as rf

system = rf.RiccatiSystem([[0, -1], [1, 0]])
one, batch = rf.escape_time(system, 0.0), rf.escape_time(system, [0.0, 1.0])
time: float = 2 * one.time - one.error
largest: float = (batch.time / 2)[0] + batch.upper.max() + len(batch) + batch[0].lower
is_soon: bool = one.time < 1 and one.status == rf.Status.ESCAPES and one.reason.startswith("x")
mean = rf.mean_escape_time(rf.SwitchedSystem([system, system], rate=1), 0.0)
done: bool = mean.converged
shape: tuple[int, ...] = rf.trajectory(system, 0.0, np.linspace(0, 1)).states.shape
gain: float = rf.models.finite_horizon_gain(-1, 1, 1, horizon=1).error
rf.EscapeResult(time=np.ones(1), lower=[1.0], upper=[1.0], reason="")
one.tiem  # wrong
text: str = one.time  # wrong
rf.escape_tiem  # wrong
number: float = one.reason  # wrong
mean.time.upper()  # wrong
rf.models.Hestn  # wrong
rf.escape_time(system, 0.0, horizon="soon")  # wrong
"""


def test_types_catch_mistakes_in_a_users_script(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "script.py").write_text(USERS_SCRIPT)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "script.py"]
    report = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False).stdout
    flagged = {
        int(line.rpartition("script.py:")[2].partition(":")[0]) for line in report.splitlines() if ": error:" in line
    }
    assert flagged == {number for number, line in enumerate(USERS_SCRIPT.splitlines(), 1) if "# wrong" in line}, report
