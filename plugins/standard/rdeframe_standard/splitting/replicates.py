"""Independent ensembles under one fixed guide, and what each of them counts."""

from typing import NamedTuple

import attrs
import numpy as np

from rdeframe.checks import Floats
from rdeframe.paths import Fate, Motion, Paths, Stay, run
from rdeframe_standard.splitting.allocation import Guide
from rdeframe_standard.splitting.ensemble import DrawsOf, Ensemble, TiltedDraws, totals

_FEWEST = 1 / 16  # Tuning. The share of the paths that is kept once most escapes before a horizon are over.
_LEAST_FACTOR = 0.25  # Keeps weights positive.
PARTS = 4


@attrs.frozen(eq=False)
class Ensembles:
    """Replicates of `size` paths that run side by side for `steps` steps. The seed and the key fix their numbers."""

    motion: Motion
    state: Floats
    weights: Floats
    guide: Guide
    replicates: int
    size: int
    steps: int
    seed: int
    key: tuple[int, ...]
    draws: DrawsOf = TiltedDraws


class Counts(NamedTuple):
    """Sums over weighted paths, with a row for each replicate.

    Attributes:
        time: The time that they survived, at [replicate, part]. The steps are cut into PARTS equal parts.
        escaped: The weight that escaped, at [replicate, part].
        square: The growth of the square of their clocks.
        left: The weight that is still going at the end.
        clock: Its sum of clocks.
        lost: The weight that was cut off on the way.
        trapped: The weight that is shown never to escape.
        work: The number of steps of single paths, at [replicate, mode].
        reached: If there are limits, `escaped` at [replicate, part, limit or pole].
    """

    time: Floats
    escaped: Floats
    square: Floats
    left: Floats
    clock: Floats
    lost: Floats
    trapped: Floats
    work: Floats
    reached: Floats


@np.errstate(over="ignore", invalid="ignore")  # The squares of huge times.
def run_replicates(task: Ensembles) -> Counts:
    """Alternate resampling and steps."""
    rng = np.random.default_rng(np.random.SeedSequence(task.seed, spawn_key=task.key))
    sampler = _Sampler(task, draws := task.draws(task.motion.system, rng, task.replicates, task.guide.horizon))
    start = Ensemble.at_start(task.motion, task.state, task.weights, task.replicates)
    run(
        task.motion,
        draws,
        start.paths,
        start.modes,
        select=sampler.select,
        observers=[sampler.count],
        horizon=task.guide.horizon,
        max_rounds=task.steps + 1,
        seeks_traps=False,
    )
    return sampler.counts


class _Sampler:
    """The resampling before each step, and the sums that the steps add to."""

    def __init__(self, task: Ensembles, draws: TiltedDraws) -> None:
        self._task, self._draws, self._steps, count = task, draws, 0, task.replicates
        self._endings = len(task.motion.limits) + bool(task.motion.limits)
        rows = [(PARTS,)] * 2 + [()] * 5 + [task.weights.shape, (PARTS, self._endings)]
        self.counts = Counts(*(np.zeros((count, *row)) for row in rows))

    def select(self, groups: dict[int, Paths]) -> dict[int, Paths]:
        task, counts, count, ensemble = self._task, self.counts, self._task.replicates, Ensemble.of(groups)
        is_mean = task.guide.horizon == np.inf
        if self._steps == task.steps or not ensemble.paths.size or (is_mean and (counts.lost + counts.trapped).any()):
            held = ensemble.trapped(task.motion)
            counts.left[:], counts.clock[:] = (
                ensemble.totals(~held, count),
                ensemble.totals(ensemble.paths.clocks, count),
            )
            counts.trapped[:] += ensemble.totals(held, count)
            return {}
        self._steps += 1
        shares, chances, keys = task.guide.allocation(ensemble, ensemble.points(task.motion), count)
        if not is_mean:
            to_come = ensemble.totals(chances, count)
            shares *= np.maximum(to_come / (to_come + counts.escaped.sum(axis=1) + 1e-300), _FEWEST)[
                ensemble.paths.rows
            ]
        copies = ensemble.resampled(task.size * shares, keys, self._draws.shifts())
        return (_with_totals(copies, ensemble.totals(1.0, count)) if is_mean else copies).by_mode()

    def count(self, mode: int, paths: Paths, stay: Stay) -> None:
        counts, count, part = self.counts, self._task.replicates, (self._steps - 1) * PARTS // self._task.steps
        stay = self._draws.settled(mode, paths, stay)
        counts.time[:, part] += totals(stay.after, stay.spent, count)
        counts.escaped[:, part] += totals(stay.after, stay.has(Fate.ESCAPED), count)
        counts.square[:] += totals(stay.after, stay.spent * (2 * paths.clocks + stay.spent), count)
        counts.work[:, mode] += np.bincount(paths.rows, minlength=count)
        for ending in range(self._endings):
            is_own = stay.has(Fate.ESCAPED) & (stay.after.notes["reached"] == ending)
            counts.reached[:, part, ending] += totals(stay.after, is_own, count)
        if stay.fates.max() > Fate.ESCAPED:
            counts.lost[:] += totals(stay.after, stay.is_cut_off, count)
            counts.trapped[:] += totals(stay.after, stay.has(Fate.TRAPPED), count)


def _with_totals(ensemble: Ensemble, wanted: Floats) -> Ensemble:
    """Undo the drift of each replicate's total weight, which over many steps would swamp a rate.

    Only the heaviest paths make up the difference. Scaling all by the ratio of the totals would be a bias, since the
    mean of that ratio exceeds one: light paths on their way to an escape would gain at every step.
    """
    count, paths = len(wanted), ensemble.paths
    rates = (wanted - totals(paths, 1.0, count)) / (totals(paths, paths.weights, count) + 1e-300)
    return ensemble.scaled(np.maximum(1 + rates[paths.rows] * paths.weights, _LEAST_FACTOR))
