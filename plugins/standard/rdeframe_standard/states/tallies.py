"""Summaries of samples that add up, so that memory does not grow with the number of paths.

Paths are independent, and the snapshots along one are not. So every error comes from the spread of the paths' own
averages. Arrays are at [column, entry], before any further axis.
"""

import math

import attrs
import numpy as np
from scipy.special import stdtrit

from rdeframe.checks import Flags, Floats, Indices
from rdeframe_standard.sampling.statistics import FINITE_MEAN, UNSEEN
from rdeframe_standard.states.samples import Sample

# Tuning.
_KEPT, _TAIL_SHARE = 64, 16  # Of the largest deviations, and only this small a part of a sample counts as its tail.
_EDGES, _FEWEST_EDGES, _ALL_EDGES = 64, 8, 1024  # For each level, and for them all.
_REACH = 4.5  # Of a level's edges on either side of its quantile, in standard errors.
_NUDGE = 1e-13  # Rounding model: relative, of two values that are one atom.


def _student(counts: Floats) -> Floats:
    return np.where(counts > 1, stdtrit(np.maximum(counts - 1, 1), 0.975), np.inf)


@attrs.frozen(eq=False)
class Sums:
    """For means and survival. Deviations are those of a path's average from a centre, in units of `scales`.

    Attributes:
        escaped: At [column].
        known: The paths that have a value. The others have escaped or were cut off.
        largest: The largest absolute deviations, in rising order.
    """

    centres: Floats
    scales: Floats
    paths: int
    escaped: Floats
    visits: Floats
    known: Floats
    first: Floats
    second: Floats
    largest: Floats
    explodes: Flags

    @classmethod
    def of(cls, sample: Sample, like: "Sums | None" = None) -> "Sums":
        """It can be added to one that it is `like`."""
        averages = sample.values.mean(axis=2).transpose(1, 2, 0)
        if like:
            centres, scales = like.centres, like.scales
        else:
            centres = np.nan_to_num(order_statistics(averages, np.array([0.5]))[..., 0], posinf=0.0, neginf=0.0)
            scales = np.fmax.reduce(np.where(np.isinf(averages), 0.0, np.abs(averages)), axis=2, initial=1e-100)
        if sample.shifts is not None:  # The weights add up to zero only on average, so values count from the centre.
            shifts = sample.shifts.transpose(1, 2, 0) / sample.values.shape[2]
            averages = averages + shifts[:, :-1] - centres[..., None] * shifts[:, -1:]
        deviations = (averages - centres[..., None]) / scales[..., None]
        deviations[is_missing := np.isnan(averages)] = 0.0
        counts = len(sample.values), sample.escaped.sum(axis=0), sample.visits, (~is_missing).sum(axis=2)
        powers = deviations.sum(axis=2), (deviations**2).sum(axis=2)
        return cls(centres, scales, *counts, *powers, _largest(np.abs(deviations)), sample.explodes)

    def __add__(self, other: "Sums") -> "Sums":
        added = ("paths", "escaped", "visits", "known", "first", "second", "explodes")
        largest = _largest(np.concatenate([self.largest, other.largest], axis=2))
        return attrs.evolve(self, largest=largest, **{own: getattr(self, own) + getattr(other, own) for own in added})

    @property
    def lost(self) -> Floats:
        """The paths that have no value, though they were not seen to escape."""
        return self.paths - self.escaped[:, None] - self.known

    @property
    def extremes(self) -> Floats:
        """The largest absolute deviation."""
        return self.scales * self.largest[..., -1]

    def means(self) -> tuple[Floats, Floats]:
        """The means, and Student's half-widths."""
        shifts = self.first / self.known
        variances = np.maximum(self.second / self.known - shifts**2, 0.0) / (self.known - 1)
        return self.centres + self.scales * shifts, self.scales * _student(self.known) * np.sqrt(variances)

    def unseen_tails(self) -> Floats:
        """What the tail beyond the sample may add to a mean; inf if it is too heavy to tell.

        If the chance of a deviation above x falls like x^(−α), the k-th largest xₖ of n gives x = xₖ k^(1/α) for the
        chance 1/n, and the excess over that has the mean x / (n (α − 1)) (Weissman's extrapolation). α is Hill's
        estimate, as in `Tail`, less two standard errors.
        """
        used = np.clip(self.known // _TAIL_SHARE, 1, self.largest.shape[2] - 1).astype(np.intp)
        least = np.take_along_axis(self.largest, -1 - used[..., None], axis=2)
        inverse = np.log(np.maximum(self.largest / least, 1.0)).sum(axis=2) / used
        cautious = inverse * (1 + 2 / np.sqrt(used))
        excess = np.where((inverse < 1 / FINITE_MEAN) & (cautious < 1), used**cautious / (1 / cautious - 1), np.inf)
        # Where nearly all paths agree there is no tail to fit, but the others may be more than they seem.
        return np.where(least[..., 0] > 0, self.scales * least[..., 0] * excess, UNSEEN * self.extremes) / self.known


def _largest(sizes: Floats) -> Floats:
    return np.sort(np.partition(sizes, -min(_KEPT + 1, sizes.shape[2]), axis=2)[..., -_KEPT - 1 :], axis=2)


def order_statistics(values: Floats, shares: Floats) -> Floats:
    """Of what is not nan along the last axis, at these shares of their number."""
    ordered, known = np.sort(values), np.count_nonzero(~np.isnan(values), axis=-1)[..., None]
    return np.take_along_axis(ordered, np.clip(shares * known, 0, np.maximum(known - 1, 0)).astype(np.intp), axis=-1)


def pooled(sample: Sample) -> Floats:
    """The values of the paths that have them all, at [column, entry, snapshot of any path]."""
    values = np.where(np.isnan(sample.values).any(axis=2, keepdims=True), np.nan, sample.values)
    return values.transpose(1, 3, 0, 2).reshape(*values.shape[1::2], -1)


def edge_count(levels: int) -> int:
    """For each of so many levels."""
    return min(max(_ALL_EDGES // max(levels, 1), _FEWEST_EDGES), _EDGES)


def first_edges(sample: Sample, levels: Floats) -> Floats:
    """Values of the sample around each quantile. They lie just below and just above by turns, to enclose any atom."""
    known = np.count_nonzero(~np.isnan(sample.values.mean(axis=2)), axis=0)[..., None, None]
    reach = _REACH * np.sqrt(levels * (1 - levels))[:, None] / np.sqrt(np.maximum(known, 1))
    shares = levels[:, None] + reach * np.linspace(-1, 1, edge_count(len(levels)))
    edges = np.nan_to_num(
        order_statistics(pooled(sample), np.sort(shares.reshape(*known.shape[:2], shares[0, 0].size)))
    )
    return np.sort(_nudged(edges, np.resize([-1, 1], edges.shape[2])))


def _nudged(values: Floats, signs: Floats | int) -> Floats:
    return np.nextafter(values + signs * _NUDGE * np.abs(values), signs * np.inf)


@attrs.frozen(eq=False)
class Counts:
    """For quantiles: the distribution function at some edges.

    An interval is the set of edges at which a score test does not reject the level, widened to the next edges. That
    holds for any law, with atoms and gaps too. The test's variance is the binomial one, times the ratio that the
    paths' shares have to it.

    Attributes:
        first: The sum over the paths of their share of values up to each edge.
        second: That of its square.
        least: Of all values.
        most: Likewise.
    """

    edges: Floats
    paths: int
    known: Floats
    first: Floats
    second: Floats
    least: Floats
    most: Floats

    @classmethod
    def of(cls, sample: Sample, edges: Floats) -> "Counts":
        values, (paths, _, snapshots, _) = pooled(sample), sample.values.shape
        first, second, bins = np.zeros(edges.shape), np.zeros(edges.shape), edges.shape[2] + 1
        for at in np.ndindex(edges.shape[:2]):
            places = edges[at].searchsorted(values[at])
            if snapshots == 1:
                first[at] = second[at] = np.bincount(places, minlength=bins)[:-1].cumsum()
            else:
                own = np.bincount(places + bins * np.arange(paths).repeat(snapshots), minlength=bins * paths)
                shares = own.reshape(paths, bins)[:, :-1].cumsum(axis=1) / snapshots
                first[at], second[at] = shares.sum(axis=0), np.einsum("pe,pe->e", shares, shares)
        known = np.count_nonzero(~np.isnan(values), axis=2) / snapshots
        return cls(edges, paths, known, first, second, np.fmin.reduce(values, axis=2), np.fmax.reduce(values, axis=2))

    def __add__(self, other: "Counts") -> "Counts":
        added = {own: getattr(self, own) + getattr(other, own) for own in ("paths", "known", "first", "second")}
        return attrs.evolve(self, least=np.fmin(self.least, other.least), most=np.fmax(self.most, other.most), **added)

    def quantiles(self, levels: Floats, doubts: Floats) -> tuple[Floats, Floats, Floats]:
        """The quantiles, their errors, and the steps between edges in each interval, at [column, level, entry].

        `doubts` is how far the distribution function may be off, besides by chance.
        """
        (grid, shares), found = self._grid(), []
        for level, low, high in zip(levels, *self._intervals(levels, doubts, 1.0), strict=True):
            above = np.maximum((shares < level).sum(axis=2, keepdims=True), 1)
            left, right = (np.take_along_axis(shares, above + side, axis=2) for side in (-1, 0))
            value = _at(grid, above - 1 + np.nan_to_num((level - left) / (right - left)))
            value = np.clip(value[..., 0], self.least, self.most)
            error = np.maximum(value - _at(grid, low)[..., 0], _at(grid, high)[..., 0] - value)
            error[error <= 4 * (_nudged(np.abs(value), 1) - np.abs(value))] = 0.0  # It is an atom.
            is_open = (low < 0) | (high >= grid.shape[2])
            found.append((value, np.where(is_open[..., 0], np.inf, error), (high - low)[..., 0]))
        values, errors, steps = (np.stack(own, axis=1) for own in zip(*found, strict=True))
        return values, errors, steps

    def finer_edges(self, levels: Floats) -> Floats:
        """As many edges, around what is now known of each quantile."""
        lows, highs = self._intervals(levels, np.zeros(self.known.shape), _REACH / 2)
        steps = np.linspace(0, 1, edge_count(len(levels)))
        places = np.concatenate([low + steps * (high - low) for low, high in zip(lows, highs, strict=True)], axis=2)
        return np.sort(np.nan_to_num(_at(self._grid()[0], places)))

    def _grid(self) -> tuple[Floats, Floats]:
        """The edges between the least and the greatest value, and the distribution function there."""
        least, most = _nudged(self.least[..., None], -1), self.most[..., None]
        grid = np.concatenate([least, np.clip(self.edges, least, most), most], axis=2)
        return grid, np.pad(self.first / self.known[..., None], [(0, 0), (0, 0), (1, 1)], constant_values=(0, 1))

    def _intervals(self, levels: Floats, doubts: Floats, widening: float) -> tuple[list[Indices], list[Indices]]:
        """For each level, the last place in the grid that lies below its quantile, and the first that does not."""
        known, shares = self.known[..., None], self._grid()[1]
        inner, ratios = shares[..., 1:-1], np.ones(shares.shape)
        ratios[..., 1:-1] = np.where(
            (inner > 0) & (inner < 1), (self.second / known - inner**2) / (inner - inner**2), 1
        )
        spread, lows, highs = widening * _student(known) * np.sqrt(np.maximum(ratios, 0) / known), [], []
        for level in levels:
            margin = spread * math.sqrt(level * (1 - level)) + doubts[..., None]
            places = np.arange(shares.shape[2])
            lows.append(np.where(shares + margin < level, places, -1).max(axis=2, keepdims=True))
            highs.append(np.where(shares - margin >= level, places, len(places)).min(axis=2, keepdims=True))
        return lows, highs


def _at(grid: Floats, places: Floats | Indices) -> Floats:
    """Linear interpolation along the last axis, up to its ends."""
    whole, part = np.divmod(np.clip(places, 0, grid.shape[2] - 1), 1)
    left, right = (np.take_along_axis(grid, (whole + side).astype(np.intp), axis=2) for side in (0, part > 0))
    return np.where(part > 0, left + part * (right - left), left)
