"""x' = 10x from x = 1, left at the rate x. The hazard by the time t is (x − 1)/10, so x − 1 is exponential then."""

import numpy as np
import pytest
from scipy.special import exp1

import rdeframe as rf
from rdeframe.paths import FlowMotion, run
from rdeframe.testing import Case, check_solver
from rdeframe_example import Crowded, Thinning
from rdeframe_example.crowding import ThinnedDraws

FIRST_STAY = np.exp(0.1) * exp1(0.1) / 10
MODES = rf.RiccatiSystem.scalar(linear=10), rf.RiccatiSystem.scalar(quadratic=1)
SYSTEM = Crowded(MODES, generator=[[-1, 1], [0, 0]], capacity=300)  # x passes 300 with the chance exp(−30).
MEAN = 2 * FIRST_STAY  # The second mode escapes after 1/x, whose mean is the same integral.


def test_the_first_stay_has_its_mean():
    motion, ends = FlowMotion(SYSTEM), np.zeros(10_000)

    def note(mode, paths, stay):
        if mode == 0:
            ends[paths.rows] = stay.after.clocks

    draws = ThinnedDraws(SYSTEM, motion, np.random.default_rng(0))
    run(motion, draws, motion.start(np.ones((len(ends), 1, 1))), 0, observers=[note])
    assert abs(ends.mean() - FIRST_STAY) < 4 * ends.std() / np.sqrt(len(ends)) < 0.004


def test_conformance():
    problem = rf.MeanProblem(SYSTEM, np.ones((1, 1, 1)), np.array([1.0, 0.0]))
    check_solver(Thinning(paths=500), cases=[Case("growth", problem, MEAN)])


def test_auto_finds_the_one_solver_that_supports_the_feature():
    result = rf.mean_escape_time(SYSTEM, 1.0, rng=0)
    assert (result.solver, result.converged) == ("thinning", True)
    assert abs(result.time - MEAN) <= 2 * result.error


def test_no_other_solver_answers_a_simpler_question():
    with pytest.raises(rf.UnsupportedProblemError, match="state-dependent rates"):
        rf.mean_escape_time(SYSTEM, 1.0, solver="collocation")
    with pytest.raises(rf.UnsupportedProblemError, match="state-dependent rates"):
        rf.escape_probability(SYSTEM, 1.0, horizon=1)


def test_paths_that_are_cut_off_leave_a_lower_bound():
    with pytest.warns(rf.AccuracyWarning, match="cut off"):
        result = rf.mean_escape_time(SYSTEM, 1.0, solver=Thinning(max_candidates=20), rng=0)
    assert np.isnan(result.time)
    assert 0 < result.lower < MEAN
