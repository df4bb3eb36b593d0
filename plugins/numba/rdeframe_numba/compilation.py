"""The decorator that compiles this package's functions, and keeps them on disk where it can."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds only lessen rounding. No other liberty is taken with the arithmetic.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_DIGEST_BYTES = 8  # Enough to tell versions apart, and short enough for a file's name.


def _digest(folder: Path) -> str:
    """Of the names and contents of all the modules in and below a folder."""
    digest = hashlib.blake2b(digest_size=_DIGEST_BYTES)
    for path in sorted(folder.rglob("*.py")):
        if path.stem.isidentifier():  # An editor's lock file is no module, and may be a link to nowhere.
            digest.update(path.relative_to(folder).as_posix().encode() + b"\0" + path.read_bytes() + b"\0")
    return digest.hexdigest()


_SOURCES = _digest(Path(__file__).parent)


def compiled(function: Function) -> Function:
    """Compile a function at its first call, with a disk cache that any change to this package invalidates.

    A cached function holds the code of all that it calls, but Numba watches only the function's own file. It names
    the cache's files after the function, so the digest of all the sources goes into that name.
    """
    function.__qualname__ += f"_{_SOURCES}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Numba found no folder that it can write to.
        return numba.njit(**_OPTIONS)(function)
