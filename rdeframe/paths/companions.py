"""Paths whose course rounding could decide, found by companions that err on purpose.

If one mode draws states toward a set from which another repels them, or a start lies on such a set, paths come nearer
to it than rounding can tell, and then leave it too early or on the wrong side. In any dimension this shows as a growth
of perturbations. So a path is given two companions, whose coefficients and states are pushed in opposite directions by
more than rounding. Pushed coefficients act all through a stay, and from Y = 0 too. The path is cut off before its
companions part from it.
"""

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from rdeframe.checks import Flags, Floats, Indices
from rdeframe.flow import Flow, lanes
from rdeframe.flow.together import Flows
from rdeframe.paths.motion import PUSH, FlowMotion, Motion
from rdeframe.paths.records import Fate, Paths, Stay
from rdeframe.systems import Jump, Limit, SwitchedSystem
from rdeframe.systems.limits import lies_on

# Tuning.
_BEFORE_POLE = 1 / 16  # Where paths are compared that disagree on a pole, in the mode's time scale.
_HALVINGS = 4  # Of a stay in which the companions part, to find how much of it can be trusted.


@attrs.frozen(eq=False)
class Guarded(Motion):
    """Moves each path with two companions, at three times the cost, and is out of precision where they part from it.

    The paths get two notes: whether that is what ended them, as `has_parted`, and the `pole_error`, which is the
    distance from a path's pole to those of its companions.

    Attributes:
        inner: Moves the path itself.
        tolerance: The `gap` at which a companion has parted. It is a heuristic: rounding has then moved the path by
            about a hundredth of that.
    """

    inner: Motion
    tolerance: float = 1e-4
    system: SwitchedSystem = attrs.field(init=False)
    limits: tuple[Limit, ...] = attrs.field(init=False)

    @system.default
    def _of_inner(self) -> SwitchedSystem:
        return self.inner.system

    @limits.default
    def _limits_of_inner(self) -> tuple[Limit, ...]:
        return self.inner.limits

    @cached_property
    def _motions(self) -> tuple[Any, ...]:
        return self.inner, self.inner.companion(PUSH), self.inner.companion(-PUSH)

    @cached_property
    def _together(self) -> Flows | None:
        flows: list[Flow] = [flow for motion in self._motions for flow in motion.flows]
        return flows[0].together(flows)

    @cached_property
    def _time_scales(self) -> Floats:
        return np.array([Flow.of(mode).time_scale for mode in self.system.modes])

    def start(self, values: Floats) -> Paths:
        paths = self.inner.start(values).changed(states=self.encode(values))
        return paths.noted(has_parted=np.zeros(paths.size, dtype=bool), pole_error=np.zeros(paths.size))

    def encode(self, values: Floats) -> Floats:
        return self.inner.encode(values)[:, None].repeat(3, axis=1)

    def decode(self, states: Floats) -> Floats:
        return self.inner.decode(states[:, 0])

    def trapped(self, mode: int, states: Floats) -> Flags:
        return np.all([self.inner.trapped(mode, states[:, index]) for index in range(3)], axis=0)

    def mixes(self, mode: int, durations: Floats) -> bool:
        if type(self.inner) is not FlowMotion or self.is_still(mode):
            return False
        return bool(self._together and self._together.takes(mode, durations))

    def advance_mixed(self, modes: Indices, paths: Paths, durations: Floats) -> Stay:
        return self.advance(modes, paths, durations)

    @np.errstate(all="ignore")
    def advance(self, mode: int | Indices, paths: Paths, durations: Floats) -> Stay:
        stays = self._advance_each(mode, paths, durations)
        own = stays[0]
        for stay in stays[1:]:  # A companion that meets a pole is judged before it, and starts again from the path.
            escaped = stay.has(Fate.ESCAPED)
            stay.after.states[escaped] = own.after.states[escaped]
        return self._judged(mode, paths, durations, stays, own.has(Fate.GOES_ON) & ~self._are_together(stays))

    @np.errstate(all="ignore")
    def absorb(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        """The inner motion follows rounding there by itself, so the companions differ only in their states."""
        stays = [self.inner.absorb(mode, paths.changed(states=paths.states[:, i]), durations) for i in range(3)]
        differs = np.any([stay.fates != stays[0].fates for stay in stays[1:]], axis=0)
        return self._judged(mode, paths, durations, stays, differs & ~stays[0].has(Fate.ESCAPED))

    @np.errstate(all="ignore")
    def jump(self, jump: Jump, paths: Paths) -> Stay:
        """No companion can follow a path exactly onto a pole or a limit, so there its own fate counts."""
        stays = [motion.jump(jump, paths.changed(states=paths.states[:, i])) for i, motion in enumerate(self._motions)]
        own, escaped = stays[0], stays[0].has(Fate.ESCAPED)
        has_parted = np.any([stay.fates != own.fates for stay in stays[1:]], axis=0)
        if len(rows := (has_parted & escaped).nonzero()[0]):
            values = self.inner.decode(own.after.states[rows])
            is_on = [lies_on(limit, np.nan_to_num(values)) for limit in self.limits]
            has_parted[rows] = ~np.any([np.isnan(values).any(axis=(1, 2)), *is_on], axis=0)
        has_parted |= own.has(Fate.GOES_ON) & ~self._are_together(stays)
        own.fates[has_parted] = Fate.OUT_OF_PRECISION
        after = own.after.changed(states=np.stack([stay.after.states for stay in stays], axis=1))
        return own._replace(after=after.noted(has_parted=has_parted))

    def _advance_each(self, mode: int | Indices, paths: Paths, durations: Floats) -> list[Stay]:
        each = [(motion, paths.changed(states=paths.states[:, i])) for i, motion in enumerate(self._motions)]
        if not (isinstance(mode, np.ndarray) or self.mixes(mode, durations)):
            return [motion.advance(mode, own, durations) for motion, own in each]
        # To the flows, a companion's mode is just one more, so all three move in one batch.
        assert self._together
        modes = np.arange(3)[:, None] * len(self.system.modes) + np.broadcast_to(mode, paths.size)
        states = np.concatenate([own.states for _, own in each])
        outcomes = self._together.advance(states, np.tile(durations, 3), modes.ravel()).split(3)
        return [motion.stay_of(found, own, durations) for (motion, own), found in zip(each, outcomes, strict=True)]

    def _are_together(self, stays: list[Stay]) -> Flags:
        own, *others = (stay.after.states for stay in stays)
        return np.max([self.inner.gap(own, other) for other in others], axis=0) <= self.tolerance

    def _judged(
        self, mode: int | Indices, paths: Paths, durations: Floats, stays: list[Stay], has_parted: Flags
    ) -> Stay:
        """The path's own stay, cut short where a companion has parted or has another pole."""
        fates, spent, after = stays[0][:3]
        poles = np.array([np.where(stay.has(Fate.ESCAPED), stay.spent, np.inf) for stay in stays])
        first, known = poles.min(axis=0), np.zeros(paths.size)
        differs = (first < np.inf) & ~(poles.max(axis=0) - first <= self.tolerance * self._time_scales[mode])
        for own_mode, rows in _rows_by_mode(mode, differs):
            # A push turns a multiple pole into a near miss. So where the times differ, the paths must be together
            # just before it, and their fate must hold for all states as near as the companions were.
            scale = self._time_scales[own_mode]
            before = np.maximum(first[rows] - _BEFORE_POLE * scale, first[rows] / 2)
            has_parted[rows] |= ~self._are_together(self._advance_each(own_mode, paths.only(rows), before))
            known[rows] = np.where(has_parted[rows], 0.0, before)
            kept = rows[~has_parted[rows] & ~stays[0].is_cut_off[rows]]
            own, spans = paths.only(kept), np.minimum(durations[kept], spent[kept] + scale)
            errors = np.abs(own.states[:, 1:] - own.states[:, :1]).max(axis=1)
            careful = self.inner.advance_within(own_mode, own.changed(states=own.states[:, 0]), spans, errors)
            has_parted[kept] = careful.fates != fates[kept]
        for own_mode, rows in _rows_by_mode(mode, has_parted):
            trusted = self._trusted(own_mode, paths, rows, np.fmin(spent, first))
            fates[rows], spent[rows] = Fate.OUT_OF_PRECISION, trusted
        spent = np.where(fates >= Fate.OUT_OF_WORK, np.maximum(spent, known), spent)
        pole_error = np.where(poles < np.inf, np.abs(poles - spent), 0.0).max(axis=0)
        after = after.changed(states=np.stack([stay.after.states for stay in stays], axis=1))
        return Stay(fates, spent, after.noted(has_parted=has_parted, pole_error=pole_error))

    def _trusted(self, mode: int, paths: Paths, rows: Indices, spans: Floats) -> Floats:
        """The longest of half the span, a quarter and so on for which these paths keep their companions; or zero."""
        tried = np.outer(spans[rows], 0.5 ** np.arange(1, _HALVINGS + 1))
        holds = self._are_together(self._advance_each(mode, paths.only(rows.repeat(_HALVINGS)), tried.ravel()))
        return (tried * holds.reshape(tried.shape)).max(axis=1)


def _rows_by_mode(mode: int | Indices, chosen: Flags) -> list[tuple[int, Indices]]:
    if not len(rows := chosen.nonzero()[0]):
        return []
    return [(own, rows[span]) for own, span in lanes.spans(np.broadcast_to(mode, len(chosen))[rows])]
