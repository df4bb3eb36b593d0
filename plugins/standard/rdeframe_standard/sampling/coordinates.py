"""States as points on a sphere, on which near states have like futures.

The Plücker coordinates of a frame [I; Y] are its k×k minors, of which the first is det U = 1. Scaled to unit length,
they stay bounded at a pole, and keep the two sides of the escape boundary apart. A level far from the units
would be lost next to the pole, so each limit adds its quantity, on a logarithmic scale that ends at about one there.
"""

import math

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats
from rdeframe.flow import common_axes
from rdeframe.paths import Motion, minors

_MAX_MINORS = 70  # Tuning. More than this cost as much as a stay does.
_MOST_PROGRESS = 8.0  # Tuning. States further beyond a level, or behind it, are not told apart by it.
_LARGEST_ENTRY = 1e30  # So that the square of a minor cannot overflow.


@attrs.frozen(eq=False)
class Coordinates:
    """Unit vectors for the states of one system.

    Attributes:
        axes: Units of the d coordinates that suit all the modes.
        k: The number of columns of a frame.
        limits: Each, with the unit of its quantity, adds a coordinate to the unit vector.
    """

    axes: Floats
    k: int
    limits: tuple[tuple[rf.Limit, float], ...] = ()

    @classmethod
    def of(cls, system: rf.SwitchedSystem) -> "Coordinates":
        return cls(common_axes(system.modes), system.k)

    @classmethod
    def of_paths(cls, motion: Motion) -> "Coordinates":
        """With the motion's limits."""
        return cls(motion.axes, motion.system.k, tuple(zip(motion.limits, motion.limit_units, strict=True)))

    @property
    def has_all_minors(self) -> bool:
        """Whether they are Plücker's. For large states they are only the entries of [1, Y]."""
        order = len(self.axes)
        return math.comb(order, min(self.k, order // 2)) <= _MAX_MINORS

    def __call__(self, values: Floats) -> Floats:
        """From Y with shape (n, d−k, k), one column for each state."""
        k, count = self.k, len(values)
        frames = np.zeros((len(self.axes), k, count))
        frames[np.arange(k), np.arange(k)] = 1.0
        np.multiply(values.transpose(1, 2, 0), (self.axes[:k] / self.axes[k:, None])[..., None], out=frames[k:])
        if not np.abs(frames[k:]).max(initial=0.0) < _LARGEST_ENTRY:
            frames /= np.abs(frames).max(axis=0)  # A positive factor on a column changes no direction.
        points = minors(frames) if self.has_all_minors else np.vstack([frames[0, :1], frames[k:].reshape(-1, count)])
        points /= np.sqrt(np.einsum("in,in->n", points, points)) + 1e-300
        return np.vstack([points, *(_progress(*own, values) for own in self.limits)]) if self.limits else points


@np.errstate(all="ignore")
def _progress(limit: rf.Limit, unit: float, values: Floats) -> Floats:
    scale = min(unit, abs(limit.level) or math.inf)
    progress = np.arcsinh(limit.quantity(values) / scale) / max(math.asinh(abs(limit.level) / scale), 1.0)
    return np.nan_to_num(progress).clip(-_MOST_PROGRESS, _MOST_PROGRESS)
