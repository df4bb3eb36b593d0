"""The poles of one start, in rising order, from the zeros of all the factors of det U."""

from typing import NamedTuple

from flint import arb, fmpq

from rdeframe_arb.balls.flow import Flow
from rdeframe_arb.balls.inertia import least_zeros
from rdeframe_arb.budget import Budget
from rdeframe_arb.exact.system import ExactSystem
from rdeframe_arb.factors import Factor, factors_of
from rdeframe_arb.reasons import CLUSTER, UndecidedError
from rdeframe_arb.rounding import log2_of, power_of_two
from rdeframe_arb.zeros import Disc, Zeros


class Pole(NamedTuple):
    """An open interval with at least one pole. If the search counts, det U has `multiplicity` real zeros in it."""

    lower: fmpq
    upper: fmpq
    multiplicity: int


class PoleSearch:
    """Advances the factor that lags, so that none can use up the budget beyond another's pole.

    Args:
        counts: Whether multiplicities must be proved, or only that there is a pole.
    """

    def __init__(self, system: ExactSystem, budget: Budget, *, counts: bool) -> None:
        self._system, self._budget, self._counts = system, budget, counts
        self._searches: list[Zeros] | None = None
        self._arguments: list[str] = []
        self._doubted: Pole | None = None

    @property
    def reached(self) -> fmpq | None:
        """All poles up to this time have been returned. None if all have been, for ever."""
        if self._searches is None:
            return fmpq(0)
        unfinished = (own for own in self._searches if own.found or not own.argument)
        return min((own.found[0].lower if own.found else own.reached for own in unfinished), default=None)

    @property
    def argument(self) -> str:
        """Why there is no further pole, once `reached` is None."""
        return "; ".join(dict.fromkeys([*self._arguments, *(own.argument for own in self._searches or [])]))

    def next_pole(self, limit: fmpq) -> Pole | None:
        """The next pole; None if there is none up to `limit`.

        Raises:
            UndecidedError: If the budget ends first. `reached` still holds then.
        """
        try:
            return self._next_pole(limit)
        except UndecidedError:
            if self._doubted and (reached := self.reached) is not None and reached < self._doubted.upper:
                raise UndecidedError(CLUSTER) from None
            raise

    def _next_pole(self, limit: fmpq) -> Pole | None:
        if self._searches is None:
            factors, self._arguments = self._factors()
            first_step = power_of_two(-log2_of(arb(self._system.centred().norm)))
            self._searches = [Zeros(factor, first_step, self._budget) for factor in factors]
        while (reached := self.reached) is not None and reached < limit:
            lagging = min((own for own in self._searches if not own.argument), key=lambda z: z.reached, default=None)
            group = self._first_group(self._searches)
            if lagging and not (group and _hull(group).upper <= lagging.reached):
                self._budget.persist(lagging.advance)
            elif self._is_proved(group):
                for own, _ in group:
                    own.found.pop(0)
                self._budget.renew()
                return _hull(group)
            else:
                self._look_closer(group)
        return None

    def _factors(self) -> tuple[list[Factor], list[str]]:
        return factors_of(self._system, self._budget)

    def _has_inertia(self) -> bool:
        """Whether the zeros can be counted by the inertia of a symmetric state."""
        return self._system.is_symmetric()

    @staticmethod
    def _first_group(searches: list[Zeros]) -> list[tuple[Zeros, Disc]]:
        """The first disc, and those that overlap it in a chain."""
        group: list[tuple[Zeros, Disc]] = []
        found = [(search, disc) for search in searches for disc in search.found]
        for own, disc in sorted(found, key=lambda pair: pair[1].lower):
            if group and disc.lower >= _hull(group).upper:
                break
            group.append((own, disc))
        return group

    def _is_proved(self, group: list[tuple[Zeros, Disc]]) -> bool:
        """The discs bound the number of real zeros from above. Parity or inertia bounds it from below."""
        lower, upper, most = _hull(group)
        needed = most if self._counts else 1
        if sum(disc.zeros % 2 * own.factor.power for own, disc in group) >= needed:
            return True
        self._doubted = Pole(lower, upper, most)
        if not self._has_inertia():
            return False
        flow = Flow(self._system, self._budget)
        return self._budget.persist(lambda: least_zeros(flow, lower, upper, self._budget)) >= needed

    def _look_closer(self, group: list[tuple[Zeros, Disc]]) -> None:
        """Search the clusters again: in a root of their factor if it has one, or else with more bits."""
        clusters = {own: disc.zeros for own, disc in group if disc.zeros > 1}
        roots = {own: own.factor.root(zeros, self._budget) for own, zeros in clusters.items()}
        if not any(roots.values()):
            self._budget.raise_precision()
        for own, root in roots.items():
            own.go_back(root or own.factor)


def _hull(group: list[tuple[Zeros, Disc]]) -> Pole:
    zeros = sum(disc.zeros * own.factor.power for own, disc in group)
    return Pole(group[0][1].lower, max(disc.upper for _, disc in group), zeros)
