"""Solutions of the backward equation with their errors, from a comparison of two discretisations.

The second has more nodes on each element, and all its cut-offs lie deeper. The error is twice their difference,
plus rounding. That holds only if both are resolved. Where a barrier is crossed with a chance too small for the
mesh, both see a chance that is far too large, and may still agree at a start that lies outside it. But they then
disagree on the time that is spent behind the barrier, so that is compared too.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rdeframe.checks import EPS, Flags, Floats
from rdeframe.flow import PhaseLine
from rdeframe.results import Reason
from rdeframe_standard.estimates import reasons_where
from rdeframe_standard.scalar.elements import Elements, Field
from rdeframe_standard.scalar.endings import Sides
from rdeframe_standard.scalar.mesh import Mesh
from rdeframe_standard.scalar.refinement import Refinement, Solution

# All tuning, checked by the sweep.
ROUGHNESS = 1e-12  # Of a resolved element.
NOISE = 256 * EPS  # Relative rounding of a solution on a few elements.
_ELEMENT_NOISE = 16 * EPS  # What each further element adds.
HOPELESS = 0.01  # Two solutions that differ by more than this say nothing of the error.
_SHALLOW = -25.0  # In log δ, from a half's outer edge. The cut-offs do not disturb a solution above it.
_MARGIN = 1e-6  # Of the tolerance, for the absolute error of one element.
_TAIL_MARGIN = 0.01  # A moment is trusted if one of an order higher by this is finite too.

_TOO_FINE = Reason("the mesh or double precision ran out. Raise the tolerance", "out-of-mesh")
_TOO_RARE = Reason(
    "the answer depends on events that are too rare for double precision. Ask for a probability by a horizon",
    "too-rare",
)


class Compared(NamedTuple):
    """Values and errors at [start, mode], and the solutions that were compared, the better one last."""

    values: Floats
    errors: Floats
    solutions: list[Solution]


def finite_mean(line: PhaseLine) -> Flags:
    """Where there is a mean to solve for."""
    return ~line.infinite_mean


def mean_times(grid: Refinement, rtol: float) -> Compared:
    """T with the source 1, and 0 at the exits. It is inf where it is shown to be, and nan where all digits are lost."""
    values, errors, solutions = _converged(
        grid, lambda elements: elements.solve(1.0, 1.0), _times_agree, lambda values: rtol * values, is_bounded=False
    )
    if len(solutions) > 1 or not grid.active.all():
        finite = grid.active[grid.cells]
        errors[finite & (~(errors <= HOPELESS * values) | barely_finite(grid, 1))] = np.inf
        values = np.where(finite, np.where(np.isfinite(values) & (values >= 0), values, np.nan), np.inf)
    return Compared(values, errors, solutions)


def barely_finite(grid: Refinement, order: int) -> Flags | bool:
    """Whether a moment's tail falls so slowly that the two depths may agree by chance, at [start, mode]."""
    is_heavy = any(grading.heavy for grading in grid.mesh.angles.gradings)
    return is_heavy and grid.line.infinite_moment(order + _TAIL_MARGIN)[grid.cells]


def remedies(errors: Floats) -> Any:
    """Why a value with each of these errors may have missed its tolerance."""
    lost = np.isinf(errors)
    return reasons_where(lost, _TOO_RARE, _TOO_FINE) if np.count_nonzero(lost) else _TOO_FINE


def probabilities(grid: Refinement, tolerance: Callable[[Floats], Floats], sides: Sides) -> Compared:
    """The solution with no source, 1 at the exits on these sides, and 0 at the others and in the traps."""

    def solve(elements: Elements) -> Field:
        return elements.solve(0.0, 0.0, elements.mesh.on_sides(sides))

    return _converged(grid, solve, _stays_agree, tolerance, is_bounded=True)


def _converged(
    grid: Refinement,
    solve: Callable[[Elements], Field],
    trusted: Callable[[Solution, Solution], Flags],
    tolerance: Callable[[Floats], Floats],
    *,
    is_bounded: bool,
) -> Compared:
    def plain(found: Solution) -> Floats:
        """A probability need not be resolved where it is far below the tolerance."""
        least = tolerance(np.abs(found.values[grid.active[grid.cells]]).min(initial=1.0)) if is_bounded else 0.0
        return found.field.roughness(min(float(_MARGIN * least / ROUGHNESS), 1e-3) + 1e-300)

    def thorough(found: Solution) -> Floats:
        """A rare escape depends on chances that are too small to show in the solution."""
        return np.fmax(plain(found), found.elements.local_roughness())

    attempts = []
    for roughness in (plain, thorough):
        coarse = grid.resolve(solve, roughness, ROUGHNESS)
        mesh, size = coarse.elements.mesh, len(coarse.field.ends)
        noise = NOISE * (2 + coarse.elements.local.stiffness) + _ELEMENT_NOISE * size
        if not mesh.has_gaps and (unresolved := thorough(coarse).max()) <= ROUGHNESS and not is_bounded:
            # A second solution would show nothing new.
            return Compared(coarse.values, (noise + unresolved * size) * np.abs(coarse.values), [coarse])
        fine = grid.solution(Elements(grid.finer(), grid.active), solve)
        if not is_bounded:
            # A mode that rests magnifies the rounding of the element at its equilibrium, and both solutions may share
            # that. It shows in their last coefficients.
            shown = sum(plain(own).max(where=own.elements.mesh.touches, initial=0.0) for own in (coarse, fine))
            noise += min(float(shown), ROUGHNESS)
        errors = 2 * np.abs(fine.values - coarse.values) + noise * np.abs(fine.values)
        errors = np.where(trusted(coarse, fine) & np.isfinite(errors), errors, np.inf)
        errors[~grid.active[grid.cells]] = 0.0
        excess = np.nan_to_num(errors / (tolerance(np.abs(fine.values)) + 1e-300), nan=np.inf).max(initial=0.0)
        attempts.append((float(excess), Compared(fine.values, errors, [coarse, fine])))
        if excess <= 1:
            break
    return min(attempts[::-1], key=lambda attempt: attempt[0])[1]


def _times_agree(coarse: Solution, fine: Solution) -> Flags:
    """Whether both have the same mean times on the coarse mesh's edges, in all the modes that can follow each mode."""
    mesh, finer = coarse.elements.mesh, fine.elements.mesh
    own = np.flatnonzero(mesh.outer > _shallow_depths(mesh)[mesh.halves])
    outer = 1 - mesh.halves[own] % 2
    rough = coarse.field.vertices[mesh.left[own] + outer]
    better = fine.field.vertices[finer.left[finer.find(mesh.halves[own], mesh.outer[own])] + outer]
    return ~(mesh.angles.reachable @ ~(np.abs(rough - better) <= HOPELESS * better).all(axis=0))


def _stays_agree(coarse: Solution, fine: Solution) -> Flags:
    """Whether both find the same time that paths spend well above the cut-offs, before they end."""
    cuts, times = _shallow_depths(coarse.elements.mesh), []
    for elements, field, probe, _ in (coarse, fine):
        distances = elements.mesh.distances(elements.local.basis.points[2:])[0]
        weights = np.exp(-np.exp(cuts[elements.mesh.halves, None]) / distances)
        times.append(probe.read(elements.solve(np.broadcast_to(weights[:, None], field.nodes.shape), 0.0)))
    stay = 1 / coarse.elements.mesh.angles.line.system.leaving_rates.max()  # No barrier holds a path for less.
    return np.abs(times[0] - times[1]) <= HOPELESS * (np.abs(times[1]) + stay)


def _shallow_depths(mesh: Mesh) -> Floats:
    """For each half, the log δ above which a barrier may lie. There is none if all modes have one double zero."""
    has_none = [grading.reciprocal for grading in mesh.angles.gradings]
    return np.where(has_none, np.inf, np.log(mesh.angles.widths) + _SHALLOW)
