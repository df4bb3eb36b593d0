"""Two ways to save paths in a search: common random numbers, and short paths where a mean is far too long."""

import math

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.results import Reason
from rdeframe_standard.array_rqmc.solver import QuasiMonteCarlo
from rdeframe_standard.sampling.monte_carlo import MonteCarlo
from rdeframe_standard.sampling.shares import share_fields
from rdeframe_standard.sampling.statistics import half_width
from rdeframe_standard.splitting.solver import Splitting

# Tuning.
_PATHS = 256
_CUT, _FAR = 4.0, 1.5  # In multiples of the target: where those paths end, and the least mean that they settle.
FAR_ABOVE = Reason("it is far above the target, so it was only bounded", "far-above")


@attrs.frozen
class Thrifty(rf.EscapeSolver):
    """The choice of another `solver`, made cheaper if that is a standard sampler.

    Attributes:
        target: A mean that is far above this is only bounded.
    """

    name = "thrifty"
    problems = (rf.Problem,)
    supports = frozenset({"*"})

    solver: rf.EscapeSolver
    target: float = math.inf

    def delegate(self, problem: rf.Problem) -> rf.EscapeSolver:
        chosen = self.solver.delegate(problem)
        if isinstance(chosen, MonteCarlo) and "common" in chosen.options:
            chosen = type(chosen)(**chosen.options | {"common": True})
        samples = isinstance(chosen, MonteCarlo | QuasiMonteCarlo | Splitting) and not chosen.refusal(problem)
        is_screened = samples and isinstance(problem, rf.MeanProblem) and self.target < math.inf
        return _Screened(chosen, self.target) if is_screened else chosen

    def compute(self, problem: rf.Problem) -> rf.Result:
        return self.delegate(problem).solve(problem)


@attrs.frozen
class _Screened(rf.EscapeSolver):
    """A path costs as much as it is long, but E[T] ≥ E[min(T, cut)], which a few short paths give."""

    name = "screened"
    problems = (rf.MeanProblem,)
    supports = frozenset({"*"})
    prefers_poles = True

    solver: rf.EscapeSolver
    target: float

    def compute(self, problem: rf.MeanProblem) -> rf.Result:
        given = problem.system, problem.states, problem.weights
        short = rf.SampleProblem(*given, _PATHS, _CUT * self.target, seed=problem.seed, limits=problem.limits)
        lives = np.zeros(_PATHS) if MonteCarlo().refusal(short) else MonteCarlo().solve(short).lower[0]
        if not np.isfinite(lives).all() or (least := lives.mean() - 2 * half_width(lives)) <= _FAR * self.target:
            return self.solver.solve(problem)
        return rf.MeanResult(
            time=[math.nan], error=[math.inf], lower=[least], converged=[False], reason=FAR_ABOVE,
            solver=self.solver.name, options=self.solver.options, seed=problem.seed,
            details={"paths": np.array([_PATHS])}, **share_fields(problem.limits, [None]),
        )  # fmt: skip
