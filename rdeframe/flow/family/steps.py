"""The fast path with a matrix for each lane: its loop, its bound on U and its termination, on other tables.

No table of exp(As) is shared, so a step sums the series AʲX·sʲ/j! of the frame itself. The first four terms give the
blocks B₁ to B₄ of `RegularityBound`, and ‖AʲX‖ ≤ ‖A‖ʲ⁻⁴‖A⁴X‖ bounds the later ones.
"""

from typing import Any, cast

import numpy as np

from rdeframe.checks import Flags, Floats, Indices
from rdeframe.flow import lanes
from rdeframe.flow.family.spectra import Spectra
from rdeframe.flow.outcome import Outcome
from rdeframe.flow.taylor.series import DEGREE, EXACT_TERMS, REACH, RegularityBound, bound_from
from rdeframe.flow.taylor.stepper import _Stepper
from rdeframe.flow.taylor.termination import (
    MAX_IMAGINARY_PART,
    ROUNDING_OVER_TRUNCATION,
    Batch,
    Termination,
    TerminationWithErrors,
)

_STEPS_FOR_EACH_LANE = 150  # Tuning: past so many steps for each lane that is left, calls of their own cost less.
_SHORTFALL = 0.25  # Tuning: a last step aims at this fraction of the distance from which its pole would be accepted.

_RECIPROCAL_FACTORIALS = 1 / np.cumprod(np.arange(1.0, DEGREE + 1))
_TAIL = float(REACH ** np.arange(DEGREE - EXACT_TERMS) @ _RECIPROCAL_FACTORIALS[EXACT_TERMS:])


class FamilyStepper(_Stepper):
    """One run, for lanes of matrices whose `norms` are at most 1."""

    def __init__(self, matrices: Floats, norms: Floats) -> None:
        self._matrices, self._norms = matrices, norms

    def run(self, spectra: Spectra, frames: Floats, durations: Floats, max_steps: int) -> Outcome:
        """As `TaylorStepper.run` with `certify`. It overwrites the frames."""
        self._room = np.empty(DEGREE * frames.size)
        return self.run_until(_Termination(self, spectra, frames), frames, durations, max_steps, (0, 0))

    def keep(self, active: Indices) -> None:
        """Forget the lanes that have ended."""
        self._matrices, self._norms = self._matrices.take(active, -1, mode="clip"), self._norms[active]
        self._first_terms: Floats = self._first_terms.take(active, -1, mode="clip")

    def _bound(self, frames: Floats, rows: Indices) -> RegularityBound:
        _, k, count = frames.shape
        terms = self._first_terms = np.empty((EXACT_TERMS, *frames.shape))
        self._fill(terms, frames)
        blocks = np.zeros((EXACT_TERMS + 1, k, k, count))
        np.multiply(terms[:, :k], _RECIPROCAL_FACTORIALS[:EXACT_TERMS, None, None, None], out=blocks[:-1])
        blocks[-1, 0, 0] = _TAIL * self._norms * lanes.norm(terms[-1])  # Only the norm of the tail counts.
        return bound_from(blocks, REACH / self._norms)

    def _step(self, termination: Termination, frames: Floats, rows: Indices, steps: Floats) -> None:
        # The highest power comes first, so that the sum starts with its smallest term.
        terms, weights = self._room[: DEGREE * frames.size].reshape(-1, *frames.shape), np.empty((DEGREE, len(steps)))
        terms[-EXACT_TERMS:], weights[-1] = self._first_terms[::-1], steps
        self._fill(terms[-EXACT_TERMS - 1 :: -1], self._first_terms[-1])
        for j in range(DEGREE - 1, 0, -1):
            np.multiply(weights[j], steps, out=weights[j - 1])
        weights *= _RECIPROCAL_FACTORIALS[::-1, None]
        k, moved = frames.shape[1], frames + np.einsum("jn,jikn->ikn", weights, terms)
        u_inverse = lanes.inverse(moved[:k])
        termination.propagate(frames, steps, moved, u_inverse)  # Norms bound the errors, so it needs no exponential.
        frames[k:] = lanes.product(moved[k:], u_inverse)

    def _fill(self, terms: Floats, start: Floats) -> None:
        """With A·start, A²·start, and so on."""
        for term in terms:
            start = np.einsum("ijn,jkn->ikn", self._matrices, start, out=term)


class _Termination(TerminationWithErrors):
    """Drops a lane's tables with its state."""

    spectrum: Any

    def __init__(self, stepper: FamilyStepper, spectra: Spectra, frames: Floats) -> None:
        super().__init__(cast("Any", spectra), frames)
        self._stepper = stepper

    def find_poles(self, batch: Batch, bound: RegularityBound, count: int) -> tuple[Flags, Floats | float]:
        """For k > 1, go no nearer to a pole than it takes to accept it, since the frame's error grows on the way."""
        at_pole, slack = super().find_poles(batch, bound, count)
        if self.k == 1:
            return at_pole, slack
        # Both tests of acceptance improve as the square of the distance.
        allowed = np.minimum(
            MAX_IMAGINARY_PART * (1 + batch.now) / bound.pole_distance, self.perturbation / ROUNDING_OVER_TRUNCATION
        )
        return at_pole, np.fmax(slack, _SHORTFALL * np.sqrt(np.minimum(allowed / bound.pole_error, 1.0)))

    def continuing(self, can_step: Flags, frames: Floats, bound: RegularityBound, count: int) -> Flags:
        return super().continuing(can_step, frames, bound, count) & (count <= _STEPS_FOR_EACH_LANE * len(can_step))

    def record(self, outcome: Outcome, batch: Batch, bound: RegularityBound, ended: Flags, at_pole: Flags) -> None:
        if self.spectrum.basin and self.in_basin is None:  # The base would test some lanes against the tables of all.
            self.in_basin = self.spectrum.basin.contains(batch.frames, self.error)
        super().record(outcome, batch, bound, ended, at_pole)

    def keep(self, active: Indices) -> None:
        super().keep(active)
        self._stepper.keep(active)
        self.spectrum = self.spectrum.taken(active)
