"""The working precision and the count of work, for one start.

python-flint has one precision for the whole process. A lock keeps our threads from changing it under each other.
No proof depends on its value: a ball holds the truth at any precision, and whatever must be exact is a rational.
"""

import itertools
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple, TypeVar

from flint import ctx

import rdeframe as rf
from rdeframe_arb.reasons import OUT_OF_BITS, OUT_OF_WORK, ImpreciseError, UndecidedError

Value = TypeVar("Value")

# All tuning.
_GUARD_BITS = 16  # Beyond the digits asked for, so that the last of them and the doubles round well.
_SPARE_BITS = 58  # For rounding errors, in the first attempt.
_DEFAULT_MAX_BITS = 8192
_WORK_PER_TICK = 100_000
_PRODUCTS_PER_OPERATION = 16  # Inside a matrix product, a multiplication costs far less than a call from Python.

_PRECISION_LOCK = threading.RLock()


class Limits(NamedTuple):
    """The solver's options."""

    digits: int
    max_work: int
    max_bits: int | None


class Budget:
    """What one start may still spend.

    Attributes:
        digits: The digits that were asked for.
        goal: The relative accuracy to reach, in bits.
        bits: The working precision.
    """

    def __init__(self, limits: Limits, progress: Iterator[int]) -> None:
        self.digits = limits.digits
        self.goal = max(math.ceil(limits.digits * math.log2(10)), 54) + _GUARD_BITS
        self._first_bits = self.goal + _SPARE_BITS
        self._max_bits = limits.max_bits or max(_DEFAULT_MAX_BITS, 8 * self._first_bits)
        self._max_work, self._progress = limits.max_work, progress
        self._work = self._unreported = 0.0
        self.bits = self.most_bits = ctx.prec = min(self._first_bits, self._max_bits)

    @classmethod
    @contextmanager
    def opened(cls, limits: Limits) -> Iterator["Budget"]:
        """A new budget, which owns python-flint's precision and puts it back however the block ends."""
        with _PRECISION_LOCK, closing(rf.run_in_order(int, itertools.count())) as progress:
            found = ctx.prec
            try:
                yield cls(limits, progress)
            finally:
                ctx.prec = found

    def spend(self, operations: float) -> None:
        """Count operations on balls, each for more as the precision rises above the first."""
        ratio = max(ctx.prec / self._first_bits, 1.0)
        work = operations * (1 + ratio * math.sqrt(ratio) / 4) / 1.25
        self._work += work
        self._unreported += work * self._first_bits / 128
        if self._unreported >= _WORK_PER_TICK:
            self._unreported = 0.0
            next(self._progress)
        if self._work > self._max_work:
            raise UndecidedError(OUT_OF_WORK)

    def spend_on_products(self, count: float, order: int) -> None:
        """Count products of real square matrices."""
        self.spend(count * (4 + order**3 / _PRODUCTS_PER_OPERATION))

    def renew(self) -> None:
        """Start the count of work again, for the next pole or state."""
        self._work = 0.0

    def restart(self) -> None:
        """Renew the work, and go back to the first precision."""
        self.renew()
        self.bits = ctx.prec = min(self._first_bits, self._max_bits)

    def raise_precision(self) -> None:
        if self.bits >= self._max_bits:
            raise UndecidedError(OUT_OF_BITS)
        self.bits = ctx.prec = min(2 * self.bits, self._max_bits)
        self.most_bits = max(self.most_bits, self.bits)

    def persist(self, attempt: Callable[[], Value]) -> Value:
        """The result of `attempt`, at the first precision that is enough for it."""
        while True:
            try:
                return attempt()
            except ImpreciseError:
                self.raise_precision()
