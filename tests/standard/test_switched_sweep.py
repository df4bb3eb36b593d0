"""A slice of tests/benchmarks/switched_sweep.py."""

import pytest

from tests.support import switched_families as families
from tests.support.switched_checks import verdicts


@pytest.mark.parametrize("family", [own for own in families.SCALAR_FAMILIES if own is not families.horizons])
@pytest.mark.parametrize("seed", [0, 1])
def test_scalar_systems(family, seed):
    found = verdicts(families.case_of(family, seed))
    assert [(verdict.converged, verdict.fault) for verdict in found] == [(True, "")] * len(found)
