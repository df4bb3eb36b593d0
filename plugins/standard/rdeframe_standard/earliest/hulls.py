"""A lower bound for small systems, from the convex hull of all that can be reached.

The k×k minors x of the frame obey a linear equation x' = Bᵢx, and det U and the limits are linear in them: a path lives
while c·x > 0 for a few c. So a state that is a positive combination of states reached no later, in the same mode,
cannot escape before all of those do, and is dropped. The others are followed in the order of their clocks. If none is
left, nothing ever escapes (Guglielmi and Protasov, "Exact computation of joint spectral characteristics of linear
operators", 2013). A new vertex is moved a little outward, so that it covers its neighbours too.

Within a step h, write bᵢ = hBᵢ with ‖bᵢ‖ ≤ β and ‖bᵢ − bⱼ‖ ≤ δ. The term of order r in Peano's series is the mean
product of the b at r ordered random times, over r!. So any switching carries a unit x to a mean, over pairs, of

    (exp bᵢ + exp bⱼ)x/2 + (2bᵢbⱼ − bᵢ² − bⱼ²)x/4.

That is exact for i = j. Three times differ in their modes at most 3/2 as often as two, so the other pairs are off by at
most max ‖(bᵢbⱼbₗ − (bᵢ³ + bⱼ³ + bₗ³)/3)x‖/4 + δβ³ exp(β)/8. On the way, x stays within max ‖bᵢbⱼbₗx‖/6 + β⁴ exp(β)/24
of the hull of x, x + bᵢx/2 and x + (bᵢ + bⱼ + bᵢbⱼ)x/2, the Bernstein coefficients of the first three terms. Each such
ball is replaced by a cross-polytope around it.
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
from scipy.linalg import expm
from scipy.linalg.lapack import dgesv
from scipy.optimize import nnls

from rdeframe.checks import Floats
from rdeframe.paths import minors
from rdeframe_standard.earliest.rules import Rules, Schedule

# Rounding model, for vectors of length one.
_INSIDE, _CLEAR = 1e-14, 1e-10  # A point this near to a hull is in it; and one this near to an escape has escaped.
# Tuning.
_MAX_MINORS, _MAX_MODES = 10, 8
_WORK = 8e6  # In vertices that are compared with a point.
_CALL = 130  # The work of one call to NumPy or SciPy.
_FIRST_STEPS, _LONGEST_STEP = 24, 0.15  # To the goal; and times 1/β.
_FIRST_PUSH = 0.5  # The share of its leeway by which a vertex is moved.
_FINER = 0.6  # From pass to pass, of the step and the push.
_THREATS, _MOST_STEPS, _LEAST_DISTANCE = 48, 400, 0.003
_CROWD, _FARTHEST = 40, 0.1  # A hull with more vertices than this, over the push, has them moved farther; up to that.
_AHEAD = 128  # Points that are tried in a simplex.
_STALE = 0.25  # A hull that grows by this share has its old vertices sifted too.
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


def hull_bounds(rules: Rules, best: Schedule, span: float, goal: float) -> Iterator[float]:
    """Bounds up to `goal`, from finer and finer steps for a time like `span`, until the work is spent."""
    linear, work = _Linear(rules), _WORK * rules.effort
    step, push = min(span / _FIRST_STEPS, _LONGEST_STEP / (linear.norm or 1 / span)), _FIRST_PUSH
    threats = _Threats(linear, best, min(span, (_MOST_STEPS if goal < math.inf else _FIRST_STEPS) * step), goal)
    while work > 0:
        reach = _Reach(linear, threats, step, push, work)
        if not (lower := reach.bound()):  # As where jumps can come without end at one instant.
            return
        yield lower
        step, push, work = step * _FINER, push * _FINER, reach.work


class _Maps(NamedTuple):
    """Matrices, of which some are off at a unit x by at most max ‖cubics·x‖ + rest."""

    exact: Floats
    inexact: Floats
    cubics: Floats
    rest: float

    def radii(self, points: Floats) -> Floats:
        return np.linalg.norm(points @ self.cubics.mT, axis=2).max(axis=0) + self.rest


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
        across = np.eye(len(scales))[1:] * math.sqrt(len(scales) - 1)
        self._cross = np.vstack([across, -across])  # It holds the unit ball across the first axis.
        self.step, self.sweep = cache(self._step), cache(self._sweep)

    def _derivative(self, matrix: Floats) -> Floats:
        """How the minors of a frame X change while X' = matrix·X."""
        moved, columns = np.tensordot(matrix, self._frames, 1), np.arange(self._frames.shape[1])[:, None]
        return np.sum([minors(np.where(columns == column, moved, self._frames)) for column in columns], axis=0)

    def _step(self, modes: tuple[int, ...], duration: float) -> _Maps:
        """Where any switching among these modes ends."""
        b, size = self.modes[list(modes)] * duration, self.norm * duration
        halves, thirds = expm(b) / 2 - b @ b / 4, b @ b @ b / 3
        pairs, is_pure = halves[:, None] + halves + b[:, None] @ b / 2, np.eye(len(b), dtype=bool)
        cubics = b[:, None, None] @ b[:, None] @ b - thirds[:, None, None] - thirds[:, None] - thirds
        rest = np.linalg.norm(b[:, None] - b, 2, axis=(2, 3)).max() * size**3 * math.exp(size) / 8
        return _Maps(pairs[is_pure], pairs[~is_pure], cubics.reshape(-1, *b.shape[1:]) / 4, rest)

    def _sweep(self, modes: tuple[int, ...], duration: float) -> _Maps:
        """Where it is on the way."""
        b, size = self.modes[list(modes)] * duration, self.norm * duration
        terms = np.concatenate([0 * b[:1], b / 2, *(b[:, None] + b + b[:, None] @ b) / 2])
        cubics = (b[:, None, None] @ b[:, None] @ b).reshape(-1, *b.shape[1:]) / 6
        return _Maps(b[:0], np.eye(b.shape[1]) + terms, cubics, size**4 * math.exp(size) / 24)

    def images(self, maps: _Maps, points: Floats) -> Floats:
        """Points whose cone holds all the balls, in the order of their origins. A reflection turns each polytope."""
        exact, centres = ((each @ points.T).transpose(2, 0, 1) for each in maps[:2])
        radii = (maps.radii(points)[:, None] / np.linalg.norm(centres, axis=2))[..., None, None]
        centres = _unit(centres[:, :, None])
        mirrors = _unit(centres + np.eye(points.shape[1])[0])
        turned = self._cross - 2 * (self._cross * mirrors).sum(axis=3, keepdims=True) * mirrors
        corners = (centres + radii / np.sqrt(1 - radii**2) * turned).reshape(len(points), -1, points.shape[1])
        return _unit(np.concatenate([exact, corners], axis=1).reshape(-1, points.shape[1]))

    def is_clear(self, sweep: _Maps, points: Floats) -> bool:
        return bool((self.walls @ sweep.inexact @ points.T > sweep.radii(points) + _CLEAR).all())


class _Threats:
    """Some ways to an escape, as walls carried back in time. They only suggest how coarse a hull may be."""

    def __init__(self, linear: _Linear, best: Schedule, span: float, goal: float) -> None:
        self.span, self.goal, rules, rng = span, goal, linear.rules, np.random.default_rng(0)
        stays = zip(rng.choice(rules.entered, (_THREATS, 4)), rng.dirichlet(np.ones(4), _THREATS) * span, strict=True)
        times, walls = [np.zeros(1)], [linear.walls[None]]
        for schedule in [best, *(rules.allowed(list(zip(*each, strict=True))) for each in stays)]:
            left, last, following = 0.0, linear.walls, -1
            for mode, duration in reversed(schedule):
                if (mode, following) in linear.jumps:
                    last = last @ linear.jumps[mode, following]
                own = np.linspace(0, min(duration, span), 2 + int(_FIRST_STEPS * min(duration / span, 1)))[1:]
                times.append(left + own)
                walls.append(_unit(last @ expm(linear.modes[mode] * own[:, None, None])))
                left, last, following = left + own[-1], walls[-1][-1], mode
        order = np.concatenate(times).argsort()
        self._times, self._walls = np.concatenate(times)[order], np.concatenate(walls)[order].reshape(-1, len(last[0]))

    def leeway(self, point: Floats, clock: float) -> float:
        """How fast it could drift without meeting any of them by the goal."""
        left = min(self.goal - clock, self.span)
        count = self._times.searchsorted(left, side="right") * len(self._walls) // len(self._times)
        return max((self._walls[:count] @ point).min(), _LEAST_DISTANCE) / (left + self.span / _FIRST_STEPS)


class _Reach:
    """One pass. A node is a group of modes, and whether its least stay is over and no greatest is to come."""

    def __init__(self, linear: _Linear, threats: _Threats, step: float, push: float, work: float) -> None:
        self.linear, self.threats, self.step, self.push, self.work = linear, threats, step, push, work
        self.lower = threats.goal
        rules = self.rules = linear.rules
        self.is_closed = True  # Whether every point so far has been followed until it was covered.
        is_brief = rules.shortest < _SHORTEST_DWELL * step
        links = rules.follows & is_brief & is_brief[:, None]
        for pair in rules.jumps:
            links[pair] = False
        self.groups = {mode: tuple(group) for group in rules.classes(links) for mode in group}
        self.is_free = {mode: links[mode, list(group)].any() for mode, group in self.groups.items()}
        self.exits: dict[tuple[int, ...], set[tuple[int, int]]] = defaultdict(set)  # To a mode, by the jump from which.
        for i, j in np.argwhere(rules.follows).tolist():
            if i in self.groups and not (links[i, j] and j in self.groups[i]):
                self.exits[self.groups[i]].add((j, i if (i, j) in rules.jumps else -1))
        self.hulls: dict[tuple[tuple[int, ...], bool], Floats] = defaultdict(lambda: linear.start[:0])
        self.waiting: dict[tuple[int, tuple[int, ...], bool], list[Floats]] = {}
        self.queue: list[tuple[int, tuple[int, ...], bool]] = []

    def bound(self) -> float:
        """The time before which nothing escapes; the goal at most, unless nothing ever does."""
        for mode in self.rules.first:
            self._send(self.groups[mode], self.is_free[mode], 0.0, self.linear.start)
        while self.queue and (clock := self.queue[0][0] * self.step / _TICKS) < self.lower:
            _, group, is_free = key = heapq.heappop(self.queue)
            points = self._new_vertices(group, is_free, clock, np.concatenate(self.waiting.pop(key)))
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
                duration = length / count
                if may_leave and self.exits[group]:
                    self._leave(group, clock, self.linear.images(self.linear.sweep(group, duration), points))
                if not self._lasts(group, clock, points, duration):
                    return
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
        for target, source in sorted(self.exits[group]):
            landed = points if source < 0 else _unit(points @ self.linear.jumps[source, target].T)
            self._send(self.groups[target], self.is_free[target], clock, landed)

    def _new_vertices(self, group: tuple[int, ...], is_free: bool, clock: float, points: Floats) -> Floats:
        """Widen a node's hull to hold these points. Each simplex that is found in it settles the next few within."""
        hull, is_open = self.hulls[group, is_free], np.ones(len(points), dtype=bool)
        known = len(hull)
        for row, point in enumerate(points):
            if not is_open[row] or self.work <= 0:
                continue
            corners, outward = self._nearest(hull, point)
            if (distance := math.sqrt(outward @ outward)) > _INSIDE:
                crowding = max(len(hull) * self.push / _CROWD, 1.0) ** 2
                way = self.push * crowding * self.step * self.threats.leeway(point, clock)
                vertex = _unit(point + min(way, _FARTHEST) / distance * outward)
                hull, corners = np.vstack([hull, vertex]), np.vstack([corners, vertex])
            if len(corners) == len(point):
                shares, singular = dgesv(corners.T, points[row : row + _AHEAD].T)[2:]
                is_open[row : row + _AHEAD] &= ~(shares.min(axis=0) >= 0) | bool(singular)
        is_kept = np.ones(len(hull), dtype=bool)
        for row in range(0 if len(hull) > (1 + _STALE) * known else known, len(hull) if self.work > 0 else 0):
            is_kept[row] = False
            is_kept[row] = np.linalg.norm(self._nearest(hull[is_kept], hull[row])[1]) > _INSIDE
        self.hulls[group, is_free] = hull[is_kept]
        return hull[known:][is_kept[known:]]

    def _nearest(self, hull: Floats, point: Floats) -> tuple[Floats, Floats]:
        """The vertices that span the nearest point of their cone, and the way from there to this one."""
        self.work, shares = self.work - _CALL - len(hull), np.zeros(len(hull))
        with suppress(RuntimeError):
            shares = nnls(hull.T, point)[0] if len(hull) else shares
        return hull[shares > 0], point - shares @ hull


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
