"""The fast path: whole batches advance by Taylor steps that cannot jump over a pole.

One step is [U; V] = exp(As)·[I; Y] and then Y ← VU⁻¹, with each state's own s. This is the modified Davison–Maki
method (Kenney and Leipnik, "Numerical integration of the differential matrix Riccati equation", 1985), with steps
from `RegularityBound`. Frames are lanes of shape (d, k, n).

It serves small systems over moderate times. States that it cannot decide go on to the stiff integrator.

The numba plugin makes the same round from the numbers in `SweepTables`. Its tests hold the two together, so change both
at once.

    Stage                             Here                      In rdeframe_numba
    1. Find μ, c, ℓ, τ and η          Taylor.regularity_bound   scalar_bound, matrix_bound
    2. Test for a pole, choose s      find_poles, safe_step     bound_errors, decide_with_errors, decide_plain
    3. Test for the basin             Basin.contains            check_basin
    4. Form exp(As)X, reset U to I    _step                     apply_series, invert, multiply
    5. Update the errors' G           propagate                 propagate_errors
    6. Record the states that ended   record, before stage 4    record_with_errors

Its `series` is the Taylor polynomial of degree 21, economised to degree 14 by Chebyshev's method, with the first two
terms kept exact.
"""

import abc
from collections.abc import Sequence
from functools import cache

import attrs
import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from rdeframe.checks import EPS, Floats, Indices
from rdeframe.flow import lanes
from rdeframe.flow.invariance.spectrum import Spectrum
from rdeframe.flow.outcome import OUT_OF_STEPS, Outcome
from rdeframe.flow.taylor.series import DEGREE, RegularityBound, Taylor, bound_from, series_blocks
from rdeframe.flow.taylor.termination import Batch, Termination, TerminationWithErrors

SHORT_DEGREE = 14  # Proof: economising to this degree adds an error below 1e-17 within the series' reach.
_FEW_STEPS = 32  # Tuning: for fewer steps than this, one call of `power` beats repeated products.
_ALLOCATOR_WARM_UP = 3 * 2**20  # Tuning: 24 MB of doubles, under the 32 MB up to which glibc adapts its threshold.

_EXPONENTS = np.arange(SHORT_DEGREE + 1.0)[:, None]

# Until it has freed one large block, glibc returns a batch's temporaries to the system after every step,
# and faulting them in again costs a fifth of the time. This block is never touched, so it costs nothing.
np.empty(_ALLOCATOR_WARM_UP)


class _Stepper(abc.ABC):
    """The loop. `rows` say which of its states are still moving."""

    def run_until(
        self, termination: Termination, frames: Floats, durations: Floats, max_steps: int, shape: tuple[int, ...]
    ) -> Outcome:
        """Step the frames, in place, until `termination` ends them. The outcome has room for states of this `shape`."""
        total = len(durations)
        outcome, rows, now = Outcome.blank(total, shape), np.arange(total), np.zeros(total)
        for count in range(max_steps + 1):
            bound = self._bound(frames, rows)
            at_pole, slack = termination.find_poles(Batch(rows, frames, now, durations), bound, count)
            # Rounding the new time down keeps the step, which is taken as a difference of times, within the bound.
            then = np.minimum((now + bound.safe_step(slack)) * (1 - EPS), durations)
            can_step = (then > now) > at_pole  # On flags, > is "and not".
            going = termination.continuing(can_step, frames, bound, count)
            active = going.nonzero()[0]
            if len(active) < len(rows):
                termination.record(outcome, Batch(rows, frames, now, durations), bound, ~going, at_pole)
                if not len(active):
                    return outcome
                rows, now, then, durations = rows[active], now[active], then[active], durations[active]
                frames = frames.take(active, -1, mode="clip")  # Valid indices cost less to clip than to check.
                termination.keep(active)
            if count == max_steps:
                break
            self._step(termination, frames, rows, then - now)
            now = then
        outcome.undecided(rows, now, OUT_OF_STEPS)
        return outcome

    @abc.abstractmethod
    def _bound(self, frames: Floats, rows: Indices) -> RegularityBound: ...

    @abc.abstractmethod
    def _step(self, termination: Termination, frames: Floats, rows: Indices, steps: Floats) -> None: ...


@attrs.frozen(eq=False)
class TaylorStepper(_Stepper):
    """The tables of the fast path, in balanced units.

    Attributes:
        taylor: The bound on U ahead of a state.
        series: exp(As) as a polynomial: one row for each entry, and one column for each power of s.
        spectrum: The growth of errors, and the basin of the dominant subspace.
    """

    taylor: Taylor
    series: Floats
    spectrum: Spectrum

    @classmethod
    def of(cls, taylor: Taylor, spectrum: Spectrum) -> "TaylorStepper":
        return cls(taylor, exponential_series(taylor.matrix, taylor.reach), spectrum)

    def run(
        self, states: Floats, durations: Floats, max_steps: int, errors: Floats | None = None, *, certify: bool
    ) -> Outcome:
        """Advance each state to its pole or to the end of its duration.

        With `certify`, bound the rounding errors and look for states in the basin. Without, return the
        states at the end. `errors` bounds each entry's error at the start.
        """
        frames = lanes.frame_lanes(states)
        termination = TerminationWithErrors(self.spectrum, frames, errors) if certify else Termination()
        return self.run_until(termination, frames, durations, max_steps, (0, 0) if certify else states.shape[1:])

    def _bound(self, frames: Floats, rows: Indices) -> RegularityBound:
        return self.taylor.regularity_bound(frames)

    def _step(self, termination: Termination, frames: Floats, rows: Indices, steps: Floats) -> None:
        order, k, _ = frames.shape
        exponential = (self.series @ _powers(steps)).reshape(order, order, -1)
        moved = lanes.product(exponential, frames)
        u_inverse = lanes.inverse(moved[:k])
        termination.propagate(frames, steps, exponential, u_inverse)
        frames[k:] = lanes.product(moved[k:], u_inverse)


@attrs.frozen(eq=False)
class MixedStepper(_Stepper):
    """Steps without brackets for states that are in different modes, each in its own balanced units.

    Attributes:
        terms: For each mode, the `rows` and the `tail` of its `Taylor`, to act on a frame above its absolute values.
        series: Its exp(As).
        reaches: Its longest step.
        modes: That of each state, in rising order.
    """

    terms: Floats
    series: Floats
    reaches: Floats
    modes: Indices

    @classmethod
    def of(cls, each: Sequence[Taylor]) -> "MixedStepper":
        (count, order), k = each[0].rows.shape, each[0].k
        terms = np.zeros((len(each), count + k, 2 * order))
        terms[:, :count, :order], terms[:, count:, order:] = [own.rows for own in each], [own.tail for own in each]
        series = np.array([exponential_series(own.matrix, own.reach) for own in each])
        return cls(terms, series, np.array([own.reach for own in each]), np.arange(len(each)))

    def run(self, states: Floats, durations: Floats, modes: Indices, max_steps: int) -> Outcome:
        """Advance each state to its pole or to the end of its duration."""
        frames, own = lanes.frame_lanes(states), attrs.evolve(self, modes=modes)
        return own.run_until(Termination(), frames, durations, max_steps, states.shape[1:])

    def _bound(self, frames: Floats, rows: Indices) -> RegularityBound:
        modes = self.modes[rows]
        blocks = lanes.by_mode(self.terms, np.concatenate([frames, np.abs(frames)]), modes)
        return bound_from(blocks.reshape(-1, frames.shape[1], *frames.shape[1:]), self.reaches[modes])

    def _step(self, termination: Termination, frames: Floats, rows: Indices, steps: Floats) -> None:
        k = frames.shape[1]
        frames[k:] = lanes.quotient(moved_frames(self.series, frames[k:], steps, self.modes[rows]))


def moved_frames(series: Floats, states: Floats, steps: Floats, modes: Indices) -> Floats:
    """exp(As)·[I; Y] for lanes of states, by each mode's `exponential_series`."""
    rows, k, _ = states.shape
    exponential = lanes.by_mode(series, _powers(steps), modes).reshape(k + rows, k + rows, -1)
    frames = lanes.product(exponential[:, k:], states)
    frames += exponential[:, :k]
    return frames


def exponential_series(matrix: Floats, reach: float) -> Floats:
    """exp(As) as a polynomial for s up to `reach`: one row for each entry, and one column for each power of s."""
    blocks = series_blocks(matrix, np.eye(len(matrix))).reshape(DEGREE + 1, -1)
    scales = reach ** np.arange(DEGREE + 1)
    return np.asarray((blocks.T * scales) @ _economisation() / scales[: SHORT_DEGREE + 1])


def _powers(steps: Floats) -> Floats:
    if len(steps) < _FEW_STEPS:
        return steps**_EXPONENTS
    table = np.empty((SHORT_DEGREE + 1, len(steps)))
    table[0], table[1] = 1.0, steps
    for j in range(2, SHORT_DEGREE + 1):
        np.multiply(table[j - 1], steps, out=table[j])
    return table


@cache
def _economisation() -> Floats:
    """Row j is the multiple of x² of lower degree that is nearly closest to xʲ on [0, 1].

    Chebyshev's economisation saves a third of the terms, at an error of 2e-17. The terms I + As are kept exact:
    a huge Y would multiply any error in them, and meet a pole on a step that leads away from infinity.
    """
    table = np.eye(DEGREE + 1, SHORT_DEGREE + 1)
    for j in range(SHORT_DEGREE + 1, DEGREE + 1):
        short = Polynomial.basis(j - 2).convert(domain=[0, 1], kind=Chebyshev).truncate(SHORT_DEGREE - 1)
        table[j, 2:] = short.convert(kind=Polynomial).coef
    return table
