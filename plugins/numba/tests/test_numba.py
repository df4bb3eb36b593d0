"""Run from the root of the repository, whose reference cases these tests share."""

import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats

import rdeframe as rf
from rdeframe.flow import Flow
from rdeframe.testing import parametrize_with_checks
from rdeframe_numba.flow import CompiledFlow
from tests.api.test_escape import assert_right
from tests.paths.test_ladder import assert_same_stays, hamiltonian, random_stays
from tests.support.families import FAMILIES, fault
from tests.support.reference import ESCAPES, HARD_MEANS, MEANS, escape_of, mean_of, system_of

pytestmark = pytest.mark.filterwarnings("ignore::rdeframe.AccuracyWarning")


@parametrize_with_checks(["numba"])
def test_conformance(solver, check):
    check(solver)


@pytest.mark.parametrize("name", ESCAPES)
def test_every_reference_escape(name):
    assert_right(name, escape_of(name, solver="numba"))


@pytest.mark.parametrize("name", MEANS)
def test_every_reference_mean_is_right_or_not_sure(name):
    case, result = MEANS[name], mean_of(name, solver="numba", rng=0)
    if name == "rate-1000":
        assert np.isnan(result.time)
        assert 0 < result.lower < case["mean"]
    else:
        allowed = 2 * np.hypot(result.error, case.get("standard_error", 0))
        assert result.time == pytest.approx(float(case["mean"]), abs=allowed)


@pytest.mark.parametrize("family", FAMILIES)
def test_no_answer_contradicts_the_oracle(family):
    for seed in range(3):
        case = family(np.random.default_rng(seed))
        assert fault(case, rf.escape_time(case.system, case.y0, solver="numba")) is None


@pytest.mark.parametrize(("order", "k"), [(2, 1), (3, 1), (3, 2), (4, 2), (7, 3), (9, 8), (12, 5)])
@pytest.mark.parametrize("certify", [False, True])
def test_the_kernel_settles_what_numpys_does(order, k, certify):
    rng = np.random.default_rng(order * k)
    system, states = rf.RiccatiSystem(rng.normal(size=(order, order)), k), rng.normal(size=(700, order - k, k))
    durations = rng.exponential(3, 700) * (rng.random(700) < 0.95)
    with np.errstate(all="ignore"):
        ours, theirs = (
            kind.of(system).fast_path(states, durations, 500, certify=certify) for kind in (CompiledFlow, Flow)
        )
    both = np.isfinite(ours.time) & np.isfinite(theirs.time)
    assert np.mean(np.isfinite(ours.time) == np.isfinite(theirs.time)) > 0.99
    np.testing.assert_allclose(ours.time[both], theirs.time[both], rtol=1e-9)
    np.testing.assert_allclose(ours.states, theirs.states, rtol=1e-7, atol=1e-9)
    assert np.mean(np.isinf(ours.time) == np.isinf(theirs.time)) > 0.99


def test_samples_depend_on_neither_threads_nor_workers():
    def draw(solver, executor=None):
        return rf.sample_escape_times(
            system_of("spirals"), [-0.5, -0.5], 300_000, rng=1, solver=solver, executor=executor
        ).times

    alone = draw(rf.get_solver("numba", threads=1))
    np.testing.assert_array_equal(draw(rf.get_solver("numba", threads=3)), alone)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        np.testing.assert_array_equal(draw("numba", pool), alone)
    np.testing.assert_allclose(draw("monte-carlo"), alone, rtol=1e-8)


def test_a_second_process_finds_the_compiled_kernel_on_disk():
    escape_of("paper-vector", solver="numba")
    code = """
import sys, rdeframe as rf
assert "numba" in rf.list_solvers() and "numba" not in sys.modules
print(rf.escape_time(rf.RiccatiSystem([[0, -1], [1, 0]]), 0).solver)
from rdeframe_numba.kernel import integrate
print(len(integrate.stats.cache_hits), len(integrate.stats.cache_misses))
"""
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | {"RDEFRAME_PREFER": "numba"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.split() == ["numba", "1", "0"]


@pytest.mark.parametrize("paths", [None, 20_000])
def test_any_holding_times(paths):
    """A turn by π/2 takes two stays of 1 to 3/2, with one pause of mean 2 between them."""
    modes = [rf.RiccatiSystem.scalar(c, 0, c) for c in (1, 0)]
    system = rf.SwitchedSystem(modes, holding=[stats.uniform(1, 0.5), stats.gamma(2)])
    found = rf.mean_escape_time(system, 0, rng=0, solver=rf.get_solver("numba", paths=paths))
    assert abs(found.time - (np.pi / 2 + 2)) <= 2 * found.error < 0.1


def test_a_preference_changes_the_motion_and_not_the_method():
    rf.prefer_solver("numba")
    try:
        rare, scalar = mean_of("rare-vector-8", rtol=0.1, rng=0), mean_of("rare")
    finally:
        rf.prefer_solver(None)
    assert (rare.solver, rare.converged, scalar.solver) == ("numba", True, "collocation")
    assert abs(rare.time - HARD_MEANS["rare-vector-8"]["mean"]) <= 2 * rare.error


@pytest.mark.parametrize("k", [2, 3, 7, 18])
def test_the_compiled_ladder_agrees_with_the_flows(k):
    rng = np.random.default_rng(k)
    flows = [Flow(hamiltonian(rng, k), k) for _ in range(3)]
    assert_same_stays(flows, *random_stays(rng, flows, 2000 // k, True), CompiledFlow)
