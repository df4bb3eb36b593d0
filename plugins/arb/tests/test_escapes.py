"""Run from the root of the repository, whose reference cases these tests share."""

import math
from unittest import mock

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdeframe as rf
from rdeframe.testing import parametrize_with_checks
from rdeframe_arb import Arb
from rdeframe_arb.balls.spectrum import Spectrum
from tests.api.test_escape import assert_right
from tests.support import oracle
from tests.support.families import FAMILIES, by_eigenvalues, disguised, fault
from tests.support.reference import ESCAPES, escape_of


@pytest.fixture(params=["sums", "frames"])
def either_method(request):
    """Small systems never reach the method for large ones unless they are sent there."""
    if request.param == "sums":
        yield
    else:
        with mock.patch.object(Spectrum, "order_bound", return_value=None):
            yield


def assert_digits(text, truth, digits):
    mantissa = text.partition("e")[0].replace(".", "").lstrip("-0")
    assert len(mantissa) == digits
    assert abs(mp.mpf(text) - truth) < mp.mpf(10) ** (mp.floor(mp.log10(abs(truth))) + 1 - digits)


@parametrize_with_checks([Arb()])
def test_conformance(solver, check):
    check(solver)


@pytest.mark.parametrize("name", ESCAPES)
def test_every_reference_case_is_decided(name):
    result = escape_of(name, solver="arb")
    assert_right(name, result)
    assert result.status != "undecided"
    if result.status == "escapes":
        assert result.upper <= math.nextafter(math.nextafter(result.lower, math.inf), math.inf)


@pytest.mark.parametrize("digits", [1, 16, 100, 2000])
def test_the_papers_scalar_example(digits, either_method):
    with mp.workdps(digits + 20):
        assert_digits(escape_of("paper-scalar", solver=Arb(digits)).decimal, mp.log(3) / 2, digits)


def test_the_papers_vector_example(either_method):
    case = ESCAPES["paper-vector"]
    with mp.workdps(70):
        matrix, start = mp.matrix(case["matrix"]), mp.matrix([1, *np.ravel(case["y0"])])
        truth = mp.findroot(lambda t: (mp.expm(matrix * t) * start)[0], case["time"])
        assert_digits(escape_of("paper-vector", solver=Arb(digits=50)).decimal, truth, 50)


@pytest.mark.parametrize("index", range(len(FAMILIES)), ids=[family.__name__ for family in FAMILIES])
def test_a_slice_of_the_oracle_sweep(index):
    case = FAMILIES[index](np.random.default_rng([index, 2]))
    result = rf.escape_time(case.system, case.y0, solver="arb")
    assert result.status != "undecided"
    assert not fault(case, result)
    with mock.patch.object(Spectrum, "order_bound", return_value=None):
        problem = rf.EscapeProblem(case.system, case.y0[None])
        assert not fault(case, rf.solve(problem, Arb(max_work=500_000), warn=False)[0])


coefficients = st.floats(-1e6, 1e6).filter(lambda x: x == 0 or abs(x) > 1e-30)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(coefficients, coefficients, coefficients, coefficients)
def test_scalar_equations_match_the_closed_form(a, b, c, y):
    result = rf.escape_time(rf.RiccatiSystem.scalar(a, b, c), y, solver="arb")
    assert result.lower <= oracle.of_scalar(a, b, c, y, digits=300) <= result.upper
    assert result.status != "undecided"


@pytest.mark.parametrize("kind", ["stiff", "settling"])
def test_larger_systems(kind):
    order, k, rng = 9, 5, np.random.default_rng(1)
    matrix = rng.normal(size=(order, order))
    matrix += np.diag([1e6, *[0] * (order - 2), -1e6] if kind == "stiff" else [10] * k + [0] * (order - k))
    case = by_eigenvalues(matrix, 0.1 * rng.normal(size=(order - k, k)))
    result = rf.escape_time(case.system, case.y0, solver="arb")
    assert result.status == ("escapes" if kind == "stiff" else "never")
    assert not fault(case, result)


@pytest.mark.parametrize("size", [1e-300, 1e300])
def test_extreme_starts(size, either_method):
    result = rf.escape_time(rf.RiccatiSystem.scalar(0, 2, 1), size, solver="arb")
    with mp.workdps(40):
        assert_digits(result.decimal, mp.log1p(2 / mp.mpf(size)) / 2, 16)


def test_a_time_beyond_doubles_is_undecided():
    with pytest.warns(rf.AccuracyWarning, match="Change the units"):
        result = rf.escape_time(rf.RiccatiSystem.scalar(0, 0, 1e-300), 1e-300, solver="arb")
    assert result.lower > 1e308


def test_a_horizon_next_to_the_pole():
    tangent = rf.RiccatiSystem.scalar(1, 0, 1)  # The double nearest to π/2 is below it.
    horizons = 0.0, math.pi / 2, math.nextafter(math.pi / 2, 2)
    statuses = [rf.escape_time(tangent, 0.0, horizon=end, solver="arb").status for end in horizons]
    assert statuses == ["beyond-horizon", "beyond-horizon", "escapes"]


@pytest.mark.parametrize("gap", [1e-17, 1e-200])
def test_a_rounded_double_pole_is_a_near_miss(gap):
    """Y' = I + Y² has det U = |cos t − (1 + i·gap) sin t|²."""
    turning = rf.RiccatiSystem(np.eye(4, k=-2) - np.eye(4, k=2), 2)
    assert rf.escape_time(turning, [[1, -gap], [gap, 1]], solver="arb").status == "never"
    assert rf.escape_time(turning, [[1, gap], [gap, 1]], solver="arb").time == pytest.approx(math.pi / 4)


def test_a_near_miss_without_structure_is_passed(either_method):
    """U = 1 + cos t + w·exp(−t), which just does or just does not reach zero."""
    system = rf.RiccatiSystem([[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, -1, -1, -1]])
    above, under = (rf.Subspace([2 + w, -w, w - 1, -w]) for w in (2.0**-50, -(2.0**-50)))
    assert rf.escape_time(system, above, horizon=12, solver="arb").status == "beyond-horizon"
    assert rf.escape_time(system, under, horizon=12, solver="arb").time == pytest.approx(math.pi)


def test_a_weight_that_is_indefinite_by_a_hair_escapes():
    system = rf.RiccatiSystem.from_blocks(np.zeros((2, 2)), np.eye(2), np.diag([1, -(2.0**-200)]), np.zeros((2, 2)))
    assert rf.escape_time(system, np.zeros((2, 2)), solver="arb").time == pytest.approx(2.0**99 * math.pi, rel=1e-15)


def test_never_for_oscillations_that_tie_with_the_leading_term():
    """U = 1 + (sin t)/4 + (sin √2t)/√8."""
    matrix = [[0, 1, 0, 1, 0], [0, 0, 1, 0, 0], [0, -1, 0, 0, 0], [0, 0, 0, 0, 1], [0, 0, 0, -2, 0]]
    assert rf.escape_time(rf.RiccatiSystem(matrix), [0.25, 0, 0.5, 0], solver="arb").status == "never"


def test_an_oscillation_that_grows_by_a_hair_is_no_tie(either_method):
    """U is about 1 + exp(εt) sin(t)/4, whose swing reaches 1 at ln(4)/ε."""
    rate = 2.0**-150
    system = rf.RiccatiSystem([[0, 1, 0], [0, rate, 1], [0, -1, rate]])
    problem = rf.EscapeProblem(system, [[[0.25], [0]]])
    result = rf.solve(problem, Arb(max_work=300_000), warn=False)[0]
    assert result.status != "never"
    assert result.lower <= math.log(4) / rate * (1 + 1e-12) and math.log(4) / rate * (1 - 1e-12) <= result.upper  # noqa: PT018


def test_starts_at_infinity(either_method):
    assert rf.escape_time(rf.RiccatiSystem.scalar(4, 0, 1), -np.inf, solver="arb").time == math.pi / 2
    # U = t − sin t + (cos t − 1) starts as −t²/2.
    matrix = np.array([[0.0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, 0, -1, 0]])
    result = rf.escape_time(rf.RiccatiSystem(matrix), rf.Subspace([0, 0, -1, 1]), solver=Arb(digits=30))
    with mp.workdps(50):
        assert_digits(result.decimal, mp.findroot(lambda t: t - mp.sin(t) + mp.cos(t) - 1, 2.4), 30)


@pytest.mark.parametrize("a12", [[[0, 0], [0, 0]], [[1, 0], [0, 0]], [[1, 1], [0, 0]]])
def test_a_start_that_stays_at_infinity_is_refused(a12):
    system = rf.RiccatiSystem.from_blocks(np.zeros((2, 2)), a12, np.eye(2), np.diag([1, 2]))
    with pytest.raises(rf.InputError, match="does not leave"):
        rf.escape_time(system, rf.Subspace(np.eye(4, 2, -2)), solver="arb")


def test_an_unstable_equilibrium_in_disguise():
    matrix, y0 = disguised(np.random.default_rng(0), np.diag([-1.0, -2, 3, 4]) + np.eye(4, k=1), np.zeros((2, 2)))
    assert rf.escape_time(rf.RiccatiSystem(matrix, 2), y0, solver="arb").status == "never"
