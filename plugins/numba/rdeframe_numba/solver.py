"""Root-finding and Monte Carlo on a compiled fast path."""

import os
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

import attrs

import rdeframe as rf
from rdeframe.checks import option, whole_number
from rdeframe.flow import DEFAULT_MAX_STEPS, OUT_OF_PRECISION, OUT_OF_STEPS, Flow
from rdeframe_numba.flow import CompiledFlow
from rdeframe_standard import MonteCarlo, QuasiMonteCarlo

_DEFAULT_RTOL = 1e-2  # As for monte-carlo.


@attrs.frozen
class _CompiledQuasiMonteCarlo(QuasiMonteCarlo):
    def flow_of(self, mode: rf.RiccatiSystem) -> Flow:
        return CompiledFlow.of(mode)


@attrs.frozen
class Numba(MonteCarlo):
    """The fast path of root-finding and of the samplers, compiled and on threads.

    Means come from quasi-monte-carlo, unless `paths` asks for that many independent ones.
    Hard states and systems with d > 32 go to the standard stiff integrator. Results do not depend on the
    number of threads.

    Attributes:
        max_steps: The work limit for each deterministic start.
        threads: None takes NUMBA_NUM_THREADS, or else one for each core. An executor replaces them.
    """

    name = "numba"
    any_holding_times = True
    problems = (rf.EscapeProblem, *MonteCarlo.problems)
    chunk_entries = 2**20  # The stiff integrator's fixed cost is paid once for each chunk.

    max_steps: int = option(DEFAULT_MAX_STEPS, whole_number)
    threads: int | None = option(None, whole_number, most=1024)

    def flow_of(self, mode: rf.RiccatiSystem) -> Flow:
        return CompiledFlow.of(mode)

    def compute(self, problem: Any) -> rf.Result:
        if isinstance(problem, rf.EscapeProblem):
            flow = CompiledFlow.of(problem.system)
            return flow.first_poles(problem.states, problem.horizon, max_steps=self.max_steps).result()
        if isinstance(problem, rf.MeanProblem) and self.paths is None:
            budgets = {name: getattr(self, name) for name in ("max_paths", "max_total_switches", "max_switches")}
            return _CompiledQuasiMonteCarlo(**budgets).compute(
                attrs.evolve(problem, rtol=problem.rtol or _DEFAULT_RTOL)
            )
        return super().compute(problem)

    def remedy(self, reason: str) -> str:
        if reason in (OUT_OF_STEPS, OUT_OF_PRECISION):
            return rf.get_solver("root-finding").remedy(reason)
        return super().remedy(reason)

    def own_executor(self) -> Executor | None:
        threads = self.threads or int(os.environ.get("NUMBA_NUM_THREADS") or _cores())
        return ThreadPoolExecutor(threads) if threads > 1 else None


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
