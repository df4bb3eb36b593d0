"""Critical parameters of families, and families in files and in the command."""

import csv
import io
import math

import numpy as np
import pytest

import rdeframe as rf
from rdeframe.cli import main
from rdeframe.models import Heston
from tests.support import oracle

KAPPAS, SIGMAS, RHOS = np.random.default_rng(0).uniform([0.5, 0.2, -0.9], [5, 1.5, 0.9], (40, 3)).T
TURN, SCALES = np.array([[0.0, -1], [1, 0]]), np.array([1.0, 2.0, 0.5])


def turning(p):
    return rf.Family(p[:, None, None] * SCALES[:, None, None] * TURN)


@pytest.mark.parametrize("bracket", [(1, 500), (0, -500)])
def test_critical_moments_part_the_true_explosion_times_at_the_horizon(bracket):
    found = rf.critical_parameter(lambda p: Heston.family(KAPPAS, SIGMAS, RHOS, p), bracket, horizon=1)
    assert found.converged.all()
    assert not found.jumps.any()
    assert (found.error <= 1e-12 * np.abs(found.value)).all()
    for kappa, sigma, rho, row in zip(KAPPAS, SIGMAS, RHOS, found, strict=True):
        ends = row.value + np.array([-row.error, row.error])
        times = [oracle.of_scalar(p * (p - 1) / 2, rho * sigma * p - kappa, sigma**2 / 2, 0) for p in ends]
        assert min(times) <= 1 <= max(times)


@pytest.mark.parametrize(("options", "angle"), [({}, 0.5), ({"pole": 2}, 1.5), ({"limit": 1.0}, 0.25)])
def test_a_function_of_arrays_with_each_option(options, angle):
    found = rf.critical_parameter(turning, (0.1, 20), 0.0, horizon=1, **options)
    assert (np.abs(found.value - angle * math.pi / SCALES) <= found.error + 1e-15).all()
    assert (found.error < 1e-9).all()


def test_brackets_and_starts_may_differ_by_row_and_a_crossing_may_lie_at_zero():
    found = rf.critical_parameter(
        lambda _: turning(np.ones(3)), ([-1, -9, 0], 9), lambda p: p + np.array([1 / math.tan(1), 0, 0]), horizon=1
    )
    assert found.value == pytest.approx([0, 1 / math.tan(2), 1 / math.tan(0.5)], abs=1e-11)


def test_a_jump_is_told():
    dip = np.array([[0.0, 0, -1], [0, 0, -1], [0, 1, 0]])  # U = 1 − y(1 − cos t) first has a zero from y = ½ on.
    family = rf.Family([dip, 2 * dip])
    found = rf.critical_parameter(
        lambda _: family, (0.1, 0.8), lambda y: np.multiply.outer(y, [1, 0]), horizon=4, rtol=1e-3
    )
    assert found.jumps.all()
    assert (np.abs(found.value - 0.5) <= found.error).all()


def test_a_row_without_a_crossing_is_named_and_results_load(tmp_path):
    with pytest.warns(rf.AccuracyWarning, match=r"1 of 3 rows, first at index \[2\]"):
        found = rf.critical_parameter(turning, (0.1, 2), 0.0, horizon=1)
    rf.io.save_result(found, tmp_path / "values.json")
    loaded = rf.io.load_result(tmp_path / "values.json")
    assert loaded.value == pytest.approx([math.pi / 2, math.pi / 4, math.nan], nan_ok=True)
    assert loaded.reason_code.tolist() == ["", "", "no-crossing"]
    assert (str(loaded), str(loaded[0]), str(loaded[2])) == (str(found), str(found[0]), str(found[2]))
    with pytest.raises(rf.InputError, match="no crossing in any row"):
        rf.critical_parameter(turning, (0.1, 0.2), 0.0, horizon=1)
    with pytest.raises(rf.InputError, match="does not switch"):
        rf.critical_parameter(turning, (0.1, 2), 0.0, mean=1)


def table_from(capsys, *words):
    assert main(["family", *map(str, words)]) == 0
    return list(csv.DictReader(io.StringIO(capsys.readouterr().out)))


def test_the_command_turns_a_table_of_parameters_into_one_of_results(tmp_path, capsys):
    (table := tmp_path / "table.csv").write_text("kappa;sigma\n1;1\n9,5;0,5\n")
    model = table, "--model", "heston", "--parameter", "rho=0.99"
    rows = table_from(capsys, *model, "--parameter", "p=2.5")
    assert [(row["kappa"], row["status"]) for row in rows] == [("1.0", "escapes"), ("9.5", "never")]
    assert float(rows[0]["time"]) == pytest.approx(float(oracle.of_scalar(1.875, 1.475, 0.5, 0)))
    search = "--critical", "p", "--bracket", "1,500", "--horizon", rows[0]["time"]
    table_from(capsys, *model, *search, "-o", tmp_path / "out.csv")
    saved = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert (float(saved[0]["value"]), saved[0]["reason"]) == (pytest.approx(2.5), "")
    table.write_text("M,Q,y0\n0,1,1\n0,2,1\n")
    assert [float(row["time"]) for row in table_from(capsys, table, "--model", "wishart")] == [1 / 2, 1 / 8]
    np.save(tmp_path / "stack.npy", turning(np.ones(3)).matrices)
    rows = table_from(capsys, tmp_path / "stack.npy", "--y0", 0)
    assert [float(row["time"]) for row in rows] == pytest.approx(math.pi / 2 / SCALES)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("kappa,sigma,rho,p\n1,1,0,2\n1,1,0\n", "index [1]"),
        ("kappa,sigma,rho,p\n1,1,0,2\n1,-1,0,2\n", "index [1]"),
        ("kappa,sigma,rho\n1,1,0\n", "also needs: p"),
        ("kapa,sigma,rho,p\n1,1,0,2\n", "Did you mean 'kappa'"),
    ],
)
def test_the_command_names_what_is_wrong_in_a_table(text, words, tmp_path, capsys):
    (table := tmp_path / "table.csv").write_text(text)
    assert main(["family", str(table), "--model", "heston"]) == 2
    assert words in capsys.readouterr().err
