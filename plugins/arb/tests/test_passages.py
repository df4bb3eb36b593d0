"""Proved first passages, against closed forms and the oracle."""

import math

import mpmath as mp
import numpy as np
import pytest

import rdeframe as rf
from rdeframe_arb import Arb
from tests.api.test_limits import CIRCLE, REFERENCE, SETTLING, TANGENT, system_of
from tests.support.passage_families import FAMILIES


@pytest.mark.parametrize("name", REFERENCE)
def test_the_reference(name):
    case = REFERENCE[name]
    limit = getattr(rf.Limit, case["limit"][0])(*case["limit"][1:])
    result = rf.escape_time(system_of(name), case["y0"], limit=limit, solver="arb")
    assert result.time == pytest.approx(float(case["time"]), rel=1e-13)  # The reference has no more digits.
    assert result.upper <= result.lower * (1 + 5e-16)
    assert result.reached == {"settles-below": -1, "pole-first": 1}.get(name, 0)


@pytest.mark.parametrize("family", FAMILIES)
def test_no_proof_is_wrong(family):
    case = family(np.random.default_rng([FAMILIES.index(family), 1]))
    result = case.solved("arb")
    assert (case.fault(result), result.proof) == (None, True)


def test_digits_and_starts_at_infinity():
    result = rf.escape_time(TANGENT, [0, -np.inf, 5], limit=[-1, 3], solver=Arb(digits=40))
    with mp.workdps(60):
        truths = mp.atan(3), mp.pi / 4, mp.atan(mp.mpf(1) / 5)
        assert all(abs(mp.mpf(text) - truth) < 1e-39 for text, truth in zip(result.decimal, truths, strict=True))
    assert result.reached.tolist() == [1, 0, 2]


def test_what_doubles_cannot_decide():
    with pytest.warns(rf.AccuracyWarning, match='solver="arb"'):
        rf.escape_time(CIRCLE, [0, 1], limit=rf.Limit.entry(0, 0, 1))
    levels = np.nextafter(1, [0, 2])
    hit, miss = (rf.escape_time(CIRCLE, [0, 1], limit=rf.Limit.entry(0, 0, x), solver="arb") for x in levels)
    assert (hit.time, miss.status) == (pytest.approx(math.asin(levels[0]), rel=1e-15), "never")
    assert rf.escape_time(SETTLING, 0, limit=1, solver="arb").status == "never"


def test_a_level_within_the_bracket_of_the_pole():
    assert [rf.escape_time(TANGENT, 0, limit=level, solver="arb").reached for level in (1e40, -1e40)] == [0, 1]


def test_the_trace_of_a_large_system_is_declined():
    with pytest.raises(rf.UnsupportedProblemError, match="several columns"):
        rf.escape_time(system_of("game-eigenvalue"), np.zeros((6, 6)), limit=rf.Limit.trace(9), solver="arb")
