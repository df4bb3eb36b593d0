"""The quadratic integrate-and-fire neuron."""

import math

from numpy.typing import ArrayLike

from rdeframe.checks import real_array
from rdeframe.systems import RiccatiSystem, SwitchedSystem


class Neuron(SwitchedSystem):
    """v' = v² + I, where the input I switches between `currents`. An escape is a spike.

    `start` is the reset at −∞, so the mean escape time from it is the mean time to the next spike.
    """

    start = -math.inf

    def __init__(self, currents: ArrayLike, rate: float | None = None, generator: ArrayLike | None = None) -> None:
        inputs = real_array(currents, "currents").ravel()
        super().__init__([RiccatiSystem.scalar(constant=i, quadratic=1) for i in inputs], rate, generator)
        self.currents = inputs
