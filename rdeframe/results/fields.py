"""The types of fields that hold one plain value for a single start, and an array for a batch.

Which of the two a call returns depends on the shape of `y0`, which a type checker cannot see. So to a
checker each of these types is both at once: `result.time` passes as a float and can be indexed, but is no
str. The converters change no value. They only let a solver pass arrays or lists for such fields.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from rdeframe.results.reasons import Reason

if TYPE_CHECKING:

    class Reals(np.ndarray[Any, np.dtype[np.float64]], float):  # type: ignore[misc]
        def __add__(self, other: Any) -> "Reals": ...  # type: ignore[override]
        def __neg__(self) -> "Reals": ...
        def __lt__(self, other: Any) -> "Truths": ...

        __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __add__  # type: ignore[assignment]
        __truediv__ = __rtruediv__ = __pow__ = __add__  # type: ignore[assignment]
        __abs__ = __neg__
        __le__ = __gt__ = __ge__ = __lt__

    class Counts(np.ndarray[Any, np.dtype[np.intp]], int): ...  # type: ignore[misc]

    class Truths(np.ndarray[Any, np.dtype[np.bool_]], bool): ...  # type: ignore[misc]

    class Texts(np.ndarray[Any, np.dtype[np.object_]], Reason): ...  # type: ignore[misc]

else:
    Reals, Truths, Texts = float | np.ndarray, bool | np.ndarray, str | np.ndarray
    Counts = int | np.ndarray


def reals(value: Any) -> Reals:
    return value


def optional_reals(value: Any) -> Reals | None:
    return value


def optional_counts(value: Any) -> Counts | None:
    return value


def truths(value: Any) -> Truths:
    return value


def texts(value: Any) -> Texts:
    coded: Any = Reason.of(value) if isinstance(value, str) else value
    return coded
