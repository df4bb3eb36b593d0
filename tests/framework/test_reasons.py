"""A reason's code reaches the user by every road that its words take."""

import copy
import json
import pickle

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rdeframe as rf
from rdeframe.flow import Outcome
from rdeframe.results import Reason

pytestmark = pytest.mark.filterwarnings("ignore::rdeframe.AccuracyWarning")

TANGENT = rf.RiccatiSystem.scalar(1, 0, 1)
TIRED = Reason("the solver is tired", "tired")


class TiredAboveZero(rf.EscapeSolver):
    name, chunk_entries = "tired", 8

    def compute(self, problem):
        outcome, above = Outcome.blank(len(problem.states)), problem.states[:, 0, 0] > 0
        outcome.undecided(above, 0.0, TIRED)
        outcome.undecided(~above, 0.0, "plain words")
        return outcome.result()

    def remedy(self, reason):
        return "Rest" if reason.code == "tired" else ""


class AlwaysTired(rf.EscapeSolver):
    name, problems = "always-tired", (rf.ProbabilityProblem, rf.MeanProblem)

    def compute(self, problem):
        ones = np.ones(len(problem.states))
        if isinstance(problem, rf.MeanProblem):
            return rf.MeanResult(time=ones, error=ones, lower=0 * ones, converged=ones < 0, reason=TIRED)
        return rf.ProbabilityResult(value=ones, error=ones, converged=ones < 0, reason=[TIRED] * len(ones))


@given(st.text(), st.text(), st.integers(0, pickle.HIGHEST_PROTOCOL))
def test_it_is_its_words_and_copies_keep_its_code(text, code, protocol):
    reason = Reason(text, code)
    assert (reason, hash(reason), repr(reason)) == (text, hash(text), repr(text))
    for twin in (pickle.loads(pickle.dumps(reason, protocol)), copy.deepcopy(reason)):
        assert (twin, twin.code) == (text, code)


def test_it_has_the_codes_of_its_causes_once_each():
    assert Reason("a", "own", causes=[TIRED, "plain", Reason("b", "b", causes=[TIRED])]).codes == ("own", "tired", "b")
    assert Reason("a", causes=["", TIRED]).code == "tired"


def test_a_single_result_always_has_a_reason_with_a_code():
    reasons = [rf.escape_time(TANGENT, y0, solver=TiredAboveZero()).reason for y0 in (1.0, -1.0)]
    assert [reason.code for reason in (*reasons, rf.escape_time(TANGENT, 0.0).reason)] == ["tired", "", ""]


def test_the_remedy_goes_by_the_code():
    assert rf.escape_time(TANGENT, [1.0, -1.0], solver=TiredAboveZero()).remedies == {TIRED: "Rest"}


def test_a_batch_keeps_codes_through_chunks_indices_and_pickles():
    result = pickle.loads(pickle.dumps(rf.escape_time(TANGENT, [[1, -1, 2], [-2, -3, 3]], solver=TiredAboveZero())))
    assert result.reason_code.tolist() == [["tired", "", "tired"], ["", "", "tired"]]
    assert [one.reason.code for one in result[0]] == ["tired", "", "tired"]
    assert result[1, 2].reason_code == "tired"


@pytest.mark.parametrize("y0", [0.0, -np.inf, [0.0, 1.0]])
def test_estimates_keep_codes(y0):
    solver = AlwaysTired()
    assert np.all(rf.mean_escape_time(TANGENT, y0, solver=solver).reason_code == "tired")
    assert np.all(rf.escape_probability(TANGENT, y0, horizon=[1, 2], solver=solver).reason_code == "tired")


def test_a_reason_that_the_framework_fills_in_has_a_code():
    assert rf.trajectory(TANGENT, 0.0, [1.0], rtol=1e-30).reason.code == "above-rtol"


@pytest.mark.parametrize("y0", [1.0, [[1.0, -1.0]]])
def test_files_keep_codes(tmp_path, y0):
    result = rf.escape_time(TANGENT, y0, solver=TiredAboveZero())
    for name in ("result.json", "result.npz"):
        rf.io.save_result(result, tmp_path / name)
    assert np.array_equal(rf.io.load_result(tmp_path / "result.json").reason_code, result.reason_code)
    with np.load(tmp_path / "result.npz") as arrays:
        assert json.loads(arrays["reason_codes"].item()) == {TIRED: ["tired"]}


def test_files_keep_every_code_of_nested_results(tmp_path):
    path = rf.trajectory(TANGENT, 1.0, [1.0], solver=TiredAboveZero())
    rf.io.save_result(attrs.evolve(path, reason=Reason("both", "own", causes=[TIRED])), tmp_path / "path.json")
    loaded = rf.io.load_result(tmp_path / "path.json")
    assert (loaded.reason.codes, loaded.escape.reason.codes) == (("own", "tired"), ("tired",))


def test_a_file_without_codes_opens_and_damaged_codes_are_refused(tmp_path):
    document, file = (
        json.loads(rf.io.to_json(rf.escape_time(TANGENT, 1.0, solver=TiredAboveZero()))),
        tmp_path / "r.json",
    )
    del document["reason_codes"]
    file.write_text(json.dumps(document))
    assert (rf.io.load_result(file).reason, rf.io.load_result(file).reason.code) == (TIRED, "")
    file.write_text(json.dumps(document | {"reason_codes": 3}))
    with pytest.raises(rf.InputError, match="is damaged"):
        rf.io.load_result(file)
