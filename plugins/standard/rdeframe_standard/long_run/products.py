"""Fixed stays in a random order: a product of random matrices.

Every way to make the next few switches is multiplied out once, as a word. A path then draws a whole word at a time.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import expm

from rdeframe.checks import Floats, Indices
from rdeframe.paths import Frames, Total
from rdeframe_standard.long_run.linear import Linear
from rdeframe_standard.long_run.runs import MAIN, Order, Run
from rdeframe_standard.sampling.independent import PathStarts

# Tuning.
_MAX_WORDS, _MAX_ENTRIES = 2048, 2**20
_MAX_GROWTH = 8.0  # Of ‖A‖τ. Longer stays take several steps of `Frames`.
_MAX_CONDITION = 1e4  # Of a word of several stays, on the k directions that grow fastest.
_FEWEST_WORDS = 64  # In a path, so that the edges of its windows stay random.


class _Words(NamedTuple):
    """In the order of their first modes. Each matrix is scaled, by the exponential of `logs`."""

    firsts: Indices
    nexts: Indices
    chances: Floats
    matrices: Floats
    logs: Floats
    times: Floats
    visits: Floats

    @classmethod
    def of(cls, motion: Frames, longest: float) -> Self:
        system = Linear.of(motion.system)
        firsts, nexts = system.transitions.nonzero()
        flows, identity = expm(system.matrices * system.times[:, None, None]), np.eye(system.order)
        steps = np.array([system.jumps.get((i, j), identity) @ flows[i] for i, j in zip(firsts, nexts, strict=True)])
        steps *= motion.axes / motion.axes[:, None]
        sizes, chances, visits = np.abs(steps).max(axis=(1, 2)), system.transitions[firsts, nexts], np.eye(len(flows))
        steps /= sizes[:, None, None]
        words = single = cls(firsts, nexts, chances, steps, np.log(sizes), system.times[firsts], visits[firsts])
        while words.times.max() + single.times.max() <= longest:
            own, new = (words.nexts[:, None] == single.firsts).nonzero()
            if len(own) > min(_MAX_WORDS, _MAX_ENTRIES / system.order**2):
                break
            values = np.linalg.svd(matrices := steps[new] @ words.matrices[own], compute_uv=False)
            if not (values[:, 0] < _MAX_CONDITION * values[:, system.k - 1]).all():
                break
            words = cls(
                words.firsts[own],
                nexts[new],
                words.chances[own] * chances[new],
                matrices / values[:, :1, None],
                words.logs[own] + single.logs[new] + np.log(values[:, 0]),
                words.times[own] + single.times[new],
                words.visits[own] + single.visits[new],
            )
        return words


def is_product(system: Linear) -> bool:
    """Whether all stays are fixed and short, and their order is random."""
    growths = np.linalg.norm(system.matrices, 2, axis=(1, 2)) * system.times
    return bool((growths <= _MAX_GROWTH).all() and len(growths) < np.count_nonzero(system.transitions) <= _MAX_WORDS)


@np.errstate(all="ignore")
def simulate_product(order: Order) -> Run:
    """As `simulate`, for the volume alone. Each window's edge moves on to the end of a word."""
    motion, count, (rng, edges) = order.motion, len(order.starts), order.drawn()
    assert isinstance(motion, Frames)
    words = _Words.of(motion, order.length / _FEWEST_WORDS)
    states, modes = motion.encode(order.starts), PathStarts.drawn(order.starts, order.weights, rng).modes
    # The words of mode i share the interval from i to i + 1.
    bounds = np.where(np.diff(words.firsts, append=-1), words.firsts + 1.0, words.chances.cumsum())
    bounds = np.maximum.accumulate(np.minimum(bounds, words.firsts + 1))
    (clocks, logs), passed, due = np.zeros((2, count)), np.zeros(count, np.intp), edges[:, 0].copy()
    edges, (times, totals) = np.column_stack([edges, np.full(count, np.inf)]), np.zeros((2, *edges.shape))
    last_modes, last_states, uses = modes.copy(), states.copy(), np.zeros(len(bounds))
    while due.min() < np.inf:
        drawn = bounds[:-1].searchsorted(modes + rng.random(count) * (1 - 1e-12), "right")
        uses += np.bincount(drawn, (passed > MAIN[0]) & (passed <= MAIN[1]), len(bounds))
        states, gains = motion.multiplied(words.matrices.take(drawn, axis=0), states)
        logs += gains + motion.system.k * words.logs[drawn]
        clocks, modes = clocks + words.times[drawn], words.nexts[drawn]
        while len(rows := (clocks >= due).nonzero()[0]):
            times[rows, passed[rows]], totals[rows, passed[rows]] = clocks[rows], logs[rows]
            last_modes[rows], last_states[rows] = modes[rows], states[rows]
            passed[rows] += 1
            due[rows] = edges[rows, passed[rows]]
    by_mode, visits = np.zeros((*times.shape, 0)), (uses @ words.visits)[None]
    return Run(times, {Total.LOG_VOLUME: totals}, by_mode, visits, last_modes, last_states, np.zeros(count, bool))
