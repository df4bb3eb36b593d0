"""A quick slice of tests/benchmarks/plant_sweep.py with jumps."""

import numpy as np
import pytest

import rdeframe as rf
from tests.support import jumping_plants, structured_plants
from tests.support.plant_questions import verdict
from tests.support.structured_plants import unimodular


@pytest.mark.parametrize("name", ["paths", "probability", "covariance", "packets"])
@pytest.mark.parametrize("family", [structured_plants.unseen, structured_plants.chain], ids=["unseen", "chain"])
def test_each_question_is_answered_rightly(name, family):
    assert verdict(getattr(jumping_plants, name), family, seed=0)[:2] == (None, None)


def test_an_unseen_unstable_part_that_jumps_keep_makes_no_pole():
    # y' = y², and y ← y + 1/16 every 20, beside z' = 4z + z² from zero: y is 1/16 at t = 20, and has its pole at 36.
    forward, back = unimodular(np.random.default_rng(0), 2)
    change = np.block([[back.T, 0 * back], [0 * back, forward]])
    mode = np.block([[np.diag([0, -2]), -np.eye(2)], [np.zeros((2, 2)), np.diag([0, 2])]])
    kick = np.block([[np.eye(2), np.zeros((2, 2))], [np.diag([1 / 16, 0]), np.eye(2)]])
    mode, kick = (change @ each @ np.rint(np.linalg.inv(change)) for each in (mode, kick))
    system = rf.SwitchedSystem([rf.RiccatiSystem(mode, 2)], holding=20.0, jumps={(0, 0): kick})
    assert rf.mean_escape_time(system, np.zeros((2, 2))).time == pytest.approx(36)
