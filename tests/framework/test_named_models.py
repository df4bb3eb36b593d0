import json
import math
from argparse import Namespace

import pytest

import rdeframe as rf
from rdeframe.cli import models


def spin(omega, turns: int = 1, sense="up", *, varies: bool = False, horizon=None):
    """y' = ω(1 + y²)."""
    matrix = [[0, -omega], [omega * len(range(turns)) * {"up": 1, "down": -1}[sense], 0]]
    system = rf.TimeVaryingSystem(lambda t: matrix) if varies else rf.RiccatiSystem(matrix)
    system.start = 0.0
    return system


@pytest.fixture
def load(tmp_path):
    rf.register_model("spin", spin)

    def loaded(text, model="spin", **overrides):
        (tmp_path / "spin.toml").write_text(f'model = "{model}"\n[parameters]\n{text}')
        return rf.io.load_problem(tmp_path / "spin.toml", **overrides)

    return loaded


@pytest.mark.parametrize("more", ["", 'sense = "up"', "varies = true", "horizon = 3"])
def test_a_file_names_an_applications_model(load, more):
    assert load(f"omega = 0.5\nturns = 4\n{more}").solve().time == pytest.approx(math.pi / 2)


def test_one_parameter_can_be_replaced(load):
    assert load("omega = 1\nturns = 4", parameters={"omega": "2"}).solve().time == pytest.approx(math.pi / 8)


@pytest.mark.parametrize(
    ("parameters", "model", "message"),
    [
        ("", "spin", "also needs: omega"),
        ("omega = 1", "spun", "Did you mean 'spin'"),
        ("omega = 1\nsense = 2", "spin", "sense must be text"),
        ('omega = 1\nsense = "left"', "spin", "raised KeyError"),
    ],
)
def test_a_bad_use_of_it_names_the_cause(load, parameters, model, message):
    with pytest.raises(rf.InputError, match=message):
        load(parameters, model)


def test_a_model_must_give_a_system(load):
    rf.register_model("spin", lambda: 1)
    with pytest.raises(rf.PluginError, match="returned 1 in place of a system"):
        load("")


@pytest.mark.parametrize(("name", "build"), [("heston", spin), ("two words", spin), ("x", 1), ("x", math.sin)])
def test_a_bad_registration_is_refused(name, build):
    with pytest.raises(rf.InputError, match="Cannot register"):
        rf.register_model(name, build)


def test_the_command_lists_models_with_their_parameters(capsys):
    rf.register_model("spin", spin)
    models.run(Namespace(json=True))
    listed = {model["name"]: model for model in json.loads(capsys.readouterr().out)["models"]}
    assert (listed["heston"]["distribution"], listed["heston"]["required"]) == (
        "rdeframe",
        ["kappa", "sigma", "rho", "p"],
    )
    models.run(Namespace(json=False))
    assert "y' = ω(1 + y²).\n    needs: omega\n    optional: turns=1, sense='up'" in capsys.readouterr().out
