"""Where the chain of modes ends up, and how it shares its time there."""

import numpy as np
from scipy.sparse.csgraph import connected_components

import rdeframe as rf
from rdeframe.checks import Flags, Floats, Indices
from rdeframe_standard.scalar.chain import Chain


def closed_classes(jumps: Floats) -> list[Indices]:
    """The sets of modes that all lead to each other and to no other. `jumps` is positive where a switch can occur."""
    count, labels = connected_components(jumps > 0, connection="strong")
    classes = [np.flatnonzero(labels == label) for label in range(count)]
    return [modes for modes in classes if not np.delete(jumps[modes], modes, axis=1).any()]


def restricted(system: rf.SwitchedSystem, modes: Indices, generator: Floats) -> rf.SwitchedSystem:
    """The Markov system of one closed class of modes, from the generator of them all."""
    return rf.SwitchedSystem([system.modes[mode] for mode in modes], generator=generator[np.ix_(modes, modes)])


def stationary_shares(jumps: Floats) -> Floats:
    """π with πQ = 0, where Q has these rates, or probabilities, off its diagonal. There must be one closed class.

    Each share is in proportion to the time spent in that state between two visits to a recurrent one.
    """
    count, base, jumps = len(jumps), closed_classes(jumps)[0][0], jumps * (1 - np.eye(len(jumps)))
    if not jumps[base].any():
        return np.eye(count)[base]
    returns = np.arange(count) == base
    chain = _chain(jumps * ~returns, jumps[:, base] * ~returns)
    times = np.array([chain.solve(reward)[base] for reward in np.eye(count)])
    return times / times.sum()


def passing_modes(jumps: Floats) -> Flags:
    """Whether each mode is left for good, sooner or later."""
    return ~np.isin(np.arange(len(jumps)), np.concatenate(closed_classes(jumps)))


def entering(jumps: Floats, modes: Indices) -> Floats:
    """The probability of ending in this closed class, from each mode."""
    return mean_on_leaving(jumps, passing_modes(jumps), np.isin(np.arange(len(jumps)), modes).astype(float))


def mean_on_leaving(jumps: Floats, inside: Flags, values: Floats) -> Floats:
    """From each mode, the mean of `values` at the first mode that is not `inside`. Those inside must be passing."""
    found = values.copy()
    if inside.any():
        rows = jumps[inside]
        found[inside] = _chain(rows[:, inside], rows[:, ~inside].sum(axis=1)).solve(rows[:, ~inside] @ values[~inside])
    return found


def _chain(rates: Floats, leaks: Floats) -> Chain:
    """Its elimination never subtracts, so rates of any sizes keep their digits."""
    count = len(rates)
    chain = Chain(count, count, float)
    chain.rates[:count, :count], chain.leaks[:count] = rates * ~np.eye(count, dtype=bool), leaks
    chain.factorise()
    return chain
