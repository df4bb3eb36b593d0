"""y' = a(t)(1 + y²) has y = tan ∫a, so it escapes where ∫a = π/2."""

import json

import numpy as np
import pytest
from scipy.io import savemat

import rdeframe as rf
from rdeframe.io import load_problem
from tests.support.matrix_files import written

TIMES = [0.0, 1.0, 3.0]
SAMPLES = np.array([1.0, 1.0, 3.0])[:, None, None] * [[0, -1], [1, 0]]
LINEAR = np.sqrt(np.pi - 1)  # From 1 + (t² − 1)/2 = π/2.


def solved(folder, **keys):
    (folder / "p.json").write_text(json.dumps(keys))
    return load_problem(folder / "p.json").solve()


def test_every_layout_of_the_samples(tmp_path):
    np.save(tmp_path / "a.npy", SAMPLES)
    savemat(tmp_path / "a.mat", {"A": np.moveaxis(SAMPLES, 0, 2)})
    np.savetxt(tmp_path / "rows.csv", SAMPLES.reshape(3, 4), delimiter=",")
    np.savetxt(tmp_path / "stacked.txt", SAMPLES.reshape(6, 2))
    np.savetxt(tmp_path / "t.txt", TIMES)
    sources = ["[0 -1; 1 0]", "[0 -1; 1 0]", "[0 -3; 3 0]"]
    for matrix in SAMPLES.tolist(), "a.npy", "a.mat", "rows.csv", "stacked.txt", sources:
        for times in TIMES, "t.txt", "[0 1 3]":
            assert solved(tmp_path, matrix=matrix, times=times, y0=0).time == pytest.approx(LINEAR, rel=1e-13)


@pytest.mark.parametrize("name", ["s.npy", "s.matrices.npy", "j.matthews/s.npy", "s.mat", "S2.MAT", "s.bin", "s.txt"])
def test_the_format_and_not_the_path_decides_the_time_axis(tmp_path, name):
    """With a = 1 and then 3, ∫a = t + t²/2 on [0, 2]."""
    samples, path = SAMPLES[1:], tmp_path / name
    path.parent.mkdir(exist_ok=True)
    pages = np.moveaxis(samples, 0, 2)
    octave = "# name: A\n# type: matrix\n# ndims: 3\n 2 2 2\n" + "\n".join(map(str, pages.ravel("F")))
    matlab = octave.encode() if name == "s.txt" else written(savemat, {"A": pages})
    path.write_bytes(written(np.save, samples) if name.endswith("npy") else matlab)
    with pytest.warns(rf.AccuracyWarning, match=f"along its {'first' if name.endswith('npy') else 'last'} axis"):
        assert solved(tmp_path, matrix=name, times=[0, 2], y0=0).time == pytest.approx(np.sqrt(1 + np.pi) - 1)


def test_square_samples_leave_no_doubt(tmp_path):
    savemat(tmp_path / "a.mat", {"A": SAMPLES})
    assert solved(tmp_path, matrix="a.mat", times=TIMES, y0=0).time == pytest.approx(LINEAR)


def test_interpolation_and_the_clock(tmp_path):
    keys = {"matrix": SAMPLES.tolist(), "times": TIMES, "y0": 0}
    assert solved(tmp_path, **keys, interpolation="hold").time == pytest.approx(np.pi / 2)
    assert solved(tmp_path, **keys, t0=1).time == pytest.approx(np.sqrt(np.pi + 1))
    late = solved(tmp_path, **keys, t0=2.9)
    assert (late.status, late.horizon) == ("beyond-horizon", 3)
    assert solved(tmp_path, matrix=[[0, -1], [1, 0]], y0=0, t0=-3, horizon=-1).time == pytest.approx(np.pi / 2 - 3)


@pytest.mark.parametrize("b", [[3, 1], [[[3]], [[1]]], ["[3]", "[1]"]])
@pytest.mark.parametrize("at_the_top", [False, True])
def test_a_sampled_control_model(tmp_path, b, at_the_top):
    """1/P = −1/4 + ∫B², counted back from the horizon."""
    sampling = {"times": [0, 1, 1.1], "interpolation": "hold"}
    parameters = {"A": 0, "B": b, "Q": 0, "R": 1, "terminal": -4} | ({} if at_the_top else sampling)
    found = solved(tmp_path, model="regulator", parameters=parameters, **sampling if at_the_top else {})
    assert found.time == pytest.approx(0.1 + 0.15 / 9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"matrix": [[0, -1], [1, 0]], "times": [0, 1, 2, 3]}, "no samples at 4 times"),
        ({"matrix": SAMPLES.tolist(), "times": [0, 2, 1]}, "times must rise"),
        ({"matrix": SAMPLES.tolist(), "times": TIMES, "t0": 4}, "t0 must lie from 0 to 3"),
        ({"matrix": SAMPLES.tolist(), "times": TIMES, "interpolation": "spline"}, "hold, linear, cubic"),
        ({"matrix": [[0, -1], [1, 0]], "interpolation": "hold"}, "Give its times"),
        ({"modes": [{"matrix": [[0, -1], [1, 0]]}] * 2, "rate": 1, "times": TIMES}, "cannot vary"),
        ({"modes": [{"matrix": [[0, -1], [1, 0]]}] * 2, "rate": 1, "t0": 1}, "t0 is for one mode"),
        ({"model": "wishart", "parameters": {"M": 0, "Q": 1}, "times": TIMES}, "takes no samples"),
    ],
)
def test_what_is_refused(tmp_path, keys, message):
    with pytest.raises(rf.InputError, match=message):
        solved(tmp_path, y0=0, **keys)
