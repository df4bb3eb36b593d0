"""The bracket of a pole that a state is close to.

At a distance τ from a simple or semisimple pole, U(s) ≈ 1 − s/τ in the directions that escape, so the k×k matrix
M = U'(0) has an eigenvalue near −1/τ. That gives Newton's estimate of τ, and a trial step gives two more. A narrow
bracket takes its radius from their disagreement: an a posteriori estimate, not a proof. Failing that, a change of
sign of det U gives a wide one.

N has an eigenvalue near 1/τ, and its mean with M's removes the shift of A. The trial, 2h, is 1.5 times the estimate.
With x = h/τ,

    I + GD = (1 − 2x)/(1 − x)²,    so    τ = h(1 + z)/z,    z = √(1 − λmin(I + GD)).

Newton's estimate from the state at h is the third. Errors move the pole by about τθ(1 − x)/x, for the loop gain θ over
h. The radius is 1.5 times that, plus twice the disagreement. It needs θ < 0.9 over the whole trial, a semisimple
cluster of eigenvalues, and either a change of sign of det U or an imaginary part far below the rounding.
"""

from typing import NamedTuple

import numpy as np

from rdeframe.checks import EPS, Flags, Floats
from rdeframe.flow.doubling import step_map
from rdeframe.flow.stacks import identity
from rdeframe.flow.stiff.comparison import Local
from rdeframe.flow.stiff.enclosure import Enclosure, slope_noise
from rdeframe.flow.taylor.series import Taylor

# Tuning: the trial steps, in units of Newton's, which goes 1/m of the way to an m-fold zero. The first must be between
# 1 and 2, so that the pole lies in its second half.
_WINDOWS = (1.5, 3.7, 8.3, 19.0)
_MAX_TRIAL_LOOP_GAIN = 0.9  # Proof needs less than 1, so that no error can undo a trial's change of sign.
_MAX_IMAGINARY_PART = 1 / 16  # Heuristic: up to this share of the rounding bound, a multiple pole counts as real.
CLUSTER_RADIUS = 0.3  # Heuristic: eigenvalues within this relative distance belong to one pole…
_NULL_SPACE_FACTOR = 3  # …and singular values within this many such radii of zero count as its eigenvectors.
_ROUNDING_SAFETY = 1.5  # Heuristic: the radius of a bracket has this many times the first-order effect of rounding…
_TRUNCATION_SAFETY = 2  # …and this many times the disagreement between the estimates.
_MAX_RADIUS = 0.5  # Heuristic: relative to the distance. Estimates that disagree more show no simple pole.
_ESTIMATE_ROUNDING = 4 * EPS  # Rounding model: of the arithmetic of an estimate, relative to the distance.
_FINAL_RADIUS = 2  # Tuning: within this many times the rounding, a bracket cannot gain much from going nearer.
_APPROACH_RATIO = 256  # Tuning: going nearer is tried only while the distance is this many times the rounding.


class Bracket(NamedTuple):
    """The time of each pole, nan where none is shown.

    `final` says that going nearer would gain nothing, and `can_approach` that rounding would allow it.
    """

    time: Floats
    lower: Floats
    upper: Floats
    final: Flags
    can_approach: Flags


class PoleSpectrum(NamedTuple):
    """M and its eigenvalues, shifted so that a pole at distance τ shows as the eigenvalue `rate` = −1/τ."""

    m: Floats
    rates: np.ndarray
    rate: np.ndarray

    def is_semisimple(self) -> Flags:
        """Whether M has as many near-eigenvectors as it has eigenvalues close to `rate`.

        If not, rounding moves the pole by its square root, and may move it off the real axis.
        """
        close = CLUSTER_RADIUS * np.abs(self.rate)[:, None]
        cluster = (np.abs(self.rates - self.rate[:, None]) < close).sum(axis=1)
        if (cluster == 1).all():
            return cluster == 1
        shifted = self.m - self.rate.real[:, None, None] * identity(self.m.shape[-1])
        return (np.linalg.svd(shifted, compute_uv=False) < _NULL_SPACE_FACTOR * close).sum(axis=1) >= cluster


def nearest_pole(local: Local) -> PoleSpectrum:
    """Near a pole M has the eigenvalue c − 1/τ and N has c + 1/τ, where c depends on the shift A − cI."""
    m = np.nan_to_num(local.m)
    rates = np.linalg.eigvals(m)
    shift = (rates.real.min(axis=1) + np.linalg.eigvals(np.nan_to_num(local.n)).real.max(axis=1)) / 2
    rates = rates - shift[:, None]
    nearest = rates[np.arange(len(rates)), rates.real.argmin(axis=1)]
    return PoleSpectrum(m - shift[:, None, None] * identity(m.shape[-1]), rates, nearest)


def bracket_pole(taylor: Taylor, now: Floats, states: Floats, errors: Enclosure) -> Bracket:
    """Predict the pole by Newton's step, and confirm it by a trial step across it.

    The trial must change the sign of det U, or of a semisimple cluster of U's eigenvalues together.
    """
    count = len(states)
    distance, lower, upper = np.full(count, np.nan), np.zeros(count), np.full(count, np.inf)
    spectrum = nearest_pole(Local.around(taylor.matrix, states))
    nearest, ahead = spectrum.rate, spectrum.rate.real < 0
    newton = np.where(ahead, (-1 / nearest).real, 1.0)
    for window in _WINDOWS:
        half = step_map(taylor, states, newton * (window / 2))
        noise = slope_noise(taylor.matrix, states) * (window * newton)[:, None, None]
        trial_errors = errors.plus(Enclosure.around(noise))
        pivot = np.nan_to_num(half.pivot())
        sign_changed = np.linalg.slogdet(pivot)[0] < 0
        trusted = ahead & np.isnan(distance) & (trial_errors.loop_gain(half.doubled()) < _MAX_TRIAL_LOOP_GAIN)
        if window == _WINDOWS[0]:
            secant, rounding = _second_estimate(pivot, trial_errors.loop_gain(half), newton)
            # Two estimates can agree by chance, so a third is taken from much nearer.
            nearer = nearest_pole(Local.around(taylor.matrix, states + half.change)).rate
            third = newton * (window / 2) - (1 / nearer).real
            disagreement = np.maximum(np.abs(secant - newton), np.abs(secant - third))
            radius = _ROUNDING_SAFETY * rounding + _TRUNCATION_SAFETY * disagreement
            real = sign_changed | (np.abs((1 / nearest).imag) <= _MAX_IMAGINARY_PART * rounding)
            sharp = trusted & real & (radius < _MAX_RADIUS * newton) & spectrum.is_semisimple()
            distance[sharp] = secant[sharp]
            lower[sharp], upper[sharp] = (secant - radius)[sharp], (secant + radius)[sharp]
            final = sharp & (radius < _FINAL_RADIUS * rounding)
            can_approach = ahead & (rounding < newton / _APPROACH_RATIO)
            trusted &= ~sharp
        # Over a longer window, the trial's own rounding could grow enough to fake the change of sign.
        crossed = trusted & sign_changed & (window * newton <= taylor.reach)
        upper[crossed] = window * newton[crossed]
        distance[crossed] = upper[crossed] / 2
        if not (ahead & np.isnan(distance)).any():
            break
    return Bracket(now + distance, (now + lower) * (1 - EPS), (now + upper) * (1 + EPS), final, can_approach)


def _second_estimate(pivot: Floats, loop_gain: Floats, newton: Floats) -> tuple[Floats, Floats]:
    """The distance τ as the trial step measures it, and how far rounding can have moved it."""
    fraction = _WINDOWS[0] / 2
    # For U = 1 − s/τ and x = (half the window)/τ, the pivot is (1 − 2x)/(1 − x)².
    root = np.sqrt(1 - np.linalg.eigvals(pivot).real.min(axis=1))
    return fraction * newton * (1 + root) / root, newton * (loop_gain * (1 - fraction) / fraction + _ESTIMATE_ROUNDING)
