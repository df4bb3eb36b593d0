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
from rdeframe.problems.base import features_of
from rdeframe.results import Reason, Result
from rdeframe.results.base import joined
from rdeframe.solvers.contract import BreachError, checked
from rdeframe.systems.features import ANY_HOLDING_TIMES, NO_FEATURES, is_declaration

_FAMILIES = (Problem, SwitchedProblem)  # Listing one of these takes all its subclasses.
_EVERY_FEATURE = "*"
_UNSUPPORTED = "unsupported-feature"


class EscapeSolver(abc.ABC):
    """A way to solve problems. To write one:

    1. Set `name`, and `problems` unless you answer only `EscapeProblem`.
    2. Override `declines` if you take only some problems of those types.
    3. Write `compute`.
    4. If you can leave an answer open, override `remedy` to say what would help.

    Options are the arguments of `__init__`, or attrs fields. Give each a default, and keep it in an
    attribute of the same name. A solver holds nothing else, and pickles.

    Attributes:
        name: What users select it by: lower-case letters, digits and hyphens.
        problems: The types of problem that it answers. A subclass of one is another question.
        chunk_entries: A deterministic batch is split into chunks of this many entries, counting d² for
            each start. None leaves it whole.
        supports: The features that it honours, as a frozenset of names. It is handed a problem only if this has all
            of the problem's `features`. It is not inherited, since a subclass may rely on what its base did not.
            A solver that only passes problems on to others lists "*", which stands for every feature.
        any_holding_times: Whether it takes switched systems that are not Markov, by their `stay_laws` and
            `jump_probabilities`. Setting it is the same as listing "non-exponential holding times" in `supports`.
    """

    name: ClassVar[str]
    problems: ClassVar[tuple[type[Problem], ...]] = (EscapeProblem,)
    chunk_entries: ClassVar[int | None] = 2**19
    supports: ClassVar[frozenset[str]] = NO_FEATURES
    any_holding_times: ClassVar[bool] = False
    _passes_on: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        listed = supported(cls)
        cls._passes_on = _EVERY_FEATURE in listed
        cls.any_holding_times = vars(cls).get("any_holding_times", cls._passes_on or ANY_HOLDING_TIMES in listed)
        if isinstance(cls.supports, frozenset) and is_declaration(cls.supports):  # Else it serves other ends.
            cls.supports = supported(cls)

    def declines(self, problem: Any) -> str | None:
        """Why this solver cannot take a problem of one of its types, or None if it can."""
        return None

    @abc.abstractmethod
    def compute(self, problem: Any) -> Result:
        """Answer a problem that was not declined, with one row for each start.

        Say in the result what is undecided or has not converged; do not warn, and do not change the problem.
        """

    def remedy(self, reason: str) -> str:
        """A sentence on what helps where this solver gives up for this `reason`; empty if it knows nothing.

        The framework passes a `results.Reason`: go by its `codes`, and not by its words. Paths that a work limit
        cut off have the reason `results.CUT_OFF`.
        """
        return ""

    def answers(self, problem: Problem) -> bool:
        """Whether the problem is of a type that this solver lists. Do not override."""
        kinds = self.problems
        return type(problem) in kinds or any(isinstance(problem, family) for family in _FAMILIES if family in kinds)

    def refusal(self, problem: Problem) -> str | None:
        """Why this solver cannot take any given problem, or None if it can. Do not override."""
        if self.answers(problem):
            return feature_refusal(self, problem) or self.declines(problem)
        if isinstance(problem, TimeVaryingProblem) and EscapeProblem in self.problems:
            return "it needs constant coefficients"
        return f"it finds {', '.join(kind.label for kind in self.problems)}, not {problem.label}"

    def solve(self, problem: Problem, executor: Executor | None = None) -> Any:
        """Check the problem, `compute` the result, and check that. Do not override.

        A large deterministic batch goes in chunks, to `executor` if there is one.
        """
        if reason := self.refusal(problem):
            advice = (
                '`rdeframe solvers` lists what each supports, and solver="auto" finds one that fits, if any does.'
                if features_of(problem)
                else 'Use solver="auto", or another that `rdeframe solvers` lists.'
            )
            raise UnsupportedProblemError(f"Solver {self.name!r} cannot take this problem: {reason}. {advice}")
        if problem.splits and (size := self._chunk_size(problem)):
            return self._solve_in_chunks(problem, size, executor)
        if isinstance(problem, SwitchedProblem) and not problem.executor:
            if executor:
                problem = attrs.evolve(problem, executor=executor)
            elif workers := self.own_executor():
                with workers:
                    return self.solve(problem, workers)
        try:
            result = checked(self.compute(problem), problem)
        except BreachError as breach:
            raise PluginError(
                f"Solver {self.name!r} returned {breach}. Report this to its author, and use another solver."
            ) from None
        stamp: dict[str, Any] = {} if result.solver else {"solver": self.name, "options": self.options}
        if reasons := result._open_reasons():
            remedies = {why: self.remedy(why) for why in map(Reason.of, sorted(reasons))}
            stamp["remedies"] = {why: text for why, text in remedies.items() if text} | result.remedies
        return result._with(**stamp)

    def _chunk_size(self, problem: Any) -> int | None:
        """The number of starts in a chunk, or None if the batch stays whole."""
        if not self.chunk_entries or len(problem.states) == 1:
            return None
        size = max(self.chunk_entries // sum(problem.system.state_shape) ** 2, 1)
        return size if len(problem.states) > size else None

    def _solve_in_chunks(self, problem: Any, size: int, executor: Executor | None) -> Any:
        starts = range(0, len(problem.states), size)
        chunks = (attrs.evolve(problem, states=problem.states[i : i + size]) for i in starts)
        with nullcontext(executor) if executor else self.own_executor() or nullcontext() as workers:
            return joined(list(run_in_order(self.solve, chunks, workers, total=len(starts))))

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


def supported(solver: EscapeSolver | type[EscapeSolver]) -> frozenset[str]:
    """The features that a solver's own class lists, by `supports` and by `any_holding_times`."""
    own = vars(solver if isinstance(solver, type) else type(solver))
    listed = frozenset(solver.supports) if "supports" in own and is_declaration(solver.supports) else NO_FEATURES
    # Read from a class, a property or a field would count as true.
    takes_any_law = "any_holding_times" in own and solver.any_holding_times in (True,)
    return listed | {ANY_HOLDING_TIMES} if takes_any_law else listed


def feature_refusal(solver: EscapeSolver, problem: Problem) -> Reason | None:
    """Why the solver's own methods must not see the problem, as they would answer a simpler one; or None."""
    if solver._passes_on or not (needed := features_of(problem)) or not (missing := needed - supported(solver)):
        return None
    if missing == {ANY_HOLDING_TIMES}:
        return Reason("it needs exponential holding times", _UNSUPPORTED)
    return Reason(f"it does not support {' or '.join(map(repr, sorted(missing)))}", _UNSUPPORTED)


@cache
def option_defaults(solver: type[EscapeSolver]) -> dict[str, Any]:
    """The options of a solver class, with their defaults."""
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    parameters = inspect.signature(solver).parameters.values()
    return {parameter.name: parameter.default for parameter in parameters if parameter.kind in named}
