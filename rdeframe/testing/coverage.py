"""Do errors cover the truth as often as they claim to?

A sampler's error is a 95 % half-width, so it misses the truth in a share p ≤ 1/20 of the runs. Half of it misses in
a third, if the estimate is normal. A sequential test tells the two apart, by one seed after another. It rests on
Ville's inequality: a likelihood ratio for a false hypothesis ever reaches c with a probability of at most 1/c.

The solver fails once the ratio for p = 1/4 against p = 1/20,

    5^misses · (15/19)^hits,

reaches 10⁶. Any p ≤ 1/20 does so at most once in a million times, whatever the estimate's law.

It passes once the ratio for normal deviations z = 1.96 (value − truth)/error of spread 1 against spread 2,

    ∏ 2 exp(−3z²/8),

reaches 10³. A halved error does so at most once in a thousand times. A right one takes about 22 runs.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import attrs
import numpy as np

from rdeframe.checks import Floats, real_array
from rdeframe.errors import UnsupportedProblemError
from rdeframe.problems import ProbabilityProblem, SampleProblem, SurvivalProblem
from rdeframe.results import Z95, EscapeResult, Result
from rdeframe.solvers.base import EscapeSolver
from rdeframe.systems import RiccatiSystem, SwitchedSystem
from rdeframe.testing.cases import DRAGGING, FIRST_MODE, Case, means, own, require, taken, turning
from rdeframe.testing.long_run import easy_long_runs
from rdeframe.testing.protocol import is_same
from rdeframe.testing.truths import Claim, claims, require_true

_FAIL, _PASS = math.log(1e6), math.log(1e3)  # Proof: they set the rates of the two mistakes.
_MAX_RUNS = 300  # Tuning. An error that is only a little too small can take that long, and it then passes.
_MAX_DEVIATION = 1e3  # Tuning: against overflow.
_TOLERANCE, _PATHS = 0.02, 1000  # Tuning: loose, so that the runs are quick.


def check_truthful_errors(solver: EscapeSolver, cases: Iterable[Case] = ()) -> None:
    """Errors cover the truth: always if the solver is deterministic, and for 95 % of the seeds if it samples.

    An error that is half what it should be is caught 999 times in 1,000. One that is right is rejected at most
    once in a million times, for each number that is tested.
    """
    for case in own(solver, cases):
        _require_coverage(solver, case)
    for alternatives in _trials():
        for case in taken(solver, alternatives):
            with suppress(UnsupportedProblemError):  # A solver that passes problems on may find none to take it.
                if _require_coverage(solver, case):
                    break  # One of each kind is enough where it takes many runs.


def _require_coverage(solver: EscapeSolver, case: Case) -> bool:
    """Raise unless the errors hold, and say whether the solver samples."""
    runs = _runs(solver, case.problem)
    require_true(case, first := next(runs))
    if isinstance(first, EscapeResult):
        return False
    if first.seed is None and is_same(first, next(runs, first)):
        for claim in claims(case, first):
            require(~claim.misses(), case, f"the error misses the truth: {claim}")
        return False
    if solver.delegate(case.problem) is solver:  # Else the errors are another's, which has its own check.
        _test_in_sequence(case, runs)
    return True


def _test_in_sequence(case: Case, runs: Iterable[Result]) -> None:
    """Each number is tested by itself, on the same runs. Evidence is the logarithm of a likelihood ratio."""
    misses: dict[str, Any] = defaultdict(int)
    evidence_for: dict[str, Any] = defaultdict(float)
    for count, result in enumerate(runs, start=1):
        for claim in claims(case, result):
            name, is_open = claim.name, evidence_for[claim.name] < _PASS
            misses[name] += claim.misses().astype(int)
            evidence_for[name] += is_open * (math.log(2) - 3 / 8 * _deviations(claim) ** 2)
            evidence_against = misses[name] * math.log(5) + (count - misses[name]) * math.log(15 / 19)
            complaint = f"the error of {name} misses the truth in {misses[name].max()} of {count} runs, not 1 in 20"
            require(evidence_against < _FAIL, case, complaint)
        if all((evidence >= _PASS).all() for evidence in evidence_for.values()):
            return


def _deviations(claim: Claim) -> Floats:
    """z, which is 0 where nothing is claimed."""
    with np.errstate(all="ignore"):
        z = Z95 * np.abs(claim.value - claim.truth) / (claim.error + claim.slack)
    return np.minimum(np.nan_to_num(z), _MAX_DEVIATION)


def _runs(solver: EscapeSolver, problem: Any) -> Iterator[Result]:
    """The results for one seed after another; a single one if the problem has no seed."""
    if not hasattr(problem, "seed"):
        return map(solver.solve, [problem])
    return (solver.solve(attrs.evolve(problem, seed=seed)) for seed in range(_MAX_RUNS))


def _trials() -> Iterator[list[Case]]:
    """For each type of problem that may be sampled, cases whose answers depend on chance."""
    yield [_with_spread(case)._replace(problem=attrs.evolve(case.problem, rtol=_TOLERANCE)) for case in means()]
    pausing = [_pausing("a turn with pauses", turning([1.0])), _pausing("a vector with pauses", DRAGGING)]
    ends = real_array([3.0, 5.0], "horizons")
    yield [Case(name, SampleProblem(*given, _PATHS), math.pi) for name, given in pausing]
    yield [Case(name, ProbabilityProblem(*given, 3.0, _TOLERANCE), _escapes_by(3.0)) for name, given in pausing]
    yield [Case(name, SurvivalProblem(*given, ends, _TOLERANCE), _escapes_by(ends)) for name, given in pausing]
    yield from ([case] for case in easy_long_runs() if case.name in ("rotations both ways", "growing rotations"))


def _with_spread(case: Case) -> Case:
    """Turning to and fro between ±a at the rate λ takes a time with the variance (4/3)λa³ + (2/3)λ²a⁴."""
    a, rate = math.pi / 2, case.problem.system.rate
    return case._replace(truth={"time": case.truth, "std": math.sqrt(4 / 3 * rate * a**3 + 2 / 3 * rate**2 * a**4)})


def _pausing(name: str, mode: RiccatiSystem) -> tuple[str, tuple[SwitchedSystem, Any, Any]]:
    """A turn of π/2 is broken by a Poisson number of pauses, of mean π/2, which last 1 on average."""
    system = SwitchedSystem((mode, RiccatiSystem(0 * mode.matrix)), rate=1.0)
    return name, (system, real_array(np.zeros((1, *mode.state_shape)), "y0"), FIRST_MODE)


def _escapes_by(horizon: Any) -> Any:
    """All pauses are over in time if there are no more of them than could end within the time to spare."""
    from scipy.stats import skellam  # Slow to import.

    return skellam.cdf(0, math.pi / 2, horizon - math.pi / 2)
