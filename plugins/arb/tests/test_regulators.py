import mpmath
import numpy as np
import pytest

import rdeframe as rf
from tests.support.orbit_regulators import REGULATORS, regulator_of


@pytest.mark.parametrize("name", REGULATORS)
def test_every_reference_regulator(name):
    case = REGULATORS[name]
    solution, truth = regulator_of(name).solve(case["times"], solver="arb"), np.array(case["P"])
    sizes = np.abs(truth).max(axis=(1, 2))
    assert (np.abs(solution.P - truth).max(axis=(1, 2)) <= 1e-14 * sizes).all()
    assert (solution.error <= 2e-16 * sizes).all()
    assert solution.escape.status in ("never", "beyond-horizon")


def test_a_final_state_of_zero_on_the_default_grid():
    solution = regulator_of("cart-inf").solve(solver="arb")
    assert np.isfinite(solution.P[:-1]).all()
    assert solution.P[0] == pytest.approx(np.array(REGULATORS["cart-inf"]["P"][0]), rel=1e-12)


@pytest.mark.parametrize("terminal", [1e10, np.inf])
@pytest.mark.parametrize("gamma", [None, 300.0])
def test_the_weights_are_taken_as_exact_and_not_their_rounded_products(terminal, gamma):
    rng = np.random.default_rng(1)
    a, b, r = rng.normal(size=(4, 4)), rng.normal(size=(4, 2)), np.array([[2.0, 0.3], [0.3, 0.7]])
    given = {"Q": 1, "R": r, "terminal": terminal}
    model = (
        rf.models.zero_sum_game(a, b, b[:, :1], gamma=gamma, **given) if gamma else rf.models.regulator(a, b, **given)
    )
    solution = model.solve([0.0, 1 - 2**-6], horizon=1, solver="arb")
    with mpmath.workdps(80):
        a, b, r = (mpmath.matrix(part.tolist()) for part in (a, b, r))
        reach = b * r**-1 * b.T - (b[:, 0] * b[:, 0].T / mpmath.mpf(gamma) ** 2 if gamma else 0)
        matrix, frame = mpmath.zeros(8), mpmath.zeros(8, 4)
        matrix[:4, :4], matrix[:4, 4:], matrix[4:, :4], matrix[4:, 4:] = -a, reach, mpmath.eye(4), a.T
        frame[:4, :], frame[4:, :] = mpmath.eye(4) / terminal, mpmath.eye(4)
        for found, error, to_go in zip(solution.P, solution.error, [1, 2**-6], strict=True):
            moved = mpmath.expm(matrix * to_go) * frame
            miss = moved[4:, :] * moved[:4, :] ** -1 - mpmath.matrix(found.tolist())
            assert max(map(abs, miss)) <= error <= 2e-16 * np.abs(found).max()
