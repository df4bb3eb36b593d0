"""The escape time as a function of the state: Algorithm 1 of Ogura and Martin.

The state that an orbit reaches at time t has the escape time t_A(Y0) − t, so one solve labels a whole orbit.
"""

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats
from rdeframe.flow import Flow, polar_frames, states_of
from rdeframe.results import Reason

# All of these are tuning.
_STATES_PER_ORBIT = 4
_LEAST_PROBES, _PROBES_PER_STATE = 2000, 4  # Random states, whose distances from the map measure its spacing.
_PROBE_ENTRIES = 10**6
_GAP_TO_FILL = 0.8  # Of the spacing. Filling slightly narrower gaps too makes the next probes likely to find none.
_SETTLING_TIME = 4  # In the flow's time scale. An orbit that settles soon stops finding new ground.


@attrs.frozen
class OrbitLabels(rf.EscapeSolver):
    """Escape maps by the paper's Algorithm 1: each solve labels several states of one orbit.

    To reach a spacing, new orbits start in the gaps. The result names the solver that found the times.
    """

    name = "orbit-labels"
    problems = (rf.MapProblem,)

    def compute(self, problem: rf.MapProblem) -> rf.EscapeMap:
        from scipy.spatial import KDTree  # Slow to import.

        system, random = problem.system, np.random.default_rng(problem.seed)
        frame_shape = len(system.matrix), system.k
        most_probes = _PROBE_ENTRIES // (frame_shape[0] * frame_shape[1]) + 1

        def draw(number: int) -> Floats:
            """Frames of normal numbers are spread evenly over the Grassmannian."""
            return states_of(random.standard_normal((number, *frame_shape)))

        states, times, escapes = np.empty((0, *system.state_shape)), np.empty(0), []
        starts, room = draw(-(-problem.samples // _STATES_PER_ORBIT)), problem.samples
        while True:
            escapes.append(
                rf.solve(rf.EscapeProblem(system, starts, problem.horizon), problem.escape_solver, warn=False)
            )
            new_states, new_times = _along_orbits(system, starts, escapes[-1], random)
            states, times = np.concatenate([states, new_states[:room]]), np.concatenate([times, new_times[:room]])
            wanted = _PROBES_PER_STATE * len(states) if problem.spacing < np.inf else 0
            probes = draw(min(max(_LEAST_PROBES, wanted), most_probes))
            gaps = KDTree(polar_frames(states)).query(polar_frames(probes))[0]
            room = problem.max_samples - len(states)
            if gaps.max() <= problem.spacing or room <= 0:
                break
            starts = probes[gaps > _GAP_TO_FILL * problem.spacing][: min(len(states), room) // _STATES_PER_ORBIT + 1]

        shortfalls = _undecided(escapes)
        if gaps.max() > problem.spacing:
            too_wide = Reason(f"the spacing is {gaps.max():.2g} after {len(states):,} states", "out-of-samples")
            shortfalls[too_wide] = "Raise max_samples or spacing"
        reason = Reason(", and ".join(shortfalls), causes=shortfalls)
        return rf.EscapeMap(
            states=states,
            times=times,
            spacing=float(gaps.max()),
            orbits=sum(map(len, escapes)),
            reason=reason,
            remedies={reason: ". ".join(filter(None, shortfalls.values()))} if reason else {},
            solver=escapes[-1].solver,
            options=escapes[-1].options,
            seed=problem.seed,
        )


def _undecided(escapes: list[rf.EscapeResult]) -> dict[str, str]:
    """What left orbits undecided, with its remedy; or nothing."""
    open_ones = [part for escape in escapes if len(part := escape[escape.status == rf.Status.UNDECIDED])]
    if not open_ones:
        return {}
    first, clear = open_ones[0][0], min(part.lower.min() for part in open_ones)
    words = f"{sum(map(len, open_ones)):,} orbits are undecided, with no pole before {clear:.6g} ({first.reason})"
    return {Reason(words, "orbits-undecided", causes=[first.reason]): first.remedies.get(first.reason, "")}


def _along_orbits(
    system: rf.RiccatiSystem, starts: Floats, escape: rf.EscapeResult, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """The starts and then later states of their orbits, with the escape time of each."""
    flow = Flow.of(system)
    span = np.where(np.isfinite(escape.time), escape.lower, np.minimum(escape.lower, _SETTLING_TIME * flow.time_scale))
    later = np.arange(1, _STATES_PER_ORBIT)[:, None]
    elapsed = (span * (later + random.uniform(-0.5, 0.9, (len(later), len(starts)))) / _STATES_PER_ORBIT).ravel()
    origins = np.tile(starts, (len(later), 1, 1))
    moved = flow.advance(origins, elapsed).states
    lost = np.isnan(moved).any(axis=(1, 2))
    moved[lost], elapsed[lost] = origins[lost], 0.0
    return np.concatenate([starts, moved]), np.append(escape.time, np.tile(escape.time, len(later)) - elapsed)
