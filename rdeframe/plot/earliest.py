"""The schedule of an earliest escape."""

import numpy as np
from matplotlib.axes import Axes

from rdeframe.api.arguments import Start
from rdeframe.api.switched_start import SwitchedStart, as_switched
from rdeframe.errors import InputError
from rdeframe.flow import Flow
from rdeframe.plot.axes import NEVER, check_single
from rdeframe.plot.orbits import sample_paths
from rdeframe.results import EarliestResult, SamplePaths
from rdeframe.systems import RiccatiSystem, SwitchedSystem
from rdeframe.systems.levels import as_given, converts

_POINTS = 400
_SHORT = 1 - 1e-6  # The line ends at this share of the last stay, where Y is still finite.


def earliest_escape(
    result: EarliestResult,
    system: SwitchedSystem | RiccatiSystem,
    y0: Start | None = None,
    *,
    entry: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Y along the schedule, coloured by mode, on a grey ground for the time in which no switching escapes.

    Args:
        result: What `earliest_escape` returned for one start.
        system: Its system.
        y0: Its start.
        entry: Which entry of Y, counted row by row. None is what the reached limit limits, or the largest at the pole.
        ax: Where to draw.

    Returns:
        The axes.

    Examples:
        >>> system = rf.SwitchedSystem([rf.RiccatiSystem.scalar(1), rf.RiccatiSystem.scalar(0, 0, 1)], rate=1)
        >>> ax = rf.plot.earliest_escape(rf.earliest_escape(system, 0), system, 0)
    """
    check_single(result, EarliestResult, "earliest_escape")
    if np.ndim(result.time):
        raise InputError("result holds a batch, but this plot shows one start. Pick one, as in result[0].")
    if not result.schedule:
        raise InputError(f"There is no schedule to draw, as the earliest escape is {result._line(())}.")
    system, schedule = as_switched(system), result.schedule
    start = SwitchedStart.of(system, y0, schedule[0][0])
    if start.batch or max(mode for mode, _ in schedule) >= len(system.modes):
        raise InputError("system and y0 do not fit this result. Pass the system and the one start that it is for.")
    state, clock, pieces = start.states, 0.0, []
    for turn, (mode, duration) in enumerate(schedule):
        if turn and (jump := system.jump_maps.get((schedule[turn - 1][0], mode))):
            state = jump(state)
        end = duration * (_SHORT if turn == len(schedule) - 1 else 1)
        own = np.linspace(0, end, 1 + int(np.ceil(_POINTS * duration / (result.time or 1))))
        states = Flow.of(system.modes[mode]).advance(state.repeat(len(own), axis=0), own).states if duration else state
        pieces.append((clock + own, np.full(len(own), mode), states))
        state, clock = states[-1:], clock + duration
    times, modes, states = map(np.concatenate, zip(*pieces, strict=True))
    limits = () if converts(system) else result.limits  # Those of a result are in terms of Y.
    path = SamplePaths(
        times=times, states=as_given(system, states)[None], modes=modes[None], escapes=np.array([result.time]),
        limits=limits, reached=np.array([result.reached]),
    )  # fmt: skip
    shown = limits[int(result.reached or 0) :][:1] if entry is None else ()
    ax = sample_paths(path, entry=int(np.abs(state).argmax()) if entry is None else entry, limit=shown, ax=ax)
    ground = ax.axvspan(0, result.lower, color=NEVER, alpha=0.5, linewidth=0, label="safe under any switching")
    legend = ax.get_legend()
    ax.legend(handles=[*filter(None, legend.legend_handles if legend else ()), ground])
    return ax
