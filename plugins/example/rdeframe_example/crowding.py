"""A system whose switching rates depend on its state, and a solver for it on rdeframe's path engine."""

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats, Indices, option, real_number, whole_number
from rdeframe.paths import Draws, Endings, Fate, Motion, Paths, draw_modes, motion_for, run
from rdeframe.results import Z95, Reason

STATE_DEPENDENT = "state-dependent rates"

_CUT_OFF = Reason("paths were cut off, so the mean may be infinite. Raise max_candidates", "cut-off")
_TOO_FEW = Reason("the error is above rtol. Raise the solver's paths", "out-of-budget")


@attrs.frozen
class Crowded(rf.SwitchedSystem):
    """Each rate of the generator is multiplied by min(‖Y‖, capacity), in the Frobenius norm."""

    features = frozenset({STATE_DEPENDENT})  # So every solver that does not list this declines the system.

    capacity: float = option(100.0, real_number, above=0)

    def crowding(self, states: Floats) -> Floats:
        """The factor on the rates, for each Y of a stack."""
        return np.minimum(np.linalg.norm(states, axis=(1, 2)), self.capacity)


class ThinnedDraws(Draws):
    """Candidate switches come at the highest rate, and each is kept with the true rate's share of that.

    This is thinning (Lewis and Shedler, "Simulation of nonhomogeneous Poisson processes by thinning", 1979).
    """

    def __init__(self, system: Crowded, motion: Motion, rng: np.random.Generator) -> None:
        super().__init__(system, rng)
        self.crowded, self.motion = system, motion

    def stays(self, mode: int, paths: Paths) -> tuple[Floats, Paths]:
        durations, paths = super().stays(mode, paths)
        return durations / self.crowded.capacity, paths

    def successors(self, mode: int, paths: Paths) -> tuple[Indices, Paths]:
        targets, paths = super().successors(mode, paths)
        shares = self.crowded.crowding(self.motion.decode(paths.states)) / self.crowded.capacity
        return np.where(self.rng.random(paths.size) < shares, targets, mode), paths


@attrs.frozen
class Thinning(rf.EscapeSolver):
    """Means of a `Crowded` system, from independent paths. It takes their tail to be light.

    Attributes:
        paths: How many to draw from each start.
        max_candidates: A path is cut off after this many candidate switches.
    """

    name = "thinning"
    problems = (rf.MeanProblem,)
    supports = frozenset({STATE_DEPENDENT})

    paths: int = option(4000, whole_number, least=100)
    max_candidates: int = option(10**5, whole_number)

    def declines(self, problem: rf.MeanProblem) -> str | None:
        return None if isinstance(problem.system, Crowded) else "the system is not Crowded"

    def compute(self, problem: rf.MeanProblem) -> rf.MeanResult:
        assert isinstance(problem.system, Crowded)
        rng, motion = np.random.default_rng(problem.seed), motion_for(problem)
        paths = motion.start(problem.states.repeat(self.paths, axis=0))
        modes, endings = draw_modes(problem.weights, rng.random(paths.size)), Endings(paths.size)
        draws = ThinnedDraws(problem.system, motion, rng)
        run(motion, draws, paths, modes, max_rounds=self.max_candidates, observers=[endings])

        lives = endings.clocks.reshape(-1, self.paths)
        time, error = lives.mean(axis=1), Z95 * lives.std(axis=1, ddof=1) / np.sqrt(self.paths)
        lower = np.maximum(time - error, 0.0)
        unknown = np.asarray(endings.is_cut_off.reshape(lives.shape).any(axis=1))
        infinite = endings.has(Fate.TRAPPED).reshape(lives.shape).any(axis=1)
        time[unknown] = np.nan
        time[infinite], error[infinite] = np.inf, 0.0
        converged = error <= (problem.rtol or 0.05) * time
        reasons = ["" if done else _CUT_OFF if cut else _TOO_FEW for done, cut in zip(converged, unknown, strict=True)]
        return rf.MeanResult(
            time=time, error=error, lower=lower, converged=converged, reason=reasons, seed=problem.seed
        )
