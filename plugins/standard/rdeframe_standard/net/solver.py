"""The finite net (Ogura and Martin, "Mean Escape Time of Switched Riccati Differential Equations").

The operator M of `power_series` is replaced by a matrix N on finitely many states, and (I − N) T = g is solved.
"""

import attrs

import rdeframe as rf
from rdeframe_standard.net import settings


@attrs.frozen(kw_only=True)
class Net(settings.NetSettings, rf.EscapeSolver):
    """The finite net: (I − N) T = g as a sparse system, with an error from refinement.

    rtol defaults to 0.005 for up to two dimensions, and to 0.05 for three and four. The result's `points`
    is the size of the finest net.
    """

    name = "net"
    problems = (rf.MeanProblem,)

    def declines(self, problem: rf.MeanProblem) -> str | None:
        return settings.declines(problem)

    def compute(self, problem: rf.MeanProblem) -> rf.MeanResult:
        from rdeframe_standard.net.levels import Level, refined_mean  # scipy.stats is slow to import.

        return refined_mean(problem, self, lambda operator, rtol: Level(operator.solve(), 0.0, {}))
