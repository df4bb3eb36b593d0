"""A solver is handed a problem only if it supports all of the problem's features."""

import pickle

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rdeframe as rf
from rdeframe_standard import MonteCarlo

HOLDING = "non-exponential holding times"
TURN = np.array([[0.0, -1.0], [1.0, 0.0]])
PLAIN = rf.RiccatiSystem(TURN)
START = np.zeros((1, 1, 1))


class Kicked(rf.RiccatiSystem):
    features = frozenset({"kicks"})


class KickedPair(rf.SwitchedSystem):
    features = frozenset({"kicks"})


class KickedVarying(rf.TimeVaryingSystem):
    features = frozenset({"kicks"})

    def matrix_at(self, t):
        return TURN


class Seven(rf.EscapeSolver):
    """Answers 7, which no standard solver does here."""

    name, supports = "seven", frozenset({"kicks"})
    problems = (rf.EscapeProblem, rf.TimeVaryingProblem, rf.MeanProblem, rf.ProbabilityProblem)

    def declines(self, problem):
        return None if "kicks" in problem.features else "the system is not kicked"

    def compute(self, problem):
        seven = np.full(len(problem.states), 7.0)
        if isinstance(problem, rf.MeanProblem):
            return rf.MeanResult(time=seven, error=0 * seven, lower=seven, converged=seven > 0)
        if isinstance(problem, rf.ProbabilityProblem):
            return rf.ProbabilityResult(value=1.0 * (seven <= problem.horizon), error=0 * seven, converged=seven > 0)
        return rf.EscapeResult(time=seven, lower=seven, upper=seven)


KICKED, PAIR = Kicked(TURN), KickedPair([PLAIN, rf.RiccatiSystem(-TURN)], rate=1)
SWITCHED = {"subclass": PAIR, "a mode": rf.SwitchedSystem([PLAIN, Kicked(-TURN)], rate=1), "constant": KICKED}
SWITCHED_ROADS = {
    "mean": lambda system, **how: rf.mean_escape_time(system, 0.0, **how),
    "probability": lambda system, **how: rf.escape_probability(system, 0.0, horizon=1, **how),
    "horizons": lambda system, **how: rf.escape_probability(system, 0.0, horizon=[1, 9], **how),
    "samples": lambda system, **how: rf.sample_escape_times(system, 0.0, 5, **how),
    "paths": lambda system, **how: rf.sample_paths(system, 0.0, [1.0], **how),
    "rate": lambda system, **how: rf.escape_rate(system, 0.0, **how),
    "exponent": lambda system, **how: rf.lyapunov_exponent(system, 0.0, **how),
}
ROADS = {
    "escape": lambda system, **how: rf.escape_time(system, 0.0, **how),
    "later": lambda system, **how: rf.escape_time(system, 0.0, t0=1, **how),
    "infinity": lambda system, **how: rf.escape_time(system, -np.inf, **how),
    "trajectory": lambda system, **how: rf.trajectory(system, 0.0, [-1.0], t0=1, **how),
    "poles": lambda system, **how: rf.find_poles(system, 0.0, 4, **how),
    "critical": lambda system, **how: rf.critical_parameter(lambda p: system, (-9, 9), float, horizon=1, **how),
}


def refusals(road, system):
    """Every solver must refuse."""
    for name in rf.list_solvers():
        with pytest.raises(rf.UnsupportedProblemError) as caught:
            road(system, solver=name)
        yield name, str(caught.value)


@pytest.mark.parametrize("system", SWITCHED)
@pytest.mark.parametrize("road", SWITCHED_ROADS)
def test_no_solver_answers_a_simpler_switched_question(road, system):
    assert "'kicks'" in dict(refusals(SWITCHED_ROADS[road], SWITCHED[system]))["auto"]


@pytest.mark.parametrize("system", [KICKED, KickedVarying()], ids=["constant", "varying"])
@pytest.mark.parametrize("road", ROADS)
def test_no_solver_answers_a_simpler_deterministic_question(road, system):
    assert "'kicks'" in dict(refusals(ROADS[road], system))["auto"]


def test_nor_for_a_map_or_a_problem_built_by_hand():
    assert "'kicks'" in dict(refusals(rf.escape_map, KICKED))["auto"]
    assert "'kicks'" in dict(refusals(rf.solve, rf.EscapeProblem(KICKED, START)))["root-finding"]


def test_the_advice_is_true():
    messages = dict(refusals(SWITCHED_ROADS["mean"], PAIR))
    assert messages["auto"].count("'kicks'") == 1
    assert messages["auto"].endswith("register a solver of means that lists those features in `supports`.")
    assert 'Use solver="auto"' not in messages["monte-carlo"]
    rf.register_solver(Seven)
    assert rf.mean_escape_time(PAIR, 0.0).time == 7


def test_auto_finds_the_solver_that_supports_them_and_keeps_it_from_the_rest():
    rf.prefer_solver(rf.register_solver(Seven).name)
    assert rf.escape_time(PLAIN, 0.0).time == pytest.approx(np.pi / 2)
    rf.prefer_solver("root-finding")
    assert rf.escape_time(KICKED, 0.0).time == rf.mean_escape_time(KICKED, 0.0).time == 7
    assert rf.escape_time(KickedVarying(), 0.0, t0=1).time == 8
    assert rf.escape_probability(PAIR, 0.0, horizon=[1, 9]).value.tolist() == [0, 1]


def test_a_critical_parameter_needs_only_a_solver_of_the_escapes():
    rf.register_solver(Seven)
    found = rf.critical_parameter(lambda p: KICKED if p > 1 else PLAIN, (0, 3), 0.0, horizon=5)
    assert found.value == pytest.approx(1)


def test_a_solver_of_critical_parameters_is_not_handed_such_a_family():
    class Unaware(type(rf.get_solver("bracketing"))):
        name = "unaware"

    with pytest.raises(rf.UnsupportedProblemError, match=r"'unaware' cannot take this problem: .* 'kicks'"):
        ROADS["critical"](KICKED, solver=Unaware())


@pytest.mark.parametrize("road", [ROADS["infinity"], ROADS["trajectory"], ROADS["poles"], rf.escape_map])
def test_a_solver_of_escapes_does_not_let_the_standard_ones_move_the_system(road):
    with pytest.raises(rf.UnsupportedProblemError, match="'kicks'"):
        road(KICKED, solver=Seven())


def test_the_framework_does_not_move_such_a_start_off_infinity():
    with pytest.raises(rf.UnsupportedProblemError, match=r"'kicks'. Start from a large finite state"):
        rf.mean_escape_time(PAIR, -np.inf, solver=Seven())


@pytest.mark.parametrize("verb", ["solve", "compare", "long-run"])
@pytest.mark.parametrize("model", [lambda: PAIR, lambda: KickedPair([PLAIN]), lambda: KICKED])
def test_the_command_names_the_feature(command, verb, model):
    rf.register_model("kicked", model)
    code, _, errors = command(verb, "--model", "kicked", "--y0", "0")
    assert (code, "'kicks'" in errors) == (2, True)


def test_the_command_lists_what_solvers_support(command):
    rf.register_solver(Seven)
    assert "supports: kicks" in command("solvers")[1]
    assert rf.solver_info("seven").supports == ("kicks",)


def test_features_are_joined_from_bases_modes_laws_and_the_problem():
    class Noisy(KickedPair):
        features = frozenset({"noise"})

    class Leaky(rf.RiccatiSystem):
        features = {"leaks"}  # noqa: RUF012

    problem = rf.MeanProblem(Noisy([Leaky(TURN), PLAIN], holding=1.0), START, np.array([1.0, 0.0]))
    assert problem.features == {"kicks", "noise", "leaks", HOLDING}
    assert pickle.loads(pickle.dumps(rf.EscapeProblem(KICKED, START))).features == {"kicks"}
    assert rf.EscapeProblem(PLAIN, START).features == frozenset()


NAMES = st.frozensets(st.sampled_from(["kicks", "noise", "limits", HOLDING]))


@given(of_system=NAMES, of_problem=NAMES, listed=NAMES)
def test_a_solver_is_handed_a_problem_just_if_it_lists_all(of_system, of_problem, listed):
    @attrs.frozen
    class Question(rf.Problem):
        features = of_problem
        system: rf.RiccatiSystem

    class Answerer(rf.EscapeSolver):
        name, problems, supports, compute = "answerer", (Question,), listed, None

    problem = Question(type("Own", (rf.RiccatiSystem,), {"features": of_system})(TURN))
    assert (Answerer().refusal(problem) is None) == (of_system | of_problem <= listed)


@pytest.mark.parametrize("decorate", [lambda cls: cls, attrs.frozen])
@pytest.mark.parametrize("base", [Seven, MonteCarlo, type(rf.get_solver("auto"))])
def test_supports_is_not_inherited(base, decorate):
    @decorate
    class Heir(base):
        name = "heir"

    assert (Heir.supports, Heir.any_holding_times) == (frozenset(), False)
    with pytest.raises(rf.UnsupportedProblemError, match=r"'heir' cannot take this problem: .* 'kicks'"):
        rf.mean_escape_time(PAIR, 0.0, solver=Heir())


def test_any_holding_times_is_one_of_the_features():
    class ByFlag(Seven):
        supports, any_holding_times = frozenset({"kicks"}), True

    class ByName(Seven):
        supports = frozenset({"kicks", HOLDING})

    for solver in (ByFlag(), ByName()):
        assert (solver.supports, solver.any_holding_times) == ({"kicks", HOLDING}, True)
        assert rf.mean_escape_time(KickedPair(PAIR.modes, holding=1.0), 0.0, solver=solver).time == 7


def test_attributes_of_these_names_may_serve_other_ends():
    @attrs.frozen
    class Learnt(rf.RiccatiSystem):
        features: np.ndarray

    class Base(type(rf.get_solver("root-finding"))):
        def supports(self, problem):
            return True

    class Heir(Base):
        def declines(self, problem):
            return None if self.supports(problem) else "no"

    class Question(rf.Problem):
        def __init__(self, system):
            self.system, self.features = system, ["age"]

    class Answerer(rf.EscapeSolver):
        name, problems, compute = "answerer", (Question,), None

    assert rf.escape_time(Learnt(TURN, 1, np.ones(3)), 0.0, solver=Heir()).time == pytest.approx(np.pi / 2)
    assert Question(PLAIN).features == ["age"]
    assert Answerer().refusal(Question(PLAIN)) is None
    assert "'kicks'" in Answerer().refusal(Question(KICKED))


@pytest.mark.parametrize("names", ["kicks", ["kicks"], ("kicks",)])
def test_names_that_are_no_set_are_not_ignored_in_silence(names):
    with pytest.warns(rf.RdeframeWarning, match=r"Own.features is no set"):
        system = type("Own", (rf.RiccatiSystem,), {"features": names})(TURN)
    assert rf.escape_time(system, 0.0).time == pytest.approx(np.pi / 2)
