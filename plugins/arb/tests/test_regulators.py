import numpy as np
import pytest

from tests.support.orbit_regulators import REGULATORS, regulator_of


@pytest.mark.parametrize("name", REGULATORS)
def test_every_reference_regulator(name):
    case = REGULATORS[name]
    solution, truth = regulator_of(name).solve(case["times"], solver="arb"), np.array(case["P"])
    sizes = np.abs(truth).max(axis=(1, 2))
    # The model rounds BR⁻¹Bᵀ, and the reference does not. That is exact for the two cases that doubles cannot solve.
    allowed = 1e-12 if case["rtol"] is None else max(1e-12, case["one_ulp"])
    assert (np.abs(solution.P - truth).max(axis=(1, 2)) <= allowed * sizes).all()
    # A model adds that rounding to the error where R is ill conditioned.
    assert (solution.error <= (case["rtol"] if name == "carex-8" else 2e-16) * sizes).all()
    assert solution.escape.status in ("never", "beyond-horizon")


def test_a_final_state_of_zero_on_the_default_grid():
    solution = regulator_of("cart-inf").solve(solver="arb")
    assert np.isfinite(solution.P[:-1]).all()
    assert solution.P[0] == pytest.approx(np.array(REGULATORS["cart-inf"]["P"][0]), rel=1e-12)
