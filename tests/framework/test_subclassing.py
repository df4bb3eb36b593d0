import copy
import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import rdeframe as rf
from tests.support import subclasses as sub
from tests.support.reference import rotations_mean

KINDS = [sub.Plain, sub.Slotted, sub.Frozen, sub.WithFormula]


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        yield executor


@pytest.mark.parametrize("kind", KINDS)
def test_subclasses_work_with_every_function(kind):
    system, pair = kind(2.0), sub.PlainPair(1.0, kind)
    for solver in ("auto", "root-finding", "lambert-w"):
        assert rf.escape_time(system, 0.0, solver=solver).time == pytest.approx(np.pi / 4, rel=1e-13)
    assert rf.trajectory(system, 0.0, 0.3).states == pytest.approx(np.tan(0.6))
    assert rf.escape_map(system, samples=40, rng=0).times.max() < np.pi / 2
    assert rf.critical_parameter(kind, (0.1, 10), 0.0, horizon=1).value == pytest.approx(np.pi / 2)
    assert rf.mean_escape_time(pair, 0.0).time == pytest.approx(rotations_mean(0.0))
    assert rf.escape_probability(pair, 0.0).value == 1
    assert rf.sample_escape_times(pair, 0.0, 50, rng=0).times.min() == pytest.approx(np.pi / 2)


@pytest.mark.parametrize("kind", [*KINDS, sub.PlainPair])
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x, protocol=2))])
def test_subclasses_survive_pickling(kind, duplicate):
    twin = duplicate(kind(2.0))
    matrix = (twin.modes[0] if kind is sub.PlainPair else twin).matrix
    assert (type(twin), twin.omega, matrix.tolist()) == (kind, 2.0, [[0, -2], [2, 0]])
    assert not matrix.flags.writeable


def test_an_attrs_subclass_can_be_compared():
    first = sub.Labelled([[0, -1], [1, 0]], label="a")
    assert first == pickle.loads(pickle.dumps(first))
    assert first != sub.Labelled([[0, -2], [1, 0]], label="a")
    pair = pickle.loads(pickle.dumps(sub.LabelledPair([first, first], rate=1, label="b")))
    assert (pair.label, pair.leaving_rates.tolist()) == ("b", [1, 1])


@pytest.mark.parametrize("kind", KINDS)
def test_subclasses_work_in_worker_processes(kind, pool):
    pair = sub.PlainPair(1.0, kind)
    there = rf.sample_escape_times(pair, 0.0, 100, rng=1, executor=pool)
    np.testing.assert_array_equal(there.times, rf.sample_escape_times(pair, 0.0, 100, rng=1).times)


@pytest.mark.parametrize("solver", [sub.PlainSolver(1e-3), sub.AttrsSolver(1e-3)])
def test_solver_subclasses_work_in_worker_processes(solver, pool):
    starts = np.linspace(-5, 5, 140_000)
    result = rf.escape_time(sub.Slotted(1.0), starts, solver=solver, executor=pool)
    assert (result.solver, result.options) == (solver.name, {"padding": 1e-3})
    np.testing.assert_allclose(result.time, np.arctan2(1, starts), rtol=1e-12)


class Misleading(rf.RiccatiSystem):
    """A formula that is not the equation's shows who uses it."""

    def closed_form_escape_time(self, states):
        return np.where(states[:, 0, 0] > 9, np.nan, 0.25)


@pytest.mark.parametrize("matrix", [[[0, -1], [1, 0]], [[0, -1, 0], [1, 0, 0], [0, 0, 0]]])
def test_a_formula_is_really_used(matrix):
    system = Misleading(matrix)
    starts = np.multiply.outer([0.0, 10.0], np.ones(system.state_shape))
    assert rf.escape_time(system, starts).time == pytest.approx([0.25, np.arctan(0.1)])
    with pytest.warns(rf.AccuracyWarning, match="cut short"):
        first_term = rf.mean_escape_time(
            rf.SwitchedSystem([system] * 2, rate=1),
            starts[0],
            solver=rf.get_solver("power-series", terms=1, points=256),
        )
    assert first_term.time == pytest.approx(1 - np.exp(-0.25))


def test_a_malformed_formula_is_reported():
    class Wrong(rf.RiccatiSystem):
        def closed_form_escape_time(self, states):
            return -states

    with pytest.raises(rf.InputError, match=r"Wrong\.closed_form_escape_time"):
        rf.escape_time(Wrong([[0, -1], [1, 0]]), 1.0)


def test_a_subclass_may_repeat_a_field_or_give_it_on_the_class():
    class Repeats(rf.SwitchedSystem):
        def __init__(self, rate):
            super().__init__([sub.Plain(1), sub.Plain(-1)], rate)
            self.rate = rate

    class Double(rf.TimeVaryingSystem):
        k, breakpoints = 2, (0.5,)

        def matrix_at(self, t):
            return np.kron([[0, -1], [1, 0]], np.eye(2)) * (t > 0.5)

    assert rf.mean_escape_time(Repeats(2), 0.0).time == pytest.approx(rotations_mean(0.0, rate=2))
    assert rf.escape_time(Double(), np.zeros((2, 2))).time == pytest.approx(0.5 + np.pi / 2)
