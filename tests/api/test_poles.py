import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdeframe as rf
from rdeframe.models import jacobi_field
from rdeframe.testing.cases import turning
from tests.support.orbit_families import FAMILIES, close_poles, pole_faults, verdict
from tests.support.orbit_oracle import Modes

SUBDOMINANT = rf.RiccatiSystem([[0, 1, 0], [0, 0, 1], [2, 0, -1]])


def test_conjugate_points_have_their_multiplicities():
    poles = rf.find_poles(jacobi_field(np.diag([4.0, 1, 1])), horizon=7)
    assert poles.multiplicities.tolist() == [1, 3, 1, 3]
    assert (poles.lower <= np.pi / 2 * np.arange(1, 5)).all()
    assert (np.pi / 2 * np.arange(1, 5) <= poles.upper).all()
    assert ((poles.upper - poles.lower).max() < 1e-10, poles.complete_to) == (True, 7)
    assert "multiplicity 3" in str(poles)


@pytest.mark.parametrize("speeds", [[1.0], [1.0, math.sqrt(2)]])
def test_thousands_of_poles(speeds):
    poles = rf.find_poles(turning(speeds), np.zeros((len(speeds),) * 2), 5000)
    truth = np.sort(np.concatenate([np.arange(np.pi / 2, 5000 * speed, np.pi) / speed for speed in speeds]))
    np.testing.assert_allclose(poles.times, truth, rtol=1e-12)


def test_a_mode_that_the_start_does_not_excite_does_not_end_the_list():
    """U = e⁻ᵗ cos t, beside the mode eᵗ."""
    poles = rf.find_poles(SUBDOMINANT, [-1, 0], 40)
    assert not pole_faults(poles, np.pi * (np.arange(13) + 0.5), 40)
    np.testing.assert_allclose(poles.lower, poles.upper, rtol=1e-10)


def test_the_list_ends_where_rounding_takes_over():
    """The same start, but with so little of the mode eᵗ that rounding outweighs it."""
    start = [-1, 1e-20]
    with pytest.warns(rf.AccuracyWarning, match=r"listed only up to t = 1\d\.") as caught:
        poles = rf.find_poles(SUBDOMINANT, start, 40)
    assert len(poles.times) >= 4
    assert not pole_faults(poles, Modes(SUBDOMINANT.matrix, np.c_[[1, *start]]).poles(40), 40)
    assert "Ask for no more" in str(caught[0].message)
    assert rf.find_poles(SUBDOMINANT, start, poles.upper[-1] + 1).reason == ""
    with pytest.warns(rf.AccuracyWarning, match="poles are listed only for 1"):
        path = rf.trajectory(SUBDOMINANT, start, [1, 40, 400], through_poles=True)
    assert path.poles == pytest.approx(poles.times, rel=1e-2)
    assert np.isfinite(path.error).tolist() == [True, False, False]


def test_a_pole_that_a_wide_count_takes_in_is_not_counted_twice():
    assert not verdict(close_poles(np.random.default_rng([FAMILIES.index(close_poles), 22]))).faults


def test_a_batch_has_a_list_for_each_start():
    poles = rf.find_poles(rf.RiccatiSystem.scalar(-1, 0, 1), [[3.0, 0.0], [np.inf, 1 + 2.0**-52]], 50)
    assert [len(own) for own in poles.times.ravel()] == [1, 0, 0, 1]
    assert poles[0, 0].times == pytest.approx([math.log(2) / 2])
    assert poles.complete_to.tolist() == [[50, 50], [50, 50]]


def test_poles_on_the_users_clock_and_by_a_named_solver():
    poles = rf.find_poles(turning([1.0, 1.5]), np.zeros((2, 2)), 14, t0=10, solver="lambert-w")
    assert (poles.times, poles.solver) == (pytest.approx(10 + np.pi * np.array([1 / 3, 1 / 2, 1])), "lambert-w")


def test_a_horizon_past_the_work_limit_ends_with_a_warning():
    with pytest.warns(rf.AccuracyWarning, match="limit on steps"):
        assert len(rf.find_poles(turning([1.0]), 0, 1e300).times) == 10**6


@pytest.mark.parametrize("horizon", [None, np.inf])
def test_the_horizon_must_be_finite(horizon):
    with pytest.raises(rf.InputError, match="horizon must be finite"):
        rf.find_poles(turning([1.0]), 0, horizon)


def test_a_clamped_beam_leaves_infinity_slowly_and_buckles():
    """x⁗ = x from x = x' = 0 has its first conjugate point where cos t cosh t = 1."""
    chain = np.eye(2, k=1)
    system = rf.RiccatiSystem.from_blocks(-chain, np.diag([0, 1]), -np.diag([1, 0]), chain.T)
    found = rf.escape_time(system, rf.Subspace(np.eye(4, 2, -2)))
    assert found.lower <= 4.730040744862704 <= found.upper < found.lower + 1e-9


@pytest.mark.parametrize("order", [5, 7])
def test_long_chains_leave_infinity(order):
    """With the weight −xₙ², the first conjugate point is a root of a spherical Bessel function, at twice its size."""
    chain, last = np.eye(order, k=1), np.diag(np.eye(order)[-1])
    start = rf.Subspace(np.eye(2 * order, order, -order))
    assert rf.escape_time(rf.RiccatiSystem.from_blocks(-chain, last, 0 * last, chain.T), start).status == "never"
    found = rf.escape_time(rf.RiccatiSystem.from_blocks(-chain, last, -last, chain.T), start)
    truth = 2 * {5: 6.987932000500520, 7: 9.355812111042747}[order]
    assert found.lower <= truth <= found.upper < found.lower + 1e-8


def test_a_huge_start_escapes_like_an_infinite_one():
    chain, last = np.eye(4, k=1), np.diag(np.eye(4)[-1])
    system, solver = (
        rf.RiccatiSystem.from_blocks(-chain, last, -last, chain.T),
        rf.get_solver("root-finding", max_steps=500),
    )
    assert rf.escape_time(system, 1e14 * np.eye(4), solver=solver).time == pytest.approx(
        2 * 5.763459196894550, rel=1e-9
    )


@settings(max_examples=10)
@given(st.lists(st.integers(1, 6), min_size=2, max_size=3))
def test_uncoupled_rotations_have_the_union_of_their_poles(speeds):
    poles = rf.find_poles(turning(np.array(speeds) / 4), np.zeros((len(speeds),) * 2), 7)
    truth = [np.pi * (2 * (2 * n + 1) / speed) for speed in speeds for n in range(4)]
    assert poles.complete_to == 7
    assert not pole_faults(poles, truth, 7)


@pytest.mark.parametrize("y0", [0.0, [0.0, 0.1], [0.0, 30.0]], ids=["one", "even batch", "ragged batch"])
def test_new_results_survive_their_files(tmp_path, y0):
    poles, path = rf.find_poles(turning([1.0]), y0, 4), rf.trajectory(turning([1.0]), y0, [0.01, 2])
    for result, names in (poles, ["complete_to"]), (path, ["error", "log_det"]):
        rf.io.save_result(result, file := tmp_path / "result.json")
        loaded = rf.io.load_result(file)
        assert str(loaded) == str(result)
        for name in names:
            np.testing.assert_array_equal(getattr(loaded, name), getattr(result, name))


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
@pytest.mark.slow
def test_against_the_oracle(family):
    for seed in (0, 2):
        assert not verdict(family(np.random.default_rng([FAMILIES.index(family), seed]))).faults
