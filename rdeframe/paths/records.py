"""What the engine passes around: a batch of paths, and what became of them in a stay."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from itertools import pairwise
from operator import itemgetter, methodcaller
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rdeframe.checks import Flags, Floats, Indices


class Fate(IntEnum):
    """What became of a path.

    Attributes:
        GOES_ON: It lasted the whole stay.
        ESCAPED: It met a pole, or a limit.
        TRAPPED: It is shown never to escape.
        AT_HORIZON: It lasted until the horizon.
        OUT_OF_WORK: A limit on steps or on switches cut it off.
        OUT_OF_PRECISION: It is cut off where rounding could decide its course.
    """

    GOES_ON = 0
    ESCAPED = 1
    TRAPPED = 2
    AT_HORIZON = 3
    OUT_OF_WORK = 4
    OUT_OF_PRECISION = 5


class Paths(NamedTuple):
    """A batch of paths. Every array has one entry for each along its first axis.

    Attributes:
        rows: Whose paths they are. Copies of a path keep its row.
        clocks: The time that each has lived.
        states: As the motion holds them. Only it looks inside one: `Motion.decode` gives Y.
        weights: Their likelihood ratios; None if each counts as one.
        notes: Whatever else travels with them, by name, such as running totals or the age of a stay.
    """

    rows: Indices
    clocks: Floats
    states: Floats
    weights: Any = None
    notes: Mapping[str, NDArray[Any]] = {}

    @property
    def size(self) -> int:
        """The number of paths."""
        return len(self.rows)

    def only(self, chosen: Indices | slice) -> "Paths":
        """Some of the paths. One that is listed twice is copied."""
        pick: Any = itemgetter(chosen) if isinstance(chosen, slice) else methodcaller("take", chosen, 0)
        rows, clocks, states, weights, notes = self
        notes = {name: pick(column) for name, column in notes.items()} if notes else notes
        return Paths(pick(rows), pick(clocks), pick(states), None if weights is None else pick(weights), notes)

    def changed(self, **fields: Any) -> "Paths":
        """The same paths with other values in some fields."""
        return self._replace(**fields)

    def noted(self, **notes: NDArray[Any]) -> "Paths":
        """The same paths with these notes added or replaced."""
        return self._replace(notes={**self.notes, **notes})

    def with_rows(self, chosen: Indices, part: "Paths") -> "Paths":
        """The same paths, of which some have the states and the notes of `part`."""
        if len(chosen) == self.size:
            return self._replace(states=part.states, notes=part.notes)
        states, notes = self.states.copy(), {name: column.copy() for name, column in self.notes.items()}
        states[chosen] = part.states
        for name, column in notes.items():
            column[chosen] = part.notes[name]
        return self._replace(states=states, notes=notes)

    def by_mode(self, modes: Indices | int) -> dict[int, "Paths"]:
        """The paths in each mode that has any, in their order, given one mode for each path or for them all."""
        if not isinstance(modes, np.ndarray):
            return {modes: self} if self.size else {}
        counts = np.bincount(modes)
        present = counts.nonzero()[0].tolist()
        if len(present) == 1:
            return {present[0]: self}
        ordered = self.only(modes.astype(np.int16).argsort(kind="stable"))  # Short integers are sorted by radix.
        spans = pairwise([0, *counts[present].cumsum().tolist()])
        return {mode: ordered.only(slice(*span)) for mode, span in zip(present, spans, strict=True)}

    @classmethod
    def joined(cls, parts: Sequence["Paths"]) -> "Paths":
        """One batch from several."""
        if len(parts) == 1:
            return parts[0]
        rows, clocks, states, weights, notes = zip(*parts, strict=True)
        return cls(
            np.concatenate(rows),
            np.concatenate(clocks),
            np.concatenate(states),
            None if weights[0] is None else np.concatenate(weights),
            {name: np.concatenate([own[name] for own in notes]) for name in notes[0]},
        )


class Stay(NamedTuple):
    """What became of each path of a batch in one stay.

    Attributes:
        fates: A `Fate` for each, as small integers.
        spent: The time that each is known to have survived in it, which is finite.
        after: The paths at that time. Only the states of those that lasted have a meaning.
        successors: The next mode of each, or of them all. The engine fills it in, and moves the clocks.
        switched: If the system has jumps: which paths lasted until a switch, and so have made its jump. The engine
            fills that in too. A jump may have ended them.
    """

    fates: NDArray[np.int8]
    spent: Floats
    after: Paths
    successors: Any = None
    switched: Any = None

    @classmethod
    def of(cls, fate: Fate, spent: Floats, after: Paths) -> "Stay":
        """A stay in which all paths have one fate."""
        return cls(np.full(len(spent), fate.value, np.int8), spent, after)

    def has(self, fate: Fate) -> Flags:
        """Which paths have this fate."""
        return self.fates == fate.value

    @property
    def is_cut_off(self) -> Flags:
        """Which paths ran out of work or of precision."""
        return self.fates >= Fate.OUT_OF_WORK.value

    def put(self, chosen: Indices, part: "Stay") -> None:
        """Replace the fates, times and states of some paths."""
        self.fates[chosen], self.spent[chosen], self.after.states[chosen] = part.fates, part.spent, part.after.states
