"""Coefficients as users have them: sampled, vectorised, singular, and on their own clock."""

import copy
import math
import pickle
from fractions import Fraction

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import rdeframe as rf
from rdeframe.flow import CarriedFrame, cover

TURN = np.array([[0.0, -1], [1, 0]])  # With a(t) times this, arctan y grows by ∫a.
KNOTS = np.array([0.0, 0.5, 1.25, 2, 3])
CUBES = rf.TimeVaryingSystem.from_samples(KNOTS, KNOTS[:, None, None] ** 3 * TURN, interpolation="cubic")
CHIRP = rf.TimeVaryingSystem(lambda t: 2 * t * TURN)


class Stepper(rf.EscapeSolver):
    """A third party's solver that knows only TimeVaryingProblem, and samples one ulp inside each piece."""

    name = "stepper"
    problems = (rf.TimeVaryingProblem,)

    def compute(self, problem):
        system, z = problem.system, problem.states[0, :, 0]
        edges = [0.0, *(t for t in system.breakpoints if 0 < t < problem.horizon), problem.horizon]
        for a, b in zip(edges, edges[1:], strict=False):  # noqa: RUF007

            def slope(t, z, a=a, b=b):
                return system.matrix_at(np.clip(t, np.nextafter(a, b), np.nextafter(b, a))) @ z

            run = solve_ivp(slope, (a, b), z, "DOP853", events=lambda t, z: z[0], rtol=1e-12, atol=1e-12)
            if len(found := run.t_events[0][:1]):
                return rf.EscapeResult(time=found, lower=found - 1e-9, upper=found + 1e-9)
            z = run.y[:, -1]
        return rf.EscapeResult(time=[np.nan], lower=[problem.horizon], upper=[np.inf])


@pytest.mark.parametrize("duplicate", [lambda x: x, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_samples_are_interpolated_as_asked(duplicate):
    system = duplicate(CUBES)
    assert system.breakpoints == tuple(KNOTS)
    assert rf.escape_time(system, 0.0).time == pytest.approx((2 * np.pi) ** 0.25, rel=1e-13)
    held = rf.escape_time(attrs.evolve(system, interpolation="hold"), 0.0)
    assert held.time == pytest.approx(2 + (np.pi / 2 - 0.75 * (0.5**3 + 1.25**3)) / 8, rel=1e-13)
    lines = attrs.evolve(system, interpolation="linear", matrices=2 * KNOTS[:, None, None] * TURN)
    assert rf.find_poles(lines, 0.0).times == pytest.approx(np.sqrt(np.pi * np.array([0.5, 1.5, 2.5])), rel=1e-13)
    for name in ("times", "interpolation", "k", "breakpoints"):
        with pytest.raises(AttributeError, match=r"attrs\.evolve"):
            setattr(system, name, 7)
    assert not system.samples.flags.writeable
    assert len(repr(system)) < 150


def test_samples_set_the_start_and_the_horizon():
    late = rf.TimeVaryingSystem.from_samples([5, 6, 7], [TURN, TURN / 4], interpolation="hold")
    result = rf.escape_time(late, 0.0)
    assert (result.status, result.horizon) == ("beyond-horizon", 7)
    assert rf.trajectory(late, 0.0, 7).states == pytest.approx(np.tan(1.25))
    assert rf.escape_time(late, 1.0, horizon=99).time == pytest.approx(5 + np.pi / 4)
    with pytest.raises(rf.InputError, match="run from t = 5 to 7"):
        rf.escape_time(late, 0.0, horizon=99)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rf.TimeVaryingSystem.from_samples([0, 1, 1], [TURN] * 3), "times must rise"),
        (lambda: rf.TimeVaryingSystem.from_samples([0, 1, 2], [TURN] * 2), "there are 3 times"),
        (lambda: rf.TimeVaryingSystem.from_samples([0, 1], TURN), r"shape \(n, d, d\)"),
        (lambda: rf.TimeVaryingSystem.from_samples([0, 1], [TURN] * 2, k=2), "k must be"),
        (lambda: rf.TimeVaryingSystem(lambda t: TURN, vectorized=True), r"shape \(n, d, d\)"),
        (lambda: rf.escape_time(rf.TimeVaryingSystem(lambda t: TURN if t < 1 else np.eye(3)), 0), "same shape"),
        (lambda: rf.escape_time(rf.TimeVaryingSystem(lambda t: TURN * (1 if t < 1 else np.nan)), 0), r"at\(1.*NaN"),
        (lambda: rf.escape_time(rf.TimeVaryingSystem(lambda t: TURN * (1 if t < 1 else 1j)), 0), "must be real"),
        (lambda: rf.escape_time(rf.TimeVaryingSystem(lambda t: TURN * math.log(t - 5)), 0), "start there with t0="),
        (lambda: rf.escape_time(CHIRP, 0, t0=2, horizon=1), "a time, not a length"),
        (lambda: rf.escape_time(CHIRP, 0, t0=np.inf), "t0 must be finite"),
        (lambda: rf.escape_time(CUBES, 0, t0=4), "t0 must lie from 0 to 3"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(rf.InputError, match=message):
        call()


def test_the_function_is_called_sparingly_or_with_arrays():
    calls, buffer = [], np.empty((2, 2))

    def one(t):
        calls.append(t)
        buffer[:] = 2 * t * TURN
        return buffer

    def many(times):
        calls.append(times)
        return 2 * times[:, None, None] * TURN

    for system, most in (rf.TimeVaryingSystem(one), 600), (rf.TimeVaryingSystem(many, vectorized=True), 4):
        calls.clear()
        path = rf.trajectory(system, 0.0, [1, 4], through_poles=True)
        assert len(calls) <= most
        assert path.states == pytest.approx(np.tan([1, 16]), rel=1e-12)
        assert np.array_equal(system.matrix_at(0.5), TURN)


def test_an_error_beyond_the_escape_is_not_seen():
    def until(end):
        return rf.TimeVaryingSystem(lambda t: TURN + 0 * math.sqrt(end - t))

    assert rf.escape_time(until(1.5708), 0.0).time == pytest.approx(np.pi / 2)
    with pytest.raises(ValueError, match=r"math domain error|nonnegative"):
        rf.escape_time(until(1.57), 0.0)


def test_everything_is_on_the_systems_clock():
    poles = np.sqrt(25 + np.pi * np.array([0.5, 1.5, 2.5, 3.5]))
    system = rf.TimeVaryingSystem(lambda t: 2 * t * TURN + 0 * math.sqrt(t - 4.5))  # Undefined at zero.
    escape, found = rf.escape_time(system, 0.0, t0=5), rf.find_poles(system, 0.0, 6, t0=5)
    assert escape.lower <= poles[0] <= escape.upper < escape.lower + 1e-12
    assert ((found.lower <= poles) & (poles <= found.upper)).all()
    assert (found.complete_to, found.horizon) == (6, 6)
    times = np.array([4.9, 5, 5.1, 5.3])
    path = rf.trajectory(system, 0.0, times, t0=5, through_poles=True)
    assert (np.abs(path.states - np.tan((times - 5) * (times + 5))) <= path.error).all()
    assert (path.times.tolist(), path.poles) == (times.tolist(), pytest.approx(poles[:1]))
    assert rf.trajectory(system, 0.0, 4.8, t0=5).poles == pytest.approx([np.sqrt(25 - np.pi / 2)])
    assert rf.escape_time(CHIRP, 0.0, t0=-3, horizon=-2.9).status == "beyond-horizon"


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.floats(-1e12, 1e12), st.floats(0.01, 100))
def test_the_clock_rounds_outward(t0, y0):
    """y' = y² escapes 1/y0 after the start."""
    result = rf.escape_time(rf.RiccatiSystem.scalar(0, 0, 1), y0, t0=t0)
    assert Fraction(result.lower) <= Fraction(t0) + 1 / Fraction(y0) <= Fraction(result.upper)
    assert rf.escape_time(rf.RiccatiSystem.scalar(0, 0, 1), y0, t0=t0, horizon=t0 + 0.005).status == "beyond-horizon"


@pytest.mark.parametrize("t0", [0.0, 0.1, 1000.3])
def test_a_third_partys_solver_needs_to_know_neither_clocks_nor_trajectories(t0):
    jump = t0 + 0.7
    system = rf.TimeVaryingSystem(lambda t: TURN * (1 if t < jump else 3), breakpoints=[jump])
    pole = jump + (np.pi / 2 - 0.7) / 3
    assert rf.escape_time(system, 0.0, t0=t0, horizon=t0 + 2, solver=Stepper()).time == pytest.approx(pole, abs=1e-10)
    path = rf.trajectory(system, 0.0, t0 + np.array([0.5, 2]), t0=t0, solver=Stepper())
    assert (path.solver, path.escape.solver) == ("stepper", "stepper")
    assert (path.states[0], path.poles[0]) == pytest.approx((np.tan(0.5), pole), abs=1e-10)
    assert np.isnan(path.states[1])


def test_pieces_and_carried_frames_serve_other_solvers():
    frame, now, zeros = CarriedFrame(np.array([[1.0], [0]])), 0.0, []
    for piece in cover(CHIRP, 3.0, 1e-14, 1000):
        blocks, error = frame.cross(piece)
        u = np.polynomial.Chebyshev(blocks[:, 0, 0], domain=[piece.start, piece.end])
        zeros += [brentq(u, piece.start, piece.end, xtol=1e-15)] if u(piece.start) * u(piece.end) < 0 else []
        assert (piece.start, error < 1e-11) == (now, True)
        now = piece.end
    assert (now, zeros) == (3, pytest.approx(np.sqrt(np.pi * np.array([0.5, 1.5, 2.5])), rel=1e-13))
    assert list(cover(CHIRP, np.inf, 1e-14, 100))[-1].end < 100


def hydrogen(spin):
    """For u'' = (1/9 − 2/r + l(l + 1)/r²)u, the third shell. Y = u'/u."""
    return rf.TimeVaryingSystem(lambda r: [[0, 1], [1 / 9 - 2 / r + spin * (spin + 1) / r**2, 0]])


def test_a_mild_singularity_at_the_start_needs_no_care():
    found = rf.find_poles(hydrogen(0), rf.Subspace([0, 1]), 12)
    nodes = (9 + np.array([-3, 3]) * np.sqrt(3)) / 2
    assert ((found.lower <= nodes) & (nodes <= found.upper) & (found.upper - found.lower < 1e-10)).all()


def test_a_strong_one_gets_the_recipe():
    for spin, y0 in (1, np.inf), (0, 0.0):
        with pytest.raises(rf.InputError, match=r"singular at the start.*t0="):
            rf.escape_time(hydrogen(spin), y0, horizon=12)
    assert rf.find_poles(hydrogen(1), 2 / 1e-6 - 1 / 2, 12, t0=1e-6).times == pytest.approx([6], rel=1e-12)


@pytest.mark.parametrize(("period", "duty", "horizon"), [(0.02, 0.5, 10), (0.0218, 0.85, 6.9), (0.05, 0.15, 12)])
def test_undeclared_pulses_that_were_found_set_the_spacing_of_all_samples(period, duty, horizon):
    """Each pulse is narrower than the first samples' spacing, and turns arctan y by half a period."""
    system = rf.TimeVaryingSystem(lambda t: TURN * (0.5 / duty if t / period % 1 < duty else 0))
    whole, rest = divmod(np.pi / 2, period / 2)
    found = rf.escape_time(system, 0.0, horizon=horizon)
    assert found.lower <= whole * period + 2 * rest * duty <= found.upper < found.lower + 1e-9
