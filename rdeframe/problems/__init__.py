"""What a solver is asked. The functions of the API build these from checked arguments."""

import math
from concurrent.futures import Executor
from typing import ClassVar, TypeAlias

import attrs

from rdeframe.checks import Floats
from rdeframe.systems import RiccatiSystem, SwitchedSystem, TimeVaryingSystem


@attrs.frozen(eq=False)
class EscapeProblem:
    """When does each start escape? Answer with an `EscapeResult`.

    Attributes:
        system: The equation.
        states: The starts, finite and read-only, with shape (n, d−k, k).
        horizon: How far to look; inf for no limit.
    """

    label: ClassVar[str] = "escape times"

    system: RiccatiSystem
    states: Floats
    horizon: float = math.inf


@attrs.frozen(eq=False)
class TimeVaryingProblem:
    """When does each start first escape after t = 0? Answer with an `EscapeResult`.

    Attributes:
        system: The equation.
        states: The starts as frames [U; V], with shape (n, d, k). U may be singular.
        horizon: How far to look; inf for no limit.
    """

    label: ClassVar[str] = "time-varying escape times"

    system: TimeVaryingSystem
    states: Floats
    horizon: float = math.inf


@attrs.frozen(eq=False)
class SwitchedProblem:
    """What the questions about a switched system share.

    Attributes:
        system: The equation.
        states: The starts, finite and read-only, with shape (n, d−k, k).
        weights: The probability of starting in each mode.
        seed: The source of all randomness.
        executor: Where work may be sent; see `run_in_order`.
    """

    label: ClassVar[str]

    system: SwitchedSystem
    states: Floats
    weights: Floats
    seed: int = attrs.field(default=0, kw_only=True)
    executor: Executor | None = attrs.field(default=None, kw_only=True)


@attrs.frozen(eq=False)
class MeanProblem(SwitchedProblem):
    """What is the mean escape time? Answer with a `MeanResult`.

    Attributes:
        rtol: The relative error that counts as converged; None for the solver's default.
    """

    label: ClassVar[str] = "means"

    rtol: float | None = None


@attrs.frozen(eq=False)
class ProbabilityProblem(SwitchedProblem):
    """How likely is an escape by the horizon? Answer with a `ProbabilityResult`.

    Attributes:
        horizon: inf asks for the probability of ever escaping.
        atol: The absolute error that counts as converged; None for the solver's default.
    """

    label: ClassVar[str] = "probabilities"

    horizon: float = math.inf
    atol: float | None = None


@attrs.frozen(eq=False)
class SampleProblem(SwitchedProblem):
    """Draw escape times from each start. Answer with `Samples`.

    Attributes:
        count: The number of paths from each start.
        horizon: Where paths are cut off; inf for no limit.
    """

    label: ClassVar[str] = "samples"

    count: int
    horizon: float = math.inf


Problem: TypeAlias = EscapeProblem | TimeVaryingProblem | MeanProblem | ProbabilityProblem | SampleProblem
