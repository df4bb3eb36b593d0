"""Paths whose fate rounding could decide, and the choice of a motion that is safe from that.

If one mode draws states toward a set from which another repels them, paths come nearer to it than rounding can
tell, and then leave it too early or on the wrong side. In any dimension this shows as a growth of perturbations.
So a path is given two companions, which are pushed off it in opposite directions, by more than rounding, at every
stay. The path is cut off at the beginning of the stay in which they part from it.
"""

from functools import cached_property
from typing import ClassVar

import numpy as np

import rdeframe as rf
from rdeframe.checks import EPS, Flags, Floats
from rdeframe.flow import Flow, common_axes
from rdeframe.paths.engine import PathStarts, simulate
from rdeframe.paths.motion import FlowOf, Motion, Stay
from rdeframe.paths.scalar import ScalarMotion, has_close_equilibria

# All tuning.
_PERTURBATION = 64 * EPS  # Of each entry, relative to its size before and after the stay.
_UNDERFLOW = 1e-290  # Added to that, so that an entry which underflows is not taken for an exact zero.
_PILOT_PATHS = 64
_MAX_PILOT_STARTS = 4096
_PILOT_SHARE = 16  # A random walk goes a quarter as deep in a sixteenth of the switches.
_MIN_PILOT_SWITCHES = 64
_BEFORE_POLE = 1 / 16  # Where paths are compared that disagree on a pole, in the mode's time scale.


def motion_for(problem: rf.SwitchedProblem, horizon: float, max_switches: int, flow_of: FlowOf = Flow.of) -> Motion:
    """The quickest motion that rounding does not mislead. Beyond scalars, a few pilot paths decide."""
    system, states = problem.system, problem.states
    if system.state_shape == (1, 1):
        return (ScalarMotion if has_close_equilibria(system, states) else Motion)(system, flow_of)
    if not len(states) or not system.jump_probabilities.any():
        return Motion(system, flow_of)
    count = min(max(len(states), _PILOT_PATHS), _MAX_PILOT_STARTS)
    rng, pilot = np.random.default_rng(problem.seed), _PilotMotion(system, flow_of)
    starts = PathStarts.drawn(states[np.arange(count) * len(states) // count], problem.weights, rng)
    switches = min(max(max_switches // _PILOT_SHARE, _MIN_PILOT_SWITCHES), max_switches)
    simulate(system, starts, horizon, switches, rng, pilot)
    return (GuardedMotion if pilot.has_parted else Motion)(system, flow_of)


class GuardedMotion(Motion):
    """Moves each path with its two companions. States have shape (n, 3, d−k, k), with the path itself first.

    Attributes:
        tolerance: The distance at which a companion has parted: |ΔY| / (1 + |Y|²) in balanced units.
    """

    tolerance: ClassVar[float] = 1e-4

    def encode(self, values: Floats) -> Floats:
        return values[:, None] + np.abs(values)[:, None] * self._pushes

    def decode(self, states: Floats) -> Floats:
        return states[:, 0]

    @np.errstate(all="ignore")
    def advance(self, mode: int, states: Floats, durations: Floats) -> Stay:
        time, lower, moved = self._advance_all(mode, states, durations)
        # A companion that meets a pole is judged before it, and then starts again from the path.
        moved = np.where(np.isfinite(time)[..., None, None], moved[:, :1], moved)
        has_parted = (lower[:, 0] >= durations) & ~self._are_together(moved)
        has_parted |= self._disagree_on_pole(mode, states, time)
        size = np.abs(states[:, :1]) + np.abs(moved[:, :1])
        moved += np.where(size > 0, size + _UNDERFLOW / _PERTURBATION, 0.0) * self._pushes
        return self.cut_off(Stay(time[:, 0], lower[:, 0], moved), has_parted)

    @np.errstate(all="ignore")
    def absorb(self, mode: int, states: Floats, horizon: float) -> Stay:
        each = super().absorb(mode, states.reshape(-1, *states.shape[2:]), horizon)
        time, lower = each.time.reshape(-1, 3), each.lower.reshape(-1, 3)
        has_parted = self._disagree_on_pole(mode, states, time)
        has_parted |= ~np.isfinite(time[:, 0]) & np.isfinite(time).any(axis=1)
        own = np.where(np.isinf(time[:, 0]), time.max(axis=1), time[:, 0])  # "Never" must hold for all three.
        survived = np.where(np.isfinite(own), lower[:, 0], lower.min(axis=1))
        return self.cut_off(Stay(own, survived, states.copy()), has_parted)

    def trapped(self, mode: int, states: Floats) -> Flags:
        held = super().trapped(mode, states.reshape(-1, *states.shape[2:]))
        return held[0::3] & held[1::3] & held[2::3]

    @cached_property
    def _pushes(self) -> Floats:
        """In a direction that is fixed but generic, and that keeps a symmetric Y symmetric."""
        rows, k = self.system.state_shape
        direction = np.random.default_rng(0).normal(size=(max(rows, k),) * 2)
        direction = (direction + direction.T)[:rows, :k]
        return np.multiply.outer([0.0, _PERTURBATION, -_PERTURBATION], direction + np.sign(direction) / 2) / 2

    @cached_property
    def _units(self) -> Floats:
        axes, k = common_axes(self.system.modes), self.system.k
        return axes[k:, None] / axes[:k]

    def _advance_all(self, mode: int, states: Floats, durations: Floats) -> Stay:
        each = super().advance(mode, states.reshape(-1, *states.shape[2:]), durations.repeat(3))
        return Stay(each.time.reshape(-1, 3), each.lower.reshape(-1, 3), each.states.reshape(states.shape))

    def _are_together(self, states: Floats) -> Flags:
        balanced = states / self._units
        gap = np.abs(balanced[:, 1:] - balanced[:, :1]).max(axis=(1, 2, 3))
        size = np.abs(balanced[:, 0]).max(axis=(1, 2))
        return gap <= self.tolerance * (1 + size * size)

    def _disagree_on_pole(self, mode: int, states: Floats, time: Floats) -> Flags:
        """A push turns a multiple pole into a near miss, so where the times differ, compare just before it."""
        scale = self.flows[mode].time_scale
        first = np.fmin.reduce(time, axis=1)
        differs = np.isfinite(first) & ~(np.ptp(time, axis=1) <= self.tolerance * scale)
        if len(rows := differs.nonzero()[0]):
            before = np.maximum(first[rows] - _BEFORE_POLE * scale, first[rows] / 2)
            differs[rows] = ~self._are_together(self._advance_all(mode, states[rows], before).states)
        return differs

    def cut_off(self, stay: Stay, has_parted: Flags) -> Stay:
        """The stay without the paths whose companions have parted."""
        stay.time[has_parted], stay.lower[has_parted], stay.states[has_parted] = np.nan, 0.0, np.nan
        return stay


class _PilotMotion(GuardedMotion):
    """Notes a growth by 10⁵. If that is too rare for the pilot to meet, a growth by 10¹⁵ is about its cube."""

    tolerance = 1e-9
    has_parted = False

    def cut_off(self, stay: Stay, has_parted: Flags) -> Stay:
        self.has_parted |= bool(has_parted.any())
        return super().cut_off(stay, has_parted | self.has_parted)
