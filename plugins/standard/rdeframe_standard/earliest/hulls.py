"""A lower bound for small systems, from the convex hull of all that can be reached.

The k×k minors x of the frame obey a linear equation x' = Bᵢx, and det U and the limits are linear in them: a path lives
while c·x > 0 for a few c. So a state that is a positive combination of states reached no later, in the same mode,
cannot escape before all of those do, and is dropped. The others are followed in the order of their clocks. If none is
left, nothing ever escapes (Guglielmi and Protasov, "Exact computation of joint spectral characteristics of linear
operators", 2013). A new vertex is moved a little outward, so that it covers its neighbours too.

Within a step h, let i and j be the modes at the later and at the earlier of two uniform random times. With ‖Bᵢ‖ ≤ β,
‖Bᵢ − Bⱼ‖ ≤ δ and Eᵢ = exp(hBᵢ), the terms of Peano's series show that any switching carries x to a mean of

    (Eᵢ + Eⱼ)x/2 + h²(2BᵢBⱼ − Bᵢ² − Bⱼ²)x/4,    each to within δh(hβ)² exp(hβ)‖x‖/3, or exactly if i = j.

On the way it stays within (hβ)³ exp(hβ)‖x‖/6 of the hull of x, x + hBᵢx/2 and x + h(Bᵢ + Bⱼ)x/2 + h²BᵢBⱼx/2, which are
the Bernstein coefficients of the quadratic terms. Each such ball is replaced by a simplex around it.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, helmert
from scipy.optimize import nnls

from rdeframe.checks import Floats
from rdeframe.paths import minors
from rdeframe_standard.earliest.rules import Rules

# Rounding model, for vectors of length one.
_INSIDE, _CLEAR = 1e-14, 1e-10  # A point this near to a hull is in it; and one this near to an escape has escaped.
# Tuning.
_MAX_MINORS, _MAX_MODES = 10, 16
_WORK = 4e7  # In vertices that are compared with a point.
_CALL = 600  # The work of one call to NumPy or SciPy.
_FIRST_STEPS, _LONGEST_STEP = 24, 0.25  # To the goal; and times 1/β.
_FIRST_PUSH = 0.02  # As a share of a step's way.
_SHORTEST_DWELL = 4  # In steps. A shorter one is ignored, as each switch may gain a step.
_TICKS = 4  # Of the clock, in a step.


def suits_hulls(rules: Rules) -> bool:
    """A jump needs a matrix, and could carry two eigenvalues over a limit without changing the sign of c·x."""
    has_eigenvalue = any(limit.weights_for(rules.start.shape) is None for limit in rules.limits)
    return (
        math.comb(sum(rules.start.shape), rules.system.k) <= _MAX_MINORS
        and len(rules.entered) <= _MAX_MODES
        and not any(has_eigenvalue or jump.matrix is None for jump in rules.jumps.values())
    )


def hull_bounds(rules: Rules, span: float, goal: float, effort: int) -> Iterator[float]:
    """Bounds up to `goal`, from finer and finer steps for a time like `span`, until the work is spent."""
    linear, work = _Linear(rules), _WORK * effort
    step, push = min(span / _FIRST_STEPS, _LONGEST_STEP / (linear.norm or 1 / span)), _FIRST_PUSH
    while work > 0:
        reach = _Reach(linear, step, push, goal, work)
        yield reach.bound()
        step, push, work = step / 2, push / 2, reach.work


class _Maps(NamedTuple):
    """Matrices, each with the radius of a ball around its image of a unit vector."""

    matrices: Floats
    radii: Floats


class _Linear:
    """The start, modes, jumps and escapes in balanced Plücker coordinates. Points are rows of length one."""

    def __init__(self, rules: Rules) -> None:
        self.rules, k, axes = rules, rules.system.k, rules.motion.axes
        self._frames = np.eye(len(axes))[:, np.array(list(combinations(range(len(axes)), k))).T]
        scales = (minors(axes[:, None, None] * self._frames)).diagonal()
        self.start = _unit(minors(np.vstack([np.eye(k), rules.start])[..., None]).T / scales)
        modes = np.array([self._derivative(mode.matrix) for mode in rules.system.modes]) * scales / scales[:, None]
        self.modes = modes - np.trace(modes, axis1=1, axis2=2)[:, None, None] / len(scales) * np.eye(len(scales))
        self.norm = float(np.linalg.norm(self.modes[rules.entered], 2, axis=(1, 2)).max())
        self.jumps = {}
        for pair, jump in rules.jumps.items():
            matrix = minors(np.tensordot(np.asarray(jump.matrix), self._frames, 1)) * scales / scales[:, None]
            self.jumps[pair] = matrix * math.copysign(1, matrix[0] @ self.start[0])
        walls = [np.eye(len(scales))[0]]
        for limit in rules.limits:
            if (weights := limit.weights_for(rules.start.shape)) is None:  # det(L·U − V)
                walls.append(minors(np.vstack([limit.level * np.eye(k), -np.eye(k)])[..., None])[:, 0])
            else:  # L det U − tr(adj U · WᵀV)
                coupling = np.block([[np.zeros((k, k)), weights.T], [np.zeros((len(weights), len(axes)))]])
                walls.append(limit.level * walls[0] - self._derivative(coupling)[0])
        self.walls = _unit(np.array(walls) * scales)
        self.walls *= np.sign(self.walls @ self.start.T)
        corners = helmert(len(scales), full=True).T * (np.arange(len(scales)) > 0)
        self._simplex = _unit(corners) * (len(scales) - 1)  # It holds the unit ball, and lies across the first axis.
        self.step, self.sweep = cache(self._step), cache(self._sweep)

    def _derivative(self, matrix: Floats) -> Floats:
        """How the minors of a frame X change while X' = matrix·X."""
        moved, columns = np.tensordot(matrix, self._frames, 1), np.arange(self._frames.shape[1])[:, None]
        return np.sum([minors(np.where(columns == column, moved, self._frames)) for column in columns], axis=0)

    def _step(self, modes: tuple[int, ...], duration: float) -> _Maps:
        """Where any switching among these modes ends."""
        b, size = self.modes[list(modes)] * duration, self.norm * duration
        halves = expm(b) / 2 - b @ b / 4
        spread = np.linalg.norm(b[:, None] - b, 2, axis=(2, 3)).max()
        radii = (1 - np.eye(len(b))) * spread * size**2 * math.exp(size) / 3
        return _Maps(np.concatenate(halves[:, None] + halves + b[:, None] @ b / 2), radii.ravel())

    def _sweep(self, modes: tuple[int, ...], duration: float) -> _Maps:
        """Where it is on the way."""
        b, size = self.modes[list(modes)] * duration, self.norm * duration
        terms = np.concatenate([0 * b[:1], b / 2, *(b[:, None] + b + b[:, None] @ b) / 2])
        return _Maps(np.eye(b.shape[1]) + terms, np.full(len(terms), size**3 * math.exp(size) / 6))

    def images(self, maps: _Maps, points: Floats) -> Floats:
        """Points whose cone holds all the balls. Each simplex is turned to its centre by a reflection."""
        centres = points @ maps.matrices.mT
        radii = maps.radii[:, None] / np.linalg.norm(centres, axis=2)
        centres, is_ball = _unit(centres), radii > 0
        balls, radii = centres[is_ball][:, None], radii[is_ball][:, None, None]
        mirrors = _unit(balls + np.eye(points.shape[1])[0])
        corners = self._simplex - 2 * (self._simplex * mirrors).sum(axis=2, keepdims=True) * mirrors
        return _unit(np.concatenate([centres[~is_ball], *(balls + radii / np.sqrt(1 - radii**2) * corners)]))

    def is_clear(self, maps: _Maps, points: Floats) -> bool:
        return bool(((self.walls @ maps.matrices @ points.T).min(axis=(1, 2)) > maps.radii + _CLEAR).all())


class _Reach:
    """One pass. A node is a group of modes, and whether its least stay is over and no greatest is to come."""

    def __init__(self, linear: _Linear, step: float, push: float, goal: float, work: float) -> None:
        self.linear, self.step, self.push, self.lower, self.work = linear, step, push, goal, work
        rules = self.rules = linear.rules
        self.is_closed = True  # Whether every point so far has been followed until it was covered.
        is_brief = rules.shortest < _SHORTEST_DWELL * step
        links = rules.follows & is_brief & is_brief[:, None]
        for pair in rules.jumps:
            links[pair] = False
        self.groups = {mode: tuple(group) for group in rules.classes(links) for mode in group}
        self.is_free = {mode: links[mode, list(group)].any() for mode, group in self.groups.items()}
        self.hulls: dict[tuple[tuple[int, ...], bool], Floats] = defaultdict(lambda: linear.start[:0])
        self.waiting: dict[tuple[int, tuple[int, ...], bool], list[Floats]] = {}
        self.queue: list[tuple[int, tuple[int, ...], bool]] = []

    def bound(self) -> float:
        """The time before which nothing escapes; the goal at most, unless nothing ever does."""
        for mode in self.rules.first:
            self._send(self.groups[mode], self.is_free[mode], 0.0, self.linear.start)
        while self.queue and (clock := self.queue[0][0] * self.step / _TICKS) < self.lower:
            _, group, is_free = key = heapq.heappop(self.queue)
            points = self._new_vertices(group, is_free, np.concatenate(self.waiting.pop(key)))
            if self.work <= 0:
                return clock
            if len(points):
                self._follow(group, is_free, clock, points)
        return math.inf if self.is_closed and not self.queue else self.lower

    def _send(self, group: tuple[int, ...], is_free: bool, clock: float, points: Floats) -> None:
        key = math.floor(clock / self.step * _TICKS + 1e-9), group, bool(is_free)
        if key not in self.waiting:
            heapq.heappush(self.queue, key)
        self.waiting.setdefault(key, []).append(points)

    def _follow(self, group: tuple[int, ...], is_free: bool, clock: float, points: Floats) -> None:
        """Through one step of a free node, or through a stay as far as its bounds matter."""
        shortest, longest = self.rules.system.stay_laws[group[0]].bounds
        parts = [(self.step, True)] if is_free else [(shortest, False), (longest - shortest, True)]
        if math.isinf(longest) and not is_free:
            parts = parts[: int(math.isfinite(shortest))]
        for length, may_leave in parts:
            count = math.ceil(length / self.step)
            if may_leave and not count:
                self._leave(group, clock, points)
            for _ in range(count):
                if not self._lasts(group, clock, points, duration := length / count):
                    return
                if may_leave:
                    self._leave(group, clock, self.linear.images(self.linear.sweep(group, duration), points))
                points, clock = self.linear.images(self.linear.step(group, duration), points), clock + duration
        if is_free or math.isinf(longest):
            self._send(group, True, clock, points)

    def _lasts(self, group: tuple[int, ...], clock: float, points: Floats, duration: float) -> bool:
        """Whether these points are to be followed beyond this step. If not, the bound is no later than their end."""
        self.work -= _CALL + len(points)
        shares = [1.0, 0.75, 0.5, 0.25] if self.work > 0 and clock < self.lower else []
        share = next((x for x in shares if self.linear.is_clear(self.linear.sweep(group, x * duration), points)), 0.0)
        if share < 1:
            self.lower, self.is_closed = min(self.lower, clock + share * duration), False
        return share == 1

    def _leave(self, group: tuple[int, ...], clock: float, points: Floats) -> None:
        pairs = [(i, j) for i in group for j in np.flatnonzero(self.rules.follows[i]).tolist()]
        for target in {j for i, j in pairs if (i, j) not in self.rules.jumps and not (j in group and self.is_free[j])}:
            self._send(self.groups[target], self.is_free[target], clock, points)
        for source, target in (pair for pair in pairs if pair in self.rules.jumps):
            landed = _unit(points @ self.linear.jumps[source, target].T)
            self._send(self.groups[target], self.is_free[target], clock, landed)

    def _new_vertices(self, group: tuple[int, ...], is_free: bool, points: Floats) -> Floats:
        """Widen a node's hull to hold these points. Each simplex that is found in it settles all the points within."""
        hull = self.hulls[group, is_free]
        known, modes = len(hull), self.linear.modes[self.rules.entered]
        points = points[np.linalg.norm(points - points.mean(axis=0), axis=1).argsort()]
        while len(points) and self.work > 0:
            self.work -= _CALL + len(hull) + len(points) / 8
            point, points, shares = points[-1], points[:-1], np.zeros(len(hull))
            with suppress(RuntimeError):
                shares = nnls(hull.T, point)[0] if len(hull) else shares
            corners, outward = hull[shares > 0], point - shares @ hull
            if (distance := math.sqrt(outward @ outward)) > _INSIDE:
                slopes = modes @ point
                way = self.step * math.sqrt(np.square(slopes - np.outer(slopes @ point, point)).sum(axis=1).max())
                vertex = _unit(point + self.push * way / distance * outward)
                hull, corners = np.vstack([hull, vertex]), np.vstack([corners, vertex])
            with suppress(np.linalg.LinAlgError):
                if len(corners) == len(point):
                    points = points[~(np.linalg.solve(corners.T, points.T) >= 0).all(axis=0)]
        self.hulls[group, is_free] = hull
        return hull[known:]


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
