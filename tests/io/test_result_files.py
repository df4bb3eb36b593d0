import csv
import json
import os

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rdeframe as rf
from rdeframe.io import load_result, save_result
from rdeframe.results.digits import with_error
from tests.support.reference import ROOT, mean_of, rotations, system_of

SCALAR = system_of("paper-scalar")
RESULTS = {
    "escape": lambda: rf.escape_time(SCALAR, 1.0),
    "batch": lambda: rf.escape_time(SCALAR, [[1.0, -1.0], [1e-9, 2.0]], horizon=5, solver="lambert-w"),
    "mean": lambda: rf.mean_escape_time(rotations(), [0.0, 1.0], solver=rf.get_solver("power-series", max_terms=500)),
    "infinite": lambda: mean_of("may-be-trapped"),
    "probability": lambda: rf.escape_probability(rotations(), 0.0, horizon=2, atol=0.02, rng=2**70),
    "samples": lambda: rf.sample_escape_times(system_of("may-be-trapped"), [1.5, 3], 40, horizon=60, rng=1),
    "trajectory": lambda: rf.trajectory(system_of("paper-vector"), [[-0.5, -0.5], [2, 1]], [0.1, 2]),
    "map": lambda: rf.escape_map(SCALAR, samples=8, rng=0),
    "paths": lambda: rf.sample_paths(rotations(), 0.0, [1, 2, 3], paths=4, rng=0),
    "critical": lambda: rf.critical_parameter(lambda p: rf.RiccatiSystem.scalar(p, 0, 1), (1, 9), 0, horizon=1),
}


def assert_equal(first, second):
    assert type(first) is type(second)
    if isinstance(first, rf.Result):
        assert_equal(attrs.asdict(first, recurse=False), attrs.asdict(second, recurse=False))
    elif isinstance(first, dict):
        assert first.keys() == second.keys()
        for key, value in first.items():
            assert_equal(value, second[key])
    elif isinstance(first, np.ndarray) and first.dtype == object:
        assert first.shape == second.shape
        for pair in zip(first.flat, second.flat, strict=True):
            assert_equal(*pair)
    else:
        np.testing.assert_array_equal(first, second, strict=True)


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_is_saved_and_loaded_whole(tmp_path, name):
    result = RESULTS[name]()
    for suffix in ("json", "csv", "npz"):
        save_result(result, tmp_path / f"result.{suffix}")
    json.loads((tmp_path / "result.json").read_text(), parse_constant=pytest.fail)
    assert_equal(load_result(tmp_path / "result.json"), result)
    assert str(load_result(tmp_path / "result.json")) == str(result)
    with np.load(tmp_path / "result.npz", allow_pickle=False) as arrays:
        assert dict(arrays)["solver"] == result.solver


def test_files_of_version_1_still_load():
    """These files must never be rewritten: they stand for those that users have stored."""
    folder = ROOT / "tests/data/results-v1"
    loaded = {path.stem: load_result(path) for path in folder.glob("*.json")}
    assert loaded.keys() == RESULTS.keys()
    assert all(map(str, loaded.values()))
    assert loaded["escape"].time == pytest.approx(np.log(3) / 2)
    assert loaded["batch"].status.tolist() == [["escapes", "never"], ["beyond-horizon", "escapes"]]
    assert (loaded["infinite"].time, loaded["probability"].seed, loaded["mean"].options["max_terms"]) == (
        np.inf,
        2**70,
        500,
    )


def test_tables_hold_one_row_for_each_start_or_path(tmp_path):
    batch, samples = RESULTS["batch"](), RESULTS["samples"]()
    save_result(batch, tmp_path / "batch.csv")
    with (tmp_path / "batch.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["status"] for row in rows] == batch.status.ravel().tolist()
    assert (rows[3]["start_0"], float(rows[3]["time"])) == ("1", batch.time[1, 1])
    save_result(samples, tmp_path / "samples.csv")
    np.testing.assert_array_equal(
        np.loadtxt(tmp_path / "samples.csv", delimiter=",", skiprows=1)[:, 1], samples.times.ravel()
    )


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "result.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(rf.InputError, match="No space left"):
        save_result(RESULTS["escape"](), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("change", "message"),
    [({"version": 2}, "Upgrade"), ({"format": 1}, "not a saved result"), ({"time": "x"}, "damaged")],
)
def test_other_files_are_refused(tmp_path, change, message):
    document = json.loads(rf.io.to_json(RESULTS["escape"]())) | change
    (tmp_path / "result.json").write_text(json.dumps(document))
    with pytest.raises(rf.InputError, match=message):
        load_result(tmp_path / "result.json")


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (4.0381974, 0.004, "4.038 ± 0.0042"),
        (112543.1, 600, "1.125e+05 ± 6.5e+02"),
        (1.5, 0, "1.5"),
        (0.0, 1e-3, "0 ± 0.001"),
    ],
)
def test_only_supported_digits_are_printed(value, error, text):
    assert with_error(value, error) == text


@given(st.floats(-1e30, 1e30), st.floats(1e-30, 1e30))
def test_the_printed_interval_covers_the_true_one(value, error):
    printed, reach = map(float, with_error(value, error).split(" ± "))
    assert abs(printed - value) + error <= reach * (1 + 1e-9)
