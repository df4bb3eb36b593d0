"""The command `rdeframe` with a solver whose chunks never end: python -m tests.support.stalling solve …."""

import itertools
import os
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

import attrs

import rdeframe as rf
from rdeframe.cli import main

PATIENCE = 60  # Seconds after which a test has hung.


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


@attrs.frozen
class Stalling(rf.EscapeSolver):
    """Each chunk leaves its process's id in `folder`. If it `finishes`, the first ends once the second has begun."""

    name = "stalling"
    problems = (rf.MeanProblem,)

    folder: str = ""
    finishes: bool = False

    def compute(self, problem):
        with closing(rf.run_in_order(self.chunk, itertools.count(), problem.executor)) as chunks:
            next(chunks)
        return rf.get_solver("collocation").compute(problem)

    def chunk(self, number):
        Path(self.folder, str(os.getpid())).touch()
        if number or not self.finishes:
            threading.Event().wait()
        wait_until(lambda: len(os.listdir(self.folder)) == 2)


if __name__ == "__main__":
    rf.register_solver(Stalling)
    sys.exit(main())
