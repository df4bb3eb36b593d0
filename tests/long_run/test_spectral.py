import math

import numpy as np
import pytest
from scipy import stats

import rdeframe as rf
from tests.long_run import families
from tests.long_run.families import switched

TWO = np.array([[-1.0, 1.0], [2.0, -2.0]])


@pytest.mark.parametrize("family", families.SPECTRAL)
def test_a_slice_of_the_sweep(family):
    assert {verdict for verdict, _ in families.outcomes(family, 1, "spectral").values()} == {"right"}


def test_a_fixed_schedule_is_exact():
    system = rf.SwitchedSystem(map(rf.RiccatiSystem, ([[-0.5, 1], [1, -2.5]], [[-2.5, 1], [1, -0.5]])), holding=0.01)
    found = rf.lyapunov_exponent(system, 1.0, atol=1e-9)
    assert abs(found.value + 0.4999833339166578) <= found.error


def test_a_band_of_a_lattice_has_its_density_of_states():
    """Kronig and Penney: cos κ = cos k + sin k/k, for barriers of strength 2 at unit distances."""
    k, barrier = 2.0, {(0, 0): [[1, 0], [2, 1]]}
    system = rf.SwitchedSystem([rf.RiccatiSystem([[0, 1], [-k * k, 0]])], holding=1.0, transitions=[[1]], jumps=barrier)
    found = rf.escape_rate(system, 0.3, rtol=1e-10)
    assert abs(found.value - math.acos(math.cos(k) + math.sin(k) / k) / math.pi) <= found.error


def test_stays_that_cancel_are_not_taken_for_growth():
    """The first two undo each other, so the start stays on the third's slow axis, but for rounding."""
    matrices = [[1.0, 2.0], [3.0, 0.0]], [[-1.0, -2.0], [-3.0, 0.0]], [[-1.0, 0.0], [0.0, 1.0]]
    system = rf.SwitchedSystem(map(rf.RiccatiSystem, matrices), holding=1.0, transitions=np.roll(np.eye(3), 1, axis=1))
    with pytest.raises(rf.UnsupportedProblemError):
        rf.lyapunov_exponent(system, 0.0, solver="spectral")


def test_a_chain_of_a_hundred_modes_has_the_exponent_of_its_lumps():
    """Fifty copies of two modes, with a walk among the copies."""
    pair, walk = [[[0, 1], [-1.8, 0]], [[0, 1], [0.2, 0]]], np.eye(50, k=1) + np.eye(50, k=-1)
    generator = np.kron(np.eye(50), 5 * TWO) + np.kron(walk - np.diag(walk.sum(axis=1)), np.eye(2))
    found, truth = (rf.lyapunov_exponent(switched(*own), 0.0) for own in ((pair * 50, generator), (pair, 5 * TWO)))
    assert (found.solver, truth.solver) == ("spectral", "renewal")
    assert abs(found.value - truth.value) <= found.error < 1e-10


def test_diagonal_modes_that_tie_are_plain_averages():
    """The leading two differ by a walk without drift, whose transient no path outlasts."""
    modes = [rf.RiccatiSystem(np.diag(own)) for own in ([2, -1, -3], [-1, 2, -3])]
    system = rf.SwitchedSystem(modes, holding=[stats.gamma(2), stats.uniform(0, 4)])
    found = rf.lyapunov_exponent(system, [1, 1], atol=1e-9)
    assert abs(found.value - 0.5) <= found.error


def test_a_start_in_an_invariant_subspace_is_told_from_one_next_to_it():
    """The first two entries have the same rates, and only their sum feeds the third."""
    system = switched([[[a, 0, 0], [0, a, 0], [1, 1, b]] for a, b in ((-1, 1), (-4, 1))], TWO)
    found = rf.lyapunov_exponent(system, [[-1, 0], [-1 + 2**-52, 0]])
    assert found.value == pytest.approx([-2, 1], abs=1e-13)
    assert ["depends on the start" in reason for reason in found.reason] == [True, False]


def test_jumps_that_swap_the_axes_do_not_let_a_start_pick_the_faster():
    swaps = {pair: [[0, 1], [1, 0]] for pair in [(0, 1), (1, 0)]}
    system = rf.SwitchedSystem([rf.RiccatiSystem(np.diag(own)) for own in ([-1, 3], [3, -1])], rate=1, jumps=swaps)
    assert rf.lyapunov_exponent(system, [0.0, 1.0]).value == pytest.approx([-1, 3], abs=1e-13)
    with pytest.warns(rf.AccuracyWarning, match="chance"):
        assert rf.lyapunov_exponent(system, 0.0, mode=[0.5, 0.5]).value == pytest.approx(1)


def test_many_modes_that_share_a_line_need_no_mesh():
    system, y0, truth = families.many_modes(np.random.default_rng(28))
    assert rf.lyapunov_exponent(system, y0).value == pytest.approx(truth["exponent"], abs=1e-12)


@pytest.mark.parametrize("rate", [1e-2, 1e-9])
def test_a_walk_that_is_deeper_than_the_mesh_is_not_taken_for_converged(rate):
    """The modes share the line y = 2, and so does a jump that does nothing. Stays take paths to within 1e-40 of it."""
    modes = map(rf.RiccatiSystem, ([[1.5, 0], [-1, 2]], [[5.5, -1.75], [10, -3]], [[0, -0.5], [-2.5, 0.25]]))
    system = rf.SwitchedSystem(modes, rate=rate, jumps={(0, 1): np.eye(2)})
    with pytest.warns(rf.AccuracyWarning):
        assert rf.lyapunov_exponent(system, 0.3, solver="spectral").error == math.inf
