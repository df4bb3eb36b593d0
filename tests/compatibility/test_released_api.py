"""Programs written against the released commits keep working. The files that this reads must never be rewritten."""

import json
import os
import subprocess
import sys

import pytest

from tests.support import surface
from tests.support.reference import ROOT

RECORDS = {"2ba2561": "released-api.json", "e26b179": "released-api-e26b179.json"}
RELEASED = {commit: json.loads((ROOT / "tests/data" / name).read_text()) for commit, name in RECORDS.items()}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def breaks(old, new):
    """The ways in which a call that suited the arguments `old` could fail, or change its meaning, with `new`."""
    places = {name: (index, kind, default) for index, (name, kind, default) in enumerate(new)}
    for index, (name, kind, default) in enumerate(old):
        if name not in places:
            yield f"{name} is gone"
            continue
        new_index, new_kind, new_default = places.pop(name)
        if kind in POSITIONAL and new_index != index:
            yield f"{name} has moved"
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is now {new_kind}"
        if default not in (surface.REQUIRED, new_default):
            yield f"{name} has another default"
    for name, (_, kind, default) in places.items():
        if default == surface.REQUIRED and not kind.startswith("VAR"):
            yield f"{name} is new and required"


def recorded(part):
    return [(commit, name) for commit, record in RELEASED.items() for name in record[part]]


@pytest.mark.parametrize("commit", RELEASED)
def test_every_name_is_there_and_takes_the_same_calls(commit):
    names, today = RELEASED[commit]["names"], surface.public_names()
    assert not names.keys() - today.keys()
    # An enum's constructor is Python's own, and differs between its versions.
    calls = {name: old for name, old in names.items() if old is not None and not name.endswith(".Status")}
    found = {name: list(breaks(old, today[name])) for name, old in calls.items()}
    assert not {name: faults for name, faults in found.items() if faults}


@pytest.mark.parametrize(
    ("new", "fault"),
    [
        ([], "a is gone"),
        ([["b", "POSITIONAL_OR_KEYWORD", "0"], ["a", "POSITIONAL_OR_KEYWORD", "1"]], "a has moved"),
        ([["a", "KEYWORD_ONLY", "1"]], "a is now KEYWORD_ONLY"),
        ([["a", "POSITIONAL_OR_KEYWORD", "2"]], "a has another default"),
        ([["a", "POSITIONAL_OR_KEYWORD", "1"], ["b", "KEYWORD_ONLY", "required"]], "b is new and required"),
    ],
)
def test_breaks_are_noticed(new, fault):
    assert list(breaks([["a", "POSITIONAL_OR_KEYWORD", "1"]], new)) == [fault]


@pytest.mark.parametrize(("commit", "name"), recorded("solvers"))
def test_solvers_keep_their_options(commit, name):
    assert RELEASED[commit]["solvers"][name].items() <= surface.solver_options()[name].items()


@pytest.mark.parametrize(("commit", "command"), recorded("flags"))
def test_commands_keep_their_flags(commit, command):
    assert set(RELEASED[commit]["flags"][command]) <= set(surface.flags(command))


def test_the_released_example_plugin_works_unchanged(tmp_path):
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "--target", tmp_path, ROOT / "tests/data/released-plugin"], check=True, capture_output=True)
    code = f"""
import numpy as np, rdeframe as rf, rdeframe_example
assert rdeframe_example.__file__.startswith({str(tmp_path)!r})
rf.testing.check_solver("isotropic")
system, zero = rf.RiccatiSystem(np.kron([[0, -1], [1, 0]], np.eye(2)), k=2), np.zeros((2, 2))
path = rf.trajectory(system, zero, [1.0, 2.0], solver="isotropic")
print(path.solver, *np.round([path.escape.time, path.states[0, 0, 0]], 9))
print(rf.escape_map(rf.RiccatiSystem.scalar(1, 0, 1), samples=8, solver="isotropic").solver)
print(rf.escape_time(rf.RiccatiSystem.scalar(1, 0, 1), -np.inf, solver="isotropic").solver)
found = rf.critical_parameter(lambda p: rf.RiccatiSystem.scalar(p, 0, 1), (1, 9), 0, horizon=1, solver="isotropic")
print(found.solver, round(found.value, 9))
kicked = type("Kicked", (rf.RiccatiSystem,), dict(features=frozenset(["kicks"])))(system.matrix, 2)
print(rf.get_solver("isotropic").refusal(rf.EscapeProblem(kicked, zero[None])))
"""
    done = subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-c", code],
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
        check=False,
    )
    # π/2, tan 1 and π²/4.
    expected = ["isotropic 1.570796327 1.557407725", "isotropic", "isotropic", "isotropic 2.4674011"]
    assert done.stdout.splitlines() == [*expected, "it does not support 'kicks'"], done.stderr
