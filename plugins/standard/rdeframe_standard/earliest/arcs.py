"""A scalar with bounds on its stays, or with jumps, exactly.

Each stay and each jump is a rising Möbius map, so toward an escape upward it is best to be high early. In a best
schedule every stay is as short or as long as it may be, or else free. Between two free stays, in the modes i and j,
lies a fixed map M. Moving time from one to the other gains nothing, so the first ends at a z where

    M'(z) fᵢ(z) = fⱼ(M(z)),

which is a quadratic equation. The last free stay may instead end where M leads exactly to the escape. That leaves
finitely many schedules. They are built in the order of their clocks, as points and as arcs, whose last free stay is
still open. Whatever is lower than something that has entered the same mode earlier is dropped.
"""

import heapq
import math
from fractions import Fraction
from itertools import count
from typing import Any, NamedTuple

import attrs
import numpy as np

from rdeframe.checks import Floats
from rdeframe.flow import ScalarEquation
from rdeframe_standard.earliest.fastest import Side, sides, travel_time
from rdeframe_standard.earliest.rules import Bound, Rules, Schedule

# Rounding model.
_MARGIN = 1e-11  # Relative, of a time. A free stay that is to lead exactly to the escape lasts this much longer.
_AGREED = 1e-6  # Relative. If the replay differs by more, rounding has misled the search, which then bounds nothing.
# Tuning.
_WORK = 10_000  # Points and arcs, on each side.
_LONGEST = 200  # Maps in an arc, or jumps at one instant. With no least stay, jumps can go on without end.
_BINS = 2048  # Of the clock, in the record of how high each mode has been entered.
_WINDOWS, _WIDER = 6, 4.0


def suits_arcs(rules: Rules) -> bool:
    """A jump must keep the order of the states."""
    return rules.start.size == 1 and all(
        jump.step or np.linalg.det(np.asarray(jump.matrix)) > 0 for jump in rules.jumps.values()
    )


@np.errstate(all="ignore")
def best_arcs(rules: Rules, known: float) -> Bound:
    """It looks farther and farther beyond a known bound, until it meets an escape or the horizon."""
    window, work, horizon = max(known, rules.time_scale) / 2, _WORK * rules.effort, rules.problem.horizon
    for _ in range(_WINDOWS):
        window = min(_WIDER * window, horizon * (1 + _AGREED))
        climbs = [_Climb(rules, side, window, work) for side in sides(rules)]
        lower, leads = min(climb.run() for climb in climbs), [climb.schedule for climb in climbs]
        if (work := min(climb.work for climb in climbs)) <= 0 or any(leads) or window > horizon:
            break
    found = min(climb.time for climb in climbs)
    doubt = abs(rules.earliest(leads, 2 * window).time - found) if any(leads) else 0.0
    return Bound(max(lower * (1 - _MARGIN) - 2 * doubt, 0.0) if doubt <= _AGREED * found else 0.0, leads)


class _Point(NamedTuple):
    """A mode is entered at y, after the stays of a linked list (those before, mode, duration)."""

    clock: float
    mode: int
    y: float
    past: Any
    instants: int = 0  # How many of those took no time, since the last that did.


@attrs.frozen
class _Arc:
    """A free stay from the origin, then fixed stays, and then `mode` is entered.

    Attributes:
        maps: Those after the free stay, without any identities.
        durations: Some lengths of the free stay, which span all that still matter.
        heights: The y to which each leads.
    """

    origin: _Point
    stays: tuple[tuple[int, float], ...]
    maps: tuple[Floats, ...]
    mode: int
    durations: Floats
    heights: Floats

    @property
    def delay(self) -> float:
        return self.origin.clock + sum(duration for _, duration in self.stays)


class _Climb:
    """The earliest escape upward, if it comes within the window."""

    def __init__(self, rules: Rules, side: Side, window: float, work: int) -> None:
        self.rules, self.side, self.time, self.work, self.bin = rules, side, window, work, window / _BINS
        self.top = math.inf if side.level is None else float(side.level)
        self.schedule: Schedule = []
        self.given_up = math.inf  # The earliest clock of all that was left open.
        self.highest = {mode: np.full(_BINS + 2, -math.inf) for mode in rules.entered}  # By the time of each bin.
        self.last_points = dict.fromkeys(rules.entered, -math.inf)
        self.seen: set[object] = set()
        self.queue: list[tuple[float, int, _Point | _Arc]] = []
        self.order = count()
        self.jumps = {}
        for pair, jump in rules.jumps.items():
            f, g, h = (part.item() for part in jump.step) if jump.step else (0.0, 0.0, 0.0)
            matrix = np.array([[1, g], [h, f * f + g * h]] if jump.step else jump.matrix)
            matrix = matrix * [[1, side.sign], [side.sign, 1]]
            self.jumps[pair] = matrix * math.copysign(1, matrix[0] @ [1, float(side.start)])
        self.fixed = {
            mode: {own: self._flow(mode, np.array(own)) for own in rules.system.stay_laws[mode].bounds if own < window}
            for mode in rules.entered
        }

    def run(self) -> float:
        """The time before which nothing escapes upward."""
        for mode in self.rules.first:
            self._arrive(_Point(0.0, mode, float(self.side.start), ()))
        while self.queue and self.queue[0][0] < self.time and self.work > 0:
            clock, _, label = heapq.heappop(self.queue)
            length = label.instants if isinstance(label, _Point) else len(label.maps)
            self.work -= 1 + length // 16
            if length > _LONGEST:
                self.given_up = min(self.given_up, clock)
            elif isinstance(label, _Point):
                self._from_point(label)
            else:
                self._from_arc(label)
        return min(self.time, self.given_up, self.queue[0][0] if self.queue else math.inf)

    def _from_point(self, point: _Point) -> None:
        clock, mode, y, past, instants = point
        if y <= self.last_points[mode] or y < self.highest[mode][int(clock / self.bin)]:
            return
        self.last_points[mode], shortest, longest = y, self.rules.shortest[mode], self.rules.longest[mode]
        self._record(mode, np.array([clock]), np.array([y]))
        if (end := travel_time(self.side.equations[mode], Fraction(y), self.side.level)) <= longest:
            self._arrive(_Point(clock + end, mode, math.inf, past), end)
        for duration, matrix in self.fixed[mode].items():
            for target, maps in self._switches(mode, matrix if duration else None) if duration < end else ():
                height, run = self._through(maps, y).item(), 0 if duration else instants + len(maps)
                self._arrive(_Point(clock + duration, target, height, (past, mode, duration), run))
        if shortest < (end := min(longest, self.time - clock)):
            durations = np.linspace(shortest, end, 2 + int((end - shortest) / self.bin))
            heights = self._through([self._flow(mode, durations)], y)
            if heights[-1] > y:
                for target, maps in self._switches(mode, None):
                    self._extend(_Arc(point, (), (), mode, durations, heights), (), maps, target)

    def _from_arc(self, arc: _Arc) -> None:
        clocks, heights = arc.delay + arc.durations, arc.heights
        bins = np.minimum(clocks[:-1] / self.bin, _BINS + 1).astype(int)
        is_open = (heights[1:] >= self.highest[arc.mode][bins]) & (heights[1:] > -math.inf) & (clocks[:-1] < self.time)
        if not len(rows := is_open.nonzero()[0]):
            return
        self._record(arc.mode, clocks, heights)
        kept = slice(rows[0], rows[-1] + 2)
        arc = attrs.evolve(arc, durations=arc.durations[kept], heights=heights[kept])
        # The next stay may be free even in a mode with a fixed one, as the last. Each speed is det(w, Aw), w = (1, z).
        whole, free, then = _product(arc.maps), self._matrix(arc.origin.mode), self._matrix(arc.mode)
        difference = _adjugate(whole) @ (whole @ free - then @ whole)
        for z in ScalarEquation.of(difference).equilibria if np.isfinite(difference).all() else ():
            self._close(arc, z)
        for duration, matrix in self.fixed[arc.mode].items():
            for target, maps in self._switches(arc.mode, matrix if duration else None):
                self._extend(arc, ((arc.mode, duration),), maps, target)

    def _extend(self, arc: _Arc, stays: tuple[tuple[int, float], ...], maps: list[Floats], target: int) -> None:
        """Go on by a fixed stay, or none, and a switch. Either may be where the arc first reaches the top."""
        arc = attrs.evolve(arc, stays=arc.stays + stays, mode=target)
        key = arc.origin[:3], target, b"".join(each.tobytes() for each in (*arc.maps, *maps)), arc.delay
        if key in self.seen:
            return
        self.seen.add(key)
        for each in maps:
            arc = attrs.evolve(arc, maps=(*arc.maps, each), heights=self._through([each], arc.heights))
            if arc.heights[0] < math.inf == arc.heights[-1]:
                u, v = _adjugate(_product(arc.maps)) @ ([0, 1] if math.isinf(self.top) else [1, self.top])
                if math.isfinite(v / u):
                    self._close(arc, Fraction(v / u), has_escaped=True)
        if arc.heights[0] < math.inf:
            heapq.heappush(self.queue, (arc.delay + arc.durations[0], next(self.order), arc))

    def _close(self, arc: _Arc, z: Fraction, *, has_escaped: bool = False) -> None:
        """End the free stay at z, if that is on the arc."""
        _, mode, y, past, _ = arc.origin
        duration = travel_time(self.side.equations[mode], Fraction(y), z) if y < z < self.top else math.inf
        if arc.durations[0] <= duration <= arc.durations[-1]:
            duration = min(duration * (1 + _MARGIN * has_escaped), arc.durations[-1])
            for stay in (mode, duration), *arc.stays:
                past = past, *stay
            height = math.inf if has_escaped else self._through(arc.maps, float(z)).item()
            self._arrive(_Point(arc.delay + duration, arc.mode, height, past))

    def _arrive(self, point: _Point, last: float = 0.0) -> None:
        """At y = inf it has escaped, after a `last` stay."""
        if point.clock < self.time and point.y == math.inf:
            self.time, stays, past = point.clock, [(point.mode, last)], point.past
            while past:
                past, mode, duration = past
                stays.append((mode, duration))
            self.schedule = stays[::-1]
        elif point.clock < self.time and point.y > -math.inf:
            heapq.heappush(self.queue, (point.clock, next(self.order), point))

    def _record(self, mode: int, clocks: Floats, heights: Floats) -> None:
        highest, is_finite = self.highest[mode], heights < math.inf
        bins = np.minimum(clocks[is_finite] / self.bin + 1, _BINS + 1).astype(int)
        highest[bins] = np.maximum(highest[bins], heights[is_finite])
        np.maximum.accumulate(highest, out=highest)

    def _switches(self, mode: int, stay: Floats | None) -> list[tuple[int, list[Floats]]]:
        """Each next mode, with the maps that lead to it."""
        targets = np.flatnonzero(self.rules.follows[mode]).tolist()
        return [(j, [each for each in (stay, self.jumps.get((mode, j))) if each is not None]) for j in targets]

    def _through(self, maps: list[Floats] | tuple[Floats, ...], y: Floats | float) -> Floats:
        """After some maps; inf where it has escaped upward, and −inf where it has passed the pole below."""
        heights = np.asarray(y)
        for (a, b), (c, d) in maps:
            u = a + b * heights
            after = np.where(u > 0, (c + d * heights) / u, np.copysign(math.inf, -b))
            heights = np.where(np.isinf(heights), heights, np.where(after >= self.top, math.inf, after))
        return heights

    def _matrix(self, mode: int) -> Floats:
        equation = self.side.equations[mode]
        half = float(equation.linear) / 2
        return np.array([[-half, -float(equation.quadratic)], [float(equation.constant), half]])

    def _flow(self, mode: int, durations: Floats) -> Floats:
        """A positive multiple of exp(At), at [i, j, time], with small entries kept. A whole turn leaves U negative."""
        matrix, discriminant = self._matrix(mode), self.side.equations[mode].discriminant
        rate = math.sqrt(abs(discriminant)) / 2
        if discriminant < 0:
            angles = np.minimum(rate * durations, math.pi)
            return np.multiply.outer(np.eye(2), np.cos(angles)) + np.multiply.outer(matrix, np.sin(angles) / rate)
        large = rate + abs(matrix[0, 0])
        diagonal = large, matrix[0, 1] * matrix[1, 0] / large if large else 0.0
        np.fill_diagonal(matrix, diagonal[:: 1 if matrix[0, 0] > 0 else -1])  # A + rate·I
        growth = -np.expm1(-2 * rate * durations) / (2 * rate) if rate else durations
        return np.multiply.outer(np.eye(2), np.exp(-2 * rate * durations)) + np.multiply.outer(matrix, growth)


def _product(maps: tuple[Floats, ...]) -> Floats:
    whole = np.eye(2)
    for each in maps:
        whole = each @ whole / np.abs(whole).max()
    return whole


def _adjugate(matrix: Floats) -> Floats:
    return np.array([[matrix[1, 1], -matrix[0, 1]], [-matrix[1, 0], matrix[0, 0]]])
