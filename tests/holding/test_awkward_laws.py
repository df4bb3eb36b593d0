"""Laws that doubles barely resolve, and laws that the standard pickler cannot send."""

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats

import rdeframe as rf
from rdeframe.systems.distributions import read_law

TURN = rf.RiccatiSystem.scalar(1, 0, 1)


class Arcsine(stats.rv_continuous):
    """A pole at each end, and no formula for the quantiles."""

    def _pdf(self, x):
        return 1 / (np.pi * np.sqrt(x * (1 - x)))

    def _cdf(self, x):
        return 2 / np.pi * np.arcsin(np.sqrt(x))


OVERFLOWING = stats.beta(0.3717090430664336, 8.124184990621675, scale=2687.9947030609387)  # SciPy's density does.


@pytest.mark.parametrize(
    "given", [stats.gamma(0.01, scale=100), stats.gamma(0.1), stats.gamma(2, 1e6), stats.beta(2, 0.45), OVERFLOWING]
)
def test_many_quantiles_of_a_law_that_cannot_be_interpolated(given):
    levels = np.linspace(0.01, 0.99, 4096)
    np.testing.assert_allclose(given.cdf(read_law(given, "holding").quantiles(levels)), levels, rtol=0, atol=1e-9)


def test_a_mild_pole_is_still_interpolated():
    levels = np.linspace(0.01, 0.99, 10**5)
    found = read_law(Arcsine(a=0, b=1), "holding").quantiles(levels)
    np.testing.assert_allclose(found, np.sin(np.pi / 2 * levels) ** 2, rtol=0, atol=1e-6)


def test_laws_that_hold_closures_reach_a_process_pool(monkeypatch):
    pytest.importorskip("cloudpickle")
    modes = [TURN, rf.RiccatiSystem.scalar(2, 0, 1)]
    system = rf.SwitchedSystem(modes, holding=[stats.make_distribution(stats.gamma)(a=2.0), stats.exp(stats.Normal())])
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as executor:
        sent = rf.mean_escape_time(system, 0, rtol=0.01, rng=0, executor=executor)
        assert sent.time == rf.mean_escape_time(system, 0, rtol=0.01, rng=0).time
        monkeypatch.setitem(sys.modules, "cloudpickle", None)
        with pytest.raises(rf.InputError, match="pip install cloudpickle"):
            rf.mean_escape_time(system, 0, rng=0, executor=executor)


def test_a_law_of_mostly_tiny_stays_does_not_use_up_the_budget():
    """Both modes turn at the same speed, but the second one backwards. The plain loop follows the angle."""
    system = rf.SwitchedSystem([TURN, rf.RiccatiSystem.scalar(-1, 0, -1)], holding=stats.gamma(0.01, scale=100))
    found = rf.mean_escape_time(system, 0, solver="monte-carlo", rng=1)
    rng, angles, times, sign = np.random.default_rng(0), np.zeros(20_000), np.zeros(20_000), 1
    while (alive := np.flatnonzero(np.abs(angles) < np.pi / 2 - 1e-12)).size:
        stays = np.minimum(rng.gamma(0.01, 100, alive.size), np.pi / 2 - sign * angles[alive])
        angles[alive], times[alive], sign = angles[alive] + sign * stays, times[alive] + stays, -sign
    assert found.converged
    assert abs(found.time - times.mean()) < 2 * found.error
