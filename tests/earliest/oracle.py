"""An independent search for early escapes: frames moved by SciPy's exponential, and an evolution strategy.

An escape counts only where det U or a limit's margin is seen to change its sign, so each time is truly reached.
"""

import numpy as np
from scipy.linalg import expm

_PARTS = 16  # Of a stay, at whose ends the signs are read.
_STAYS = 10


def _is_over(system, limits, start, frames):
    k = system.k
    is_over = np.linalg.det(frames[:, :k]) <= 0
    states = frames[:, k:] @ np.linalg.inv(np.where(is_over[:, None, None], np.eye(k), frames[:, :k]))
    for limit in limits:
        if limit.kind == "eigenvalue":
            counts = [(np.linalg.eigvalsh(each) > limit.level).sum(axis=-1) for each in (states, start)]
            is_over |= counts[0] != counts[1]
        else:
            is_over |= (limit.quantity(states) > limit.level) != (limit.quantity(start) > limit.level)
    return is_over, np.concatenate([np.broadcast_to(np.eye(k), (len(frames), k, k)), states], axis=1)


def escape_times(system, limits, start, modes, durations):
    """For schedules at [row, stay]; inf where none is seen. Each is an upper bound, by about 1e-10 of its last stay."""
    matrices, count = np.array([mode.matrix for mode in system.modes]), len(modes)
    frames = np.tile(np.vstack([np.eye(system.k), start]), (count, 1, 1))
    clocks, times, rows = np.zeros(count), np.full(count, np.inf), np.arange(count)
    ends = np.zeros((count, *matrices.shape[1:])), np.zeros(count)  # The matrix and the length of each last part.

    def move(maps, lengths):
        nonlocal rows
        is_over, moved = _is_over(system, limits, start, maps @ frames[rows])
        times[rows[is_over]] = (clocks[rows] + lengths)[is_over]
        ends[0][rows[is_over]], ends[1][rows[is_over]] = matrices[modes[rows[is_over], turn]], lengths[is_over]
        rows = rows[~is_over]
        frames[rows], clocks[rows] = moved[~is_over], clocks[rows] + lengths[~is_over]
        return maps[~is_over], lengths[~is_over]

    for turn in range(modes.shape[1]):
        if turn and system.jump_maps and len(rows):
            jumps = [system.jump_maps.get(pair) for pair in zip(modes[rows, turn - 1], modes[rows, turn], strict=True)]
            move(np.array([each.matrix if each else np.eye(len(frames[0])) for each in jumps]), np.zeros(len(rows)))
        lengths = durations[rows, turn] / _PARTS
        maps = expm(matrices[modes[rows, turn]] * lengths[:, None, None]) if len(rows) else None
        for _ in range(_PARTS if len(rows) else 0):
            maps, lengths = move(maps, lengths)
    if np.isfinite(times[best := times.argmin()]):  # Bisection, for the best alone.
        low, high = 0.0, ends[1][best]
        for _ in range(32):
            middle = (low + high) / 2
            is_over = _is_over(system, limits, start, (expm(ends[0][best] * middle) @ frames[best])[None])[0][0]
            low, high = (low, middle) if is_over else (middle, high)
        times[best] = clocks[best] + high
    return times


def replayed(system, limits, start, schedule):
    """The escape time of one schedule, whose last stay may run on a little."""
    modes, durations = (np.array([each]) for each in zip(*schedule, strict=True))
    durations[0, -1] += 1e-7 * durations.sum()
    return escape_times(system, limits, start, modes, durations)[0]


def best_time(system, limits, start, reach, rng, rounds=20, size=48):
    """The earliest escape that is found from mode 0, with stays of up to `reach`."""
    shortest, longest = np.array([law.bounds for law in system.stay_laws]).T
    follows = (system.jump_probabilities > 0) | np.diag(np.isinf(shortest))
    modes = np.zeros((4 * size, _STAYS), dtype=int)
    for turn in range(1, _STAYS):
        modes[:, turn] = (follows[modes[:, turn - 1]] * rng.random((len(modes), len(follows)))).argmax(axis=1)
    durations, best = reach * rng.random(modes.shape) ** 3 * (rng.random(modes.shape) > 0.3), np.inf
    for done in range(rounds):
        durations = np.where(np.isinf(shortest[modes]), reach / 4, np.clip(durations, shortest[modes], longest[modes]))
        times = escape_times(system, limits, start, modes, durations)
        best, parents = min(best, times.min()), times.argsort()[np.arange(size) % max(8 - done, 1)]
        steps = min(reach, best) * 10 ** rng.uniform(-4, -0.5, (size, 1)) * (np.arange(size) > 0)[:, None]
        modes, durations = modes[parents], durations[parents] + steps * rng.standard_normal((size, _STAYS))
    return best
