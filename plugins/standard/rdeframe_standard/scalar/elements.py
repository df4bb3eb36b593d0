"""The backward equation fᵢTᵢ' + Σⱼ QᵢⱼTⱼ − σTᵢ = −sᵢ on a whole mesh.

Solving an element's own equations tells where, in which mode and after how long a path leaves it. The elements
together thus form a Markov chain on [vertex, mode], whose expected rewards are the values of T at the vertices.
"""

from functools import cached_property

import numpy as np

from rdeframe.checks import EPS, Flags, Floats
from rdeframe_standard.scalar.chain import Chain
from rdeframe_standard.scalar.local import LocalEquations

_CROSSING_NOISE = 16 * EPS  # Tuning.


class Field:
    """A function of the angle and the mode.

    Attributes:
        vertices: Its values at [vertex, mode].
        nodes: Its values at [element, mode, node].
        ends: Its values downstream of each element, at [element, mode].
        series: At [element, mode, degree], the Chebyshev series of (value − end) / (distance in ξ to that end).
        slopes: The largest coefficient of each series.
    """

    def __init__(self, vertices: Floats, nodes: Floats, ends: Floats, series: Floats) -> None:
        self.vertices, self.nodes, self.ends, self.series = vertices, nodes, ends, series
        sizes = np.abs(series)
        self.slopes: Floats = sizes.max(axis=2)
        self._sizes, self._tails = np.abs(ends) + self.slopes, np.maximum(sizes[:, :, -1], sizes[:, :, -2])

    def roughness(self, floor: float = 1e-300) -> Floats:
        """The size of each element's last coefficients, relative to its values or to `floor`."""
        return (self._tails / (self._sizes + floor)).max(axis=1)


class Elements:
    """The discretised equation, with its chain factorised.

    Args:
        local: The equations of the elements.
        active: Where they are solved, at [cell, mode].
        discount: σ.
        parent: The same equation on the mesh from which this one was split, and which elements were split.

    Attributes:
        responses: At [element, mode, a, column], the solution for the value 1 downstream in each mode; then for
            the source 1; then for the source that gives the chance of ending inside the element.
    """

    def __init__(
        self,
        local: LocalEquations,
        active: Flags,
        discount: complex = 0.0,
        parent: "tuple[Elements, Flags] | None" = None,
    ) -> None:
        self.local, self.mesh, self.discount = local, local.mesh, discount
        self.jumps = self.mesh.angles.line.system.jump_rates
        modes, order = len(self.jumps), len(local.basis.mass)
        backward = local.outward == (self.mesh.halves[:, None] & 1)
        self.downstream = (self.mesh.left[:, None] + ~backward) * modes + np.arange(modes)
        # The coefficient at each upstream end, and the chain's state there.
        elements, moving = local.active.nonzero()
        self._entries = elements, moving, 1 - local.outward[elements, moving]
        self._entered = (self.mesh.left[elements] + backward[elements, moving]) * modes + moving

        new = np.flatnonzero(np.repeat(parent[1], 1 + parent[1])) if parent else slice(None)
        sources = np.zeros((len(local.losses[new]), modes, order, modes + 2))
        sources[..., -2], sources[..., -1] = 1.0, local.losses[new, :, None]
        self.responses = found = local.solve(new, sources, np.eye(modes, modes + 2), discount)
        # Rounding must not link modes that the generator does not.
        if not self.mesh.angles.is_irreducible:
            found[..., :modes] *= self.mesh.angles.reachable[:, None]
        if discount:
            found[..., -1] += discount * found[..., -2]
        if parent:
            self.responses = np.repeat(parent[0].responses, 1 + parent[1], axis=0)
            self.responses[new] = found
        self._link_vertices(active)

    def solve(self, sources: Floats | float, at_vertices: Floats | float, at_exits: Floats | float = 0.0) -> Field:
        """Solve with sources at [element, mode, node] and [vertex, mode], and a value for escapes in each mode."""
        local, modes = self.local, len(self.jumps)
        if isinstance(sources, float):
            own = sources * self.responses[..., -2]
        elif local.switching:
            own = local.solve(slice(None), sources[..., None], None, self.discount)[..., 0]
        else:
            own = (self._source_responses @ sources[..., None])[..., 0]
        rewards = np.add(self.waits * at_vertices, self.exits * at_exits, dtype=own.dtype).ravel()
        rewards[self._entered] = own[self._entries]
        values = self.chain.solve(rewards)
        ends = values[self.downstream]
        coefficients = own + (self.responses[..., :modes] @ ends[:, None, :, None])[..., 0]
        both = np.concatenate([coefficients, ends[:, :, None]], axis=2) @ local.basis.continuous[:, None]
        series = np.where(local.outward[:, :, None], both[1], both[0])
        return Field(values.reshape(-1, modes), coefficients @ local.basis.values.T, ends, series)

    def local_roughness(self) -> Floats:
        """As `Field.roughness`, for the chances with which paths cross each element.

        An element that touches an equilibrium may have one way out, and so a smooth chance of 1, though it holds
        a barrier. So the time spent in it must be resolved too, and the rounding of that grows with the number of
        crossings that would fit into it.
        """
        found = np.abs(self.responses[:, :, -2:, :-2]).max(axis=(1, 2, 3))
        if self.mesh.angles.line.points:
            times = np.abs(self.responses[..., -2])
            longest = times.max(axis=2)
            uncertainties = (
                times[:, :, -2:].max(axis=2) / (longest + 1e-300) + _CROSSING_NOISE * longest * self.local.speeds
            )
            found = np.maximum(found, uncertainties.max(axis=1) * self.mesh.touches)
        return found

    @cached_property
    def _source_responses(self) -> Floats:
        """The solution for a source at each node. Without switching, one solve serves all modes."""
        count, modes, order = self.responses.shape[:3]
        sources = np.broadcast_to(np.eye(order), (count, modes, order, order))
        return self.local.solve(slice(None), sources)

    def _link_vertices(self, active: Flags) -> None:
        line, first, switching = self.mesh.angles.line, self.mesh.first_vertex, self.local.switching
        modes, losses = len(self.jumps), self.mesh.angles.killing if switching else self.mesh.angles.leaving_rates
        self.chain = chain = Chain(first[-1] * modes, 2 * modes - 1, self.responses.dtype)
        crossings = self.responses[self._entries]
        chain.rates[self._entered[:, None], self.downstream[self._entries[0]]] = crossings[:, :modes]
        chain.leaks[self._entered] = crossings[:, -1]

        # Each mode has one vertex in each cell that no element feeds: the one that it moves toward.
        self.waits, self.exits = np.zeros((2, first[-1], modes))
        signs, exits = line.signs.tolist(), line.exits.tolist()
        for cell, mode in zip(*(index.tolist() for index in active.nonzero()), strict=True):
            sign = signs[cell][mode]
            vertex = first[cell] if sign < 0 else first[cell + 1] - 1
            state, beyond = vertex * modes + mode, cell + sign
            if exits[cell][mode]:
                self.exits[vertex, mode] = 1.0
            elif sign and 0 <= beyond < len(signs) and signs[beyond][mode]:
                chain.rates[state, state + sign * modes], chain.leaks[state] = 1.0, 0.0
            elif not sign or self.discount or line.pull[int(sign > 0), cell, mode] <= 0:  # Otherwise it is trapped.
                self.waits[vertex, mode] = 1.0
                chain.rates[state, vertex * modes : (vertex + 1) * modes] = self.jumps[mode] * switching
                chain.leaks[state] = self.discount + losses[mode]
        chain.factorise()
