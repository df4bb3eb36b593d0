"""Volumes as products of random matrices, where stays are too short to repay a round of the engine for each mode.

All paths move in one batch, each by its own matrix. With fixed stays, every way to make the next few switches is
multiplied out once, as a word, and a path draws a whole word at a time. With many modes that are soon left, it draws
the exponential of one stay.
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
_MANY_MODES, _SHORT_STAY = 8, 2.0  # The latter is ‖A‖ times a mean stay.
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
    def of(cls, system: Linear, axes: Floats, longest: float) -> Self:
        """Where stays are not fixed, a word is one switch alone, and its time is nan."""
        (firsts, nexts), identity = system.transitions.nonzero(), np.eye(system.order)
        flows = expm(system.matrices * np.nan_to_num(system.times)[:, None, None])
        pairs = zip(firsts.tolist(), nexts.tolist(), strict=True)
        steps = np.array([system.jumps.get(pair, identity) for pair in pairs]) @ flows[firsts]
        steps *= axes / axes[:, None]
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


class _Source:
    """Draws each path's next matrix."""

    def __init__(self, motion: Frames, length: float) -> None:
        system = Linear.of(motion.system)
        self.words, self._k = _Words.of(system, motion.axes, length / _FEWEST_WORDS), system.k
        # The words of mode i share the interval from i to i + 1.
        firsts, ends = self.words.firsts, np.minimum(self.words.chances.cumsum(), self.words.firsts + 1)
        self._bounds = np.maximum.accumulate(np.where(np.diff(firsts, append=-1), firsts + 1, ends))
        self._rates = system.rates if system.is_markov else None
        self._series = np.array([own.series for own in motion.propagators])
        self._steps, self._shifts = np.array([(own.length, own.shift) for own in motion.propagators]).T

    def draw(self, modes: Indices, rng: np.random.Generator) -> tuple[Indices, Floats, Floats, Floats, Indices]:
        """The words, their matrices, what those lack of the gains in log volume, their times and the next modes."""
        words, drawn = self.words, self._bounds[:-1].searchsorted(modes + rng.random(len(modes)) * (1 - 1e-12), "right")
        matrices, logs, nexts = words.matrices.take(drawn, axis=0), self._k * words.logs[drawn], words.nexts[drawn]
        if self._rates is None:
            return drawn, matrices, logs, words.times[drawn], nexts
        # A stay has no memory, so one that outlasts a short step begins anew after it.
        times = np.minimum(rng.standard_exponential(len(modes)) / self._rates[modes], steps := self._steps[modes])
        powers, series = np.vander(times / steps, self._series.shape[1], increasing=True), self._series.take(modes, 0)
        flows, ends = np.einsum("nj,njab->nab", powers, series), times < steps
        logs = ends * logs + self._k * self._shifts[modes] * times
        return drawn, np.where(ends[:, None, None], matrices @ flows, flows), logs, times, np.where(ends, nexts, modes)


def is_product(system: Linear) -> bool:
    """Whether the stays are short and in a random order, and either fixed, or exponential in many modes."""
    norms, links = np.linalg.norm(system.matrices, 2, axis=(1, 2)), np.count_nonzero(system.transitions)
    if not len(norms) < links <= _MAX_ENTRIES / system.order**2:
        return False
    is_brief = len(norms) > _MANY_MODES and (norms < _SHORT_STAY * system.rates).all()
    return bool(is_brief or (norms * system.times <= _MAX_GROWTH).all())


@np.errstate(all="ignore")
def simulate_product(order: Order) -> Run:
    """As `simulate`, for the volume alone. Each window's edge moves on to the end of a word."""
    motion, count, (rng, edges) = order.motion, len(order.starts), order.drawn()
    assert isinstance(motion, Frames)
    source, states = _Source(motion, order.length), motion.encode(order.starts)
    modes, uses = PathStarts.drawn(order.starts, order.weights, rng).modes, np.zeros(len(source.words.firsts))
    (clocks, logs), passed, due = np.zeros((2, count)), np.zeros(count, np.intp), edges[:, 0].copy()
    edges, (times, totals) = np.column_stack([edges, np.full(count, np.inf)]), np.zeros((2, *edges.shape))
    last_modes, last_states = modes.copy(), states.copy()
    while due.min() < np.inf:
        words, matrices, scales, spent, modes = source.draw(modes, rng)
        np.add.at(uses, words[(passed > MAIN[0]) & (passed <= MAIN[1])], 1.0)
        states, gains = motion.multiplied(matrices, states)
        clocks, logs = clocks + spent, logs + gains + scales
        while len(rows := (clocks >= due).nonzero()[0]):
            times[rows, passed[rows]], totals[rows, passed[rows]] = clocks[rows], logs[rows]
            last_modes[rows], last_states[rows] = modes[rows], states[rows]
            passed[rows] += 1
            due[rows] = edges[rows, passed[rows]]
    by_mode, visits = np.zeros((*times.shape, 0)), (uses @ source.words.visits)[None]
    return Run(times, {Total.LOG_VOLUME: totals}, by_mode, visits, last_modes, last_states, np.zeros(count, bool))
