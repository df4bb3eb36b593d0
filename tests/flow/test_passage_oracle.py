"""A quick slice of tests/benchmarks/passage_sweep.py, and the cases on which it once found a fault."""

import numpy as np
import pytest

from tests.support import passage_oracle
from tests.support.passage_families import FAMILIES, dense, stiff, symmetric

ONCE_WRONG = {"badly_scaled": [4], "symmetric": [24], "filters": [6], "huge_start": [35, 49]}


@pytest.mark.filterwarnings("ignore::rdeframe.AccuracyWarning")
@pytest.mark.parametrize("family", FAMILIES)
def test_no_passage_is_wrong(family):
    for seed in [0, 1, *ONCE_WRONG.get(family.__name__, [])]:
        case = family(np.random.default_rng([FAMILIES.index(family), seed]))
        for asked, result in (case, case.solved()), case.warped(), case.advanced():
            assert asked.fault(result) is None, seed


def test_a_pole_is_reached_past_an_eigenvalue_that_stays_finite():
    case = symmetric(np.random.default_rng([FAMILIES.index(symmetric), 22]))
    result = case.solved()
    assert (result.reached, case.fault(result)) == (2, None)


def test_the_two_oracles_agree():
    case = symmetric(np.random.default_rng(1))
    other = passage_oracle.by_interpolation(case.matrix, case.y0, case.limits, case.looked)
    assert abs(min(filter(None, other)) / case.truth - 1) < 1e-20


@pytest.mark.parametrize(("family", "seed"), [(dense, 45), (stiff, 40)])
def test_a_stay_does_not_stall_at_a_pole_or_where_a_fast_entry_grazes(family, seed):
    case, result = family(np.random.default_rng([FAMILIES.index(family), seed])).advanced()
    assert (result.status, case.fault(result)) == ("escapes", None)
