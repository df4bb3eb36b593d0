"""The exact structure that all the modes of a switched system share with a start.

Let Π project on the start's frame [I; Y] along the vectors [0; V]. A subspace that Π and every mode keep holds a
Riccati equation of its own, and so does the quotient by it. Under any switching, det U is then the product of their
two. So the poles are those of the factors that are left when no such subspace remains. A jump's matrix counts as one
more mode.

Subspaces that axes span show as blocks. `kalman_form` turns those of the parts that nothing excites or nothing feels
into blocks. And the subspace that one column of the frame generates tells identical channels apart, whose poles are
multiple. Different channels that the coordinates mix are not found.

Each factor is searched again. A rank modulo a prime rules most subspaces out, and spares most systems the rationals. A
change of coordinates is not made if rounding its result could part a scalar's equilibria from each other or its start.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from itertools import pairwise

import numpy as np

from rdeframe.flow.exact import recentred
from rdeframe.flow.invariance.kalman import KalmanForm, Span, kalman_form
from rdeframe.flow.invariance.reduction import Part
from rdeframe.flow.invariance.residues import least_rank, residues
from rdeframe.flow.scalar import ScalarEquation
from rdeframe.systems.rationals import fit_doubles, rationals

MAX_ORDER, _MAX_WORK = 48, 2**20  # Tuning: of d, and of modes × d³, for rational arithmetic to take seconds at most.
_COINCIDENT = Fraction(1, 10**12)  # Heuristic: relative. Equilibria that are nearer may be one but for rounding.


def pole_factors(part: Part, modes: int, is_idle: Callable[[Part], bool]) -> list[Part]:
    """Independent parts that together have the poles of so many modes and then jumps, without those that `is_idle`."""
    found = []
    for own in map(part.within, part.blocks()):
        if is_idle(own):
            continue
        if _may_hide_structure(own) and (turned := _turned(own, modes)):
            factors = pole_factors(turned, modes, is_idle)
            found += factors if all(map(_survives_rounding, factors)) else [own]
        else:
            found.append(_in_whole_numbers(own, modes))
    return found


def shared_form(matrices: np.ndarray, starts: np.ndarray) -> KalmanForm | None:
    """The Kalman form of a stack of modes and a stack of starts, if there is one that doubles can hold."""
    if not _may_hide_structure(Part(matrices, starts[0]), with_copies=False):
        return None
    form = kalman_form(matrices, starts[0], starts[1:])
    return form if form and fit_doubles(*form[:-1]) else None


def _may_hide_structure(part: Part, *, with_copies: bool = True) -> bool:
    """A quick look modulo a prime, which spares most systems the rational arithmetic."""
    if part.state.ndim > 2 or (order := part.matrix.shape[-1]) > MAX_ORDER or part.matrix.size * order > _MAX_WORK:
        return False
    k, state, axes = part.state.shape[1], residues(part.state), np.eye(order, dtype=np.int64)
    frame, normals = np.vstack([axes[:k, :k], state]), np.hstack([-state, axes[k:, k:]])
    matrices = np.concatenate([residues(part.matrix), [frame @ axes[:k]]])
    spans = (
        (frame.T[: 1 if with_copies else k], matrices.mT),
        (axes[k:], matrices.mT),
        (normals, matrices),
        (axes[:k], matrices),
    )
    return any(least_rank(*span) < order for span in spans)


def _turned(part: Part, modes: int) -> Part | None:
    """The same poles in coordinates with more blocks, or with fewer entries."""
    if form := kalman_form(*part):
        return Part(form.matrix, form.state) if fit_doubles(form.matrix, form.state) else None
    m, a12, f, n = recentred(*part)
    matrices, axes = np.block([[m, a12], [f, n]]), np.eye(part.matrix.shape[-1])
    projector = rationals(axes * (np.arange(len(axes)) < m.shape[-1]))
    span = Span.invariant(rationals(axes[:1]), np.concatenate([matrices.mT, [projector]]))
    change, inverse = span.completed()
    turned = Part(inverse.T @ matrices @ change.T, 0 * rationals(part.state))
    # Centring on a large start leaves large terms that cancel, so here nothing may be rounded.
    factors = [_in_whole_numbers(turned.within(block), modes) for block in turned.blocks()]
    return turned if not span.is_everything and all(own.is_exact for own in factors) else None


def _in_whole_numbers(part: Part, modes: int) -> Part:
    """A scalar equation in the unit of y that cancels the denominators which a basis has brought in."""
    if part.matrix.shape[-1] > 2 or part.is_exact:
        return part
    terms = [term for term in (*part.matrix[:, 1, 0], part.state.item()) if term] or [Fraction(1)]
    unit = Fraction(math.gcd(*(term.numerator for term in terms)), math.lcm(*(term.denominator for term in terms)))
    unit *= Fraction(2) ** (unit.denominator.bit_length() - unit.numerator.bit_length())
    shifts = part.matrix[:, :1, :1] * np.eye(2, dtype=int)
    shifts[modes:] = 0  # A shift changes no mode's equation, but it would change a jump.
    matrix = (part.matrix - shifts) * np.array([[1, unit], [1 / unit, 1]])
    return Part(matrix, part.state / unit)


def _survives_rounding(part: Part) -> bool:
    """Scalar equations are taken as exact, so rounding must not part equilibria that coincide."""
    if part.matrix.shape[-1] > 2 or part.is_exact:
        return True
    equations = {ScalarEquation(a21, a22 - a11, -a12) for a11, a12, a21, a22 in part.matrix.reshape(-1, 4)}
    points = sorted([part.state.item(), *(point for equation in equations for point in equation.equilibria)])
    return not any(abs(p) > 0 and q - p <= _COINCIDENT * abs(p) for p, q in pairwise(points))
