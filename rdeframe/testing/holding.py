"""Problems whose stays are not exponential, with answers in closed form. A solver that has not opted in skips them."""

import math
from typing import Any

import numpy as np

from rdeframe.checks import real_array
from rdeframe.problems import MeanProblem
from rdeframe.systems import RiccatiSystem, SwitchedSystem
from rdeframe.testing.cases import FIRST_MODE, Case, turning

_FORTH, _BACK, _STILL = turning([1.0]), turning([-1.0]), RiccatiSystem(np.zeros((2, 2)))
_SETTLING = RiccatiSystem.scalar(-1, 0, 1)


def holding_means() -> list[Case]:
    """Each starts from y = tan θ = 0."""
    from scipy.stats import uniform  # Slow to import.

    # Two stays of 1 to 3/2 always reach θ = π/2, and one never does. Between them lies one pause, of mean 2.
    return [
        _case("a dwell time", [_FORTH, _STILL], [uniform(1, 0.5), uniform(1, 2)], math.pi / 2 + 2),
        _case("fixed times", [_FORTH, _BACK], [1.0, 0.5], math.pi / 2 + 2),
    ]


def holding_infinite_means() -> list[Case]:
    """Under exponential laws their means would be finite."""
    from scipy.stats import levy, uniform

    # In the first, y' = y² − 1 takes y from below 0.6 to below −0.6, and the turn brings it back to 0 at most.
    return [
        _case("a trap that dwell times make", [_FORTH, _SETTLING], [uniform(0, 0.5), uniform(2, 1)], math.inf),
        _case("a stay with an infinite mean", [_FORTH, _STILL], [1.0, levy()], math.inf),
    ]


def _case(name: str, modes: list[RiccatiSystem], holding: list[Any], mean: float) -> Case:
    system = SwitchedSystem(tuple(modes), holding=holding)
    return Case(name, MeanProblem(system, real_array([[[0]]], "y0"), FIRST_MODE), mean)
