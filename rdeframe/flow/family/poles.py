"""The common cases of a family, for all its rows at once.

Scalars have a formula. Matrices are first tested for the structure that rules out a pole. The rest take Taylor steps
for a short while without eigenvalues, which would cost more than the steps, and most escape then. The others start
again with their spectra, which bound errors over long times and show convergence to the dominant subspace. Those
that then run out of precision start a third time, with errors that are followed more closely.
"""

import numpy as np

from rdeframe.checks import Flags, Floats
from rdeframe.flow import lanes
from rdeframe.flow.family.scalars import scalar_poles
from rdeframe.flow.family.spectra import Spectra, norm_bounds
from rdeframe.flow.family.steps import EnclosingStepper, FamilyStepper
from rdeframe.flow.invariance.structure import AT_REST, LINEAR, REGULATOR, is_semidefinite
from rdeframe.flow.outcome import Outcome
from rdeframe.flow.units import centred

# All tuning: these share out the work, and no bound depends on them.
_MAX_ORDER = 16  # Beyond this d, a system's own tables and BLAS are as quick.
_EARLY = 8.0  # How far to go without eigenvalues, in balanced units. Errors grow by the exponential of this at most.
_LATE = 256.0  # How far to go with them, unless a row `spirals`. Single calls have better means for the others.
_WIDEST = 1e-10  # The relative radius from which a bracket is left open, as `Flow.first_poles` would recompute it…
_WIDEST_QUICK = 1e-12  # …and the same where the next stage is cheap.
_STAGES = (FamilyStepper, 24, _WIDEST_QUICK), (FamilyStepper, 64, _WIDEST), (EnclosingStepper, 2000, _WIDEST)
_BLOCK_ENTRIES = 2**19  # Of d×d matrices held at once.
_MAX_SWEEPS = 16  # Of balancing.

_MODERATE = 1e50  # Guard: products of a few numbers within this factor of 1 stay in the range of doubles.


@np.errstate(all="ignore")
def family_poles(matrices: Floats, states: Floats, horizon: float = np.inf) -> Outcome:
    """Bracket the first pole of each system from its own start, or show that it has none, or none up to `horizon`.

    Args:
        matrices: Shape (n, d, d).
        states: Shape (n, d−k, k).
        horizon: How far to look.

    Returns:
        An outcome whose `open_rows` are the hard ones, for `Flow.first_poles` or another method.
    """
    outcome, order = Outcome.blank(len(states)), matrices.shape[-1]
    rows = np.flatnonzero(_is_moderate(matrices) & _is_moderate(states))
    if order == 2:
        outcome.put(rows, _only_sharp(scalar_poles(matrices[rows], states[rows, 0, 0]), _WIDEST_QUICK))
        return outcome
    _record_never(matrices, states, outcome)
    if order <= _MAX_ORDER and len(rows := rows[np.isnan(outcome.time[rows])]):
        outcome.put(rows, _by_steps(matrices[rows], states[rows], horizon))
    return outcome


def _is_moderate(stack: Floats) -> Flags:
    size = np.abs(stack)
    is_extreme = (size > _MODERATE) | ((size < 1 / _MODERATE) & (size > 0))
    return np.asarray(~is_extreme.any(axis=(1, 2))) if is_extreme.any() else np.ones(len(stack), np.bool_)


def _only_sharp(outcome: Outcome, widest: float) -> Outcome:
    """With the rows that have a wide bracket open again, and no reason for any that is open."""
    outcome.escapes(outcome.upper - outcome.lower > 2 * widest * outcome.time, np.nan, 0.0, np.inf)
    outcome.reason[np.isnan(outcome.time)] = ""
    return outcome


def _record_never(matrices: Floats, states: Floats, outcome: Outcome) -> None:
    """`Structure`'s arguments. A corner of each matrix picks the few rows that are worth a closer look."""
    k = states.shape[-1]
    a11, a12, a21, a22 = matrices[:, :k, :k], matrices[:, :k, k:], matrices[:, k:, :k], matrices[:, k:, k:]
    rows = np.flatnonzero(a21[:, 0, 0] == 0)
    outcome.never(rows[~(a21[rows].any(axis=(1, 2)) | states[rows].any(axis=(1, 2)))], AT_REST)
    if a11.shape == a22.shape:
        rows = np.flatnonzero(a22[:, 0, 1] == -a11[:, 1, 0])
        total = a22[rows] + a11[rows].mT
        rows = rows[(total == total[:, :1, :1] * np.eye(k)).all(axis=(1, 2))]
        for sign in 1, -1:
            signed = rows
            for block in states, a12, a21:
                signed = signed[is_semidefinite(sign * block[signed])]
            outcome.never(signed, REGULATOR)
    rows = np.flatnonzero(a12[:, 0, 0] == 0)
    outcome.never(rows[~a12[rows].any(axis=(1, 2))], LINEAR)


def _by_steps(stack: Floats, states: Floats, horizon: float) -> Outcome:
    k, outcome = states.shape[-1], Outcome.blank(len(states))
    matrices, frames = lanes.to_lanes(centred(stack)), lanes.frame_lanes(states)
    axes = _balance(matrices)
    frames[k:] *= axes[:k] / axes[k:, None]
    coarse = np.ldexp(1.0, -np.frexp(np.abs(matrices).max(axis=(0, 1)))[1])
    norms, exponents = np.frexp(norm_bounds(matrices * coarse))
    units = np.ldexp(coarse, -exponents)  # Of time.
    matrices *= units
    durations, rows, size = horizon / units, np.arange(len(states)), _BLOCK_ENTRIES // stack[0].size
    for stage, (stepper, max_steps, widest) in enumerate(_STAGES):
        for block in np.array_split(rows, len(rows) // size + 1) if len(rows) else ():
            own = matrices.take(block, -1)
            spectra = Spectra.of(own, k) if stage else Spectra.rough(own)
            ends = np.minimum(durations[block], np.where(spectra.spirals, np.inf, _LATE) if stage else _EARLY)
            found = stepper(own, norms[block]).run(spectra, frames.take(block, -1), ends, max_steps)
            outcome.put(block, _only_sharp(found, widest))
        rows = outcome.open_rows(durations if stage else np.inf)
    outcome.escapes(slice(None), outcome.time * units, outcome.lower * units, outcome.upper * units)
    return outcome


def _balance(matrices: Floats) -> Floats:
    """Turn each lane's A into D⁻¹AD, and return D. It is Osborne's iteration in powers of two, which round nothing."""
    axes = np.ones(matrices.shape[1:])
    for _ in range(_MAX_SWEEPS):
        sizes = np.abs(matrices)
        ratios = sizes.sum(axis=1) / sizes.sum(axis=0)
        # All axes move at once, so each goes half of the way. An empty row or column stays.
        exponents = np.where(np.isfinite(ratios), np.trunc(np.frexp(ratios)[1] / 4), 0).astype(np.int32)
        if not exponents.any():
            break
        factors = np.ldexp(1.0, exponents)
        matrices *= factors / factors[:, None]
        axes *= factors
    return axes
