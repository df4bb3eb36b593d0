"""The terms of the power series of a scalar system.

With λᵢ = −Qᵢᵢ, the term after u solves fᵢvᵢ' − λᵢvᵢ = −Σⱼ Qᵢⱼuⱼ over j ≠ i, with v = 0 at the exits.
"""

import math

import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats
from rdeframe.flow import PhaseLine
from rdeframe_standard.estimates import first_stay, own_escapes
from rdeframe_standard.net.series import Terms
from rdeframe_standard.scalar.comparison import ROUGHNESS
from rdeframe_standard.scalar.elements import Elements, Field
from rdeframe_standard.scalar.refinement import Refinement

_REPRESENTABLE = 1e-4  # Tuning: the least offset from a knot at which y still resolves the cusp well.


def series_terms(problem: rf.MeanProblem, grid: Refinement, solver: str | rf.EscapeSolver) -> Terms:
    """g from the solver's escape times, then M applied again and again. `grid` must resolve their sum."""

    def first_term(elements: Elements) -> Field:
        return elements.solve(1.0, 1.0)

    grid.resolve(first_term, lambda found: found.field.roughness(), ROUGHNESS, switching=False)
    elements, field, probe, _ = grid.solution(Elements(grid.finer(switching=False), grid.active), first_term)
    mesh, system, states = elements.mesh, problem.system, problem.states
    values, at_nodes = probe.read(field), field.nodes
    distances = mesh.distances(elements.local.basis.points[2:])[0]
    usable = distances > _REPRESENTABLE
    nodes = mesh.angles.states(np.broadcast_to(mesh.halves[:, None], usable.shape)[usable], distances[usable])
    everywhere = np.concatenate([states, nodes[:, None, None]])
    for mode, (own, rate) in enumerate(zip(system.modes, system.leaving_rates.tolist(), strict=True)):
        escape = own_escapes(own, everywhere, rate, solver)
        stays = first_stay(np.where(escape.lower >= escape.horizon, np.inf, escape.time), rate)[0]
        # Where the solver has no finite answer, the elements' own g stands.
        known = np.concatenate([values[:, mode], at_nodes[:, mode][usable]])
        stays = np.where(np.isfinite(stays) & (known != 0), stays, known)
        values[:, mode], at_nodes[:, mode][usable] = stays[: len(states)], stays[len(states) :]
    while True:
        yield values, float(at_nodes.max())
        field = elements.solve(elements.jumps @ at_nodes, field.vertices @ elements.jumps.T)
        values, at_nodes = probe.read(field), field.nodes


def longest_escapes(line: PhaseLine) -> Floats:
    """The supremum of each mode's escape time: a full turn, or inf if it has an equilibrium."""
    return np.array(
        [2 * math.pi / math.sqrt(-e.discriminant) if e.discriminant < 0 else math.inf for e in line.equations]
    )
