"""What surrounds the mathematics: options, limits, files, the global precision and the command."""

import io
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import flint
import numpy as np
import pytest

import rdeframe as rf
from rdeframe_arb import Arb
from rdeframe_arb.solver import MAX_MINORS, MAX_ORDER, MAX_STARTS
from rdeframe_arb.zeros import Zeros
from rdeframe_standard import advice
from tests.support.reference import ROOT, escape_of

TANGENT = rf.RiccatiSystem.scalar(1, 0, 1)


def python(*arguments):
    command = [sys.executable, "-W", "error::UserWarning", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout.splitlines()


def test_the_manuals_example():
    path = ROOT / "plugins/arb/examples/proofs.py"
    assert python(path) == re.findall(r"^print\(.*\)  # (.*)$", path.read_text(encoding="utf-8"), re.MULTILINE)


def test_installing_changes_no_result_and_imports_no_flint():
    code = """
import sys, rdeframe as rf
system = rf.RiccatiSystem([[0, 0, -1], [0, 0, -1], [0, 1, 0]])
print("arb" in rf.list_solvers(), rf.escape_time(system, [1, 0]).solver, "flint" in sys.modules)
"""
    assert python("-c", code) == ["True root-finding False"]


@pytest.mark.parametrize(
    ("system", "y0", "complaint"),
    [
        (rf.RiccatiSystem(np.eye(33)), np.zeros(32), "up to order 32"),
        (TANGENT, np.zeros(10_001), "up to 10,000 starts"),
        (rf.TimeVaryingSystem(lambda t: TANGENT.matrix), 0.0, "constant coefficients"),
    ],
)
def test_what_it_declines(system, y0, complaint):
    with pytest.raises(rf.UnsupportedProblemError, match=complaint):
        rf.escape_time(system, y0, solver="arb")
    with pytest.raises(rf.UnsupportedProblemError, match=complaint):
        rf.find_poles(system, y0, 1.0, solver="arb")


def test_warnings_suggest_it_within_its_own_limits():
    assert (advice.ARB_MAX_ORDER, advice.ARB_MAX_STARTS, advice.ARB_MAX_MINORS) == (MAX_ORDER, MAX_STARTS, MAX_MINORS)


def test_a_proof_is_known_by_its_details_under_any_name():
    class Renamed(Arb):
        name = "renamed"

    path = rf.trajectory(TANGENT, 0.0, [1.0], solver=Renamed())
    assert path.proof is path.escape.proof is rf.find_poles(TANGENT, 0.0, 2.0, solver=Renamed()).proof is True
    rf.prefer_solver("arb")
    try:
        assert "proof" not in rf.escape_time(TANGENT, -np.inf, solver="from-infinity").details
    finally:
        rf.prefer_solver(None)


def test_large_systems_get_fewer_digits():
    with pytest.raises(rf.UnsupportedProblemError, match="up to 2,000 digits"):
        rf.escape_time(rf.RiccatiSystem(np.eye(32)), np.zeros(31), solver=Arb(digits=2001))


@pytest.mark.parametrize("options", [{"digits": 0}, {"digits": 10_001}, {"max_work": "many"}, {"max_bits": 8}])
def test_bad_options(options):
    with pytest.raises(rf.InputError, match=next(iter(options))):
        rf.get_solver("arb", **options)


@pytest.mark.parametrize(("options", "remedy"), [({"max_work": 3000}, "max_work"), ({"max_bits": 64}, "max_bits")])
def test_each_limit_names_itself_as_the_remedy(options, remedy):
    with pytest.warns(rf.AccuracyWarning, match=f"raise the solver's {remedy}"):
        result = escape_of("late", solver=Arb(**options))
    assert (result.status, result.reason.code) == ("undecided", remedy.replace("max_", "out-of-"))
    assert result.lower <= 888.903405173302


@pytest.mark.parametrize("y0", [1.0, -1.0, [1.0, -1.0], [0.5, 0.25]])
def test_digits_survive_saving(tmp_path, y0):
    system, solver = rf.RiccatiSystem.scalar(0, 2, 1), Arb(digits=50)
    for result in (
        rf.escape_time(system, y0, solver=solver),
        rf.find_poles(system, y0, 2.0, solver=solver),
        rf.trajectory(system, y0, [0.25, 2.0], solver=solver),
    ):
        rf.io.save_result(result, tmp_path / "result.json")
        loaded = rf.io.load_result(tmp_path / "result.json")
        assert texts(loaded.decimal) == texts(result.decimal)
        assert y0 == -1.0 or len(texts(loaded.decimal)[0]) > 50


def test_printing_shows_the_digits_that_were_asked_for():
    assert str(rf.escape_time(TANGENT, 0.0, solver=Arb(digits=21))).endswith("decimal      1.57079632679489661923")
    assert "decimal" not in str(rf.escape_time(TANGENT, 0.0, solver="arb"))


def texts(nested):
    return [nested] if isinstance(nested, str) else [text for part in nested for text in texts(part)]


def test_an_empty_batch():
    assert rf.escape_time(TANGENT, [], solver="arb").time.shape == (0,)
    assert rf.trajectory(TANGENT, [0.0], [], solver="arb").states.shape == (1, 0)


def test_the_global_precision_is_put_back():
    with flint.ctx.workprec(77):
        rf.trajectory(TANGENT, 0.0, [1.0, 2.0], solver=Arb(digits=60))
        assert flint.ctx.prec == 77
        with mock.patch.object(Zeros, "advance", side_effect=KeyboardInterrupt), pytest.raises(KeyboardInterrupt):
            rf.escape_time(TANGENT, 0.0, solver="arb")
        assert flint.ctx.prec == 77


def test_threads_do_not_disturb_each_other():
    def digits_of(digits):
        return escape_of("late", solver=Arb(digits)).decimal

    asked, before = [10, 200, 30, 100] * 2, flint.ctx.prec
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(digits_of, asked)) == list(map(digits_of, asked))
    assert flint.ctx.prec == before


def test_a_bracket_holds_whatever_others_do_to_the_precision():
    advance = Zeros.advance

    def meddled(search):
        with flint.ctx.workprec(30):
            advance(search)

    with mock.patch.object(Zeros, "advance", meddled):
        result = rf.solve(rf.EscapeProblem(TANGENT, [[[0.0]]]), Arb(max_bits=256), warn=False)[0]
    assert 1.57 < result.lower <= np.pi / 2 < result.upper


def test_one_long_start_shows_progress(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr("rdeframe.parallel.PROGRESS_DELAY", 0.0)
    rf.find_poles(TANGENT, 0.0, 300.0, solver="arb")
    assert "rdeframe" in terminal.getvalue()


@pytest.mark.parametrize("order", [3, 40])
def test_compare_adds_a_proof_where_it_can(order, tmp_path, monkeypatch):
    monkeypatch.setenv("RDEFRAME_DISABLE_PLUGINS", "rdeframe-numba")  # It would compile.
    matrix = np.random.default_rng(0).normal(size=(order, order))
    np.savetxt(tmp_path / "a.txt", matrix)
    np.savetxt(tmp_path / "y.txt", -9 * matrix[0, 1:])
    lines = python("-m", "rdeframe", "compare", "--matrix", tmp_path / "a.txt", "--y0", tmp_path / "y.txt")
    assert any(re.match(r"arb .* escapes", line) for line in lines) == (order <= 32)
    assert lines[-1] == "The answers agree within their errors."
