"""Means and probabilities of scalar systems, from the backward equation."""

from collections.abc import Callable

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import EPS, Flags, Floats
from rdeframe_standard.switched.estimates import mean_result, mixed
from rdeframe_standard.switched.scalar import refinement
from rdeframe_standard.switched.scalar.elements import Elements, Field
from rdeframe_standard.switched.scalar.probe import Probe
from rdeframe_standard.switched.scalar.refinement import Refinement

DEFAULT_TOLERANCE = 1e-9
_ROUGHNESS = 1e-12
_NOISE = 256 * EPS
_HOPELESS = 0.01  # Two solutions that differ by more than this say nothing of the error.
_REMEDY = "the mesh or double precision ran out. Raise the tolerance"

_Solution = tuple[Elements, Field, Probe]


@attrs.frozen
class Collocation(rf.EscapeSolver):
    """The backward equation of a scalar system, to near machine precision at any switching rate.

    Whether the mean is infinite is decided exactly. The tolerances default to 1e-9.
    """

    name = "collocation"
    picked_when = "the state is a scalar"
    problems = (rf.MeanProblem, rf.ProbabilityProblem)

    def declines(self, problem: rf.SwitchedProblem) -> str | None:
        if isinstance(problem, rf.ProbabilityProblem) and problem.horizon < np.inf:
            return "it finds only the probability of ever escaping"
        return refinement.declines(problem.system)

    @np.errstate(over="ignore", invalid="ignore")
    def compute(self, problem: rf.SwitchedProblem) -> rf.Result:
        grid = Refinement(problem.system, problem.states)
        if isinstance(problem, rf.MeanProblem):
            return _means(grid, problem.weights, problem.rtol or DEFAULT_TOLERANCE)
        assert isinstance(problem, rf.ProbabilityProblem)
        return _probabilities(grid, problem.weights, problem.atol or DEFAULT_TOLERANCE)


def _means(grid: Refinement, weights: Floats, rtol: float) -> rf.MeanResult:
    alive = ~grid.line.infinite_mean
    values, errors, solutions = _converge(grid, alive, lambda elements: elements.solve(1.0, 1.0), rtol, 0.0)
    by_mode = np.where(alive[grid.cells], np.where(np.isfinite(values) & (values >= 0), values, np.nan), np.inf)
    time = mixed(by_mode, weights)
    spread = (values - time[:, None]) ** 2
    variances = [(_variance(elements, mean), probe) for elements, mean, probe in solutions]
    stds = [np.sqrt(np.abs(probe.read(variance) + spread) @ weights) for variance, probe in variances]
    unresolved = stds[0] * variances[0][0].roughness().max() if len(stds) == 1 else np.abs(stds[1] - stds[0])
    std, std_error = np.where(np.isinf(time), np.inf, stds[-1]), unresolved + _NOISE * time
    error = errors @ weights
    error[error > _HOPELESS * time] = np.inf
    return mean_result(time, error, rtol, _REMEDY, by_mode=by_mode, std=std, std_error=std_error)


def _variance(elements: Elements, mean: Field) -> Field:
    """Each switch adds the square of the change in the mean. Unlike E[T²] − E[T]², nothing cancels."""
    at_nodes, modes = elements.at_nodes(mean), np.arange(len(elements.jumps))
    sources = elements.switched((at_nodes - at_nodes[:, modes, modes][:, :, None]) ** 2)
    at_vertices = (elements.jumps * (mean.vertices[:, None] - mean.vertices[:, :, None]) ** 2).sum(axis=2)
    return elements.solve(sources, at_vertices)


def _probabilities(grid: Refinement, weights: Floats, atol: float) -> rf.ProbabilityResult:
    line = grid.line
    values, errors = line.can_escape[grid.cells].astype(float), np.zeros((len(grid.cells), len(weights)))
    if (open_ended := (line.can_escape & line.may_be_trapped)[grid.cells]).any():
        found, differences, _ = _converge(
            grid, line.can_escape, lambda elements: elements.solve(0.0, 0.0, 1.0), 0.0, atol
        )
        values[open_ended], errors[open_ended] = found[open_ended], differences[open_ended]
    error = np.nan_to_num(errors @ weights, nan=1.0)
    value, reason = np.clip(np.nan_to_num(values @ weights), 0, 1), np.where(error <= atol, "", _REMEDY)
    return rf.ProbabilityResult(value=value, error=error, converged=error <= atol, reason=reason.tolist())


def _converge(
    grid: Refinement, alive: Flags, solve: Callable[[Elements], Field], rtol: float, atol: float
) -> tuple[Floats, Floats, list[_Solution]]:
    """The values at [start, mode], their errors, and the solutions that were compared."""
    attempts = []
    # Fast switching averages the modes' speeds, which magnifies their rounding.
    noise = _NOISE + 8 * EPS * grid.line.system.leaving_rates.max() / (np.abs(grid.mesh.angles.forms).max() or np.inf)
    for thorough in (False, True):
        coarse, rough_field = grid.resolve(alive, solve, _ROUGHNESS, thorough=thorough)
        solutions = [(coarse, rough_field, grid.probe(coarse))]
        values = solutions[0][2].read(rough_field)
        unresolved = max(rough_field.roughness().max(), coarse.local_roughness().max())
        if unresolved <= _ROUGHNESS and not coarse.mesh.has_gaps:  # A second solution would show nothing new.
            return values, (noise + unresolved * len(coarse.alive)) * np.abs(values), solutions
        fine = grid.finer(alive)
        field, probe = solve(fine), grid.probe(fine)
        rough_values, values = values, probe.read(field)
        errors = 2 * np.abs(values - rough_values) + noise * np.abs(values)
        excess = float(np.nan_to_num(errors / (rtol * np.abs(values) + atol + 1e-300), nan=np.inf).max(initial=0.0))
        attempts.append((excess, values, errors, [*solutions, (fine, field, probe)]))
        if excess <= 1:
            break
    return min(attempts, key=lambda attempt: attempt[0])[1:]
