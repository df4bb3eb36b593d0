"""Hard problems with coefficients that vary, and their escape times in closed form."""

import math

import numpy as np

from rdeframe.checks import Floats, real_array
from rdeframe.problems import TimeVaryingProblem
from rdeframe.systems import TimeVaryingSystem
from rdeframe.testing.cases import Case

_TURN = real_array([[0, -1], [1, 0]], "matrix")  # With a(t) times this, y = tan ∫a from y = 0.
_PULSE, _STEP, _STIFFNESS = 2.0**-20, 0.1, 2.0**10


def hard_varying_escapes() -> list[Case]:
    """Each starts at y = 0, with the horizon 4."""
    steps = [_STEP * count for count in range(1, 40)]
    ramp = TimeVaryingSystem.from_samples([0, 1, 4], [_TURN, _TURN, 4 * _TURN])
    systems = {
        "a declared pulse": (TimeVaryingSystem(_pulse, breakpoints=[1, 1 + _PULSE]), 1 + _PULSE * math.pi / 4),
        "jumps an ulp from their breakpoints": (
            TimeVaryingSystem(_staircase, breakpoints=steps),
            0.5 + (math.pi / 2 - 1.5) / 6,
        ),
        "samples": (ramp, math.sqrt(math.pi - 1)),
        "a stiff turning direction": (TimeVaryingSystem(_stiff), math.pi / 2),
        "a turn that stops short of a pole": (TimeVaryingSystem(_swing), math.inf),
    }
    start = real_array([[[1], [0]]], "y0")
    return [Case(name, TimeVaryingProblem(system, start, 4.0), truth) for name, (system, truth) in systems.items()]


def _pulse(t: float) -> Floats:
    return _TURN * (2 / _PULSE if 1 <= t < 1 + _PULSE else 0.0)


def _staircase(t: float) -> Floats:
    return _TURN * (1 + int(t / _STEP))


def _stiff(t: float) -> Floats:
    """The frame (cos t, sin t) is a solution, and what is normal to it decays."""
    normal = np.array([-math.sin(t), math.cos(t)])
    return _TURN - _STIFFNESS * np.outer(normal, normal)


def _swing(t: float) -> Floats:
    return _TURN * (math.pi / 2 - _PULSE) * math.cos(t)
