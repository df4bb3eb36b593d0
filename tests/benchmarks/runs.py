"""How the workloads are timed."""

import time
from typing import NamedTuple

import numpy as np


class Run(NamedTuple):
    """A function that does `units` of the work, and how many times to call it for one timing."""

    function: object
    units: int = 1
    calls: int = 1


def seconds_for_each(runs, rounds=5, clock=time.process_time):
    best = dict.fromkeys(runs, np.inf)
    for _ in range(rounds):
        for name, run in runs.items():
            began = clock()
            for _ in range(run.calls):
                run.function()
            best[name] = min(best[name], (clock() - began) / run.calls / run.units)
    return best
