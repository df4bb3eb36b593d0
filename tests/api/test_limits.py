"""First passages of one equation, and what the switched questions promise to solvers of limits."""

import json
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest

import rdeframe as rf
from tests.support.reference import ROOT

REFERENCE = {case["name"]: case for case in json.loads((ROOT / "tests/data/passages.json").read_text())}
TANGENT, SETTLING = rf.RiccatiSystem.scalar(1, 0, 1), rf.RiccatiSystem.scalar(1, 0, -1)
CIRCLE = rf.RiccatiSystem([[0, 0, 0], [0, 0, 1], [0, -1, 0]])  # From (0, 1), Y = (sin t, cos t).
LEARNING = rf.RiccatiSystem(np.kron([[0, 1], [0, 0]], [[1, 3], [3, 9]]), 2)  # A filter without motion or noise.


def system_of(name):
    return rf.RiccatiSystem(REFERENCE[name]["matrix"], REFERENCE[name]["k"])


def varying(system):
    return rf.TimeVaryingSystem(lambda t: system.matrix, system.k)


def brackets(result, truth, rtol=1e-9):
    return np.all((result.lower <= truth) & (truth <= result.upper) & (result.upper <= result.lower * (1 + rtol)))


@pytest.mark.parametrize("name", REFERENCE)
def test_the_reference(name):
    case, system = REFERENCE[name], system_of(name)
    limit, truth = getattr(rf.Limit, case["limit"][0])(*case["limit"][1:]), float(case["time"])
    result = rf.escape_time(system, case["y0"], limit=limit)
    assert brackets(result, truth, 1e-10)
    assert result.reached == {"settles-below": -1, "pole-first": 1}.get(name, 0)
    sampled = rf.escape_time(varying(system), case["y0"], limit=limit, horizon=min(2 * truth, 500))
    assert sampled.status == "beyond-horizon" if math.isinf(truth) else brackets(sampled, truth, 1e-8)
    assert sampled.reached == result.reached


@pytest.mark.parametrize("system", [TANGENT, varying(TANGENT)], ids=["constant", "varying"])
def test_a_batch_has_a_side_for_each_start(system):
    starts = np.array([[-3.0, 0.0], [5.0, -np.inf]])
    result = rf.escape_time(system, starts, limit=[2, -1], horizon=9)
    assert brackets(result, np.arctan([[-1, 2], [np.inf, -1]]) - np.arctan(starts))
    assert result.reached.tolist() == [[1, 0], [2, 1]]
    assert result[1, 0].reached == 2
    assert "Limit.entry(0, 0, -1.0) (2), the pole (1)" in str(result)


@pytest.mark.parametrize("system", [TANGENT, varying(TANGENT)], ids=["constant", "varying"])
@pytest.mark.parametrize("level", [1e6, 1e12, 1e307])
def test_a_level_next_to_the_pole_comes_first(system, level):
    result = rf.escape_time(system, 0, limit=[-level, 10 * level, level])
    assert brackets(result, math.atan(level), 1e-11)
    assert result.reached == 2


def test_the_horizon_and_the_clock():
    late = rf.escape_time(TANGENT, 0, limit=1, horizon=0.7)
    assert (late.status, late.reached) == ("beyond-horizon", -1)
    system = rf.TimeVaryingSystem(lambda t: [[0, 0], [t, 0]], breakpoints=[3])  # y' = t
    assert brackets(rf.escape_time(system, 0, limit=6, t0=2, horizon=10), 4)


@pytest.mark.parametrize("system", [CIRCLE, varying(CIRCLE)], ids=["constant", "varying"])
def test_a_tangency_is_undecided(system):
    with pytest.warns(rf.AccuracyWarning, match="no escape before 1.5708"):
        result = rf.escape_time(system, [0, 1], limit=rf.Limit.entry(0, 0, 1), horizon=3)
    assert (result.reason_code, result.reached) == ("out-of-precision", -1)
    assert result.lower < math.pi / 2


def _navigator():
    """With its sensor on. Its heading is unobservable, so it never settles."""
    matrix = system_of("navigator-coasting").matrix.copy()
    matrix[:3, 12:15] = np.eye(3) / 4
    return rf.RiccatiSystem(matrix, 12), REFERENCE["navigator-coasting"]["y0"]


NEVER = {
    "a level at the equilibrium": lambda: (SETTLING, 0, 1),
    "slowing down for ever": lambda: (rf.RiccatiSystem.scalar(0, 0, -1), 1, [0, 2]),
    "at rest": lambda: (CIRCLE, [0, 0], rf.Limit.entry(0, 0, 1e-300)),
    "circling": lambda: (CIRCLE, [0, 1], rf.Limit.linear([3, 4], 5.00001)),
    "growing away": lambda: (system_of("coasting"), np.eye(4), [rf.Limit.trace(0.5), rf.Limit.eigenvalue(0)]),
    "learning a constant": lambda: (LEARNING, np.eye(2), rf.Limit.trace(3)),
    "settling in part": lambda: (*_navigator(), rf.Limit.entry(0, 0, 100)),
    "from infinity": lambda: (SETTLING, np.inf, 0.5),
}  # fmt: skip


@pytest.mark.parametrize("name", NEVER)
def test_never(name):
    system, y0, limit = NEVER[name]()
    result = rf.escape_time(system, y0, limit=limit)
    assert (result.status, result.reached) == ("never", -1)


def test_a_filter_without_a_prior_comes_down_to_a_level():
    # Without noise in the plant, the variance of a constant velocity is 12r/t³, and that of the position 4r/t.
    system = rf.RiccatiSystem.from_blocks([[0, 0], [-1, 0]], np.diag([4, 0]), np.zeros((2, 2)), [[0, 1], [0, 0]])
    diffuse = rf.Subspace(np.eye(4, 2, k=-2))
    assert brackets(rf.escape_time(system, diffuse, limit=rf.Limit.trace(4)), 1)
    assert brackets(rf.escape_time(system, diffuse, limit=rf.Limit.entry(1, 1, 3e-6)), 100)


def test_a_stiff_system_keeps_its_slow_digits():
    system = rf.RiccatiSystem([[0, 0, 1], [1e7, -1e7, 1e7], [1, 0, 0]])  # y₀ is soon 1 + y₁, and y₁ = tanh t.
    assert brackets(rf.escape_time(system, [3, 0], limit=rf.Limit.entry(1, 0, 0.9)), math.atanh(0.9), 1e-7)


def test_stiff_coefficients_that_vary_take_long_steps():
    system = rf.TimeVaryingSystem(lambda t: [[0, 1e6, 0], [1e6 * (1 + t), 0, 0], [1, 0, 0]])  # y₁ is near √(1 + t).
    free = rf.escape_time(system, [1, 0], limit=rf.Limit.entry(0, 0, 50), horizon=1000)
    assert free.status == "beyond-horizon"
    # y₁ = √(1 + t) − 1e-6/(4(1 + t)), but for terms of 1e-12.
    assert rf.escape_time(system, [1, 0], limit=rf.Limit.entry(0, 0, 10)).time == pytest.approx(99 + 5e-8, abs=5e-9)


def test_a_mode_that_grows_unseen_behind_a_change_of_coordinates():
    # Apart from the change, a sensed channel rests at 1, and another has y' = 2y from 1.
    change, back = np.array([[1.0, 1], [1, 2]]), np.array([[2.0, -1], [-1, 1]])
    a, seen = change @ np.diag([0, 1]) @ back, np.diag([1.0, 0])
    system = rf.RiccatiSystem.from_blocks(-a.T, back.T @ seen @ back, change @ seen @ change.T, a)
    result = rf.escape_time(system, change @ change.T, limit=rf.Limit.trace(2 + 5e12))
    assert brackets(result, math.log(1e12) / 2, 1e-12)


def test_chunks_and_executors_change_nothing():
    starts, solver = (
        np.linspace(-3, 3, 50),
        type(
            "Small", (type(rf.get_solver("first-passage")),), {"chunk_entries": 32, "supports": frozenset({"limits"})}
        ),
    )
    with ThreadPoolExecutor(2) as pool:
        result = rf.escape_time(TANGENT, starts, limit=1, solver=solver(), executor=pool)
    assert brackets(result, np.where(starts < 1, math.pi / 4, math.pi / 2) - np.arctan(starts))
    assert np.array_equal(result.reached, starts > 1)


def test_a_critical_parameter():
    found = rf.critical_parameter(lambda p: rf.RiccatiSystem.scalar(0, p, 0), (-1, 9), 1, horizon=2, limit=1e6)
    assert abs(found.value - math.log(1e6) / 2) <= found.error < 1e-11
    with pytest.raises(rf.InputError, match="pole must be 1"):
        rf.critical_parameter(rf.models.jacobi_field, (0, 100), horizon=3, limit=1, pole=2)
    with pytest.raises(rf.InputError, match="lies on"):
        rf.critical_parameter(lambda p: TANGENT, (1, 2), lambda p: p, horizon=1, limit=2)


def test_an_eigenvalue_needs_coefficients_that_keep_y_symmetric():
    system = rf.TimeVaryingSystem(lambda t: np.eye(4, k=-2) + t * np.eye(4, k=-3), 2)
    with pytest.raises(rf.InputError, match="does not stay symmetric"):
        rf.escape_time(system, np.zeros((2, 2)), limit=rf.Limit.eigenvalue(3), horizon=1)


@pytest.mark.parametrize("solver", ["closed-form", "root-finding", "lambert-w"])
def test_a_solver_without_limits_declines(solver):
    with pytest.raises(rf.UnsupportedProblemError, match="does not support 'limits'"):
        rf.escape_time(TANGENT, 0, limit=1, solver=solver)


@attrs.frozen
class Halves(rf.EscapeSolver):
    """Answers in the right shapes, with the limit and the pole alike."""

    name = "halves"
    problems = (rf.MeanProblem, rf.ProbabilityProblem, rf.SampleProblem, rf.PathProblem)
    supports = frozenset({"limits"})

    forgets: bool = False

    def compute(self, problem):
        ones, halves = np.ones(len(problem.states)), np.full((len(problem.states), 2), 0.5)
        shares = {} if self.forgets else {"by_limit": halves, "by_limit_error": 0 * halves}
        if isinstance(problem, rf.MeanProblem):
            return rf.MeanResult(time=ones, error=0 * ones, lower=ones, converged=ones > 0, **shares)
        if isinstance(problem, rf.ProbabilityProblem):
            return rf.ProbabilityResult(value=ones, error=0 * ones, converged=ones > 0, **shares)
        reached = None if self.forgets else np.array([0, 1])
        if isinstance(problem, rf.SampleProblem):
            return rf.Samples(times=halves, lower=halves, reached=reached if self.forgets else [reached] * len(ones))
        states, modes = np.zeros((2, 1, 1, 1)), np.zeros((2, 1), int)
        return rf.SamplePaths(
            times=problem.times, states=states, modes=modes, escapes=halves[0], lower=halves[0], reached=reached
        )


QUESTIONS = {
    "escape": (lambda solver: rf.escape_time(TANGENT, [0, 2], limit=rf.Limit.linear([[2]], 2)), "reached", (2,)),
    "mean": (lambda solver: rf.mean_escape_time(TANGENT, 0, limit=1, solver=solver), "by_limit", (2,)),
    "survival": (
        lambda solver: rf.escape_probability(TANGENT, [0] * 4, horizon=[1, 2, 3], limit=1, solver=solver),
        "by_limit_error",
        (4, 3, 2),
    ),
    "samples": (lambda solver: rf.sample_escape_times(TANGENT, [0] * 3, 2, limit=1, solver=solver), "reached", (3, 2)),
    "paths": (lambda solver: rf.sample_paths(TANGENT, 0, [0], paths=2, limit=1, solver=solver), "reached", (2,)),
}  # fmt: skip


@pytest.mark.parametrize("name", QUESTIONS)
def test_results_keep_their_limits(name, tmp_path):
    ask, field, shape = QUESTIONS[name]
    result = ask(Halves())
    for suffix in ("json", "npz", "csv"):
        rf.io.save_result(result, tmp_path / f"result.{suffix}")
    for copy in (rf.io.load_result(tmp_path / "result.json"), pickle.loads(pickle.dumps(result))):
        assert (getattr(copy, field).shape, copy.limits, str(copy)) == (shape, result.limits, str(result))
    with np.load(tmp_path / "result.npz") as arrays:
        assert np.array_equal(arrays[field], getattr(result, field))
    assert len(result.limits) == 1
    assert name == "paths" or field in (tmp_path / "result.csv").read_text()


@pytest.mark.parametrize("name", list(QUESTIONS)[1:])
def test_a_solver_of_limits_must_say_what_came_first(name):
    with pytest.raises(rf.PluginError, match="though the problem has limits"):
        QUESTIONS[name][0](Halves(forgets=True))


def test_a_result_without_limits_says_nothing_of_them():
    result = rf.escape_time(TANGENT, 0)
    assert (result.reached, result.limits) == (None, ())
    assert "reached" not in rf.io.to_json(result) + str(result) + repr(result)
