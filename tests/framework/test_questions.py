"""Every question is a problem, a solver and a checked result, whoever defines it."""

import pickle

import attrs
import numpy as np
import pytest

import rdeframe as rf
from tests.support.reference import escape_of, rotations, system_of
from tests.support.subclasses import PlainSolver

TANGENT = system_of("paper-tangent")
ZERO, ORIGIN = np.zeros((1, 1, 1)), np.array([[[1.0], [0.0]]])


@attrs.frozen(kw_only=True)
class Speeds(rf.Result):
    per_start = ("speed",)

    speed: np.ndarray

    def caveat(self):
        return "A speed overflowed." if np.isinf(self.speed).any() else None


@attrs.frozen
class SpeedProblem(rf.Problem):
    label, result_type, splits = "speeds", Speeds, True

    system: rf.RiccatiSystem
    states: np.ndarray

    def breach(self, result):
        return "a negative speed" if (result.speed < 0).any() else None


@attrs.frozen
class Speedometer(rf.EscapeSolver):
    name, problems, chunk_entries = "speedometer", (SpeedProblem,), 8

    factor: float = 1.0

    def compute(self, problem):
        return Speeds(speed=(self.factor * problem.system.rhs(problem.states)[:, 0, 0]).tolist())


SPEEDS = SpeedProblem(TANGENT, np.arange(5.0).reshape(5, 1, 1))


def test_a_third_partys_question_is_run_chunked_and_stamped():
    with pytest.raises(rf.UnsupportedProblemError, match="No solver takes"):
        rf.solve(SPEEDS)
    rf.register_solver(Speedometer)
    result = pickle.loads(pickle.dumps(rf.solve(SPEEDS)))
    assert (result.speed.tolist(), result.solver, len(result), result[2].speed) == (
        [1, 2, 5, 10, 17],
        "speedometer",
        5,
        5,
    )
    assert str(result).splitlines()[0] == "speed   [1.0, 2.0, 5.0, 10.0, 17.0]"
    assert "speeds" in rf.solver_info("auto").problems


def test_its_result_is_checked_and_its_caveat_is_a_warning():
    with pytest.raises(rf.PluginError, match="'speedometer' returned a negative speed"):
        rf.solve(SPEEDS, Speedometer(-1.0))
    with pytest.warns(rf.AccuracyWarning, match="overflowed"):
        rf.solve(SPEEDS, Speedometer(np.inf))
    assert np.isinf(rf.solve(SPEEDS, Speedometer(np.inf), warn=False).speed).all()


@pytest.mark.parametrize("suffix", ["json", "csv", "npz"])
def test_its_result_is_saved(tmp_path, suffix):
    rf.io.save_result(rf.solve(SPEEDS, Speedometer()), path := tmp_path / f"speeds.{suffix}")
    read = {"json": lambda: rf.io.load_result(path).speed, "npz": lambda: dict(np.load(path))["speed"]}
    assert read.get(suffix, lambda: np.loadtxt(path, delimiter=",", skiprows=1)[:, 1])().tolist() == [1, 2, 5, 10, 17]


def test_a_subclass_of_a_problem_is_another_question():
    class SecondEscape(rf.EscapeProblem):
        pass

    with pytest.raises(rf.UnsupportedProblemError, match="finds escape times, not SecondEscape"):
        rf.solve(SecondEscape(TANGENT, ZERO), "root-finding")


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (TANGENT, "subclass of Problem"),
        (rf.EscapeProblem(TANGENT, [0.0]), r"shape \(n, 1, 1\)"),
        (rf.EscapeProblem(TANGENT, ZERO + np.nan), "NaN"),
        (rf.EscapeProblem(rotations(), ZERO), "cannot have the system"),
        (rf.TrajectoryProblem(TANGENT, ZERO, [1.0]), r"shape \(n, 2, 1\)"),
        (rf.MeanProblem(rotations(), ZERO, [0.2, 0.2]), "sum to one"),
    ],
)
def test_a_problem_built_by_hand_is_validated(problem, message):
    with pytest.raises(rf.InputError, match=message):
        rf.solve(problem)


def test_a_solver_of_first_escapes_serves_the_questions_built_on_them():
    rf.prefer_solver(rf.trajectory(TANGENT, 0.0, 1.0).solver)
    solver = PlainSolver(1e-3)
    path = rf.trajectory(TANGENT, 0.0, [1.0, 2.0], solver=solver)
    assert path.escape.lower == pytest.approx(0.999 * np.pi / 2)
    others = rf.escape_map(TANGENT, samples=8, solver=solver), rf.escape_time(TANGENT, -np.inf, solver=solver)
    assert {(result.solver, result.options["padding"]) for result in (path, *others)} == {("padded", 1e-3)}


@pytest.mark.parametrize(
    ("problem", "change", "complaint"),
    [
        (rf.TrajectoryProblem(TANGENT, ORIGIN, [1, 2]), {"states": np.ones((1, 2, 1, 1))}, "beyond the first pole"),
        (rf.TrajectoryProblem(TANGENT, ORIGIN, [1, 2]), {"states": np.ones((1, 2))}, "states with shape"),
        (rf.MapProblem(TANGENT, 4), {"times": -np.ones(4)}, "a negative time"),
        (rf.PathProblem(rotations(), ZERO, [1, 0], np.ones(1), 1), {"modes": np.array([[2]])}, "a mode that"),
        (
            rf.CriticalProblem(lambda p: (rf.RiccatiSystem.scalar(p, 0, 1), ORIGIN[0]), (1, 9), 1),
            {"value": 0},
            "outside",
        ),
    ],
)
def test_every_kind_of_result_is_checked(problem, change, complaint):
    class Spoilt(rf.EscapeSolver):
        name, problems = "spoilt", (type(problem),)

        def compute(self, problem):
            return attrs.evolve(rf.solve(problem), **change)

    with pytest.raises(rf.PluginError, match=complaint):
        rf.solve(problem, Spoilt())


def warning_of(call):
    with pytest.warns(rf.AccuracyWarning) as caught:
        call()
    return str(caught[0].message)


def test_a_warning_suggests_only_what_the_solver_says_would_help():
    grazing = rf.TimeVaryingSystem(lambda t: system_of("graze").matrix)
    assert "max_" not in warning_of(lambda: escape_of("graze"))
    assert "max_" not in warning_of(lambda: rf.escape_time(grazing, [0.5, 0], horizon=5))
    assert "max_pieces" in warning_of(
        lambda: rf.escape_time(grazing, [0, 0], solver=rf.get_solver("chebyshev", max_pieces=9))
    )
    assert "max_steps" in warning_of(lambda: escape_of("paper-vector", solver=rf.get_solver("lambert-w", max_steps=2)))

    class Shrugs(rf.EscapeSolver):
        name = "shrugs"

        def compute(self, problem):
            return rf.EscapeResult(time=[np.nan], lower=[1.0], upper=[np.inf], reason="it is dark")

    class Helps(Shrugs):
        def remedy(self, reason):
            return f"Since {reason}, light a lamp"

    assert warning_of(lambda: rf.escape_time(TANGENT, 0, solver=Shrugs())).endswith("no pole before 1.")
    assert warning_of(lambda: rf.escape_time(TANGENT, 0, solver=Helps())).endswith("1. Since it is dark, light a lamp.")


def test_probabilities_by_many_horizons_run_along_the_last_axis():
    """From θ no path escapes before π/2 − θ, and those that do so then have not switched."""
    ends = [0.5, np.pi / 4 + 1e-9, np.inf]
    found = rf.escape_probability(rotations(), [0.0, 1.0], horizon=ends, solver="monte-carlo", rng=0)
    assert (np.abs(found.value - [[0, 0, 1], [0, np.exp(-np.pi / 4), 1]]) <= 2 * found.error).all()
    assert (found[1].horizon.tolist(), found[1, 0].horizon) == (ends, 0.5)
    with pytest.raises(rf.InputError, match="rises from zero"):
        rf.escape_probability(rotations(), 0.0, horizon=[2, 1])


def test_a_solver_that_knows_no_rtol_does_not_pass_for_converged():
    class Absolute(rf.EscapeSolver):
        name, problems = "absolute", (rf.ProbabilityProblem,)

        def compute(self, problem):
            return rf.ProbabilityResult(value=[1e-6], error=[1e-4], converged=[True])

    assert rf.escape_probability(rotations(), 0.0, solver=Absolute()).converged
    assert "does not aim for an rtol" in warning_of(
        lambda: rf.escape_probability(rotations(), 0.0, rtol=0.1, solver=Absolute())
    )
