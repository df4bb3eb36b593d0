"""The law of the stays and of the modes that follow them. Every sampler draws both from here."""

import math

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats, Indices

_LONGEST_STAY = 1e300  # Rates near underflow would give inf, which no flow can advance by.


@attrs.frozen(eq=False)
class Switching:
    """A semi-Markov chain: stays are independent, each with its mode's law, and the modes form a Markov chain.

    The method under "without memory" holds for exponential stays alone, with the rates λᵢ. The others serve any law.

    Attributes:
        system: It has the laws.
        jumps: At [i, j], the probability that mode j follows mode i.
    """

    system: rf.SwitchedSystem
    jumps: Floats

    @classmethod
    def of(cls, system: rf.SwitchedSystem) -> "Switching":
        return cls(system, system.jump_probabilities)

    @property
    def paces(self) -> Floats:
        """About how often each mode is left. For exponential stays, this is λ."""
        return 1 / np.array([law.typical for law in self.system.stay_laws])

    def absorbs(self, mode: int) -> bool:
        """Whether the mode is never left."""
        return self.system.stay_laws[mode].rate == 0

    def stays(self, mode: int, uniform: Floats) -> Floats:
        """The inverse distribution function of a stay."""
        return self.system.stay_laws[mode].quantiles(uniform)

    def random_stays(self, mode: int, count: int, rng: np.random.Generator) -> Floats:
        """Independent stays, more quickly than by inversion."""
        return self.system.stay_laws[mode].draw(count, rng)

    def chance_by(self, mode: int, times: Floats) -> Floats:
        """The distribution function of a stay."""
        return self.system.stay_laws[mode].chance_by(times)

    def most_stays(self, time: float) -> Floats:
        """A bound on the mean number of stays in each mode that end within a mean time.

        Under any law, a stay outlasts 1/pace with a probability of 1/e at least.
        """
        return time * self.paces if self.system.is_markov else math.e * (time * self.paces + 1)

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
        return min(1 / float(self.system.leaving_rates[mode]), _LONGEST_STAY)


def holding_times(rates: Floats, uniform: Floats) -> Floats:
    """Exponential times from uniform numbers; inf where the rate is zero."""
    return np.divide(-np.log1p(-uniform), rates, out=np.full(len(rates), np.inf), where=rates > 0)


def draw_modes(weights: Floats, uniform: Floats) -> Indices:
    """Modes in proportion to their weights, from uniform numbers."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative / cumulative[-1], uniform, side="right")
