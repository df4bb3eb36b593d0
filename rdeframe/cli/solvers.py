"""List the solvers, and the plugins that failed to load."""

import argparse
import json
import textwrap
import warnings

import attrs

from rdeframe.errors import PluginWarning
from rdeframe.solvers.registry import list_solvers, plugin_failures, solver_info

NAME = "solvers"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the list as JSON")


def run(arguments: argparse.Namespace) -> int:
    with warnings.catch_warnings(action="ignore", category=PluginWarning):  # They are listed below.
        infos, failures = [solver_info(name) for name in list_solvers()], plugin_failures()
    if arguments.json:
        listing = {"solvers": list(map(attrs.asdict, infos)), "failed": list(map(attrs.asdict, failures))}
        # The round trip turns a default of inf into a string, which keeps the JSON strict.
        print(json.dumps(json.loads(json.dumps(listing, default=repr), parse_constant=str), indent=2))
        return 0
    for info in infos:
        options = ", ".join(f"{name}={default!r}" for name, default in info.options.items())
        print(f"{info.name}  ({info.distribution} {info.version})")
        for line in filter(None, (info.summary, f"finds: {', '.join(info.problems)}", f"options: {options or 'none'}")):
            print(textwrap.fill(line, 110, initial_indent="    ", subsequent_indent="      "))
    for failure in failures:
        print(f"{failure.name}  ({failure.distribution} {failure.version})\n    FAILED: {failure.cause}")
    return 0
