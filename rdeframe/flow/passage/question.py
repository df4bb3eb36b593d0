"""What a search for first passages is given."""

from typing import NamedTuple

from rdeframe.checks import Floats, Indices
from rdeframe.flow.motion import Flow
from rdeframe.systems import Limit


class Question(NamedTuple):
    """A batch of starts in the system's units.

    Attributes:
        errors: A bound on each entry's error.
        is_exact: False if the matrix or the limits were rounded, so that no tie in them proves anything.
    """

    flow: Flow
    limits: tuple[Limit, ...]
    starts: Floats
    errors: Floats
    is_exact: bool = True

    def of_rows(self, rows: Indices | list[int]) -> "Question":
        return self._replace(starts=self.starts[rows], errors=self.errors[rows])
