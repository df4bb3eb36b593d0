"""What the modes, linearised at a knot, say about the mesh next to it.

At the distance δ from the knot, δ' ≈ f₀ + f₁δ + f₂δ². A mode with f₀ ≠ 0 passes. One with only f₁ ≠ 0 moves log δ
at a constant velocity, and one with only f₂ ≠ 0 moves 1/δ so. If a lone mode repels and is left at the rate λ,
solutions have a cusp δ^(λ/f₁). If several modes vanish, paths make a random walk in log δ or in 1/δ, which slow
switching takes deeper than any double.
"""

import math
from fractions import Fraction
from typing import Any

import attrs
import numpy as np

from rdeframe.checks import Floats
from rdeframe.flow import PhaseLine

# All tuning: a second mesh, which is deeper and has more nodes, measures what they cost.
_CUSP_DIGITS = 28.0  # The first mesh follows a cusp until its integral has fallen by exp(−this).
_SMOOTH_POWER = 8.0  # A higher power of δ is no cusp to speak of.
_LAYER_WIDTHS = 4.0  # The element at an exit spans this many mean free paths.
_LINEAR = -42.0  # The terms that linearising drops have fallen by exp(this).
_HEAVY_TAIL = -140.0  # Twice this depth still leaves 1/δ² within the range of doubles.


@attrs.frozen
class Grading:
    """The needs of one half.

    Attributes:
        is_exit: Whether the knot is a limit or infinity.
        smooth: Solutions are expected to be smooth in δ below this log δ.
        linear: Below this log δ the modes count as linearised. None unless paths make a walk here.
        length: The decay length of that walk.
        reciprocal: Whether the walk is in 1/δ, because no mode passes or has a simple zero.
        heavy: Whether other modes can lead into a closed class that walks in 1/δ.
    """

    is_exit: bool
    smooth: float
    linear: float | None = None
    length: float = 0.0
    reciprocal: bool = False
    heavy: bool = False

    @classmethod
    def of(cls, line: PhaseLine, rates: Floats, exact_forms: Any, is_exit: bool) -> "Grading":
        """From the rates at which the modes are left, and the half's (f₀, f₁, f₂), as fractions at [mode, f]."""
        system, (f0, f1, f2) = line.system, exact_forms.astype(float).T
        passes = f0 != 0
        with np.errstate(all="ignore"):
            # Where two terms of a mode balance, there is another zero, perhaps a complex one.
            balances = np.abs([np.fmin(np.abs(f0 / f1), np.sqrt(np.abs(f0 / f2))), np.where(passes, 0, f1 / f2)])
            free_paths = np.abs(f0[passes]) / max(rates.max(), np.abs(f1).max())
        nearest = float(balances[balances > 0].min(initial=1.0))
        smooth = math.log(nearest)
        if is_exit and rates.any():
            smooth = min(smooth, math.log(_LAYER_WIDTHS * np.abs(f0[passes]).min(initial=np.inf) / rates.max()))
        directions = np.sign(np.where(f1 != 0, f1, f2))[~passes]
        is_shared = not (system.reachable @ passes).all()
        if not is_shared and not (directions > 0).any() & (directions < 0).any():
            repels = ~passes & (f1 > 0)
            power = (rates[repels] / f1[repels]).min(initial=np.inf)
            cusp = math.log(nearest) - _CUSP_DIGITS / (1 + power) if power < _SMOOTH_POWER else smooth
            return cls(is_exit, min(smooth, cusp))

        reciprocal = not (passes.any() or f1.any())
        inward: dict[int, Fraction] = {
            mode: -exact_forms[mode, 1 + reciprocal] for mode in np.flatnonzero(~passes).tolist()
        }
        heavy = not reciprocal and not (system.reachable @ (passes | (f1 != 0)) | ~(system.reachable @ (f2 != 0))).all()
        linear = math.log(min(nearest, free_paths.min(initial=1.0))) + (_HEAVY_TAIL if heavy else _LINEAR)
        return cls(is_exit, smooth, linear, line.decay_length(inward), reciprocal, heavy)
