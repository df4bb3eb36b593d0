"""Pilot ensembles that find the ways to an escape, with no hint from the user.

Every cell gets the same number of paths, so a path that reaches new ground is split at once, and the cells are laid
anew as the ground grows. Each pass ends with a model, whose importance sharpens the cells of the next. With a
horizon, later passes follow that importance, so that the cells gather along the ways that are quick enough.
"""

import math
from typing import NamedTuple

import numpy as np

from rdeframe.checks import Floats
from rdeframe.paths import Fate, Motion, Paths, Stay, run
from rdeframe_standard.sampling.independent import PathStarts
from rdeframe_standard.splitting.allocation import Guide, even_shares
from rdeframe_standard.splitting.cells import Cells, Score
from rdeframe_standard.splitting.ensemble import DrawsOf, Ensemble, TiltedDraws
from rdeframe_standard.splitting.model import Model, PilotSteps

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


def explore(
    motion: Motion,
    state: Floats,
    weights: Floats,
    horizon: float,
    most: int,
    seed: list[int],
    draws: DrawsOf = TiltedDraws,
) -> Findings:
    """Run the passes from one start, each of `most` steps at most."""
    rng, start = np.random.default_rng(seed), Ensemble.at_start(motion, state, weights, 1)
    score, guide, recorded = Score.flat(len(start.points(motion))), None, list[PilotSteps]()
    for enough in _ENOUGH if horizon == np.inf else _ENOUGH_BY_HORIZON:
        last = _Pass(motion, draws(motion.system, rng, 1, horizon), start, score, guide, min(max(most, 1), _MOST_STEPS))
        if guide is None or last.in_time:
            recorded = [last.steps] if guide else [*recorded[-1:], last.steps]
        steps = _joined(recorded)
        model = Model.of(steps, score, min(len(steps.modes) // _STEPS_PER_CELL, _GUIDED_CELLS if guide else _CELLS))
        soon = model.importance(max(last.length / 2, 2))
        found = Guide(model.cells, soon if horizon == np.inf else model.importance_by(horizon), horizon)
        has_nothing = not (last.in_time if guide else steps.escapes.any())
        if has_nothing or last.in_time > enough or (last.has_traps and horizon == np.inf):
            break
        chances = soon.chance[0, model.sources]
        rows = rng.choice(np.flatnonzero(chances > 0), _FITTED_POINTS)
        score = Score.fitted(model.steps.points[:, rows], model.steps.modes[rows], np.log(chances[rows]))
        guide = found if horizon < np.inf else None
    return Findings(model, model.distribution(start.points(motion), weights), found, last.has_traps)


def explore_from_well(
    motion: Motion, well: PathStarts, state: Floats, weights: Floats, most: int, seed: list[int]
) -> Findings:
    """The same for a mean, where the start's own paths would escape before they had found the well."""
    model, _, guide, _ = explore(motion, well.states[0], np.eye(len(weights))[well.modes[0]], np.inf, most, seed)
    points = Ensemble.at_start(motion, state, weights, 1).points(motion)
    guide = Guide(guide.cells, guide.importance, np.inf, model.lasting())
    return Findings(model, model.distribution(points, weights), guide, False)


class _Pass:
    """One pilot ensemble, which runs as it is built.

    Attributes:
        steps: Those that its paths made.
        length: The number of its rounds.
        in_time: The weight that escaped by the horizon.
        has_traps: Whether a path was shown to be trapped.
    """

    def __init__(
        self, motion: Motion, draws: TiltedDraws, start: Ensemble, score: Score, guide: Guide | None, most: int
    ) -> None:
        self._motion, self._draws, self._score, self._guide = motion, draws, score, guide
        self._cells, self._recorded = (
            Cells.covering(start.points(motion), start.modes, score, _CELLS),
            list[PilotSteps](),
        )
        self._last, self._count, self._has_escapes = most, 1, False
        self.length, self.in_time, self.has_traps = 0, 0.0, False
        run(
            motion, draws, *start, max_rounds=most + 1, select=self._select, observers=[self._record], seeks_traps=False
        )
        self.steps = _joined(self._recorded)

    def _select(self, groups: dict[int, Paths]) -> dict[int, Paths]:
        ensemble, horizon = Ensemble.of(groups), self._draws.horizon
        if self._guide:
            ensemble = ensemble.only((ensemble.paths.clocks < horizon).nonzero()[0])
        if self.length >= self._last or not ensemble.paths.weights.sum() > 1 - _NEARLY_ALL:
            self.has_traps |= bool(ensemble.trapped(self._motion).any())
            return {}
        groups = self._resampled(ensemble).by_mode()
        self.length, self._count = self.length + 1, sum(paths.size for paths in groups.values())
        for mode in [mode for mode in groups if self._draws.absorbs(mode)]:  # These alone need a horizon to end.
            paths = groups.pop(mode)
            run(self._motion, self._draws, paths, mode, horizon=paths.clocks.max() + horizon, observers=[self._record])
        return groups

    def _resampled(self, ensemble: Ensemble) -> Ensemble:
        points = ensemble.points(self._motion)
        if self._guide:
            shares, _, keys = self._guide.allocation(ensemble, points, 1)
            return ensemble.resampled(_GUIDED_PATHS * shares, keys, self._draws.shifts())
        count = min(_FIRST_PATHS + _MORE_PATHS * self.length, _PATHS)
        if self.length.bit_count() == 1 or self.length % _NEW_CELLS_EVERY == 0:
            known = np.hstack([self._cells.centres[:-1], points]), np.append(self._cells.modes, ensemble.modes)
            self._cells = Cells.covering(*known, self._score, count // _PATHS_PER_CELL)
        located, _ = self._cells.locate(points, ensemble.modes)
        shares = even_shares(ensemble.paths, located, 1)
        return ensemble.resampled(count * shares, located.astype(float), self._draws.shifts())

    def _record(self, mode: int, paths: Paths, stay: Stay) -> None:
        before, escapes = Ensemble(paths, np.full(paths.size, mode)), stay.has(Fate.ESCAPED)
        after, ratios = (
            Ensemble(stay.after, np.broadcast_to(stay.successors, paths.size)),
            stay.after.weights / paths.weights,
        )
        ends = before.points(self._motion), before.modes, after.points(self._motion), after.modes
        self._recorded.append(self._thinned(PilotSteps(*ends, ratios, stay.spent, stay.has(Fate.GOES_ON), escapes)))
        if escapes.any() and not self._has_escapes:
            self._last = min(max(int(_AFTER_FIRST_ESCAPE * self.length), _FEWEST_STEPS), self._last)
            self._has_escapes = True
        self.in_time += float(stay.after.weights @ (escapes & (stay.after.clocks <= self._draws.horizon)))
        self.has_traps |= bool(stay.has(Fate.TRAPPED).any())
        if self._draws.horizon == np.inf and (self.has_traps or stay.is_cut_off.any()):
            self._last = 0  # The mean is infinite or will be unknown, and such steps are the costliest.

    def _thinned(self, steps: PilotSteps) -> PilotSteps:
        """A random part of the steps, if the coordinates of a whole round are too many to keep."""
        if (share := _RECORDED_ENTRIES / (len(steps.points) * self._count)) >= 1:
            return steps
        rows = self._draws.rng.choice(len(steps.modes), math.ceil(share * len(steps.modes)), replace=False)
        return PilotSteps(*(column[..., rows] for column in steps))  # type: ignore[arg-type]


def _joined(parts: list[PilotSteps]) -> PilotSteps:
    return PilotSteps(*(np.concatenate(columns, axis=-1) for columns in zip(*parts, strict=True)))
