"""Where a warning names the solver `arb`, whether or not that is installed."""

import numpy as np
import pytest

import rdeframe as rf
from rdeframe.flow import OUT_OF_PRECISION
from rdeframe.solvers.catalogue import CATALOGUE
from rdeframe_standard import advice
from tests.support.reference import ESCAPES, escape_of


def warning_of(function, *arguments, **options):
    with pytest.warns(rf.AccuracyWarning) as caught:
        function(*arguments, **options)
    return str(caught[0].message)


@pytest.mark.parametrize(
    ("solvers", "distributions", "ending"),
    [
        (["arb"], [True], 'pass solver="arb".'),
        ([], [], 'pass solver="arb", after pip install ./plugins/arb in your clone of rdeframe.'),
        ([], [True], "Pass a horizon below that time."),
    ],
    ids=["installed", "missing", "turned off"],
)
def test_it_follows_the_solvers_own_remedy(monkeypatch, solvers, distributions, ending):
    rf.list_solvers()
    with monkeypatch.context() as patch:
        patch.setattr(rf, "list_solvers", lambda: solvers)
        patch.setattr(advice.metadata, "distributions", lambda name: distributions)
        message = warning_of(escape_of, "graze")
    assert "no pole before 3.14159. Pass a horizon" in message
    assert message.endswith(ending)


def test_it_is_named_once_for_a_start_that_is_a_frame():
    system = rf.RiccatiSystem(ESCAPES["graze"]["matrix"])
    assert warning_of(rf.escape_time, system, rf.Subspace([2, 1, 0])).count('"arb"') == 1


def test_it_is_named_for_a_trajectory():
    assert '"arb"' in warning_of(rf.trajectory, rf.RiccatiSystem(ESCAPES["graze"]["matrix"]), [0.5, 0], [4.0])


def test_it_is_not_named_where_it_would_decline():
    matrix = np.array(ESCAPES["graze"]["matrix"])
    large = rf.RiccatiSystem(np.pad(matrix, (0, 30)))
    assert "arb" not in warning_of(rf.escape_time, large, 0.5 * np.eye(32)[0])
    assert "arb" not in warning_of(rf.escape_time, rf.TimeVaryingSystem(lambda t: matrix), [0.5, 0], horizon=4)


@pytest.mark.parametrize(
    ("features", "details", "is_named"), [((), {}, True), (["kicks"], {}, False), ((), {"proof": True}, False)]
)
def test_it_is_named_after_any_solver_but_not_for_features_or_proofs(features, details, is_named):
    class Unsure(rf.EscapeSolver):
        name, supports = "unsure", frozenset({"kicks"})

        def compute(self, problem):
            return rf.EscapeResult(time=[np.nan], lower=[0.0], upper=[np.inf], reason=OUT_OF_PRECISION, details=details)

    system = type("Own", (rf.RiccatiSystem,), {"features": frozenset(features)})(np.eye(2))
    assert ('"arb"' in warning_of(rf.escape_time, system, 0.0, solver=Unsure())) == is_named


def test_a_horizon_that_was_given_is_not_asked_for():
    graze = rf.RiccatiSystem(ESCAPES["graze"]["matrix"])
    varying = rf.TimeVaryingSystem(lambda t: graze.matrix)
    for system in graze, varying:
        for message in (
            warning_of(rf.escape_time, system, [0.5, 0], horizon=4),
            warning_of(rf.trajectory, system, [0.5, 0], [4.0]),
        ):
            assert "Keep the horizon, or the times asked for, below that time" in message
            assert "Pass a horizon" not in message


@pytest.mark.parametrize("horizon", [None, 3])
def test_no_horizon_below_zero_is_advised(horizon):
    system = rf.RiccatiSystem([[0, -1, 1], [1, 0, 0], [0, 1, 1]])
    message = warning_of(rf.escape_time, system, [1e200, 1e200], horizon=horizon)
    assert "no pole before 0. No step could be taken" in message
    assert "horizon" not in message


@pytest.mark.parametrize("name", ["arb", "numba"])
def test_the_command_says_how_to_install_a_missing_solver(command, monkeypatch, name):
    monkeypatch.delitem(CATALOGUE.loaded().classes, name, raising=False)
    code, _, errors = command("solve", "--matrix", "[0 -1; 1 0]", "--y0", "0", "--solver", name)
    assert code == 2
    assert f"pip install ./plugins/{name}" in errors
