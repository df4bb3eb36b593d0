"""A quick slice of tests/benchmarks/oracle_sweep.py, and the cases on which it once found a fault."""

import numpy as np
import pytest

import rdeframe as rf
from tests.support import families, oracle
from tests.support.families import FAMILIES, fault
from tests.support.reference import ESCAPES

ONCE_WRONG = {
    "stiff": [1, 15, 249],
    "hidden_stiff": [53],
    "near_miss": [26, 37],
    "hidden_growth": [8, 10],
    "dip": [168, 254],
}


@pytest.mark.filterwarnings("ignore::rdeframe.AccuracyWarning")
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_no_answer_is_wrong(family):
    for seed in [*range(5), *ONCE_WRONG.get(family.__name__, [])]:
        case = family(np.random.default_rng([FAMILIES.index(family), seed]))
        for solver in ("auto", rf.get_solver("root-finding", rtol=0), rf.get_solver("lambert-w", max_steps=150)):
            assert fault(case, rf.escape_time(case.system, case.y0, solver=solver)) is None, (seed, solver)


@pytest.mark.parametrize("name", ["paper-vector", "brief-dip", "dense-6-5", "dense-5-2"])
def test_the_oracle_agrees_with_the_reference(name):
    case = ESCAPES[name]
    found = oracle.by_eigenvalues(np.array(case["matrix"]), case["k"], np.array(case["y0"]), 10)
    assert float(found) == pytest.approx(case["time"], rel=1e-12)


def test_a_stiff_system_in_separated_form_keeps_all_its_digits():
    case = families.stiff(np.random.default_rng([FAMILIES.index(families.stiff), 1]))
    result = rf.escape_time(case.system, case.y0)
    assert result.lower <= case.truth <= result.upper < result.lower * (1 + 1e-11)
