"""Results that hold states: trajectories and escape maps."""

from typing import Any

import attrs
import numpy as np

from rdeframe.checks import Floats
from rdeframe.results.base import Result
from rdeframe.results.escape import EscapeResult


@attrs.frozen(eq=False, kw_only=True, slots=False)
class Trajectory(Result):
    """Y along one orbit, or along each of a batch.

    Attributes:
        times: The times that were asked for, in the order given.
        states: Y at those times, with shape batch + times.shape + the shape of one start. It is nan at a
            pole and, unless poles are passed through, beyond the first.
        escape: The first escape on the way to the latest time. If no time is positive, it is that of
            the reversed equation, counted backward from zero.
        poles: The times of the poles that were met, in rising order. A batch has an array of such arrays.
    """

    times: Floats
    states: Floats = attrs.field(repr=False)
    escape: EscapeResult
    poles: Any

    def _rows(self) -> list[tuple[str, str]]:
        span = f" from {self.times.min():g} to {self.times.max():g}" if self.times.size else ""
        rows = [("times", f"{self.times.size:,}{span}"), ("states", f"shape {self.states.shape}")]
        if not np.ndim(self.escape.time):
            shown = ", ".join(f"{pole:.6g}" for pole in self.poles[:6]) + ", ..." * (len(self.poles) > 6)
            rows.append(("poles", shown or "none"))
        return rows


@attrs.frozen(eq=False, kw_only=True, slots=False)
class EscapeMap(Result):
    """States that cover the space, each with its escape time.

    Attributes:
        states: Shape (n, d−k, k).
        times: Their escape times; inf for never, and nan for beyond the horizon or undecided.
        spacing: The farthest that any of many random states lay from the map, as a distance between
            frames [I; Y]·(I + YᵀY)^(−1/2). For small distances and k = 1, that is an angle.
        orbits: The number of orbits that were solved to label the states.
    """

    states: Floats = attrs.field(repr=False)
    times: Floats
    spacing: float
    orbits: int

    def _rows(self) -> list[tuple[str, str]]:
        counts = (int(test(self.times).sum()) for test in (np.isfinite, np.isinf, np.isnan))
        return [
            ("states", "{:,} escape, {:,} never do, {:,} unknown".format(*counts)),
            ("orbits", f"{self.orbits:,}"),
            ("spacing", f"{self.spacing:.2g}"),
        ]


@attrs.frozen(eq=False, kw_only=True, slots=False)
class SamplePaths(Result):
    """Random paths of a switched system.

    Attributes:
        times: The times that were asked for.
        states: Y at [path, time]; nan after the path's escape.
        modes: The mode at [path, time]; −1 after the escape.
        escapes: Each path's escape time; nan if it has none by the last of the times.
    """

    times: Floats
    states: Floats = attrs.field(repr=False)
    modes: Any = attrs.field(repr=False)
    escapes: Floats

    def _rows(self) -> list[tuple[str, str]]:
        escaped = int(np.isfinite(self.escapes).sum())
        return [("paths", f"{len(self.escapes):,}, of which {escaped:,} escape by {self.times[-1]:g}")]
