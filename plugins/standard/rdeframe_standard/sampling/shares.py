"""The share of each limit, and of the pole, in the escapes from one start."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats, Indices
from rdeframe.results import proportion_interval
from rdeframe_standard.sampling.statistics import half_width


class Shares(NamedTuple):
    """A value and an error for each limit, and then for the pole."""

    values: Floats
    errors: Floats

    @classmethod
    def counted(cls, counts: Indices, cut_off: int, paths: int) -> "Shares":
        """From independent paths, by Clopper–Pearson. Half of those that were cut off are shared out evenly."""
        if not paths:
            return cls(*np.zeros((2, len(counts))))
        values = (counts + cut_off / 2 / len(counts)) / paths
        low, high = np.transpose([proportion_interval(count, count + cut_off, paths) for count in counts.tolist()])
        return cls(values, np.maximum(high - values, values - low))

    @classmethod
    def replicated(cls, estimates: Floats, unseen: float) -> "Shares":
        """From independent estimates at [replicate, ending], by Student. `unseen` is what their spread cannot show."""
        return cls(estimates.mean(axis=0), np.array([half_width(column) for column in estimates.T]) + unseen)


def share_fields(limits: Sequence[rf.Limit], by_start: Sequence[Shares | None]) -> dict[str, Any]:
    """Those of a result, with nan for a start that has no shares."""
    if not limits:
        return {}
    table = np.full((len(by_start), 2, len(limits) + 1), np.nan)
    for row, shares in enumerate(by_start):
        if shares is not None:
            table[row] = np.clip(shares, 0.0, 1.0)
    return {"by_limit": table[:, 0], "by_limit_error": table[:, 1]}
