"""The law of the stays and of the modes that follow them. Every sampler draws both from here."""

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats, Indices

_LONGEST_STAY = 1e300  # Rates near underflow would give inf, which no flow can advance by.


@attrs.frozen(eq=False)
class Switching:
    """A continuous-time Markov chain: a stay in mode i is exponential with the rate λᵢ.

    The methods under "without memory" hold for exponential stays alone. The others serve any law.

    Attributes:
        rates: λᵢ, which is zero for an absorbing mode.
        jumps: At [i, j], in proportion to the probability that mode j follows mode i.
    """

    rates: Floats
    jumps: Floats

    @classmethod
    def of(cls, system: rf.SwitchedSystem) -> "Switching":
        return cls(system.leaving_rates, system.jump_rates)

    def absorbs(self, mode: int) -> bool:
        """Whether the mode is never left."""
        return not self.rates[mode]

    def stays(self, mode: int, uniform: Floats) -> Floats:
        """The inverse distribution function of a stay."""
        return self._scaled(mode, -np.log1p(-uniform))

    def random_stays(self, mode: int, count: int, rng: np.random.Generator) -> Floats:
        """Independent stays, more quickly than by inversion."""
        return self._scaled(mode, rng.standard_exponential(count))

    def chance_by(self, mode: int, times: Floats) -> Floats:
        """The distribution function of a stay, in a mode that does not absorb."""
        return -np.expm1(-self.rates[mode] * times)

    def only_successor(self, mode: int) -> int | None:
        """The mode that is certain to follow, if there is one. It takes no random number."""
        targets = self.jumps[mode].nonzero()[0]
        return int(targets[0]) if len(targets) == 1 else None

    def successors(self, mode: int, uniform: Floats) -> Indices:
        """The inverse distribution function of the next mode."""
        return draw_modes(self.jumps[mode], uniform)

    # Without memory.

    def time_per_switch(self, mode: int) -> float:
        """1/λ. A stay τ that an escape at t may end lasts E min(τ, t) = P(τ < t)/λ on average."""
        return min(1 / float(self.rates[mode]), _LONGEST_STAY)

    def remaining_stays(self, mode: int, uniform: Floats) -> Floats:
        """What is left of a stay has the law of a whole one, however long it has lasted."""
        return self.stays(mode, uniform)

    @np.errstate(over="ignore")
    def _scaled(self, mode: int, standard: Floats) -> Floats:
        return np.minimum(standard / self.rates[mode], _LONGEST_STAY)


def holding_times(rates: Floats, uniform: Floats) -> Floats:
    """Exponential times from uniform numbers; inf where the rate is zero."""
    return np.divide(-np.log1p(-uniform), rates, out=np.full(len(rates), np.inf), where=rates > 0)


def draw_modes(weights: Floats, uniform: Floats) -> Indices:
    """Modes in proportion to their weights, from uniform numbers."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative / cumulative[-1], uniform, side="right")
