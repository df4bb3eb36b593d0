"""Expected rewards of a banded Markov chain, accurate however rarely it ends."""


class Chain:
    """The equations (leak[v] + Σ rates[v]) x[v] = reward[v] + Σ rates[v][w] x[w].

    States are eliminated in the manner of Grassmann, Taksar and Heyman: each pivot is a sum of rates, not
    one minus a probability. Gaussian elimination would lose as many digits as the mean time has.
    """

    def __init__(self, rates: list[dict[int, float]], leaks: list[float], band: int) -> None:
        """`rates` and `leaks` are used up. No rate links states more than `band` apart."""
        self._rates, self._pivots = rates, []
        self._shares: list[tuple[int, int, float]] = []
        for state, row in enumerate(rates):
            row.pop(state, None)
            pivot = (leaks[state] + sum(row.values())) or 1e-308
            self._pivots.append(pivot)
            for later, other in enumerate(rates[state + 1 : state + 1 + band], start=state + 1):
                if share := other.pop(state, 0.0) / pivot:
                    self._shares.append((later, state, share))
                    leaks[later] += share * leaks[state]
                    for target, rate in row.items():
                        other[target] = other.get(target, 0.0) + share * rate

    def solve(self, rewards: list[float]) -> list[float]:
        """x, in place of `rewards`."""
        for later, state, share in self._shares:
            rewards[later] += share * rewards[state]
        for state in reversed(range(len(rewards))):
            total = rewards[state]
            for target, rate in self._rates[state].items():
                total += rate * rewards[target]
            rewards[state] = total / self._pivots[state]
        return rewards
