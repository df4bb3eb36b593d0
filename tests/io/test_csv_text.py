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
