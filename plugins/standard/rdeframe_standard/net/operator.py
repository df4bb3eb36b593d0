"""The sparse matrix N that stands for M, and the exact steps that lead from a start onto the net.

(MT)ᵢ(Y) is the chance 1 − exp(−λᵢtᵢ(Y)) of a switch, times the mean of T at the state and in the mode that follow it.
A row of N takes that mean over a few switching times, stratified by their probability, and interpolates T at each.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import gmres

import rdeframe as rf
from rdeframe.checks import Flags, Floats, Indices
from rdeframe.flow import Flow
from rdeframe.paths import draw_modes
from rdeframe_standard.estimates import first_stay, own_escapes
from rdeframe_standard.net.cloud import Cloud
from rdeframe_standard.net.designs import sobol
from rdeframe_standard.net.series import Terms

# All tuning.
EXACT_STEPS = 3
_NODES_PER_ORBIT = 4
_ORBITS_PER_START = (16, 2**15)
_LEAST_SHARE = 0.125  # Of an even share of the orbits, which go on to each mode however rare the switch is.
_JUST_PAST = 1.01  # Of the time at which an escape became undecided.
_FEW = 0.02  # So small a share of undecided states is put down to their own rounding.


class MeanStay(NamedTuple):
    """A stay in one mode from each of some states: its mean length g, and the chance that a switch ends it.

    Attributes:
        times: The mode's own escape times; inf where none is known.
        undecided: The chance that the stay lasts until a time beyond which rounding hides its course.
    """

    length: Floats
    switches: Floats
    times: Floats
    undecided: Floats


class Operator:
    """T = g + N T on the states of a cloud in every mode, and how to read T at the starts.

    Unknowns are ordered by mode, then by state.

    Attributes:
        g: The mean length of the first stay.
        exact: The first terms of the series at [term, start, mode], which need no net.
        readout: Maps T on the net to the rest of T at the starts.
        longest: Each mode's longest escape time on the net.
        undecided: The share of stays whose end is unknown.
    """

    exact: Floats
    readout: sparse.csr_array

    def __init__(
        self,
        system: rf.SwitchedSystem,
        cloud: Cloud,
        starts: Floats,
        solver: str | rf.EscapeSolver,
        rng: np.random.Generator,
    ) -> None:
        self.system, self.cloud, self.solver = system, cloud, solver
        self.rates = system.leaving_rates
        self.next_modes = system.jump_rates / np.where(self.rates > 0, self.rates, 1.0)[:, None]
        self._stays, self._undecided_stays = 0, 0.0
        stays = [self._stay(mode, cloud.states) for mode in range(len(system.modes))]
        # Rounding pushes a few states off a multiple pole's narrow approach. Their neighbours can stand for them.
        if 0 < (dropped := np.any([stay.undecided > 0 for stay in stays], axis=0)).mean() <= _FEW:
            self.cloud = cloud = cloud.without(dropped)
            stays, self._undecided_stays = [MeanStay(*(part[~dropped] for part in stay)) for stay in stays], 0.0
        count = len(cloud.states)
        self.g, self.longest = np.concatenate([s.length for s in stays]), np.array([s.times.max() for s in stays])
        self.switches = np.concatenate([stay.switches for stay in stays])
        owners = np.repeat(np.arange(count), _NODES_PER_ORBIT)
        blocks = []
        for mode, stay in enumerate(stays):
            # Shifting each orbit's nodes at random makes the errors of the few nodes average out.
            shares = (np.arange(len(owners)) % _NODES_PER_ORBIT + rng.random(count)[owners]) / _NODES_PER_ORBIT
            ends = self._switch_states(mode, cloud.states[owners], shares * stay.switches[owners])
            blocks.append(self._landing(mode, owners, ends, stay.switches[owners] / _NODES_PER_ORBIT, count))
        self.matrix = sparse.vstack(blocks, format="csr")
        self._lead_in(starts, rng)
        self.undecided = self._undecided_stays / self._stays

    def leave_out(self, endless: Flags) -> Flags:
        """Drop the unknowns that can lead to these or that no start leads to. Return the starts affected."""
        pattern = abs(self.matrix)
        stuck = ~_closure(pattern, self.switches < 1)
        endless = _closure(pattern, endless | stuck | ~np.isfinite(self.g))
        affected = (abs(self.readout) @ endless > 0).reshape(self.exact.shape[1:]) | ~np.isfinite(self.exact).all(
            axis=0
        )
        kept = _closure(pattern.T, abs(self.readout).T @ ~affected.ravel() > 0) & ~endless
        self.matrix, self.g, self.readout = self.matrix[kept][:, kept], self.g[kept], self.readout[:, kept]
        self.readout, self.exact = (
            self.readout.multiply(~affected.reshape(-1, 1)).tocsr(),
            np.where(affected, 0.0, self.exact),
        )
        return affected

    def solve(self) -> Floats:
        """T at [start, mode], from (I − N) T = g; nan if that cannot be solved."""
        values, failed = self.g, 0
        if len(values):
            system = sparse.eye_array(len(values), format="csr") - self.matrix
            values, failed = gmres(system, self.g, rtol=1e-8, restart=50, maxiter=40)
        return self.exact.sum(axis=0) + self._read(values) + (np.nan if failed else 0.0)

    def terms(self) -> Terms:
        """The terms of the power series."""
        values = self.g
        for term in self.exact:
            yield term, float(max(term.max(initial=0.0), values.max(initial=0.0)))
        while True:
            yield self._read(values), float(np.abs(values).max(initial=0.0))
            values = self.matrix @ values

    def _read(self, values: Floats) -> Floats:
        return (self.readout @ values).reshape(self.exact.shape[1:])

    def _stay(self, mode: int, states: Floats) -> MeanStay:
        rate = float(self.rates[mode])
        escape = own_escapes(self.system.modes[mode], states, rate, self.solver)
        times: Floats = np.where(np.isnan(escape.time), escape.lower, escape.time)
        is_known: Flags = ~np.isnan(escape.time)
        unknown: Flags = np.isnan(escape.time) & (escape.lower < escape.horizon)
        if len(rows := unknown.nonzero()[0]):
            # Rounding may split a multiple pole into a near miss. The samplers' steps still end there, so these do too.
            poles = Flow.of(self.system.modes[mode]).advance(states[rows], _JUST_PAST * times[rows]).time
            times[rows], unknown[rows] = np.fmax(poles, times[rows]), np.isnan(poles)
            is_known[rows] = ~unknown[rows]
        undecided = np.zeros(len(times))
        undecided[unknown] = np.exp(-rate * times[unknown])
        self._stays, self._undecided_stays = self._stays + len(times), self._undecided_stays + float(undecided.sum())
        return MeanStay(*first_stay(times, rate), np.where(is_known, times, np.inf), undecided)

    def _switch_states(self, mode: int, states: Floats, probabilities: Floats) -> Floats:
        """Where each path is at the time by which a switch has come with this probability."""
        if not self.rates[mode]:
            return states
        with np.errstate(over="ignore", divide="ignore"):
            durations = np.minimum(-np.log1p(-probabilities) / self.rates[mode], np.finfo(float).max)
        moved = Flow.of(self.system.modes[mode]).advance(states, durations).states
        lost = np.asarray(np.isnan(moved).any(axis=(1, 2)))
        self._stays, self._undecided_stays = self._stays + len(lost), self._undecided_stays + float(lost.sum())
        return np.where(lost[:, None, None], states, moved)

    def _landing(self, mode: int, rows: Indices, states: Floats, chances: Floats, count: int) -> sparse.csr_array:
        """The weights on the unknowns of paths that leave `mode` at these states with these chances."""
        indices, weights = self.cloud.weights(states)
        entries = (weights * chances[:, None]).ravel(), (np.repeat(rows, indices.shape[1]), indices.ravel())
        onto_states = sparse.csr_array(entries, shape=(count, len(self.cloud.states)))
        return sparse.csr_array(sparse.kron(sparse.csr_array(self.next_modes[[mode]]), onto_states, format="csr"))

    def _lead_in(self, starts: Floats, rng: np.random.Generator) -> None:
        """Apply the exact operator a few times at each start, which averages out the net's local errors."""
        modes = len(self.rates)
        count = len(starts) * modes
        orbits = int(np.clip(len(self.cloud.states) * min(count, 4) // count // 2, *_ORBITS_PER_START))
        design = np.tile(sobol(2 * EXACT_STEPS, orbits, rng), (count, 1))
        rows = np.repeat(np.arange(count), orbits)
        states, current, chances = starts[rows // modes], rows % modes, np.full(len(rows), 1 / orbits)
        self.exact = np.zeros((EXACT_STEPS, len(starts), modes))
        self.readout = sparse.csr_array((count, modes * len(self.cloud.states)))
        for step in range(EXACT_STEPS):
            groups = [np.flatnonzero((current == mode) & (chances > 0)) for mode in range(modes)]
            for mode, own in enumerate(groups):
                # At the first step, a start's orbits still coincide.
                repeats = 1 if step else orbits
                length, switches = (np.repeat(part, repeats) for part in self._stay(mode, states[own[::repeats]])[:2])
                self.exact[step] += np.bincount(rows[own], chances[own] * length, count).reshape(-1, modes)
                chances[own] *= switches
                states[own] = self._switch_states(mode, states[own], design[own, step] * switches)
                if step == EXACT_STEPS - 1:
                    self.readout += self._landing(mode, rows[own], states[own], chances[own], count)
                elif self.rates[mode]:
                    exact = self.next_modes[mode]
                    shares = np.where(exact > 0, np.maximum(exact, _LEAST_SHARE / np.count_nonzero(exact)), 0.0)
                    current[own] = draw_modes(shares / shares.sum(), design[own, EXACT_STEPS + step])
                    chances[own] *= exact[current[own]] * shares.sum() / shares[current[own]]


def _closure(links: sparse.sparray, marked: Flags) -> Flags:
    """The unknowns from which some chain of links leads to a marked one."""
    while not ((wider := marked | (links @ marked > 0)) == marked).all():
        marked = wider
    return marked
