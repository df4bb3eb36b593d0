"""The fast path with a matrix for each lane: its loop, its bound on U and its termination, on other tables.

No table of exp(As) is shared, so a step sums the series AʲX·sʲ/j! of the frame itself. The first four terms give the
blocks B₁ to B₄ of `RegularityBound`, and ‖AʲX‖ ≤ ‖A‖ʲ⁻⁴‖A⁴X‖ bounds the later ones.

The fast path lets an error grow at the largest eigenvalue's rate, though the part of it within the span of X moves no
pole. For k > 1 that soon costs all the digits. `EnclosingStepper` forms E = exp(As) as well, and keeps the errors in
the set size·P^½CQ^½ of stiff/enclosure.py. A step maps an error Δ to EΠΔU⁻¹, where Π projects off the span of X. That
is true to within 2‖Δ‖², since X + Δ spans what X + ΠΔ(I + X⁺Δ)⁻¹ does, and ‖X⁺‖ ≤ 1.
"""

from typing import Any, cast

import numpy as np

from rdeframe.checks import EPS, Flags, Floats, Indices
from rdeframe.flow import lanes
from rdeframe.flow.family.spectra import Spectra
from rdeframe.flow.outcome import Outcome
from rdeframe.flow.taylor.series import DEGREE, EXACT_TERMS, REACH, RegularityBound, bound_from
from rdeframe.flow.taylor.stepper import _Stepper
from rdeframe.flow.taylor.termination import (
    _POLE_WINDOW,
    MAX_IMAGINARY_PART,
    MAX_PERTURBATION,
    ROUNDING_OVER_TRUNCATION,
    STEP_ERROR,
    Batch,
    Termination,
    TerminationWithErrors,
)

_STEPS_FOR_EACH_LANE = 150  # Tuning: past so many steps for each lane that is left, calls of their own cost less.
_SHORTFALL = 0.25  # Tuning: a last step aims at this fraction of the distance from which its pole would be accepted.
_RANK_TOLERANCE = 0.25  # Proof: at an accepted pole each eigenvalue of M/μ is within 0.004 of 0 or 1, and k < 16.
_MAX_PROJECTED_FRAME = 1e4  # Guard: beyond this ‖X‖, XᵀX loses too many digits to be inverted.
_MAX_PROJECTED_ERROR = 1e-6  # Tuning: beyond this error, its square costs more than the projection saves.

_RECIPROCAL_FACTORIALS = 1 / np.cumprod(np.arange(1.0, DEGREE + 1))
_TAIL = float(REACH ** np.arange(DEGREE - EXACT_TERMS) @ _RECIPROCAL_FACTORIALS[EXACT_TERMS:])


class FamilyStepper(_Stepper):
    """One run, for lanes of matrices whose `norms` are at most 1."""

    def __init__(self, matrices: Floats, norms: Floats) -> None:
        self._matrices, self._norms = matrices, norms

    def run(self, spectra: Spectra, frames: Floats, durations: Floats, max_steps: int) -> Outcome:
        """As `TaylorStepper.run` with `certify`. It overwrites the frames."""
        return self.run_until(_Termination(self, spectra, frames), frames, durations, max_steps, (0, 0))

    def keep(self, active: Indices) -> None:
        """Forget the lanes that have ended."""
        self._matrices, self._norms = self._matrices.take(active, -1, mode="clip"), self._norms[active]
        self._first_terms: Floats = self._first_terms.take(active, -1, mode="clip")

    def slopes(self, k: int) -> Floats:
        """M at the frames that were bounded last."""
        return np.asarray(self._first_terms[0, :k])

    def _bound(self, frames: Floats, rows: Indices) -> RegularityBound:
        _, k, count = frames.shape
        terms = self._first_terms = np.empty((EXACT_TERMS, *frames.shape))
        self._fill(terms, frames)
        blocks = np.zeros((EXACT_TERMS + 1, k, k, count))
        np.multiply(terms[:, :k], _RECIPROCAL_FACTORIALS[:EXACT_TERMS, None, None, None], out=blocks[:-1])
        blocks[-1, 0, 0] = _TAIL * self._norms * lanes.norm(terms[-1])  # Only the norm of the tail counts.
        return bound_from(blocks, REACH / self._norms)

    def _step(self, termination: Termination, frames: Floats, rows: Indices, steps: Floats) -> None:
        k, (exponential, moved) = frames.shape[1], self._moved(frames, steps)
        u_inverse = lanes.inverse(moved[:k])
        termination.propagate(frames, steps, exponential, u_inverse)
        frames[k:] = lanes.product(moved[k:], u_inverse)

    def _moved(self, frames: Floats, steps: Floats) -> tuple[Floats, Floats]:
        """exp(As), if the termination needs it, and exp(As)·X."""
        return np.empty(0), self._series(frames, self._first_terms, steps)

    def _series(self, start: Floats, first_terms: Floats, steps: Floats) -> Floats:
        """exp(As)·start. The highest power comes first, so that the sum begins with its smallest term."""
        terms, weights = np.empty((DEGREE, *start.shape)), np.empty((DEGREE, len(steps)))
        terms[-len(first_terms) :], weights[-1] = first_terms[::-1], steps
        self._fill(terms[-len(first_terms) - 1 :: -1], first_terms[-1])
        for j in range(DEGREE - 1, 0, -1):
            np.multiply(weights[j], steps, out=weights[j - 1])
        weights *= _RECIPROCAL_FACTORIALS[::-1, None]
        return np.asarray(start + np.einsum("jn,jikn->ikn", weights, terms))

    def _fill(self, terms: Floats, start: Floats) -> None:
        """With A·start, A²·start, and so on."""
        for term in terms:
            start = np.einsum("ijn,jkn->ikn", self._matrices, start, out=term)


class EnclosingStepper(FamilyStepper):
    """The same with sharper errors, at a higher cost. Of the spectra it uses only the basins."""

    def run(self, spectra: Spectra, frames: Floats, durations: Floats, max_steps: int) -> Outcome:
        plain = spectra._replace(excess=np.zeros(len(durations)), condition=np.ones(len(durations)))
        return self.run_until(_Enclosure(self, plain, frames), frames, durations, max_steps, (0, 0))

    def _moved(self, frames: Floats, steps: Floats) -> tuple[Floats, Floats]:
        identity = np.broadcast_to(lanes.identity(len(frames)), self._matrices.shape)
        exponential = self._series(identity, self._matrices[None], steps)
        return exponential, lanes.product(exponential, frames)


class _Termination(TerminationWithErrors):
    """Drops a lane's tables with its state."""

    spectrum: Any

    def __init__(self, stepper: FamilyStepper, spectra: Spectra, frames: Floats) -> None:
        super().__init__(cast("Any", spectra), frames)
        self._stepper = stepper

    def find_poles(self, batch: Batch, bound: RegularityBound, count: int) -> tuple[Flags, Floats | float]:
        """For k > 1, go no nearer to a pole than it takes to accept it, since the frame's error grows on the way.

        The base goes very near, to rule out a complex pair. But M/μ is nearly a projector. Where its trace is 1,
        det P has k − 1 of the k zeros that det PU has there (Rouché), and the one that is left must be real.
        """
        at_pole, slack = super().find_poles(batch, bound, count)
        if self.k == 1:
            return at_pole, slack
        is_simple = self._is_simple(bound)
        allowed, distance = self.perturbation / ROUNDING_OVER_TRUNCATION, bound.pole_distance
        at_pole |= is_simple & (distance > 0) & (distance <= _POLE_WINDOW) & (bound.pole_error <= allowed)
        allowed = np.where(is_simple, allowed, np.minimum(allowed, MAX_IMAGINARY_PART * (1 + batch.now) / distance))
        # Both tests of acceptance improve as the square of the distance.
        return at_pole, np.fmax(slack, _SHORTFALL * np.sqrt(np.minimum(allowed / bound.pole_error, 1.0)))

    def _is_simple(self, bound: RegularityBound) -> Flags:
        return np.asarray(np.abs(self._stepper.slopes(self.k).trace() / bound.slope - 1) < _RANK_TOLERANCE)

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


class _Enclosure(_Termination):
    """`left` is P, and `gram` is Q·(size/STEP_ERROR)², from whose trace the base reads the error."""

    def __init__(self, stepper: FamilyStepper, spectra: Spectra, frames: Floats) -> None:
        super().__init__(stepper, spectra, frames)
        order, _, count = frames.shape
        self.left, self.gram = lanes.identity(order) * np.full(count, 1 / order), self.gram * order

    def find_poles(self, batch: Batch, bound: RegularityBound, count: int) -> tuple[Flags, Floats | float]:
        return super().find_poles(batch, bound, 0)  # The steps' errors are added up already.

    def record(self, outcome: Outcome, batch: Batch, bound: RegularityBound, ended: Flags, at_pole: Flags) -> None:
        """To first order, an error ΔU moves a simple pole by tr(MΔU)/μ of its distance. The set bounds that."""
        if at_pole.any():
            k, by_norms = self.k, self.perturbation
            moved = _congruent(self._stepper.slopes(k) / bound.slope, self.left[:k, :k])
            first = STEP_ERROR * np.sqrt(k * np.abs(lanes.inner(moved, self.gram)))
            second = self.error + bound.pole_distance + bound.multiplier_norm * bound.pole_error + np.sqrt(EPS)
            is_sharper = at_pole & self._is_simple(bound) & (by_norms < MAX_PERTURBATION)
            self.perturbation = np.where(is_sharper, np.fmin(by_norms, first + 2 * second * by_norms), by_norms)
        super().record(outcome, batch, bound, ended, at_pole)

    def keep(self, active: Indices) -> None:
        super().keep(active)
        self.left = self.left.take(active, -1)

    def propagate(self, frames: Floats, steps: Floats, exponential: Floats, u_inverse: Floats) -> None:
        (order, k, _), transposed = frames.shape, frames.swapaxes(0, 1)
        norm, size = lanes.norm(frames), np.sqrt(self.gram.trace())
        projects = (norm < _MAX_PROJECTED_FRAME) & (STEP_ERROR * size < _MAX_PROJECTED_ERROR)
        pseudoinverse = lanes.product(lanes.inverse(lanes.product(transposed, frames)), transposed)
        along = lanes.product(lanes.product(exponential, frames), np.where(projects, pseudoinverse, 0.0))
        left = _congruent(exponential - along, self.left)
        growth = np.sqrt(np.maximum(left.trace(), EPS))
        # An error of norm ε lies in the set with P = I/d, Q = I/k and the size ε√(dk). Sizes add, and weight P and Q.
        old, new = size * growth, (norm + 2 * STEP_ERROR * size**2 * projects) * np.exp(steps) * np.sqrt(order * k)
        self.left = (left * (size / growth) + lanes.identity(order) * (new / order)) / (old + new)
        gram = (self.gram * (growth / size) + self.identity * (new / k)) * (old + new)
        self.gram = _congruent(u_inverse.swapaxes(0, 1), gram)


def _congruent(factor: Floats, gram: Floats) -> Floats:
    return lanes.product(lanes.product(factor, gram), factor.swapaxes(0, 1))
