"""When a state on the fast path has reached its end, and what is then recorded."""

import math
from typing import NamedTuple

import numpy as np

from rdeframe.checks import EPS, Flags, Floats, Indices
from rdeframe.flow import lanes
from rdeframe.flow.invariance.spectrum import Spectrum
from rdeframe.flow.outcome import OUT_OF_PRECISION, Outcome
from rdeframe.flow.taylor.series import MARGIN, REACH, Outlook

STEP_ERROR = 3 * EPS  # Of one step, relative to the frame, before growth.
POLE_SHARPNESS = 32  # A pole is accepted once the estimate's own error is this far below the rounding bound.
REAL_ENOUGH = 16 * EPS  # The widest complex pair that passes for a double pole, relative to the time.
PLAIN_TOLERANCE = 1e-13  # On a pole's time, in balanced units, where no bracket is wanted.
LARGEST_DOUBT = 0.1  # Relative to U, beyond which a first-order bound is not trusted.
STEP_GROWTH = math.exp(REACH)

_SMALL_BATCH = 64


class Batch(NamedTuple):
    """The states that are still moving: their rows in the outcome, their frames, and their times."""

    rows: Indices
    frames: Floats
    now: Floats
    durations: Floats


class Judge:
    """Takes the computed orbit as exact, as sampling can afford to, and records where states end up."""

    def assess(self, outlook: Outlook, count: int, now: Floats, durations: Floats) -> tuple[Flags, Floats | float]:
        """Which states are at a pole, and how far from singular the next step must keep U."""
        wait = outlook.wait
        is_near = (wait > 0) & (wait <= np.minimum(durations - now, 1.0))
        return is_near & (outlook.miss * (wait + 1e-10) <= PLAIN_TOLERANCE), MARGIN

    def lets_go_on(self, can_step: Flags, frames: Floats, count: int) -> Flags:
        return can_step

    def record(self, outcome: Outcome, batch: Batch, outlook: Outlook, ended: Flags, at_pole: Flags) -> None:
        rows, frames, now, durations = batch
        hit, own, arrived = at_pole.nonzero()[0], ended.nonzero()[0], (now == durations).nonzero()[0]
        outcome.lower[rows[own]] = now[own]
        outcome.time[rows[hit]] = now[hit] + outlook.wait[hit]
        if len(arrived):
            lanes.scatter(frames[frames.shape[1] :].take(arrived, -1), outcome.states, rows[arrived])

    def keep(self, live: Indices) -> None:
        """Forget the states that have ended."""

    def follow(self, frames: Floats, steps: Floats, shrink: Floats) -> None:
        """Take note of a step from these frames, after which U⁻¹ is `shrink`."""


class Certifier(Judge):
    """Keeps a running first-order bound on the error of each frame, and decides only what that allows.

    Each step's error is carried on by exp(At) from the left and by U⁻¹ from the right. The right factors
    are summed as a Gram matrix, and Cauchy–Schwarz turns that into a bound on the sum.
    """

    def __init__(self, spectrum: Spectrum, frames: Floats) -> None:
        self.spectrum, self.k = spectrum, frames.shape[1]
        self.identity = lanes.identity(self.k)
        self.gram = self.identity * lanes.inner(frames, frames)
        self.settled: Flags | None = None

    def assess(self, outlook: Outlook, count: int, now: Floats, durations: Floats) -> tuple[Flags, Floats | float]:
        hump = np.minimum(np.exp(self.spectrum.excess * now), self.spectrum.condition)
        total = self.gram[0, 0] if self.k == 1 else self.gram.trace()
        self.error = self.doubt = hump * np.sqrt(total * ((count + 1) * STEP_ERROR**2))
        at_pole = (outlook.wait > 0) & (outlook.wait <= 1)
        if self.k > 1:
            self.doubt = self.error * outlook.skew
            at_pole &= outlook.miss * outlook.wait <= REAL_ENOUGH * (1 + now)
        return at_pole & (outlook.miss * POLE_SHARPNESS <= self.doubt), MARGIN + STEP_GROWTH * self.doubt

    def lets_go_on(self, can_step: Flags, frames: Floats, count: int) -> Flags:
        can_step &= self.doubt < LARGEST_DOUBT
        basin = self.spectrum.basin
        # The test costs as much as a step. Once true it stays so, and a small batch can wait for it.
        is_due = basin is not None and (len(can_step) >= _SMALL_BATCH or count % 8 == 7)
        self.settled = basin.holds(frames, self.error) if basin and is_due else None
        return can_step if self.settled is None else can_step > self.settled

    def record(self, outcome: Outcome, batch: Batch, outlook: Outlook, ended: Flags, at_pole: Flags) -> None:
        rows, frames, now, durations = batch
        hit = (at_pole & (self.doubt < LARGEST_DOUBT)).nonzero()[0]
        wait = outlook.wait[hit]
        # The frame's error matters less the nearer the pole is.
        time, radius = now[hit] + wait, 1.25 * wait * (outlook.miss[hit] + self.doubt[hit] * np.exp(wait))
        radius += 2 * EPS * time
        outcome.escapes(rows[hit], time, time - radius, time + radius)
        ended[hit] = False
        own = ended.nonzero()[0]
        if not len(own):
            return
        outcome.lower[rows[own]] = now[own]
        outcome.reason[rows[own[now[own] < durations[own]]]] = OUT_OF_PRECISION
        if basin := self.spectrum.basin:
            settled = basin.holds(frames.take(own, -1), self.error[own]) if self.settled is None else self.settled[own]
            outcome.never(rows[own[settled]], basin.reason)

    def keep(self, live: Indices) -> None:
        self.gram = self.gram.take(live, -1)

    def follow(self, frames: Floats, steps: Floats, shrink: Floats) -> None:
        # The series' terms add up to exp(‖A‖s) at most, and ‖A‖ ≤ 1.
        fresh = lanes.inner(frames, frames) * np.exp(steps + steps)
        gram = self.gram * np.exp(2 * self.spectrum.abscissa * steps) + self.identity * fresh
        self.gram = lanes.product(shrink.swapaxes(0, 1), lanes.product(gram, shrink))
