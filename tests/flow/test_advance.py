import numpy as np
import pytest

import rdeframe as rf
from rdeframe.flow import Flow

TANH = rf.RiccatiSystem.scalar(1, 0, -1)


@pytest.mark.parametrize("duration", [np.inf, -np.inf, np.nan, -1e-300])
@pytest.mark.parametrize("system", [TANH, rf.RiccatiSystem(np.eye(40, k=1), 20)], ids=["small", "large"])
def test_a_duration_that_is_not_a_finite_length_of_time_is_refused(system, duration):
    with pytest.raises(rf.InputError, match=f"finite and not negative, but one is {duration}"):
        Flow.of(system).advance(np.zeros((3, *system.state_shape)), np.array([1.0, duration, 2.0]))


def test_durations_may_be_zero_long_or_absent():
    flow, durations = Flow.of(TANH), np.array([0.0, -0.0, 0.5, 1e9])
    moved = flow.advance(np.zeros((4, 1, 1)), durations).states
    np.testing.assert_allclose(moved.ravel(), np.tanh(durations), rtol=1e-13)
    assert flow.advance(np.zeros((0, 1, 1)), np.zeros(0)).states.shape == (0, 1, 1)


@pytest.mark.parametrize("size", [1e18, 1e19, 1e30, 1e100])
def test_a_huge_state_that_leaves_infinity_meets_no_pole(size):
    """U is cos t + size·sin t for the scalar, and cos t + size·(1 − cos t) for the vector."""
    scalar, vector = rf.RiccatiSystem.scalar(1, 0, 1), rf.RiccatiSystem([[0, 1, 0], [-1, 0, 1], [0, 0, 0]])
    assert Flow.of(scalar).advance(np.full((1, 1, 1), -size), np.ones(1)).states == pytest.approx(-1 / np.tan(1))
    moved = Flow.of(vector).advance(np.array([[[0], [size]]]), np.ones(1)).states.ravel()
    assert moved == pytest.approx(np.array([np.sin(1), 1]) / (1 - np.cos(1)))
