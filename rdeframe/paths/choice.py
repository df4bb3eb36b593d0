"""The choice of a motion that rounding does not mislead."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy.sparse.csgraph import connected_components

from rdeframe.checks import Floats, Indices
from rdeframe.flow import Flow, PhaseLine
from rdeframe.flow.invariance.shared import shared_form
from rdeframe.paths.channels import channels_of, restricted
from rdeframe.paths.companions import Guarded
from rdeframe.paths.covariance import CovarianceMotion
from rdeframe.paths.draws import Draws, draw_modes
from rdeframe.paths.engine import run
from rdeframe.paths.limited import LimitedCovariance, Overshooting, direct_motion, limits_of
from rdeframe.paths.motion import FlowMotion, FlowOf, Motion
from rdeframe.paths.parts import Assembled, Piece
from rdeframe.paths.records import Fate, Paths, Stay
from rdeframe.paths.reduction import MAX_STARTS, reachable_matrices, with_matrices
from rdeframe.paths.roots import is_well_conditioned
from rdeframe.paths.scalar import ScalarMotion, has_close_equilibria
from rdeframe.problems import SwitchedProblem
from rdeframe.systems import SwitchedSystem

# Heuristics.
_PILOT_TOLERANCE = 1e-9  # A growth by 10⁵. If pilot paths seldom meet it, one by 10¹⁵ is about its cube.
_LONG_HAZARD, _LONG_ROUNDS = 16.0, 4  # A few pilot stays are as long as one in 10⁷, since splitting finds those.
_LEAST_VARIANCE = 1e-100  # A pilot path that falls below this may stand for one whose root underflows.
_LEAST_SCALAR = 1e-5  # The same in its unit for a scalar, which is moved plainly.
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
    """The quickest motion that rounding does not mislead on this problem. Its paths end at their first escape.

    It keeps what the modes share exactly with the starts, so it serves only those starts and where they lead. Separate
    channels move separately, what is at rest does not move, and a covariance is carried by its square root. Beyond
    scalars, a few pilot paths decide whether what is left is `Guarded`. With limits or jumps, a Y that is no
    covariance is moved as a whole.

    Args:
        problem: Its system, starts, weights, limits and seed are read.
        horizon: That of the runs to come.
        max_rounds: Their limit.
        flow_of: Gives the flow of a mode.
        guarded: Whether rounding is to be followed in any case.
    """
    system, starts = problem.system, problem.states
    rounds = min(max(max_rounds // _PILOT_SHARE, _MIN_PILOT_ROUNDS), max_rounds)

    def chosen(own: SwitchedProblem) -> Motion:
        if PhaseLine.describes(own.system):
            if has_close_equilibria(own.system, own.states):
                return ScalarMotion(own.system)
            return Guarded(FlowMotion(own.system, flow_of)) if guarded else FlowMotion(own.system, flow_of)
        roots = None if own.system.state_shape == (1, 1) else CovarianceMotion.of(own.system, own.states)
        motion = roots or FlowMotion(own.system, flow_of)
        return Guarded(motion) if guarded or _Pilot(own, horizon, rounds).finds_growth(motion) else motion

    if not (limits := limits_of(problem)):
        return _in_parts(problem, chosen)
    whole = pilot = direct_motion(problem, flow_of)
    if isinstance(whole, LimitedCovariance):
        inner = _in_parts(problem, lambda own: CovarianceMotion.of(own.system, own.states) or FlowMotion(own.system))
        whole = pilot = attrs.evolve(whole, inner=inner)
    elif system.state_shape != (1, 1):
        pilot = Overshooting(system, flow_of, limits=limits)
    is_safe = PhaseLine.describes(system) and not has_close_equilibria(system, starts)
    is_magnified = not (guarded or is_safe) and _Pilot(problem, horizon, rounds).finds_growth(pilot)
    return Guarded(whole) if guarded or is_magnified else whole


def _in_parts(problem: SwitchedProblem, motion_of: Callable[[SwitchedProblem], Motion]) -> Motion:
    """A motion for each channel that can move, and for only one of several that are identical."""
    system, starts, k = problem.system, problem.states, problem.system.k
    if system.state_shape == (1, 1) or not len(starts) or (system.jump_maps and not is_covariance(system, starts)):
        return motion_of(problem)

    def piece(smaller: SwitchedSystem, rows: Floats, columns: Floats, places: list[tuple[Floats, Floats]]) -> Piece:
        own = attrs.evolve(problem, system=smaller, states=rows @ starts @ columns, **unlimited)
        return Piece(motion_of(own), rows, columns, places)

    unlimited: dict[str, Any] = {"limits": ()} if limits_of(problem) else {}
    pieces, offset, axes = dict[Any, Piece](), np.zeros(system.state_shape), np.eye(k)
    if system.jump_maps:
        for copies in (groups := channels_of(problem)):
            if len(groups) == len(copies) == 1:
                return motion_of(problem)
            first, places = copies[0], [(axes[:, own], axes[own]) for own in copies]
            pieces[first[0]] = piece(restricted(system, first), axes[first], axes[:, first], places)
        return Assembled(system, tuple(pieces.values()), offset)
    if not (split := _split(problem)):
        return motion_of(problem)
    for own in (own for own in split if own.matrices.shape[-1] > own.right.shape[0] > 0):
        key = len(own.right), (own.matrices + 0.0).tobytes(), (own.rows @ starts @ own.columns + 0.0).tobytes()
        if key not in pieces:
            pieces[key] = piece(with_matrices(system, own.matrices, len(own.right)), own.rows, own.columns, [])
        pieces[key].places.append((own.left, own.right))
    return Assembled(system, tuple(pieces.values()), sum((own.offset for own in split), offset))


def is_covariance(system: SwitchedSystem, starts: Floats) -> bool:
    """Whether all the modes keep all the starts semidefinite."""
    return CovarianceMotion.of(system, starts) is not None


class _Channel(NamedTuple):
    """The modes of W = rows·Y·columns, which adds offset + left·W·right to Y."""

    matrices: Floats
    rows: Floats
    columns: Floats
    left: Floats
    right: Floats
    offset: Floats


def _split(problem: SwitchedProblem) -> list[_Channel]:
    """The channels that neither a mode nor a start links, each in its Kalman form; none if that changes nothing."""
    matrices, starts, (rows, k) = reachable_matrices(problem), problem.states, problem.system.state_shape
    links = np.any(matrices != 0, axis=0)
    links[k:, :k] |= np.any(starts != 0, axis=0)
    (count, labels), channels, has_form = connected_components(links, directed=False), [], False
    for block in labels == np.arange(count)[:, None]:
        own, left, right = matrices[:, block][:, :, block], np.eye(rows)[:, block[k:]], np.eye(k)[block[:k]]
        channel = _Channel(own, left.T, right.T, left, right, np.zeros((rows, k)))
        if turned := _in_kalman_form(channel, left.T @ starts @ right.T, problem.system):
            channel, has_form = turned, True
        channels.append(channel)
    return channels if count > 1 or has_form else []


def _in_kalman_form(channel: _Channel, starts: Floats, system: SwitchedSystem) -> _Channel | None:
    """None if it has none, if that only shows zeros which it had, or if it would no longer be a covariance."""
    if not starts[0].size or len(starts) > MAX_STARTS or not (form := shared_form(channel.matrices, starts)):
        return None
    matrices, _, offset, left, right, rows, columns = (part.astype(float) for part in form[:-1])
    if np.array_equal(matrices, channel.matrices):
        return None
    if form.state.size:
        before = CovarianceMotion.of(with_matrices(system, channel.matrices, starts.shape[2]), starts)
        if before and not CovarianceMotion.of(with_matrices(system, matrices, len(right)), rows @ starts @ columns):
            return None
    outer = rows @ channel.rows, channel.columns @ columns, channel.left @ left, right @ channel.right
    return _Channel(matrices, *outer, channel.left @ offset @ channel.right)


class _PilotDraws(Draws):
    """With a horizon, a mode that is never left is moved through like any other, as states there may be wanted."""

    def __init__(self, system: SwitchedSystem, rng: np.random.Generator, horizon: float) -> None:
        super().__init__(system, rng)
        self._horizon = horizon

    def absorbs(self, mode: int) -> bool:
        return self._horizon == math.inf and super().absorbs(mode)


class _UnlikelyDraws(_PilotDraws):
    """Stays far out in their tails, and every possible switch alike."""

    def stays(self, mode: int, paths: Paths) -> tuple[Floats, Paths]:
        return self.system.stay_laws[mode].times_at(_LONG_HAZARD * self.rng.random(paths.size)), paths

    def successors(self, mode: int, paths: Paths) -> tuple[Indices | int, Paths]:
        possible = np.sign(self.system.jump_probabilities[mode])
        return draw_modes(possible, self.uniform(paths)) if possible.any() else mode, paths


class _Pilot(NamedTuple):
    """A few paths that look for a growth of rounding: through some unlikely stays, and then through likely ones."""

    problem: SwitchedProblem
    horizon: float
    rounds: int

    def finds_growth(self, motion: Motion) -> bool:
        """Whether a path parts from its companions. Covariances are spared those for as long as they can be."""
        system, states = self.problem.system, self.problem.states
        if not len(states) or (self.horizon == math.inf and not system.jump_probabilities.any()):
            return False
        if is_covariance(system, states) and not self._degenerates(motion):
            return False
        return self._meets(Guarded(motion, _PILOT_TOLERANCE), lambda stay: stay.after.notes["has_parted"].any())

    @np.errstate(all="ignore")
    def _degenerates(self, motion: Motion) -> bool:
        """Whether a covariance gets ill conditioned, or nearly vanishes.

        If not, each step's error is small beside Y in every direction. No filter's step magnifies such an error
        (Bougerol, "Kalman filtering with random coefficients and contractions", 1993).
        """
        least = _LEAST_VARIANCE if motion.system.k > 1 else _LEAST_SCALAR * motion.units.item()
        varies = np.array(self.problem.states.any(axis=(0, 1)))

        def degenerates(stay: Stay) -> bool:
            values = motion.decode(stay.after.states)
            variances = values.diagonal(axis1=1, axis2=2)
            varies[variances.any(axis=0)] = True
            if stay.has(Fate.OUT_OF_PRECISION).any() or (np.abs(variances[:, varies]) < least).any():
                return True
            return not is_well_conditioned(values if variances.max() > 0 else -values).all()

        return self._meets(motion, degenerates)

    def _meets(self, motion: Motion, is_met: Callable[[Stay], Any]) -> bool:
        states, rng = self.problem.states, np.random.default_rng(self.problem.seed)
        count = min(max(len(states), _PILOT_PATHS), _MAX_PILOT_STARTS)
        paths, has_met = motion.start(states[np.arange(count) * len(states) // count]), False

        def note(mode: int, paths: Paths, stay: Stay) -> None:
            nonlocal has_met
            has_met |= bool(is_met(stay))

        for kind, most in (_UnlikelyDraws, _LONG_ROUNDS), (_PilotDraws, self.rounds):
            run(
                motion,
                kind(motion.system, rng, self.horizon),
                paths,
                draw_modes(self.problem.weights, rng.random(paths.size)),
                horizon=self.horizon,
                max_rounds=most,
                select=lambda groups: {} if has_met else groups,
                observers=[note],
                # With a horizon, trapped states may be wanted too.
                seeks_traps=kind is _PilotDraws and self.horizon == math.inf,
            )
        return has_met
