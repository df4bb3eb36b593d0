"""The quadratic integrate-and-fire neuron."""

import math

import attrs
from numpy.typing import ArrayLike

from rdeframe.checks import Floats, real_array
from rdeframe.systems import RiccatiSystem, SwitchedSystem
from rdeframe.systems.base import BY_VALUE, FROZEN
from rdeframe.systems.switched import given_generator


def _currents(value: ArrayLike) -> Floats:
    return real_array(value, "currents").ravel()


@attrs.define(slots=False, eq=False, repr=False, on_setattr=attrs.setters.NO_OP)
class Neuron(SwitchedSystem):
    """v' = v² + I, where the input I switches between `currents`. An escape is a spike.

    `start` is the reset at −∞, so the mean escape time from it is the mean time to the next spike.
    """

    currents: Floats = attrs.field(converter=_currents, eq=BY_VALUE, hash=False, metadata=FROZEN)
    modes: tuple[RiccatiSystem, ...] = attrs.field(init=False, eq=False, repr=False, metadata=FROZEN)
    rate: float | None = attrs.field(default=None, metadata=FROZEN)
    generator: Floats = attrs.field(default=None, converter=given_generator, eq=BY_VALUE, hash=False, metadata=FROZEN)

    start = -math.inf

    def __attrs_post_init__(self) -> None:
        self._fix(modes=[RiccatiSystem.scalar(constant=current, quadratic=1) for current in self.currents])
        super().__attrs_post_init__()
