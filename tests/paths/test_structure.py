"""Switched plants with exact structure: no false pole, no pole passed, and no stalling where the truth is plain."""

import json

import numpy as np
import pytest
from scipy import stats

import rdeframe as rf
from tests.support import families, structured_plants, switched_plants
from tests.support.plant_questions import verdict
from tests.support.reference import ROOT

CASES = {case["name"]: case for case in json.loads((ROOT / "tests" / "data" / "structured.json").read_text())}


def law_of(entry):
    return getattr(stats, entry[0])(**entry[1]) if isinstance(entry, list) else float(entry)


def answer(case, **changes):
    switching = {key: list(map(law_of, own)) if key == "holding" else own for key, own in case["switching"].items()}
    system = rf.SwitchedSystem([rf.RiccatiSystem(mode, case["k"]) for mode in case["modes"]], **switching)
    arguments = case["arguments"] | changes
    count = [arguments.pop("count")] if "count" in arguments else []
    return getattr(rf, case["question"])(system, np.array(case["y0"]), *count, rng=0, **arguments)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if not case.get("may_be_unsure")])
def test_reference_case(name):
    found, [(field, truth)] = answer(CASES[name]), CASES[name]["truth"].items()
    value, truth = np.squeeze(getattr(found, field)), np.array(truth, dtype=float)
    slack = 2 * found.error if field in ("time", "value") and np.isfinite(truth) else 0.0
    np.testing.assert_allclose(value, truth + np.zeros(value.shape), rtol=1e-9, atol=slack)


def test_structure_that_is_only_nearly_there_is_unsure():
    with pytest.warns(rf.AccuracyWarning):
        found = answer(CASES["nearly-unseen"])
    assert not found.converged
    assert found.lower <= CASES["nearly-unseen"]["truth"]["time"]


@pytest.mark.parametrize("solver", ["monte-carlo", "quasi-monte-carlo", "splitting"])
def test_each_sampler_keeps_the_structure(solver):
    case = CASES["unseen-rate-0.1"]
    found = answer(case, solver=solver, rtol=0.02)
    assert abs(found.time - case["truth"]["time"]) <= 2 * found.error


@pytest.mark.parametrize("question", switched_plants.QUESTIONS)
@pytest.mark.parametrize("family", structured_plants.FAMILIES[6:8])
def test_a_structured_plant_is_answered_and_right(question, family):
    assert verdict(question, family, 0)[:2] == (None, None)


@pytest.mark.parametrize(
    "family",
    [
        families.hidden_stiff,
        families.multiple_root,
        families.clustered_roots,
        families.hidden_growth,
        families.near_equilibrium,
    ],
)
def test_two_equal_modes_are_one_mode(family):
    assert families.as_two_modes(family(np.random.default_rng(1)))[0] == []


def test_a_batch_keeps_the_structure_that_one_start_does():
    """The disturbance reaches one stable state, whose y' = 3 − y + y²/16 settles at 4. The rest of Y only grows."""
    a, c = np.array([[-0.5, 0, 0], [0, 0.75, 0.25], [0, -0.375, 0.5]]), np.array([[1, 1, 0], [1, 0, 1], [1, -1, 1]])
    system = rf.RiccatiSystem.from_blocks(-a, -np.diag([1 / 16, 0, 0]), c.T @ c, a.T)
    assert np.isinf(rf.escape_time(system, np.linspace(0.1, 1, 8)[:, None, None] * (1 + np.eye(3))).time).all()
