"""The choice of a solver."""

from collections.abc import Iterator
from functools import cache

import attrs

import rdeframe as rf
from rdeframe.results import Reason
from rdeframe_standard import critical, escape, long_run, orbits, varying
from rdeframe_standard.array_rqmc.solver import QuasiMonteCarlo
from rdeframe_standard.net.power_series import PowerSeries
from rdeframe_standard.net.solver import Net
from rdeframe_standard.sampling.monte_carlo import MonteCarlo
from rdeframe_standard.scalar.collocation import Collocation
from rdeframe_standard.scalar.laplace import Laplace
from rdeframe_standard.splitting.solver import Splitting

_SWITCHED = PowerSeries, Net, Collocation, Laplace, Splitting, QuasiMonteCarlo, MonteCarlo
SOLVERS: list[type[rf.EscapeSolver]] = [*escape.SOLVERS, *varying.SOLVERS, *_SWITCHED]
SOLVERS += [*long_run.SOLVERS, *orbits.SOLVERS, *critical.SOLVERS]
_PREFERRED = "you prefer it"


@attrs.frozen
class Auto(rf.EscapeSolver):
    """Picks a solver by fixed rules: your preference, the standard solvers, then any plugin."""

    name = "auto"
    supports = frozenset({"*"})
    problems = (*dict.fromkeys(kind for solver in SOLVERS for kind in solver.problems), rf.Problem)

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
        refusals: dict[str, list[str]] = {}
        for solver, why in self._candidates(problem):
            if reason := solver.refusal(problem):
                passed.append(f"{solver.name} declines: {reason}.")
                if solver.answers(problem):
                    refusals.setdefault(reason, []).append(solver.name)
            elif why != _PREFERRED and hasattr(solver, "passed_over") and (reason := solver.passed_over(problem)):
                passed.append(f"{solver.name} is passed over: {reason}.")
            else:
                return solver, why, passed
        raise rf.UnsupportedProblemError(_no_solver(problem, refusals))

    def _candidates(self, problem: rf.Problem) -> Iterator[tuple[rf.EscapeSolver, str]]:
        # A solver that the user has named for the escapes outranks a standing preference.
        is_free = getattr(problem, "escape_solver", self.name) == self.name
        if is_free and (preferred := rf.preferred_solver()) not in (None, self.name):
            yield rf.get_solver(preferred), _PREFERRED
        kind: type = type(problem)
        yield from _standard_picks(kind)
        for name in rf.list_solvers():
            if rf.solver_info(name).distribution != "rdeframe":
                yield rf.get_solver(name), "no standard solver takes the problem"


def _no_solver(problem: rf.Problem, refusals: dict[str, list[str]]) -> str:
    """Each reason once, after the solvers of this type of problem that give it."""
    causes = [f"Declined by {', '.join(dict.fromkeys(names))}: {reason}." for reason, names in refusals.items()]
    lacks_feature = any(Reason.of(reason).code == "unsupported-feature" for reason in refusals)
    wanted = " that lists those features in `supports`" if lacks_feature else " that does"
    return " ".join(
        ["No solver takes this problem.", *causes, f"Install or register a solver of {problem.label}{wanted}."]
    )


@cache
def _standard_picks(kind: type) -> list[tuple[rf.EscapeSolver, str]]:
    """A standard solver offers itself by saying why in its class attribute `picked_when`.

    One that is wanted only for some of the problems that it takes also has a method `passed_over(problem)`.
    """
    return [
        (solver(), why) for solver in SOLVERS if kind in solver.problems and (why := getattr(solver, "picked_when", ""))
    ]
