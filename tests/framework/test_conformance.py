import attrs
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq

import rdeframe as rf
from rdeframe import testing
from rdeframe.flow import Outcome, frames_of
from tests.support.subclasses import PlainSolver

STANDARD = [name for name in rf.list_solvers() if rf.solver_info(name).distribution == "rdeframe"]


@testing.parametrize_with_checks(STANDARD)
def test_the_standard_solvers_conform(solver, check):
    check(solver)


class SignChanges(rf.EscapeSolver):
    name = "sign-changes"

    def declines(self, problem):
        return "the matrix is too large for a grid" if np.abs(problem.system.matrix).max() > 10 else None

    def compute(self, problem):
        system, outcome = problem.system, Outcome.blank(len(problem.states))
        grid = np.linspace(0, problem.horizon, 500)
        for row, frame in enumerate(frames_of(problem.states)):

            def determinant(t, frame=frame):
                return np.linalg.det((expm(system.matrix * t) @ frame)[: system.k])

            outcome.lower[row] = problem.horizon
            if (negative := next((i for i, t in enumerate(grid) if determinant(t) < 0), None)) is not None:
                time = brentq(determinant, grid[negative - 1], grid[negative])
                outcome.escapes([row], time, max(time - 1e-9, 0), time + 1e-9)
        return outcome.result()


class HorizonIsNever(PlainSolver):
    def compute(self, problem):
        found = super().compute(problem)
        late = ~(found.time <= problem.horizon)
        forever = {name: np.where(late, np.inf, getattr(found, name)) for name in ("time", "lower", "upper")}
        return rf.EscapeResult(**forever, reason="nothing happened")


class DropsCutOffPaths(rf.EscapeSolver):
    name = "drops"
    problems = (rf.SampleProblem, rf.MeanProblem)

    def compute(self, problem):
        count, horizon = getattr(problem, "count", 4000), getattr(problem, "horizon", 200.0)
        drawn = rf.sample_escape_times(problem.system, problem.states, count, horizon=horizon, rng=problem.seed).times
        times = np.array([np.resize(row[np.isfinite(row)], count) for row in drawn])
        kept = rf.Samples(times=times, lower=times)
        if isinstance(problem, rf.SampleProblem):
            return kept
        return rf.MeanResult(
            time=kept.mean, error=kept.error, lower=0 * kept.mean, converged=kept.error < 0.02 * kept.mean, seed=0
        )


class NeedsRecurrence(DropsCutOffPaths):
    """Declines the traps that a generator shows, and so meets only those that it does not."""

    problems = (rf.MeanProblem,)

    def declines(self, problem):
        return None if problem.system.leaving_rates.all() else "a mode is absorbing"


def spoiling(kind, **changes):
    class Spoilt(rf.EscapeSolver):
        name, problems = "spoilt", (kind,)

        def compute(self, problem):
            found = rf.solve(problem)
            return attrs.evolve(found, **{name: change(getattr(found, name)) for name, change in changes.items()})

    return Spoilt()


class Scribbles(PlainSolver):
    def compute(self, problem):
        found = super().compute(problem)
        if problem.states.flags.writeable:
            problem.states[:] = 7
        return found


class Forgetful(DropsCutOffPaths):
    draws = iter(range(10**6))

    def compute(self, problem):
        return super().compute(attrs.evolve(problem, seed=next(self.draws)))


@pytest.mark.parametrize(
    ("solver", "check", "complaint"),
    [
        (SignChanges(), testing.check_hard_cases, "a double root"),
        (HorizonIsNever(), testing.check_horizons, "'never' for a pole past the horizon"),
        (DropsCutOffPaths(), testing.check_cut_off_paths, "of the paths escape"),
        (DropsCutOffPaths(), testing.check_trapped_paths, "the mean is infinite"),
        (NeedsRecurrence(), testing.check_trapped_paths, "without an absorbing mode', the mean is infinite"),
        (spoiling(rf.TrajectoryProblem, states=lambda y: y * 1.001), testing.check_trajectories, "a state is wrong"),
        (spoiling(rf.TrajectoryProblem, poles=lambda poles: poles + 0.01), testing.check_trajectories, "the poles are"),
        (spoiling(rf.MapProblem, times=lambda t: t + 0.01), testing.check_escape_maps, "the wrong time"),
        (spoiling(rf.MapProblem, spacing=lambda s: s / 10), testing.check_escape_maps, "the spacing"),
        (spoiling(rf.PathProblem, states=np.negative), testing.check_sample_paths, "does not follow its mode"),
        (spoiling(rf.CriticalProblem, value=lambda p: p + 1e-9), testing.check_critical_parameters, "the truth is"),
        (
            spoiling(rf.ProbabilityProblem, value=lambda p: np.maximum(p, 0.1)),
            testing.check_exact_structure,
            "unseen part",
        ),
        (Scribbles(), testing.check_unchanged_input, "wrote into"),
        (Forgetful(), testing.check_repeatable_seeds, "two runs differ"),
        (type("Local", (PlainSolver,), {})(), testing.check_pickling, "pickling fails"),
    ],
)
def test_the_kit_fails_faulty_solvers(solver, check, complaint):
    with pytest.raises(testing.ConformanceError, match=complaint):
        check(solver)


def test_the_kit_is_fair_to_the_faulty_solvers_on_easy_problems():
    for solver in (SignChanges(), HorizonIsNever(), DropsCutOffPaths()):
        testing.check_known_values(solver)
    with pytest.raises(testing.ConformanceError, match=r"fails 1 checks\.\ncheck_horizons"):
        testing.check_solver(HorizonIsNever)


def test_the_kit_reports_what_it_skipped():
    report = testing.check_solver("closed-form")
    assert {"check_known_values", "check_hard_cases"} <= set(report.passed)
    assert {"check_trapped_paths", "check_trajectories"} <= set(report.skipped)
    assert "Declined 'a double root' (escape times): the state is not a scalar" in str(report)
