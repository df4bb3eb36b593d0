"""The walk x' = vᵢ, where i is the state of a Markov chain with generator Q, in rational arithmetic.

Next to an equilibrium y* that several modes share, the depth x = −log|y − y*| is such a walk. On a set C of
modes that all lead to each other, E[exp(μx); the chain has not left C] decays in time if and only if
−(Q + μ·diag v), restricted to C, is a nonsingular M-matrix (Asmussen, "Applied Probability and Queues", 2003,
on Markov additive processes). The walk then gains a depth D with a probability of order exp(−μD) at most.
"""

from bisect import bisect_left
from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from rdeframe.checks import Floats

Velocities = Mapping[int, Fraction]
"""vᵢ for each mode i of a set."""

_OCTAVES = 130  # Tuning: decay lengths are sought within this many doublings of the longest mean stay's.


def communicating_sets(jump_rates: Floats, modes: list[int]) -> list[list[int]]:
    """The largest subsets of `modes` whose members lead to each other without leaving `modes`."""
    from scipy.sparse.csgraph import connected_components  # Slow to import, and seldom needed.

    count, labels = connected_components(jump_rates[np.ix_(modes, modes)] > 0, connection="strong")
    return [[mode for mode, own in zip(modes, labels, strict=True) if own == label] for label in range(count)]


def has_exponential_moment(jump_rates: Floats, velocities: Velocities, exponent: Fraction) -> bool:
    """The test above for μ = `exponent`: every pivot of Gaussian elimination must be positive."""
    rows = [[-Fraction(jump_rates[i, j]) for j in velocities] for i in velocities]
    for index, (mode, velocity) in enumerate(velocities.items()):
        rows[index][index] = sum(map(Fraction, jump_rates[mode].tolist())) - exponent * velocity
    while rows:
        (pivot, *first), *rest = rows
        if pivot <= 0:
            return False
        rows = [[entry - row[0] / pivot * own for entry, own in zip(row[1:], first, strict=True)] for row in rest]
    return True


def decay_length(jump_rates: Floats, velocities: Velocities) -> float:
    """A length L such that the walk is unlikely, like exp(−D/L), to go D deeper and come back.

    It is the least 1/|μ| that passes the test, within a factor of two. A walk without drift always comes back;
    for it, L is the distance over which it forgets its mode.
    """
    longest = 0.0
    for modes in communicating_sets(jump_rates, list(velocities)):
        own = {mode: velocities[mode] for mode in modes}
        rates = jump_rates[modes]
        if not rates.any():  # An absorbing mode never turns back.
            continue
        stay = max(map(abs, own.values())) / Fraction(rates[rates > 0].min())
        lengths = [stay * Fraction(2) ** power for power in range(-_OCTAVES, _OCTAVES)]
        # A set that can be left must not go deep. For a closed one, it is enough that it does not come back.
        signs = (1,) if np.delete(rates, modes, axis=1).any() else (1, -1)
        found = [_first_passing(jump_rates, own, lengths, sign) for sign in signs if stay]
        longest = max(longest, float(min((length for length in found if length), default=len(modes) * stay)))
    return longest


def _first_passing(jump_rates: Floats, velocities: Velocities, lengths: list[Fraction], sign: int) -> Fraction | None:
    index = bisect_left(lengths, True, key=lambda length: has_exponential_moment(jump_rates, velocities, sign / length))
    return lengths[index] if index < len(lengths) else None


def stationary_shares(jump_rates: Floats) -> list[Fraction]:
    """The long-run shares of an irreducible chain's states, up to a factor, by state reduction."""
    rates = [[Fraction(rate) for rate in row] for row in jump_rates.tolist()]
    for last in range(len(rates) - 1, 0, -1):
        leaving = sum(rates[last][:last])
        for row in rates[:last]:
            row[last] /= leaving
            row[:last] = [rate + row[last] * onward for rate, onward in zip(row[:last], rates[last], strict=False)]
    shares = [Fraction(1)]
    for state in range(1, len(rates)):
        shares.append(sum((share * row[state] for share, row in zip(shares, rates, strict=False)), Fraction()))
    return shares
