"""When a state on the fast path has reached its end, and what is then recorded.

With brackets, the error of the frame X = [I; Y] after n steps, at time t, is at most

    STEP_ERROR · min(κ, exp(γt)) · √((n + 1)·tr G),    G₀ = ‖X₀‖²I,    G ← U⁻ᵀ(exp(2βs)G + exp(2s)‖X‖²I)U⁻¹,

where s is a step, G is k×k, norms are Frobenius, and ‖exp(At)‖ ≤ exp(βt)·min(κ, exp(γt)). The propagation is proved;
the error of one step is a model.

A step is X ← (exp(As)X + δ)U⁻¹, with ‖δ‖ ≤ STEP_ERROR·exp(s)‖X‖. The right factor does not change the span, so the
frame differs from a true one by the sum of each exp(A(t − tⱼ))δⱼ times the later U⁻¹. Cauchy–Schwarz bounds that. β is
the largest real part of an eigenvalue, β + γ the logarithmic norm, and κ the condition of the eigenvectors.

An error e changes the PU of series.py by at most exp(s)p, with p = ‖P‖e, or p = e for k = 1. So the slack σ = 2⁻¹⁴ +
exp(1.5)p keeps the true U regular too. A state with p ≥ 0.1 is left undecided. A pole is accepted once 0 < τ ≤ 1 and
32η ≤ p; for k > 1, where the zero could be complex, also ητ ≤ 16ε(1 + t). Its bracket has the radius 1.25τ(η +
p·exp(τ)) + 2ε(t + τ), to first order.

Without brackets σ = 2⁻¹⁴, and a pole within the duration is accepted once 0 < τ ≤ 1 and η(τ + 1e-10) ≤ 1e-13. Any other
state stops if it is at a close call.
"""

import math
from typing import NamedTuple

import numpy as np

from rdeframe.checks import EPS, Flags, Floats, Indices
from rdeframe.flow import lanes
from rdeframe.flow.invariance.spectrum import Spectrum
from rdeframe.flow.outcome import OUT_OF_PRECISION, Outcome
from rdeframe.flow.taylor.series import MARGIN, REACH, RegularityBound

STEP_GROWTH = math.exp(REACH)  # Proof: ‖exp(As)‖ over one step, by which an error in the frame can reach U.
STEP_ERROR = 3 * EPS  # Rounding model: one step's error relative to the frame. The worst case would grow with d.
MAX_PERTURBATION = 0.1  # Proof needs STEP_GROWTH times this below 1. The rest is tuning: the radius is first-order.
MAX_IMAGINARY_PART = 16 * EPS  # Heuristic: the widest complex pair that passes for a double pole, relative to the time.
_RADIUS_SAFETY = 1.25  # Heuristic: covers the terms of second order in a bracket's radius.
_TIME_ROUNDING = 2 * EPS  # Proof: the rounding of the pole's time and of the bracket's ends.

ROUNDING_OVER_TRUNCATION = 32  # Tuning: a pole is accepted once its estimate's error is this far below the rounding.
PLAIN_TOLERANCE = 1e-13  # Tuning: the error allowed in a pole's time, in balanced units, where no bracket is wanted.
CLOSE_CALL = 1e6  # Heuristic: the `closeness` from which errors must be followed. Rounding decides at about 1/EPS.
_DISTANCE_FLOOR = 1e-10  # Tuning: with that tolerance, it keeps the relative error of a very near pole below 1e-3.
_POLE_WINDOW = 1.0  # Proof: only a pole within this distance is accepted. It must not exceed REACH.
_SMALL_BATCH = 64  # Tuning: the basin test costs as much as a step, so a batch smaller than this runs it only…
_BASIN_PERIOD = 8  # …once in so many steps. A state that is in the basin stays there.


class Batch(NamedTuple):
    """The states that are still moving: their rows in the outcome, their frames, and their times."""

    rows: Indices
    frames: Floats
    now: Floats
    durations: Floats


class Termination:
    """Takes the computed orbit as exact, as sampling can afford to, and records where states end up.

    Attributes:
        close_calls: The states that stop in this round because rounding might decide about a pole; None for none.
    """

    close_calls: Flags | None = None

    def find_poles(self, batch: Batch, bound: RegularityBound, count: int) -> tuple[Flags, Floats | float]:
        """Which states are at a pole after `count` steps, and how far from singular the next step must keep U."""
        distance = bound.pole_distance
        is_near = (distance > 0) & (distance <= _POLE_WINDOW) & (distance <= batch.durations - batch.now)
        return is_near & (bound.pole_error * (distance + _DISTANCE_FLOOR) <= PLAIN_TOLERANCE), MARGIN

    def continuing(self, can_step: Flags, frames: Floats, bound: RegularityBound, count: int) -> Flags:
        """Which of the states that can take a step should do so."""
        states, self.close_calls = frames[frames.shape[1] :], None
        # Most rounds end at this cheaper test: ‖Y‖ is at most d/2 times its largest entry.
        if not np.count_nonzero((np.abs(states) > 2 * CLOSE_CALL / len(frames)) & can_step):
            return can_step
        self.close_calls = can_step & (bound.closeness(lanes.norm(states)) > CLOSE_CALL)
        return can_step & ~self.close_calls

    def record(self, outcome: Outcome, batch: Batch, bound: RegularityBound, ended: Flags, at_pole: Flags) -> None:
        """Write what is known of the states that have ended."""
        rows, frames, now, durations = batch
        poles, stopped, arrived = at_pole.nonzero()[0], ended.nonzero()[0], (now == durations).nonzero()[0]
        outcome.lower[rows[stopped]] = now[stopped]
        outcome.time[rows[poles]] = now[poles] + bound.pole_distance[poles]
        if self.close_calls is not None:
            outcome.reason[rows[self.close_calls]] = OUT_OF_PRECISION
        if len(arrived):
            lanes.scatter(frames[frames.shape[1] :].take(arrived, -1), outcome.states, rows[arrived])

    def keep(self, active: Indices) -> None:
        """Forget the states that have ended."""

    def propagate(self, frames: Floats, steps: Floats, exponential: Floats, u_inverse: Floats) -> None:
        """Carry the errors over a step from these frames."""


class TerminationWithErrors(Termination):
    """Keeps a running bound on the error of each frame, and decides only what that allows.

    Attributes:
        gram: G, as lanes of shape (k, k, n).
        error: The bound on the error of each frame.
        perturbation: ‖P‖ times that: its effect on the inequality that keeps U regular.
        in_basin: The result of this round's basin test, or None if it was not run.
    """

    def __init__(self, spectrum: Spectrum, frames: Floats, errors: Floats | None = None) -> None:
        """`errors` bounds each entry's error at the start, in a stack, where that is more than rounding."""
        self.spectrum, self.k = spectrum, frames.shape[1]
        self.identity = lanes.identity(self.k)
        self.gram = self.identity * lanes.inner(frames, frames)
        if errors is not None:
            self.gram += self.identity * np.square(errors / STEP_ERROR).sum(axis=(1, 2))
        self.in_basin: Flags | None = None

    def find_poles(self, batch: Batch, bound: RegularityBound, count: int) -> tuple[Flags, Floats | float]:
        now = batch.now
        transient_growth = np.minimum(np.exp(self.spectrum.excess * now), self.spectrum.condition)
        trace = self.gram[0, 0] if self.k == 1 else self.gram.trace()
        self.error = self.perturbation = transient_growth * np.sqrt(trace * ((count + 1) * STEP_ERROR**2))
        at_pole = (bound.pole_distance > 0) & (bound.pole_distance <= _POLE_WINDOW)
        if self.k > 1:
            self.perturbation = self.error * bound.multiplier_norm
            at_pole &= bound.pole_error * bound.pole_distance <= MAX_IMAGINARY_PART * (1 + now)
        converged = bound.pole_error * ROUNDING_OVER_TRUNCATION <= self.perturbation
        return at_pole & converged, MARGIN + STEP_GROWTH * self.perturbation

    def continuing(self, can_step: Flags, frames: Floats, bound: RegularityBound, count: int) -> Flags:
        can_step &= self.perturbation < MAX_PERTURBATION
        basin = self.spectrum.basin
        is_due = basin is not None and (len(can_step) >= _SMALL_BATCH or (count + 1) % _BASIN_PERIOD == 0)
        self.in_basin = basin.contains(frames, self.error) if basin and is_due else None
        return can_step if self.in_basin is None else can_step > self.in_basin

    def record(self, outcome: Outcome, batch: Batch, bound: RegularityBound, ended: Flags, at_pole: Flags) -> None:
        rows, frames, now, durations = batch
        poles = (at_pole & (self.perturbation < MAX_PERTURBATION)).nonzero()[0]
        distance = bound.pole_distance[poles]
        # U falls from 1 to 0 over the distance, so an error in U moves the pole by that fraction of it.
        relative_error = bound.pole_error[poles] + self.perturbation[poles] * np.exp(distance)
        time, radius = now[poles] + distance, _RADIUS_SAFETY * distance * relative_error
        radius += _TIME_ROUNDING * time
        outcome.escapes(rows[poles], time, time - radius, time + radius)
        ended[poles] = False
        others = ended.nonzero()[0]
        if not len(others):
            return
        outcome.lower[rows[others]] = now[others]
        outcome.reason[rows[others[now[others] < durations[others]]]] = OUT_OF_PRECISION
        if basin := self.spectrum.basin:
            known = self.in_basin
            inside = basin.contains(frames.take(others, -1), self.error[others]) if known is None else known[others]
            outcome.never(rows[others[inside]], basin.reason)

    def keep(self, active: Indices) -> None:
        self.gram = self.gram.take(active, -1)

    def propagate(self, frames: Floats, steps: Floats, exponential: Floats, u_inverse: Floats) -> None:
        # The series' terms add up to exp(‖A‖s) at most, and ‖A‖ ≤ 1.
        local_error = lanes.inner(frames, frames) * np.exp(steps + steps)
        gram = self.gram * np.exp(2 * self.spectrum.abscissa * steps) + self.identity * local_error
        self.gram = lanes.product(u_inverse.swapaxes(0, 1), lanes.product(gram, u_inverse))
