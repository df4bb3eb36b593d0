"""The quadratic integrate-and-fire neuron."""

import math
from fractions import Fraction
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rdeframe.checks import Floats, real_array, real_number
from rdeframe.errors import InputError
from rdeframe.systems import RiccatiSystem, Subspace, SwitchedSystem
from rdeframe.systems.base import BY_VALUE, FROZEN
from rdeframe.systems.levels import OwnLevel
from rdeframe.systems.switched import given_generator

_LOW = 1 / 32  # Tuning: a threshold below this share of the largest √|I| counts as near zero.


def _currents(value: ArrayLike) -> Floats:
    return real_array(value, "currents").ravel()


@attrs.define(slots=False, eq=False, repr=False, on_setattr=attrs.setters.NO_OP)
class Neuron(SwitchedSystem):
    """v' = v² + I, where the input I switches between `currents`. An escape is a spike.

    A spike occurs when v reaches `threshold`, and v then jumps to `reset`. That is also the default start, so the mean
    escape time is the mean time to the next spike, and `escape_rate` is the firing rate.

    Starts and the states of `sample_paths` are always voltages. With a finite threshold, `modes` and `start` are in a
    coordinate Y that has its pole there; `to_state` and `from_state` convert. Means and probabilities under Markov
    switching take the threshold as a limit on the voltage instead, if their solver can, and so keep all their digits.

    Args:
        currents: I in each mode, with shape (modes,).
        rate: As for `SwitchedSystem`.
        generator: Likewise.
        holding: Likewise.
        transitions: Likewise.
        threshold: The voltage of a spike.
        reset: The voltage after it, which must be lower.

    Examples:
        >>> neuron = rf.models.Neuron([1.0], threshold=1.0, reset=-1.0)
        >>> print(f"{rf.mean_escape_time(neuron).time:.6f} {rf.escape_rate(neuron).value:.6f}")  # π/2 and 2/π
        1.570796 0.636620
    """

    currents: Floats = attrs.field(converter=_currents, eq=BY_VALUE, hash=False, metadata=FROZEN)
    modes: tuple[RiccatiSystem, ...] = attrs.field(init=False, eq=False, repr=False, metadata=FROZEN)
    rate: float | None = attrs.field(default=None, metadata=FROZEN)
    generator: Floats = attrs.field(default=None, converter=given_generator, eq=BY_VALUE, hash=False, metadata=FROZEN)
    threshold: float = attrs.field(default=math.inf, kw_only=True, metadata=FROZEN)
    reset: float = attrs.field(default=-math.inf, kw_only=True, metadata=FROZEN)

    start = -math.inf
    after_pole = None

    def __attrs_post_init__(self) -> None:
        threshold, reset = (real_number(getattr(self, name), name, allow_inf=True) for name in ("threshold", "reset"))
        if not reset < threshold:
            raise InputError(f"reset must lie below threshold, got {reset:g} and {threshold:g}. Lower it.")
        self._fix(threshold=threshold, reset=reset, modes=[self._mode(current) for current in self.currents.tolist()])
        if math.isfinite(threshold):  # A frame is not taken for a voltage.
            self._fix(after_pole=(state := float(self.to_state(reset))), start=Subspace([[1.0], [state]]))
        elif math.isfinite(reset):
            self._fix(after_pole=reset, start=reset)
        super().__attrs_post_init__()

    def to_state(self, voltage: ArrayLike) -> Any:
        """Y for voltages below the threshold θ: v/(θ − v), or 1/(θ − v) if θ is near zero, or v itself if it is inf."""
        if math.isinf(self.threshold):
            return voltage
        v, (slope, offset) = real_array(voltage, "y0", allow_inf=True), self._numerator()
        if (v >= self.threshold).any():
            raise InputError(
                f"y0 and any limit are voltages, and must lie below the threshold {self.threshold:g}. Lower them."
            )
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(v), -slope, (slope * v + offset) / (self.threshold - v))

    def from_state(self, state: ArrayLike) -> Any:
        """The voltage for each Y."""
        if math.isinf(self.threshold):
            return state
        y, (slope, offset) = np.asarray(state, dtype=float), self._numerator()
        with np.errstate(divide="ignore"):
            return np.where(y == -slope, -math.inf, (self.threshold * y - offset) / (y + slope))

    @property
    def _own_level(self) -> OwnLevel | None:
        """A subclass may have changed what the modes or the start mean."""
        if type(self) is not Neuron or math.isinf(self.threshold) or not self.is_markov:
            return None
        modes = [RiccatiSystem.scalar(constant=current, quadratic=1) for current in self.currents.tolist()]
        scale = float(max(math.sqrt(np.abs(self.currents).max()), self.leaving_rates.max())) or 1.0
        return OwnLevel(SwitchedSystem(modes, generator=self.generator), self.threshold, scale, self.reset, self.start)

    def _numerator(self) -> tuple[int, int]:
        """Y = (slope·v + offset)/(θ − v). Rounding the coefficients of the other choice would blur the currents."""
        return (1, 0) if abs(self.threshold) > _LOW * math.sqrt(np.abs(self.currents).max(initial=0.0)) else (0, 1)

    def _mode(self, current: float) -> RiccatiSystem:
        """With Y as above and D = slope·θ + offset, Y' = ((θY − offset)² + I (Y + slope)²)/D."""
        if math.isinf(self.threshold):
            return RiccatiSystem.scalar(constant=current, quadratic=1)
        level, i, (slope, offset) = Fraction(self.threshold), Fraction(current), self._numerator()
        terms = offset**2 + i * slope**2, 2 * (i * slope - level * offset), level**2 + i
        return RiccatiSystem.scalar(*(float(term / (slope * level + offset)) for term in terms))

    def _arguments(self) -> dict[str, Any]:
        unset = {name for name in ("threshold", "reset") if math.isinf(getattr(self, name))}
        return {name: value for name, value in super()._arguments().items() if name not in unset}
