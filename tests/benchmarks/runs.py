"""How the workloads are timed."""

import time
from typing import NamedTuple

import numpy as np


class Run(NamedTuple):
    """A function that does `units` of the work, and how many times to call it for one timing."""

    function: object
    units: int = 1
    calls: int = 1


def seconds_for_each(runs, rounds=5):
    best = dict.fromkeys(runs, np.inf)
    for _ in range(rounds):
        for name, run in runs.items():
            began = time.process_time()
            for _ in range(run.calls):
                run.function()
            best[name] = min(best[name], (time.process_time() - began) / run.calls / run.units)
    return best
