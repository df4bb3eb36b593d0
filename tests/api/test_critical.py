import numpy as np
import pytest

import rdeframe as rf

scalar = rf.RiccatiSystem.scalar


@pytest.mark.parametrize("bracket", [(0.5, 9), (9, -4), (1e-9, 1e9), (0, 1e30), (-1e300, 2e300)])
def test_the_crossing_is_found_and_bracketed(bracket):
    found = rf.critical_parameter(lambda p: scalar(p, 0, 1), bracket, 0.0, horizon=1)
    assert abs(found.value - np.pi**2 / 4) <= found.error < 1e-11
    assert not found.jumps


def test_the_start_may_be_the_parameter():
    found = rf.critical_parameter(lambda p: scalar(0, 0, 1), (-1, 1), lambda p: p, horizon=4)
    assert found.value == pytest.approx(0.25, rel=1e-12)


def test_a_jump_over_the_horizon_is_reported():
    """U = 1 − y(1 − cos t) first reaches zero at y = 1/2, and then at once by t = π."""
    system = rf.RiccatiSystem([[0, 0, -1], [0, 0, -1], [0, 1, 0]])
    found = rf.critical_parameter(lambda p: system, (0.1, 1), lambda p: [p, 0], horizon=5)
    assert abs(found.value - 0.5) <= found.error < 1e-9
    assert found.jumps


@pytest.mark.parametrize("rtol", [0.1, 1e-3])
def test_a_loose_tolerance_makes_no_jump(rtol):
    found = rf.critical_parameter(lambda p: scalar(p, 0, 1), (0.5, 9), 0.0, horizon=1, rtol=rtol)
    assert abs(found.value - np.pi**2 / 4) <= found.error <= 2 * rtol * found.value
    assert not found.jumps


def test_a_crossing_at_zero_or_at_an_end():
    assert abs(rf.critical_parameter(lambda p: scalar(1 + p, 0, 1), (-0.5, 2), 0, horizon=np.pi / 2).value) < 1e-14
    assert rf.critical_parameter(lambda p: scalar(0, 0, p), (1, 3), 1, horizon=1).value == pytest.approx(1)


@pytest.mark.parametrize(("bracket", "seen"), [((-3, -1), "inf"), ((5, 9), "0.702"), ((0.1, 0.2), "none up to")])
def test_a_bracket_without_a_crossing_says_what_it_holds(bracket, seen):
    with pytest.raises(rf.InputError, match=f"no crossing of the horizon 1: the escape time is {seen}"):
        rf.critical_parameter(lambda p: scalar(p, 0, 1), bracket, 0.0, horizon=1)


def test_an_undecided_end_is_not_taken_for_a_crossing():
    system = rf.RiccatiSystem([[0, 0, -1], [0, 0, -1], [0, 1, 0]])
    with pytest.raises(rf.InputError, match=r"at 0\.5 is undecided"):
        rf.critical_parameter(lambda p: system, (0.1, 0.5), lambda p: [p, 0], horizon=5)


def test_a_crossing_far_below_the_brackets_width():
    found = rf.critical_parameter(lambda p: scalar(1e40 * p, 0, 1), (0, 1), 0.0, horizon=1)
    assert (found.value, found.jumps) == (pytest.approx(np.pi**2 / 4e40, rel=1e-12, abs=0), False)


@pytest.mark.parametrize("n", [1, 3, 200])
def test_later_poles_give_dirichlet_eigenvalues(n):
    found = rf.critical_parameter(lambda p: scalar(p, 0, 1), (0, 1e9), np.inf, horizon=np.pi, pole=n)
    assert abs(found.value - n**2) <= found.error < 1e-11 * n**2


@pytest.mark.parametrize(("pole", "eigenvalue"), [(2, 1), (4, 1), (5, 9 / 4)])
def test_poles_are_counted_with_their_multiplicity(pole, eigenvalue):
    def field(p):
        return rf.models.jacobi_field(p * np.diag([4.0, 1, 1]))

    found = rf.critical_parameter(field, (0.5, 3), horizon=np.pi, pole=pole)
    assert abs(found.value - eigenvalue) <= found.error < 1e-9


def test_times_from_one_side_alone_still_converge_quickly():
    tried = []

    def speeding(c):
        tried.append(c)
        return rf.TimeVaryingSystem(lambda t: [[0, -2 * c * t], [2 * c * t, 0]])

    assert rf.critical_parameter(speeding, (0.5, 4), 0.0, horizon=1).value == pytest.approx(np.pi / 2, rel=1e-12)
    assert len(tried) < 30


def test_the_pole_must_be_a_whole_number_that_the_bracket_holds():
    with pytest.raises(rf.InputError, match="pole must be"):
        rf.critical_parameter(lambda p: scalar(p, 0, 1), (1, 9), 0.0, horizon=1, pole=0)
    with pytest.raises(rf.InputError, match="the time of pole 3 is none up to"):
        rf.critical_parameter(lambda p: scalar(p, 0, 1), (1, 9), 0.0, horizon=1, pole=3)
