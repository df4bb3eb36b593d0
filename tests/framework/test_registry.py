import subprocess
import sys

import attrs
import numpy as np
import pytest

import rdeframe as rf
from tests.support.reference import rotations, system_of
from tests.support.subclasses import PlainSolver

VECTOR = system_of("paper-vector")


def test_import_loads_neither_plugins_nor_matplotlib():
    code = "import sys, rdeframe; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "rdeframe" in loaded
    assert not [name for name in loaded if name.startswith(("rdeframe_", "matplotlib", "numba", "distributed", "tqdm"))]


def test_the_standard_solvers_come_through_the_entry_point():
    for name in (
        "auto",
        "closed-form",
        "lambert-w",
        "root-finding",
        "power-series",
        "net",
        "collocation",
        "monte-carlo",
    ):
        assert rf.solver_info(name).distribution == "rdeframe"


def test_a_registered_solver_changes_nothing_until_it_is_preferred():
    rf.register_solver(PlainSolver)
    assert rf.escape_time(VECTOR, [0, 0], solver="padded").solver == "padded"
    assert rf.escape_time(VECTOR, [0, 0]).solver == "root-finding"
    rf.prefer_solver("padded")
    assert rf.escape_time(VECTOR, [0, 0]).solver == "padded"
    assert rf.mean_escape_time(rotations(), 0).solver == "collocation"


def test_a_name_cannot_be_taken_twice():
    with pytest.raises(rf.InputError, match="already taken by rdeframe"):
        rf.register_solver(type("Thief", (PlainSolver,), {"name": "net"}))


def test_auto_explains_its_pick():
    explanation = rf.get_solver("auto").explain(rf.EscapeProblem(VECTOR, np.zeros((1, 2, 1))))
    assert explanation.startswith("closed-form declines: the state is not a scalar")
    assert "root-finding is picked" in explanation


def test_auto_falls_back_to_a_plugin(monkeypatch):
    for name in ("closed-form", "root-finding"):
        monkeypatch.setattr(type(rf.get_solver(name)), "declines", lambda self, problem: "it is busy")
    monkeypatch.setattr(rf, "list_solvers", lambda: ["padded"])
    rf.register_solver(PlainSolver)
    assert rf.escape_time(VECTOR, [0, 0]).solver == "padded"


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda good: 0.5, "0.5 in place of a"),
        (lambda good: attrs.evolve(good, time=np.ones(3)), r"time with shape \(3,\)"),
        (lambda good: attrs.evolve(good, time=["soon"]), "as time"),
        (lambda good: attrs.evolve(good, time=good.time + 1), "a time outside"),
        (lambda good: attrs.evolve(good, lower=good.upper + 1), "bounds"),
        (lambda good: rf.EscapeResult(time=[np.inf], lower=[np.inf], upper=[np.inf]), '"never" without'),
    ],
)
def test_a_malformed_result_is_caught_with_the_solvers_name(spoil, complaint):
    class Spoilt(PlainSolver):
        name = "spoilt"

        def compute(self, problem):
            return spoil(super().compute(problem))

    with pytest.raises(rf.PluginError, match=f"Solver 'spoilt' returned .*{complaint}"):
        rf.escape_time(VECTOR, [-0.5, -0.5], solver=Spoilt())
