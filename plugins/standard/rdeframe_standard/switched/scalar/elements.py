"""Upwind Radau collocation of θ'ᵢ Tᵢ' + Σⱼ Qᵢⱼ Tⱼ = −source.

On an element, x runs from −1 to 1 in the direction in which the mode moves, and Tᵢ is its value at
x = 1 plus (1 − x) times a Chebyshev series. An element thus says where, in which mode and after how long
a path leaves it, and the elements together form a Markov chain on the vertices.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import roots_jacobi

from rdeframe.checks import Flags, Floats
from rdeframe_standard.switched.scalar.chain import Chain
from rdeframe_standard.switched.scalar.mesh import Mesh

_FAST = 8  # Switches for each crossing of an element, from which its solution is corrected.
_CORRECTIONS = 3


class Basis(NamedTuple):
    """The collocation nodes, and the basis functions (1 − x)Tₙ(x).

    Attributes:
        values: The functions at the nodes, and at the nodes of the opposite direction.
        slopes: Their derivatives at the nodes.
        upstream: Their values at x = −1.
        plain: Their Chebyshev coefficients in x, and in −x.
        polynomials: The Chebyshev polynomials at the nodes, and at those of the opposite direction.
    """

    nodes: Floats
    values: Floats
    slopes: Floats
    upstream: Floats
    plain: Floats
    polynomials: Floats

    @staticmethod
    @cache
    def of(order: int) -> "Basis":
        nodes = np.append(-1.0, roots_jacobi(order - 1, 0, 1)[0])
        values = np.array([(1 - x)[:, None] * chebyshev.chebvander(x, order - 1) for x in (nodes, -nodes)])
        derivative = chebyshev.chebvander(nodes, order - 2) @ chebyshev.chebder(np.eye(order))
        slopes = (1 - nodes)[:, None] * derivative - chebyshev.chebvander(nodes, order - 1)
        plain = np.eye(order + 1, order)
        for degree in range(order):
            plain[: degree + 2, degree] -= chebyshev.chebmulx(np.eye(degree + 1)[degree])
        mirror = (-1.0) ** np.arange(order + 1)[:, None]
        polynomials = np.array([chebyshev.chebvander(x, order) for x in (nodes, -nodes)])
        return Basis(nodes, values, slopes, values[0, 0], np.array([plain, mirror * plain]), polynomials)


class Field(NamedTuple):
    """A function of the angle and the mode.

    Attributes:
        vertices: Its values, at [vertex, mode].
        ends: Its values at x = 1, at [element, mode].
        series: The Chebyshev coefficients, at [element, mode, degree].
    """

    vertices: Floats
    ends: Floats
    series: Floats

    def roughness(self) -> Floats:
        """The size of each element's last coefficients, relative to its values."""
        size = np.abs(self.ends) + np.abs(self.series).max(axis=2)
        return (np.abs(self.series[:, :, -2:]).max(axis=2) / (size + 1e-300)).max(axis=1)


class Elements:
    """The discretised equation on a mesh, factorised.

    Args:
        mesh: The elements.
        order: The number of nodes in each.
        alive: Where to solve, at [cell, mode]. Elsewhere the solution is zero.
        switching: Whether paths go on after a switch. If not, they end there.
    """

    def __init__(self, mesh: Mesh, order: int, alive: Flags, *, switching: bool = True) -> None:
        self.mesh, self.basis = mesh, Basis.of(order)
        line = mesh.angles.line
        self.jumps, leaving = line.system.jump_rates, line.system.leaving_rates
        self.alive, self.backward = alive[mesh.cells], line.signs[mesh.cells] < 0
        count, modes = self.alive.shape
        self.half_widths = (mesh.high - mesh.low) / 2
        self.downstream = (mesh.left[:, None] + ~self.backward) * modes + np.arange(modes)
        self.upstream = (mesh.left[:, None] + self.backward) * modes + np.arange(modes)

        x = np.where(self.backward[:, :, None], -self.basis.nodes, self.basis.nodes)
        self.offsets = mesh.low[:, None, None] + self.half_widths[:, None, None] * (x + 1)
        f0, f1, f2 = mesh.angles.forms[(mesh.halves + 1) // 2].transpose(2, 0, 1)[..., None]
        sin, cos = np.sin(self.offsets), np.cos(self.offsets)
        speeds = np.abs((f0 * cos + f1 * sin) * cos + f2 * sin * sin) / self.half_widths[:, None, None]
        speeds[~self.alive] = 1.0
        self.coupling = (self.jumps * switching - np.diag(leaving)) * self.alive[:, :, None]
        self.opposed = (self.backward[:, :, None] != self.backward[:, None, :]).astype(np.intp)
        blocks = self.coupling[..., None, None] * self.basis.values[self.opposed]
        blocks[:, np.arange(modes), np.arange(modes)] += speeds[..., None] * self.basis.slopes
        matrices = blocks.swapaxes(2, 3).reshape(count, modes * order, modes * order)
        scales = 1 / np.abs(matrices).max(axis=2, keepdims=True)
        try:
            self.inverse = np.linalg.inv(matrices * scales) * -scales.mT
        except np.linalg.LinAlgError:  # Switching is some 1e16 times faster than motion. The result says so.
            self.inverse = np.full_like(matrices, np.nan)
        self.speeds = speeds
        self.corrections = _CORRECTIONS if switching and leaving.max() > _FAST * speeds.max(axis=2).min() else 0
        self.responses = self._within(np.zeros((count, modes, order, modes)), np.eye(modes))
        self._link_vertices(alive, switching)

    def solve(self, sources: Floats | float, at_vertices: Floats | float, at_exits: float = 0.0) -> Field:
        """Solve with sources at [element, mode, node] and [vertex, mode], and a value for escapes."""
        own = self._series_for(sources)
        rewards = self.waits * at_vertices + self.exits * at_exits
        rewards.flat[self.upstream[self.alive]] = (own @ self.basis.upstream)[self.alive]
        values = np.array(self.chain.solve(rewards.ravel().tolist()))
        ends = values[self.downstream]
        return Field(values.reshape(rewards.shape), ends, own + (self.responses @ ends[:, None, :, None])[..., 0])

    def at_nodes(self, field: Field) -> Floats:
        """The value for mode j at the nodes of mode i, at [element, i, j, node]."""
        both = field.series[:, None] @ self.basis.values.mT + field.ends[:, None, :, None]
        return np.where(self.opposed[..., None], both[:, None, 1], both[:, None, 0])

    def switched(self, at_nodes: Floats) -> Floats:
        """Σⱼ Qᵢⱼ over the other modes j, of values at [element, i, j, node]."""
        return (self.jumps[:, None, :] @ at_nodes)[:, :, 0]

    def local_roughness(self) -> Floats:
        """As `Field.roughness`, for the chances with which paths cross each element."""
        return np.abs(self.responses[:, :, -2:]).max(axis=(1, 2, 3))

    def _series_for(self, sources: Floats | float) -> Floats:
        load = np.where(self.alive[:, :, None], sources, np.zeros(self.offsets.shape))
        return self._within(load[..., None], np.zeros((len(self.jumps), 1)))[..., 0]

    def _within(self, sources: Floats, ends: Floats) -> Floats:
        """Each element's series, for columns of sources and of values at x = 1.

        Where switching is much faster than motion, the modes' values nearly cancel in the equation. A
        residual that subtracts their coefficients first loses nothing, so it can correct the solution.
        """
        flat = (len(sources), -1, sources.shape[-1])
        load = sources + (self.coupling @ ends)[:, :, None]
        series = (self.inverse @ load.reshape(flat)).reshape(sources.shape)
        direction = self.backward.astype(np.intp)
        for _ in range(self.corrections):
            plain = self.basis.plain[direction] @ series
            plain[:, :, 0] += ends
            pull = np.einsum("eij,eijnc->einc", self.coupling, plain[:, None] - plain[:, :, None])
            motion = self.speeds[..., None] * (self.basis.slopes @ series)
            residual = sources + motion + self.basis.polynomials[direction] @ pull
            series += (self.inverse @ residual.reshape(flat)).reshape(sources.shape)
        return series

    def _link_vertices(self, alive: Flags, switching: bool) -> None:
        line, first = self.mesh.angles.line, self.mesh.first_vertex
        modes, leaving = len(self.jumps), line.system.leaving_rates
        rates: list[dict[int, float]] = [{} for _ in range(first[-1] * modes)]
        leaks = np.ones(len(rates))
        chances = self.basis.upstream @ self.responses + np.eye(modes)
        targets = np.repeat(self.downstream[:, None], modes, axis=1)[self.alive].tolist()
        for state, to, chance in zip(
            self.upstream[self.alive].tolist(), targets, chances[self.alive].tolist(), strict=True
        ):
            rates[state] = dict(zip(to, chance, strict=True))
        lost = 0.0 if switching else (self._series_for(leaving[:, None]) @ self.basis.upstream)[self.alive]
        leaks[self.upstream[self.alive]] = lost

        # Each mode has one vertex in each cell that no element feeds: the one that it moves toward.
        self.waits, self.exits = np.zeros((2, first[-1], modes))
        for cell, mode in zip(*(index.tolist() for index in alive.nonzero()), strict=True):
            sign = int(line.signs[cell, mode])
            vertex = first[cell] if sign < 0 else first[cell + 1] - 1
            state, beyond = vertex * modes + mode, cell + sign
            self.exits[vertex, mode] = line.exits[cell, mode]
            if self.exits[vertex, mode] or (sign and line.pull[int(sign > 0), cell, mode] > 0):
                continue
            if sign and 0 <= beyond < len(alive) and line.signs[beyond, mode]:
                rates[state], leaks[state] = {state + sign * modes: 1.0}, 0.0
                continue
            self.waits[vertex, mode] = 1.0
            if switching:
                rates[state] = {vertex * modes + j: rate for j, rate in enumerate(self.jumps[mode].tolist()) if rate}
            leaks[state] = 0.0 if switching else leaving[mode]
        self.chain = Chain(rates, leaks.tolist(), 2 * modes)
