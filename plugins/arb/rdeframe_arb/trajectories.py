"""Y at given times, each enclosed by itself to the accuracy asked for."""

import math
from bisect import bisect_left
from functools import partial
from typing import Any, NamedTuple

import attrs
import numpy as np
from flint import arb, arb_mat, fmpq

import rdeframe as rf
from rdeframe.checks import Floats
from rdeframe.results import Reason
from rdeframe_arb.answers import escape_result, for_each_start
from rdeframe_arb.balls.flow import Flow, State
from rdeframe_arb.balls.matrices import largest
from rdeframe_arb.budget import Budget, Limits
from rdeframe_arb.exact.matrices import identity
from rdeframe_arb.exact.reduction import Reduction, reduced
from rdeframe_arb.exact.system import ExactSystem
from rdeframe_arb.listing import Listing, listed
from rdeframe_arb.reasons import PAST_DOUBLES, REMEDIES, ImpreciseError, UndecidedError
from rdeframe_arb.rounding import decimal, double_with_error, rational

_NEGLIGIBLE_BITS = 1100  # A ball around Y = 0 never gets a relative accuracy. Below 2⁻¹¹⁰⁰, no double can tell.


class _Path(NamedTuple):
    """One start's rows of a `Trajectory`."""

    states: Floats
    error: Floats
    log_det: Floats
    texts: Any
    listings: dict[int, Listing]  # By the direction of time.
    reasons: list[str]


def trajectories(problem: rf.TrajectoryProblem, limits: Limits) -> rf.Trajectory:
    times = problem.times
    directions = [sign for sign in (1, -1) if (sign * times > 0).any()] or [1]
    paths, details = for_each_start(problem, limits, partial(_path, problem, directions))
    horizon = float((directions[0] * times).max(initial=0.0))
    escape = escape_result([path.listings[directions[0]] for path in paths], horizon, {"proof": True})
    remedies = {reason: REMEDIES[reason] for reason in escape.reason if reason in REMEDIES}
    poles: Any = [
        np.sort([sign * bracket.time for sign, own in path.listings.items() for bracket in own.brackets])
        for path in paths
    ]
    shape = (len(paths), len(times), *problem.system.state_shape)
    return rf.Trajectory(
        times=times,
        states=np.reshape([path.states for path in paths], shape),
        error=np.reshape([path.error for path in paths], shape[:2]),
        log_det=np.reshape([path.log_det for path in paths], shape[:2]),
        escape=attrs.evolve(escape, solver="arb", remedies=remedies),
        poles=poles,
        reason=np.array(
            [Reason("; ".join(dict.fromkeys(path.reasons)), causes=path.reasons) for path in paths], dtype=object
        ),
        details={"decimal": np.reshape([path.texts for path in paths], shape).astype(str), **details},
    )


def _path(problem: rf.TrajectoryProblem, directions: list[int], start: ExactSystem, budget: Budget) -> _Path:
    times, shape = problem.times, (len(problem.times), *problem.system.state_shape)
    error, log_det = np.full((2, len(times)), np.nan)
    path = _Path(np.full(shape, np.nan), error, log_det, np.full(shape, "", dtype=object), {}, [])
    for sign in directions:
        system, elapsed = start if sign > 0 else start.reversed(), sign * times
        horizon = float(elapsed.max(initial=0.0))
        budget.restart()
        listing = listed(system, horizon, budget, most=None if problem.through_poles else 1, counts=False)
        path.listings[sign] = listing
        is_in_escape = sign == directions[0] and not listing.brackets
        if listing.reason and listing.complete_to < horizon and not is_in_escape:
            words = f"poles are listed only up to t = {sign * listing.complete_to:.6g}, as {listing.reason}"
            path.reasons.append(Reason(words, "poles-missing", causes=[listing.reason]))
        budget.restart()
        reduction = reduced(system)
        flow = Flow(reduction.system, budget)
        for index in sorted(np.flatnonzero(elapsed >= 0).tolist(), key=elapsed.__getitem__):
            time = rational(elapsed[index])
            if not (_has_state(listing, time, problem.through_poles) if time else system.starts_finite()):
                continue
            try:
                budget.renew()
                _record(
                    path, index, budget.persist(partial(_accurate_state, flow, reduction, time, budget)), budget.digits
                )
            except UndecidedError as error:
                words = f"Y is nan from t = {times[index]:.6g} on, as {error.reason}"
                path.reasons.append(Reason(words, "states-missing", causes=[error.reason]))
                break
    return path


def _has_state(listing: Listing, time: fmpq, through_poles: bool) -> bool:
    if through_poles:
        begun = bisect_left(listing.brackets, time, key=lambda bracket: bracket.poles[0].lower)
        return not (begun and any(pole.lower < time < pole.upper for pole in listing.brackets[begun - 1].poles))
    clear = listing.brackets[0].poles[0].lower if listing.brackets else listing.reached
    return clear is None or bool(time <= clear)


def _accurate_state(flow: Flow, reduction: Reduction, time: fmpq, budget: Budget) -> State:
    """Y to within the goal, relative to its largest entry, and log|det U| relative to the larger of itself and 1."""
    tolerance = arb(2) ** -budget.goal
    for small in flow.states(time):
        state = _lifted(small, reduction, time)
        entries = state.y.entries()
        if not (all(entry.is_finite() for entry in entries) and state.log_det.is_finite()):
            continue
        size, radius = largest(entries), largest(entry.rad() for entry in entries)
        is_accurate = radius <= tolerance * size or size < tolerance * arb(2) ** -_NEGLIGIBLE_BITS
        if is_accurate and state.log_det.rad() <= tolerance * (1 + abs(state.log_det)):
            return state
    raise ImpreciseError


def _lifted(state: State, reduction: Reduction, time: fmpq) -> State:
    k = reduction.right.nrows()
    padded = [[0] * (k - len(row)) + row for row in state.y.tolist()]
    frame = arb_mat([*identity(k).tolist(), *padded])
    log_det = state.log_det + arb(abs(reduction.scale)).log() + arb(reduction.rate * time)
    return State(arb_mat(reduction.left) * frame * arb_mat(reduction.right), log_det)


def _record(path: _Path, index: int, state: State, digits: int) -> None:
    entries = state.y.entries()
    doubles, errors = zip(*map(double_with_error, entries), strict=True)
    path.texts[index].flat = [decimal(entry, digits) for entry in entries]
    if max(errors) < math.inf:
        path.states[index].flat, path.error[index], path.log_det[index] = doubles, max(errors), float(state.log_det)
    else:
        path.reasons.append(Reason(f"Y is nan where {PAST_DOUBLES}", "states-missing", causes=[PAST_DOUBLES]))
