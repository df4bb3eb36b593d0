import argparse
import json

import numpy as np
import pytest

from rdeframe.cli import problem


def time_of(command, *arguments):
    code, out, err = command("solve", *arguments, "--json")
    assert (code, err) == (0, "")
    return json.loads(out)["time"]


def test_a_model_and_its_parameters_stand_in_for_a_file(command, tmp_path):
    """The first conjugate point is at π/√K, for the largest curvature K."""
    (tmp_path / "R.csv").write_text("9,0\n0,1\n")
    for curvature, largest in {"4": 4, "1/4": 0.25, "[1 0; 0 16]": 16, tmp_path / "R.csv": 9}.items():
        found = time_of(command, "--model", "jacobi-field", "--parameter", f"curvature={curvature}")
        assert found == pytest.approx(np.pi / np.sqrt(largest))


def test_a_parameter_replaces_one_of_the_files(command, tmp_path):
    """With J(0) = 1 and J'(0) = 0, the focal point is at π/(2√K)."""
    (tmp_path / "p.toml").write_text('model = "jacobi-field"\nparameters = {curvature = 1, shape = 0}')
    assert time_of(command, tmp_path / "p.toml", "--parameter", "curvature=4") == pytest.approx(np.pi / 4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--model", "heston", "--matrix", "[0 -1; 1 0]"], "either"),
        (["--model", "heston", "--parameter", "kappa"], "NAME=VALUE"),
        (["--matrix", "[0 -1; 1 0]", "--parameter", "kappa=1"], "belongs to a model"),
    ],
)
def test_flags_that_do_not_go_together(command, arguments, message):
    code, _, err = command("solve", *arguments)
    assert code == 2
    assert message in err


def test_a_start_may_be_left_out_where_none_is_needed():
    problem.add_arguments(parser := argparse.ArgumentParser())
    assert problem.read(parser.parse_args(["--matrix", "[0 -1; 1 0]"]), needs_start=False).y0 is None


def test_a_lack_of_memory_is_a_clean_error(command, monkeypatch):
    monkeypatch.setattr(problem, "read", lambda arguments: bytes(2**62))
    code, _, err = command("solve")
    assert code == 2
    assert "not enough memory" in err


def test_matrices_with_times_are_samples(command):
    """y' = w(1 + y²) escapes from 0 once ∫w dt = π/2. Here w is 1 until t = 1, and then 2."""
    samples = [word for w in (1, 2, 2) for word in ("--matrix", f"[0 -{w}; {w} 0]")]
    found = time_of(command, *samples, "--times", "[0 1 3]", "--interpolation", "hold", "--y0", 0, "--t0", 0.5)
    assert found == pytest.approx(1 + (np.pi / 2 - 0.5) / 2)


def test_limits_are_repeatable_and_the_long_run_has_none(command):
    given = "--matrix", "[0 -1; 1 0]", "--y0", "0", "--limit", "-2", "--limit", "trace(1)"
    assert time_of(command, *given) == pytest.approx(np.pi / 4)
    assert "Limit.trace(1.0)" in command("solve", *given)[1]
    assert "takes no limit" in command("long-run", *given)[2]
