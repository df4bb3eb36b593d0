"""Pilot ensembles that find the ways to an escape, with no hint from the user.

Every cell gets the same number of paths, so a path that reaches new ground is split at once, and the cells are laid
anew as the ground grows. Each pass ends with a model, whose importance sharpens the cells of the next. With a
horizon, later passes follow that importance, so that the cells gather along the ways that are quick enough.
"""

from typing import NamedTuple

import numpy as np

from rdeframe.checks import Floats
from rdeframe.paths.engine import PathStarts
from rdeframe.paths.motion import Motion
from rdeframe_standard.splitting.allocation import Guide, even_shares
from rdeframe_standard.splitting.cells import Cells, Score
from rdeframe_standard.splitting.ensemble import ESCAPES, GOES_ON, LOST, TRAPPED, Ensemble, Stepper
from rdeframe_standard.splitting.model import Model, Steps

# All tuning.
_ENOUGH = (0.1, 1e-4, 0.0)  # A pass is the last if this much weight escapes in it.
_ENOUGH_BY_HORIZON = (1e-2, 1e-4, 1e-6, 0.0)
_FIRST_PATHS, _MORE_PATHS, _PATHS, _GUIDED_PATHS = 192, 24, 1536, 4096  # A pass grows, so that an easy one is cheap.
_PATHS_PER_CELL, _STEPS_PER_CELL, _CELLS, _GUIDED_CELLS = 4, 192, 384, 768
_FEWEST_STEPS = 96  # Of a pass, unless nearly all its weight has escaped.
_MOST_STEPS = 1024
_AFTER_FIRST_ESCAPE = 2.0  # A pass lasts this many times as long as its first escape took.
_NEARLY_ALL = 0.99
_NEW_CELLS_EVERY = 12  # Steps.
_RECORDED_ENTRIES = 2**14  # Of the coordinates of one step's paths.
_FITTED_POINTS = 8192


class Findings(NamedTuple):
    """The last model, the start's distribution over its cells, its guide, and whether a path was shown trapped."""

    model: Model
    start: Floats
    guide: Guide
    has_traps: bool


class _Pass(NamedTuple):
    steps: Steps
    length: int
    in_time: float  # The weight that escaped by the horizon.
    has_traps: bool


def explore(motion: Motion, state: Floats, weights: Floats, horizon: float, most: int, seed: list[int]) -> Findings:
    """Run the passes from one start, each of `most` steps at most."""
    rng = np.random.default_rng(seed)
    stepper, start = Stepper(motion, horizon, rng), Ensemble.at_start(motion, state, weights, 1)
    score, guide, recorded = Score.flat(len(stepper.points(start))), None, list[Steps]()
    for enough in _ENOUGH if horizon == np.inf else _ENOUGH_BY_HORIZON:
        run = _one_pass(stepper, start, score, guide, min(max(most, 1), _MOST_STEPS), rng)
        if guide is None or run.in_time:
            recorded = [run.steps] if guide else [*recorded[-1:], run.steps]
        steps = _joined(recorded)
        model = Model.of(steps, score, min(len(steps.modes) // _STEPS_PER_CELL, _GUIDED_CELLS if guide else _CELLS))
        soon = model.importance(max(run.length / 2, 2))
        found = Guide(model.cells, soon if horizon == np.inf else model.importance_by(horizon), horizon)
        has_nothing = not (run.in_time if guide else steps.escapes.any())
        if has_nothing or run.in_time > enough or (run.has_traps and horizon == np.inf):
            break
        chances = soon.chance[0, model.sources]
        rows = rng.choice(np.flatnonzero(chances > 0), _FITTED_POINTS)
        score = Score.fitted(model.steps.points[:, rows], model.steps.modes[rows], np.log(chances[rows]))
        guide = found if horizon < np.inf else None
    return Findings(model, model.distribution(stepper.points(start), weights), found, run.has_traps)


def explore_from_well(
    motion: Motion, well: PathStarts, state: Floats, weights: Floats, most: int, seed: list[int]
) -> Findings:
    """The same for a mean, where the start's own paths would escape before they had found the well."""
    model, _, guide, _ = explore(motion, well.states[0], np.eye(len(weights))[well.modes[0]], np.inf, most, seed)
    points = Stepper(motion, np.inf, np.random.default_rng(seed)).points(Ensemble.at_start(motion, state, weights, 1))
    guide = Guide(guide.cells, guide.importance, np.inf, model.lasting())
    return Findings(model, model.distribution(points, weights), guide, False)


def _one_pass(
    stepper: Stepper, paths: Ensemble, score: Score, guide: Guide | None, most: int, rng: np.random.Generator
) -> _Pass:
    motion, points = stepper.motion, stepper.points(paths)
    cells, recorded = Cells.covering(points, paths.modes, score, _CELLS), list[Steps]()
    escaped, in_time, has_traps, last = 0.0, 0.0, False, most
    while len(recorded) < last and paths.weights.sum() > 1 - _NEARLY_ALL:
        if guide:
            shares, _, keys = guide.allocation(paths, points, 1)
            paths, parents = paths.resampled(_GUIDED_PATHS * shares, keys, rng.random(1))
        else:
            count = min(_FIRST_PATHS + _MORE_PATHS * len(recorded), _PATHS)
            if len(recorded).bit_count() == 1 or len(recorded) % _NEW_CELLS_EVERY == 0:
                known = np.hstack([cells.centres[:-1], points]), np.append(cells.modes, paths.modes)
                cells = Cells.covering(*known, score, count // _PATHS_PER_CELL)
            located, _ = cells.locate(points, paths.modes)
            paths, parents = paths.resampled(
                count * even_shares(paths, located, 1), located.astype(float), rng.random(1)
            )
        after, spent, fates = step = stepper(paths, 1, np.inf)
        before, points = points.take(parents, axis=1), stepper.points(after)
        escapes, ratios = fates == ESCAPES, after.weights / paths.weights
        recorded.append(
            _thinned(Steps(before, paths.modes, points, after.modes, ratios, spent, fates == GOES_ON, escapes), rng)
        )
        if escapes.any() and not escaped:
            last = min(max(int(_AFTER_FIRST_ESCAPE * len(recorded)), _FEWEST_STEPS), most)
        escaped += float(after.weights @ escapes)
        in_time += float(after.weights @ (escapes & (after.now <= stepper.horizon)))
        has_traps |= bool((fates == TRAPPED).any())
        if stepper.horizon == np.inf and (has_traps or (fates == LOST).any()):
            break  # The mean is infinite or will be unknown, and such steps are the costliest.
        kept = step.going_on[after.now[step.going_on] < guide.horizon] if guide else step.going_on
        paths, points = after.only(kept), points.take(kept, axis=1)
    has_traps |= bool(paths.trapped(motion).any())
    return _Pass(_joined(recorded), len(recorded), in_time, has_traps)


def _thinned(steps: Steps, rng: np.random.Generator) -> Steps:
    """A random part of the steps, if their coordinates are too many to keep."""
    if steps.points.size <= _RECORDED_ENTRIES:
        return steps
    rows = rng.choice(len(steps.modes), max(_RECORDED_ENTRIES // len(steps.points), 1), replace=False)
    return Steps(*(column[..., rows] for column in steps))  # type: ignore[arg-type]


def _joined(parts: list[Steps]) -> Steps:
    return Steps(*(np.concatenate(columns, axis=-1) for columns in zip(*parts, strict=True)))
