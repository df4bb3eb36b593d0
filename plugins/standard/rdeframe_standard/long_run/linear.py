"""A volume as the length of a vector, and the factors that decide how fast that grows.

The k×k minors of a frame make a vector whose length is its volume, and which obeys a switched linear system of its own.
Paths never leave the smallest subspaces that hold the start, and that the flows and the jumps carry into each other.
On those, the start grows as fast as any vector does (Furstenberg and Kifer, "Random matrix products and measures on
projective spaces", 1983). Exact zeros make the system block triangular, and its exponent, like that of a moment of
positive order, is then the largest of those of the diagonal blocks: the factors.

The subspaces are found modulo a prime, so nothing is rounded. A rank comes out too low by a chance of about 1/prime.
"""

import math
from collections.abc import Iterator
from functools import cache, cached_property, lru_cache
from itertools import combinations
from typing import Any, Self

import attrs
import numpy as np
from scipy.linalg import matrix_balance
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import rdeframe as rf
from rdeframe.checks import Floats, Indices
from rdeframe.paths import minors

MAX_MINORS, _MAX_ENTRIES = 256, 2**21  # Tuning: of the vector, and of all the matrices together.
_SHORT = 32  # Tuning: longer vectors take the small prime, 2,048 of whose products add up within 63 bits.
_LARGE_PRIME, _SMALL_PRIME = 2**521 - 1, 2**26 - 5
_INVARIANT = 1e-13  # Rounding model: what a matrix may carry out of a subspace, relative to the terms' sizes.


@attrs.frozen(eq=False)
class Linear:
    """X' = A X for a frame with k columns, where A switches and X may jump.

    Attributes:
        matrices: A at [mode].
        jumps: M by the two modes.
        laws: Those of the stays.
        transitions: The probability that mode j follows mode i. What a row lacks of one is that of paths that end.
        leaks: That lack, without cancellation.
        modes: The modes' numbers in the user's system.
    """

    matrices: Floats
    jumps: dict[tuple[int, int], Floats]
    laws: tuple[Any, ...]
    transitions: Floats
    leaks: Floats
    modes: Indices
    k: int = 1

    @classmethod
    def of(cls, system: rf.SwitchedSystem) -> Self:
        matrices, count = np.array([mode.matrix for mode in system.modes]), len(system.modes)
        jumps = {pair: jump.matrix for pair, jump in system.jump_maps.items() if jump.matrix is not None}
        chain = system.stay_laws, system.jump_probabilities, np.zeros(count), np.arange(count)
        return cls(matrices, jumps, *chain, system.k)

    @property
    def order(self) -> int:
        return self.matrices.shape[-1]

    @cached_property
    def rates(self) -> Floats:
        """How often each mode is left; nan unless its stays are exponential."""
        return np.array([law.rate for law in self.laws], dtype=float)

    @cached_property
    def times(self) -> Floats:
        """How long each mode lasts; nan unless that is fixed and finite."""
        return np.array([low if low == high < math.inf else math.nan for low, high in (x.bounds for x in self.laws)])

    @property
    def is_markov(self) -> bool:
        return not np.isnan(self.rates).any()

    @cached_property
    def jump_sizes(self) -> Floats:
        """How far each switch changes the logarithm of a volume or turns a frame, at most."""
        sizes = np.zeros(self.transitions.shape)
        for pair, jump in self.jumps.items():
            turn = min(float(np.linalg.norm(jump - np.eye(self.order), 2)), 1.0)
            sizes[pair] = self.k * np.abs(np.log(np.linalg.svdvals(jump) + 1e-300)).max(initial=turn)
        return sizes

    @cached_property
    def pace(self) -> float:
        """The scale of its exponents: how fast the modes and the jumps change a volume, at most."""
        by_jumps = (self.transitions * self.jump_sizes).sum(axis=1) / [law.typical for law in self.laws]
        return float((self.k * np.linalg.norm(self.matrices, 2, axis=(1, 2)) + by_jumps).max())

    @property
    def abscissas(self) -> Floats:
        """The exponent of each mode by itself."""
        return np.sort(np.linalg.eigvals(self.matrices).real)[:, -self.k :].sum(axis=1)

    @cached_property
    def fastest(self) -> float:
        """No vector grows faster than the matrices' symmetric parts allow, unless it jumps."""
        return math.inf if self.jumps else float(np.linalg.eigvalsh(self.matrices + self.matrices.mT).max() / 2)

    @cached_property
    def pattern(self) -> Floats:
        """The largest size of each entry off the diagonal, with the jumps as rates."""
        jumps = [jump / self.laws[i].typical for (i, _), jump in self.jumps.items()]
        return np.abs([*self.matrices, *jumps]).max(axis=0) * (1 - np.eye(self.order))

    @property
    def has_small_blocks(self) -> bool:
        """Whether it is block triangular, with no block beyond 2×2."""
        return bool(np.bincount(connected_components(self.pattern > 0, connection="strong")[1]).max() <= 2)

    def balanced(self) -> tuple[Self, Floats]:
        """The same in units that suit it, and those units."""
        axes = matrix_balance(self.pattern, permute=False, separate=True)[1][0]
        jumps = {pair: jump * (axes / axes[:, None]) for pair, jump in self.jumps.items()}
        return attrs.evolve(self, matrices=self.matrices * (axes / axes[:, None]), jumps=jumps), axes

    def within(self, modes: Indices) -> Self:
        """Paths end when they leave these modes."""
        place = {mode: index for index, mode in enumerate(modes.tolist())}
        jumps = {(place[i], place[j]): jump for (i, j), jump in self.jumps.items() if i in place and j in place}
        rows, laws = self.transitions[modes], tuple(self.laws[mode] for mode in modes)
        leaks = self.leaks[modes] + np.delete(rows, modes, axis=1).sum(axis=1)
        return type(self)(self.matrices[modes], jumps, laws, rows[:, modes], leaks, self.modes[modes], self.k)

    def system(self) -> rf.SwitchedSystem:
        """For paths that do not end. A number becomes a multiple of the 2×2 identity."""
        pad, rows = np.eye(1 + (self.order == 1)), self.transitions.sum(axis=1, keepdims=True)
        return rf.SwitchedSystem(
            [rf.RiccatiSystem(np.kron(matrix, pad), self.k) for matrix in self.matrices],
            holding=[law if row else math.inf for law, row in zip(self.laws, rows[:, 0], strict=True)],
            transitions=self.transitions / np.where(rows, rows, 1.0),
            jumps={pair: np.kron(jump, pad) for pair, jump in self.jumps.items()},
        )


def factors(whole: Linear, frame: Floats | None, modes: Indices) -> list[Linear] | None:
    """Those that a frame excites from these starting modes, or that any does. None if that is too hard to tell."""
    size = math.comb(whole.order, min(whole.k, whole.order // 2))
    if size > MAX_MINORS or size**2 * (len(whole.matrices) + len(whole.jumps)) > _MAX_ENTRIES:
        return None
    found = list(_lift_of(whole).factors(frame, modes))
    return None if None in found else [factor.balanced()[0] for factor in found if factor]


class _Lift:
    """The system of the minors. Modes that lead to each other without a jump share a subspace, and make a site.

    An arrow is what carries a vector from one site to another, or to the same: a mode's matrix, or a switch.
    """

    def __init__(self, whole: Linear) -> None:
        self.whole, self.size = whole, math.comb(whole.order, whole.k)
        self.prime = _LARGE_PRIME if self.size <= _SHORT else _SMALL_PRIME
        plain = whole.transitions > 0
        for pair in whole.jumps:
            plain[pair] = False
        count, self.sites = connected_components(plain, connection="strong")
        self.flows = [self._both(_compound_generator, matrix) for matrix in whole.matrices]
        self.jumps = {pair: self._both(_compound, jump) for pair, jump in whole.jumps.items()}
        self.arrows: list[list[tuple[int, Any]]] = [[] for _ in range(count)]
        identity = self._modulo(np.eye(self.size, dtype=int))
        for site, (_, exact) in zip(self.sites, self.flows, strict=True):
            self.arrows[site].append((site, exact))
        for (i, j), (_, exact) in self.jumps.items():
            self.arrows[self.sites[i]].append((self.sites[j], exact))
        for source, target in set(map(tuple, self.sites[np.argwhere(plain)].tolist())):
            self.arrows[source] += [(target, identity)] * (source != target)
        self.blocks = self._blocks()

    def factors(self, frame: Floats | None, modes: Indices) -> Iterator[Linear | None]:
        """None stands for one whose subspace has no simple basis."""
        if frame is None:
            spans = [dict(enumerate(np.eye(self.size, dtype=int)))] * len(self.arrows)
        else:
            start = self._modulo(minors(self._residues(frame)[..., None])[:, 0])
            spans = self._spans([(site, start) for site in set(self.sites[modes].tolist())])
        for block in sorted({self.blocks[site, pivot] for site, span in enumerate(spans) for pivot in span}):
            yield self._factor(self.blocks == block, spans)

    def _blocks(self) -> Indices:
        """The diagonal block of each entry at each site. Arrows never lead to a lower one."""
        links = [
            np.argwhere(exact.T) + self.size * np.array([source, target])
            for source, own in enumerate(self.arrows)
            for target, exact in own
        ]
        (sources, targets), nodes = np.concatenate(links).T, self.size * len(self.arrows)
        graph = coo_array((np.ones(len(sources)), (sources, targets)), (nodes, nodes))
        count, labels = connected_components(graph, connection="strong")
        sources, targets = (labels[own][labels[sources] != labels[targets]] for own in (sources, targets))
        depths = np.zeros(count, np.intp)
        while (depths[targets] <= depths[sources]).any():
            np.maximum.at(depths, targets, depths[sources] + 1)
        return (depths[labels] * count + labels).reshape(-1, self.size)

    def _spans(self, pending: list[tuple[int, Any]]) -> list[dict[int, Any]]:
        """At each site, the rows of a reduced echelon form by their pivots, each of which is in its lowest block."""
        bases = [self._modulo(np.zeros((0, self.size), int)) for _ in self.arrows]
        pivots: list[list[int]] = [[] for _ in self.arrows]
        while pending:
            site, row = pending.pop()
            if len(pivots[site]) == self.size:
                continue
            row = (row - row[pivots[site]] @ bases[site]) % self.prime
            if len(places := np.flatnonzero(row)):
                pivot = int(places[self.blocks[site, places].argmin()])
                row = row * pow(int(row[pivot]), -1, self.prime) % self.prime
                bases[site] = np.vstack([(bases[site] - bases[site][:, pivot, None] * row) % self.prime, row])
                pivots[site].append(pivot)
                pending += [(target, exact @ row % self.prime) for target, exact in self.arrows[site]]
        return [dict(sorted(zip(*own, strict=True))) for own in zip(pivots, bases, strict=True)]

    def _factor(self, inside: Any, spans: list[dict[int, Any]]) -> Linear | None:
        modes = np.flatnonzero(inside.any(axis=1)[self.sites])
        own, sites, bases, pivots = self.whole.within(modes), self.sites[modes], {}, {}
        for site in set(sites.tolist()):
            pivots[site] = [pivot for pivot in spans[site] if inside[site, pivot]]
            rows = np.array([spans[site][pivot] for pivot in pivots[site]]) * inside[site]
            bases[site] = np.vectorize(self._fraction, [float])(rows).T
        is_kept = []

        def restricted(matrix: Floats, source: int, target: int) -> Floats:
            """Coordinates in an echelon basis are the entries at its pivots."""
            moved, sizes = matrix @ bases[source], np.abs(matrix) @ np.abs(bases[source])
            lost = np.abs(moved - bases[target] @ moved[pivots[target]])
            is_kept.append((lost <= _INVARIANT * sizes.max())[inside[target]].all())
            return moved[pivots[target]]

        matrices = np.array([restricted(self.flows[m][0], site, site) for m, site in zip(modes, sites, strict=True)])
        jumps = {(i, j): restricted(self.jumps[modes[i], modes[j]][0], sites[i], sites[j]) for i, j in own.jumps}
        return attrs.evolve(own, matrices=matrices, jumps=jumps, k=1) if all(is_kept) else None

    def _both(self, lifted: Any, matrix: Floats) -> tuple[Floats, Any]:
        """A lifted matrix in doubles, and its residues."""
        exact = self._modulo(lifted(self._residues(matrix), self.whole.k))
        return np.where(exact != 0, lifted(matrix, self.whole.k), 0.0), exact

    def _residues(self, array: Floats) -> Any:
        ratios = map(float.as_integer_ratio, array.ravel().tolist())
        found = [top * _inverse(bottom, self.prime) % self.prime for top, bottom in ratios]
        return np.array(found, dtype=object).reshape(array.shape)

    def _modulo(self, integers: Any) -> Any:
        return (integers.astype(object) % self.prime).astype(object if self.prime == _LARGE_PRIME else np.int64)

    def _fraction(self, residue: int) -> float:
        """The simplest one with this residue, by Euclid's algorithm (Wang, "A p-adic algorithm for univariate
        partial fractions", 1981)."""
        before, top, earlier, bottom = self.prime, int(residue), 0, 1
        while 2 * top * top > self.prime:
            before, top, earlier, bottom = top, before % top, bottom, earlier - before // top * bottom
        return top / bottom


_lift_of = lru_cache(maxsize=1)(_Lift)  # For a batch of starts.


@cache
def _inverse(power_of_two: int, prime: int) -> int:
    return pow(power_of_two, -1, prime)


def _compound(matrix: Any, k: int) -> Any:
    """What M does to the minors."""
    return minors(matrix[:, np.array(list(combinations(range(len(matrix)), k))).T])


def _compound_generator(matrix: Any, k: int) -> Any:
    """Their A: each row of a minor moves in turn."""
    index = {rows: number for number, rows in enumerate(combinations(range(len(matrix)), k))}
    found = np.zeros((len(index), len(index)), matrix.dtype)
    for rows, number in index.items():
        for place, row in enumerate(rows):
            others = rows[:place] + rows[place + 1 :]
            for new in set(range(len(matrix))) - set(others):
                moved = tuple(sorted((*others, new)))
                found[number, index[moved]] += (-1) ** abs(moved.index(new) - place) * matrix[row, new]
    return found
