"""The options that `net` and `power-series` share."""

import attrs

import rdeframe as rf
from rdeframe.checks import one_of, option, whole_number
from rdeframe_standard import estimates

# All tuning: they bound the work.
MAX_POINTS = 2**22
MAX_DIMENSION = 4
MAX_STARTS = 50_000
MAX_MODES = 16


@attrs.frozen(kw_only=True)
class NetSettings:
    """How to build the nets.

    Attributes:
        points: The size of the finest net. None refines until the tolerance is met.
        max_points: Where that refinement stops.
        interpolation: "linear" fits planes; "nearest" takes the nearest state, as the paper does.
        design: Where the states lie. "paths" carries a low-discrepancy design along paths from the starts,
            "uniform" spreads one over the whole space, and "escape-map" takes the modes' orbits.
        escape_solver: Finds each mode's own escape times.
    """

    points: int | None = option(None, whole_number, least=256, most=MAX_POINTS)
    max_points: int = option(2**17, whole_number, least=256, most=MAX_POINTS)
    interpolation: str = option("linear", one_of, choices=("linear", "nearest"))
    design: str = option("paths", one_of, choices=("paths", "uniform", "escape-map"))
    escape_solver: str | rf.EscapeSolver = option("auto", estimates.escape_solver)

    @staticmethod
    def default_rtol(dimension: int) -> float:
        return 5e-3 if dimension <= 2 else 5e-2


def declines(problem: rf.MeanProblem) -> str | None:
    """Why a net cannot serve this problem."""
    rows, columns = problem.system.state_shape
    if rows * columns > MAX_DIMENSION:
        return f"Y has {rows * columns} entries, and a net covers at most {MAX_DIMENSION} dimensions"
    if len(problem.system.modes) > MAX_MODES:
        return f"there are more than {MAX_MODES} modes"
    return f"there are more than {MAX_STARTS:,} starts" if len(problem.states) > MAX_STARTS else None
