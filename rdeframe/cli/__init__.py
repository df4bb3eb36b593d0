"""The command `rdeframe`."""

import argparse
import codecs
import errno
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import rdeframe
from rdeframe.cli import compare, earliest, family, long_run, models, plot, solve, solvers
from rdeframe.errors import RdeframeError

BAD_INPUT, INTERRUPTED = 2, 130
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    codecs.register_error("rdeframe", _in_ascii)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A narrow code page may have no ±.
            stream.reconfigure(errors="rdeframe")
    try:
        return _run(sys.argv[1:] if argv is None else argv)
    except RdeframeError as error:
        return _failed(str(error))
    except MemoryError:
        return _failed("There is not enough memory. Ask for fewer starts or samples at a time.")
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # The reader has seen enough, as with head.
        _discard_output()
        return 0
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        _discard_output()
        return _failed(f"The output cannot be written: {error.strerror}. Free some space, or send it elsewhere.")


def _run(words: Sequence[str]) -> int:
    try:
        arguments = _parser().parse_args(_with_negatives_attached(words))
        with warnings.catch_warnings():
            if not sys.warnoptions:  # What one library deprecates in another is nothing that a user can mend.
                warnings.simplefilter("ignore", DeprecationWarning)
            warnings.simplefilter("default", rdeframe.RdeframeWarning)
            warnings.showwarning = _show_warning
            return arguments.run(arguments)
    finally:
        print(end="", flush=True)  # So that a failure to write shows here, and not as Python exits.


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="rdeframe", description=rdeframe.__doc__)
    parser.add_argument("--version", action="version", version=f"rdeframe {rdeframe.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (solve, long_run, earliest, family, compare, plot, solvers, models):
        command = commands.add_parser(module.NAME, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _failed(message: str) -> int:
    with suppress(OSError):  # Standard error may be on the same full disk.
        print(f"rdeframe: error: {message}", file=sys.stderr)
    return BAD_INPUT


def _discard_output() -> None:
    """Python would try to write what is left once more as it exits, and report that too."""
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _with_negatives_attached(words: Sequence[str]) -> list[str]:
    """argparse takes "-inf" and "-1e-3" for flags, but not when they follow an equals sign."""
    joined: list[str] = []
    for word in words:
        is_negative = word[:1] == "-" and (word[1:2].isdigit() or word[1:2] == "." or word[1:4].lower() == "inf")
        if is_negative and joined and joined[-1].startswith("--") and "=" not in joined[-1]:
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _in_ascii(error: Any) -> tuple[str, int]:
    text = error.object[error.start : error.end].translate(str.maketrans({"±": "+/-", "−": "-", "×": "x"}))
    return text.encode("ascii", "backslashreplace").decode(), error.end


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"rdeframe: warning: {message}", file=sys.stderr)
