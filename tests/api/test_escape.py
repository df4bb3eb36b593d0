import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.linalg import block_diag

import rdeframe as rf
from rdeframe.flow.stiff import points
from tests.support import families, oracle
from tests.support.reference import ESCAPES, escape_of, heat_system, system_of

quietly = pytest.mark.filterwarnings("ignore::rdeframe.AccuracyWarning")


def assert_right(name, result):
    case = ESCAPES[name]
    assert result.status in case["accept"]
    if "time" in case:
        assert result.lower <= case["time"] * (1 + 2e-16) and case["time"] * (1 - 2e-16) <= result.upper  # noqa: PT018
    if result.status == "escapes":
        assert result.time == pytest.approx(case["time"], rel=case["rtol"], abs=0)
    assert bool(result.reason) == (result.status in ("never", "undecided"))


@quietly
@pytest.mark.parametrize("solver", ["auto", "root-finding"])
@pytest.mark.parametrize("name", ESCAPES)
def test_every_reference_case_is_right(name, solver):
    result = escape_of(name, solver=solver)
    assert_right(name, result)
    if result.status == "escapes":
        assert result.upper - result.lower <= 2 * max(ESCAPES[name]["rtol"], 1e-10) * result.time


@quietly
@pytest.mark.parametrize("name", ESCAPES)
def test_lambert_w_is_right_or_gives_up(name):
    result = escape_of(name, solver=rf.get_solver("lambert-w", max_steps=500))
    if result.status == "undecided" and not name.startswith("paper"):
        assert result.lower <= ESCAPES[name].get("time", np.inf)
    else:
        assert_right(name, result)


def test_the_papers_sequence():
    result = rf.escape_time(rf.RiccatiSystem.scalar(linear=2, quadratic=1), 1, solver="lambert-w")
    assert result.iterates[[0, 1, 9, 10, 20]].round(6).tolist() == [0, 0.305163, 0.549290, 0.549302, 0.549306]
    np.testing.assert_array_equal(result.steps, np.diff(result.iterates))
    assert result.iterates[-1] < np.log(3) / 2


def test_each_start_of_a_batch_has_its_own_sequence():
    batch = rf.escape_time(system_of("paper-scalar"), [-1.0, 1.0, 2.0], solver="lambert-w")
    assert batch.iterates[0].tolist() == [0]
    assert batch.iterates[1][1] == pytest.approx(0.305163, abs=1e-6)
    assert batch.iterates[2][-1] == pytest.approx(np.log(2) / 2)


@pytest.mark.parametrize("solver", ["closed-form", "root-finding", "lambert-w"])
def test_a_horizon_is_not_never(solver):
    for horizon in (0, 1.57):
        result = rf.escape_time(system_of("paper-tangent"), 0, horizon=horizon, solver=solver)
        assert result.status == "beyond-horizon"
        assert np.isnan(result.time)
        assert horizon <= result.lower <= np.pi / 2
    assert rf.escape_time(system_of("paper-tangent"), 0, horizon=1.571, solver=solver).status == "escapes"


def test_undecided_warns_with_a_remedy():
    with pytest.warns(rf.AccuracyWarning, match="no pole before 3.14159. Pass a horizon") as caught:
        assert escape_of("graze").status == "undecided"
    assert caught[0].filename.endswith("reference.py")


@pytest.mark.parametrize(
    ("matrix", "y0", "argument"),
    [
        ([[1, 0, 0], [1, 2, 0], [0, 1, 3]], [1, 1], "A12 = 0"),
        ([[0, 1, 0], [1, 0, 0], [0, 0, 2]], [-1, 0], "equilibrium"),
        ([[0, -1], [0, 0]], -1, "scalar closed form"),
        (ESCAPES["stiff-regulator"]["matrix"], np.eye(2), "regulator"),
        (ESCAPES["paper-vector"]["matrix"], [2, 1], "dominant invariant subspace"),
        ([[1, 1, 0], [0, -1, 1], [0, 0, -1]], [1, -2], "never leaves"),
        (ESCAPES["almost-dip"]["matrix"], [0.4, 0], "circles"),
        ([[0, 1, -1], [0, 1, 0], [0, 0, 1]], [1, 1], "U is a matrix exponential"),
    ],
)
def test_never_names_its_argument(matrix, y0, argument):
    result = rf.escape_time(rf.RiccatiSystem(matrix, k=2 if np.ndim(y0) == 2 else 1), y0)
    assert (result.status, result.time, result.lower) == ("never", np.inf, np.inf)
    assert argument in result.reason


def test_a_barely_indefinite_weight_is_no_regulator():
    system = rf.RiccatiSystem.from_blocks(np.zeros((2, 2)), np.eye(2), np.diag([1, -1e-20]), np.zeros((2, 2)))
    assert rf.escape_time(system, np.zeros((2, 2))).time == pytest.approx(np.pi / 2 * 1e10, rel=1e-4)


def test_uncoupled_equations_are_solved_apart():
    """Their cross terms would grow like e^(100t) if rounding could start them."""
    matrix = block_diag([[0, -1], [1, 0]], [[-100, 1], [1, -100]])[np.ix_([0, 2, 1, 3], [0, 2, 1, 3])]
    assert rf.escape_time(rf.RiccatiSystem(matrix, 2), np.zeros((2, 2))).time == pytest.approx(np.pi / 2, rel=1e-13)


def test_a_triple_root_is_found_by_its_change_of_sign():
    result = rf.escape_time(rf.RiccatiSystem(np.eye(4, k=1)), [-3, 6, -6])  # U = (1 − t)³
    assert result.status == "escapes"
    assert 0.999 < result.lower <= 1 <= result.upper < 1.001


def test_nearly_all_random_systems_are_decided():
    rng, statuses = np.random.default_rng(0), []
    for _ in range(300):
        order, shape = families.random_shape(rng, 8)
        statuses.append(
            rf.escape_time(rf.RiccatiSystem(rng.normal(size=(order, order)), shape[1]), rng.normal(size=shape)).status
        )
    assert set(statuses) == {"escapes", "never"}


def test_steps_grow_at_most_with_the_logarithm_of_the_stiffness(monkeypatch):
    step_map, steps = points.step_map, []
    monkeypatch.setattr(points, "step_map", lambda *arguments: steps.append(None) or step_map(*arguments))
    for exponent in (10, 20, 30):
        case = families.uncoupled(np.random.default_rng(3), [(2.0**exponent, 0, -(2.0**exponent), 0), (1, 0, 1, 0)])
        steps.clear()
        result = rf.escape_time(case.system, case.y0)
        assert result.lower <= np.pi / 2 <= result.upper < 1.7
        assert 0 < len(steps) < 100


def test_the_large_workload():
    assert rf.escape_time(heat_system(), np.zeros((100, 100))).time == pytest.approx(1.6755508516486, rel=1e-10)


def test_a_dense_system_of_order_400():
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.normal(size=(200, 200)))[0] for _ in range(2))
    coupling = left * rng.uniform(0.5, 2, 200) @ right
    system = rf.RiccatiSystem.from_blocks(np.zeros((200, 200)), -coupling, coupling.T, np.zeros((200, 200)))
    assert rf.escape_time(system, np.zeros((200, 200))).time == pytest.approx(
        np.pi / 2 / np.linalg.norm(coupling, 2), rel=1e-11
    )


@pytest.mark.parametrize("solver", ["auto", "root-finding", "lambert-w"])
@pytest.mark.parametrize("y0", [np.inf, -np.inf, rf.Subspace([0, 1]), rf.Subspace([[np.cos(np.pi / 2)], [1]])])
def test_from_infinity_the_escape_is_the_next_pole(y0, solver):
    result = rf.escape_time(system_of("paper-tangent"), y0, solver=solver)
    assert result.lower <= np.pi <= result.upper < result.lower + 1e-11


def test_starts_at_infinity_of_every_kind():
    tangent, double = system_of("paper-tangent"), system_of("double-root")
    assert rf.escape_time(tangent, [0, -np.inf, 1]).time == pytest.approx(np.pi * np.array([0.5, 1, 0.25]))
    assert rf.escape_time(tangent, -np.inf, horizon=3).status == "beyond-horizon"
    assert rf.escape_time(tangent, rf.Subspace([2, 2])).time == pytest.approx(np.pi / 4)
    assert rf.escape_time(system_of("unstable-rest-point"), -np.inf).status == "never"
    assert rf.escape_time(double, rf.Subspace([[0, 0], [0, 1], [1, 0], [0, 1]])).time == pytest.approx(np.pi / 4)
    cubic = rf.RiccatiSystem(np.eye(4, k=1))
    assert rf.escape_time(cubic, rf.Subspace([0, 0, 2, -3])).time == pytest.approx(2)  # U = t² − t³/2
    with pytest.raises(rf.InputError, match="does not leave it"):
        rf.escape_time(system_of("linear-growth"), np.inf)


@quietly
@given(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 4))
@example((0, 1e200, 1e-200, 1))
@example((1e-320, 0, 1e-320, 0))
@example((1e300, 1e300, 1e300, 1e300))
def test_the_scalar_formula_holds_over_the_whole_range_of_doubles(equation):
    result = rf.escape_time(rf.RiccatiSystem.scalar(*equation[:3]), equation[3])
    truth = oracle.of_scalar(*equation, digits=2000)
    assert result.lower <= truth <= result.upper
    assert result.status != "undecided" or truth > 1e307
