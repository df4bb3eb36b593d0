import numpy as np
import pytest

import rdeframe as rf
from rdeframe.io import load_problem
from tests.support.reference import ESCAPES, ROOT, rotations_mean

TOML = (ROOT / "docs/examples/rotations.toml").read_text(encoding="utf-8")
JSON = '{"y0": 0, "rate": 1,\n "modes": [{"matrix": [[0, -1], [1, 0]]}, {"matrix": "[0 1; -1 0]"}]}\n'
VECTOR = 'matrix = "[-1 2 -1; 0 2 -1; -1 3 -3]"\n'


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, name="problem.toml", encoding="utf-8", **others):
        for stem, content in others.items():
            (tmp_path / f"{stem}.csv").write_text(content)
        (tmp_path / name).write_bytes(text.encode(encoding))
        return load_problem(tmp_path / name)

    return write_and_load


@pytest.mark.parametrize(
    ("name", "text"), [("p.toml", TOML), ("p.json", JSON), ("p.json", f"// mine\n{JSON}".replace("]}\n", "],}"))]
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_problems_as_people_save_them(load, name, text, encoding):
    for form in (text, text.replace("\n", "\r\n"), text.replace("-1", "−1").replace(" ", "\t")):
        assert load(form, name, encoding).solve().time == pytest.approx(rotations_mean(0.0))


@pytest.mark.parametrize(
    "start", ["-0.5\n-0.5\n", "-0.5,-0.5\n", ",0\n0,-0.5\n1,-0.5\n", "y\n-0.5\n-0.5\n", "0\n-0.5\n-0.5\n"]
)
def test_paths_are_relative_to_the_file(load, start):
    problem = load('matrix = "A.csv"\ny0 = {file = "y.csv"}', A="-1,2,-1\n0,2,-1\n-1,3,-3\n", y=start)
    assert problem.solve().time == pytest.approx(ESCAPES["paper-vector"]["time"])


def test_a_file_of_starts_is_a_batch(load):
    assert load('matrix = "[0 -1; 1 0]"\ny0 = "y.csv"', y="0\n1\n-inf\n").solve().time == pytest.approx(
        np.pi * np.array([0.5, 0.25, 1])
    )


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ('model = "heston"\n[parameters]\nkappa = 1\nsigma = 1\nrho = 0.99\np = 2.5', 1.123552964815),
        ('model = "neuron"\nmode = 1\nparameters = {currents = [1, -1], rate = 1}', 7.43649740490),
        ('model = "jacobi-field"\nparameters = {curvature = "[4 0; 0 1]"}', np.pi / 2),
        (
            '[[modes]]\nmodel = "zero-sum-game"\n'
            "parameters = {A = 0, B = 1, D = 1, Q = 1, R = 1, gamma = 0.537029272146}",
            1,
        ),
    ],
)
def test_models_by_name(load, text, time):
    assert load(text).solve().time == pytest.approx(time, rel=1e-11)


def test_solver_settings(load):
    result = load(
        f'solver = "monte-carlo"\nseed = 4\nrtol = 0.1\nhorizon = 1.5\noptions = {{paths = 1e3}}\n{TOML}'
    ).solve()
    assert (result.solver, result.seed, result.paths, result.probability) == ("monte-carlo", 4, 1000, 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TOML.replace("rate =", "rte ="), "unknown key 'rte'. Did you mean 'rate'"),
        (TOML.replace("matrix", "Matrix"), r"modes\[0\]: unknown key 'Matrix'. Did you mean 'matrix'"),
        (TOML + "horizon = 3", r"modes\[1\]: the key 'horizon' is in the wrong table"),
        (TOML.replace("version = 1", "version = 2"), "Upgrade"),
        (TOML.replace("rate = 1", "rate = 0,5"), "not valid TOML.*line 4"),
        (TOML.replace("rate = 1", 'rate = "0,5"'), "rate must be one real number"),
        (TOML.replace("y0 = 0", 'y0 = "0,5"'), "y0: '0,5' is ambiguous"),
        (TOML.replace("y0 = 0", "y0 = true"), "y0 must be a real number"),
        (TOML.replace("y0 = 0", ""), "y0 is missing"),
        (TOML.replace("y0 = 0", "y0 = 0\nmode = 2"), "mode must be from 0 to 1"),
        (TOML.replace("[0, -1]", '[0, ""]'), r"modes\[0\]: matrix\[0\]\[1\] must be a real number"),
        (TOML.replace("[0, -1]", "[0, nan]"), "NaN"),
        (TOML.replace("rate = 1", "options = {terms = 3}\nrate = 1"), "no option 'terms'"),
        ("y0 = 0\n[modes]\nmatrix = [[0, -1], [1, 0]]", "two brackets"),
        ('model = "heston"\nparameters = {kappa = 1, sigma = 1, roh = 0}', "Did you mean 'rho'"),
        ('model = "heston"\nparameters = {kappa = 1}', "also needs: sigma, rho, p"),
        (VECTOR + 'y0 = "y.csv"', r"y0: .*y\.csv: line 1, column 1: '-0,5' is ambiguous"),
        ('{"y0": 0, "y0": 1}', "'y0' appears twice"),
        ('{"y0": ' + "[" * 10**5, "not valid JSON"),
    ],
    ids=lambda value: value[-25:],
)
def test_mistakes_name_the_file_the_place_and_the_cause(load, text, message):
    with pytest.raises(rf.InputError, match=rf"problem\.toml: .*{message}"):
        load(text, y="-0,5\n-0,5\n")


@pytest.mark.parametrize(
    ("text", "limits"),
    [
        ('"entry(1, 0, 1/4)"', [rf.Limit.entry(1, 0, 0.25)]),
        ('["linear([1, 2], -3)", "linear([1; 2], 3)"]', [rf.Limit.linear([1, 2], -3), rf.Limit.linear([1, 2], 3)]),
        ('{kind = "linear", weights = "w.csv", level = 1e3}', [rf.Limit.linear([4, 5], 1000)]),
        ("[]", []),
    ],
)
def test_limits(load, text, limits):
    assert load(f"{VECTOR}y0 = [0, 0]\nlimit = {text}", w="4,5").limit == tuple(limits)


def test_a_switched_problem_passes_its_limits_on(load):
    problem = load(f"limit = [-1, 2]\nsolver = 'power-series'\n{TOML}")
    assert problem.limit == (rf.Limit.entry(0, 0, -1), rf.Limit.entry(0, 0, 2))
    with pytest.raises(rf.UnsupportedProblemError, match="limits"):
        problem.solve()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("3", "Say what is limited"),
        ('"entry(1, 2)"', "is no limit"),
        ('"__import__(1)"', "is no limit"),
        ('"entry(0, 0, big)"', "level must be one real number"),
        ('["entry(0, 0, inf)"]', r"limit\[0\].*must be finite"),
        ('"trace(1)"', "needs a square Y"),
        ('{kind = "entry", level = 1}', "also needs: i, j"),
        ("{level = 1}", "Choose from: trace"),
    ],
)
def test_a_bad_limit_gets_a_clear_error(load, text, words):
    with pytest.raises(rf.InputError, match=words):
        load(f"{VECTOR}y0 = [0, 0]\nlimit = {text}")
