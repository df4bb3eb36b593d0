"""Checks that turn users' arguments into clean values, or say what is wrong with them."""

import difflib
import inspect
import math
import numbers
from collections.abc import Callable
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from rdeframe.errors import InputError

__all__ = ["EPS", "Flags", "Floats", "Indices", "one_of", "option", "real_array", "real_number", "whole_number"]

Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]

EPS = float(np.finfo(float).eps)

_MOST_FROM_SPARSE = 10**7  # Entries. The largest system has 4·10⁶.
_ENTRIES_SHOWN, _WIDEST = 16, 320  # Of an array or a list in a repr, and of its text.


def real_array(value: Any, name: str, *, allow_inf: bool = False) -> Floats:
    """Return a read-only copy of `value` as real doubles."""
    if hasattr(value, "toarray"):
        if math.prod(value.shape) > _MOST_FROM_SPARSE:
            raise InputError(
                f"{name} has shape {value.shape}, past the limit for a dense copy. Reduce the model first."
            )
        value = value.toarray()
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries. Give a number for each of them.")
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} is ragged. Give every row the same number of entries.") from None
    if array.dtype.kind == "c":
        if array.imag.any():
            raise InputError(
                f"{name} must be real, but has complex entries. "
                "For a complex equation, use RiccatiSystem.from_complex(matrix, k, y0)."
            )
        array = array.real
    if array.dtype.kind not in "biuf" and not (array.dtype == object and all(map(_is_real, array.flat))):
        raise InputError(f"{name} must hold real numbers, got {brief(value)}. Pass a list or array of them.")
    try:
        array = np.array(array, dtype=float, order="C")
    except OverflowError:
        raise InputError(f"{name} has an entry too large for a double. Change its units.") from None
    usable = ~np.isnan(array) if allow_inf else np.isfinite(array)
    if not usable.all():
        place = tuple(np.argwhere(~usable)[0].tolist())
        where = f" at index {list(place)}" if place else ""
        found = "NaN" if np.isnan(array[place]) else array[place]
        raise InputError(f"{name} must be finite, but has {found}{where}. Replace it with a number.")
    array.setflags(write=False)
    return array


def _is_real(value: Any) -> bool:
    """A real number, or a SymPy constant such as √2."""
    return isinstance(value, numbers.Real) or (getattr(value, "is_number", None) is True and value.is_real is True)


def real_number(
    value: Any, name: str, *, least: float = -math.inf, above: float = -math.inf, allow_inf: bool = False
) -> float:
    """Return `value` as a float that is at least `least` and greater than `above`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not _is_real(value):
        raise InputError(f"{name} must be one real number, got {brief(value)}. Pass a float.")
    number = float(value) if isinstance(value, float) else float(real_array(value, name, allow_inf=allow_inf))
    if math.isnan(number) or (math.isinf(number) and not allow_inf):
        raise InputError(f"{name} must be finite, got {value}. Replace it with a number.")
    if number < least:
        bound = "must not be negative" if least == 0 else f"must be at least {least:g}"
        raise InputError(f"{name} {bound}, got {value}. Pass {least:g} or more.")
    if number <= above > -math.inf:
        raise InputError(f"{name} must be greater than {above:g}, got {value}. Pass a larger value.")
    return number


def whole_number(value: Any, name: str, *, least: int = 1, most: int | None = None) -> int:
    """Return `value` as an int from `least` to `most`. A float such as 1e6 is taken too."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole:
        raise InputError(f"{name} must be a whole number, got {brief(value)}. Pass an int.")
    if value < least or (most is not None and value > most):
        span = f"at least {least}" if most is None else f"from {least} to {most:,}"
        raise InputError(f"{name} must be {span}, got {value}. Pass a value in that range.")
    return int(value)


def option(default: Any, check: Callable[..., Any], **limits: Any) -> Any:
    """An attrs field for a solver's option, cleaned by `check`. None passes if it is the default."""

    def convert(value: Any, field: "attrs.Attribute[Any]") -> Any:
        return None if value is None and default is None else check(value, field.name, **limits)

    return attrs.field(default=default, converter=attrs.Converter(convert, takes_field=True))


def one_of(value: Any, name: str, *, choices: tuple[str, ...]) -> str:
    """Return `value` if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} cannot be {brief(value)}. Choose from: {', '.join(choices)}.")
    return value


def brief(value: Any) -> str:
    """A repr that is short enough for a message."""
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else text[:57] + "..."


def short_repr(value: Any) -> str:
    """A repr on one line that shows small arrays and lists whole, and only the size of large ones."""
    if isinstance(value, np.ndarray):
        return short_repr(value.tolist()) if value.size <= _ENTRIES_SHOWN else f"<array of shape {value.shape}>"
    if isinstance(value, list | tuple):
        shown = [short_repr(entry) for entry in value[:_ENTRIES_SHOWN]]
        text = ", ".join(shown)
        return f"[{text}]" if len(shown) == len(value) and len(text) <= _WIDEST else f"<{len(value):,} items>"
    if inspect.isroutine(value):
        return f"<function {value.__name__}>"
    return repr(str(value)) if isinstance(value, str) else repr(value)


def suggestion(word: str, known: list[str]) -> str:
    """A "did you mean" sentence with a leading space, or nothing if no known word is close."""
    close = difflib.get_close_matches(word, known, n=1) or [w for w in known if w.lower() == word.lower()]
    return f" Did you mean {close[0]!r}?" if close else ""
