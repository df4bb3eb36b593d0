"""How a state is held and moved. Only a motion looks inside one."""

import abc
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, Self, TypeAlias

import attrs
import numpy as np

from rdeframe.checks import EPS, Flags, Floats, Indices
from rdeframe.flow import OUT_OF_STEPS, Flow, Outcome, common_axes
from rdeframe.flow.invariance.residues import least_rank, residues
from rdeframe.flow.together import Flows
from rdeframe.flow.units import centred
from rdeframe.paths.out_of_reach import is_held
from rdeframe.paths.records import Fate, Paths, Stay
from rdeframe.problems import EscapeProblem
from rdeframe.solvers.registry import get_solver
from rdeframe.systems import Jump, Limit, RiccatiSystem, SwitchedSystem

FlowOf: TypeAlias = Callable[[RiccatiSystem], Flow]

PUSH = 64 * EPS  # Rounding model: more than the relative rounding of a stay, in a state or in a coefficient.
_UNDERFLOW = 1e-290  # Guard: the least push on an entry that is not zero, so that underflow is not taken for a zero.


@attrs.frozen(eq=False)
class Motion(abc.ABC):
    """Carries the paths of one system through their stays. It holds nothing of a run, and pickles.

    Attributes:
        system: The equation.
        push: Zero, except in a companion: the relative size and the sign of the errors that it makes on purpose.
        limits: Those at which its paths escape, as they do at a pole.
    """

    system: SwitchedSystem
    push: float = attrs.field(default=0.0, kw_only=True)
    limits: tuple[Limit, ...] = attrs.field(default=(), kw_only=True)

    def start(self, values: Floats) -> Paths:
        """One path from each Y of a stack with shape (n, d−k, k), at the time zero."""
        return Paths(np.arange(len(values)), np.zeros(len(values)), self.encode(values))

    @abc.abstractmethod
    def encode(self, values: Floats) -> Floats:
        """States from Y."""

    @abc.abstractmethod
    def decode(self, states: Floats) -> Floats:
        """Y from states."""

    @abc.abstractmethod
    def advance(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        """Move each path on by its own finite duration, or to its end if that comes first. The arrays are new."""

    def mixes(self, mode: int, durations: Floats) -> bool:
        """Whether these stays had better be made by `advance_mixed`, in one batch with those of other modes."""
        return False

    def advance_mixed(self, modes: Indices, paths: Paths, durations: Floats) -> Stay:
        """`advance` with a mode for each path, in rising order. A motion has it only if it `mixes` any stays."""
        raise NotImplementedError

    def advance_within(self, mode: int, paths: Paths, durations: Floats, errors: Floats) -> Stay:
        """`advance`, deciding only what holds for every state within `errors` of each, entry by entry."""
        return self.advance(mode, paths, durations)

    def absorb(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        """The same in a mode that is never left, where a duration may be inf. States need not be moved.

        That is a deterministic problem, in which "never" can be shown.
        """
        found = get_solver("auto").solve(
            EscapeProblem(
                self.system.modes[mode], self.decode(paths.states), float(durations.max()), limits=self.limits
            )
        )
        never, paths = np.isinf(found.time), paths.noted(reached=found.reached) if self.limits else paths
        stay = stay_from(np.where(found.time <= durations, found.time, np.nan), found, paths, durations)
        stay.fates[never], stay.spent[never] = Fate.TRAPPED, 0.0
        return stay

    def switch(self, mode: int, stay: Stay) -> Stay:
        """The stay after the jumps of the paths that have `switched` to its `successors`. Do not override."""
        fates, after = stay.fates.copy(), stay.after
        for jump, targets in self._jumps_from[mode].items():
            if len(rows := (stay.switched & targets[stay.successors]).nonzero()[0]):
                landed = self.jump(jump, after if len(rows) == after.size else after.only(rows))
                fates[rows], after = landed.fates, after.with_rows(rows, landed.after)
        return stay._replace(fates=fates, after=after)

    def jump(self, jump: Jump, paths: Paths) -> Stay:
        """A stay of length zero, in which each path makes the jump. The arrays are new.

        It is a pole where U is exactly singular, and out of precision where U is so only to within rounding.
        """
        before = self.decode(paths.states)
        after, sensitivity = jump.landing(before)
        stay = Stay.of(Fate.GOES_ON, np.zeros(paths.size), paths)
        for row in (~((PUSH * sensitivity < 1) & np.isfinite(after).all(axis=(1, 2)))).nonzero()[0].tolist():
            stay.fates[row] = Fate.ESCAPED if _is_singular(jump.pivots(before[row])[0]) else Fate.OUT_OF_PRECISION
            after[row] = np.nan
        after = self.pushed(jump.terms(before), after) if self.push else after
        return stay._replace(after=paths.changed(states=self.encode(after)))

    @cached_property
    def _jumps_from(self) -> list[dict[Jump, Flags]]:
        """For each mode, its jumps, with the next modes that each is for."""
        count = len(self.system.modes)
        found: list[dict[Jump, Flags]] = [{} for _ in range(count)]
        for (source, target), jump in self.system.jump_maps.items():
            found[source].setdefault(jump, np.zeros(count, dtype=bool))[target] = True
        return found

    def trapped(self, mode: int, states: Floats) -> Flags:
        """Whether each state is shown never to escape, by an argument that rounding cannot upset."""
        return is_held(self.system, self.limits, self.decode(states), mode, rounded=True)

    @property
    def is_plain(self) -> bool:
        """Whether a state is Y itself, which is taken as exact and ends only at a pole."""
        return False

    @property
    def is_sensitive(self) -> bool:
        """Whether it is there because rounding could mislead a plain motion."""
        return not self.is_plain

    def steps_per_time(self, mode: int, stay: float) -> float:
        """About how many steps it takes in a unit of time, beyond one for each stay of this mean length."""
        return 0.0

    def gap(self, states: Floats, others: Floats) -> Floats:
        """How far two paths are apart: |ΔY| / (1 + |Y|²) in balanced units, which stays small through a pole."""
        own, other = self.decode(states) / self.units, self.decode(others) / self.units
        return np.abs(own - other).max(axis=(1, 2)) / (1 + np.abs(own).max(axis=(1, 2)) ** 2)

    def companion(self, push: float) -> Self:
        """The same motion, with errors of this relative size in its states, and of `PUSH` in its coefficients."""
        return attrs.evolve(self, push=push)

    @cached_property
    def axes(self) -> Floats:
        """Units of the d coordinates that suit all the modes and jumps."""
        blocks = (jump.blocks for jump in self.system._distinct_jumps)
        return common_axes((*self.system.modes, *(RiccatiSystem.from_blocks(*own) for own in blocks)))

    def is_still(self, mode: int) -> bool:
        """Whether nothing moves in the mode, as between the steps of a filter in discrete time."""
        return self._are_still[mode]

    @cached_property
    def _are_still(self) -> list[bool]:
        return [not mode.matrix.any() for mode in self.system.modes]

    @cached_property
    def units(self) -> Floats:
        """Those of the entries of Y."""
        return self.axes[self.system.k :, None] / self.axes[: self.system.k]

    @cached_property
    def limit_units(self) -> tuple[float, ...]:
        """Those of the limited quantities."""
        each, units = (limit.weights_for(self.units.shape) for limit in self.limits), self.units
        return tuple(float(units.diagonal().max() if own is None else np.vdot(np.abs(own), units)) for own in each)

    def matrix(self, mode: int) -> Floats:
        """The mode's matrix; for a companion, with each entry pushed. Exact zeros and a symmetry are kept."""
        matrix, k = self.system.modes[mode].matrix, self.system.k
        if not self.push:
            return matrix
        direction = np.roll(_direction(len(matrix), len(matrix), mode), k, axis=0)  # Hamiltonian, if d = 2k.
        return matrix + np.sign(self.push) * PUSH * direction * centred(matrix)

    def pushed(self, terms: Floats, after: Floats) -> Floats:
        """A stack of matrices at the end of a stay; for a companion, each entry is pushed as its terms are large."""
        if not self.push:
            return after
        sizes = np.abs(terms) + np.abs(after)
        return after + np.where(sizes > 0, sizes * self.push + np.sign(self.push) * _UNDERFLOW, 0.0) * _direction(
            *after.shape[1:]
        )


@attrs.frozen(eq=False)
class FlowMotion(Motion):
    """Moves Y itself by each mode's `Flow`, and takes the rounded states for exact.

    Attributes:
        flow_of: Gives the flow of a mode.
    """

    flow_of: FlowOf = Flow.of

    @cached_property
    def flows(self) -> list[Flow]:
        """That of each mode."""
        if not self.push:
            return [self.flow_of(mode) for mode in self.system.modes]
        return [self.flow_of(RiccatiSystem(self.matrix(m), self.system.k)) for m in range(len(self.system.modes))]

    @cached_property
    def _together(self) -> Flows | None:
        return self.flows[0].together(self.flows)

    @property
    def is_plain(self) -> bool:
        return not self.push

    def encode(self, values: Floats) -> Floats:
        return values

    def decode(self, states: Floats) -> Floats:
        return states

    def advance(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        if self.is_still(mode):
            return Stay.of(Fate.GOES_ON, durations.copy(), paths.changed(states=paths.states.copy()))
        if self._together and self._together.ladder and self._together.takes(mode, durations):
            return self.advance_mixed(np.full(paths.size, mode), paths, durations)
        return self.stay_of(self.flows[mode].advance(paths.states, durations), paths, durations)

    def mixes(self, mode: int, durations: Floats) -> bool:
        if type(self).advance is not FlowMotion.advance or self.is_still(mode):  # A subclass has stays of its own.
            return False
        return bool(self._together and self._together.takes(mode, durations))

    def advance_mixed(self, modes: Indices, paths: Paths, durations: Floats) -> Stay:
        assert self._together
        return self.stay_of(self._together.advance(paths.states, durations, modes), paths, durations)

    def stay_of(self, outcome: Outcome, paths: Paths, durations: Floats) -> Stay:
        """The stay that its flows have made."""
        after = paths.changed(states=self.pushed(self._terms(paths.states), outcome.states))
        return stay_from(outcome.time, outcome, after, durations)

    def _terms(self, states: Floats) -> Floats:
        """A matrix may lose its small entries beside a large one. A scalar comes back from infinity unharmed."""
        return np.minimum(np.abs(states), self.units) if self.push and self.units.size == 1 else states

    def advance_within(self, mode: int, paths: Paths, durations: Floats, errors: Floats) -> Stay:
        outcome = self.flows[mode].advance(paths.states, durations, errors=errors)
        return stay_from(outcome.time, outcome, paths.changed(states=outcome.states), durations)


def stay_from(poles: Floats, found: Any, after: Paths, durations: Floats) -> Stay:
    """The fates that a flow's or a solver's `lower` and `reason` stand for. `poles` is nan where there is none."""
    escaped = np.isfinite(poles)
    stay = Stay(escaped.view(np.int8), np.fmax(poles, np.minimum(found.lower, durations)), after)
    if len(rows := ((stay.spent < durations) & ~escaped).nonzero()[0]):
        stay.fates[rows] = np.where(found.reason[rows] == OUT_OF_STEPS, Fate.OUT_OF_WORK, Fate.OUT_OF_PRECISION)
    return stay


def _is_singular(matrix: Floats) -> bool:
    """In exact arithmetic, for a matrix that is known to be so to within rounding."""
    no_products = np.empty((0, *matrix.shape), np.int64)
    return bool(np.isfinite(matrix).all()) and least_rank(residues(matrix), no_products) < len(matrix)


@cache
def _direction(rows: int, columns: int, seed: int = 0) -> Floats:
    """Fixed but generic numbers of about unit size and of either sign, which are symmetric if they are square."""
    normal = np.random.default_rng(seed).normal(size=(max(rows, columns),) * 2)
    direction = (normal + normal.T)[:rows, :columns]
    return direction / 2 + np.sign(direction) / 4
