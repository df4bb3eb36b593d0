"""Reading text in whatever encoding it was saved, and writing without risk to what is there."""

import codecs
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import IO, TypeAlias

from rdeframe.api.solving import warn
from rdeframe.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

MEBIBYTE = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_places: ContextVar[str] = ContextVar("places", default="")


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Put the place in front of the message of any input error or `caution`."""
    outer = _places.set(f"{_places.get()}{place}: ")
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None
    finally:
        _places.reset(outer)


def caution(message: str) -> None:
    """Warn that what is being read may not be what was meant."""
    warn(_places.get() + message)


def read_bytes(path: Path, limit: int) -> bytes:
    """The file's content, if it has at most `limit` bytes."""
    try:
        if (size := path.stat().st_size) <= limit:
            with path.open("rb") as file:
                data = file.read(limit + 1)  # A pipe has no size to ask for.
            size = len(data)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}. Check the path.") from None
    check_length(size, limit)
    return data


def check_length(size: int, limit: int) -> None:
    """Refuse content of more than `limit` bytes."""
    if size > limit:
        raise InputError(f"is larger than the limit of {limit // MEBIBYTE} MiB. Keep large matrices in .npy files.")


def decoded(data: bytes) -> str:
    """The text in these bytes, with Unix line ends."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:200]:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Numbers are the same in every code page, and anything else in their place is refused later.
        text = data.decode("cp1252", errors="replace") if encoding == "utf-8" else "\0"
    if "\0" in text or data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("is not a text file. Save a spreadsheet as CSV or .xlsx, and arrays as .npy or .mat.")
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is complete."""
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}")
    try:
        if target.exists() and not target.is_file():  # A device or a pipe must not be replaced.
            with target.open("wb") as file:
                yield file
            return
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}. Choose another place.") from error
