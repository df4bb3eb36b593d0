"""Time's two directions. Times before the start are times after it for the reversed system."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import rdeframe as rf
from rdeframe.checks import Flags, Floats, Indices
from rdeframe.flow import VaryingOrbit


class Direction(NamedTuple):
    """The part of a trajectory that lies on one side of the start.

    Attributes:
        sign: −1 before the start, and 1 after it.
        system: The equation, reversed if the sign is −1.
        columns: The places of its times among all that are asked for.
        elapsed: Their distances from the start, which rise.
        gives_escape: Whether its first escape is the one that the result reports.
    """

    sign: int
    system: Any
    columns: Indices
    elapsed: Floats
    gives_escape: bool

    @property
    def horizon(self) -> float:
        return float(self.elapsed.max(initial=0.0))


class TrajectoryTable:
    """A `Trajectory` that a solver fills in, one direction and one start at a time."""

    def __init__(self, problem: rf.TrajectoryProblem) -> None:
        self._problem, shape = problem, (len(problem.states), len(problem.times))
        self._fields = np.full((*shape, *problem.system.state_shape), np.nan), *np.full((3, *shape), np.nan)
        self._poles, self.reasons = [np.empty(0)] * shape[0], [""] * shape[0]

    def directions(self) -> Iterator[Direction]:
        """Those that are needed. The last gives the escape."""
        times, system = self._problem.times, self._problem.system
        signs = [sign for sign in (-1, 1) if (sign * times > 0).any()] or [1]
        for sign in signs:
            columns = np.flatnonzero(sign * times >= 0)
            columns = columns[np.argsort(sign * times[columns], kind="stable")]
            directed = system if sign > 0 else _reversed(system)
            yield Direction(sign, directed, columns, np.abs(times[columns]), sign == signs[-1])

    def record(self, start: int, direction: Direction, known: Flags, rows: Sequence[Floats], poles: ArrayLike) -> None:
        """`rows` holds the states, error, log_det and log_det_error at the `known` ones of the direction's times."""
        for field, part in zip(self._fields, rows, strict=True):
            field[start, direction.columns[known]] = part
        self._poles[start] = np.sort(np.append(self._poles[start], np.multiply(direction.sign, poles)))

    def result(self, escape: rf.EscapeResult) -> rf.Trajectory:
        states, error, log_det, log_det_error = self._fields
        return rf.Trajectory(
            times=self._problem.times,
            states=states,
            error=error,
            log_det=log_det,
            log_det_error=log_det_error,
            escape=escape,
            poles=self._poles,
            reason=self.reasons,
        )


def _reversed(system: rf.RiccatiSystem | rf.TimeVaryingSystem) -> rf.RiccatiSystem | rf.TimeVaryingSystem:
    if isinstance(system, rf.RiccatiSystem):
        return rf.RiccatiSystem(-system.matrix, system.k)
    return VaryingOrbit.reversed(system)
