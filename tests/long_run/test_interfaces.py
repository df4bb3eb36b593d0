import json
import math
import runpy

import attrs
import numpy as np
import pytest

import rdeframe as rf
from rdeframe.testing.long_run import check_long_run
from rdeframe_standard.long_run.renewal import Renewal
from tests.support.reference import ROOT

NEURON = ["--model", "neuron", "--parameter", "currents=[4 0.25]", "--parameter", "rate=0.1"]


def test_the_command_finds_rates_and_exponents(command, tmp_path):
    code, printed, _ = command("long-run", *NEURON, "-o", tmp_path / "rate.json")
    assert (code, "0.398670722241" in printed) == (0, True)
    assert rf.io.load_result(tmp_path / "rate.json").cv == pytest.approx(0.6945182297851884)
    printed = command("long-run", "--matrix", "[1 -1; 1 1]", "--y0", 0, "--exponent", "--atol", "1e-6", "--json")[1]
    assert json.loads(printed)["value"] == 1


def test_the_command_finds_a_moments_exponent_from_a_problem_file(command, tmp_path):
    path = tmp_path / "problem.toml"
    path.write_text("y0 = 0\nrate = 2\n[[modes]]\nmatrix = [[1, 0], [0, 1]]\n[[modes]]\nmatrix = [[-2, 0], [0, -2]]")
    code, printed, _ = command("long-run", path, "--moment", 2, "-o", tmp_path / "moment.json")
    found = rf.io.load_result(tmp_path / "moment.json")
    assert (code, "moment 2" in printed, found.p, found.value) == (0, True, 2, pytest.approx(math.sqrt(13) - 3))


def test_the_command_resets_a_neuron_with_one_current(command):
    levels = ["--parameter", "currents=1", "--parameter", "threshold=1", "--parameter", "reset=-1"]
    printed = command("long-run", "--model", "neuron", *levels, "--json")[1]
    assert json.loads(printed)["value"] == pytest.approx(2 / math.pi)
    printed = command("solve", "--model", "neuron", *levels, "--y0", 0.5, "--json")[1]
    assert json.loads(printed)["time"] == pytest.approx(math.pi / 4 - math.atan(0.5))


@pytest.mark.parametrize(
    "flags",
    [
        ["--atol", 1],
        ["--exponent", "--rtol", 1],
        ["--horizon", 1],
        ["--exponent", "--atol", "x"],
        ["--exponent", "--moment", 2],
    ],
)
def test_the_command_refuses_flags_that_do_not_apply(command, flags):
    code, _, errors = command("long-run", *NEURON, *flags)
    assert (code, flags[-2][2:] in errors) == (2, True)


@pytest.mark.parametrize("y0", [0.0, [0.0, 3.0]])
def test_results_are_saved_whole(tmp_path, y0):
    neuron = rf.models.Neuron([-1, -4], rate=1)
    for result in rf.escape_rate(neuron, y0), rf.lyapunov_exponent(neuron, y0), rf.moment_exponent(neuron, y0):
        for kind in ("json", "csv", "npz"):
            rf.io.save_result(result, tmp_path / f"result.{kind}")
        loaded = rf.io.load_result(tmp_path / "result.json")
        assert (type(loaded), str(loaded)) == (type(result), str(result))
        np.testing.assert_array_equal(np.load(tmp_path / "result.npz")["value"], result.value)
        assert (tmp_path / "result.csv").read_text().count("\n") == 1 + np.size(y0)


def test_the_kit_catches_a_solver_that_ignores_the_reset():
    class Forgetful(Renewal):
        def compute(self, problem):
            plain = rf.SwitchedSystem(problem.system.modes, generator=problem.system.generator)
            return super().compute(attrs.evolve(problem, system=plain))

    with pytest.raises(rf.testing.ConformanceError, match="a reset"):
        check_long_run(Forgetful())


@pytest.mark.parametrize(
    ("change", "words"),
    [({"value": [-1.0]}, "negative"), ({"mode_weights": [[0.5, 0.6]]}, "no shares"), ({"error": [1.0]}, "above rtol")],
)
def test_an_impossible_rate_is_not_passed_on(change, words):
    class Careless(Renewal):
        def compute(self, problem):
            return attrs.evolve(super().compute(problem), **change)

    with pytest.raises(rf.PluginError, match=words):
        rf.escape_rate(rf.models.Neuron([1, 2], rate=1), rtol=1e-3, solver=Careless())


def test_the_example_draws_its_pictures(tmp_path):
    pytest.importorskip("matplotlib")
    main = runpy.run_path(str(ROOT / "docs/examples/long_run.py"))["main"]
    main.__globals__["RATES"] = np.array([0.1, 10])
    main(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["firing-rate.png", "stability.png"]
