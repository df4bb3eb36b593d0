"""The forward equation of a scalar Markov system, on an interval that its paths never leave.

In the long run Fᵢ(y) = P(Y ≤ y, mode i) obeys fᵢ Fᵢ′ = (QᵀF)ᵢ, where fᵢ is the mode's speed. Modes that move right
have Fᵢ = 0 at the left end, and those that move left have their shares πᵢ at the right end. Gᵢ = πᵢ − Fᵢ obeys the same
equation, and is solved for too, so that both tails keep their digits. The method is upwind discontinuous Galerkin
(Lesaint and Raviart, 1974), which needs no condition where a speed vanishes. There Fᵢ goes like a power of the
distance, so elements shrink geometrically toward each equilibrium, and they grow so toward infinity.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import attrs
import numpy as np
from numpy.polynomial import legendre
from scipy.sparse import coo_array, identity
from scipy.sparse.linalg import spsolve

from rdeframe.checks import Flags, Floats
from rdeframe.flow import ScalarEquation

# Tuning.
_RATIO = 3.0  # Of neighbouring elements.
_NEAREST = 1e-13  # Of an equilibrium's size: the narrowest element.
_RESOLVED = 1e-11  # The last coefficients of an element, as a probability and as a share of the mean.
_MOST_REFINEMENTS, _MAX_WORK = 30, 1e11  # The second is in elements × unknowns³.
_BLOCK_ENTRIES = 2**22


@attrs.frozen(eq=False)
class Forward:
    """The equation.

    Attributes:
        equations: Those of the modes, which form one closed class.
        generator: Q.
        shares: π.
        ends: Of the interval. Each is an equilibrium or infinite.
    """

    equations: list[ScalarEquation]
    generator: Floats
    shares: Floats
    ends: tuple[float, float]

    def speeds(self, y: Floats) -> Floats:
        """Along a new first axis. As products, they vanish exactly at the rounded equilibria."""
        found = []
        for own in self.equations:
            a, b, c = float(own.constant), float(own.linear), float(own.quadratic)
            rests = [y - float(rest) for rest in own.equilibria]
            found.append((c or b) * np.prod(rests, axis=0) if rests else a + y * (b + c * y))
        return np.array(found)

    @property
    def scale(self) -> float:
        """Beyond this size each speed's leading term is its largest, and a constant speed does little in a stay."""
        sizes = []
        for own, rate in zip(self.equations, -self.generator.diagonal(), strict=True):
            a, b, c = (abs(float(term)) for term in (own.constant, own.linear, own.quadratic))
            sizes.append(b / c + math.sqrt(a / c) if c else a / (b or rate))
        return max(sizes)

    @property
    def far_operator(self) -> tuple[Flags, Floats, Floats]:
        """Which modes are linear, their slopes b, and Qᵀ + diag b on them. Only those modes stay far out for long."""
        linear = np.array([not own.quadratic for own in self.equations])
        slopes = np.array([float(own.linear) for own in self.equations])[linear]
        return linear, slopes, self.generator[np.ix_(linear, linear)].T + np.diag(slopes)

    def mesh(self, reach: float) -> Floats:
        """Edges that stop at `reach` times the scale, and at its inverse from an equilibrium at zero."""
        low, high = np.clip(self.ends, -reach * self.scale, reach * self.scale)
        powers = {low: math.inf, high: math.inf}
        for own, rate in zip(self.equations, -self.generator.diagonal(), strict=True):
            for rest in (rest for rest in own.equilibria if low <= float(rest) <= high):
                slope = abs(float(own.linear + 2 * own.quadratic * rest))
                powers[float(rest)] = min(powers.get(float(rest), math.inf), rate / slope if slope else 1.0)
        if is_shared := 0.0 in self.ends and not self.speeds(np.zeros(1)).any():
            powers[0.0] = 1.0
        edges = [list(powers)]
        for pair in pairwise(sorted(powers)):
            for point, other in pair, pair[::-1]:
                if powers[point] < math.inf:
                    span, size = abs(other - point) / 2, min(abs(other - point), abs(point) or self.scale)
                    nearest = size * (_NEAREST if point else 1 / reach) ** (1 / max(powers[point], 1.0))
                    steps = span / _RATIO ** np.arange(max(math.log(span / nearest, _RATIO), 1))
                    edges.append(point + math.copysign(1, other - point) * steps)
        found = np.unique(np.concatenate(edges))
        return found[found != 0] if is_shared else found  # No path comes from there, but the equation needs an inflow.

    def law(self, degree: int, reach: float, tolerance: float = _RESOLVED) -> "Law":
        """Elements are halved until they are resolved, or the work is used up."""
        edges, work = self.mesh(reach), 0.0
        for _ in range(_MOST_REFINEMENTS):
            law, widths = self._solved(edges, degree), np.diff(edges)
            rough = np.abs(law.coefficients[..., -2:]).sum(axis=(2, 3)).min(axis=0)
            distances = np.abs(edges[1:] + edges[:-1]) / 2
            masses = np.abs(law.coefficients[..., 0].sum(axis=2)).min(axis=0) * widths
            is_open = (rough > tolerance) | (
                rough * widths > tolerance * np.maximum(masses, abs(edges[law.middle]) + masses[law.middle - 1])
            )
            is_open &= (widths > 2 * _NEAREST * distances) & (widths > 2 * self.scale / reach)
            work += len(edges) * (len(self.shares) * degree) ** 3
            if not is_open.any() or work > _MAX_WORK:
                break
            edges = np.union1d(edges, (edges[:-1] + widths / 2)[is_open])
        return law

    def _solved(self, edges: Floats, degree: int) -> "Law":
        """Each element's coefficients are linear in what flows into it, so only the outflows are solved for at once."""
        count, modes = len(edges) - 1, len(self.shares)
        block = max(_BLOCK_ENTRIES // (modes * degree) ** 2, 1)
        responses = np.concatenate(
            [self._responses(edges[at : at + block + 1], degree) for at in range(0, count, block)]
        )
        rightward = self.speeds((edges[1:] + edges[:-1]) / 2).T > 0
        at_outflow = np.where(rightward[..., None], 1.0, (-1.0) ** np.arange(degree))
        transfers = np.einsum("ein,einj->eij", at_outflow, responses)
        # Unknowns are at [element, mode], between the given values at the two ends.
        places = modes + np.arange(count * modes).reshape(count, modes)
        sources, size = places + np.where(rightward, -modes, modes), (count + 2) * modes
        rows, columns = np.broadcast_arrays(places[:, :, None], sources[:, None])
        coupling = coo_array((transfers.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))
        given = np.zeros((size, 2))
        given[-modes:, 0] = given[:modes, 1] = self.shares
        flows = spsolve((identity(size) - coupling).tocsc(), given, permc_spec="NATURAL")
        return Law(self, edges, np.einsum("einj,ejs->sein", responses, flows[sources]))

    def _responses(self, edges: Floats, degree: int) -> Floats:
        """Legendre coefficients at [element, mode, degree, mode of the inflow]. For each test function φ,

        ∫ (fᵢ Fᵢ′ − (QᵀF)ᵢ) φ dy + |fᵢ| (Fᵢ − inflow) φ at the upwind edge = 0.
        """
        (nodes, weights), halves, modes = legendre.leggauss(degree + 1), np.diff(edges) / 2, np.arange(len(self.shares))
        values, slopes = (
            legendre.legvander(nodes, degree - 1),
            legendre.legval(nodes, legendre.legder(np.eye(degree))).T,
        )
        speeds = self.speeds((edges[:-1] + halves)[:, None] + halves[:, None] * nodes) / halves[:, None]
        rightward, at_edges = speeds.sum(axis=2) > 0, np.abs(self.speeds(edges))
        at_inflow = np.where(rightward[..., None], (-1.0) ** np.arange(degree), 1.0)
        inflows = (np.where(rightward, at_edges[:, :-1], at_edges[:, 1:]) / halves)[..., None] * at_inflow
        switching = np.einsum("ji,mn->imjn", self.generator, np.diag(2 / (2 * np.arange(degree) + 1)))
        matrices, sides = (
            np.repeat(-switching[None], len(halves), axis=0),
            np.zeros((len(halves), len(modes), degree, len(modes))),
        )
        matrices[:, modes, :, modes] += (values.T * (weights * speeds)[:, :, None]) @ slopes + inflows[
            ..., None
        ] * at_inflow[:, :, None]
        sides[:, modes, :, modes] = inflows
        size = len(modes) * degree
        matrices, flat = matrices.reshape(-1, size, size), sides.reshape(-1, size, len(modes))
        sizes = np.abs(matrices).max(axis=2, keepdims=True)  # Speeds differ by many orders.
        return np.linalg.solve(matrices / sizes, flat / sizes).reshape(sides.shape)


class Law(NamedTuple):
    """A solution, with the Legendre coefficients of F and of G at [F or G, element, mode, degree]."""

    equation: Forward
    edges: Floats
    coefficients: Floats

    @property
    def middle(self) -> int:
        """An edge next to the median."""
        return max(int(np.count_nonzero(self.coefficients[0, :, :, 0].sum(axis=1) < 0.5)), 1)

    def mean(self, far: float) -> tuple[float, float]:
        """c + ∫ G above c − ∫ F below c, and the size of those terms. Beyond `far` the integrals have a closed form.

        There b y Gᵢ′ = (QᵀG)ᵢ in the linear modes, so the integrals I from Y on obey (Qᵀ + diag b) I = −b Y G(Y).
        """
        areas = self.coefficients[..., 0].sum(axis=2) * np.diff(self.edges)
        first, last = np.clip(self.edges.searchsorted([-far, far]), 0, len(self.edges) - 1)
        parts, (linear, slopes, operator) = (
            [areas[0, first : self.middle].sum(), areas[1, self.middle : last].sum()],
            self.equation.far_operator,
        )
        for side, (edge, element, place) in enumerate([(first, first, -1), (last, last - 1, 1)]):
            if math.isinf(self.equation.ends[side]):
                chances = legendre.legval(place, self.coefficients[side, element, linear].T)
                parts[side] -= np.linalg.solve(operator, slopes * abs(self.edges[edge]) * chances).sum()
        return self.edges[self.middle] + parts[1] - parts[0], abs(self.edges[self.middle]) + sum(parts)

    def quantiles(self, levels: Floats) -> Floats:
        """By bisection over the elements and within one, on the smaller of F and G."""
        totals, is_high = self.coefficients.sum(axis=2), (levels > 0.5).astype(int)
        ends = totals.sum(axis=2)
        below = np.where(is_high[:, None], ends[1] > 1 - levels[:, None], ends[0] < levels[:, None])
        elements = np.minimum(below.sum(axis=1), len(self.edges) - 2)
        series, places = totals[is_high, elements].T, np.zeros(len(levels))
        for step in 0.5 ** np.arange(1, 54):
            chances = legendre.legval(places, series, tensor=False)
            places += np.where(np.where(is_high, chances > 1 - levels, chances < levels), step, -step)
        return self.edges[elements] + np.diff(self.edges)[elements] * (places + 1) / 2
