"""The poles of one start up to a horizon, with brackets that are rounded outward to doubles."""

import math
from typing import NamedTuple

from flint import arb, ctx, fmpq

from rdeframe_arb.budget import Budget
from rdeframe_arb.exact.system import ExactSystem
from rdeframe_arb.poles import Pole, PoleSearch
from rdeframe_arb.reasons import MAX_POLES, PAST_DOUBLES, TOO_MANY_POLES, UndecidedError
from rdeframe_arb.rounding import LARGEST, above, below, decimal, nearest, rational


class Bracket(NamedTuple):
    """The poles that doubles cannot tell apart."""

    poles: list[Pole]

    @property
    def time(self) -> float:
        return nearest((self.poles[0].lower + self.poles[0].upper) / 2)

    @property
    def lower(self) -> float:
        return below(self.poles[0].lower)

    @property
    def upper(self) -> float:
        return above(self.poles[-1].upper)

    @property
    def multiplicity(self) -> int:
        return sum(pole.multiplicity for pole in self.poles)


class Listing(NamedTuple):
    """What a search found.

    Attributes:
        brackets: In rising order.
        texts: The digits of the poles in each.
        reached: Up to this time there is no pole outside the brackets; None if there is none at all.
        reason: The argument if `reached` is None, or else why the search ended early, if it did.
    """

    brackets: list[Bracket]
    texts: list[str]
    reached: fmpq | None
    reason: str

    @property
    def complete_to(self) -> float:
        return math.inf if self.reached is None else below(self.reached)


def listed(system: ExactSystem, horizon: float, budget: Budget, *, most: int | None, counts: bool) -> Listing:
    """The poles up to the horizon, or until their multiplicities add up to `most`.

    Args:
        counts: Whether to prove how many zeros each bracket holds. The search then covers the rounded brackets too.
    """
    search, end = PoleSearch(system, budget, counts=counts), LARGEST if horizon == math.inf else rational(horizon)
    brackets: list[Bracket] = []
    total, reason = 0, ""
    try:
        while True:
            limit = end if most is None or total < most else fmpq(0)
            if counts and brackets:
                limit = max(limit, rational(brackets[-1].upper))
            if not (pole := search.next_pole(limit)):
                break
            if pole.upper > LARGEST:
                return listing_of(brackets, pole.lower, PAST_DOUBLES, budget, counts=counts)
            if brackets and below(pole.lower) < brackets[-1].upper:
                brackets[-1].poles.append(pole)
            elif len(brackets) == MAX_POLES:
                return listing_of(brackets, pole.lower, TOO_MANY_POLES, budget, counts=counts)
            else:
                brackets.append(Bracket([pole]))
            total += pole.multiplicity
    except UndecidedError as error:
        reason = error.reason
    if search.reached is None:
        reason = search.argument
    elif horizon == math.inf and search.reached >= end:
        reason = PAST_DOUBLES
    return listing_of(brackets, search.reached, reason, budget, counts=counts)


def listing_of(brackets: list[Bracket], reached: fmpq | None, reason: str, budget: Budget, *, counts: bool) -> Listing:
    """With the digits of each bracket."""
    if counts and brackets and reached is not None and reached < rational(brackets[-1].upper):
        reached = rational(brackets.pop().lower)  # Its count could still rise.
    with ctx.workprec(2 * budget.goal):
        balls = [[arb(pole.lower).union(arb(pole.upper)) for pole in own.poles] for own in brackets]
        texts = [" and ".join(decimal(ball, budget.digits) for ball in own) for own in balls]
    return Listing(brackets, texts, reached, reason)
