"""The base class of every strategy."""

import abc
import inspect
from concurrent.futures import Executor
from contextlib import nullcontext
from functools import cache
from typing import Any, ClassVar

import attrs

from rdeframe.errors import PluginError, UnsupportedProblemError
from rdeframe.parallel import run_in_order
from rdeframe.problems import EscapeProblem, Problem, SwitchedProblem, TimeVaryingProblem
from rdeframe.results import Result
from rdeframe.results.base import joined
from rdeframe.solvers.contract import BreachError, checked_fields


class EscapeSolver(abc.ABC):
    """A way to solve problems. To write one:

    1. Set `name`, and `problems` unless you answer only `EscapeProblem`.
    2. Override `declines` if you take only some problems of those types.
    3. Write `compute`.

    Options are the arguments of `__init__`, or attrs fields. Give each a default, and keep it in an
    attribute of the same name. A solver holds nothing else, and pickles.

    Attributes:
        name: What users select it by: lower-case letters, digits and hyphens.
        problems: The types of problem that it answers.
        chunk_entries: A deterministic batch is split into chunks of this many entries, counting d² for
            each start. None leaves it whole.
    """

    name: ClassVar[str]
    problems: ClassVar[tuple[type[Problem], ...]] = (EscapeProblem,)
    chunk_entries: ClassVar[int | None] = 2**19

    def declines(self, problem: Any) -> str | None:
        """Why this solver cannot take a problem of one of its types, or None if it can."""
        return None

    @abc.abstractmethod
    def compute(self, problem: Any) -> Result:
        """Answer a problem that was not declined, with one row for each start.

        Say "not sure" in the result; do not warn, and do not change the problem.
        """

    def refusal(self, problem: Problem) -> str | None:
        """Why this solver cannot take any given problem, or None if it can. Do not override."""
        if isinstance(problem, self.problems):
            return self.declines(problem)
        if isinstance(problem, TimeVaryingProblem):
            return "it needs constant coefficients"
        return f"it finds {' and '.join(kind.label for kind in self.problems)}, not {problem.label}"

    def solve(self, problem: Problem, executor: Executor | None = None) -> Any:
        """Check the problem, `compute` the result, and check that. Do not override.

        A large deterministic batch goes in chunks, to `executor` if there is one.
        """
        if reason := self.refusal(problem):
            raise UnsupportedProblemError(
                f"Solver {self.name!r} cannot take this problem: {reason}. "
                'Use solver="auto", or another that `rdeframe solvers` lists.'
            )
        if self.chunk_entries and isinstance(problem, EscapeProblem | TimeVaryingProblem):
            size = max(self.chunk_entries // sum(problem.system.state_shape) ** 2, 1)
            if len(problem.states) > size:
                starts = range(0, len(problem.states), size)
                chunks = (attrs.evolve(problem, states=problem.states[i : i + size]) for i in starts)
                with nullcontext(executor) if executor else self.own_executor() or nullcontext() as workers:
                    return joined(list(run_in_order(self.solve, chunks, workers, total=len(starts))))
        elif isinstance(problem, SwitchedProblem) and not problem.executor and (workers := self.own_executor()):
            with workers:
                return self.solve(attrs.evolve(problem, executor=workers))
        result = self.compute(problem)
        try:
            fields = checked_fields(result, problem)
        except BreachError as breach:
            raise PluginError(
                f"Solver {self.name!r} returned {breach}. Report this to its author, and use another solver."
            ) from None
        if not result.solver:
            fields |= {"solver": self.name, "options": self.options}
        return result._with(**fields)

    def own_executor(self) -> Executor | None:
        """A new executor for chunks where the caller gave none. Override it if your work suits threads."""
        return None

    def delegate(self, problem: Problem) -> "EscapeSolver":
        """The solver that does the work. Only a solver that chooses among others overrides this."""
        return self

    @property
    def options(self) -> dict[str, Any]:
        """The options and their values."""
        return {name: getattr(self, name, default) for name, default in option_defaults(type(self)).items()}


@cache
def option_defaults(solver: type[EscapeSolver]) -> dict[str, Any]:
    """The options of a solver class, with their defaults."""
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    parameters = inspect.signature(solver).parameters.values()
    return {parameter.name: parameter.default for parameter in parameters if parameter.kind in named}
