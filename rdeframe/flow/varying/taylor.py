"""The fundamental matrix on short pieces of the panels, by Taylor series, for many pieces at once.

On a piece of length h, with s from 0 to 1, let h·D⁻¹(A − cI)D = Σ Aᵢsⁱ. Then Φ' = (Σ Aᵢsⁱ)Φ and Φ(0) = I give

    (j + 1)·Φⱼ₊₁ = Σᵢ Aᵢ Φⱼ₋ᵢ.

The series cut after Φ_N solves this equation with a residual of at most Σ_{i+j≥N} |Aᵢ||Φⱼ|·s^N, entry by entry.
"""

from typing import NamedTuple

import numpy as np

from rdeframe.checks import EPS, Flags, Floats, Indices
from rdeframe.flow.varying.fit import MAX_DEGREE, shifts
from rdeframe.flow.varying.grids import combined
from rdeframe.flow.varying.panels import Panels

_ROUNDING = 2 * EPS  # Error model: of a sum of products, relative to the sum of their sizes.
# Tuning.
REACH = 2.0  # A piece's length·‖A‖ to aim for.
DEGREE = MAX_DEGREE  # N. It may not be lower, or the residual would miss terms.
_TERMS_PER_PIECE = 4  # A panel is cut into a piece for every so many terms of its series.
_MAX_HALVINGS = 8

_POWERS = np.arange(DEGREE + 1.0)


class Pieces(NamedTuple):
    """Consecutive pieces, along the first axis of each field. Matrices are in the units of their panel.

    Attributes:
        panel: The panel that each lies in.
        offset: Its start, counted from that panel's, so that it may be shorter than an ulp of the time.
        series: Φⱼ, with shape (n, N + 1, d, d).
        shift: The coefficients of h·c in powers of s.
        slope_error: A bound on the error of h·A, with the residual.
        impulse: As for `Panels`; zero except in a panel's first piece.
    """

    panel: Indices
    offset: Floats
    length: Floats
    series: Floats
    shift: Floats
    slope_error: Floats
    impulse: Floats

    def at(self, rows: Indices | slice, s: Floats) -> tuple[Floats, Floats, Floats]:
        """Φ(s) in some pieces, a bound on its error, and G(s) = Σ|Φⱼ|sʲ, which bounds |Φ| up to there.

        An error δ of the slope adds ∫Φ(s, σ) δ Φ(σ) dσ. With G(s − σ) for the first factor, the integrand is convex
        in norm, and is bounded by the sum of the trapezoidal and the midpoint rule.
        """
        series, delta, powers = self.series[rows], self.slope_error[rows], (s[:, None] ** _POWERS)[:, None]
        whole, half = combined(powers * [[1.0], [0.5]] ** _POWERS, np.abs(series)).swapaxes(0, 1)
        spread = (whole @ delta + delta @ whole) / 2 + half @ delta @ half
        error = s[:, None, None] * spread + _ROUNDING * whole + whole @ self.impulse[rows]
        return combined(powers, series)[:, 0], error, whole

    def log_scale(self, rows: Indices | slice, s: Floats) -> Floats:
        """∫c dt up to s: the true fundamental matrix is exp of that, times Φ."""
        powers = _POWERS[: self.shift.shape[1]] + 1
        return (self.shift[rows] * s[:, None] ** powers / powers).sum(axis=1)


def piece_counts(panels: Panels, reach: float = REACH) -> Floats:
    """How many pieces each panel is likely to need."""
    degrees = (panels.series.any(axis=(2, 3)) * _POWERS[: panels.series.shape[1]]).max(axis=1)
    return np.maximum(np.ceil(panels.load / reach), degrees // _TERMS_PER_PIECE + 1)


def end_times(panels: Panels, origins: Floats, offsets: Floats, lengths: Floats) -> Floats:
    """Of steps in the panels that start at `origins`. A panel's last step ends with it, whatever the rounding."""
    panel_ends = panels.end[panels.start.searchsorted(origins)]
    is_last = offsets + lengths >= (panel_ends - origins) * (1 - _ROUNDING)
    return np.where(is_last, panel_ends, np.minimum(origins + (offsets + lengths), panel_ends))


def pieces_between(panels: Panels, panel: Indices, lows: Floats, highs: Floats, tolerance: float) -> Pieces:
    """The pieces between these offsets in these panels. Those whose series do not converge are halved."""
    parts: list[list[np.ndarray]] = []
    for halvings in range(_MAX_HALVINGS + 1):
        pieces, is_good = _expanded(panels, panel, lows, highs - lows, tolerance)
        is_good |= halvings == _MAX_HALVINGS
        if is_good.all() and not parts:
            return pieces
        parts.append([column[is_good] for column in pieces])
        if is_good.all():
            break
        panel, lows, highs = np.tile(panel[~is_good], 2), lows[~is_good], highs[~is_good]
        middles = (lows + highs) / 2
        lows, highs = np.append(lows, middles), np.append(middles, highs)
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    order = np.lexsort((columns[1], columns[0]))
    return Pieces._make(column[order] for column in columns)


def _expanded(
    panels: Panels, panel: Indices, offsets: Floats, lengths: Floats, tolerance: float
) -> tuple[Pieces, Flags]:
    """The pieces, and whether each is good."""
    fits, axes, spans = panels.series[panel], panels.axes[panel], (panels.end - panels.start)[panel]
    count, terms, order, _ = fits.shape
    units, along = axes[:, None] / axes[:, :, None], np.arange(order)
    middle = shifts(fits.diagonal(axis1=2, axis2=3))
    fits[:, :, along, along] -= middle[:, :, None]
    fits *= (units * lengths[:, None, None])[:, None]
    change = _powers_of_chebyshev(2 * offsets / spans - 1, 2 * lengths / spans, terms)
    rounding = _ROUNDING * combined(np.abs(change).sum(axis=1, keepdims=True), np.abs(fits))[:, 0]
    local = combined(change, fits)
    # On a short piece, the last powers are below rounding. They go into the error, which saves most of the work.
    remainders = np.abs(local[:, ::-1]).cumsum(axis=1)[:, ::-1]
    needed = np.flatnonzero((remainders > rounding[:, None] / 2).any(axis=(0, 2, 3))).max(initial=0) + 1
    rounding, terms = rounding + remainders[:, needed : needed + 1].sum(axis=1), int(needed)
    slopes = local[:, :terms].transpose(0, 2, 1, 3).reshape(count, order, terms * order)  # [A₀ A₁ ...]

    falling = np.zeros((count, (DEGREE + 1) * order, order))  # [Φ_N; ...; Φ₁; Φ₀]
    falling[:, -order:] = np.eye(order)
    for j in range(DEGREE):
        first, width = (DEGREE - j) * order, min(j + 1, terms) * order
        falling[:, first - order : first] = slopes[:, :, :width] @ falling[:, first : first + width] / (j + 1)
    stacked = falling.reshape(count, DEGREE + 1, order, order)
    last_sums = np.abs(stacked[:, :terms]).cumsum(axis=1).reshape(count, -1, order)
    sizes = np.abs(slopes)
    residual = sizes @ last_sums / DEGREE
    is_good = (residual <= np.maximum(rounding, tolerance / 16)).all(axis=(1, 2))
    is_good &= sizes.sum(axis=2).max(axis=1) <= 1.5 * REACH

    slope_error = panels.error[panel] * units * lengths[:, None, None] + rounding + residual
    impulse = panels.impulse[panel] * units * (offsets == 0)[:, None, None]
    shift = (change @ middle[:, :, None])[:, :, 0] * lengths[:, None]
    series = np.ascontiguousarray(stacked[:, ::-1])
    return Pieces(panel, offsets, lengths, series, shift, slope_error, impulse), is_good


def _powers_of_chebyshev(starts: Floats, widths: Floats, terms: int) -> Floats:
    """At [piece, i, n], the coefficient of sⁱ in Tₙ(start + width·s), from Tₙ₊₁ = 2xTₙ − Tₙ₋₁."""
    table = np.zeros((terms + 1, terms + 1, len(starts)))
    table[0, 0], table[1, 0], table[1, 1] = 1.0, starts, widths
    twice_start, twice_width = 2 * starts, 2 * widths
    for n in range(2, terms):
        table[n, :n] = twice_start * table[n - 1, :n] - table[n - 2, :n]
        table[n, 1 : n + 1] += twice_width * table[n - 1, :n]
    return np.ascontiguousarray(table[:terms, :terms].T)
