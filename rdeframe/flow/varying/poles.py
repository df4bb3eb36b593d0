"""From the intervals on which U may be singular to a list of poles.

Intervals that meet, across the ends of arcs too, form one cluster. A cluster holds a pole if det U has different
signs at its two ends, or if its zeros are real and semisimple. Anything else may be a near miss, and ends the list.
"""

from typing import NamedTuple

import numpy as np

from rdeframe.checks import EPS, Floats
from rdeframe.flow.varying.zeros import contacts

_TIME_ROUNDING = 2 * EPS  # Error model: of a time made from an origin, an offset and a share of a length.
_MOST_MEMBERS = 32  # Tuning: a longer cluster is given up.


class Pole(NamedTuple):
    """`multiplicity` zeros of det U, all from `lower` to `upper`."""

    time: float
    lower: float
    upper: float
    multiplicity: int


class _Member(NamedTuple):
    """A `Contact` in units of time, cut to the range that was searched. `reach` is its uncut end."""

    lower: float
    time: float
    upper: float
    reach: float
    order: int
    is_transversal: bool
    signs: tuple[float, float]
    is_inside: bool
    is_open: tuple[bool, bool]


class PoleList:
    """The poles of one orbit, as its arcs come in.

    Attributes:
        poles: Those that are certain.
        unclear_from: The time from which it is not known whether there is one, or None.
    """

    def __init__(self, count: float, *, needs_multiplicity: bool = True) -> None:
        self.poles: list[Pole] = []
        self.unclear_from: float | None = None
        self._missing, self._cluster = count, list[_Member]()
        self._needs_multiplicity = needs_multiplicity

    @property
    def is_closed(self) -> bool:
        """Whether it has all that were asked for, or cannot go on."""
        return self._missing <= 0 or self.unclear_from is not None

    @property
    def is_pending(self) -> bool:
        """Whether the next arc is needed to judge what lies at the end of the last."""
        return bool(self._cluster)

    def search(self, u: Floats, errors: Floats, sign: float, origin: Floats, offset: Floats, length: Floats) -> None:
        """Add the poles on these arcs, with the fields of `Arcs`."""
        for row, low, high, found in contacts(u, errors):
            lower, upper = max(found.lower, low), min(found.upper, high)
            places = np.array([lower, found.centre, upper, found.upper])
            times = origin[row] + (offset[row] + length[row] * (places + 1) / 2)
            times += _TIME_ROUNDING * np.abs(times) * [-1, 0, 1, 1]
            signs, is_open = (sign * found.signs[0], sign * found.signs[1]), (found.lower < low, found.upper > high)
            start, time, end, reach = times.tolist()
            self._settle_before(start)
            if self.is_closed:
                return
            is_inside = low <= found.centre <= high
            self._cluster.append(
                _Member(start, time, end, reach, found.order, found.is_transversal, signs, is_inside, is_open)
            )
            if len(self._cluster) > _MOST_MEMBERS:
                self.unclear_from = self._cluster[0].lower
                return
        self._settle_before(origin[-1] + (offset[-1] + length[-1]))

    def finish(self, is_at_horizon: bool) -> None:
        """Settle a cluster that reaches the end of the last arc. At the horizon, a transversal zero is extrapolated."""
        if self._cluster and not self.is_closed:
            last = self._cluster[-1]
            if not last.is_open[1]:
                self._settle()
            elif is_at_horizon and last.is_transversal and self._cluster[0].lower > 0:
                self._record(last.time, self._cluster[0].lower, last.reach, last.order)
            else:
                self.unclear_from = self._cluster[0].lower

    def _settle_before(self, time: float) -> None:
        if self._cluster and self._cluster[-1].upper < time:
            self._settle()

    def _settle(self) -> None:
        cluster, self._cluster = self._cluster, []
        first, last = cluster[0], cluster[-1]
        # Members that are open toward each other see the same zeros.
        order = sum(member.order for member in cluster if not any(member.is_open))
        order += max((member.order for member in cluster if any(member.is_open)), default=0)
        best = max(cluster, key=lambda member: (member.order > 0, member.is_inside))
        is_transversal = first.is_transversal and last.is_transversal
        if first.lower <= 0:
            self.unclear_from = 0.0
        elif first.signs[0] * last.signs[1] < 0 and (order % 2 or len(cluster) > 1 or not self._needs_multiplicity):
            self._record(best.time, first.lower, last.upper, order if order % 2 else max(order - 1, 1))
        elif is_transversal and len(cluster) == 1 and any(first.is_open) and (order % 2 or not first.is_inside):
            pass  # The zero lies beyond the end of its arc, and the neighbouring arc has none there.
        elif is_transversal and not order % 2:
            self._record(best.time, first.lower, last.upper, order)
        else:
            self.unclear_from = first.lower

    def _record(self, time: float, lower: float, upper: float, multiplicity: int) -> None:
        self.poles.append(Pole(min(max(time, lower), upper), lower, upper, multiplicity))
        self._missing -= multiplicity
