"""The state's statistics from paths."""

import json
import math
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

import rdeframe as rf
from rdeframe.models import Neuron, sampled_filter
from tests.benchmarks.state_sweep import outage_verdicts, plant_miss
from tests.support.reference import ROOT
from tests.support.state_oracles import OFF, ON, chain, moved, packet_mean, scalar
from tests.support.structured_plants import FAMILIES

CASES = {case["name"]: case for case in json.loads((ROOT / "tests/data/states.json").read_text())}
SAMPLING = rf.get_solver("state-sampling", max_steps=10**7)
OUTAGES = rf.SwitchedSystem([ON, OFF], generator=chain(1, 8))


def sampled(system, y0, times, **arguments):
    return rf.state_statistics(system, y0, times, **{"rng": 0, "solver": SAMPLING, "rtol": 0.05} | arguments)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if not case.get("may_be_unsure")])
def test_the_reference_values(name):
    case, law = CASES[name], dict(CASES[name]["switching"])
    law["jumps"] = {(i, j): matrix for i, j, matrix in law.get("jumps", ())}
    system = rf.SwitchedSystem([rf.RiccatiSystem(matrix, case["k"]) for matrix in case["modes"]], **law)
    looser = {"rtol": 0.3} if "standard_error" in case or name == "steady-hidden" else {}  # For the sake of time.
    asked = case["arguments"] | {"times": float(case["arguments"]["times"])} | looser
    found = rf.state_statistics(system, case["y0"], rng=1, **asked)
    for field, error in ("mean", found.error), ("quantiles", found.quantile_errors):
        if field in case["truth"]:
            value, noise = np.squeeze(getattr(found, field)), case.get("standard_error", {}).get(field, 0)
            assert np.isclose(
                value, np.array(case["truth"][field], float), 1e-9, 2 * np.squeeze(error) + 3 * noise
            ).all()


@pytest.mark.parametrize("family", FAMILIES[::3], ids=lambda family: family.__name__)
def test_structured_plants(family):
    rng = np.random.default_rng(0)
    assert plant_miss(family(rng), rng) <= 2


@pytest.mark.filterwarnings("ignore:.*would take about")  # A finite mean is not sampled there.
@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
def test_infinite_means_of_structured_plants(family):
    said, true = outage_verdicts(family(rng := np.random.default_rng(3)), rng)
    assert said == true


def test_a_heavy_tail_is_covered_by_the_error():
    link = sampled_filter(1.25, 1, 1, 1, start=1, arrival=0.42, discrete=True)
    with pytest.warns(rf.AccuracyWarning, match="too heavy|budget"):
        found = sampled(link, 1.0, math.inf, quantiles=0.5)
    assert abs(found.mean - packet_mean(0.42)) <= found.error
    assert found.quantile_errors <= 0.05 * found.quantiles


def test_a_tail_that_long_stays_make_is_no_obstacle():
    heavy = rf.SwitchedSystem([ON, OFF], generator=chain(1, 2.8))  # It falls like y^−1.4.
    found = sampled(heavy, 1.0, math.inf)
    assert abs(found.mean - rf.state_statistics(heavy, 1.0, math.inf).mean) <= 2 * found.error


def test_a_rare_jump_counts_in_the_error():
    transitions, kick = [[1 - 1e-6, 1e-6], [0.5, 0.5]], [[1, 0], [1e6, 1]]
    modes = [scalar(0, 0, 0), scalar(1, 0, 0)]
    system = rf.SwitchedSystem(modes, holding=1.0, transitions=transitions, jumps={(0, 1): kick})
    with pytest.warns(rf.AccuracyWarning, match="budget"):
        found = sampled(system, 0.0, 1.5, mode=[0.5, 0.5], solver=rf.get_solver("state-sampling", max_steps=10**5))
    assert abs(found.mean - 1.125) <= found.error


def test_sampling_agrees_with_the_stationary_law():
    exact, found = (ask(OUTAGES, 50.0, math.inf, quantiles=[0.1, 0.95]) for ask in (rf.state_statistics, sampled))
    assert abs(found.mean - exact.mean) <= 2 * found.error
    assert (np.abs(found.quantiles - exact.quantiles) <= 2 * found.quantile_errors).all()


def test_a_fixed_schedule_has_an_average_over_time():
    state, stays = np.ones((1, 1)), list(zip([ON.matrix, OFF.matrix], [1.0, 0.5], strict=True))
    for matrix, stay in stays * 40:
        state = moved(matrix, state, stay)
    total = 0.0
    for matrix, stay in stays:
        total += quad(lambda t, at=(matrix, state): moved(*at, t).item(), 0, stay)[0]
        state = moved(matrix, state, stay)
    found = sampled(rf.SwitchedSystem([ON, OFF], holding=[1.0, 0.5]), 1.0, [60.0, math.inf], rtol=1e-6)
    assert (np.abs(found.mean - [state.item(), total / 1.5]) <= 2 * found.error).all()


def test_the_state_at_a_jump_is_that_after_it_and_atoms_are_exact():
    link = sampled_filter(2, 1, 1, 1, start=1, gaps=0.1, arrival=0.7, discrete=True)
    found = sampled(link, 1.0, [0, 0.1, 0.2], quantiles=[0.4, 0.8])
    assert found.quantiles == pytest.approx(np.array([[1, 1], [3, 5], [4, 13]]), rel=1e-11)
    assert found.quantile_errors.max() < 1e-8


def test_a_slow_drift_is_not_lost_in_the_noise_of_a_fast_entry():
    """The second entry settles over many stays, and is the smaller part."""
    modes = [rf.RiccatiSystem([[0, 0, 0], [push, -1, 0], [0.01, 0, -0.05]]) for push in (0, 2)]
    found = sampled(
        rf.SwitchedSystem(modes, holding=[stats.uniform(2, 2), 3.0]), [0, 0], math.inf, of=[1, 1], rtol=0.01
    )
    assert abs(found.mean - 1.2) <= 2 * found.error


def test_a_state_that_dies_out_or_only_turns_has_a_long_run():
    dying = sampled(rf.SwitchedSystem([scalar(0, -1, -1), scalar(0, -2, 0)], rate=1), 1.0, math.inf)
    assert abs(dying.mean) <= dying.error < 1e-10
    turns = [rf.RiccatiSystem([[0, 0, 0], [0, 0, -speed], [0, speed, 0]]) for speed in (1, 3)]
    found = sampled(rf.SwitchedSystem(turns, rate=1), [1, 0], math.inf, of=[1, 0], quantiles=0.75)
    assert abs(found.quantiles - math.sqrt(0.5)) <= 2 * found.quantile_errors


def test_several_long_runs_are_spanned():
    fork = rf.SwitchedSystem([ON, scalar(1, -1, 0), scalar(2, -1, 0)], generator=[[-2, 1, 1], [0, 0, 0], [0, 0, 0]])
    with pytest.warns(rf.AccuracyWarning, match="depends on chance"):
        found = rf.state_statistics(fork, 1.0, math.inf, rng=0)
    assert found.mean - found.error <= 1 < 2 <= found.mean + found.error < 3


@pytest.mark.parametrize(
    ("system", "complaint"),
    [
        (rf.SwitchedSystem([scalar(-1, 0, 0), scalar(3, 0, 0)], holding=[1.0, 2.0]), "not forgotten their start"),
        (rf.SwitchedSystem([ON, scalar(1, -1, 0)], holding=stats.pareto(1.5)), "infinite variance"),
        (rf.SwitchedSystem([ON, scalar(0.1, 0, 0.1)], generator=chain(1, 20)), "can still escape"),
    ],
)
def test_a_long_run_that_is_not_there_has_not_converged(system, complaint):
    with pytest.warns(rf.AccuracyWarning, match=complaint):
        sampled(system, 0.0, math.inf, solver=rf.get_solver("state-sampling", max_steps=3 * 10**6))


def test_survivors_have_quantiles_and_bounded_means():
    neuron = Neuron([1, -1], rate=1)
    with pytest.warns(rf.AccuracyWarning, match="no mean exists"):
        found = sampled(neuron, 0.0, [1, 3], quantiles=0.9)
    chance, angles = rf.escape_probability(neuron, 0.0, horizon=3), sampled(neuron, 0.0, 3, of=np.arctan, quantiles=0.9)
    assert np.isnan(found.mean).tolist() == [False, True]
    assert abs(found.survival[1] - 1 + chance.value) <= 2 * found.survival_error[1]
    assert (
        abs(math.atan(found.quantiles[1]) - angles.quantiles) <= 2 * angles.quantile_errors + found.quantile_errors[1]
    )


def test_an_escape_too_rare_to_be_sampled_still_leaves_no_mean():
    rare = rf.SwitchedSystem([ON, scalar(1, 0, 1)], generator=chain(1e-9, 1))
    with pytest.warns(rf.AccuracyWarning, match="no mean exists"):
        assert sampled(rare, 1.0, 5.0).survival == 1


def test_a_rare_mode_counts_in_the_error():
    """One stay in a million adds a million."""
    modes = [scalar(0, 0, 0), scalar(1, 0, 0), scalar(1e6, 0, 0)]
    system = rf.SwitchedSystem(
        modes, holding=[1.0, stats.uniform(), 1.0], transitions=[[0, 1 - 1e-6, 1e-6], *[[1, 0, 0]] * 2]
    )
    with pytest.warns(rf.AccuracyWarning, match="budget"):
        found = sampled(system, 0.0, 2.0, solver=rf.get_solver("state-sampling", max_steps=10**5))
    assert abs(found.mean - 1.5) <= found.error


def test_workers_change_no_number_and_memory_does_not_grow():
    def peak_and_result(rtol, executor=None):
        tracemalloc.start()
        found = sampled(
            sampled_filter(1, 1, 1, 1, start=1, arrival=0.5, discrete=True),
            1.0,
            3,
            quantiles=0.6,
            rtol=rtol,
            executor=executor,
        )
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak, found

    (few, rough), (many, fine) = peak_and_result(0.004), peak_and_result(0.0015)
    assert fine.error < rough.error / 2
    assert many < 1.5 * few
    with ThreadPoolExecutor(2) as workers:
        assert rf.io.to_json(peak_and_result(0.004, workers)[1]) == rf.io.to_json(rough)
