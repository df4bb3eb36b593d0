"""The error covariance P of a Kalman filter for dx/dt = Ax + w and y = Cx + v, in forward time.

With continuous measurements P' = AP + PAᵀ + W − PGP, where G = CᵀV⁻¹C. A sample takes P to P(I + GP)⁻¹. With several
sensors, bit s of a mode's number says that sensor s gives nothing, and G has the rows of the others.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rdeframe.checks import Flags, Floats, brief, real_array
from rdeframe.errors import InputError
from rdeframe.models.coefficients import (
    Coefficient,
    Schedule,
    definite,
    matrix,
    semidefinite,
    square,
    symmetric,
    timing,
    unbounded_start,
)
from rdeframe.models.parameters import built_by, snapshots, times_of
from rdeframe.models.plants import takes_observed_plant
from rdeframe.models.weights import Weights
from rdeframe.systems import Jump, RiccatiSystem, Subspace, SwitchedSystem, TimeVaryingSystem
from rdeframe.systems.distributions import read_law
from rdeframe.systems.rationals import Rationals, rationals, solved_exactly

MAX_SENSORS = 6  # Each doubles the modes.


@takes_observed_plant
def kalman_filter(
    A: Any,
    C: Coefficient | None = None,
    W: Coefficient | None = None,
    V: Coefficient | None = None,
    *,
    start: ArrayLike | None = None,
    breakpoints: Sequence[float] = (),
    times: ArrayLike | None = None,
    interpolation: str | None = None,
) -> Any:
    """The covariance of a Kalman filter that measures all the time.

    Args:
        A: Shape (n, n), in dx/dt = Ax + w. A python-control or scipy.signal model may stand for A and C.
        C: Shape (p, n), in y = Cx + v. With C and V both None, the sensor is off.
        W: The intensity of w, semidefinite with shape (n, n), or a number for a multiple of I.
        V: That of v, positive definite with shape (p, p), or a number.
        start: P at t = 0, as W. None is zero. An inf, or an inf on the diagonal, is a state of which nothing is known.
        breakpoints: Any matrix but `start` may be a function of time. These are the times at which one jumps.
        times: Those of the samples, if a matrix holds some along a first axis.
        interpolation: "hold", "linear" or "cubic", between the samples. None is "linear".

    Returns:
        A `RiccatiSystem` with a `start`, or a `TimeVaryingSystem` if a matrix varies.

    Examples:
        >>> level = rf.models.kalman_filter(A=0, C=1, W=0, V=2, start=np.inf)  # P = V/t
        >>> rf.trajectory(level, None, [1, 4]).states.ravel().round(6).tolist()
        [2.0, 0.5]
    """
    given = snapshots(A=A, C=C, W=W, V=V)
    timed = timing(given, times, interpolation, None, breakpoints)
    plant = _Plant(timed.matrices)
    system: Any
    if timed.varies:
        system = TimeVaryingSystem(plant.matrices, plant.order, breakpoints=timed.breakpoints, vectorized=True)
        system._domain = (-math.inf, math.inf) if timed.horizon is None else (0.0, timed.horizon)
    else:
        system = _Filter(plant)
    system.start = _start(start, plant.order)
    settings = {"breakpoints": times_of(breakpoints), "interpolation": interpolation}
    return built_by(kalman_filter, system, **given, **snapshots(start=start, times=times), **settings)


@takes_observed_plant
def switched_filter(
    A: Any,
    C: ArrayLike | None = None,
    W: ArrayLike | None = None,
    V: ArrayLike | None = None,
    *,
    failure: ArrayLike,
    repair: ArrayLike,
    sensors: ArrayLike | None = None,
    start: ArrayLike | None = None,
) -> Any:
    """A Kalman filter whose sensors fail and come back, each independently of the others.

    The other arguments are those of `kalman_filter`, and are constant.

    Args:
        failure: How often a working sensor fails, in a unit of time: one rate for all, or one for each sensor.
        repair: How often one that is out comes back.
        sensors: For each row of C, the number of its sensor, from zero. By default all rows are one sensor or, given
            several rates, each row is one.

    Returns:
        A `SwitchedSystem` with a `start`. In mode 0 all sensors work, and sensor s adds 2ˢ to the mode while it is out.

    Examples:
        >>> both = rf.models.switched_filter(A=0, C=[[1], [1]], W=1, V=1, failure=[1, 2], repair=5)
        >>> both.generator[0].tolist()
        [-3.0, 1.0, 2.0, 0.0]
    """
    given = snapshots(A=A, C=C, W=W, V=V, failure=failure, repair=repair, sensors=sensors)
    plant = _constant_plant(given)
    is_out, rows, (failures, repairs) = _outages(plant, sensors, failure=failure, repair=repair)
    modes, generator = np.arange(len(is_out)), np.zeros((len(is_out),) * 2)
    generator[modes[:, None], modes[:, None] ^ 2 ** np.arange(len(failures))] = np.where(is_out, repairs, failures)
    system: Any = SwitchedSystem(
        tuple(_Filter(plant, own) for own in rows), generator=generator - np.diag(generator.sum(axis=1))
    )
    system.start = _start(start, plant.order)
    return built_by(switched_filter, system, **given, **snapshots(start=start))


@takes_observed_plant
def sampled_filter(
    A: Any,
    C: ArrayLike | None = None,
    W: ArrayLike | None = None,
    V: ArrayLike | None = None,
    *,
    start: ArrayLike | None = None,
    gaps: Any = None,
    arrival: ArrayLike = 1.0,
    sensors: ArrayLike | None = None,
    discrete: bool = False,
) -> Any:
    """A Kalman filter whose measurements come as samples, which may be lost.

    The other arguments are those of `switched_filter`. V is the covariance of a sample's error, and `start` is finite.

    Args:
        gaps: The time from one sample to the next, and from t = 0 to the first: a number, or a law as for `holding`.
            A discrete plant needs none: it has its own dt, or 1.
        arrival: The chance that a sample arrives: one for all sensors, or one for each.
        discrete: Whether A and W are those of one step, x ← Ax + w. Then A may be singular, and the state is the
            covariance of the prediction: each step measures, and then predicts. A plant with a dt is discrete.

    Returns:
        A `SwitchedSystem` with a `start`. Its mode tells of the last sample: 0 if all of it arrived, and 2ˢ more if
        that of sensor s was lost. At a sample's own time, the state is the one after it.

    Examples:
        >>> average = rf.models.sampled_filter(A=0, C=1, W=0, V=1, start=1, gaps=0.5)
        >>> rf.sample_paths(average, None, [0.4, 0.5, 1.5], paths=1).states.ravel().tolist()
        [1.0, 0.5, 0.25]
    """
    given = snapshots(A=A, C=C, W=W, V=V, arrival=arrival, sensors=sensors)
    plant = _constant_plant(given)
    if gaps is None and not discrete:
        raise InputError("gaps is missing. Pass the time between samples or its law, or discrete=True.")
    law = read_law(1.0 if gaps is None else gaps, "gaps")
    is_lost, rows, (arrivals,) = _outages(plant, sensors, arrival=arrival)
    if (arrivals > 1).any():
        raise InputError(f"arrival is a chance, and must be at most 1, got {arrivals.max():g}.")
    chances = np.where(is_lost, 1 - arrivals, arrivals).prod(axis=1)[: 1 if arrivals.min() == 1 else None]
    order, modes, jumps = plant.order, range(len(chances)), dict[tuple[int, int], Jump]()
    transition, noise = (plant.a.first, plant.w(0.0)) if discrete else (np.eye(order), np.zeros((order, order)))
    for target in np.flatnonzero(chances * (law.rate != 0)).tolist():
        information = plant.matrices(0.0, rows[target])[:order, order:]
        if discrete or information.any():
            jump = Jump.of_filter(transition, information, noise)
            jumps |= {(source, target): jump for source in modes}
    between = RiccatiSystem(np.zeros((2 * order, 2 * order)), order) if discrete else _Filter(plant, rows[-1])
    system: Any = SwitchedSystem(
        tuple(between for _ in modes), holding=law, transitions=[chances for _ in modes], jumps=jumps
    )
    system.start = _start(start, plant.order)
    if isinstance(system.start, Subspace):
        raise InputError("start must be finite, since nothing is measured before the first sample. Pass, say, 1e12.")
    return built_by(sampled_filter, system, **given, **snapshots(start=start), gaps=gaps, discrete=discrete)


class _Filter(RiccatiSystem):
    def __init__(self, plant: "_Plant", rows: Flags | None = None) -> None:
        super().__init__(plant.matrices(0.0, rows), plant.order)
        self._weights = plant.weights(0.0, rows)

    def exact_matrix(self) -> Rationals:
        """Formed without rounding, which would spoil the rank of G."""
        return Weights._make(map(rationals, self._weights)).matrix(solved_exactly)


class _Plant:
    """The checked A, C, W and V. A filter's equation is that of a regulator for Aᵀ and Cᵀ, with the weights W and V."""

    def __init__(self, given: dict[str, Any]) -> None:
        self.a = Schedule(given["A"], "A", square)
        self.order, is_off = self.a.shape[0], given["C"] is None and given["V"] is None
        if missing := [name for name in ("W" if is_off else "CWV") if given[name] is None]:
            raise InputError(f"{missing[0]} is missing. Pass it as a matrix. Only C and V together may be None.")
        self.c = Schedule(np.zeros((1, self.order)) if is_off else given["C"], "C", matrix, None, self.order)
        self._w = Schedule(given["W"], "W", symmetric, self.order)
        self._v = Schedule(1.0 if is_off else given["V"], "V", symmetric, self.c.shape[0])
        semidefinite(self._w.first, "W")
        definite(self._v.first, "V", "Give every measurement some noise")

    def w(self, times: Any) -> Floats:
        return semidefinite(self._w(times), "W")

    def weights(self, times: Any, rows: Flags | None = None) -> Weights:
        """With only some rows of C, if those are given. The others keep their place, and measure nothing."""
        c, v = self.c(times), definite(self._v(times), "V", "Give every measurement some noise")
        if rows is not None:
            c, v = c * rows[:, None], np.where(np.outer(rows, rows), v, np.eye(len(v)))
        return Weights(self.a(times).mT, c.mT, self.w(times), v, np.zeros(self.c.shape[::-1]), np.zeros(self.a.shape))

    def matrices(self, times: Any, rows: Flags | None = None) -> Floats:
        """Those of the equation. G is formed as a square, which is semidefinite however ill-conditioned V is."""
        weights = self.weights(times, rows)
        whitened = np.linalg.solve(np.linalg.cholesky(weights.r), weights.b.mT)
        return weights._replace(b=whitened.mT, r=np.eye(self.c.shape[0])).matrix()


def _constant_plant(given: dict[str, Any]) -> _Plant:
    for name in (name for name, value in given.items() if callable(value) or np.ndim(value) > 2):
        raise InputError(f"{name} must be constant, since the modes of a switched system are. Pass one matrix.")
    return _Plant(given)


def _start(start: Any, order: int) -> Floats | Subspace:
    found = unbounded_start(start, "start", order)
    if not isinstance(found, Subspace):
        return real_array(semidefinite(found, "start"), "start")
    semidefinite(found.frame[:order].T @ found.frame[order:], "start")
    return found


def _outages(plant: _Plant, sensors: Any, **numbers: Any) -> tuple[Flags, Flags, list[Floats]]:
    """Whether each sensor is out, at [mode, sensor]; whether each row of C is used; and each number, by sensor."""
    each, outputs = {name: real_array(value, name).ravel() for name, value in numbers.items()}, plant.c.shape[0]
    default = np.arange(outputs) * (max(map(len, each.values())) > 1)
    owners = default if sensors is None else real_array(sensors, "sensors").ravel()
    count = len(np.unique(owners))
    if len(owners) != outputs or not np.array_equal(np.unique(owners), np.arange(count)):
        raise InputError(
            f"sensors must give each of the {outputs} rows of C a number, from 0 and with none left out, "
            f"got {brief(sensors)}. For two rows of one sensor and one of another, pass [0, 0, 1]."
        )
    if count > MAX_SENSORS:
        raise InputError(f"There are {count} sensors, past the limit of {MAX_SENSORS}. Group rows of C by sensors=.")
    for name, values in each.items():
        if len(values) not in (1, count) or (values < 0).any():
            raise InputError(
                f"{name} must be one number or {count}, one for each sensor, and not negative, got "
                f"{brief(values.tolist())}. If a sensor has several rows of C, say so by sensors=."
            )
    is_out = (np.arange(2**count)[:, None] >> np.arange(count)) % 2 == 1
    return is_out, ~is_out[:, owners.astype(int)], [np.broadcast_to(values, count) for values in each.values()]
