"""Paths that end at the first of some limits, or at their pole."""

from functools import cached_property
from threading import get_ident

import attrs
import numpy as np

from rdeframe.checks import Floats, Indices
from rdeframe.flow import DEFAULT_MAX_STEPS, Flow, Passage
from rdeframe.flow.invariance.structure import is_semidefinite
from rdeframe.flow.stacks import symmetrised
from rdeframe.paths.ceilings import Ceiling
from rdeframe.paths.covariance import CovarianceMotion
from rdeframe.paths.motion import FlowMotion, FlowOf, Motion, stay_from
from rdeframe.paths.records import Fate, Paths, Stay
from rdeframe.problems import SwitchedProblem
from rdeframe.systems import Jump, Limit

_LONGEST_OVERSHOOT = 2.0**11  # Tuning, in a mode's time scale. A longer stay costs less if it ends at its limit.
_ROUNDS_OF_CEILINGS = 16  # Tuning: a stay that they have not seen through by then gets the general search as well.
_TYPICAL_STAYS = 2.0  # Tuning: the length of the stay after which a state counts as typical of its mode.
_LARGEST = 1e50  # Guard: of such a state, whose square must not overflow.


def direct_motion(problem: SwitchedProblem, flow_of: FlowOf = Flow.of) -> Motion:
    """The motion of Y as a whole up to its escape, which takes no care of rounding between stays."""
    if not (limits := limits_of(problem)):
        return FlowMotion(problem.system, flow_of)
    if roots := problem.system.k > 1 and len(problem.states) and CovarianceMotion.of(problem.system, problem.states):
        return LimitedCovariance(problem.system, roots, roots.sign, problem.states[0], flow_of, limits=limits)
    return LimitedMotion(problem.system, flow_of, limits=limits)


def limits_of(problem: SwitchedProblem) -> tuple[Limit, ...]:
    """Its limits. Some types of problem cannot have any."""
    return getattr(problem, "limits", ())


@attrs.frozen(eq=False)
class LimitedMotion(FlowMotion):
    """Moves Y by each mode's `Passage`. No path has crossed a limit, so its state tells on which side it is.

    The note `reached` says what ended a path that escaped: the index of a limit, or their number for the pole.
    """

    @cached_property
    def passages(self) -> list[Passage]:
        """That of each mode."""
        return [Passage(flow, self.limits) for flow in self.flows]

    @property
    def is_plain(self) -> bool:
        return False

    @property
    def is_sensitive(self) -> bool:
        return False

    def start(self, values: Floats) -> Paths:
        return super().start(values).noted(reached=np.full(len(values), -1))

    def advance(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        if self.is_still(mode):
            return super().advance(mode, paths, durations)
        outcome = self.passages[mode].advance(paths.states, durations)
        after = paths.changed(states=self.pushed(self._terms(paths.states), outcome.states))
        return stay_from(outcome.time, outcome, after.noted(reached=outcome.reached), durations)

    def advance_within(self, mode: int, paths: Paths, durations: Floats, errors: Floats) -> Stay:
        stay = self.advance(mode, paths, durations)
        is_pole = stay.after.notes["reached"] == len(self.limits)
        careful = super().advance_within(mode, paths, np.where(is_pole, durations, stay.spent), errors)
        rows = careful.is_cut_off
        stay.fates[rows], stay.spent[rows] = careful.fates[rows], careful.spent[rows]
        return stay

    def jump(self, jump: Jump, paths: Paths) -> Stay:
        stay = super().jump(jump, paths)
        return self.landed(stay, paths.states, stay.after.states)

    def landed(self, stay: Stay, before: Floats, after: Floats) -> Stay:
        """A jump that takes Y onto a limit or beyond it has reached it, unless only rounding parts the two."""
        passage, reached = self.passages[0], np.where(stay.has(Fate.ESCAPED), len(self.limits), -1)
        if len(rows := passage.may_meet(before, after)):
            rows = rows[stay.has(Fate.GOES_ON)[rows]]
            reached[rows], (is_near, is_on) = passage.reached(before[rows], after[rows]), passage.grazes(after[rows])
            stay.fates[reached >= 0] = Fate.ESCAPED
            stay.fates[rows[is_near & ~is_on]] = Fate.OUT_OF_PRECISION
        return stay._replace(after=stay.after.noted(reached=reached))

    def gap(self, states: Floats, others: Floats) -> Floats:
        return np.maximum(super().gap(states, others), self.gap_at_limits(states, others))

    def gap_at_limits(self, values: Floats, others: Floats) -> Floats:
        """That in each limited quantity, relative to its level, since a large Y is then no pole to be passed."""
        gaps = np.zeros(len(values))
        for limit, unit in zip(self.limits, self.limit_units, strict=True):
            own, other = (limit.quantity(each) / (abs(limit.level) or unit) for each in (values, others))
            gaps = np.maximum(gaps, np.abs(own - other) / (1 + own * own))
        return gaps


@attrs.frozen(eq=False)
class LimitedCovariance(Motion):
    """The same for a covariance, whose states another motion holds and moves.

    Most stays are cleared by a `Ceiling` for each limit. In the others a path goes as far as they allow, and looks
    again. Where they are exact they find the crossing too; where they fall short, `Passage.look_ahead` takes over.

    A root cannot land exactly on a limit. So with jumps, the note `exact` has Y for as long as nothing has rounded it.

    Attributes:
        inner: Has no limits, and meets no pole.
        sign: That with which Y is semidefinite.
        origin: One of the starts, for which the ceilings are made sharp.
    """

    inner: Motion
    sign: int
    origin: Floats
    flow_of: FlowOf = Flow.of

    @cached_property
    def _plain(self) -> LimitedMotion:
        return LimitedMotion(self.system, self.flow_of, push=self.push, limits=self.limits)

    @cached_property
    def _ceilings(self) -> dict[tuple[int, int], dict[int, Ceiling]]:
        """By mode, and by thread, since they grow as they are used."""
        return {}

    @property
    def is_sensitive(self) -> bool:
        return False

    def companion(self, push: float) -> "LimitedCovariance":
        return attrs.evolve(self, push=push, inner=self.inner.companion(push))

    def start(self, values: Floats) -> Paths:
        paths = self.inner.start(values).noted(reached=np.full(len(values), -1))
        is_discrete = self.system.jump_maps and any(map(self.is_still, range(len(self.system.modes))))
        return paths.noted(exact=_if_short(values)) if is_discrete else paths

    def encode(self, values: Floats) -> Floats:
        return self.inner.encode(values)

    def decode(self, states: Floats) -> Floats:
        return self.inner.decode(states)

    def gap(self, states: Floats, others: Floats) -> Floats:
        at_limits = self._plain.gap_at_limits(self.decode(states), self.decode(others))
        return np.maximum(self.inner.gap(states, others), at_limits)

    @np.errstate(all="ignore")
    def jump(self, jump: Jump, paths: Paths) -> Stay:
        stay = self.inner.jump(jump, paths)
        after = self.decode(stay.after.states)
        if "exact" in paths.notes and len(rows := np.isfinite(paths.notes["exact"][:, 0, 0]).nonzero()[0]):
            exact = paths.notes["exact"].copy()
            exact[rows] = _if_short(jump(exact[rows]))
            after = after if self.push else np.where(np.isnan(exact), after, exact)
            stay = stay._replace(after=stay.after.noted(exact=exact))
        return self._plain.landed(stay, self.decode(paths.states), after)

    @np.errstate(all="ignore")
    def advance(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        if self.is_still(mode):
            return self.inner.advance(mode, paths, durations)
        if "exact" in paths.notes:
            paths = paths.noted(exact=np.full(paths.notes["exact"].shape, np.nan))
        passage, values = self._plain.passages[mode], self.decode(paths.states)
        steps = np.minimum(self._clear_times(mode, values, durations).min(axis=0), durations)
        stay, reached = self.inner.advance(mode, paths, steps), np.full(paths.size, -1)
        fates, spent, after = stay[:3]
        rows = ((steps < durations) & stay.has(Fate.GOES_ON)).nonzero()[0]
        for taken in range(DEFAULT_MAX_STEPS):
            if not len(rows):
                break
            own, now = after.only(rows), spent[rows]
            current, left = self.decode(own.states), durations[rows] - now
            passed = passage.reached(values[rows], current)  # Only its rounding can carry a move over a limit.
            left[passed >= 0] = 0.0
            steps, ends = self._look_ahead(mode, passage, current, left, now, taken >= _ROUNDS_OF_CEILINGS)
            reached[rows] = ends = np.where(passed >= 0, passed, ends)
            spent[rows] = np.where(steps < left, now + steps, np.where(passed >= 0, now, durations[rows]))
            fates[rows[ends >= 0]] = Fate.ESCAPED
            fates[rows[(ends < 0) & (left > 0) & ~(steps > 0)]] = Fate.OUT_OF_PRECISION
            if len(going := ((ends < 0) & (steps > 0)).nonzero()[0]):
                moved = self.inner.advance(mode, own.only(going), steps[going])
                fates[rows[going]], after.states[rows[going]] = moved.fates, moved.after.states
                spent[rows[going[moved.is_cut_off]]] = now[going[moved.is_cut_off]]
                going = going[~moved.is_cut_off]
            rows = rows[going]
        fates[rows] = Fate.OUT_OF_WORK
        return Stay(fates, spent, after.noted(reached=reached))

    def _look_ahead(
        self, mode: int, passage: Passage, values: Floats, left: Floats, now: Floats, is_slow: bool
    ) -> tuple[Floats, Indices]:
        """As `Passage.look_ahead`, which is asked only where a ceiling is about to be met, and is not exact."""
        if not left.any():
            return left, np.full(len(left), -1)
        times = self._clear_times(mode, values, left)
        crosses, is_open = np.zeros(times.shape, dtype=bool), times < left
        for index, ceiling in self._ceilings_in(mode).items():
            if len(rows := (times[index] < np.minimum(left, ceiling.unit)).nonzero()[0]):
                own, is_root = ceiling.first_roots(self.sign * values[rows], left[rows])
                times[index, rows] = np.maximum(times[index, rows], own)
                crosses[index, rows] = is_root & ceiling.is_exact & (self.limits[index].kind != "eigenvalue")
            is_open[index] = times[index] < (left if is_slow else np.minimum(left, ceiling.unit))
        steps = np.minimum(times.min(axis=0), left)
        crosses &= times <= steps
        reached = np.where(crosses.any(axis=0), crosses.argmax(axis=0), -1)
        if len(rows := (is_open.any(axis=0) & (reached < 0)).nonzero()[0]):
            longer, ends = passage.look_ahead(values[rows], left[rows], now[rows])
            steps[rows], reached[rows] = np.where(ends < 0, np.fmax(longer, steps[rows]), longer), ends
        return steps, reached

    def _clear_times(self, mode: int, values: Floats, wanted: Floats) -> Floats:
        """For each limit and state; zero where there is no ceiling, or the state lies on its other side."""
        times = np.zeros((len(self.limits), len(values)))
        for index, ceiling in self._ceilings_in(mode).items():
            times[index] = ceiling.clear_times(values if self.sign > 0 else -values, wanted)
        return times

    def _ceilings_in(self, mode: int) -> dict[int, Ceiling]:
        """By the limits' indices, for the side on which the origin lies. The trace bounds the eigenvalues."""
        if (key := (mode, get_ident())) in self._ceilings:
            return self._ceilings[key]
        k, matrix = self.system.k, CovarianceMotion(self.system, self.sign, push=self.push).positive_matrix(mode)
        length = np.nan_to_num([_TYPICAL_STAYS * self.system.stay_laws[mode].typical], posinf=0.0)
        typical = self.decode(self.inner.advance(mode, self.inner.start(self.origin[None]), length).after.states)[0]
        typical, found = self.sign * typical if np.abs(typical).max() < _LARGEST else np.zeros((k, k)), {}
        for index, limit in enumerate(self.limits):
            if (given := limit.weights_for((k, k))) is None:
                side, weights = self.sign, np.eye(k)
            else:
                side = 1 if np.vdot(given, self.origin) < limit.level else -1
                weights = side * self.sign * symmetrised(given)
            if not matrix[:k, k:].any() or is_semidefinite(weights):
                found[index] = Ceiling(matrix, weights, side * limit.level, typical)
        return self._ceilings.setdefault(key, found)


def _if_short(values: Floats) -> Floats:
    """The matrices whose entries all have few digits, which rounding would not have left them; nan for the others."""
    return np.where((values.astype(np.float32) == values).all(axis=(1, 2), keepdims=True), values, np.nan)


@attrs.frozen(eq=False)
class Overshooting(LimitedMotion):
    """For pilots, which only look for a growth of rounding: the search for crossings would be most of their cost.

    A path goes through whole stays, and escapes at the beginning of the next if it is then beyond a limit.
    """

    def advance(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        is_beyond = paths.notes["reached"] >= 0
        durations = np.where(is_beyond, 0.0, durations)
        is_long = durations.max(initial=0.0) > _LONGEST_OVERSHOOT * Flow.of(self.system.modes[mode]).time_scale
        stay = (LimitedMotion if is_long else FlowMotion).advance(self, mode, paths, durations)
        stay.fates[is_beyond] = Fate.ESCAPED
        reached = self.passages[mode].reached(paths.states, stay.after.states)
        return stay._replace(after=stay.after.noted(reached=reached))

    def advance_within(self, mode: int, paths: Paths, durations: Floats, errors: Floats) -> Stay:
        return FlowMotion.advance_within(self, mode, paths, durations, errors)

    def jump(self, jump: Jump, paths: Paths) -> Stay:
        stay = super().jump(jump, paths)
        stay.fates[paths.notes["reached"] >= 0] = Fate.ESCAPED
        return stay

    def absorb(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        """Rounding is followed there in any case, so the pilot ends."""
        return Stay.of(Fate.TRAPPED, np.zeros(paths.size), paths)
