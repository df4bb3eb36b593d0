import json
import subprocess
import sys

import attrs
import numpy as np
import pytest
import scipy.io

import rdeframe as rf
from tests.support.reference import ESCAPES, ROOT, rotations_mean
from tests.support.subclasses import PlainSolver

ROTATIONS, VECTOR = ROOT / "docs/examples/rotations.toml", ROOT / "docs/examples/vector.toml"


def test_the_readmes_example_prints_its_value_and_error():
    done = subprocess.run([sys.executable, "-m", "rdeframe", "solve", ROTATIONS], capture_output=True, check=True)
    assert b"4.0382\n" in done.stdout
    assert b"4.038197427067" in done.stdout
    assert done.stderr == b""


def test_json_is_strict_and_has_the_results_fields(command):
    code, out, _ = command("solve", VECTOR, "--y0", "[2; 1]", "--json")
    document = json.loads(out, parse_constant=pytest.fail)
    assert (code, document["status"], document["time"], document["solver"]) == (0, "never", "inf", "root-finding")


def test_solver_options_and_warnings(command):
    code, out, err = command("solve", ROTATIONS, "--solver", "power-series", "--option", "terms=21", "--json")
    assert (code, json.loads(out)["time"]) == (0, pytest.approx(4.011907, abs=1e-6))
    assert err.startswith("rdeframe: warning: The mean has not converged")


def test_users_own_files_need_no_problem_file(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pytest.importorskip("pandas").DataFrame(ESCAPES["paper-vector"]["matrix"]).to_csv("A.csv")
    scipy.io.savemat("data.mat", {"A": [[0, -1], [1, 0]], "B": [[0, 1], [-1, 0]], "y": [-0.5, -0.5]})
    assert command("solve", "--matrix", "A.csv", "--k", 1, "--y0", "data.mat:y", "-o", "out.json")[0] == 0
    assert rf.io.load_result("out.json").time == pytest.approx(ESCAPES["paper-vector"]["time"])
    out = command("solve", "--matrix", "data.mat:A", "--matrix", "data.mat:B", "--rate", 2, "--y0", "-1e0", "--json")[1]
    assert json.loads(out)["time"] == pytest.approx(rotations_mean(-np.pi / 4, rate=2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "nowhere.toml"], "nowhere.toml: cannot be read"),
        (["solve"], "either a problem file or --matrix"),
        (["solve", "--matrix", "[0 1; 1 0]"], "--y0"),
        (["solve", VECTOR, "--k", "3"], "k must be from 1 to 2"),
        (["solve", VECTOR, "--solver", "magic"], "Unknown solver 'magic'"),
        (["solve", VECTOR, "--option", "terms"], "NAME=VALUE"),
        (["solve", VECTOR, "-o", "result.xls"], ".json, .csv or .npz"),
        (["solve", VECTOR, "--workers", "0"], "--workers must be from 1"),
        (["solve", ROTATIONS, "--rate", "-1"], "rate must not be negative"),
        (["solve", ROTATIONS, "--generator", "[-1 1; 1 -2]"], "sum to zero"),
        (["plot", ROTATIONS, "-o", "x.png", "--kind", "map"], "survival, mean, paths"),
        (["plot", ROTATIONS, "-o", "x.doc"], ".png, .svg or .pdf"),
    ],
)
def test_bad_input_is_one_line_and_a_failing_exit(command, arguments, message):
    code, out, err = command(*arguments)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_solvers_lists_origins_problems_and_options(command):
    out = command("solvers")[1]
    assert f"lambert-w  (rdeframe {rf.__version__})" in out
    assert "finds: means, probabilities, samples" in out
    assert "terms=None" in out


@pytest.mark.slow
def test_compare_runs_every_solver_that_takes_the_problem(command):
    code, out, _ = command("compare", ROTATIONS, "--seed", 1, "--json")
    assert code == 0
    assert {row["solver"] for row in json.loads(out)["results"]} >= {
        "power-series",
        "net",
        "collocation",
        "monte-carlo",
    }


def test_compare_flags_disagreement(command):
    @rf.register_solver
    class Late(PlainSolver):
        name = "late"

        def compute(self, problem):
            found = super().compute(problem)
            return attrs.evolve(found, **{name: getattr(found, name) + 1e-6 for name in ("time", "lower", "upper")})

    code, out, _ = command("compare", VECTOR)
    assert code == 1
    assert "DISAGREE: root-finding and late" in out
    assert "lambert-w and root-finding" not in out


def test_compare_does_not_say_agree_after_a_failure(command):
    @rf.register_solver
    class Crashes(PlainSolver):
        name = "crashes"

        def compute(self, problem):
            return 1 / 0

    code, out, _ = command("compare", VECTOR)
    assert (code, "agree" in out, "crashes FAILED: ZeroDivisionError" in out) == (1, False, True)


@pytest.mark.parametrize(
    ("file", "kind"),
    [
        (VECTOR, "trajectory"),
        (VECTOR, "sequence"),
        (VECTOR, "map"),
        (ROTATIONS, "survival"),
        (ROTATIONS, "mean"),
        (ROTATIONS, "paths"),
    ],
)
def test_every_kind_of_plot_is_drawn(command, tmp_path, file, kind):
    image = pytest.importorskip("matplotlib.image")
    assert command("plot", file, "--kind", kind, "--seed", 0, "-o", tmp_path / "out.png") == (0, "", "")
    pixels = image.imread(tmp_path / "out.png")
    assert (pixels[..., 0] != pixels[..., 2]).mean() > 0.002  # Axes and labels are grey, and data are not.
