"""Subclasses as users write them. They live in a module so that worker processes can import them."""

import attrs
import numpy as np

import rdeframe as rf


class Plain(rf.RiccatiSystem):
    def __init__(self, omega):
        super().__init__([[0, -omega], [omega, 0]], k=1)
        self.omega = omega


@attrs.define
class Slotted(rf.RiccatiSystem):
    omega: float
    matrix: np.ndarray = attrs.field(
        init=False, default=attrs.Factory(lambda self: Plain(self.omega).matrix, takes_self=True)
    )
    k: int = attrs.field(init=False, default=1)


@attrs.frozen(init=False)
class Frozen(rf.RiccatiSystem):
    omega: float = attrs.field(kw_only=True)

    def __init__(self, omega):
        self.__attrs_init__([[0, -omega], [omega, 0]], omega=omega)


@attrs.define
class Labelled(rf.RiccatiSystem):
    label: str = ""


class WithFormula(Plain):
    def closed_form_escape_time(self, states):
        return np.arctan2(1, np.sign(self.omega) * states) / abs(self.omega)


class PlainPair(rf.SwitchedSystem):
    def __init__(self, omega, kind=Plain):
        super().__init__([kind(omega), kind(-omega)], rate=1.0)
        self.omega = omega


@attrs.define
class LabelledPair(rf.SwitchedSystem):
    label: str = ""


class PlainSolver(rf.EscapeSolver):
    """Root-finding with a wider bracket."""

    name = "padded"

    def __init__(self, padding=1e-9):
        self.padding = padding

    def compute(self, problem):
        found = rf.get_solver("root-finding").compute(problem)
        return attrs.evolve(found, lower=found.lower * (1 - self.padding * np.isfinite(found.time)))


@attrs.define
class AttrsSolver(PlainSolver):
    name = "padded-attrs"

    padding: float = 1e-9
