"""What the readers share: choosing among a file's variables, and the limit on size."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from rdeframe.checks import suggestion
from rdeframe.errors import InputError, MissingExtraError, RdeframeError, RdeframeWarning

MAX_ENTRIES = 10**7


class Pages(np.ndarray[Any, Any]):
    """An array from MATLAB or Octave, which stack matrices along the last axis and not the first."""


def choose(held: Iterable[str], variable: str | None, noun: str = "variable") -> str:
    """The name that was asked for, or the only one."""
    names = list(held)
    if variable in names or (variable is None and len(names) == 1):
        return names[0] if variable is None else variable
    cause = (
        f"needs a {noun}'s name." if variable is None else f"has no {noun} {variable!r}.{suggestion(variable, names)}"
    )
    raise InputError(f"{cause} It holds: {', '.join(names) or 'nothing'}. Choose one as FILE:NAME.")


def refuse_name(variable: str | None) -> None:
    """For a format whose one matrix has no name."""
    if variable is not None:
        raise InputError(f"holds no variables, so {variable!r} cannot be chosen. Leave the name out.")


def not_a_matrix(name: str, kind: str) -> InputError:
    """The error for a variable of another kind."""
    article = "an" if kind.startswith(tuple("aeio")) else "a"
    return InputError(f"{name!r} is {article} {kind}, not a real matrix. Save the matrix as a variable of its own.")


def missing_extra(subject: str, extra: str) -> MissingExtraError:
    """The error for a format whose library is not installed."""
    remedy = f'Run pip install ".[{extra}]" in your clone of rdeframe.'
    return MissingExtraError(f'{subject} needs the extra "{extra}". {remedy}')


def check_size(shape: Iterable[int]) -> None:
    """Refuse an array that is too large, before any memory is taken for it."""
    lengths = tuple(map(int, shape))
    if math.prod(max(length, 1) for length in lengths) > MAX_ENTRIES:
        raise InputError(f"holds an array of shape {lengths}, past the limit of {MAX_ENTRIES:,} entries. Split it.")


def dense(array: Any) -> Any:
    """A sparse array filled in, and any other as it is."""
    if not hasattr(array, "toarray"):
        return array
    check_size(array.shape)
    if hasattr(array, "check_format"):  # SciPy follows a damaged index out of its memory.
        array.check_format(full_check=True)
    return array.toarray()


@contextmanager
def damage_reported(kind: str) -> Iterator[None]:
    """Turn whatever another library's reader raises into an input error."""
    try:
        yield
    except (RdeframeError, MemoryError, RdeframeWarning):
        raise
    except Exception as error:
        raise InputError(f"is not a readable {kind} file ({error}). Save it again.") from None
