"""What all results share."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from rdeframe.results.digits import table

_ROWS_SHOWN = 8


@attrs.frozen(eq=False, kw_only=True, slots=False)
class Result:
    """An answer, and how it was found.

    A solver fills the fields with arrays that have one row for each start. Users get them in the shape of
    their batch, or as plain numbers for a single start.

    Attributes:
        solver: The name of the solver that found it.
        options: That solver's options.
        seed: Repeats a random result when passed as `rng`; None if nothing was random.
        details: Whatever else the solver reports. Entries can be read as attributes too. An array has
            one row for each start, and any other value holds for them all.
    """

    per_start: ClassVar[tuple[str, ...]] = ()

    solver: str = ""
    options: dict[str, Any] = attrs.field(factory=dict, repr=False)
    seed: int | None = attrs.field(default=None, repr=False)
    details: dict[str, Any] = attrs.field(factory=dict, repr=False)

    def __getattr__(self, name: str) -> Any:
        try:
            return self.__dict__["details"][name]
        except KeyError:
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}") from None

    def __str__(self) -> str:
        return table([*self._rows(), *([("solver", self.solver)] if self.solver else [])])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _rows(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def _batch_rows(self, shape: tuple[int, ...]) -> list[tuple[str, str]]:
        """One row for each of the first few starts, from the subclass's `_line`."""
        rows = [(str(list(at)), self._line(at)) for at, _ in zip(np.ndindex(shape), range(_ROWS_SHOWN), strict=False)]
        hidden = int(np.prod(shape)) - len(rows)
        return rows + ([("...", f"{hidden:,} more")] if hidden else [])

    def _line(self, at: tuple[int, ...]) -> str:
        raise NotImplementedError

    def _with(self, **changes: Any) -> Self:
        """A copy with some fields replaced. It is several times quicker than attrs.evolve."""
        copy = object.__new__(type(self))
        copy.__dict__.update(self.__dict__, **changes)
        return copy


def shaped(result: Result, batch: tuple[int, ...]) -> Any:
    """The result with its rows in the shape of the user's batch."""

    def reshape(value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return value
        if batch:
            return value.reshape(*batch, *value.shape[1:])
        return value.item() if value.ndim == 1 else value[0]

    fields = {name: reshape(getattr(result, name)) for name in result.per_start}
    return result._with(details={name: reshape(value) for name, value in result.details.items()}, **fields)


def joined(parts: Sequence[Result]) -> Any:
    """One result with the rows of them all."""

    def join(values: list[Any]) -> Any:
        return np.concatenate(values) if isinstance(values[0], np.ndarray) else values[0]

    fields = {name: join([getattr(part, name) for part in parts]) for name in parts[0].per_start}
    details = {name: join([part.details[name] for part in parts]) for name in parts[0].details}
    return parts[0]._with(details=details, **fields)
