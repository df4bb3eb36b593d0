"""Long safe steps, whatever the stiffness: a tube around the orbit that doubles in length at a fixed cost.

Around a state, a step h maps Z to D + LZ(I + GZ)⁻¹R. Let the orbit over [0, h] lie within E of the chord θD, entry by
entry. Its image is the orbit over [h, 2h]. That has no pole if Q = (I − |G|(|D| + E))⁻¹ ≥ 0, and lies within

    E' = |L|(E + |D|Q|G|(E + |D|/4))Q|R|

of its own chord. So over [0, 2h] the orbit lies within max(E, E') + |D − D₂/2| of the chord θD₂. If the step maps the
box |Z| ≤ |D| + E into itself, the orbit stays there for ever.
"""

import numpy as np

from rdeframe.checks import Floats
from rdeframe.flow.doubling import StepMap, step_map
from rdeframe.flow.lanes import stack_inverse
from rdeframe.flow.passage.gauges import Gauge
from rdeframe.flow.passage.series import Expansion
from rdeframe.flow.stacks import identity
from rdeframe.flow.stiff.enclosure import slope_noise
from rdeframe.flow.stiff.points import select
from rdeframe.flow.taylor.series import Taylor

_MAX_DOUBLINGS = 48  # Tuning: in one call.
_MAX_LOOP = 8.0  # Proof needs only a finite Q. This bound on its spectral radius keeps a step well short of a pole.


def tube_steps(
    taylor: Taylor,
    states: Floats,
    expansion: Expansion,
    first: Floats,
    gauges: list[Gauge],
    rooms: Floats,
    wanted: Floats,
) -> Floats:
    """For each state, a time without a pole in which no gauge uses up its room; inf if that holds for ever.

    `rooms` has a column for each gauge. A tube grows from a `first` fraction of the radius to the time `wanted`.
    """
    fraction, rows, found = first[:, None, None], np.arange(len(states)), np.zeros(len(states))
    span = first * expansion.radius
    step, rounding = step_map(taylor, states, span), span[:, None, None] * slope_noise(taylor.matrix, states)
    width = fraction**2 / 4 * np.abs(expansion.second) + fraction**3 * expansion.tail
    width = width + expansion.error + fraction * expansion.drift + 2 * rounding
    for _ in range(_MAX_DOUBLINGS):
        reach = np.min([_reach(gauge, room, step, width) for gauge, room in zip(gauges, rooms.T, strict=True)], axis=0)
        found[rows] = np.fmax(found[rows], reach * span)
        left, right, feedback, change = map(np.abs, (step.left, step.right, step.feedback, step.change))
        box = change + width
        loop = stack_inverse(identity(taylor.k) - feedback @ box)
        going = (reach == 1) & (loop.sum(axis=2) > 0).all(axis=1) & (np.einsum("nii->ni", loop) < _MAX_LOOP).all(axis=1)
        through = np.abs(loop) @ right
        trapped = going & (left @ box @ through + rounding <= width).all(axis=(1, 2))
        if trapped.any():
            trapped &= np.all([gauge.spread(box) < room for gauge, room in zip(gauges, rooms.T, strict=True)], axis=0)
            found[rows[trapped]] = np.inf
        going &= ~trapped & (span < wanted[rows])
        if not going.any():
            break
        moved = left @ (width + change @ (np.abs(loop) @ feedback) @ (width + change / 4)) @ through
        rounding = rounding + left @ rounding @ through
        width, rounding, step = np.maximum(width, moved)[going], rounding[going], select(step, going)
        rows, span, rooms, gauges = rows[going], 2 * span[going], rooms[going], [select(g, going) for g in gauges]
        half, step = step.change, step.doubled()
        width = width + np.abs(half - step.change / 2) + 2 * rounding
    return found


def _reach(gauge: Gauge, room: Floats, step: StepMap, width: Floats) -> Floats:
    """The share of the tube's length that is clear of one limit."""
    room = room - gauge.spread(width)
    return np.where(room > 0, room / np.maximum(gauge.share(step.change), room), 0.0)
