"""The sequence of Ogura and Martin that rises to the escape time."""

import attrs
import numpy as np
from scipy.special import lambertw

import rdeframe as rf
from rdeframe.checks import Floats, Indices, option, whole_number
from rdeframe.flow import Flow
from rdeframe_standard.escape.root_finding import remedy_for


@attrs.frozen
class LambertW(rf.EscapeSolver):
    """The paper's sequence t ← t + W(‖A‖ / (‖[I 0]A‖ ‖[I; Y(t)]‖)) / ‖A‖, which converges linearly.

    The result's `iterates` are t₀ = 0, t₁, …, and its `steps` are their differences. The sequence runs
    until rounding would hide the pole, which is then bracketed from the last iterate. Its steps shrink
    with ‖A‖, so it gives up on stiff or badly scaled systems.

    Attributes:
        max_steps: The length of the sequence at which to give up.
    """

    name = "lambert-w"
    chunk_entries = 2**13  # Every iterate of a chunk is kept.

    max_steps: int = option(3000, whole_number)

    def compute(self, problem: rf.EscapeProblem) -> rf.EscapeResult:
        system, count = problem.system, len(problem.states)
        norm, top_norm = np.linalg.norm(system.matrix, 2), np.linalg.norm(system.matrix[: system.k], 2)
        owners, times = [np.arange(count)], [np.zeros(count)]

        def rule(rows: Indices, now: Floats, states: Floats) -> Floats:
            owners.append(rows[now > 0])
            times.append(now[now > 0])
            frame_norms = np.hypot(1, np.linalg.norm(states, 2, axis=(1, 2)))
            return lambertw(norm / top_norm / frame_norms).real / norm

        flow = Flow.of(system)
        outcome = flow.first_poles(problem.states, problem.horizon, max_steps=self.max_steps, step_rule=rule)
        owner = np.concatenate(owners)
        by_start = np.concatenate(times)[np.argsort(owner, kind="stable")]
        iterates, steps = np.empty(count, dtype=object), np.empty(count, dtype=object)
        for row, own in zip(range(count), np.split(by_start, np.cumsum(np.bincount(owner))), strict=False):
            iterates[row], steps[row] = own, np.diff(own)
        return outcome.result(iterates=iterates, steps=steps)

    def remedy(self, reason: str) -> str:
        return remedy_for(reason, "use root-finding, or raise the solver's max_steps")
