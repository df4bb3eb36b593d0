"""Families: each system beside its start, and the chunks in which solvers get them."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple

import attrs
import numpy as np

from rdeframe.api.arguments import Start, Starts
from rdeframe.api.limits import Limits, as_limits, check_limits
from rdeframe.api.solving import Solver, answer, warn
from rdeframe.checks import Floats, Indices
from rdeframe.errors import InputError
from rdeframe.parallel import run_in_order
from rdeframe.problems.family import FamilyProblem
from rdeframe.results import EscapeResult
from rdeframe.results.base import joined
from rdeframe.solvers.base import EscapeSolver
from rdeframe.solvers.registry import get_solver
from rdeframe.systems import Limit
from rdeframe.systems.family import Family, holds_systems

# Tuning: a chunk takes a fraction of a second.
_CHUNK_ENTRIES, _MOST_ROWS = 2**19, 2**14  # Counting d² for each row.
_ROWS_ONE_BY_ONE = 64  # Where limits or the user's solver make every row a call of its own.


def as_family(system: Any) -> Family | None:
    """The family, if this is one or a list of systems."""
    return system if isinstance(system, Family) else Family(system) if holds_systems(system) else None


class Rows(NamedTuple):
    """A family and its starts, which broadcast to `batch`. Only a chunk of their pairs is ever formed."""

    family: Family
    frames: Floats
    start_batch: tuple[int, ...]
    batch: tuple[int, ...]

    @classmethod
    def of(cls, family: Family, y0: Start | None) -> "Rows":
        if y0 is None and family._members is not None:
            frames, start_batch = _own_frames(family._members), family.shape
        else:
            starts = Starts.of(family, y0)
            frames, start_batch = starts.all_frames(), starts.batch
        try:
            return cls(family, frames, start_batch, np.broadcast_shapes(family.shape, start_batch))
        except ValueError:
            raise InputError(
                f"The family has shape {family.shape}, which does not broadcast against the batch {start_batch} of y0. "
                "Give one start, or one for each system. For every pair, pass family[:, None]."
            ) from None

    def problem(self, rows: Indices, horizon: float, limits: tuple[Limit, ...] = ()) -> FamilyProblem:
        """About some rows of the flattened batch."""
        family = self.family._rows(self._sources(self.family.shape, rows))
        return FamilyProblem(family, self.frames.take(self._sources(self.start_batch, rows), 0), horizon, limits=limits)

    def limits(self, limit: Limits) -> tuple[Limit, ...]:
        """The limits, checked against every row."""
        limits = as_limits(limit, self.family)
        for row in range(math.prod(self.batch) if limits else 0):
            try:
                check_limits(self.problem(np.array([row]), math.inf, limits).row(0))
            except InputError as error:
                raise InputError(f"At index {index_of(row, self.batch)}: {error}") from None
        return limits

    def escapes(
        self,
        horizon: float,
        solver: Solver,
        executor: Executor | None,
        limits: tuple[Limit, ...],
        rows: Indices | None = None,
    ) -> EscapeResult:
        """The result with a row for each of `rows`, or for all, and no warning."""
        rows = np.arange(math.prod(self.batch)) if rows is None else rows
        chosen = solver if isinstance(solver, EscapeSolver) else get_solver(solver)  # A worker may not know the name.
        size = min(max(_CHUNK_ENTRIES // self.frames.shape[1] ** 2, 1), _MOST_ROWS)
        if limits or FamilyProblem not in chosen.problems:
            size = min(size, _ROWS_ONE_BY_ONE)
        firsts = range(0, max(len(rows), 1), size)
        chunks = (self.problem(rows[first : first + size], horizon, limits) for first in firsts)
        workers = executor if len(firsts) > 1 else None
        return joined(list(run_in_order(partial(answer, solver=chosen), chunks, workers, total=len(firsts))))

    def _sources(self, shape: tuple[int, ...], rows: Indices) -> Indices:
        """Where rows of the batch come from, in a flattened array of this shape."""
        if shape == self.batch:
            return rows
        if math.prod(shape) == 1:
            return np.zeros_like(rows)
        places = np.unravel_index(rows, self.batch)[-len(shape) :]
        return np.asarray(np.ravel_multi_index(places, shape, mode="clip"))


def warned_by_index(result: EscapeResult) -> EscapeResult:
    """The result, after a warning that names the first undecided row, if there is one."""
    if caveat := result.caveat():
        warn(f"{caveat} The first such row has the index {np.argwhere(result._undecided())[0].tolist()}.")
    return result


def index_of(row: int, shape: tuple[int, ...]) -> list[int]:
    return [int(place) for place in np.unravel_index(row, shape)]


def _own_frames(members: Any) -> Floats:
    frames = []
    for row, member in enumerate(members.flat):
        try:
            if (starts := Starts.of(member, None)).batch:
                raise InputError("the system has a batch of starts. Pass y0.")
        except InputError as error:
            raise InputError(f"At index {index_of(row, members.shape)}: {error}") from None
        frames.append(starts.all_frames()[0])
    return np.array(frames)


@attrs.frozen(eq=False)
class Sweep:
    """The functions of a `CriticalFamilyProblem`. The user's `make` gets a value for every row of `batch`."""

    make: Callable[[Any], Any]
    y0: Any
    batch: tuple[int, ...]
    low: Floats
    limits: tuple[Limit, ...] = ()
    executor: Executor | None = None

    def ask(self, values: Floats, rows: Indices, horizon: float, solver: Solver) -> EscapeResult:
        return self._at(values).escapes(horizon, solver, self.executor, self.limits, rows)

    def member(self, row: int, value: float) -> tuple[Any, Floats]:
        values = self.low.copy()
        values[row] = value
        problem = self._at(values).problem(np.array([row]), math.inf)
        return problem.system[0], problem.states[0]

    def _at(self, values: Floats) -> Rows:
        rows = rows_at(self.make, self.y0, values.reshape(self.batch).copy())
        if rows.batch != self.batch:
            raise InputError(
                f"For values of shape {self.batch}, make_system and y0 give the shape {rows.batch}. "
                "Build each row from its own entry of the parameter, and add no axes."
            )
        return rows


def rows_at(make: Callable[[Any], Any], y0: Any, values: Any) -> Rows:
    """The family and its starts for these values of the parameter."""
    if (family := as_family(make(values))) is None:
        raise InputError(
            "make_system must give a Family for every value, and for a bracket of arrays. Use Family or Heston.family."
        )
    return Rows.of(family, y0(values) if callable(y0) else y0)
