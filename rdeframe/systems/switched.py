"""Riccati equations that switch at random."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from rdeframe.checks import Flags, Floats, brief, real_array, real_number
from rdeframe.errors import InputError
from rdeframe.systems.base import BY_VALUE, FROZEN, System
from rdeframe.systems.riccati import RiccatiSystem

MAX_MODES = 1000
_ROW_SUM_RTOL = 1e-9  # Admits rates typed to ten digits.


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


class _HeldRate(float):
    """A rate that a system holds. attrs.evolve passes it back, and a new generator then replaces it."""


class _HeldGenerator(np.ndarray[Any, Any]):
    """The `base` of a generator that a system holds, which a new rate likewise replaces."""


def _is_held(generator: Any) -> bool:
    return isinstance(getattr(generator, "base", None), _HeldGenerator)


def given_generator(value: Any) -> Any:
    return value if value is None or _is_held(value) else real_array(value, "generator")


def _held(generator: Floats) -> Floats:
    view = np.asarray(generator.view(_HeldGenerator).copy())
    view.setflags(write=False)
    return view


def _uniform_generator(rate: float, count: int) -> Floats:
    return (1 - count * np.eye(count)) * (rate / max(count - 1, 1))


def _checked_generator(value: Any, count: int) -> Floats:
    generator = real_array(value, "generator")
    if generator.shape != (count, count):
        raise InputError(
            f"generator must have shape {(count, count)} for {count} modes, got {generator.shape}. "
            "Give it one row and one column for each mode."
        )
    jumps = generator - np.diag(generator.diagonal())
    if (jumps < 0).any():
        row, column = np.argwhere(jumps < 0)[0]
        raise InputError(
            f"generator[{row}][{column}] is a switching rate and must not be negative, got "
            f"{jumps[row, column]:g}. Only the diagonal is negative."
        )
    leaving = jumps.sum(axis=1)
    excess = generator.sum(axis=1)
    for row in np.flatnonzero(np.abs(excess) > _ROW_SUM_RTOL * leaving):
        raise InputError(
            f"Each row of generator must sum to zero, but row {row} sums to {excess[row]:g}. "
            f"Set generator[{row}][{row}] to {0.0 - leaving[row]:.15g}."
        )
    return jumps - np.diag(leaving)


@attrs.define(slots=False, eq=False, repr=False, on_setattr=attrs.setters.NO_OP)
class SwitchedSystem(System):
    """A Riccati equation whose matrix is picked by a continuous-time Markov chain.

    Give `rate` or `generator`. Subclass it as you would `RiccatiSystem`.

    Attributes:
        modes: One `RiccatiSystem` for each mode, all with the same d and k.
        rate: How often each mode is left, for one of the others with equal probability.
        generator: Q, where Q[i, j] is the rate from mode i to mode j and rows sum to zero.
    """

    modes: tuple[RiccatiSystem, ...] = attrs.field(converter=_modes, metadata=FROZEN)
    rate: float | None = attrs.field(default=None, metadata=FROZEN)
    generator: Floats = attrs.field(default=None, converter=given_generator, eq=BY_VALUE, hash=False, metadata=FROZEN)

    def __attrs_post_init__(self) -> None:
        modes = _modes(self.modes)
        rate, given = self._newest_law()
        if rate is None and given is None and len(modes) > 1:
            raise InputError(f"{len(modes)} modes need a switching law. Give rate or generator.")
        rate = None if rate is None else _HeldRate(real_number(rate, "rate", least=0))
        generator = _uniform_generator(rate or 0.0, len(modes))
        if given is not None:
            checked = _checked_generator(given, len(modes))
            if rate is None:
                generator = checked
            elif not np.allclose(checked, generator, rtol=1e-12, atol=0):
                raise InputError("rate and generator disagree. Give only one of them.")
        self._fix(modes=modes, rate=rate, generator=_held(generator))

    def _newest_law(self) -> tuple[Any, Any]:
        """The rate and the generator, without one that attrs.evolve has merely carried over."""
        rate, generator = self.rate, self.generator
        if rate is not None and _is_held(generator):
            is_its_own = (
                np.array_equal(generator, _uniform_generator(rate, len(generator)))
                if isinstance(rate, _HeldRate)
                else True
            )
            return (rate, None) if is_its_own else (None, generator)
        return (None if isinstance(rate, _HeldRate) and generator is not None else rate), generator

    def _restored(self) -> None:
        self._fix(generator=_held(self.generator))

    def _arguments(self) -> dict[str, Any]:
        arguments = super()._arguments()
        return arguments if self.rate is None or "rate" not in arguments else arguments | {"generator": None}

    @property
    def k(self) -> int:
        """The number of columns of Y."""
        return self.modes[0].k

    @property
    def state_shape(self) -> tuple[int, int]:
        """The shape (d−k, k) of Y."""
        return self.modes[0].state_shape

    @cached_property
    def leaving_rates(self) -> Floats:
        """How often each mode is left: −Q[i, i], zero for an absorbing mode."""
        return real_array(0.0 - self.generator.diagonal(), "generator")

    @cached_property
    def jump_rates(self) -> Floats:
        """The generator without its diagonal."""
        return real_array(self.generator + np.diag(self.leaving_rates), "generator")

    @property
    def reachable(self) -> Flags:
        """Whether mode j can ever follow mode i, at [i, j]. Each mode follows itself."""
        reach = (self.generator > 0) | np.eye(len(self.modes), dtype=bool)
        for _ in range(len(reach).bit_length()):
            reach = reach.astype(float) @ reach > 0
        return reach
