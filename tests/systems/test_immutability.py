"""A system never changes, so no answer goes stale. attrs.evolve makes another."""

import copy
import dataclasses
import pickle

import attrs
import numpy as np
import pytest

import rdeframe as rf
from rdeframe import models
from tests.support.reference import rotations, rotations_mean

TURN = [[0, -1], [1, 0]]
TANGENT = rf.RiccatiSystem(TURN)


def unit(t):
    return 1.0


# Each model, a change to it, and the escape time or the mean from its own start after that, by hand.
CHANGES = {
    "heston": (models.Heston(0, 2, 0, 1.5), {"p": 2}, np.pi / 2 / np.sqrt(2)),
    "wishart": (models.Wishart(0, 1, u=1), {"u": 4}, 1 / 8),
    "neuron": (models.Neuron([1, 1], rate=1), {"currents": [4, 4, 4]}, np.pi / 2),
    "regulator": (models.regulator(0, 1, 0, 1, terminal=-1), {"R": 3}, 3),
    "regulator, now varying": (models.regulator(0, 1, 0, 1, terminal=-1, horizon=4), {"B": unit}, 1),
    "regulator, now constant": (
        models.regulator(0, unit, 0, 1, terminal=-1, horizon=4, breakpoints=[1]),
        {"B": 2},
        1 / 4,
    ),
    "game": (models.zero_sum_game(0, 1, 1, 1, 1, gamma=1), {"gamma": 0.5**0.5}, np.pi / 2),
    "risk": (models.risk_sensitive(0, 1, 1, 1, 1, theta=1), {"theta": 5}, np.pi / 4),
    "jacobi": (models.jacobi_field(1.0), {"curvature": 4.0}, np.pi / 2),
    "jacobi, varying": (models.jacobi_field(unit), {"shape": 0}, np.pi / 2),
}


@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.parametrize("duplicate", [lambda x: x, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_model_is_changed_by_making_another(name, duplicate):
    model, changes, time = CHANGES[name]
    model = duplicate(model)
    for field, value in changes.items():
        with pytest.raises(AttributeError, match=r"attrs\.evolve"):
            setattr(model, field, value)
    changed = attrs.evolve(model, **changes)
    result = rf.mean_escape_time(changed) if name == "neuron" else rf.escape_time(changed, horizon=4)
    assert result.time == pytest.approx(time, rel=1e-9)


def test_the_moment_follows_its_order():
    assert rf.escape_time(attrs.evolve(models.Heston(1, 1, 0.99, 2.5), p=10)).time == pytest.approx(0.21528, abs=5e-6)


def test_a_model_keeps_its_own_frozen_copies():
    b = np.ones((1, 1))
    model = models.regulator(lambda t: 0.0, b, 0, 1, terminal=[[-1]], horizon=2)
    b[:] = 5
    assert rf.escape_time(model, horizon=2).time == pytest.approx(1)
    for array in (model.B, model.start, model.terminal, models.Wishart([[0]], 1).M, models.Neuron([1]).currents):
        assert not array.flags.writeable
    for name in ("start", "horizon", "matrix"):
        with pytest.raises(AttributeError):
            setattr(models.regulator(0, 1, 1, 1), name, 3.0)


@pytest.mark.parametrize("duplicate", [lambda x: x, lambda x: pickle.loads(pickle.dumps(x))])
def test_the_newly_given_switching_law_wins(duplicate):
    by_rate, lopsided = duplicate(rotations()), [[-1, 1], [2, -2]]
    by_generator = duplicate(attrs.evolve(by_rate, generator=lopsided))
    assert (by_generator.rate, by_generator.generator.tolist()) == (None, lopsided)
    assert attrs.evolve(by_rate, generator=by_generator.generator).generator.tolist() == lopsided
    for system in (by_rate, by_generator):
        assert rf.mean_escape_time(attrs.evolve(system, rate=3), 0.0).time == pytest.approx(rotations_mean(0, rate=3))
    assert attrs.evolve(by_rate, modes=[TANGENT] * 3).leaving_rates.tolist() == [1, 1, 1]
    assert attrs.evolve(models.Neuron([1, 2], rate=1), rate=2).generator.tolist() == [[-2, 2], [2, -2]]


@pytest.mark.parametrize("decorate", [attrs.define, attrs.frozen, attrs.define(slots=False)])
@pytest.mark.parametrize(
    ("base", "arguments"),
    [
        (rf.RiccatiSystem, [TURN]),
        (rf.SwitchedSystem, [[TANGENT]]),
        (rf.TimeVaryingSystem, [lambda t: TURN]),
        (models.Neuron, [[1]]),
    ],
)
def test_an_attrs_subclass_can_add_required_fields(decorate, base, arguments):
    @decorate
    class Labelled(base):
        label: str
        weight: float = attrs.field(converter=float)

    system = attrs.evolve(Labelled(*arguments, label="a", weight=1), weight="2")
    assert (system.label, system.weight, system.state_shape) == ("a", 2.0, (1, 1))
    for given, missing in ({"label": "a"}, "weight"), ({"weight": 1}, "label"):
        with pytest.raises(TypeError, match=f"required argument '{missing}'"):
            Labelled(*arguments, **given)


def test_other_kinds_of_subclass_are_left_alone():
    class Plain(models.Heston):
        note: str

        def __init__(self, p):
            super().__init__(1, 1, 0, p)
            self.p, self.start = p, 1.0

    @dataclasses.dataclass
    class Data(rf.RiccatiSystem):
        omega: float

    assert not hasattr(Plain(2), "note")
    assert repr(Plain(2)) == "Plain(p=2.0)"
    assert dataclasses.fields(Data)[0].default is dataclasses.MISSING


@pytest.mark.parametrize(
    ("system", "text"),
    [
        (models.Heston(1, 1, 0.99, 2.5), "Heston(kappa=1.0, sigma=1.0, rho=0.99, p=2.5)"),
        (models.Neuron([1, -1], rate=2), "Neuron(currents=[1.0, -1.0], rate=2.0)"),
        (models.regulator(0, unit, 1, 1, horizon=2), "regulator(A=0, B=<function unit>, Q=1, R=1, horizon=2.0)"),
        (models.jacobi_field(np.eye(50)), "jacobi_field(curvature=<array of shape (50, 50)>)"),
        (TANGENT, "RiccatiSystem(matrix=[[0.0, -1.0], [1.0, 0.0]], k=1)"),
        (rf.SwitchedSystem([TANGENT] * 100, rate=1), "SwitchedSystem(modes=<100 items>, rate=1.0)"),
    ],
)
def test_a_repr_shows_the_systems_own_parameters(system, text):
    assert repr(system) == text


def test_y0_defaults_to_the_start():
    regimes = rf.SwitchedSystem([models.Heston(0, 2, 0, 2)] * 2, rate=1)
    assert rf.mean_escape_time(regimes).time == pytest.approx(np.pi / 2 / np.sqrt(2))
    assert rf.escape_probability(regimes).value == 1
    assert rf.critical_parameter(models.jacobi_field, (0.5, 20), horizon=1).value == pytest.approx(np.pi**2)
    assert rf.trajectory(models.jacobi_field(1.0), None, 1.0).states == pytest.approx(1 / np.tan(1))
    with pytest.raises(rf.InputError, match="no start of its own"):
        rf.escape_time(TANGENT)
