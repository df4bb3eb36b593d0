"""The fast path as plain numbers, for plugins that compile it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rdeframe.checks import Flags, Floats
from rdeframe.flow.taylor import series, termination
from rdeframe.flow.taylor.stepper import TaylorStepper
from rdeframe.flow.units import Units


class SweepTables(NamedTuple):
    """Everything that `Flow.fast_path` computes with.

    `rdeframe/flow/taylor/stepper.py` gives the algorithm.

    Attributes:
        time_unit: The unit of time in which the tables hold.
        state_unit: The unit of each entry of Y.
        reach: The longest step.
        rows: The top k rows of Aʲ/j! for j from 1 to 4, stacked.
        tail: A bound on the later ones.
        series: exp(As): one row for each entry, and one column for each power of s from 0 to 14.
        growth: (β, γ, κ), where ‖exp(At)‖ ≤ exp(βt)·min(κ, exp(γt)).
        limits: In order: how near to singular a step may bring U; the rounding error of a step; the growth of an
            error over a step; the largest perturbation of U that is trusted; the ratio of rounding to truncation
            error at which a pole is accepted; the largest imaginary part that counts as zero; and the
            tolerance without brackets.
        basin_reason: The argument for "never" in the basin; empty if there is none, and the rest is void.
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

    @property
    def close_call(self) -> tuple[float, float]:
        """Without brackets, a state stops where μ is below the first of these and ‖Y‖·min(η, 1) above the second."""
        return series.APPROACH_SLOPE, termination.CLOSE_CALL


def tables_of(stepper: TaylorStepper, units: Units) -> SweepTables:
    spectrum, basin = stepper.spectrum, stepper.spectrum.basin
    return SweepTables(
        time_unit=units.time,
        state_unit=units.state,
        reach=stepper.taylor.reach,
        rows=stepper.taylor.rows,
        tail=stepper.taylor.tail,
        series=stepper.series,
        growth=(spectrum.abscissa, spectrum.excess, spectrum.condition),
        limits=(
            series.MARGIN,
            termination.STEP_ERROR,
            termination.STEP_GROWTH,
            termination.MAX_PERTURBATION,
            termination.ROUNDING_OVER_TRUNCATION,
            termination.MAX_IMAGINARY_PART,
            termination.PLAIN_TOLERANCE,
        ),
        basin_reason=basin.reason if basin else "",
        basin_coordinates=np.array(basin.coordinates if basin else [[]], dtype=complex),
        basin_coupling=np.array(basin.coupling if basin else [[]], dtype=complex),
        basin_monotone=np.array(basin.monotone if basin else [], dtype=bool),
        basin_margins=(basin.coordinates_norm, basin.eigenvector_error) if basin else (0.0, 0.0),
    )
