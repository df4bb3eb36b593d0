"""A state that is put together from smaller ones, each with a motion of its own."""

import math
from functools import cached_property
from itertools import chain, pairwise
from typing import NamedTuple

import attrs
import numpy as np

from rdeframe.checks import Flags, Floats, Indices
from rdeframe.paths.motion import Motion
from rdeframe.paths.records import Fate, Paths, Stay
from rdeframe.systems import Jump


class Piece(NamedTuple):
    """A smaller state W, which is `rows`·Y·`columns`. It adds left·W·right to Y for each pair of its `places`."""

    motion: Motion
    rows: Floats
    columns: Floats
    places: list[tuple[Floats, Floats]]


@attrs.frozen(eq=False)
class Assembled(Motion):
    """Y is `offset` plus what its pieces add. A path ends with the first of them. Their states lie side by side.

    What is exact in the data stays so: separate channels never mix, and what cannot move is not computed.
    """

    pieces: tuple[Piece, ...]
    offset: Floats

    @cached_property
    def _layout(self) -> list[tuple[slice, tuple[int, ...]]]:
        """The columns that hold each piece's state, and its own shape."""
        shapes = [p.motion.encode(np.zeros((1, *p.motion.system.state_shape))).shape[1:] for p in self.pieces]
        edges = np.cumsum([0, *(np.prod(shape) for shape in shapes)]).tolist()
        return [(slice(*span), shape) for span, shape in zip(pairwise(edges), shapes, strict=True)]

    @cached_property
    def _entries(self) -> list[list[tuple[Indices, Indices] | None]]:
        """For each place of each piece, the entries of Y that W is, if it is no more than that."""
        return [[_block(*place) for place in piece.places] for piece in self.pieces]

    def companion(self, push: float) -> "Assembled":
        pieces = tuple(piece._replace(motion=piece.motion.companion(push)) for piece in self.pieces)
        return attrs.evolve(self, push=push, pieces=pieces)

    def gap(self, states: Floats, others: Floats) -> Floats:
        each = zip(self.pieces, self._split(states), self._split(others), strict=True)
        return np.max([np.zeros(len(states)), *(piece.motion.gap(*both) for piece, *both in each)], axis=0)

    @property
    def is_sensitive(self) -> bool:
        sides = (side for piece in self.pieces for side in (piece.rows, piece.columns, *chain(*piece.places)))
        is_skewed = any(np.count_nonzero(side) > min(side.shape) for side in sides)
        return is_skewed or any(piece.motion.is_sensitive for piece in self.pieces)

    def start(self, values: Floats) -> Paths:
        each = [piece.motion.start(piece.rows @ values @ piece.columns) for piece in self.pieces]
        return _side_by_side(Paths(np.arange(len(values)), np.zeros(len(values)), values), each)

    def encode(self, values: Floats) -> Floats:
        return self.start(values).states

    @np.errstate(all="ignore")
    def decode(self, states: Floats) -> Floats:
        total = self.offset[..., None].repeat(len(states), axis=2)  # In lanes, where entries are quick to address.
        for piece, own, entries in zip(self.pieces, self._split(states), self._entries, strict=True):
            values = piece.motion.decode(own)
            for (left, right), block in zip(piece.places, entries, strict=True):
                total[block or ...] += (values if block else left @ values @ right).transpose(1, 2, 0)
        return np.ascontiguousarray(total.transpose(2, 0, 1))

    def trapped(self, mode: int, states: Floats) -> Flags:
        held = np.ones(len(states), dtype=bool)
        for piece, own in zip(self.pieces, self._split(states), strict=True):
            if held.any():
                held &= piece.motion.trapped(mode, own)
        return held

    def advance(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        each = zip(self.pieces, self._split(paths.states), strict=True)
        return _first_end(
            paths, durations, [p.motion.advance(mode, paths.changed(states=own), durations) for p, own in each]
        )

    def jump(self, jump: Jump, paths: Paths) -> Stay:
        pair = next(pair for pair, own in self.system.jump_maps.items() if own is jump)
        each = zip((piece.motion for piece in self.pieces), self._split(paths.states), strict=True)
        stays = [motion.jump(motion.system.jump_maps[pair], paths.changed(states=own)) for motion, own in each]
        return _first_end(paths, np.zeros(paths.size), stays)

    def absorb(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        each = zip(self.pieces, self._split(paths.states), strict=True)
        stays = [piece.motion.absorb(mode, paths.changed(states=own), durations) for piece, own in each]
        stay, held = _first_end(paths, durations, stays), np.ones(paths.size, dtype=bool)
        for own in stays:
            held &= own.has(Fate.TRAPPED)
        stay.fates[held], stay.spent[held] = Fate.TRAPPED, 0.0
        return stay

    def _split(self, states: Floats) -> list[Floats]:
        return [states[:, columns].reshape(len(states), *shape) for columns, shape in self._layout]


def _block(left: Floats, right: Floats) -> tuple[Indices, Indices] | None:
    rows, columns = left.argmax(axis=0), right.argmax(axis=1)
    is_block = (left == np.eye(len(left))[:, rows]).all() and (right == np.eye(right.shape[1])[columns]).all()
    return (rows[:, None], columns) if is_block else None


def _side_by_side(paths: Paths, each: list[Paths]) -> Paths:
    """The paths with the pieces' states, and with the largest of each note that a piece has changed."""
    states = [own.states.reshape(paths.size, math.prod(own.states.shape[1:])) for own in each]
    notes: dict[str, list[Floats]] = {}
    for own in each:
        for name, note in own.notes.items():
            if note is not paths.notes.get(name):
                notes.setdefault(name, []).append(note)
    joined = paths.changed(states=np.hstack([np.empty((paths.size, 0)), *states]))
    return joined.noted(**{name: np.max(own, axis=0) for name, own in notes.items()})


def _first_end(paths: Paths, durations: Floats, stays: list[Stay]) -> Stay:
    first = Stay.of(Fate.GOES_ON, durations.copy(), _side_by_side(paths, [stay.after for stay in stays]))
    for stay in (stay for stay in stays if stay.fates.any()):
        ends = (stay.has(Fate.ESCAPED) | stay.is_cut_off) & (stay.spent <= first.spent)
        first.fates[ends], first.spent[ends] = stay.fates[ends], stay.spent[ends]
    return first
