"""The workloads as users of SciPy and heyoka would solve them, each in its quickest set-up that we found.

Both integrate the linear system for [U; V] and stop at a zero of U, which is several times quicker than
following Y into its pole.
"""

import numpy as np
from scipy.integrate import solve_bvp, solve_ivp
from scipy.linalg import expm

TOLERANCE = 1e-12


def _first_entry(t, x):
    return x[0]


_first_entry.terminal = True


def _scipy_stay(matrix, x, duration):
    run = solve_ivp(
        lambda t, x: matrix @ x, (0, duration), x, "DOP853", events=_first_entry, rtol=TOLERANCE, atol=TOLERANCE
    )
    return run.t[-1], run.y[:, -1], run.status == 1


def scipy_map(matrix, states, horizon):
    stays = [_scipy_stay(matrix, np.append(1.0, state), horizon) for state in states]
    return np.array([time if escaped else np.nan for time, _, escaped in stays])


def scipy_paths(matrices, state, count, rng):
    times = np.zeros(count)
    for path in range(count):
        x, mode, escaped = np.append(1.0, state), 0, False
        while not escaped:
            time, x, escaped = _scipy_stay(matrices[mode], x, rng.exponential())
            times[path], mode = times[path] + time, 1 - mode
    return times


def scipy_curve(angles, omega):
    """The first mesh is the coarsest that gives 1e-10, so that no time goes into refining it."""
    slopes, source = np.array([[1 / omega, -1 / omega], [1.0, -1.0]]), np.array([[-1 / omega], [1.0]])
    mesh = np.linspace(-np.pi / 2, np.pi / 2, 420)
    solution = solve_bvp(
        lambda x, y: slopes @ y + source,
        lambda left, right: np.array([right[0], left[1]]),
        mesh,
        np.zeros((2, len(mesh))),
        fun_jac=lambda x, y: np.broadcast_to(slopes[:, :, None], (2, 2, len(x))),
        tol=1e-8,
    )
    return solution.sol(angles)[0]


def scipy_large(a):
    """DOP853 on Y until it is large, then one Newton step to the pole."""
    order = len(a)

    def slope(t, y):
        y = y.reshape(order, order)
        half = (a + y / 2) @ y
        return (np.eye(order) + half + half.T).ravel()

    def is_large(t, y):
        return y[:: order + 1].sum() - 1e5

    is_large.terminal = True
    run = solve_ivp(slope, (0, 10), np.zeros(order**2), "DOP853", events=is_large, t_eval=[], rtol=1e-8, atol=1e-10)
    return run.t_events[0][0] + 1 / np.linalg.eigvalsh(a + run.y_events[0][0].reshape(order, order))[-1]


def lsoda_regulator(a, reach, cost, terminal, horizon):
    """P at 201 even times, forward. One product serves the linear and the quadratic term. A may be a function."""
    order, half_reach, varies = len(cost), reach / 2, callable(a)

    def slope(t, p):
        p = p.reshape(order, order)
        half = p @ ((a(horizon - t) if varies else a) - half_reach @ p)
        return (cost + half + half.T).ravel()

    times = np.linspace(0, horizon, 201)
    run = solve_ivp(slope, (0, horizon), terminal.ravel(), "LSODA", t_eval=times, rtol=1e-10, atol=1e-12)
    return run.y.T.reshape(-1, order, order)[::-1]


def plain_doubling(a, reach, cost, horizon):
    """P at 201 even times from a zero terminal weight: one step is doubled up to their spacing, and reused."""
    order, matrix = len(a), np.block([[-a, reach], [cost, a.T]]) * (horizon / 200)
    doublings, one = max(int(np.ceil(np.log2(np.abs(matrix).sum(axis=0).max()))), 0), np.eye(order)
    step = expm(matrix / 2**doublings)
    f = np.linalg.inv(step[:order, :order])
    g, h = f @ step[:order, order:], step[order:, :order] @ f
    for _ in range(doublings):
        solved_f, solved_g = np.hsplit(np.linalg.solve(one + g @ h, np.hstack([f, g])), 2)
        f, g, h = f @ solved_f, g + f @ solved_g @ f.T, h + f.T @ h @ solved_f
    found = np.zeros((201, order, order))
    for at in range(199, -1, -1):
        found[at] = h + f.T @ found[at + 1] @ np.linalg.solve(one + g @ found[at + 1], f)
    return found


class Heyoka:
    """Integrators for some matrices, compiled before any timing."""

    def __init__(self, matrices):
        import heyoka as hy

        self.lanes, self.finished = hy.recommended_simd_size(), hy.taylor_outcome.time_limit
        x = hy.make_vars(*(f"x{i}" for i in range(len(matrices[0]))))
        systems = [
            [(xi, hy.sum([float(a) * xj for a, xj in zip(row, x, strict=True)])) for xi, row in zip(x, m, strict=True)]
            for m in matrices
        ]
        self.single = [
            hy.taylor_adaptive(s, [1.0] * len(x), tol=TOLERANCE, t_events=[hy.t_event(x[0])]) for s in systems
        ]
        self.zeros = zeros = []

        def record(integrator, time, direction, lane):
            zeros.append((lane, time))

        start = np.ones((len(x), self.lanes))
        self.batch = [
            hy.taylor_adaptive_batch(s, start, tol=TOLERANCE, nt_events=[hy.nt_event_batch(x[0], record)])
            for s in systems
        ]

    def map_singly(self, states, horizon):
        integrator, times = self.single[0], np.full(len(states), np.nan)
        x = integrator.state
        for row, frame in enumerate(np.column_stack([np.ones(len(states)), states])):
            x[:], integrator.time = frame, 0.0
            integrator.reset_cooldowns()
            if integrator.propagate_until(horizon)[0] != self.finished:
                times[row] = integrator.time
        return times

    def map_in_batches(self, states, horizon):
        frames = np.column_stack([np.ones(len(states)), states])
        return self._stays(0, frames, np.full(len(states), horizon))[0]

    def paths_singly(self, state, count, rng):
        times, start, holds = np.empty(count), np.append(1.0, state), iter(rng.exponential(size=8 * count).tolist())
        views = [integrator.state for integrator in self.single]
        for path in range(count):
            x, mode, now, outcome = start, 0, 0.0, self.finished
            while outcome == self.finished:
                integrator = self.single[mode]
                views[mode][:], integrator.time = x, now
                integrator.reset_cooldowns()
                outcome = integrator.propagate_for(next(holds))[0]
                x, mode, now = views[mode], 1 - mode, integrator.time
            times[path] = now
        return times

    def paths_in_batches(self, state, count, rng):
        times, rows, frames, mode = np.zeros(count), np.arange(count), np.tile(np.append(1.0, state), (count, 1)), 0
        while len(rows):
            holds = rng.exponential(size=len(rows))
            zeros, frames = self._stays(mode, frames, holds)
            times[rows] += np.fmin(zeros, holds)
            rows, frames, mode = rows[np.isnan(zeros)], frames[np.isnan(zeros)], 1 - mode
        return times

    def _stays(self, mode, frames, durations):
        """The first zero within each duration, and the frames at its end."""
        count, integrator = len(frames), self.batch[mode]
        padded = np.arange(-(-count // self.lanes) * self.lanes).reshape(-1, self.lanes) % count
        blocks, ends = np.ascontiguousarray(frames[padded].transpose(0, 2, 1)), durations[padded].tolist()
        x, zeros = integrator.state, np.full(padded.shape, np.nan)
        for index, block in enumerate(blocks):
            x[:] = block
            integrator.set_time(0.0)
            integrator.propagate_until(ends[index])
            block[:] = x
            while self.zeros:
                lane, time = self.zeros.pop()
                zeros[index, lane] = time
        return zeros.ravel()[:count], blocks.transpose(0, 2, 1).reshape(-1, frames.shape[1])[:count]
