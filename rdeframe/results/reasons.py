"""Reasons: words for people, with codes for programs."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray


class Reason(str):
    """A reason's words, with a code that programs can rely on when the words change.

    It compares, hashes and prints as its words do. An array keeps the code only with `dtype=object`, and
    `np.full` and `np.where` drop it even then: assign to an index, as in `reasons[rows] = reason`.

    Args:
        text: The words.
        code: Lower-case words joined by hyphens.
        causes: Other reasons that the words quote. Their codes follow this one's.

    Attributes:
        codes: Its own code, and then those of its causes.

    Examples:
        >>> from rdeframe.results import Reason
        >>> cause = Reason("the grid is too coarse", "coarse-grid")
        >>> reason = Reason(f"Y is unknown from t = 2 on, as {cause}", "states-missing", causes=[cause])
        >>> reason.code, reason.codes
        ('states-missing', ('states-missing', 'coarse-grid'))
    """

    codes: tuple[str, ...]

    def __new__(cls, text: str = "", code: str = "", *, causes: Iterable[str] = ()) -> Self:
        reason = super().__new__(cls, text)
        inherited = (each for cause in causes for each in Reason.of(cause).codes)
        reason.codes = tuple(dict.fromkeys(filter(None, (code, *inherited))))
        return reason

    @staticmethod
    def of(text: str) -> "Reason":
        """The reason itself, or one without a code for plain words."""
        if isinstance(text, Reason):
            return text
        return Reason(text) if text else _NO_REASON

    @property
    def code(self) -> str:
        """The first of `codes`; empty if there is none."""
        return self.codes[0] if self.codes else ""


_NO_REASON = Reason()


def overruled(reasons: NDArray[Any], rows: Any, reason: str) -> NDArray[Any]:
    """A copy of an array of reasons, with another in the flagged rows."""
    changed = np.array(reasons, dtype=object)
    changed[rows] = reason
    return changed
