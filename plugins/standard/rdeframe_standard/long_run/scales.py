"""The time scales of a switched system, which set the length of the paths and foretell their cost."""

from functools import cached_property

import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats, Indices
from rdeframe.paths import Frames, Motion
from rdeframe_standard.long_run.linear import Linear
from rdeframe_standard.long_run.modes import closed_classes

# Tuning.
_TAILS = np.linspace(0.0, 30.0, 241)  # The values of −log P(stay > t) between which a stay's moments are summed.
_MEMORIES = 64  # The first length, in the longest time for which the switching remembers its past,
_TURNS = 128  # and in the time that the state takes to change.
_STAY_OVERHEAD, _STEP_OVERHEAD = 1000, 100  # The fixed costs of a stay and of a step of all paths, in paths.
_STRAGGLERS = 6  # The longest stay of a round takes about so many times more steps than the mean one.
_PRODUCT = 1 / 6  # What a stay costs in a product.
_SMALL = 32  # The d²k up to which a step costs one unit.
FIRST_PATHS = 256
_STIFF = 16  # If the first paths would take this part of the budget, steps are doubled beyond what is always safe…
_STIFF_DOUBLINGS = 48  # …up to where the first one's rounding is as large as the slow motion.
# Heuristics: they decide the error that is reported.
_NEARLY_FIXED = 0.505  # The mean remainder of a stay over its mean, if its cv is 0.1.
_ENOUGH_VISITS = 30  # The spread of the paths shows the effect of a mode that was entered this often.


class Scales:
    """The scales of one system, from one distribution of the starting mode, whose paths may move as products.

    Attributes:
        classes: The closed classes of modes that paths can reach.
        has_others: Whether there are more.
        stays: The mean stay in each mode; inf if it is never left.
        has_heavy_tail: Whether a stay that recurs has an infinite variance.
        keeps_time: Whether all stays that recur in some class are nearly fixed, or endless.
        generator: That of a Markov chain with about the same mean stays.
        size: What a step costs, in steps of a small state.
        paces: How fast each mode, with the jumps that end it, can change a volume or turn a frame.
    """

    def __init__(self, system: rf.SwitchedSystem, weights: Floats, *, as_products: bool = False) -> None:
        self._batches, self._unit = (1, _PRODUCT) if as_products else (len(weights), 1.0)
        jumps, self._weights, self._system = system.jump_probabilities, weights, system
        self._reached = (weights > 0) @ system.reachable
        every = closed_classes(jumps)
        self.classes: list[Indices] = [modes for modes in every if self._reached[modes[0]]]
        self.has_others = len(every) > len(self.classes)
        self.stays, self._residuals = np.array([_moments(system, mode) for mode in range(len(weights))]).T
        recurring = [mode for modes in self.classes for mode in modes.tolist() if system.stay_laws[mode].rate != 0]
        self.has_heavy_tail = not all(system.stay_laws[mode].has_moment(2) for mode in recurring)
        self.keeps_time = any((self._residuals[own] < _NEARLY_FIXED * self.stays[own]).all() for own in self.classes)
        totals = jumps.sum(axis=1, keepdims=True)
        self.generator = (jumps - np.diagflat(totals)) / np.where(totals, totals, 1) / self.stays[:, None]
        self.paces, self._shifts = np.array([(own.pace, own.k * own.shift) for own in Frames(system).propagators]).T
        self._jump_sizes = Linear.of(system).balanced()[0].jump_sizes
        self.paces += (jumps * self._jump_sizes).sum(axis=1) / self.stays
        self.size = max(sum(system.state_shape) ** 2 * system.k / _SMALL, 1.0)

    @cached_property
    def memory(self) -> float:
        """The longest of the stays' remainders and of the relaxation times of a Markov chain with the same means."""
        own = self.generator[np.ix_(self._reached, self._reached)]
        decays = np.sort(np.abs(np.linalg.eigvals(own).real))[len(self.classes) :]
        return float(max(self._residuals[self._reached].max(), 1 / max(decays.min(initial=np.inf), 1e-300)))

    @cached_property
    def pace(self) -> float:
        """The mean of `paces` in the long run."""
        return float(self._shares(_MEMORIES * self.memory or 1.0) @ self.paces)

    @cached_property
    def first_length(self) -> float:
        """The shortest paths that could have forgotten their start."""
        return min(max(_MEMORIES * self.memory, _TURNS / self.pace if self.pace else 0.0) or 1.0, 1e300)

    @property
    def growth(self) -> float:
        """A bound on the growth rate of a volume in any mode that is reached."""
        return float((self.paces + np.abs(self._shifts))[self._reached].max())

    def work(self, length: float, paths: int, motion: Motion) -> float:
        """Roughly, the steps that so many paths take together."""
        shares = self._shares(length)
        stays = float(shares @ (1 / self.stays))
        steps = float(shares @ [motion.steps_per_time(mode, stay) for mode, stay in enumerate(self.stays)])
        overhead = _STAY_OVERHEAD * stays * min(self._batches, paths) + _STEP_OVERHEAD * _STRAGGLERS * steps
        return self._unit * length * ((stays + steps) * paths * self.size + overhead) + paths

    def frames(self, budget: float) -> Frames:
        """The motion for volumes."""
        motion = Frames(self._system, counts=False)
        is_stiff = self.work(self.first_length, FIRST_PATHS, motion) > budget / _STIFF
        return Frames(self._system, counts=False, doublings=_STIFF_DOUBLINGS) if is_stiff else motion

    def unseen(self, visits: Floats, time: float, rate: float) -> float:
        """A bound on what modes that were seldom entered, and rare jumps, can add to an average over this much time.

        A stay changes the total by at most its length times `rate`, and by about k more through the state it leaves.
        """
        rare = [m for modes in self.classes if len(modes) > 1 for m in modes.tolist() if visits[m] < _ENOUGH_VISITS]
        by_modes = (visits[rare] + 3) @ (self.stays[rare] * rate + self._system.k)
        made = visits[:, None] * self._system.jump_probabilities
        return float(by_modes + ((made + 3) * self._jump_sizes).sum(where=(made > 0) & (made < _ENOUGH_VISITS))) / time

    def _shares(self, length: float) -> Floats:
        """Of the time in each mode, over an exponential time with this mean."""
        scaled = self.generator * min(length, 1e12 / (np.abs(self.generator).max() or 1.0))
        return np.abs(np.linalg.solve(np.eye(len(scaled)) - scaled.T, self._weights))


def _moments(system: rf.SwitchedSystem, mode: int) -> tuple[float, float]:
    """E τ and E τ²/(2 E τ) of a stay τ, roughly. The latter is the mean remainder of the stay at a late moment."""
    if (law := system.stay_laws[mode]).rate == 0:
        return np.inf, 0.0
    stays, chances = law.quantiles(-np.expm1(-(_TAILS[1:] + _TAILS[:-1]) / 2)), -np.diff(np.exp(-_TAILS))
    mean = float(chances @ stays)
    return mean, float(chances @ (stays * (stays / mean))) / 2
