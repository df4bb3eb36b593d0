"""Riccati equations that switch at random."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from rdeframe.checks import Flags, Floats, brief, real_array, real_number
from rdeframe.errors import InputError, UnsupportedProblemError
from rdeframe.systems import held
from rdeframe.systems.base import BY_VALUE, FROZEN, System
from rdeframe.systems.chains import checked_generator, checked_transitions, jump_chain, row_shares, uniform_generator
from rdeframe.systems.distributions import read_law, read_laws
from rdeframe.systems.features import ANY_HOLDING_TIMES, JUMPS
from rdeframe.systems.jumps import Jump, Pair, checked_jumps, given_jumps, is_table
from rdeframe.systems.laws import Exponential, StayLaw
from rdeframe.systems.riccati import RiccatiSystem

MAX_MODES = 1000


def _modes(value: Any) -> tuple[RiccatiSystem, ...]:
    try:
        modes = tuple(value)
    except TypeError:
        raise InputError(f"modes must be a list of systems, got {brief(value)}. Pass [a, b].") from None
    if not 1 <= len(modes) <= MAX_MODES:
        raise InputError(f"modes must hold 1 to {MAX_MODES:,} systems, got {len(modes)}. Pass [a, b].")
    for index, mode in enumerate(modes):
        if not isinstance(mode, RiccatiSystem):
            raise InputError(
                f"modes[{index}] must be a RiccatiSystem, got {brief(mode)}. "
                "Wrap a constant matrix as RiccatiSystem(matrix, k)."
            )
        if mode.state_shape != modes[0].state_shape:
            raise InputError(
                f"modes[{index}] has states of shape {mode.state_shape}, but modes[0] has "
                f"{modes[0].state_shape}. Give every mode the same matrix size and k."
            )
    return modes


def given_generator(value: Any) -> Any:
    return value if value is None or held.is_held(value) else real_array(value, "generator")


def _jump_numbers(table: Any) -> Any:
    numbers = {pair: each.blocks if isinstance(each, Jump) else each for pair, each in (table or {}).items()}
    return {pair: [np.asarray(part).tolist() for part in each] for pair, each in numbers.items()}


@attrs.define(slots=False, eq=False, repr=False, on_setattr=attrs.setters.NO_OP)
class SwitchedSystem(System):
    """A Riccati equation whose matrix switches at random between modes.

    Give `rate` or `generator` for a Markov chain, or `holding` for stays of any law. Stays are independent, and the
    first begins at t = 0. Subclass it as you would `RiccatiSystem`; a subclass may override `holding_law` and
    `jump_matrix` in place of the arguments. It has the `features` of its modes, besides its own.

    Args:
        modes: One `RiccatiSystem` for each of the m modes, all with the same d and k.
        rate: How often each mode is left, for one of the others with equal probability.
        generator: Q, with shape (m, m): Q[i, j] is the rate from mode i to mode j, and rows sum to zero. It is None
            for a system that is not Markov.
        holding: How long a stay lasts, for each mode or once for all: a frozen `scipy.stats` distribution, one of
            SciPy's newer distribution objects, a fixed time, or inf for a mode that is never left.
        transitions: With `holding`, the probability that mode j follows mode i, at [i, j]. By default the other
            modes are equally likely, and a lone mode follows itself. A mode that does so begins a new stay.
        jumps: {(i, j): M}. When mode j follows mode i, [U; V] becomes M [U; V], for a regular d×d matrix M or a `Jump`.
            A mode can follow itself only with `holding`. This is the feature "jumps".

    Examples:
        >>> modes = [rf.RiccatiSystem.scalar(1, 0, 1), rf.RiccatiSystem.scalar(-1, 0, 1)]
        >>> rf.SwitchedSystem(modes, rate=2).generator.tolist()
        [[-2.0, 2.0], [2.0, -2.0]]
        >>> rf.SwitchedSystem(modes, holding=[1.0, 0.5]).is_markov
        False
    """

    modes: tuple[RiccatiSystem, ...] = attrs.field(converter=_modes, metadata=FROZEN)
    rate: float | None = attrs.field(default=None, metadata=FROZEN)
    generator: Floats = attrs.field(default=None, converter=given_generator, eq=BY_VALUE, hash=False, metadata=FROZEN)
    holding: Any = attrs.field(default=None, kw_only=True, metadata=FROZEN)
    transitions: Any = attrs.field(default=None, kw_only=True, eq=BY_VALUE, hash=False, metadata=FROZEN)
    jumps: Any = attrs.field(
        default=None, kw_only=True, converter=given_jumps, eq=_jump_numbers, hash=False, metadata=FROZEN
    )

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        held.withhold_unknown_keywords(cls)

    def __setattr__(self, name: str, value: Any) -> None:
        if name != "jumps" or is_table(value):
            super().__setattr__(name, value)
        elif value is not None or not hasattr(self, name):  # A subclass may have its own, for these ends or others.
            self._fix(jumps=value)

    def __attrs_post_init__(self) -> None:
        self._fix_law()
        if is_table(self.jumps) and not self._overrides("holding_law", "jump_matrix"):
            _ = self.jump_maps  # Any fault shows now.

    def _overrides(self, *methods: str) -> bool:
        return any(getattr(type(self), name) is not getattr(SwitchedSystem, name) for name in methods)

    def _fix_law(self) -> None:
        rate, generator, holding, transitions = held.newest_law(self)
        self._fix(modes=(*_modes(self.modes),), rate=None, generator=None, holding=None, transitions=None)
        is_supplied = self._overrides("holding_law")
        if is_supplied and not (rate is None and generator is None):
            raise InputError(f"{type(self).__name__} overrides holding_law, so give it no rate or generator.")
        if holding is None and not is_supplied:
            if transitions is not None:
                raise InputError("transitions needs holding times. Give holding too, or a generator for both.")
            self._fix_chain(rate, generator)
            return
        if transitions is not None:
            self._fix(transitions=held.array(checked_transitions(transitions, len(self.modes)), self.modes))
        if holding is not None:
            self._fix(holding=held.laws(read_laws(holding, len(self.modes)), self.modes))
        # An override may need attributes that are not set yet, so it is first called when the law is needed.
        if self._overrides("holding_law", "jump_matrix"):
            return
        if len(rates := [law.rate for law in self.stay_laws if law.rate is not None]) == len(self.modes):
            switches = self.jump_probabilities * np.array(rates)[:, None] * (1 - np.eye(len(rates)))
            self._fix_chain(None, switches - np.diag(switches.sum(axis=1)))
            if not self._restarts.any():
                del self.__dict__["_renewal"]  # The generator has merged the stays in a mode that follows itself.

    def holding_law(self, mode: int) -> Any:
        """The law of a stay in a mode, in any form that `holding` takes. Override it to supply your own.

        It is called once for each mode, when a law is first needed. A system whose class overrides it never counts
        as Markov. This version returns the mode's entry of `holding`.
        """
        if self.holding is not None:
            return self.holding[mode]
        if self.is_markov:
            return self.stay_laws[mode]
        raise InputError(f"Mode {mode} has no holding time. Return one from holding_law, or give holding.")

    def jump_matrix(self, source: int, target: int) -> Any:
        """M or a `Jump` for a switch, or None if the state goes on unchanged. Override it to supply your own.

        It is called when a jump is first needed, for the switches that can happen. With `holding`, a system whose
        class overrides it never counts as Markov. This version returns the entry of `jumps`.
        """
        return self.jumps.get((source, target)) if is_table(self.jumps) else None

    @cached_property
    def jump_maps(self) -> Mapping[Pair, Jump]:
        """The `Jump` of each switch (i, j) that has one, in the one form that solvers use, however it was given."""
        given = dict(self.jumps) if is_table(self.jumps) else {}
        if self._overrides("jump_matrix"):
            pairs = ((i, j) for i, j in np.argwhere(self.jump_probabilities).tolist())
            given = {pair: matrix for pair in pairs if (matrix := self.jump_matrix(*pair)) is not None}
        found = checked_jumps(given, len(self.modes), self.state_shape)
        for i, j in (pair for pair in found if not self.jump_probabilities[pair]):
            remedy = "Give holding, and transitions that allow it" if i == j else "Allow that switch"
            raise InputError(f"jumps has the pair {(i, j)}, but mode {j} never follows mode {i}. {remedy}, or drop it.")
        return found

    @property
    def _restarts(self) -> Flags:
        """Whether each mode has a jump for following itself."""
        count = len(self.modes)
        may_follow = [count == 1] * count if self.transitions is None else self.transitions.diagonal()
        return np.array([bool(own) and self.jump_matrix(mode, mode) is not None for mode, own in enumerate(may_follow)])

    def _fix_chain(self, rate: Any, given: Any) -> None:
        count = len(self.modes)
        if rate is None and given is None and count > 1:
            raise InputError(f"{count} modes need a switching law. Give rate or generator, or holding.")
        rate = None if rate is None else held.rate(real_number(rate, "rate", least=0), self.modes)
        generator = uniform_generator(rate or 0.0, count)
        if given is not None:
            checked = checked_generator(given, count)
            if rate is None:
                generator = checked
            elif not np.allclose(checked, generator, rtol=1e-12, atol=0):
                raise InputError("rate and generator disagree. Give only one of them.")
        self._fix(rate=rate, generator=held.array(generator, self.modes))

    def _features(self) -> frozenset[str]:
        own = super()._features().union(*(mode._features() for mode in self.modes))
        own = own | {JUMPS} if self.jump_maps else own
        return own if self.is_markov else own | {ANY_HOLDING_TIMES}

    def _restored(self) -> None:
        for name in ("generator", "holding", "transitions"):
            value = getattr(self, name, None)
            self._fix(**{name: held.array(value, self.modes) if isinstance(value, np.ndarray) else value})

    def _arguments(self) -> dict[str, Any]:
        arguments = super()._arguments()
        if self.holding is not None and "holding" in arguments:
            return arguments | {"generator": None, "holding": self.holding.laws}
        return arguments if self.rate is None or "rate" not in arguments else arguments | {"generator": None}

    @property
    def k(self) -> int:
        """The number of columns of Y."""
        return self.modes[0].k

    @property
    def state_shape(self) -> tuple[int, int]:
        """The shape (d−k, k) of Y."""
        return self.modes[0].state_shape

    @property
    def is_markov(self) -> bool:
        """Whether all stays are exponential. Only then are there a generator and rates, which count changes of mode."""
        return self.generator is not None

    @property
    def stay_laws(self) -> tuple[StayLaw, ...]:
        """The law of a stay in each mode, in the one form that solvers use, however it was given."""
        return self._renewal[0]

    @property
    def jump_probabilities(self) -> Floats:
        """The probability that mode j follows mode i, at [i, j]. A mode that is never left has a row of zeros."""
        return self._renewal[1]

    @cached_property
    def _renewal(self) -> tuple[tuple[StayLaw, ...], Floats]:
        if self.is_markov:
            return tuple(map(Exponential, self.leaving_rates.tolist())), row_shares(self.jump_rates)
        if not self._overrides("holding_law"):
            laws = self.holding.laws
        else:
            laws = [read_law(self.holding_law(mode), f"holding_law({mode})") for mode in range(len(self.modes))]
        chain = jump_chain(self.transitions, np.array([law.rate == 0 for law in laws]), self._restarts)
        return tuple(law if row.any() else Exponential(0.0) for law, row in zip(laws, chain, strict=True)), chain

    @cached_property
    def leaving_rates(self) -> Floats:
        """How often each mode is left: −Q[i, i], zero for an absorbing mode. Only a Markov system has them."""
        if not self.is_markov:
            raise UnsupportedProblemError(
                "This system's holding times are not exponential, so it has no switching rates. "
                "Use its stay_laws and jump_probabilities."
            )
        return real_array(0.0 - self.generator.diagonal(), "generator")

    @cached_property
    def jump_rates(self) -> Floats:
        """The generator without its diagonal. Only a Markov system has it."""
        return real_array(np.diag(self.leaving_rates) + self.generator, "generator")

    @property
    def reachable(self) -> Flags:
        """Whether mode j can ever follow mode i, at [i, j]. Each mode follows itself."""
        reach = (self.jump_probabilities > 0) | np.eye(len(self.modes), dtype=bool)
        for _ in range(len(reach).bit_length()):
            reach = reach.astype(float) @ reach > 0
        return reach

    def with_modes(self, modes: Any, jumps: Any = None) -> "SwitchedSystem":
        """A plain system that switches as this one does, between as many other modes and with these `jumps`."""
        if self.is_markov and not self._restarts.any():
            return SwitchedSystem(modes, generator=np.array(self.generator), jumps=jumps)
        return SwitchedSystem(modes, holding=list(self.stay_laws), transitions=self.jump_probabilities, jumps=jumps)

    @property
    def _distinct_jumps(self) -> list[Jump]:
        """Each once, however many switches share it, in the order of `jump_maps`."""
        return list(dict.fromkeys(self.jump_maps.values()))

    def jumps_after(self, mode: int) -> list[Jump]:
        """The distinct jumps that a path from this mode can meet."""
        is_entered = self.reachable[mode] if self.jump_maps else ()
        return list(dict.fromkeys(jump for (source, _), jump in self.jump_maps.items() if is_entered[source]))
