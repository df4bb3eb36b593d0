"""The command `rdeframe`."""

import argparse
import codecs
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import rdeframe
from rdeframe.cli import compare, plot, solve, solvers
from rdeframe.errors import RdeframeError

BAD_INPUT, INTERRUPTED = 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    parser = argparse.ArgumentParser(prog="rdeframe", description=rdeframe.__doc__)
    parser.add_argument("--version", action="version", version=f"rdeframe {rdeframe.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (solve, compare, plot, solvers):
        command = commands.add_parser(module.NAME, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    arguments = parser.parse_args(_with_negatives_attached(sys.argv[1:] if argv is None else argv))
    codecs.register_error("rdeframe", _in_ascii)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A narrow code page may have no ±.
            stream.reconfigure(errors="rdeframe")
    with warnings.catch_warnings():
        warnings.simplefilter("default", rdeframe.RdeframeWarning)
        warnings.showwarning = _show_warning
        try:
            return arguments.run(arguments)
        except RdeframeError as error:
            print(f"rdeframe: error: {error}", file=sys.stderr)
            return BAD_INPUT
        except KeyboardInterrupt:
            return INTERRUPTED
        except BrokenPipeError:  # The reader has seen enough, as with head.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0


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
