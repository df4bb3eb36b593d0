import attrs
import numpy as np
import pytest

import rdeframe as rf

TURN = [[0, -1], [1, 0]]
A = rf.RiccatiSystem(TURN)


def test_rhs_is_the_riccati_equation():
    rng = np.random.default_rng(0)
    a11, a12, a21, a22, y = (rng.normal(size=shape) for shape in [(2, 2), (2, 3), (3, 2), (3, 3), (3, 2)])
    system = rf.RiccatiSystem.from_blocks(a11, a12, a21, a22)
    assert (system.k, system.state_shape) == (2, (3, 2))
    np.testing.assert_allclose(system.rhs(y), a21 + a22 @ y - y @ a11 - y @ a12 @ y)
    assert rf.RiccatiSystem.scalar(constant=1, linear=2, quadratic=3).rhs([2.0, 0.0]).tolist() == [17, 1]


def test_a_system_keeps_its_own_frozen_copy():
    matrix = np.array(TURN, dtype=float)
    system = rf.RiccatiSystem(matrix)
    matrix[0, 1] = 5
    assert system.matrix[0, 1] == -1
    with pytest.raises(ValueError, match="read-only"):
        system.matrix[0, 0] = 1
    with pytest.raises(AttributeError):
        system.k = 2


def test_a_rate_is_shared_among_the_other_modes():
    system = rf.SwitchedSystem([A] * 3, rate=4)
    assert system.generator.tolist() == [[-4, 2, 2], [2, -4, 2], [2, 2, -4]]
    assert attrs.evolve(system).generator.tolist() == system.generator.tolist()


@pytest.mark.parametrize(
    ("order", "k", "given", "batch"),
    [
        (2, 1, (), ()), (2, 1, (1, 1), ()), (2, 1, (5,), (5,)), (2, 1, (2, 3), (2, 3)), (2, 1, (0,), (0,)),
        (3, 1, (2,), ()), (3, 1, (2, 1), ()), (3, 1, (2, 2), (2,)), (3, 1, (4, 2, 1), (4,)), (3, 1, (0, 2), (0,)),
        (3, 2, (2,), ()), (3, 2, (1, 2), ()), (4, 2, (3, 1, 2, 2), (3, 1)),
    ],
)  # fmt: skip
def test_results_have_the_shape_of_the_batch(order, k, given, batch):
    system = rf.RiccatiSystem(np.random.default_rng(1).normal(size=(order, order)), k)
    result = rf.escape_time(system, np.zeros(given))
    assert np.shape(result.time) == np.shape(result.status) == np.shape(result.reason) == batch
    assert batch or (type(result.time), type(result.status)) == (float, rf.Status)
    assert str(result)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rf.RiccatiSystem([[1, 2, 3], [4, 5, 6]]), r"square.*\(2, 3\)"),
        (lambda: rf.RiccatiSystem([[1, 2], [3]]), "ragged"),
        (lambda: rf.RiccatiSystem([[1, np.nan], [0, 1]]), r"NaN at index \[0, 1\]"),
        (lambda: rf.RiccatiSystem([[1, 1j], [0, 1]]), "complex"),
        (lambda: rf.RiccatiSystem([["1", "0"], ["0", "1"]]), "real numbers"),
        (lambda: rf.RiccatiSystem(None), "real numbers"),
        (lambda: rf.RiccatiSystem(np.broadcast_to(0.0, (10**6, 10**6))), "limit of 2,000"),
        (lambda: rf.RiccatiSystem(TURN, k=2), "k must be from 1 to 1"),
        (lambda: rf.RiccatiSystem(TURN, k=0.5), "whole number"),
        (lambda: rf.RiccatiSystem.from_blocks(0, [[1], [1]], [[1], [1]], np.eye(2)), "a12 must have shape"),
        (lambda: rf.SwitchedSystem([A, A], rate=-1), "rate must not be negative"),
        (lambda: rf.SwitchedSystem([A, A]), "rate or generator"),
        (lambda: rf.SwitchedSystem([A, A], rate=2, generator=[[-1, 1], [1, -1]]), "only one"),
        (lambda: rf.SwitchedSystem([A, A], generator=[[-1, 1], [1, -2]]), "row 1 sums to -1"),
        (lambda: rf.SwitchedSystem([A, A], generator=[[1, -1], [1, -1]]), "must not be negative"),
        (lambda: rf.SwitchedSystem([A, rf.RiccatiSystem(np.eye(3))], rate=1), "same matrix size"),
        (lambda: rf.SwitchedSystem([TURN, TURN], rate=1), "Wrap"),
        (lambda: rf.Subspace([[1, 1], [2, 2], [0, 0]]), "independent"),
        (lambda: rf.TimeVaryingSystem(TURN), "function of t"),
        (lambda: rf.escape_time(rf.RiccatiSystem(np.eye(3)), [1, 2, 3]), r"y0 must have shape \(2, 1\)"),
        (lambda: rf.escape_time(A, np.nan), "NaN"),
        (lambda: rf.escape_time(A, 0, horizon=-1), "horizon must not be negative"),
        (lambda: rf.escape_time(A, 0, solver="lambert"), "Did you mean 'lambert-w'"),
        (lambda: rf.escape_time(A, 0, solver="net"), "finds means, not escape times"),
        (lambda: rf.escape_time(A, 0, executor=2), "executor must be"),
        (lambda: rf.escape_time(rf.SwitchedSystem([A]), 0), "Use mean_escape_time"),
        (lambda: rf.get_solver("power-series", term=21), "Did you mean 'terms'"),
        (lambda: rf.get_solver("power-series", terms=0), "terms must be from 1"),
        (lambda: rf.mean_escape_time(A, 0, mode=1), "mode must be from 0 to 0"),
        (lambda: rf.mean_escape_time(A, 0, mode=[0.5]), "sum to one"),
        (lambda: rf.mean_escape_time(A, 0, rtol=0), "rtol must be greater than 0"),
        (lambda: rf.sample_escape_times(A, 0, 10**12), "samples must be from 1"),
        (lambda: rf.sample_escape_times(A, 0, 10, rng="x"), "rng must be"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(rf.RdeframeError, match=message) as caught:
        build()
    assert isinstance(caught.value, ValueError)
