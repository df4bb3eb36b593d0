import csv

import attrs
import numpy as np

import rdeframe as rf


@attrs.frozen(eq=False, kw_only=True)
class Remarks(rf.Result):
    per_start = ("value", "reason")

    value: np.ndarray
    reason: np.ndarray


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    escaped = {
        "=1+1": "'=1+1",
        "+1": "'+1",
        "-A1": "'-A1",
        " @SUM(1)": "' @SUM(1)",
        "a;=1": "a;'=1",
        "a = -1": "a = -1",
    }
    result = Remarks(value=np.full(len(escaped), -1.5), reason=np.array(list(escaped), dtype=object))
    rf.io.save_result(result, tmp_path / "result.csv")
    with (tmp_path / "result.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(row["value"], row["reason"]) for row in rows] == [("-1.5", text) for text in escaped.values()]


def test_poles_have_a_row_each(tmp_path):
    times = [np.array([1.0]), np.array([]), np.array([0.5, 3.5])]
    orders = [np.ones(len(own), dtype=int) for own in times]
    ends = np.array([4, 4, 3.75])
    batch = rf.PoleResult(times=times, lower=times, upper=times, multiplicities=orders, complete_to=ends)
    for name, result in {"all.csv": batch, "all.npz": batch, "one.csv": batch[2]}.items():
        rf.io.save_result(result, tmp_path / name)
    assert (tmp_path / "all.csv").read_text().splitlines() == [
        "start,time,lower,upper,multiplicity,complete_to",
        "0,1.0,1.0,1.0,1,4.0",
        "2,0.5,0.5,0.5,1,3.75",
        "2,3.5,3.5,3.5,1,3.75",
    ]
    assert rf.io.load_matrix(tmp_path / "one.csv")[:, 0].tolist() == [0.5, 3.5]
    assert rf.io.load_matrix(tmp_path / "all.npz", "start").tolist() == [0, 2, 2]
