"""Advice on a search that stopped short. A solver's `remedy` sees only a reason, so codes tell it where."""

import math

import numpy as np

from rdeframe.flow import Outcome
from rdeframe.results import Reason


def placed(reason: str, reached: float, horizon: float) -> Reason:
    """The same words, with a code if the search never left its start, or else if it had a horizon."""
    if not reason or reached >= horizon:
        return Reason.of(reason)
    place = "at-the-start" if reached <= 0 else "short-of-horizon" if horizon < math.inf else ""
    return Reason(reason, causes=[reason, Reason(reason, place)])


def place_reasons(outcome: Outcome, horizon: float) -> Outcome:
    """Do that for the undecided rows, by the earliest of them, which is the one that a warning names."""
    if len(rows := outcome.open_rows(horizon)):
        reasons, reached = outcome.reason[rows], outcome.lower[rows].min()
        coded = {reason: placed(reason, reached, horizon) for reason in set(reasons)}
        outcome.reason[rows] = np.array([coded[reason] for reason in reasons], dtype=object)
    return outcome


def ask_for_less(reason: str, usually: str = "Pass a horizon below that time") -> str:
    """What to ask instead."""
    codes = Reason.of(reason).codes
    if "at-the-start" in codes:
        return "No step could be taken, so try a start that is finite and less extreme"
    return "Keep the horizon, or the times asked for, below that time" if "short-of-horizon" in codes else usually
