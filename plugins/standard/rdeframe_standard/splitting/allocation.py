"""How many copies each path gets. Any choice is unbiased; a good one makes the variance small."""

from typing import NamedTuple

import numpy as np

from rdeframe.checks import Floats, Indices
from rdeframe.paths import Paths
from rdeframe_standard.splitting.cells import Cells
from rdeframe_standard.splitting.ensemble import LIGHTEST, Ensemble, totals
from rdeframe_standard.splitting.model import Importance

# Tuning. The shares of the copies that go by importance, evenly to the cells, and by weight. The last two guard
# against a poor model.
_BY_IMPORTANCE, _BY_CELL, _BY_WEIGHT = 0.8, 0.1, 0.1
_BY_STRATUM = 0.5  # Where paths have strata, this share of all the copies goes evenly to those.
_TIE_BREAK = 0.01  # The score's part in the order of paths, which only matters within a cell.


class Allocation(NamedTuple):
    """Each path's share of its replicate's copies, its chance of an escape, and the key that puts it in order."""

    shares: Floats
    chances: Floats
    keys: Floats


class Guide(NamedTuple):
    """An importance, the cells on which it is given, and its horizon.

    Where few paths fall into a well, their weight matters as much as the way out. `lasting` is then each cell's chance
    of surviving for long, and takes half of the importance's share.
    """

    cells: Cells
    importance: Importance
    horizon: float
    lasting: Floats | None = None

    def allocation(self, ensemble: Ensemble, points: Floats, replicates: int) -> Allocation:
        """For paths with these coordinates."""
        paths, (cells, scores) = ensemble.paths, self.cells.locate(points, ensemble.modes)
        chances, spreads = self.importance.at(cells, self.horizon - paths.clocks)
        shares = _BY_CELL * even_shares(paths, cells, replicates)
        wanted = [spreads] if self.lasting is None else [spreads, self.lasting[cells]]
        parts: list[tuple[float, Floats | float]] = [(_BY_IMPORTANCE / len(wanted), own) for own in wanted]
        for part, values in *parts, (_BY_WEIGHT, 1.0):
            shares += part * paths.weights * values / (totals(paths, values, replicates) + 1e-300)[paths.rows]
        if "stratum" in paths.notes:  # The paths follow another law than the pilot's: see `ReversedDraws`.
            drawn = paths.changed(weights=paths.weights / paths.notes["ratio"])
            shares += _BY_STRATUM * (even_shares(drawn, paths.notes["stratum"], replicates) - shares)
        return Allocation(shares, chances, np.log(chances + LIGHTEST) + _TIE_BREAK * scores)


def even_shares(paths: Paths, cells: Indices, replicates: int) -> Floats:
    """Shares that give each occupied cell of a replicate the same total, in proportion to weight within it."""
    width = int(cells.max()) + 1
    bins = paths.rows * width + cells
    weights = np.bincount(bins, paths.weights, replicates * width)
    occupied = np.count_nonzero(weights.reshape(replicates, width), axis=1)
    return paths.weights / weights[bins] / occupied[paths.rows]
