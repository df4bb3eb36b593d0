"""The long run of 2×2 matrices under Markov switching, from the generator of the angle θ of x = (cos θ, sin θ).

Let mode i turn x at the speed fᵢ, stretch it at the rate gᵢ = xᵀAᵢx, and give way to mode j at the rate qᵢⱼ. Then

    (Lₚu)ᵢ = fᵢuᵢ' + p gᵢuᵢ + Σⱼ qᵢⱼ (|Mᵢⱼx|ᵖ uⱼ(Mᵢⱼx) − uᵢ)

has the moment exponent as its rightmost eigenvalue (Arnold, "A formula connecting sample and moment stability of linear
stochastic systems", 1984). A reward s accrues at the rate γ = ρ·s, where ρL₀ = 0 and L₀u = γ − s.

L is discretised by upwind Galerkin elements on −π/2 ≤ θ ≤ π/2, whose two ends are the pole. The error of γ or of an
eigenvalue is the residual of u, weighted by ρ (Becker and Rannacher, "An optimal control approach to a posteriori error
estimation in finite element methods", 2001). So an element is split only where both are rough, and not at every
equilibrium. That keeps the mesh small for hundreds of modes.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from rdeframe.checks import EPS, Floats, Indices
from rdeframe_standard.long_run import perron
from rdeframe_standard.long_run.linear import Linear

# Tuning.
_LOW, _HIGH = 6, 9  # The numbers of basis functions in the two discretisations that are compared.
_FIRST_EDGES = np.pi * (np.array([0, 13, 26, 38, 51, 62, 74, 87, 100]) / 100 - 0.5)
_POWERS_PER_ELEMENT = 16  # The first elements are divided once more for every so much of |p|.
_NARROWEST = 1e-12
_MAX_ROUNDS, _MAX_WORK = 60, 8e6  # All rounds together, in entries of the matrices.
_PER_UNKNOWN = 50  # What an unknown costs beside those.
_SPLIT = 1 / 16  # Of the largest error of an element.
MAX_MODES, MAX_LINKS = 500, 12_000  # The latter counts the pairs of modes that can follow each other.
_AT_REST = 16 * EPS  # Rounding model: of the speed at an edge that is an equilibrium.
# Heuristics: they decide the error that is reported.
_SAFETY = 2.0
_LOOK_BACK, _SLOW, _SLOW_SAFETY = 7, 1 / 8, 3.0  # Rounds, a fall of the error over them, and a factor on the change.
_PER_SWITCH = 1e-3  # Of the slowest rate. A walk that is not resolved shows only as an error of about that rate.
_SOLVED = 1e-9  # Of the rates: the largest error of an eigenvalue that Arnoldi's method has really found.
_ONE_SIGN = 0.8  # An eigenfunction whose mean is below this share of that of its size is not the positive one.

_NODES, _WEIGHTS = legendre.leggauss(_HIGH + 5)
_SERIES = np.eye(_HIGH) - np.eye(_HIGH, k=2)  # Two hat functions, then bubbles, as in scalar/basis.py.
_SERIES[:2, :2] = [[0.5, 0.5], [-0.5, 0.5]]
_VALUES = legendre.legvander(_NODES, _HIGH - 1) @ _SERIES
_SLOPES = legendre.legvander(_NODES, _HIGH - 2) @ legendre.legder(_SERIES)
_TESTS = _VALUES.T * _WEIGHTS


class _Found(NamedTuple):
    """What one discretisation gives: the answer and then any other numbers, its rounding, and each element's error."""

    numbers: Floats
    rounding: float
    shares: Floats


def moment_exponent(factor: Linear, p: float, aim: float, start: Floats | None = None) -> tuple[float, float]:
    """With its error. For p < 0 it depends on where paths can get to, so give their `start` then."""
    factor, change = _centred(factor)
    edges, latest = _first_edges(factor, 1 + int(abs(p) / _POWERS_PER_ELEMENT)), [math.inf]
    edges, angles = (edges, []) if start is None else _with_barriers(edges, factor.matrices, change @ start)
    scale = abs(p) * factor.pace

    def solve(grid: _Grid) -> _Found:
        kept = grid.kept if start is None else grid.kept[grid.reached(angles)[grid.kept]]
        matrix, mass, ones = grid.matrix[kept][:, kept], grid.mass[kept][:, kept], grid.ones[kept]
        order = int((kept % _HIGH).max()) + 1
        # The lower order starts from a shift that is sure to lie above, so a wrong eigenvalue is not followed.
        above = min(latest[0], grid.bound) if order == _HIGH else grid.bound
        found = perron.rightmost(matrix, mass, above, ones, order)
        shares = grid.shares(kept, matrix - found.value * mass, found.left, found.right)
        means = [(own * (mass @ ones)).reshape(-1, order).sum(axis=1) for own in (found.left, found.right)]
        is_top = found.error <= _SOLVED * (scale + factor.rates.max())
        is_top &= all(abs(own.sum()) > _ONE_SIGN * np.abs(own).sum() for own in (means[1], means[0] * means[1]))
        latest[0] = found.value + 10 * shares.sum() + 1e-3 * scale if is_top else math.inf
        return _Found(np.array([found.value if is_top else math.nan]), found.error, shares)

    values, errors = _refined(partial(_Grid, factor, p, None), edges, solve, lambda _: aim)
    return float(values[0]), float(errors[0])


def exponent(factor: Linear, aim: float) -> tuple[float, float]:
    """The Lyapunov exponent, and its error."""
    factor = _centred(factor)[0]
    grids, edges = partial(_Grid, factor, 0.0, None), _first_edges(factor)
    aim = min(aim, most := _PER_SWITCH * factor.rates.min())
    values, errors = _refined(grids, edges, lambda grid: _average(grid, grid.growth)[0], lambda _: aim)
    return float(values[0]), float(errors[0]) if errors[0] <= most else math.inf


def poles(factor: Linear, reset: float | None, rtol: float) -> Floats:
    """The rate, the cv and the mode weights, at [value or error, quantity]. Poles must be in reach from everywhere.

    The mean time T to the next pole has the long-run average E[I²]/(2 E[I]), for the intervals I.
    """
    factor, change = _centred(factor)
    angle = None if reset is None else float(_angles(change @ [1.0, reset]))

    def solve(grid: _Grid) -> _Found:
        fluxes, kept = grid.returns @ grid.ones, grid.kept
        found, density = _average(grid, fluxes)
        rate, time = found.numbers[0], (grid.mass @ grid.ones)[kept]
        waits = perron.factorised((grid.returns - grid.matrix)[kept][:, kept])[0](time)
        square = 2 * rate * density @ (grid.mass[kept][:, kept] @ waits) - 1
        weights = np.maximum(np.bincount(kept // _HIGH % len(factor.laws), density * fluxes[kept]), 0.0)
        return _Found(np.array([rate, square, *(weights / weights.sum())]), found.rounding, found.shares)

    edges = np.union1d(_first_edges(factor), [] if angle is None else [angle])
    values, errors = _refined(partial(_Grid, factor, 0.0, angle), edges, solve, lambda rate: rtol * rate)
    errors[1:] += 2 * errors[0] / values[0] * (1 + np.abs(values[1:]))
    values[1] = math.sqrt(max(values[1], 0.0))
    errors[1] /= max(values[1], math.sqrt(errors[1]))
    return np.array([values, errors])


class _Grid:
    """Lₚ on a mesh, times the mass matrix. Unknowns are in the order of [element, mode, basis function].

    Attributes:
        kept: The unknowns that are in use.
        returns: The part of `matrix` that goes through the pole, to its other side or to the angle `reset`.
        growth: The reward whose average is the Lyapunov exponent.
        work: What it costs to solve on. Jumps link far elements, and so fill the factors in.
        bound: No eigenvalue is larger.
    """

    def __init__(self, factor: Linear, p: float, reset: float | None, edges: Floats) -> None:
        self.edges, self._modes, self.halves = edges, len(factor.laws), np.diff(edges) / 2
        self._index = np.arange(len(self.halves) * self._modes * _HIGH).reshape(-1, self._modes, _HIGH)
        self.kept, self.ones = self._index.ravel(), (self._index.ravel() % _HIGH < 2).astype(float)
        speeds, growths = _fields(factor.matrices, edges[:-1, None] + self.halves[:, None] * (1 + _NODES))
        growths, products = growths * self.halves[:, None], np.round(_TESTS @ _VALUES, 15)
        inside = np.einsum("aq,ieq,qb->eiab", _TESTS, speeds, _SLOPES)
        inside += p * np.einsum("aq,ieq,qb->eiab", _TESTS, growths, _VALUES)
        self.growth = np.einsum("aq,ieq->eia", _TESTS, growths).ravel()
        rates = factor.rates[:, None] * factor.transitions
        plain, gains = rates.copy(), np.zeros(self._modes)
        self.matrix = self._sparse(inside, self._index[..., None], self._index[:, :, None])
        for (i, j), jump in factor.jumps.items():
            self.matrix += rates[i, j] * self._jump(i, j, jump, p, rates[i, j])
            plain[i, j], gains[i] = 0.0, gains[i] + rates[i, j] * ((np.linalg.svdvals(jump) ** p).max() - 1)

        def by_mode(matrix: Floats) -> Any:
            return sparse.kron(sparse.diags_array(self.halves), sparse.kron(matrix, products, "coo"), "csr")

        self.mass, (crossings, self.returns) = by_mode(np.eye(self._modes)), self._fluxes(factor.matrices, reset)
        self.matrix += by_mode(plain - np.diag(factor.rates)) + crossings + self.returns
        fill = len(self.halves) * len({j for _, j in factor.jumps}) * _HIGH
        self.work = self.matrix.nnz + _PER_UNKNOWN * len(self.ones) + fill**2 / 4
        stretches = np.linalg.eigvalsh(p * (factor.matrices + factor.matrices.mT) / 2)[:, -1]
        self.bound = float((stretches + gains).max() + 1e-2 * abs(p) * factor.pace)

    def shares(self, kept: Indices, matrix: Any, left: Floats, right: Floats) -> Floats:
        """Each element's part in the error of the lower order."""
        is_high = kept % _HIGH >= _LOW
        parts = np.abs(left * is_high * (matrix @ (right * is_high)))
        return np.bincount(kept // (_HIGH * self._modes), parts, len(self.halves)).astype(float)

    def reached(self, angles: Any) -> Any:
        """Whether paths from some angles can get to each unknown's element."""
        rows, columns = (own // (_HIGH * self._modes) for own in self.matrix.nonzero())
        graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(self.halves),) * 2)
        found = np.isfinite(shortest_path(graph, unweighted=True, indices=self._element(angles))).any(axis=0)
        return found.repeat(_HIGH * self._modes)

    def _fluxes(self, matrices: Floats, reset: float | None) -> tuple[Any, Any]:
        """|f| (u beyond the edge − u before it) at each edge, with the first term at the pole apart."""
        speeds, count = _fields(matrices, self.edges[:-1, None])[0][..., 0].T, len(self.halves)
        speeds[np.abs(speeds) < _AT_REST * np.abs(matrices).max(axis=(1, 2))] = 0.0
        speeds[0] = -matrices[:, 0, 1]
        left, right = np.roll(self._index[..., 1], 1, axis=0), self._index[..., 0]
        before, beyond = np.where(speeds > 0, left, right), np.where(speeds > 0, right, left)
        if reset is not None:
            beyond[0] = beyond[min(int(self.edges.searchsorted(reset)), count - 1)]
        sizes = np.abs(speeds)
        crossings = self._sparse(sizes[1:], before[1:], beyond[1:]) - self._sparse(sizes, before, before)
        return crossings, self._sparse(sizes[0], before[0], beyond[0])

    def _jump(self, i: int, j: int, jump: Floats, p: float, rate: float) -> Any:
        """|Mx|ᵖ uⱼ(Mx), integrated over the pieces that M carries from one element into one other."""
        cuts = np.union1d(self.edges, _angles(np.linalg.solve(jump, _vectors(self.edges))))
        halves = np.diff(cuts)[:, None] / 2
        angles = cuts[:-1, None] + halves * (1 + _NODES)
        moved = np.tensordot(jump, _vectors(angles), 1)
        (sources, tests), (targets, values) = self._basis(angles), self._basis(_angles(moved))
        lengths, tests = np.hypot(*moved), tests * (halves * _WEIGHTS)[..., None]
        np.add.at(self.growth, self._index[sources, i], rate * np.einsum("eqa,eq->ea", tests, np.log(lengths)))
        blocks = (tests * lengths[..., None] ** p).mT @ values
        return self._sparse(blocks, self._index[sources, i, :, None], self._index[targets, j, None])

    def _basis(self, angles: Floats) -> tuple[Indices, Floats]:
        """The element of each row of angles, and the basis functions at them."""
        own = self._element(angles[:, len(_NODES) // 2])
        points = np.clip((angles - self.edges[own, None]) / self.halves[own, None] - 1, -1, 1)
        return own, legendre.legvander(points, _HIGH - 1) @ _SERIES

    def _element(self, angles: Any) -> Any:
        return self.edges[1:-1].searchsorted(angles)

    def _sparse(self, entries: Floats, rows: Indices, columns: Indices) -> Any:
        values, *places = (own.ravel() for own in np.broadcast_arrays(entries, rows, columns))
        return sparse.csr_array((values, tuple(places)), (self._index.size,) * 2)


def _average(grid: _Grid, reward: Floats) -> tuple[_Found, Floats]:
    """γ, and ρ. L₀ is bordered by the conditions that ρ has the mass one, and u the mean zero."""
    kept = grid.kept
    matrix, time, reward = grid.matrix[kept][:, kept], (grid.mass @ grid.ones)[kept], reward[kept]
    solve, solve_transposed = perron.factorised(sparse.block_array([[matrix, -time[:, None]], [-time[None], None]]))
    right = solve(np.append(-reward, 0.0))[:-1]
    density = solve_transposed(np.append(0 * reward, -1.0))[:-1]
    value = density @ reward
    rounding = perron.rounding(matrix, density, right, matrix @ right + reward - value * time)
    rounding += perron.rounding(sparse.diags_array(reward), density, np.ones(len(kept)), 0 * reward)
    return _Found(np.array([value]), rounding, grid.shares(kept, matrix, density, right)), density


def _refined(
    grids: Callable[[Floats], _Grid], edges: Floats, solve: Callable[[_Grid], _Found], aim: Callable[[float], float]
) -> tuple[Floats, Floats]:
    """The numbers and their errors. The meshes do not depend on the aim, so a higher one never does worse.

    Where one mode attracts to a line from which another repels, paths may walk deeper than any mesh, and both orders
    miss that. The error then stays in the narrowest elements and hardly falls, and it counts as unknown.
    """
    edges = np.append(edges[np.diff(edges, append=edges[-1]) > _NARROWEST / 4], edges[-1])
    best, work, history = (np.full(1, math.nan), np.full(1, math.inf)), 0.0, list[tuple[float, float]]()
    for _ in range(_MAX_ROUNDS):
        grid = grids(edges)
        fine, grid.kept = solve(grid), grid.kept[grid.kept % _HIGH < _LOW]
        errors = _SAFETY * np.abs(fine.numbers - solve(grid).numbers)
        errors[0] += _SAFETY * fine.shares.sum() + fine.rounding
        errors[np.isnan(errors)] = math.inf
        is_rounding = fine.shares.sum() < fine.rounding < math.inf and errors[0] < 8 * fine.rounding
        history.append((fine.numbers[0], errors[0]))
        value, error = history[-_LOOK_BACK:][0]
        if is_slow := errors[0] > _SLOW * error and not is_rounding:
            errors[0] += _SLOW_SAFETY * abs(fine.numbers[0] - value)
        if errors[0] <= best[1][0] or abs(fine.numbers[0] - best[0][0]) > errors[0] + best[1][0]:
            best = fine.numbers, errors
        if best[1][0] <= aim(best[0][0]) or is_rounding:
            return best
        if (work := work + grid.work) > _MAX_WORK:
            break
        shares = np.nan_to_num(fine.shares, nan=1.0) * (grid.halves > _NARROWEST)
        edges = np.union1d(edges, (edges[:-1] + grid.halves)[shares >= _SPLIT * shares.max()])
    is_deep = fine.shares[grid.halves < 16 * grid.halves.min()].sum() > fine.shares.sum() / 2
    return (best[0], best[1] + math.inf) if is_slow and is_deep else best


def _first_edges(factor: Linear, parts: int = 1) -> Floats:
    """They close in on the directions that a jump shrinks, next to which it varies fast."""
    edges = [np.linspace(_FIRST_EDGES[:-1], _FIRST_EDGES[1:], parts + 1).ravel()]
    for jump in {own.tobytes(): own for own in factor.jumps.values()}.values():
        _, sizes, directions = np.linalg.svd(jump)
        offsets = 4.0 ** -np.arange(2, math.log(min(sizes[0] / sizes[1], 1 / _NARROWEST), 4) + 1)
        edges.append(_angles(_vectors(_angles(directions[1]) + np.append(offsets, -offsets))))
    return np.unique(np.concatenate(edges))


def _with_barriers(edges: Floats, matrices: Floats, start: Floats) -> tuple[Floats, Floats]:
    """The edges with a start and the equilibria that paths cross only one way; and the angles that they enter first."""
    vectors, angle = np.linalg.eig(matrices)[1], float(_angles(start))
    rests = np.append(_angles(vectors[~vectors.imag.any(axis=(1, 2))].real.swapaxes(0, 1)), angle)
    speeds = _fields(matrices, rests[:, None])[0][..., 0]
    signs = np.sign(speeds) * (np.abs(speeds) > _AT_REST * np.abs(matrices).max(axis=(1, 2))[:, None])
    entered = _angles(_vectors(angle + _NARROWEST * np.setdiff1d(signs[:, -1], [0])))
    return np.union1d(edges, rests[np.ptp(signs, axis=0) < 2]), entered


def _centred(factor: Linear) -> tuple[Linear, Floats]:
    """The system in a coordinate (y − centre)/unit in which it is smaller, and the matrix that takes x there."""

    def size(own: Linear) -> float:
        return float(own.pattern[0, 1] * own.pattern[1, 0] + np.ptp(own.matrices.diagonal(0, 1, 2), axis=1).max() ** 2)

    (a, b), (_, d) = factor.matrices.transpose(1, 2, 0)
    centre = Fraction(float(b @ (d - a) / (2 * b @ b or math.inf)))
    shift, exact = np.array([[1, 0], [-centre, 1]]), np.vectorize(Fraction, [object])

    def shifted(matrices: Floats) -> Floats:
        return (shift @ exact(matrices) @ (2 * np.eye(2, dtype=int) - shift)).astype(float)

    jumps = {pair: shifted(jump) for pair, jump in factor.jumps.items()}
    moved = attrs.evolve(factor, matrices=shifted(factor.matrices), jumps=jumps)
    is_better = 4 * size(moved) < size(factor)
    balanced, axes = (moved if is_better else factor).balanced()
    return balanced, (shift.astype(float) if is_better else np.eye(2)) / axes[:, None]


def _fields(matrices: Floats, angles: Floats) -> tuple[Floats, Floats]:
    """f and g, at [mode, ...]."""
    (a, b), (c, d) = matrices.transpose(1, 2, 0)[..., None, None]
    cos, sin = _vectors(angles)
    return (c * cos + (d - a) * sin) * cos - b * sin**2, (a * cos + (b + c) * sin) * cos + d * sin**2


def _vectors(angles: Floats) -> Floats:
    return np.array([np.cos(angles), np.sin(angles)])


def _angles(vectors: Any) -> Any:
    return np.arctan2(np.where(vectors[0] < 0, -vectors[1], vectors[1]), np.abs(vectors[0]))
