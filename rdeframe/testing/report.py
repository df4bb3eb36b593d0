"""What the kit checked, and what it could not."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import attrs


@attrs.frozen
class Report:
    """What `check_solver` did. Print it to see whether a pass means much.

    Attributes:
        passed: The checks that ran on at least one problem.
        skipped: The checks that found no problem that the solver takes.
        declined: Each problem of the solver's own types that it declined, with its reason.
    """

    passed: tuple[str, ...]
    skipped: tuple[str, ...]
    declined: dict[str, str]

    def __str__(self) -> str:
        lines = [f"{len(self.passed)} checks passed. Skipped: {', '.join(self.skipped) or 'none'}."]
        return "\n".join(lines + [f"Declined {case}: {reason}." for case, reason in self.declined.items()])


@attrs.define
class Usage:
    """The problems that one check offered to a solver."""

    taken: int = 0
    declined: dict[str, str] = attrs.Factory(dict)


_usage: ContextVar[Usage | None] = ContextVar("usage", default=None)


def note_case(name: str, label: str, refusal: str | None) -> None:
    """Record that a problem was taken, or why it was declined."""
    if (usage := _usage.get()) is None:
        return
    if refusal:
        usage.declined[f"{name!r} ({label})"] = refusal
    else:
        usage.taken += 1


def usage_of(check: Callable[[Any], None], solver: Any) -> Usage:
    """Run a check."""
    token = _usage.set(usage := Usage())
    try:
        check(solver)
    finally:
        _usage.reset(token)
    return usage
