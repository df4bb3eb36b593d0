"""Close calls on the fast path, decided by how far perturbed copies of a state stray from it.

The copies take the state's own steps. Their difference ΔX from its frame changes U, over a step s, by about

    p = Σⱼ sʲ ‖[I 0]AʲΔX/j!‖.

While p is tiny, the steps hold for the true orbit too. Where it stops being so, U is nearly singular, and U ≈ I + sM
has its zeros at −1/λ for the eigenvalues λ of M. That is a pole if the nearest is semisimple, and is no further from
the real axis than from the copies' own. Anything else is undecided.

Earlier stays have rounded the start. That is modelled as 16ε|Y| and, if μ < 0, a change of U by NV, which changes Y by
−YNY. N's entries have the size 16εT, where T = min(‖A²‖^−½, 64) stands for the motion's time scale. Beyond ‖Y‖ = 3e10
that term would swamp the state and is left out; in return, a stay that grows past this size and ends within a close
call is undecided.

Two copies start with these errors, and a quarter of any given ones, and are pushed by 4ε|Y| in each step. The slack is
at least 250p, and the state stops at p ≥ 1e-3, so what it passes would be passed with errors hundreds of times larger.
A pole also needs the terms of U beyond I + sM to be below 0.03, which excludes a graze, and 64 times the copies' spread
must not take it past the end of the stay. Near a pole of a symmetric state, M is self-adjoint in the form vᵀYv. If that
has one sign on a cluster's eigenvectors, the cluster is real and semisimple in any coordinates.
"""

from functools import cache

import numpy as np

from rdeframe.checks import EPS, Flags, Floats, Indices
from rdeframe.flow import lanes
from rdeframe.flow.outcome import OUT_OF_PRECISION, OUT_OF_STEPS, Outcome
from rdeframe.flow.stiff.pole import CLUSTER_RADIUS, PoleSpectrum
from rdeframe.flow.taylor.series import EXACT_TERMS, MARGIN, RegularityBound, Taylor
from rdeframe.flow.taylor.stepper import TaylorStepper
from rdeframe.flow.taylor.termination import CLOSE_CALL, Batch, Termination
from rdeframe.flow.units import Units

_INHERITED_ROUNDING = 16 * EPS  # Rounding model: of a state that earlier stays have computed.
_STEP_PUSH = 4 * EPS  # Rounding model: of each entry in a step. It also keeps the copies' own rounding apart.
_MAX_MEMORY = 64.0  # Heuristic: the longest time, in balanced units, for which rounding counts as inherited.
# Heuristic: no stay ends within a close call beyond this ‖Y‖, so a larger state has come another way. A step that was
# taken for ordinary must not reach it.
_LARGEST_APPROACH = 2 * CLOSE_CALL / MARGIN
_ERROR_SHARE = 1 / 4  # Heuristic: of a given bound on the errors, by which the copies are pushed.
_MAX_PERTURBATION = 1e-3  # Heuristic: of p. Errors must be a thousand times the copies' to change an outcome.
_SLACK = 250  # Heuristic: a step keeps U this many p from singular, so p passes its limit at most fourfold.
_RADIUS_SAFETY = 64  # Heuristic: the uncertainty of a pole's time over the copies' spread.
_MAX_NONLINEARITY = 0.03  # Heuristic: of U's terms beyond I + sM, at the pole. They are of order 1 where U grazes zero.
_MAX_SPREAD = 0.1  # Heuristic: of the copies' eigenvalues, relatively. More shows a cluster that is nearly defective.
_COPIES = 2  # Tuning: each strays f times too little with a chance of about 1/f.
_PATTERNS = 16  # Tuning: the steps' pushes repeat after so many.


def inherited_errors(taylor: Taylor, states: Floats) -> Floats:
    """A bound on each entry of the error that the copies start with, in balanced units."""
    size = np.abs(states)
    return _INHERITED_ROUNDING * size + _shift_of_u(taylor, states) * (size @ _coupling(taylor) @ size) * (size > 0)


def _shift_of_u(taylor: Taylor, states: Floats) -> Floats:
    """The size of N, where earlier rounding has added NV to U, and so −YNY to Y.

    That error grows as Y² on the way to a pole. Skewed coordinates make the motion slower than ‖A‖, and it has then
    had longer to gather.
    """
    frames = lanes.frame_lanes(states)
    approaches = (taylor.regularity_bound(frames).slope < 0) & (_felt_size(taylor, frames) <= _LARGEST_APPROACH)
    pace = max(float(np.linalg.norm(taylor.matrix @ taylor.matrix)) ** 0.5, 1 / _MAX_MEMORY)
    return np.where(approaches, _INHERITED_ROUNDING / pace, 0.0)[:, None, None]


def _coupling(taylor: Taylor) -> Flags:
    """Which rows of V can reach which rows of U."""
    rows = np.abs(taylor.rows).reshape(EXACT_TERMS, taylor.k, -1)
    return np.asarray((rows.sum(axis=0) + taylor.tail)[:, taylor.k :] > 0)


def _felt_size(taylor: Taylor, frames: Floats) -> Floats:
    """The norm of the rows of each Y that can reach U."""
    return lanes.norm(frames[taylor.k :][_coupling(taylor).any(axis=0)])


def run_with_copies(
    stepper: TaylorStepper,
    symmetric_in: Units | None,
    states: Floats,
    durations: Floats,
    max_steps: int,
    errors: Floats,
) -> Outcome:
    """Advance states in balanced units. If their orbits are symmetric, `symmetric_in` leads back to where they are."""
    taylor, patterns = stepper.taylor, _patterns(*states.shape[1:])
    own, shift = _INHERITED_ROUNDING * states, _shift_of_u(taylor, states) * (states != 0)
    copies = [
        states
        + own * first
        + _ERROR_SHARE * errors * second
        + shift * (states @ (third.T * _coupling(taylor)) @ states)
        for first, second, third in patterns[:, :3]
    ]
    termination = TerminationWithCopies(taylor, states, copies, symmetric_in)
    return stepper.run_until(termination, lanes.frame_lanes(states), durations, max_steps, states.shape[1:])


@cache
def _patterns(rows: int, k: int) -> Floats:
    """Fixed but generic directions of Y for each copy, with entries between ½ and 1 in size."""
    uniform = np.random.default_rng(0).uniform(-0.5, 0.5, (_COPIES, _PATTERNS, rows, k))
    return np.asarray(uniform + np.sign(uniform) / 2)


class TerminationWithCopies(Termination):
    """Moves the copies along, and ends a state where they stray.

    Attributes:
        copies: The frames of each copy, as lanes.
        weights: For symmetric orbits, the factors of Y's rows that make it symmetric in balanced units too.
        began_small: For each row of the outcome, whether its start was within `_LARGEST_APPROACH`.
        perturbation: p.
        size: The `_felt_size` of each state.
        was_close: Which states have had a close call.
        has_missed: Which of those are matrices, and have turned away from the pole.
    """

    def __init__(self, taylor: Taylor, states: Floats, copies: list[Floats], symmetric_in: Units | None) -> None:
        self.taylor = taylor
        self.weights = symmetric_in.axes.reshape(2, -1).prod(axis=0)[:, None, None] if symmetric_in else None
        self.copies = [lanes.frame_lanes(copy) for copy in copies]
        self.began_small = _felt_size(taylor, lanes.frame_lanes(states)) <= _LARGEST_APPROACH
        self.was_close = np.full(len(states), False)
        self.pushes, self.count = 1 + _STEP_PUSH * _patterns(*states.shape[1:])[..., None], 0

    def find_poles(self, batch: Batch, bound: RegularityBound, count: int) -> tuple[Flags, Floats | float]:
        span = np.minimum(bound.safe_step(MARGIN), np.abs(bound.curvature) ** -0.5)
        weights = span ** np.arange(1.0, EXACT_TERMS + 1)[:, None]
        each = [(weights * lanes.norm(self.taylor.terms(copy - batch.frames))).sum(axis=0) for copy in self.copies]
        self.perturbation, self.count = np.max(each, axis=0), count
        at_pole = super().find_poles(batch, bound, count)[0] & (self.perturbation < _MAX_PERTURBATION)
        return at_pole, np.maximum(MARGIN, _SLACK * self.perturbation)

    def continuing(self, can_step: Flags, frames: Floats, bound: RegularityBound, count: int) -> Flags:
        self.size = _felt_size(self.taylor, frames)
        self.was_close |= bound.closeness(self.size) > CLOSE_CALL
        can_step &= self.perturbation < _MAX_PERTURBATION
        self.has_missed = can_step & self.was_close & (bound.slope > 0) & (self.taylor.k > 1)
        return can_step & ~self.has_missed

    def record(self, outcome: Outcome, batch: Batch, bound: RegularityBound, ended: Flags, at_pole: Flags) -> None:
        rows, frames, now, durations = batch
        arrived = now == durations
        # The next stay would take so large a state for one that is accurate.
        unfinished = self.began_small[rows] & self.was_close & (self.size > _LARGEST_APPROACH)
        stopped = ended & (unfinished | ~arrived)
        outcome.undecided(rows[stopped], now[stopped] * (1 - EPS), OUT_OF_PRECISION)
        # The huge part of a matrix has drowned the rest. The stiff integrator crosses a near miss without that loss.
        outcome.reason[rows[self.has_missed]] = OUT_OF_STEPS
        done = (arrived & ~unfinished).nonzero()[0]
        outcome.lower[rows[done]] = now[done]
        lanes.scatter(frames[self.taylor.k :].take(done, -1), outcome.states, rows[done])

        distance = np.where(at_pole, bound.pole_distance, np.nan)
        spread = self.perturbation.copy()
        if len(strayed := (ended & ~(arrived | at_pole | self.has_missed)).nonzero()[0]):
            distance[strayed], spread[strayed] = self._nearest_zeros(batch, strayed)
        time, radius = now + distance, _RADIUS_SAFETY * spread * distance
        poles = (time + radius <= durations).nonzero()[0]
        outcome.escapes(rows[poles], time[poles], np.maximum(time - radius, now)[poles], (time + radius)[poles])

    def _nearest_zeros(self, batch: Batch, chosen: Indices) -> tuple[Floats, Floats]:
        """The distance to each pole, nan where none is shown, and the copies' relative spread around it."""
        frames, k = batch.frames.take(chosen, -1), self.taylor.k
        if self.weights is not None:  # Only the asymmetry that rounding left could make a definite crossing complex.
            form = frames[k:] * self.weights
            form = (form + form.swapaxes(0, 1)) / 2
            frames[k:] = form / self.weights
        terms = self.taylor.terms(frames)
        spectrum = _spectrum(terms[0])
        rate, distance = spectrum.rate, -(1 / spectrum.rate).real
        others = [_spectrum(self.taylor.terms(copy.take(chosen, -1))[0]).rate for copy in self.copies]
        spread = np.max([np.hypot(each.real - rate.real, abs(each.imag) - abs(rate.imag)) for each in others], axis=0)
        nonlinearity = (lanes.norm(terms[1:]) * distance ** np.arange(2.0, EXACT_TERMS + 1)[:, None]).sum(axis=0)
        is_real, spread = np.abs(rate.imag) <= spread, spread / np.abs(rate)
        is_pole = is_real & (distance > 0) & (nonlinearity < _MAX_NONLINEARITY) & (spread < _MAX_SPREAD)
        is_semisimple = spectrum.is_semisimple()
        if self.weights is not None and (unsure := is_pole & ~is_semisimple).any():
            is_semisimple[unsure] = _is_definite(spectrum.m[unsure], lanes.to_stack(form)[unsure])
        return np.where(is_pole & is_semisimple, distance, np.nan), spread

    def keep(self, active: Indices) -> None:
        self.copies, self.was_close = [copy.take(active, -1) for copy in self.copies], self.was_close[active]

    def propagate(self, frames: Floats, steps: Floats, exponential: Floats, u_inverse: Floats) -> None:
        k = self.taylor.k
        for copy, push in zip(self.copies, self.pushes[:, self.count % _PATTERNS], strict=True):
            moved = lanes.product(exponential, copy)
            copy[k:] = lanes.product(moved[k:], lanes.inverse(moved[:k])) * push


def _spectrum(m: Floats) -> PoleSpectrum:
    """From lanes of M. So near a pole, the shift of A is of no account."""
    stack = np.nan_to_num(lanes.to_stack(m), posinf=0.0, neginf=0.0)
    rates = np.linalg.eigvals(stack)
    return PoleSpectrum(stack, rates, rates[np.arange(len(rates)), rates.real.argmin(axis=1)])


def _is_definite(m: Floats, form: Floats) -> Flags:
    """Whether vᵀYv has one sign on the eigenvectors of the nearest cluster, which is then real and semisimple.

    Near a pole, M ≈ A12·Y is self-adjoint in the form Y. Unlike M's singular values, the signs do not depend on the
    coordinates. Those of a Jordan block that rounding has split are opposite.
    """
    rates, vectors = np.linalg.eig(m)
    nearest = rates.real.min(axis=1, keepdims=True)
    in_cluster = np.abs(rates - nearest) < CLUSTER_RADIUS * np.abs(nearest)
    signs = np.sign(np.einsum("nij,nik,nkj->nj", vectors.real, form, vectors.real)) * (rates.imag == 0)
    return np.asarray(np.abs((signs * in_cluster).sum(axis=1)) == in_cluster.sum(axis=1))
