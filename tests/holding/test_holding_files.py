"""Holding times in problem files and in the command."""

import json
import math

import pytest

import rdeframe as rf
from rdeframe.cli import main
from rdeframe.io.named_laws import LAWS, read_holding

MODES = "\n[[modes]]\nmatrix = [[0, -1], [1, 0]]\n[[modes]]\nmatrix = [[0, 1], [-1, 0]]\n"
FLAGS = ["--matrix", "[0 -1; 1 0]", "--matrix", "[0 1; -1 0]", "--y0", "0"]


def load(folder, text, **overrides):
    (folder / "problem.toml").write_text(text)
    return rf.io.load_problem(folder / "problem.toml", **overrides).system


@pytest.mark.parametrize(
    "holding",
    ['[{law = "gamma", a = 2, scale = 0.5}, inf]', '["gamma(a=2, scale=0.5)", "inf"]', '"[gamma(2, 0, 0.5); inf]"'],
)
def test_a_file_names_its_laws(tmp_path, holding):
    first, second = load(tmp_path, f"y0 = 0\nholding = {holding}{MODES}").stay_laws
    assert (first.mean, first.chance_by(1.0), second.mean) == pytest.approx((1, 1 - 3 * math.exp(-2), math.inf))


@pytest.mark.parametrize("law", LAWS)
def test_each_listed_law_has_the_parameters_of_scipy(law):
    frozen = read_holding({"law": law, **dict(zip(LAWS[law], (0.5, 2), strict=False))})
    assert (frozen.dist.shapes or "") == ", ".join(LAWS[law])
    assert 0 < rf.SwitchedSystem([rf.RiccatiSystem.scalar(1, 0, 1)] * 2, holding=frozen).stay_laws[0].typical < math.inf


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('holding = "gama(2)"', "Did you mean 'gamma'"),
        ('holding = "norm(5, 1)"', "Choose from"),
        ('holding = "gamma"', "also needs: a"),
        ('holding = "gamma(a=1+1)"', "a must be one real number"),
        ('holding = "gamma(2, a=2)"', "twice"),
        ('holding = "gamma(1, 2, 3, 4)"', "too many"),
        ('holding = "scipy.stats.gamma(2)"', "neither a time nor a law"),
        ("holding = [1, {a = 2}]", r"holding\[1\].*law is missing"),
        ('holding = {law = "expon", rate = 2}', "unknown key 'rate'"),
        ('holding = "uniform(loc=-1)"', "cannot be negative"),
        ("holding = [1, 0]", "zero"),
        ("holding = 1\nrate = 1", "both rate and holding"),
        ("holding = 1\ntransitions = [[0, 2], [1, 0]]", "sum to one"),
    ],
)
def test_a_bad_law_in_a_file_names_its_cause(tmp_path, keys, cause):
    with pytest.raises(rf.InputError, match=cause):
        load(tmp_path, f"y0 = 0\n{keys}{MODES}")


def test_a_given_law_replaces_that_of_the_file(tmp_path):
    text = f"y0 = 0\nholding = 1\ntransitions = [[0.5, 0.5], [1, 0]]{MODES}"
    assert load(tmp_path, text, rate=2).leaving_rates.tolist() == [2, 2]
    assert load(tmp_path, text, holding=3).jump_probabilities.tolist() == [[0.5, 0.5], [1, 0]]
    assert load(tmp_path, f"y0 = 0\nrate = 1{MODES}", holding=3).holding == (3, 3)


def test_a_neuron_in_a_file_takes_holding_times(tmp_path):
    neuron = load(tmp_path, 'model = "neuron"\n[parameters]\ncurrents = [1, 0]\nholding = [2, "gamma(2)"]')
    assert repr(neuron) == "Neuron(currents=[1.0, 0.0], holding=[2.0, gamma(a=2.0)])"


def test_the_command_solves_and_compares(capsys):
    assert main(["solve", *FLAGS, "--holding", "1", "--holding", "0.5", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["time"] == pytest.approx(math.pi / 2 + 2)
    assert main(["compare", *FLAGS, "--holding", "gamma(2)", "--rtol", "0.05", "--seed", "1", "--json"]) == 0
    solvers = {row["solver"] for row in json.loads(capsys.readouterr().out)["results"]}
    assert solvers - {"numba"} == {"monte-carlo", "quasi-monte-carlo", "splitting"}
