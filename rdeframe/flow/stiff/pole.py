"""The last word on a state that is close to a pole."""

from typing import NamedTuple

import numpy as np

from rdeframe.checks import EPS, Flags, Floats
from rdeframe.flow.stiff.comparison import Local
from rdeframe.flow.stiff.doubling import step_map
from rdeframe.flow.stiff.enclosure import Enclosure, slope_noise
from rdeframe.flow.taylor.series import Taylor

_WINDOWS = (1.5, 3.7, 8.3, 19.0)  # In units of Newton's step, which is 1/m of the way to an m-fold zero.
_REAL_ENOUGH = 1 / 16  # Of the rounding bound: the imaginary part up to which a multiple pole is real.


class Bracket(NamedTuple):
    """The time of each pole, nan where none is shown.

    `final` says that going nearer would gain nothing, and `has_room` that rounding would allow it.
    """

    time: Floats
    lower: Floats
    upper: Floats
    final: Flags
    has_room: Flags


class Approach(NamedTuple):
    """M and its eigenvalues, shifted so that a pole at distance τ shows as the eigenvalue `rate` = −1/τ."""

    m: Floats
    rates: np.ndarray
    rate: np.ndarray

    def is_semisimple(self) -> Flags:
        """Whether M has as many near-eigenvectors as it has eigenvalues close to `rate`.

        If not, rounding moves the pole by its square root, and may move it off the real axis.
        """
        close = 0.3 * np.abs(self.rate)[:, None]
        cluster = (np.abs(self.rates - self.rate[:, None]) < close).sum(axis=1)
        if (cluster == 1).all():
            return cluster == 1
        shifted = self.m - self.rate.real[:, None, None] * np.eye(self.m.shape[-1])
        return (np.linalg.svd(shifted, compute_uv=False) < 3 * close).sum(axis=1) >= cluster


def nearest_pole(local: Local) -> Approach:
    """Near a pole M has the eigenvalue c − 1/τ and N has c + 1/τ, where c depends on the shift A − cI."""
    m = np.nan_to_num(local.m)
    rates = np.linalg.eigvals(m)
    shift = (rates.real.min(axis=1) + np.linalg.eigvals(np.nan_to_num(local.n)).real.max(axis=1)) / 2
    rates = rates - shift[:, None]
    nearest = rates[np.arange(len(rates)), rates.real.argmin(axis=1)]
    return Approach(m - shift[:, None, None] * np.eye(m.shape[-1]), rates, nearest)


def bracket_pole(taylor: Taylor, now: Floats, states: Floats, errors: Enclosure) -> Bracket:
    """Predict the pole by Newton's step, and confirm it by a trial step across it.

    The trial must change the sign of det U, or of a semisimple cluster of U's eigenvalues together.
    """
    count = len(states)
    wait, lower, upper = np.full(count, np.nan), np.zeros(count), np.full(count, np.inf)
    approach = nearest_pole(Local.around(taylor.matrix, states))
    nearest, ahead = approach.rate, approach.rate.real < 0
    newton = np.where(ahead, (-1 / nearest).real, 1.0)
    for window in _WINDOWS:
        half = step_map(taylor, states, newton * (window / 2))
        noise = slope_noise(taylor.matrix, states) * (window * newton)[:, None, None]
        blurred = errors.plus(Enclosure.around(noise))
        pivot = np.nan_to_num(half.pivot())
        odd = np.linalg.slogdet(pivot)[0] < 0
        trusted = ahead & np.isnan(wait) & (blurred.strain(half.doubled()) < 0.9)
        if window == _WINDOWS[0]:
            secant, rounding = _second_estimate(pivot, blurred.strain(half), newton)
            # Two estimates can agree by chance, so a third is taken from much nearer.
            nearer = nearest_pole(Local.around(taylor.matrix, states + half.change)).rate
            third = newton * (window / 2) - (1 / nearer).real
            radius = 1.5 * rounding + 2 * np.maximum(np.abs(secant - newton), np.abs(secant - third))
            real = odd | (np.abs((1 / nearest).imag) <= _REAL_ENOUGH * rounding)
            sharp = trusted & real & (radius < newton / 2) & approach.is_semisimple()
            wait[sharp], lower[sharp], upper[sharp] = np.array([secant, secant - radius, secant + radius])[:, sharp]
            final, has_room = sharp & (radius < 2 * rounding), ahead & (rounding < newton / 256)
            trusted &= ~sharp
        # Over a longer window, the trial's own rounding could grow enough to fake the change of sign.
        crossed = trusted & odd & (window * newton <= taylor.reach)
        upper[crossed] = window * newton[crossed]
        wait[crossed] = upper[crossed] / 2
        if not (ahead & np.isnan(wait)).any():
            break
    return Bracket(now + wait, (now + lower) * (1 - EPS), (now + upper) * (1 + EPS), final, has_room)


def _second_estimate(pivot: Floats, strain: Floats, newton: Floats) -> tuple[Floats, Floats]:
    """The wait τ as the trial step measures it, and how far rounding can have moved it."""
    fraction = _WINDOWS[0] / 2
    # For U = 1 − s/τ and x = (half the window)/τ, the pivot is (1 − 2x)/(1 − x)².
    root = np.sqrt(1 - np.linalg.eigvals(pivot).real.min(axis=1))
    return fraction * newton * (1 + root) / root, newton * (strain * (1 - fraction) / fraction + 4 * EPS)
