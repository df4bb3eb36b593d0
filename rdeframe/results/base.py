"""What all results share."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import attrs
import numpy as np

from rdeframe.checks import short_repr
from rdeframe.results.digits import table
from rdeframe.results.fields import Texts, texts
from rdeframe.results.reasons import Reason
from rdeframe.systems import Limit

AnyResult = TypeVar("AnyResult", bound="Result")

_ROWS_SHOWN = 8


@attrs.frozen(eq=False, kw_only=True, slots=False, repr=False)
class Result:
    """An answer, and how it was found. Subclass it with `attrs.frozen(kw_only=True)` for a new question.

    A solver fills the fields with arrays that have one row for each start. Users get them in the shape of
    their batch, or as plain numbers for a single start. A batch has a length, and an index picks starts.

    Attributes:
        per_start: The names of the fields that have one row for each start.
        solver: The name of the solver that found it.
        options: That solver's options.
        seed: Repeats a random result when passed as `rng`; None if nothing was random.
        details: Whatever else the solver reports. Entries can be read as attributes too. An array has
            one row for each start, and any other value holds for them all. `proof` is True if the answer
            holds for the system's `exact_matrix`, with nothing left to rounding.
        remedies: For each reason for a warning, what the solver and plugins say would help.
    """

    per_start: ClassVar[tuple[str, ...]] = ()

    solver: str = ""
    options: dict[str, Any] = attrs.field(factory=dict, repr=False)
    seed: int | None = attrs.field(default=None, repr=False)
    details: dict[str, Any] = attrs.field(factory=dict, repr=False)
    remedies: dict[str, str] = attrs.field(factory=dict, repr=False)

    def caveat(self) -> str | None:
        """What is undecided or has not converged, and what would help, or None. Users get it as a warning."""
        return None

    if not TYPE_CHECKING:  # A checker would take any misspelt field for a detail.

        def __getattr__(self, name):
            try:
                return self.__dict__["details"][name]
            except KeyError:
                raise AttributeError(f"{type(self).__name__} has no attribute {name!r}") from None

    def __len__(self) -> int:
        return self._whole_batch()[0]

    def __getitem__(self, index: Any) -> Self:
        batch = self._whole_batch()
        # Zero strides make one index cheap, however large the batch.
        grids = np.meshgrid(*map(np.arange, batch), indexing="ij", copy=False)
        return self._taken(tuple(grid[index] for grid in grids))

    def __iter__(self) -> Iterator[Self]:
        batch = self._whole_batch()
        return (self._taken((row,)) for row in range(batch[0]))

    def __bool__(self) -> bool:
        return True  # Not by its length, which a single result lacks.

    def __repr__(self) -> str:
        shown = self._headline() | {f.name: getattr(self, f.name) for f in answer_first(type(self)) if f.repr}
        return f"{type(self).__name__}({', '.join(f'{name}={short_repr(value)}' for name, value in shown.items())})"

    def __str__(self) -> str:
        return table([*self._rows(), *([("solver", self.solver)] if self.solver else [])])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    @property
    def _row_fields(self) -> tuple[str, ...]:
        """The fields that have a row for each start in this result."""
        return self.per_start

    @property
    def _batch(self) -> tuple[int, ...]:
        """The shape of the batch of starts."""
        shapes = [np.shape(value) for name in self.per_start if isinstance(value := getattr(self, name), np.ndarray)]
        is_single = any(isinstance(getattr(self, name), float | int) for name in self.per_start)
        return () if is_single else min(shapes, key=len, default=())

    def _whole_batch(self) -> tuple[int, ...]:
        if not (batch := self._batch):
            raise TypeError(f"This {type(self).__name__} holds no batch of starts. Read its fields directly.")
        return batch

    def _taken(self, index: tuple[Any, ...]) -> Self:
        """The starts that an index into the batch's axes picks."""
        batch = self._batch

        def take(value: Any) -> Any:
            if isinstance(value, Result):
                return value._taken(index)
            if not (isinstance(value, np.ndarray) and value.shape[: len(batch)] == batch):
                return value
            return part.item() if isinstance(part := value[index], np.generic) else part

        return self._mapped(take)

    def _mapped(self, change: Any) -> Self:
        """A copy with `change` applied to all that may have a row for each start."""
        fields = {name: change(getattr(self, name)) for name in self._row_fields}
        return self._with(details={name: change(value) for name, value in self.details.items()}, **fields)

    def _open_reasons(self) -> set[str]:
        """The reasons for a warning, for which the solver is asked its remedies."""
        return set()

    def _with_remedy(self, message: str, reason: str) -> str:
        """A warning's message, followed by the solver's remedy for this reason if it gave one."""
        return " ".join(f"{part.rstrip('.')}." for part in (message, self.remedies.get(reason)) if part)

    def _headline(self) -> dict[str, Any]:
        """What a repr shows ahead of the fields."""
        return {}

    def _rows(self) -> list[tuple[str, str]]:
        own = [field.name for field in answer_first(type(self)) if field.repr and field.name != "solver"]
        return [(name, short_repr(getattr(self, name))) for name in own]

    def _batch_rows(self, shape: tuple[int, ...]) -> list[tuple[str, str]]:
        """One row for each of the first few starts, from the subclass's `_line`."""
        rows = [(str(list(at)), self._line(at)) for at, _ in zip(np.ndindex(shape), range(_ROWS_SHOWN), strict=False)]
        hidden = math.prod(shape) - len(rows)
        return rows + ([("...", f"{hidden:,} more")] if hidden else [])

    def _line(self, at: tuple[int, ...]) -> str:
        raise NotImplementedError

    def _with(self, **changes: Any) -> Self:
        """A copy with some fields replaced. It is several times quicker than attrs.evolve."""
        kind: Any = type(self)
        copy = object.__new__(kind)
        for name in _slotted_fields(kind):
            object.__setattr__(copy, name, changes.pop(name, getattr(self, name)))
        copy.__dict__.update(self.__dict__, **changes)
        return copy


class Explained(Result):
    """A result with a `reason`, which is a `Reason` for a single start."""

    reason: Texts

    @property
    def reason_code(self) -> Any:
        """The code of `reason`, or an array of them for a batch. It is empty where the reason has none."""
        return np.frompyfunc(lambda reason: Reason.of(reason).code, 1, 1)(np.asarray(self.reason, dtype=object))

    def _mapped(self, change: Any) -> Self:
        mapped = super()._mapped(change)
        mapped.__dict__["reason"] = texts(mapped.reason)
        return mapped


@attrs.frozen(eq=False, kw_only=True, slots=False, repr=False)
class Limited(Result):
    """A result whose question can have limits. Its fields in `_about_limits` are None unless it has some.

    Those stay out of `per_start`, where callers expect only fields that every solver fills.
    """

    _about_limits: ClassVar[tuple[str, ...]] = ()

    limits: tuple[Limit, ...] = attrs.field(default=(), repr=False)

    @property
    def _row_fields(self) -> tuple[str, ...]:
        return self.per_start + tuple(name for name in self._about_limits if getattr(self, name) is not None)

    def _endings(self) -> list[str]:
        """Words for what an escape can reach, in the order of their indices."""
        return [*map(repr, self.limits), "the pole"]

    def _reached_rows(self, reached: Any) -> list[tuple[str, str]]:
        """What came first, with counts if there is more than one start or path."""
        counts = [(np.count_nonzero(reached == index), name) for index, name in enumerate(self._endings())]
        found = [f"{name} ({count:,})" if np.ndim(reached) else name for count, name in counts if count]
        return [("reached", ", ".join(found))] if found else []


def answer_first(kind: type[Result]) -> list["attrs.Attribute[Any]"]:
    """A result type's fields: its own, and then those that say how the answer was found."""
    return sorted(attrs.fields(kind), key=lambda field: field.name in attrs.fields_dict(Result))


@cache
def _slotted_fields(kind: type) -> tuple[str, ...]:
    """Subclasses have slots unless they tell attrs otherwise."""
    slots = {name for base in kind.__mro__ for name in vars(base).get("__slots__", ())}
    return tuple(field.name for field in attrs.fields(kind) if field.name in slots)


def share_of(flags: Any) -> str:
    """Words for the flagged part of a batch."""
    return "" if np.size(flags) == 1 else f" for {np.count_nonzero(flags):,} of {np.size(flags):,} starts"


def shaped(result: AnyResult, batch: tuple[int, ...]) -> AnyResult:
    """The result with its rows in the shape of the user's batch."""

    def reshape(value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return shaped(value, batch) if isinstance(value, Result) else value
        if batch:
            return value.reshape(*batch, *value.shape[1:])
        return value.item() if value.ndim == 1 else value[0]

    return result._mapped(reshape)


def joined(parts: Sequence[AnyResult]) -> AnyResult:
    """One result with the rows of them all."""

    def join(values: list[Any]) -> Any:
        if isinstance(values[0], Result):
            return joined(values)
        return np.concatenate(values) if isinstance(values[0], np.ndarray) else values[0]

    fields = {name: join([getattr(part, name) for part in parts]) for name in parts[0]._row_fields}
    details = {name: join([part.details[name] for part in parts]) for name in parts[0].details}
    remedies = {reason: remedy for part in parts for reason, remedy in part.remedies.items()}
    return parts[0]._with(details=details, remedies=remedies, **fields)
