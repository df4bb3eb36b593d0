"""The argument `clock`: how it is read, recorded and warned of."""

import math
import warnings
from pathlib import Path

import numpy as np
import pytest

import rdeframe as rf

HEALTHY, FAILED = rf.RiccatiSystem.scalar(1, 0, -3), rf.RiccatiSystem.scalar(1, 0, 1)
FAILURE = [[-0.5, 0.5], [0, 0]]
SYSTEM = rf.SwitchedSystem([HEALTHY, FAILED], generator=FAILURE)


class Backward(rf.RiccatiSystem):
    time_to_go = True


BACKWARD = rf.SwitchedSystem([Backward(HEALTHY.matrix), Backward(FAILED.matrix)], generator=FAILURE)


class Unaware(rf.EscapeSolver):
    name = "unaware"
    problems = (rf.ProbabilityProblem,)

    def compute(self, problem):
        each = np.ones(len(problem.states))
        return rf.ProbabilityResult(value=each / 2, error=each, converged=each > 0)


class Aware(Unaware):
    name = "aware"
    supports = frozenset({"calendar clock"})


@pytest.mark.parametrize("clock", ["Calendar", "", True, 1, ["calendar"], np.array(["calendar", "equation"])])
def test_a_wrong_word_is_refused(clock):
    with pytest.raises(rf.InputError, match='clock must be "calendar" or "equation"'):
        rf.escape_probability(SYSTEM, 0, horizon=2, clock=clock)
    with pytest.raises(rf.InputError, match="clock must be"):
        rf.ProbabilityProblem(SYSTEM, np.zeros((1, 1, 1)), np.array([1.0, 0.0]), 2.0, clock=clock)


@pytest.mark.parametrize("horizon", [None, math.inf, [1, math.inf]])
def test_the_calendar_needs_a_finite_horizon(horizon):
    with pytest.raises(rf.InputError, match="must be finite"):
        rf.escape_probability(SYSTEM, 0, horizon=horizon, clock="calendar")


def test_a_solver_that_does_not_list_the_calendar_declines():
    assert rf.escape_probability(SYSTEM, 0, horizon=2, clock="equation", solver=Unaware()).clock == "equation"
    for horizon in (2, [1, 2]):
        with pytest.raises(rf.UnsupportedProblemError, match="calendar clock"):
            rf.escape_probability(SYSTEM, 0, horizon=horizon, clock="calendar", solver=Unaware())


@pytest.mark.parametrize(("y0", "horizon"), [(0, 2), ([0, 1], 2), (0, [1, 2])])
def test_the_result_records_its_clock(y0, horizon, tmp_path):
    result = rf.escape_probability(SYSTEM, y0, horizon=horizon, clock="calendar", solver=Aware())
    for suffix in ("json", "csv", "npz"):
        rf.io.save_result(result, tmp_path / f"result.{suffix}")
    assert result.clock == rf.io.load_result(tmp_path / "result.json").clock == "calendar"
    assert np.load(tmp_path / "result.npz")["clock"] == "calendar"
    assert all("calendar" in text for text in (str(result), repr(result), (tmp_path / "result.csv").read_text()))


def test_a_file_without_a_clock_has_the_equations():
    assert rf.io.load_result(Path(__file__).parents[1] / "data/results-v1/probability.json").clock == "equation"


@pytest.mark.parametrize("horizon", [2, [2, math.inf]])
def test_models_in_time_to_go_warn_without_a_clock(horizon):
    with pytest.warns(rf.RdeframeWarning, match='clock="calendar"') as caught:
        result = rf.escape_probability(BACKWARD, 0, horizon=horizon)
    assert [warning.filename for warning in caught] == [__file__]
    assert np.array_equal(result.value, rf.escape_probability(BACKWARD, 0, horizon=horizon, clock="equation").value)


def test_nothing_is_said_where_the_clock_does_not_matter():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rf.escape_probability(BACKWARD, 0)
        rf.escape_probability(BACKWARD, 0, mode=1, horizon=2)
        rf.escape_probability(SYSTEM, 0, horizon=2)
    assert not caught


def test_a_start_at_infinity_must_suit_every_mode_that_can_be_the_last():
    with pytest.raises(rf.UnsupportedProblemError, match="leave infinity in different directions"):
        rf.escape_probability(SYSTEM, math.inf, horizon=2, clock="calendar", solver=Aware())


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("solve --matrix [0,-1;1,0] --rate 1 --horizon 1 --clock wall", "clock must be"),
        ("solve --matrix [0,-1;1,0] --rate 1 --clock calendar", "must be finite"),
        ("solve --horizon 1 --clock calendar", "only one"),
        ("plot --matrix [0,-1;1,0] --rate 1 --horizon 1 --clock calendar -o never.png", "--clock equation"),
    ],
)
def test_the_command_refuses_a_clock_that_it_cannot_honour(command, words, complaint):
    code, _, errors = command(*words.split(), "--matrix", "[0 1; -1 0]", "--y0", 0)
    assert (code, complaint in errors) == (2, True)
