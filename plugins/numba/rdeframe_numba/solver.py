"""Root-finding and the samplers on a compiled fast path."""

import os
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

import attrs

import rdeframe as rf
from rdeframe.checks import option, whole_number
from rdeframe.flow import DEFAULT_MAX_STEPS, OUT_OF_PRECISION, OUT_OF_STEPS, Flow
from rdeframe_numba.flow import CompiledFlow
from rdeframe_standard import MonteCarlo, QuasiMonteCarlo, Splitting

_DEFAULT_RTOL = 1e-2  # As for monte-carlo.
_FEWEST_STEPS = 4  # That splitting takes.


class _Compiled:
    __slots__ = ()

    def flow_of(self, mode: rf.RiccatiSystem) -> Flow:
        return CompiledFlow.of(mode)


@attrs.frozen
class _CompiledQuasiMonteCarlo(_Compiled, QuasiMonteCarlo):
    supports = QuasiMonteCarlo.supports


@attrs.frozen
class _CompiledSplitting(_Compiled, Splitting):
    supports = Splitting.supports


@attrs.frozen
class Numba(_Compiled, MonteCarlo):
    """The fast path of root-finding and of the samplers, compiled and on threads.

    It samples by the method that auto would take, unless `paths` asks for that many independent ones.
    Hard states and systems with d > 32 go to the standard stiff integrator. Results do not depend on the
    number of threads.

    Attributes:
        max_steps: The work limit for each deterministic start.
        threads: None takes NUMBA_NUM_THREADS, or else one for each core. An executor replaces them.
    """

    name = "numba"
    supports = MonteCarlo.supports
    stands_in_for = ("closed-form", "root-finding", "splitting", "quasi-monte-carlo", "monte-carlo")
    problems = (rf.EscapeProblem, *MonteCarlo.problems)
    chunk_entries = 2**20  # The stiff integrator's fixed cost is paid once for each chunk.

    max_steps: int = option(DEFAULT_MAX_STEPS, whole_number)
    threads: int | None = option(None, whole_number, most=1024)

    def declines(self, problem: Any) -> str | None:
        if isinstance(problem, rf.EscapeProblem) and problem.limits:
            return "it takes limits only for switched systems"
        return super().declines(problem)

    def compute(self, problem: Any) -> rf.Result:
        if isinstance(problem, rf.EscapeProblem):
            flow = CompiledFlow.of(problem.system)
            return flow.first_poles(
                problem.states, problem.horizon, max_steps=self.max_steps, exact_matrix=problem.system.exact_matrix
            ).result()
        if self.paths is None:
            # A budget that was left alone is each method's own.
            fields, budgets = attrs.fields_dict(Numba), ("max_total_switches", "max_switches")
            changed = {name: value for name in budgets if (value := getattr(self, name)) != fields[name].default}
            splitting = _CompiledSplitting(**changed | {"max_switches": max(self.max_switches, _FEWEST_STEPS)})
            if not (splitting.refusal(problem) or splitting.passed_over(problem)):
                return splitting.compute(problem)
            arrays = _CompiledQuasiMonteCarlo(max_paths=self.max_paths, **changed)
            if not arrays.refusal(problem):
                return arrays.compute(attrs.evolve(problem, rtol=problem.rtol or _DEFAULT_RTOL))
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
