"""List the solvers, and the plugins that failed to load."""

import argparse

import attrs

from rdeframe.cli import listing
from rdeframe.solvers.catalogue import SolverInfo
from rdeframe.solvers.registry import list_solvers, solver_info

NAME = "solvers"

add_arguments = listing.add_arguments


def run(arguments: argparse.Namespace) -> int:
    return listing.show(NAME, lambda: [_entry(solver_info(name)) for name in list_solvers()], as_json=arguments.json)


def _entry(info: SolverInfo) -> listing.Entry:
    lines = {"finds": ", ".join(info.problems), "options": listing.defaults(info.options)}
    supports = ", ".join(info.supports) if "*" not in info.supports else "whatever the solvers that it calls do"
    return listing.Entry(attrs.asdict(info), lines | ({"supports": supports} if supports else {}))
