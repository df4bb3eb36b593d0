import numpy as np
import pytest

import rdeframe as rf

scalar = rf.RiccatiSystem.scalar


@pytest.mark.parametrize("bracket", [(0.5, 9), (9, -4), (1e-9, 1e9)])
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
