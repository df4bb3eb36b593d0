"""What the lists of solvers and of models share."""

import argparse
import json
import textwrap
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs

from rdeframe.errors import PluginWarning
from rdeframe.solvers.registry import plugin_failures


class Entry(NamedTuple):
    """The fields for JSON, among them the name, origin and summary; and the labelled lines for a reader."""

    fields: dict[str, Any]
    lines: dict[str, str]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the list as JSON")


def defaults(values: dict[str, Any]) -> str:
    return ", ".join(f"{name}={default!r}" for name, default in values.items())


def show(title: str, collect: Callable[[], list[Entry]], *, as_json: bool) -> int:
    """Print the entries, and then the plugins that failed to load."""
    with warnings.catch_warnings(action="ignore", category=PluginWarning):  # They are listed below.
        entries, failures = collect(), plugin_failures()
    if as_json:
        listing = {title: [entry.fields for entry in entries], "failed": list(map(attrs.asdict, failures))}
        # The round trip turns a default of inf into a string, which keeps the JSON strict.
        print(json.dumps(json.loads(json.dumps(listing, default=repr), parse_constant=str), indent=2))
        return 0
    for fields, lines in entries:
        print("{name}  ({distribution} {version})".format_map(fields))
        for line in filter(None, (fields["summary"], *(f"{label}: {text or 'none'}" for label, text in lines.items()))):
            print(textwrap.fill(line, 110, initial_indent="    ", subsequent_indent="      "))
    for failure in failures:
        print(f"{failure.name}  ({failure.distribution} {failure.version})\n    FAILED: {failure.cause}")
    return 0
