"""Families of switched systems whose critical parameters have closed forms, and a sampler that costs nothing."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import skellam

import rdeframe as rf
from rdeframe.results import Reason, proportion_interval
from tests.support.plant_oracle import game_matrix
from tests.support.switched_plants import _orbits, first_pole

scalar = rf.RiccatiSystem.scalar


class Crossing(NamedTuple):
    make: Any
    bracket: tuple
    y0: Any
    target: dict
    value: float
    slope: float

    def ask(self, **options):
        return rf.critical_parameter(self.make, self.bracket, self.y0, **self.target | options)


def rotations(rate):
    """From 0, the mean is λπ²/4 + π/2."""
    return rf.SwitchedSystem([scalar(1, 0, 1), scalar(-1, 0, -1)], rate=rate)


def pausing(speed):
    """A turn that pauses at random."""
    return rf.SwitchedSystem([scalar(speed, 0, speed), scalar(0, 0, 0)], rate=1)


def pausing_chance(speed, horizon):
    """The turn takes π/2 over the speed. No more pauses may begin in it than could end in the time to spare."""
    turn = math.pi / 2 / speed
    return skellam.cdf(0, turn, horizon - turn) if turn < horizon else 0.0


def swelling(growth):
    """The volume grows at this rate for a third of the time, and else shrinks at the rate 1."""
    modes = [rf.RiccatiSystem([[a, -1], [1, a]]) for a in (growth, -1)]
    return rf.SwitchedSystem(modes, generator=[[-2, 2], [1, -1]])


def heston(order, **law):
    return rf.SwitchedSystem([rf.models.Heston(2, 0.3, -0.7, order), rf.models.Heston(1, 0.2, -0.5, order)], **law)


_RISE = (pausing_chance(1 + 1e-5, 3) - pausing_chance(1 - 1e-5, 3)) / 2e-5
MEAN = Crossing(rotations, (0.1, 20), 0.0, {"mean": math.pi**2 / 8 + math.pi / 2}, 0.5, math.pi**2 / 4)
CHANCE = Crossing(pausing, (0.7, 2), 0.0, {"probability": pausing_chance(1, 3), "horizon": 3}, 1.0, _RISE)
EXPONENT = Crossing(swelling, (1, 4), 0.0, {"exponent": 0.0}, 2.0, 1 / 3)


def failing_game(plant):
    """Crossings at γ = 1/2 for a game that loses its actuator for good, by name. Its poles come from the oracle.

    The sooner it fails, the sooner it escapes. So the chance of an escape by the pole that follows a failure at s is
    that of a failure by s. Where the actuator does nothing, that chance jumps at the same γ.
    """

    def matrices(gamma):
        return game_matrix(plant, gamma), game_matrix(plant._replace(b=0 * plant.b), gamma)

    def make(gamma):
        modes = [rf.RiccatiSystem(matrix.astype(float), len(plant.a)) for matrix in matrices(gamma)]
        return rf.SwitchedSystem(modes, generator=[[-1, 1], [0, 0]])

    crossings, start = {}, 0 * plant.a
    for name, stay, target in ("earliest", 0, {}), ("probability", 0.25, {"probability": -math.expm1(-0.25)}):
        before, after = _orbits(matrices(0.5), (stay, 8.0), start)
        if not before.sign_changes(stay) and (pole := first_pole(after, 8.0)) < math.inf:
            crossings[name] = Crossing(make, (0.1, 4), start, target | {"horizon": stay + pole}, 0.5, math.nan)
    return crossings


def by_coins(chance, target, bracket, **options):
    """The root of chance(x) = target, from a sampler that stops as monte-carlo does, but shares no random numbers."""

    def ask(value, solver, rng, atol, rtol):
        coins, count, tosses = np.random.default_rng([rng, hash(value) % 2**32]), 0, 0
        while True:
            more = max(tosses, 4096)
            count, tosses = count + coins.binomial(more, chance(value)), tosses + more
            share = count / tosses
            error = float(np.abs(np.subtract(proportion_interval(count, count, tosses), share)).max())
            if (is_met := error <= max(atol, rtol * share)) or tosses > 10**7:
                reason = "" if is_met else Reason("the budget ended", "out-of-budget")
                found = {"value": share, "error": error, "converged": is_met, "reason": reason}
                return rf.ProbabilityResult(**found, seed=rng, details={"paths": tosses})

    return rf.solve(rf.TargetProblem(ask, "probability", target, bracket, **options), warn=False)
