"""A change of unknowns and of equations that keeps the digits of an element where switching is very fast.

In F T' + Q T = −s, with F the diagonal of the modes' velocities, a huge Q makes the Tᵢ nearly equal, and what
decides the solution is lost in rounding. Gaussian elimination of the fast modes gives R Q C = Q̃, in which each of
them is alone on the diagonal. With T = C w the equation becomes

    (R F C) w' + Q̃ w = −R s.

For a fast mode, wᵢ is the small difference between Tᵢ and the average over the modes that follow it. The last mode
of a fast class is left with the class's averaged velocity, which may cancel to zero. So R F C is formed in decimals.
"""

from decimal import Context, Decimal, localcontext
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rdeframe.checks import Flags, Floats, Indices
from rdeframe_standard.scalar.angles import Angles

FAST = 30.0  # Tuning: a mode is eliminated if it is left this often while it moves by one unit of ξ.
_DIGITS = 80  # Tuning: the averaged velocity's rounding matters only at rates beyond about 1e60.


class Transformed(NamedTuple):
    """R, C, and R·X·C at [term, i, j] for X = diag f₀, diag f₁, diag f₂ and Q."""

    rows: Floats
    columns: Floats
    terms: Floats


def elimination_orders(generators: Floats, velocities: Floats) -> Indices:
    """Each element's fast modes, the fastest first, padded with −1.

    `generators` is at [element, i, j], and `velocities` is dξ/dt at [element, mode, point].
    """
    count, modes = velocities.shape[:2]
    every, others = np.arange(count), 1 - np.eye(modes)
    rates, losses = generators * others, np.maximum(-generators.sum(axis=2), 0.0)
    velocities, spreads = velocities.copy(), np.zeros((count, modes))
    orders = np.full((count, modes), -1)
    for step in range(modes):
        leaving, speeds = rates.sum(axis=2) + losses, np.abs(velocities).max(axis=2) + spreads
        ratios = leaving / (speeds + 1e-300 * leaving + 1e-308)
        mode = ratios.argmax(axis=1)
        if not (fast := ratios[every, mode] > FAST).any():
            break
        own, mode = every[fast], mode[fast]
        orders[own, step] = mode
        shares = rates[own, :, mode] / leaving[own, mode, None]
        velocities[own] += shares[:, :, None] * velocities[own, mode][:, None]
        # Velocities that cancel still spread paths, like a diffusion.
        spreads[own] += shares * (speeds[own, mode] / ratios[own, mode])[:, None]
        losses[own] += shares * losses[own, mode, None]
        rates[own] = (rates[own] + shares[:, :, None] * rates[own, mode][:, None]) * others
        rates[own, mode] = rates[own, :, mode] = losses[own, mode] = 0.0
    return orders


def transformed(angles: Angles, half: int, active: Flags, order: Indices) -> Transformed:
    """The equations of the `active` modes in one half, after eliminating these modes in this order."""
    return _transformed(angles, half, tuple(active.tolist()), tuple(order[order >= 0].tolist()))


@lru_cache(maxsize=1024)
def _transformed(angles: Angles, half: int, flags: tuple[bool, ...], order: tuple[int, ...]) -> Transformed:
    active, count = np.array(flags), len(flags)
    with localcontext(Context(prec=_DIGITS)):
        decimals = np.frompyfunc(lambda value: Decimal(Fraction(value).numerator) / Fraction(value).denominator, 1, 1)
        rates = decimals(angles.line.system.jump_rates * active[:, None])
        losses = rates[:, ~active].sum(axis=1) + decimals(np.where(active, angles.killing, 1.0))
        rates[:, ~active] = Decimal()
        rows, columns = decimals(np.array([np.eye(count)] * 2))
        forms = decimals(angles.exact_forms[half].T * active.astype(object))[:, None] * rows
        for mode in order:
            pivot = rates[mode].sum() + losses[mode]
            shares, onward = rates[:, mode] / pivot, rates[mode] / pivot
            sources, targets = np.flatnonzero(shares), np.flatnonzero(onward)
            for stack in (rows, forms):
                stack[..., sources, :] += shares[sources, None] * stack[..., [mode], :]
            for stack in (columns, forms):
                stack[..., targets] += stack[..., [mode]] * onward[targets]
            rates[sources] += shares[sources, None] * rates[mode]
            losses[sources] += shares[sources] * losses[mode]
            rates[mode] = rates[:, mode] = rates[range(count), range(count)] = Decimal()
            losses[mode] = pivot
        generator = rates - np.diag(rates.sum(axis=1) + losses)
    return Transformed(rows.astype(float), columns.astype(float), np.array([*forms, generator], dtype=float))
