"""The choice of a motion that rounding does not mislead."""

import math

import numpy as np

from rdeframe.flow import Flow
from rdeframe.paths.companions import Guarded
from rdeframe.paths.draws import Draws, draw_modes
from rdeframe.paths.engine import run
from rdeframe.paths.motion import FlowMotion, FlowOf, Motion
from rdeframe.paths.records import Paths, Stay
from rdeframe.paths.scalar import ScalarMotion, has_close_equilibria
from rdeframe.problems import SwitchedProblem

_PILOT_TOLERANCE = 1e-9  # Heuristic: a growth by 10⁵. If pilots seldom meet it, one by 10¹⁵ is about its cube.
# Tuning.
_PILOT_PATHS = 64
_MAX_PILOT_STARTS = 4096
_PILOT_SHARE = 16  # A random walk goes a quarter as deep in a sixteenth of the rounds.
_MIN_PILOT_ROUNDS = 64


def motion_for(
    problem: SwitchedProblem,
    *,
    horizon: float = math.inf,
    max_rounds: int = 10**4,
    flow_of: FlowOf = Flow.of,
    guarded: bool = False,
) -> Motion:
    """The quickest motion that rounding does not mislead on this problem. Its paths end at their first pole.

    Beyond scalars, a few pilot paths decide whether it is `Guarded`.

    Args:
        problem: Its system, starts, weights and seed are read.
        horizon: That of the runs to come.
        max_rounds: Their limit.
        flow_of: Gives the flow of a mode.
        guarded: Whether rounding is to be followed in any case.
    """
    system = problem.system
    is_scalar, motion = system.state_shape == (1, 1), FlowMotion(system, flow_of)
    if is_scalar and has_close_equilibria(system, problem.states):
        return ScalarMotion(system)
    if guarded or is_scalar:
        return Guarded(motion) if guarded else motion
    rounds = min(max(max_rounds // _PILOT_SHARE, _MIN_PILOT_ROUNDS), max_rounds)
    return Guarded(motion) if _magnifies_rounding(motion, problem, horizon, rounds) else motion


def _magnifies_rounding(motion: Motion, problem: SwitchedProblem, horizon: float, rounds: int) -> bool:
    states, rng = problem.states, np.random.default_rng(problem.seed)
    if not len(states) or not motion.system.jump_probabilities.any():
        return False
    count, pilot, has_parted = (
        min(max(len(states), _PILOT_PATHS), _MAX_PILOT_STARTS),
        Guarded(motion, _PILOT_TOLERANCE),
        False,
    )

    def note(mode: int, paths: Paths, stay: Stay) -> None:
        nonlocal has_parted
        has_parted |= bool(stay.after.notes["has_parted"].any())

    def until_parted(groups: dict[int, Paths]) -> dict[int, Paths]:
        return {} if has_parted else groups

    paths, modes = (
        pilot.start(states[np.arange(count) * len(states) // count]),
        draw_modes(problem.weights, rng.random(count)),
    )
    draws = Draws(motion.system, rng)
    run(pilot, draws, paths, modes, horizon=horizon, max_rounds=rounds, select=until_parted, observers=[note])
    return has_parted
