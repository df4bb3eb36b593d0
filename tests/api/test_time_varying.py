import pickle

import numpy as np
import pytest
from scipy.special import jv

import rdeframe as rf
from tests.support import families
from tests.support.reference import ESCAPES, system_of

TURN = np.array([[0.0, -1], [1, 0]])
BESSEL = rf.TimeVaryingSystem(lambda t: [[0, -1], [t * t, 0]])


class Chirp(rf.TimeVaryingSystem):
    """Y = tan(ct²)·I."""

    def __init__(self, c, order):
        super().__init__(k=order)
        self.c = c

    def matrix_at(self, t):
        return np.kron(2 * self.c * t * TURN, np.eye(self.k))


def test_the_bessel_example():
    result = rf.escape_time(BESSEL, 0.0)
    assert result.lower <= 2.003147359426885 <= result.upper < result.lower + 1e-11
    times = np.array([-1.0, 0.5, 2.1, 4.0])
    path = rf.trajectory(BESSEL, 0.0, times, through_poles=True)
    np.testing.assert_allclose(path.states, times * jv(0.75, times**2 / 2) / jv(-0.25, times**2 / 2), rtol=1e-11)
    assert path.states[2] == pytest.approx(-10.18547555, abs=5e-9)
    assert np.abs(jv(-0.25, path.poles**2 / 2)).max() < 1e-11
    assert len(path.poles) == 2
    assert np.isnan(rf.trajectory(BESSEL, 0.0, times).states).tolist() == [False, False, True, True]


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("c", [1e-12, 1.0, 1e18])
def test_multiple_roots_in_any_unit_of_time(order, c):
    result = rf.escape_time(pickle.loads(pickle.dumps(Chirp(c, order))), np.zeros((order, order)))
    assert result.lower <= np.sqrt(np.pi / 2 / c) <= result.upper < result.lower * (1 + 1e-11)


@pytest.mark.parametrize("breakpoints", [[0.7], []])
def test_piecewise_coefficients(breakpoints):
    system = rf.TimeVaryingSystem(lambda t: TURN * (1 if t < 0.7 else 3), breakpoints=breakpoints)
    result = rf.escape_time(system, 0.0)
    assert result.lower <= 0.7 + (np.pi / 2 - 0.7) / 3 <= result.upper < result.lower + 1e-11


def test_a_declared_pulse_is_not_missed():
    system = rf.TimeVaryingSystem(lambda t: TURN * (1e6 if 5 <= t < 5 + 1e-5 else 0), breakpoints=[5, 5 + 1e-5])
    assert rf.escape_time(system, 0.0, horizon=10).time == pytest.approx(5 + np.pi / 2e6, rel=1e-13)


@pytest.mark.filterwarnings("ignore::rdeframe.AccuracyWarning")
@pytest.mark.parametrize("name", [name for name in ESCAPES if "stiff" not in name])
def test_constant_coefficients_give_the_reference_values(name):
    case, constant = ESCAPES[name], system_of(name)
    truth, system = case.get("time", np.inf), rf.TimeVaryingSystem(lambda t: constant.matrix, constant.k)
    result = rf.escape_time(system, case["y0"], horizon=min(2 * truth, 3e4) if truth < np.inf else 50)
    assert result.lower <= truth <= result.upper
    if name not in ("graze", "tiny-start", "huge-start", "unstable-rest-point", "uncontrollable-regulator"):
        assert result.status == ("escapes" if truth < np.inf else "beyond-horizon")


@pytest.mark.filterwarnings("ignore::rdeframe.AccuracyWarning")
@pytest.mark.parametrize(
    ("family", "seeds"),
    [
        (families.dip, range(4)),
        (families.hidden_growth, range(4)),
        (families.near_miss, [0, 13, 68]),
        (families.near_equilibrium, [14, 18, 21]),
        (families.extreme_start, [1, 2, 3]),
        (families.near_separatrix, [16, 22, 36]),
    ],
)
def test_delicate_problems_are_never_wrong(family, seeds):
    for seed in seeds:
        case = family(np.random.default_rng([families.FAMILIES.index(family), seed]))
        system = rf.TimeVaryingSystem(lambda t, case=case: case.matrix, case.system.k)
        assert families.fault(case, rf.escape_time(system, case.y0, horizon=60)) is None, seed


def test_a_start_at_infinity_that_is_left_slowly():
    assert rf.escape_time(rf.TimeVaryingSystem(lambda t: t * t * TURN), np.inf).time == pytest.approx(
        (3 * np.pi) ** (1 / 3), rel=1e-11
    )


def test_a_stiff_system():
    constant = system_of("stiff-regulator")
    path = rf.trajectory(rf.TimeVaryingSystem(lambda t: 2 * t * constant.matrix, 2), np.zeros((2, 2)), [np.sqrt(5)])
    np.testing.assert_allclose(
        path.states[0], [[0.492817068, 2.30684431e-4], [2.30684431e-4, 0.0140247499]], rtol=3.6e-9
    )


def test_a_start_at_infinity_and_a_critical_parameter():
    assert rf.escape_time(Chirp(1, 2), rf.Subspace(np.eye(4, 2, -2))).time == pytest.approx(np.sqrt(np.pi), rel=1e-12)
    assert rf.critical_parameter(lambda c: Chirp(c, 1), (0.1, 9), 0.0, horizon=1).value == pytest.approx(
        np.pi / 2, rel=1e-11
    )


def test_without_a_horizon_the_search_ends_undecided():
    settles = rf.TimeVaryingSystem(lambda t: [[0, 1], [1 + np.sin(t) / 2, 0]])
    with pytest.warns(rf.AccuracyWarning, match="limit on pieces"):
        assert rf.escape_time(settles, 0.0, solver=rf.get_solver("chebyshev", max_pieces=200)).lower > 20


@pytest.mark.parametrize("solver", ["root-finding", "lambert-w", "closed-form"])
def test_solvers_for_constant_coefficients_decline(solver):
    with pytest.raises(rf.UnsupportedProblemError, match="needs constant coefficients"):
        rf.escape_time(BESSEL, 0.0, solver=solver)
