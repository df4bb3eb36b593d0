"""The terms of the power series of a scalar system."""

import math

import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats
from rdeframe.flow import PhaseLine
from rdeframe_standard.switched.estimates import first_stay, own_escapes
from rdeframe_standard.switched.scalar.elements import Elements
from rdeframe_standard.switched.scalar.probe import Probe
from rdeframe_standard.switched.series import Terms

_REPRESENTABLE = 1e-4  # The least offset from an equilibrium at which y still resolves the cusp well.


def series_terms(problem: rf.MeanProblem, elements: Elements, probe: Probe, solver: str | rf.EscapeSolver) -> Terms:
    """g from the solver's escape times, then M applied again and again. `elements` must not switch."""
    mesh, system, states = elements.mesh, problem.system, problem.states
    field = elements.solve(1.0, 1.0)
    values, at_nodes = probe.read(field), elements.at_nodes(field)
    halves = np.broadcast_to(mesh.halves[:, None, None], elements.offsets.shape)
    graded = np.array([own[0] > 0 for own in mesh.edges])
    usable = ~graded[halves] | (np.abs(elements.offsets) > _REPRESENTABLE)
    nodes = mesh.angles.states(halves[usable], elements.offsets[usable])
    everywhere = np.concatenate([states, nodes[:, None, None]])
    for mode, (own, rate) in enumerate(zip(system.modes, system.leaving_rates.tolist(), strict=True)):
        escape = own_escapes(own, everywhere, rate, solver)
        stays = first_stay(np.where(escape.lower >= escape.horizon, np.inf, escape.time), rate)[0]
        # Where the solver has no finite answer, the elements' own g stands.
        known = np.concatenate([values[:, mode], at_nodes[:, :, mode][usable]])
        stays = np.where(np.isfinite(stays) & (known != 0), stays, known)
        values[:, mode], at_nodes[:, :, mode][usable] = stays[: len(states)], stays[len(states) :]
    while True:
        yield values, float(at_nodes.max())
        field = elements.solve(elements.switched(at_nodes), field.vertices @ elements.jumps.T)
        values, at_nodes = probe.read(field), elements.at_nodes(field)


def longest_escapes(line: PhaseLine) -> Floats:
    """The supremum of each mode's escape time: a full turn, or inf if it has an equilibrium."""
    return np.array(
        [2 * math.pi / math.sqrt(-e.discriminant) if e.discriminant < 0 else math.inf for e in line.equations]
    )
