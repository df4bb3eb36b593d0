"""What became of each state in a batch that has limits."""

from typing import Any

import attrs
import numpy as np

from rdeframe.checks import Flags, Indices
from rdeframe.flow.outcome import Outcome
from rdeframe.results import EscapeResult

NOTHING = -1  # In `reached`.


@attrs.define(eq=False)
class PassageOutcome(Outcome):
    """An `Outcome` whose `time` is that of the first limit or pole. At a limit, `states` holds Y there.

    Attributes:
        reached: The index of the limit that came first; the number of limits for the pole; −1 for neither.
    """

    reached: Indices

    @classmethod
    def blank(cls, count: int, state_shape: tuple[int, ...] = (0, 0)) -> "PassageOutcome":
        return cls(*attrs.astuple(Outcome.blank(count, state_shape), recurse=False), np.full(count, NOTHING))  # type: ignore[call-arg]

    def put(self, rows: Indices | Flags | slice, part: Outcome) -> None:
        super().put(rows, part)
        self.reached[rows] = part.reached if isinstance(part, PassageOutcome) else NOTHING

    def result(self, **details: Any) -> EscapeResult:
        return super().result(**details)._with(reached=self.reached)
