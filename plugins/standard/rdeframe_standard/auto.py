"""The choice of a solver."""

from collections.abc import Iterator
from functools import cache

import attrs

import rdeframe as rf
from rdeframe.results import Reason
from rdeframe_standard.array_rqmc.solver import QuasiMonteCarlo
from rdeframe_standard.critical.bracketing import Bracketing
from rdeframe_standard.critical.lockstep import Lockstep
from rdeframe_standard.critical.targeting import Targeting
from rdeframe_standard.earliest.solver import WorstCase
from rdeframe_standard.escape.closed_form import ClosedForm
from rdeframe_standard.escape.families import Lanes
from rdeframe_standard.escape.first_passage import FirstPassage
from rdeframe_standard.escape.from_infinity import FromInfinity
from rdeframe_standard.escape.lambert_w import LambertW
from rdeframe_standard.escape.root_finding import RootFinding
from rdeframe_standard.long_run.renewal import Renewal
from rdeframe_standard.long_run.resampling import Resampling
from rdeframe_standard.long_run.spectral import Spectral
from rdeframe_standard.long_run.time_average import TimeAverage
from rdeframe_standard.net.power_series import PowerSeries
from rdeframe_standard.net.solver import Net
from rdeframe_standard.orbits.doubling import Doubling
from rdeframe_standard.orbits.maps import OrbitLabels
from rdeframe_standard.sampling.monte_carlo import MonteCarlo
from rdeframe_standard.scalar.collocation import Collocation
from rdeframe_standard.scalar.laplace import Laplace
from rdeframe_standard.splitting.solver import Splitting
from rdeframe_standard.states.solvers import LinearMeans, StateSampling
from rdeframe_standard.states.stationary import StationaryLaw
from rdeframe_standard.varying.chebyshev import Chebyshev

_BY_NAME_ONLY = ""

# Every standard solver, in the order in which auto asks them, with why it is picked. The first that takes the problem
# gets it, unless it has a method `passed_over` that names a reason to look further.
ORDER: dict[type[rf.EscapeSolver], str] = {
    ClosedForm: "there is a formula",
    LambertW: _BY_NAME_ONLY,
    RootFinding: "it takes any constant system",
    FromInfinity: "a start is given as a frame",
    Chebyshev: "the coefficients vary with time",
    FirstPassage: "there is a limit",
    PowerSeries: _BY_NAME_ONLY,
    Net: _BY_NAME_ONLY,
    Collocation: "the state is a scalar",
    Laplace: "the state is a scalar",
    Splitting: "a few plain paths show that escapes are rare",
    QuasiMonteCarlo: QuasiMonteCarlo.picked_when,
    MonteCarlo: MonteCarlo.picked_when,
    Renewal: "the state is a scalar",
    Spectral: "an eigenvalue or a plain average gives it",
    TimeAverage: "sampling works in any dimension",
    Resampling: "sampling works in any dimension",
    WorstCase: "it takes any switched system",
    StationaryLaw: "the state is a scalar",
    LinearMeans: "the modes are linear",
    StateSampling: "sampling works in any dimension",
    Doubling: "it takes any constant system",
    OrbitLabels: "it takes any constant system",
    Bracketing: "it takes any family of systems",
    Targeting: "it takes any family of switched systems",
    Lanes: "there is a system for each row",
    Lockstep: "there is a system for each row",
}
_PREFERRED = "you prefer it"


@attrs.frozen
class Auto(rf.EscapeSolver):
    """Picks a solver by fixed rules: your preference, the standard solvers, then any plugin.

    A preferred solver with the attribute `stands_in_for` is only a quicker form of the solvers that this names. It is
    picked where one of those would be, so that it changes no method.
    """

    name = "auto"
    supports = frozenset({"*"})
    problems = (*dict.fromkeys(kind for solver in ORDER for kind in solver.problems), rf.Problem)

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
        name = rf.preferred_solver() if is_free else None
        preferred = rf.get_solver(name) if name and name != self.name else None
        replaced = getattr(preferred, "stands_in_for", ())
        if preferred and not replaced:
            yield preferred, _PREFERRED
        kind: type = type(problem)
        for solver, why in _standard_picks(kind):
            if preferred and solver.name in replaced:
                yield preferred, _PREFERRED
            yield solver, why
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
    return [(solver(), why) for solver, why in ORDER.items() if why and kind in solver.problems]
