"""The fast path: whole batches advance by Taylor steps that cannot jump over a pole.

It serves small systems over moderate times. States that it cannot settle come back undecided, for the
careful march to take up.
"""

from functools import cache

import attrs
import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from rdeframe.checks import EPS, Floats
from rdeframe.flow import lanes
from rdeframe.flow.invariance.spectrum import Spectrum
from rdeframe.flow.outcome import OUT_OF_STEPS, Outcome
from rdeframe.flow.taylor.series import DEGREE, Taylor, series_blocks
from rdeframe.flow.taylor.termination import Batch, Certifier, Judge

SHORT_DEGREE = 14

_EXPONENTS = np.arange(SHORT_DEGREE + 1.0)[:, None]

# Until it has freed one large block, glibc returns a batch's temporaries to the system after every step,
# and faulting them in again costs a fifth of the time. This block is never touched, so it costs nothing.
np.empty(3 * 2**20)


@attrs.frozen(eq=False)
class Sweep:
    """The tables of the fast path, in balanced units.

    Attributes:
        taylor: The bound on U ahead of a state.
        series: exp(As) as a polynomial: one row for each entry, and one column for each power of s.
        spectrum: The growth of errors, and the test for settling.
    """

    taylor: Taylor
    series: Floats
    spectrum: Spectrum

    @classmethod
    def of(cls, taylor: Taylor, spectrum: Spectrum) -> "Sweep":
        blocks = series_blocks(taylor.matrix, np.eye(len(taylor.matrix))).reshape(DEGREE + 1, -1)
        stretch = taylor.reach ** np.arange(DEGREE + 1)
        return cls(taylor, (blocks.T * stretch) @ _economy() / stretch[: SHORT_DEGREE + 1], spectrum)

    def run(self, states: Floats, durations: Floats, max_steps: int, *, certify: bool) -> Outcome:
        """Advance each state to its pole or to the end of its duration.

        With `certify`, bound the rounding errors and look for states that settle. Without, return the
        states at the end.
        """
        outcome = Outcome.blank(len(states), (0, 0) if certify else states.shape[1:])
        k, order = self.taylor.k, len(self.taylor.matrix)
        rows, frames, now = np.arange(len(states)), lanes.frame_lanes(states), np.zeros(len(states))
        judge = Certifier(self.spectrum, frames) if certify else Judge()
        for count in range(max_steps + 1):
            outlook = self.taylor.outlook(frames)
            at_pole, slack = judge.assess(outlook, count, now, durations)
            then = np.minimum((now + outlook.safe_step(slack)) * (1 - EPS), durations)
            going = judge.lets_go_on((then > now) > at_pole, frames, count)
            live = going.nonzero()[0]
            if len(live) < len(rows):
                judge.record(outcome, Batch(rows, frames, now, durations), outlook, ~going, at_pole)
                if not len(live):
                    return outcome
                rows, now, then, durations = rows[live], now[live], then[live], durations[live]
                frames = frames.take(live, -1)
                judge.keep(live)
            if count == max_steps:
                break
            steps, now = then - now, then
            moved = lanes.product((self.series @ _powers(steps)).reshape(order, order, -1), frames)
            shrink = lanes.inverse(moved[:k])
            judge.follow(frames, steps, shrink)
            frames[k:] = lanes.product(moved[k:], shrink)
        outcome.undecided(rows, now, OUT_OF_STEPS)
        return outcome


def _powers(steps: Floats) -> Floats:
    if len(steps) < 32:
        return steps**_EXPONENTS
    table = np.empty((SHORT_DEGREE + 1, len(steps)))
    table[0], table[1] = 1.0, steps
    for j in range(2, SHORT_DEGREE + 1):
        np.multiply(table[j - 1], steps, out=table[j])
    return table


@cache
def _economy() -> Floats:
    """Row j is the polynomial of lower degree that is nearly closest to xʲ on [0, 1].

    Chebyshev's economisation saves a third of the terms, at an error below 1e-17.
    """
    table = np.eye(DEGREE + 1, SHORT_DEGREE + 1)
    for j in range(SHORT_DEGREE + 1, DEGREE + 1):
        short = Polynomial.basis(j).convert(domain=[0, 1], kind=Chebyshev).truncate(SHORT_DEGREE + 1)
        table[j] = short.convert(kind=Polynomial).coef
    return table
