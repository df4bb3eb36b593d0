"""The kit on an author's own cases, and on error bars that are too short."""

import math

import attrs
import numpy as np
import pytest

import rdeframe as rf
from rdeframe import testing
from rdeframe.results import Z95
from rdeframe.testing import Case, ConformanceError

TANGENT = rf.RiccatiSystem.scalar(1, 0, 1)


class Delayed(rf.SwitchedSystem):
    """y = tan t, after a wait of mean 1."""

    features = frozenset({"a wait"})


@attrs.frozen
class Waiting(rf.EscapeSolver):
    name, problems, supports = "waiting", (rf.MeanProblem,), frozenset({"a wait"})

    scale: float = 1.0
    bias: float = 0.0

    def declines(self, problem):
        return None if isinstance(problem.system, Delayed) else "the system is not delayed"

    def compute(self, problem):
        waits = np.random.default_rng(problem.seed).normal(1 + self.bias, 0.01, len(problem.states))
        time = np.arctan2(1, problem.states[:, 0, 0]) + waits
        error = np.full_like(time, self.scale * Z95 * 0.01)
        return rf.MeanResult(time=time, error=error, lower=0 * time, converged=error < 1, seed=problem.seed)


DELAYED = Case("from zero", rf.MeanProblem(Delayed([TANGENT]), [[[0.0]]], [1.0]), math.pi / 2 + 1)


@testing.parametrize_with_checks([Waiting()], cases=[DELAYED])
def test_a_solver_of_its_own_subclass_conforms(solver, check):
    check(solver)


def test_its_cases_serve_the_checks_of_the_protocol_too():
    report = testing.check_solver(Waiting, cases=[DELAYED])
    assert set(report.passed) == {
        "check_declaration", "check_known_values", "check_truthful_errors", "check_batches", "check_unchanged_input",
        "check_repeatable_seeds", "check_pickling",
    }  # fmt: skip


@pytest.mark.parametrize(
    ("solver", "cases", "complaint"),
    [
        (Waiting(), [], r"declines every easy problem.*cases=\["),
        (Waiting(bias=0.2), [DELAYED], "check_known_values: on 'from zero', time is .* but the truth is 2.57"),
        (Waiting(scale=0.5), [DELAYED], "the error of time misses the truth"),
        (Waiting(scale=math.inf), [DELAYED], "too vague"),
        (Waiting(), [DELAYED._replace(truth={"tiem": 1.0})], "the result has no 'tiem'"),
        ("collocation", [DELAYED], "declines its own case: it does not support 'a wait'"),
    ],
)
def test_what_fails(solver, cases, complaint):
    with pytest.raises(ConformanceError, match=complaint):
        testing.check_solver(solver, cases=cases)


def test_cases_must_be_cases():
    with pytest.raises(rf.InputError, match=r"Case\(name, problem, truth\)"):
        testing.check_solver(Waiting(), cases=[(DELAYED.problem, 2.57)])


@attrs.frozen
class Reseeded(Waiting):
    supports = Waiting.supports

    stream: int = 0

    def compute(self, problem):
        return super().compute(attrs.evolve(problem, seed=1000 * self.stream + problem.seed))


@pytest.mark.parametrize("stream", range(20))
def test_right_errors_pass_and_halved_ones_fail_whatever_the_seeds(stream):
    testing.check_truthful_errors(Reseeded(stream=stream), [DELAYED])
    with pytest.raises(ConformanceError):
        testing.check_truthful_errors(Reseeded(scale=0.5, stream=stream), [DELAYED])


def sampler_with(kind, spoil):
    class Spoilt(rf.EscapeSolver):
        name, problems = "spoilt", (kind,)

        def compute(self, problem):
            found = rf.solve(problem, "monte-carlo")
            return attrs.evolve(found, **spoil(found))

    return Spoilt()


@pytest.mark.parametrize(
    ("kind", "spoil", "name"),
    [
        (rf.MeanProblem, lambda found: {"error": found.error / 2}, "time"),
        (rf.MeanProblem, lambda found: {"error": found.error / 2, "seed": None}, "time"),
        (rf.MeanProblem, lambda found: {"std_error": found.std_error / 2}, "std"),
        (rf.ProbabilityProblem, lambda found: {"error": found.error / 2}, "value"),
        (rf.SampleProblem, lambda found: {"times": np.tile(found.times[:, :250], 4)}, "mean"),
    ],
)
def test_halved_errors_are_caught_on_the_kits_own_cases(kind, spoil, name):
    with pytest.raises(ConformanceError, match=f"the error of {name} misses the truth"):
        testing.check_truthful_errors(sampler_with(kind, spoil))


def test_cases_of_deterministic_questions():
    starts, frames = [[[0.0]], [[1.0]]], [[[1.0], [0.0]]]
    escapes = Case("two starts", rf.EscapeProblem(TANGENT, starts), [math.pi / 2, math.pi / 4])
    never = Case("never", rf.EscapeProblem(rf.RiccatiSystem.scalar(0, -1, 0), starts), math.inf)
    states = Case("tan 1", rf.TrajectoryProblem(TANGENT, frames, [1.0]), [[[[1.5574]]]], uncertainty=1e-4)
    finder, doubling = rf.get_solver("root-finding"), rf.get_solver("doubling")
    testing.check_solver(finder, cases=[escapes, never])
    testing.check_known_values(doubling, [states])
    for solver, case in (finder, escapes._replace(truth=math.pi / 2)), (doubling, states._replace(uncertainty=0.0)):
        with pytest.raises(ConformanceError, match="but the truth is"):
            testing.check_known_values(solver, [case])
