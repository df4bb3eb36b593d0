"""The fast path: whole batches advance by Taylor steps that cannot jump over a pole.

It serves small systems over moderate times. States that it cannot settle come back undecided, for the
careful march to take up.
"""

import math

import attrs
import numpy as np

from rdeframe.checks import EPS, Floats
from rdeframe.flow import lanes
from rdeframe.flow.outcome import OUT_OF_PRECISION, OUT_OF_STEPS, Outcome
from rdeframe.flow.spectrum import Spectrum
from rdeframe.flow.taylor import MARGIN, REACH, Taylor, powers, series_blocks

STEP_ERROR = 3 * EPS  # Of one step, relative to the frame, before growth.
POLE_SHARPNESS = 32  # A pole is accepted once Newton's error is this far below the rounding bound.
REAL_ENOUGH = 16 * EPS  # The widest complex pair that passes for a double pole, relative to the time.
PLAIN_TOLERANCE = 1e-13  # On a pole's time, in balanced units, where no bracket is wanted.
_SMALL_BATCH = 64


@attrs.frozen(eq=False)
class Sweep:
    """The tables of the fast path, in balanced units.

    Attributes:
        taylor: The bound on U ahead of a state.
        series: The entries of Aʲ/j!, one column for each j.
        spectrum: The growth of errors, and the test for settling.
    """

    taylor: Taylor
    series: Floats
    spectrum: Spectrum

    @classmethod
    def of(cls, taylor: Taylor, spectrum: Spectrum) -> "Sweep":
        blocks = series_blocks(taylor.matrix, np.eye(len(taylor.matrix)), first=0)
        return cls(taylor, np.ascontiguousarray(blocks.reshape(len(blocks), -1).T), spectrum)

    def run(self, states: Floats, durations: Floats, max_steps: int, *, certify: bool) -> Outcome:
        """Advance each state to its pole or to the end of its duration.

        With `certify`, bound the rounding errors and look for states that settle. Without, return the
        states at the end.
        """
        outcome = Outcome.blank(len(states), (0, 0) if certify else states.shape[1:])
        k, basin = self.taylor.k, self.spectrum.basin if certify else None
        rows, frames, now = np.arange(len(states)), lanes.frame_lanes(states), np.zeros(len(states))
        rounding = _Rounding(self.spectrum, frames) if certify else None
        for count in range(max_steps + 1):
            outlook = self.taylor.outlook(frames)
            wait = -1 / outlook.slope
            bend = outlook.curvature * wait * wait
            if rounding:
                error = rounding.bound(count, now)
                doubt = error * outlook.skew
                at_pole = (wait > 0) & (bend * POLE_SHARPNESS <= doubt)
                if k > 1:
                    at_pole &= bend * wait <= REAL_ENOUGH * (1 + now)
                slack = MARGIN + math.exp(REACH) * doubt
            else:
                at_pole = (wait > 0) & (bend * wait <= PLAIN_TOLERANCE) & (bend < 0.1)
                slack = MARGIN
            then = np.minimum((now + outlook.safe_step(slack)) * (1 - EPS), durations)
            # NaN fails this test too.
            done = at_pole | ~(then > now)
            if rounding:
                done |= slack > 0.5
            if basin and (len(rows) >= _SMALL_BATCH or count % 8 == 7 or (now == durations).any()):
                settled = basin.holds(frames, error)
                done |= settled
            else:
                settled = None

            if done.any():
                ended = done.nonzero()[0]
                t, end, last, where = now[ended], durations[ended], wait[ended], rows[ended]
                hit = at_pole[ended] & (last <= self.taylor.reach)
                time = t + last
                if rounding:
                    blur = doubt[ended]
                    hit &= blur < 0.1
                    # The frame's error matters less the nearer the pole is.
                    radius = 1.25 * last * (bend[ended] + blur * np.exp(last)) + 2 * EPS * time
                else:
                    radius = np.zeros(len(ended))
                passed = hit & (time - radius >= end)
                arrived = t == end
                if rounding:
                    arrived |= passed
                hit &= ~(arrived | passed)
                outcome.lower[where] = np.where(arrived, end, t)
                outcome.escapes(where[hit], time[hit], (time - radius)[hit], (time + radius)[hit])
                if not hit.all():
                    outcome.reason[where[~(hit | arrived)]] = OUT_OF_PRECISION
                    if not certify:
                        outcome.states[where[arrived]] = lanes.to_stack(frames[k:].take(ended[arrived], -1))
                    if basin and settled is not None:
                        outcome.never(where[settled[ended]], basin.reason)
                if len(ended) == len(rows):
                    return outcome
                live = (~done).nonzero()[0]
                rows, now, then, durations = rows[live], now[live], then[live], durations[live]
                frames = frames.take(live, -1)
                if rounding:
                    rounding.keep(live)
            if count == max_steps:
                break

            steps, now = then - now, then
            order = len(frames)
            moved = lanes.product((self.series @ powers(steps)).reshape(order, order, -1), frames)
            shrink = lanes.inverse(moved[:k])
            if rounding:
                rounding.step(frames, steps, shrink)
            frames[k:] = lanes.product(moved[k:], shrink)
        outcome.undecided(rows, now, OUT_OF_STEPS)
        return outcome


class _Rounding:
    """A running first-order bound on the error of each frame.

    Each step's error is carried on by exp(At) from the left and by U⁻¹ from the right. The right factors
    are summed as a Gram matrix, and Cauchy–Schwarz turns that into a bound on the sum.
    """

    def __init__(self, spectrum: Spectrum, frames: Floats) -> None:
        self.spectrum = spectrum
        self.identity = np.eye(frames.shape[1])[:, :, None]
        self.gram = self.identity * lanes.inner(frames, frames)

    def bound(self, count: int, now: Floats) -> Floats:
        hump = np.minimum(np.exp(self.spectrum.excess * now), self.spectrum.condition)
        total = self.gram[0, 0] if len(self.gram) == 1 else self.gram.trace()
        return hump * np.sqrt(total * ((count + 1) * STEP_ERROR**2))

    def step(self, frames: Floats, steps: Floats, shrink: Floats) -> None:
        # The series' terms add up to exp(‖A‖s) at most, and ‖A‖ ≤ 1.
        fresh = lanes.inner(frames, frames) * np.exp(steps + steps)
        gram = self.gram * np.exp(2 * self.spectrum.abscissa * steps) + self.identity * fresh
        self.gram = lanes.product(shrink.swapaxes(0, 1), lanes.product(gram, shrink))

    def keep(self, live: np.ndarray) -> None:
        self.gram = self.gram.take(live, -1)
