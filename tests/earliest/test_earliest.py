"""The earliest escape, against closed forms, reference values and an independent search."""

import json
import math
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import brentq, minimize_scalar

import rdeframe as rf
from rdeframe_standard.earliest.comparison import Comparison
from rdeframe_standard.earliest.hulls import hull_bounds
from rdeframe_standard.earliest.rules import Rules
from tests.earliest import oracle
from tests.earliest.families import Case, drawn, either_actuator
from tests.support.plant_oracle import game_matrix
from tests.support.reference import ROOT
from tests.support.structured_plants import UNSEEN

scalar = rf.RiccatiSystem.scalar
PAIR = scalar(1), scalar(0, 0, 1)  # y' = 1 is the faster up to y = 1, and then y' = y².


def jumping(holding, matrix):
    return {"holding": holding, "transitions": [[1]], "jumps": {(0, 0): matrix}}


def assert_exact(result, truth):
    assert result.converged
    assert truth * (1 - 1e-8) <= result.lower <= truth * (1 + 1e-13)
    assert result.time == pytest.approx(truth, rel=1e-9)


def rules_of(case):
    weights = np.eye(len(case.system.modes))[0]
    return Rules(rf.EarliestProblem(case.system, case.start[None], weights, limits=case.limits))


@pytest.mark.parametrize("case", json.loads((ROOT / "tests/data/earliest.json").read_text()), ids=lambda c: c["name"])
def test_reference_values(case):
    system = rf.SwitchedSystem([rf.RiccatiSystem(each, case["k"]) for each in case["modes"]], **case["switching"])
    start, limits = np.array(case["y0"], float), [rf.Limit.trace(case["trace"])] if case["trace"] else []
    result = rf.earliest_escape(system, start, limit=limits)
    if "at_most" in case:
        assert 0.95 * result.time <= result.lower <= result.time <= case["at_most"] * (1 + 1e-9)
        assert oracle.replayed(system, limits, start, result.schedule) == pytest.approx(result.time, rel=1e-9)
    elif case["time"] == "inf":
        assert (result.time, result.lower, result.schedule, result.reason_code) == (math.inf, math.inf, [], "never")
    else:
        assert_exact(result, case["time"])


def test_two_heston_regimes_explode_before_either():
    def regimes(p):
        return [rf.models.Heston(2, 0.3, -0.7, p), rf.models.Heston(1, 0.2, -0.5, p)]

    moment = brentq(lambda p: rf.earliest_escape(rf.SwitchedSystem(regimes(p), rate=1)).time - 1, 20, 40)
    assert moment == pytest.approx(27.39644907, abs=1e-8)
    assert all(rf.escape_time(regime).time > 1 for regime in regimes(moment))


@pytest.mark.parametrize(
    ("modes", "law", "question", "truth"),
    [
        (PAIR, {"rate": 1}, {"y0": -3.0}, 2 / 3 + 3),  # y² is the faster below −1 too.
        (PAIR, {"generator": [[-1, 1], [0, 0]]}, {"y0": -3.0}, 5),
        (PAIR, {"generator": [[-1, 1], [0, 0]]}, {"y0": 0.5, "mode": 1}, 2),
        (PAIR, {"generator": [[-1, 1], [0, 0]]}, {"y0": 0.5, "mode": [0.01, 0.99]}, 1.5),
        (PAIR, {"holding": stats.expon(loc=0.75)}, {"y0": 0.0}, 2),
        (PAIR, {"holding": stats.expon(loc=1.25)}, {"y0": 0.0}, 1.25 + 0.8),
        (PAIR, {"holding": [stats.uniform(0, 0.5), stats.expon(loc=1)]}, {"y0": 0.0}, 0.5 + 1 + 1),
        (PAIR, {"holding": 0.5}, {"y0": 0.0}, 1.5 + 0.5 + 0.5 + 1 / 3.3),  # y: 1/2, 2/3, 7/6, 14/5, 33/10.
        ([scalar(1), scalar(-2)], {"rate": 1}, {"y0": 0.0, "limit": [2, -3]}, 1.5),
        # 4y² is the faster where |y| > 1/√3.
        ([scalar(1, 0, 1), scalar(0, 0, 4)], {"rate": 1}, {"y0": -math.inf}, 3**0.5 / 2 + math.pi / 3),
        # y ← 2y after stays of 1 to 2: the jump from y = 1.5 lands on the level.
        (PAIR[:1], jumping(stats.uniform(1, 1), np.diag([1, 2])), {"y0": 0.0, "limit": 3}, 1.5),
        # Measurements can always be later.
        (PAIR[:1], jumping(stats.expon(), [[1, 1], [0, 1]]), {"y0": 0.0, "limit": 3}, 3),
    ],
)
def test_scalars_are_exact(modes, law, question, truth):
    assert_exact(rf.earliest_escape(rf.SwitchedSystem(modes, **law), **question), truth)


def test_a_detour_of_fixed_length_is_placed_exactly():
    """The way from y' = 1 to y' = y² leads through one unit of time with y' = −y."""
    modes, holding = [PAIR[0], scalar(0, -1), PAIR[1]], [stats.expon(), 1.0, math.inf]
    system = rf.SwitchedSystem(modes, holding=holding, transitions=np.eye(3, k=1))
    best = minimize_scalar(lambda t: t + 1 + math.e / t, bounds=(0.1, 9))
    result = rf.earliest_escape(system, 0.0)
    assert_exact(result, best.fun)
    assert result.schedule == [(0, pytest.approx(math.e**0.5)), (1, 1.0), (2, pytest.approx(math.e**0.5))]


def test_a_last_stay_may_have_to_be_the_longest():
    """y' = 2 is the faster, but lasts 1 at most, and ends in a fall."""
    modes, holding = [scalar(1), scalar(0.5), scalar(2)], [stats.expon(), 0.5, stats.uniform(0, 1)]
    law = {"holding": holding, "transitions": np.eye(3)[[1, 2, 0]], "jumps": {(2, 0): np.diag([9, 1])}}
    system = rf.SwitchedSystem(modes, **law)
    assert_exact(rf.earliest_escape(system, 0.0, limit=3), 0.75 + 0.5 + 1)


def test_jumps_that_may_come_at_once_leave_no_safe_time():
    system = rf.SwitchedSystem([scalar(1, 0, 1)], **jumping(stats.expon(), [[1, 0], [1, 1]]))
    assert rf.earliest_escape(system, 0.0, limit=2.5).schedule == [(0, 0.0)] * 4
    assert not any(hull_bounds(rules_of(Case(system, np.zeros((1, 1)))), [], 1.0, 1.0))


def test_ordered_modes_are_exact_with_dwell_times():
    """Y = diag(tan(θ), tan(θ/2)), where θ' is 1, 2 or 4."""
    blocks = [np.diag([speed, speed / 2]) for speed in (1, 2, 4)]
    modes = [rf.RiccatiSystem.from_blocks(0 * each, -each, each, 0 * each) for each in blocks]
    system = rf.SwitchedSystem(modes, holding=stats.expon(loc=0.25), transitions=np.roll(np.eye(3), 1, axis=1))
    assert_exact(rf.earliest_escape(system, np.zeros((2, 2))), 0.5 + (math.pi / 2 - 0.75) / 4)
    result = rf.earliest_escape(system, np.zeros((2, 2)), limit=rf.Limit.eigenvalue(1))
    assert_exact(result, 0.5 + (math.pi / 4 - 0.75) / 4)


@pytest.mark.parametrize(("discrete", "gaps", "truth"), [(False, stats.expon(), 3.5), (False, 0.25, 3.5), (True, 1, 4)])
def test_a_filter_is_worst_off_if_every_packet_is_lost(discrete, gaps, truth):
    """Two random walks: the trace grows by 2 in each unit of time."""
    one, law = np.eye(2), {"gaps": gaps, "arrival": 0.9, "discrete": discrete}
    system = rf.models.sampled_filter(one * discrete, one, one, one, start=one, **law)
    assert_exact(rf.earliest_escape(system, limit=rf.Limit.trace(9), mode=[0.5, 0.5]), truth)


def test_an_unseen_unstable_part_makes_no_pole():
    """Its γ is above the gain, so neither mode nor any switching escapes; rounding would by t = 20."""
    modes = [rf.RiccatiSystem(game_matrix(UNSEEN, gamma).astype(float), 3) for gamma in (4.0, 8.0)]
    assert rf.earliest_escape(rf.SwitchedSystem(modes, rate=1), np.zeros((3, 3))).time == math.inf


def test_equal_modes_are_one_mode():
    mode = rf.RiccatiSystem([[-1, 2, -1], [0, 2, -1], [-1, 3, -3]])
    truth = rf.escape_time(mode, [-0.5, -0.5]).time
    for system in mode, rf.SwitchedSystem([mode, mode], holding=stats.uniform(0.1, 0.2)):
        assert_exact(rf.earliest_escape(system, [-0.5, -0.5]), truth)


def test_a_horizon_ends_the_question():
    system = rf.SwitchedSystem(PAIR, rate=1)
    result = rf.earliest_escape(system, [0.0, 1.0], horizon=1.5)
    np.testing.assert_allclose([result.time, result.lower], [[math.nan, 1], [1.5, 1]])
    assert (result.converged.all(), result.schedule[0], len(result[1].schedule)) == (True, [], 2)
    assert "none up to 1.5" in str(result)
    assert rf.escape_probability(system, 0.0, horizon=1.99).value == 0


def test_actuators_that_do_not_dominate_each_other_get_a_useful_bound():
    """With neither, the game escapes at 6.72. Some turns escape by 19.93, though either alone lasts for ever."""
    case, turns = either_actuator(), [(0, 2.551), (1, 4.5032), (0, 4.4794), (1, 4.4715), (0, 3.92)]
    assert oracle.replayed(case.system, (), case.start, turns) < 19.93
    assert 10 < max(islice(Comparison(rules_of(case)).tuned(19.93), 16)) < 19.92


def test_a_gap_warns_and_both_ends_stand():
    case = drawn("structured games", 0)
    with pytest.warns(rf.AccuracyWarning, match="lies between.*Raise rtol"):
        result = rf.earliest_escape(case.system, case.start, rtol=1e-9)
    assert (result.converged, result.reason_code) == (False, "gap")
    assert case.fault(result, case.rival(np.random.default_rng(0), rounds=5)) is None


@pytest.mark.parametrize(
    ("family", "seed"),
    [("scalar", 13), ("scalar, jumps", 3), ("d = 3", 2), ("d = 3", 9), ("structured filters", 3)],
)
def test_nothing_escapes_before_the_bound(family, seed):
    result = (case := drawn(family, seed)).solved()
    rival = case.rival(np.random.default_rng(0), rounds=6)
    assert result.converged
    assert case.fault(result, rival, paths=50) is None
    assert result.time <= rival * (1 + 1e-6)


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(["scalar", "scalar, jumps"]))
def test_hulls_and_ceilings_stay_below_the_exact_time_of_a_scalar(seed, family):
    case = drawn(family, 5 * seed + 2 + seed % 2)  # With dwell times.
    if 0 < (time := case.solved().time) < math.inf:
        rules = rules_of(case)
        assert 0 < next(hull_bounds(rules, [], time, 2 * time)) <= time
        assert max(islice(Comparison(rules).tuned(2 * time), 3)) <= time


@pytest.mark.parametrize("span", [3.0, 4.0])
def test_a_ceiling_stops_at_a_limit_within_a_piece_or_at_its_end(span):
    case = Case(rf.SwitchedSystem([scalar(1), scalar(2)], rate=1), np.zeros((1, 1)), (rf.Limit.trace(1),))
    assert next(Comparison(rules_of(case)).tuned(span)) == pytest.approx(0.5)


def test_bad_input():
    system = rf.SwitchedSystem([scalar(1, 0, 1), scalar(-1, 0, -1)], rate=1)
    for wrong in {"rtol": 0}, {"horizon": -1}, {"mode": 2}, {"limit": 0}:
        with pytest.raises(rf.InputError):
            rf.earliest_escape(system, 0.0, **wrong)
    with pytest.raises(rf.UnsupportedProblemError, match="different directions"):
        rf.earliest_escape(system, -math.inf)
