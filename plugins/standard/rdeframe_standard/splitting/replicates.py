"""Independent ensembles under one fixed guide, and what each of them counts."""

from typing import NamedTuple

import attrs
import numpy as np

from rdeframe.checks import Floats
from rdeframe.paths.motion import Motion
from rdeframe_standard.splitting.allocation import Guide
from rdeframe_standard.splitting.ensemble import ESCAPES, LOST, TRAPPED, Ensemble, Stepper

_FEWEST = 1 / 16  # Tuning. The share of the paths that is kept once most escapes before a horizon are over.
_LEAST_FACTOR = 0.25  # Keeps weights positive.
PARTS = 4


@attrs.frozen(eq=False)
class Task:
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
    """

    time: Floats
    escaped: Floats
    square: Floats
    left: Floats
    clock: Floats
    lost: Floats
    trapped: Floats
    work: Floats


@np.errstate(over="ignore", invalid="ignore")  # The squares of huge times.
def run_replicates(task: Task) -> Counts:
    """Alternate resampling and steps."""
    motion, count, horizon = task.motion, task.replicates, task.guide.horizon
    rng = np.random.default_rng(np.random.SeedSequence(task.seed, spawn_key=task.key))
    stepper = Stepper(motion, horizon, rng)
    paths = Ensemble.at_start(motion, task.state, task.weights, count)
    time, escaped = np.zeros((2, count, PARTS))
    square, lost, trapped = np.zeros((3, count))
    work = np.zeros((count, len(task.weights)))
    for number in range(task.steps):
        if not len(paths.now) or (horizon == np.inf and (lost.any() or trapped.any())):
            break
        shares, chances, keys = task.guide.allocation(paths, stepper.points(paths), count)
        if horizon < np.inf:
            to_come = paths.totals(chances, count)
            shares *= np.maximum(to_come / (to_come + escaped.sum(axis=1) + 1e-300), _FEWEST)[paths.replicates]
        before, (paths, _) = paths, paths.resampled(task.size * shares, keys, rng.random(count))
        if horizon == np.inf:
            paths = _with_totals(paths, before.totals(1.0, count))
        after, spent, fates = step = stepper(paths, count, horizon)
        time[:, number * PARTS // task.steps] += after.totals(spent, count)
        escaped[:, number * PARTS // task.steps] += after.totals(fates == ESCAPES, count)
        square += after.totals(spent * (2 * paths.now + spent), count)
        work += np.bincount(paths.replicates * work.shape[1] + paths.modes, minlength=work.size).reshape(work.shape)
        if fates.max(initial=0) >= TRAPPED:
            lost, trapped = lost + after.totals(fates == LOST, count), trapped + after.totals(fates == TRAPPED, count)
        paths = after.only(step.going_on)
    held = paths.trapped(motion)
    left, clock = paths.totals(~held, count), paths.totals(paths.now, count)
    return Counts(time, escaped, square, left, clock, lost, trapped + paths.totals(held, count), work)


def _with_totals(paths: Ensemble, totals: Floats) -> Ensemble:
    """Undo the drift of each replicate's total weight, which over many steps would swamp a rate.

    Only the heaviest paths make up the difference. Scaling all by the ratio of the totals would be a bias, since the
    mean of that ratio exceeds one: light paths on their way to an escape would gain at every step.
    """
    count = len(totals)
    rates = (totals - paths.totals(1.0, count)) / (paths.totals(paths.weights, count) + 1e-300)
    return paths.scaled(np.maximum(1 + rates[paths.replicates] * paths.weights, _LEAST_FACTOR))
