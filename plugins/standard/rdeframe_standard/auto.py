"""The choice of a solver."""

from collections.abc import Iterator
from functools import cache

import attrs

import rdeframe as rf

_RULES: dict[type, tuple[tuple[str, str], ...]] = {
    rf.EscapeProblem: (
        ("closed-form", "there is a formula"),
        ("root-finding", "it takes any constant system"),
    ),
    rf.TimeVaryingProblem: (("chebyshev", "the coefficients vary with time"),),
    rf.MeanProblem: (
        ("collocation", "the state is a scalar"),
        ("monte-carlo", "sampling works in any dimension"),
    ),
    rf.ProbabilityProblem: (
        ("collocation", "the state is a scalar and there is no horizon"),
        ("monte-carlo", "sampling works in any dimension and with any horizon"),
    ),
    rf.SampleProblem: (("monte-carlo", "it draws exact paths"),),
}


@attrs.frozen
class Auto(rf.EscapeSolver):
    """Picks a solver by fixed rules: your preference, the standard solvers, then any plugin."""

    name = "auto"
    problems = (rf.EscapeProblem, rf.TimeVaryingProblem, rf.MeanProblem, rf.ProbabilityProblem, rf.SampleProblem)

    def delegate(self, problem: rf.Problem) -> rf.EscapeSolver:
        return self._choose(problem)[0]

    def compute(self, problem: rf.Problem) -> rf.Result:
        return self.delegate(problem).solve(problem)

    def explain(self, problem: rf.Problem) -> str:
        """Which solver is picked and why, after those that were passed over."""
        solver, why, passed = self._choose(problem)
        return "\n".join([*passed, f"{solver.name} is picked: {why}."])

    def _choose(self, problem: rf.Problem) -> tuple[rf.EscapeSolver, str, list[str]]:
        passed: list[str] = []
        for solver, why in self._candidates(problem):
            if not (reason := solver.refusal(problem)):
                return solver, why, passed
            passed.append(f"{solver.name} declines: {reason}.")
        raise rf.UnsupportedProblemError(f"No solver takes this problem. {' '.join(passed)}")

    def _candidates(self, problem: rf.Problem) -> Iterator[tuple[rf.EscapeSolver, str]]:
        if (preferred := rf.preferred_solver()) not in (None, self.name):
            yield rf.get_solver(preferred), "you prefer it"
        for name, why in _RULES[type(problem)]:
            yield _standard(name), why
        for name in rf.list_solvers():
            if rf.solver_info(name).distribution != "rdeframe":
                yield rf.get_solver(name), "no standard solver takes the problem"


@cache
def _standard(name: str) -> rf.EscapeSolver:
    return rf.get_solver(name)
