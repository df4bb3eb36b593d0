"""What every question has: a name, a type of answer, and conditions on that answer."""

from collections.abc import Iterable
from functools import cache
from typing import Any, ClassVar, NamedTuple, Self

import attrs
import numpy as np

from rdeframe.checks import Floats, brief, real_array
from rdeframe.errors import InputError
from rdeframe.results import Result
from rdeframe.systems.base import System
from rdeframe.systems.features import NO_FEATURES, declared_features, warn_of_lookalike


class Column(NamedTuple):
    """What a result's field holds for each start. None leaves the type or the shape of a row open."""

    dtype: type | None = float
    row_shape: tuple[int, ...] | None = ()


class _Features:
    """`Problem.features`. Unlike a property, it gives way to a subclass's field of that name."""

    def __get__(self, problem: "Problem | None", owner: Any = None) -> frozenset[str]:
        return NO_FEATURES if problem is None else problem._features()


class Problem:
    """A question. Subclass it with `attrs.frozen` to ask a new one, and run that by `solve`.

    If the question is about a batch of starts, keep them in the field `states`, one in each row. The
    `per_start` fields of the result must then have as many rows.

    Attributes:
        label: What solvers of this problem find, as in "escape times". The default is the class's name.
        result_type: The subclass of `Result` that answers it.
        splits: Whether each start is answered by itself and without randomness, so that a large batch may
            be solved in chunks. It needs the fields `system` and `states`.
        features: What a solver must list in `supports` to be handed this problem: the features of its `system`,
            and its own. A subclass adds to them by a frozenset of this name, or by a property.
    """

    __slots__ = ()

    label: ClassVar[str] = "any problem"
    result_type: ClassVar[type[Result]] = Result
    splits: ClassVar[bool] = False
    features = _Features()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "label" not in vars(cls):
            cls.label = cls.__name__
        warn_of_lookalike(cls)

    def validated(self) -> Self:
        """This problem with clean values. `solve` calls it; raise `InputError` if the problem makes no sense."""
        return self

    def breach(self, result: Any) -> str | None:
        """Why a result of the right type and shape cannot be true, to complete "it returned ..."; or None."""
        return None

    def _features(self) -> frozenset[str]:
        """The features that follow from the fields. A type with a field that solvers may not know extends this."""
        system = getattr(self, "system", None)
        return system._features() if isinstance(system, System) else NO_FEATURES

    def _column(self, name: str) -> Column:
        return Column(None, None)

    def _completed(self, result: Any) -> Any:
        """A result without a breach, with what the solver may leave out filled in."""
        return result


@attrs.frozen(eq=False)
class CompositeProblem(Problem):
    """A question whose standard solver asks for first escapes in turn.

    A user who names a solver that only finds first escapes gets it in that role.

    Attributes:
        escape_solver: The solver for those escapes, as a name or an instance. Pass it on to `solve`.
    """

    escape_solver: Any = attrs.field(default="auto", kw_only=True)


NUMBER, TEXT, FLAG, INDEX = Column(), Column(object), Column(bool), Column(np.intp)


def features_of(problem: Problem) -> frozenset[str]:
    """All that a solver must support, whatever a subclass has put in the place of `features`."""
    kind: type = type(problem)
    return problem._features() | declared_features(problem) if _may_declare(kind) else problem._features()


@cache
def _may_declare(kind: type) -> bool:
    """Whether anything can stand in the place of `Problem.features`. Most calls are spared the search for it."""
    return any({"features", "__dict__"} & vars(base).keys() for base in kind.__mro__ if base is not Problem)


def first_breach(conditions: Iterable[tuple[Any, str]]) -> str | None:
    """The complaint of the first condition that does not hold everywhere."""
    # Counting is several times quicker than np.all.
    return next((complaint for holds, complaint in conditions if np.count_nonzero(np.logical_not(holds))), None)


def checked_starts(problem: Any, kinds: Any, *, frames: bool = False) -> Floats:
    """A read-only copy of a problem's `states`, if they and its `system` fit it."""
    if not isinstance(problem.system, kinds):
        raise InputError(
            f"A {type(problem).__name__} cannot have the system {brief(problem.system)}. See its docstring."
        )
    rows, k = problem.system.state_shape
    states, shape = real_array(problem.states, "states"), (rows + k * frames, k)
    if states.shape[1:] != shape:
        raise InputError(
            f"states must have shape (n, {shape[0]}, {k}), got {states.shape}. Give one start in each row."
        )
    return states
