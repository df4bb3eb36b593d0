"""A slice of tests/benchmarks/switched_sweep.py."""

import pytest

from tests.support import switched_families as families
from tests.support.switched_checks import verdicts

QUICK = "hidden_rotations", "hidden_one_switch", "hidden_horizons"


@pytest.mark.parametrize(
    "family", families.SCALAR_FAMILIES + [own for own in families.HIDDEN_FAMILIES if own.__name__ in QUICK]
)
def test_a_system_of_each_family(family):
    found = verdicts(families.case_of(family, 0))
    assert [(verdict.converged, verdict.fault) for verdict in found] == [(True, "")] * len(found)
