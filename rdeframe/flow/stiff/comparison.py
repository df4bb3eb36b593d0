"""Safe steps that do not shrink with stiffness, from equations that dominate the true one.

Around a state, Z = Y(t) − Y obeys Z' = F + NZ − ZM − Z A12 Z, with F = dY/dt, M = A11 + A12 Y and
N = A22 − Y A12. While a bound on Z stays finite there is no pole.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from rdeframe.checks import EPS, Flags, Floats
from rdeframe.flow.lanes import stack_inverse
from rdeframe.systems.riccati import split_blocks

TRAPPED = "enters a neighbourhood that the flow never leaves"

_STRETCHES = np.array([8.0, 3.0, 1.5, 1.0, 0.7, 0.4, 0.15, 0.03])  # Trial steps, over the last one.
_ROUNDS = 7


class Local(NamedTuple):
    """The equation for Z, around each state of a stack."""

    m: Floats
    n: Floats
    f: Floats
    a12: Floats

    @classmethod
    def around(cls, matrix: Floats, states: Floats) -> "Local":
        a11, a12, a21, a22 = split_blocks(matrix, states.shape[-1])
        m = a11 + a12 @ states
        return cls(m, a22 - states @ a12, a21 + a22 @ states - states @ m, a12)

    def growth(self) -> Floats:
        """The sum of the logarithmic norms of N and −M, rounded up."""
        top, bottom = (np.linalg.eigvalsh(part + part.mT) / 2 for part in (self.n, self.m))
        rounding = 4 * EPS * (np.abs(top).max(axis=1) + np.abs(bottom).max(axis=1) + 1)
        return top[:, -1] - bottom[:, 0] + rounding


def spectral_norms(stack: Floats) -> Floats:
    """The largest singular value of each matrix."""
    largest = np.abs(stack).max(axis=(-2, -1)) + 1e-300
    unit = stack / largest[..., None, None]
    gram = unit.mT @ unit if stack.shape[-1] <= stack.shape[-2] else unit @ unit.mT
    return largest * np.sqrt(np.abs(np.linalg.eigvalsh(gram)[..., -1]))


def norm_step(local: Local, coupling: float, noise: Floats, radius: Floats) -> tuple[Floats, Flags]:
    """A safe step from r' = a + br + cr² for r = ‖Z‖, and whether r is bounded for ever from `radius`."""
    a, b = spectral_norms(local.f) + np.linalg.norm(noise, axis=(1, 2)), local.growth()
    discriminant = b * b - 4 * a * coupling
    root = np.sqrt(np.abs(discriminant)) + 1e-300
    turning = 2 * np.arctan2(root, b) / root
    climbing = np.log1p(root * (b + root) / (2 * a * coupling)) / root
    steps = np.where(discriminant < 0, turning, np.where(b > 0, climbing, np.inf))
    trapped = (b < 0) & (discriminant > 0.1 * b * b) & (radius * coupling < -b / 2)
    # Long steps on an unstable equilibrium would magnify the step's own rounding unseen.
    return np.minimum(0.85 * steps, 6 / np.maximum(b, 1e-300)), trapped


def modal_step(local: Local, last: Floats, noise: Floats, error: Floats) -> tuple[Floats, Flags]:
    """The same from a bound on each entry of Z in the eigenbases of N and M.

    This one keeps fast and slow directions apart, and does not mind non-normal matrices. `last` is the
    previous step, and `error` bounds each entry of the state's error.
    """
    n_values, n_rest, n_basis, n_inverse = _nearly_diagonal(local.n, last)
    m_values, m_rest, m_basis, m_inverse = _nearly_diagonal(local.m, last)
    rates = n_values[:, :, None] - m_values[:, None, :]
    push = np.abs(n_inverse @ local.f @ m_basis)
    blur = np.abs(n_inverse) @ noise @ np.abs(m_basis)
    coupling = np.abs(m_inverse @ local.a12 @ n_basis)

    def bounded(linear: Floats, gain: Floats) -> Flags:
        """Whether some box W has linear + gain·(what W feeds back) ≤ W."""
        box = linear = linear + 1e-9 * linear.max(axis=(-2, -1), keepdims=True) * (gain / _largest(gain))
        for _ in range(_ROUNDS):
            wider = 1.15 * box
            box = linear + gain * (n_rest @ wider + wider @ m_rest + wider @ coupling @ wider)
        return (box <= wider).all(axis=(-2, -1)) & np.isfinite(box).all(axis=(-2, -1))

    trials = _STRETCHES[:, None] * last
    exponents = rates.real * trials[:, :, None, None]
    gain = trials[:, :, None, None] * np.where(exponents == 0, 1.0, np.expm1(exponents) / exponents)
    # A constant push on a fast rotation averages out.
    response = np.fmin(gain, (1 + np.exp(exponents)) / np.abs(rates))
    safe = bounded(push * response + blur * gain, gain) & (exponents.max(axis=(2, 3)) < 6)
    steps = np.where(safe, trials, 0.0).max(axis=0)

    trapped = (rates.real < 0).all(axis=(1, 2))
    if trapped.any():
        start = np.abs(n_inverse) @ error @ np.abs(m_basis)
        trapped &= bounded(start + 2 * push / np.abs(rates) - blur / rates.real, -1 / rates.real)
    return steps, trapped


def _largest(stack: Floats) -> Floats:
    return stack.max(axis=(-2, -1), keepdims=True)


def _nearly_diagonal(stack: Floats, last: Floats) -> tuple[np.ndarray, Floats, np.ndarray, np.ndarray]:
    """The diagonal and the size of the rest in an approximate eigenbasis, the basis and its inverse.

    A nudge that is small on the scale of the step splits any Jordan block, whose own eigenvectors
    would be useless. What it leaves off the diagonal is accounted for.
    """
    order = stack.shape[-1]
    basis = np.linalg.eig(stack + _nudge(order) / last[:, None, None])[1].astype(complex)
    inverse = stack_inverse(basis)
    similar = inverse @ stack @ basis
    rest = np.abs(similar) * (1 - np.eye(order)) + 4 * EPS * np.abs(inverse) @ np.abs(stack) @ np.abs(basis)
    return np.diagonal(similar, axis1=1, axis2=2), rest, basis, inverse


@cache
def _nudge(order: int) -> Floats:
    return np.random.default_rng(order).normal(size=(order, order)) * (0.004 / order)
