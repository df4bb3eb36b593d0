"""The fast path as plain numbers, for plugins that compile it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rdeframe.checks import Flags, Floats
from rdeframe.flow.taylor import series, termination
from rdeframe.flow.taylor.stepper import Sweep
from rdeframe.flow.units import Units


class SweepTables(NamedTuple):
    """Everything that `Flow.fast_path` computes with. The manual's page on architecture gives the algorithm.

    Attributes:
        time_unit: The unit of time in which the tables hold.
        state_unit: The unit of each entry of Y.
        reach: The longest step.
        rows: The top k rows of Aʲ/j! for j from 1 to 4, stacked.
        tail: A bound on the later ones.
        series: exp(As): one row for each entry, and one column for each power of s from 0 to 14.
        growth: (β, γ, κ), where ‖exp(At)‖ ≤ exp(βt)·min(κ, exp(γt)).
        limits: The margin, the error of a step, its growth, the largest doubt, the sharpness of a pole, the
            widest pair that counts as real, and the tolerance without brackets.
        basin_reason: The argument by which states settle; empty if there is none, and the rest is void.
        basin_coordinates: The inverse of the eigenvectors T, dominant rows first.
        basin_coupling: T11⁻¹T12.
        basin_monotone: Which of the other eigenvalues are real.
        basin_margins: How much an error in a frame moves its coordinates, and the relative error of T.
    """

    time_unit: float
    state_unit: Floats
    reach: float
    rows: Floats
    tail: Floats
    series: Floats
    growth: tuple[float, float, float]
    limits: tuple[float, ...]
    basin_reason: str
    basin_coordinates: NDArray[np.complex128]
    basin_coupling: NDArray[np.complex128]
    basin_monotone: Flags
    basin_margins: tuple[float, float]


def tables_of(sweep: Sweep, units: Units) -> SweepTables:
    spectrum, basin = sweep.spectrum, sweep.spectrum.basin
    return SweepTables(
        time_unit=units.time,
        state_unit=units.state,
        reach=sweep.taylor.reach,
        rows=sweep.taylor.rows,
        tail=sweep.taylor.tail,
        series=sweep.series,
        growth=(spectrum.abscissa, spectrum.excess, spectrum.condition),
        limits=(
            series.MARGIN,
            termination.STEP_ERROR,
            termination.STEP_GROWTH,
            termination.LARGEST_DOUBT,
            termination.POLE_SHARPNESS,
            termination.REAL_ENOUGH,
            termination.PLAIN_TOLERANCE,
        ),
        basin_reason=basin.reason if basin else "",
        basin_coordinates=np.array(basin.coordinates if basin else [[]], dtype=complex),
        basin_coupling=np.array(basin.coupling if basin else [[]], dtype=complex),
        basin_monotone=np.array(basin.monotone if basin else [], dtype=bool),
        basin_margins=(basin.gain, basin.doubt) if basin else (0.0, 0.0),
    )
