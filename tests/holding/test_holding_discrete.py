"""Discrete holding times: every method of a law agrees with its list of atoms."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import rdeframe as rf
from rdeframe.systems.distributions import read_law

N = np.arange(60)
POISSON = np.array([math.exp(-2) * 2.0**n / math.factorial(n) for n in N])
TABLE = stats.rv_discrete(values=([0.2, 0.7, 1.3, 4.0], [0.7, 0.2, 0.1 - 1e-12, 0.0]))
LAWS = {
    "poisson": (stats.poisson(2, loc=0.1), N + 0.1, POISSON),
    "loc by position": (stats.poisson(2, 0.6), N + 0.6, POISSON),
    "negative loc": (stats.geom(p=0.5, loc=-0.7), N + 1 - 0.7, 0.5 ** (N + 1)),
    "binomial": (stats.binom(3, 0.5, loc=1.1), N[:4] + 1.1, np.array([1, 3, 3, 1]) / 8),
    "hypergeometric": (stats.hypergeom(4, 2, 2, loc=0.3), N[:3] + 0.3, np.array([1, 4, 1]) / 6),
    "logarithmic": (stats.logser(0.5, loc=0.1), N + 1 + 0.1, 0.5 ** (N + 1) / (N + 1) / math.log(2)),
    "table": (TABLE, np.array([0.2, 0.7, 1.3]), np.array([0.7, 0.2, 0.1])),
    "shifted table": (TABLE(loc=0.1), np.array([0.2, 0.7, 1.3]) + 0.1, np.array([0.7, 0.2, 0.1])),
}
if hasattr(stats, "Binomial"):  # The newer objects are discrete from SciPy 1.16 on.
    LAWS["newer"] = (stats.make_distribution(stats.logser)(p=0.5), N + 1.0, LAWS["logarithmic"][2])


@pytest.mark.parametrize("name", LAWS)
def test_a_discrete_law_keeps_to_its_atoms(name):
    given, atoms, chances = LAWS[name]
    law = pickle.loads(pickle.dumps(read_law(given, "holding"))) if name != "newer" else read_law(given, "holding")
    first, levels = atoms[:8], np.cumsum(chances)[:8]
    before = levels - chances[:8]
    assert law.bounds[0] == atoms[0]
    assert law.mean == pytest.approx(atoms @ chances)
    for times, expected in (first, levels), (first + 0.25, levels), (np.nextafter(first, 0), before):
        np.testing.assert_allclose(law.chance_by(times), expected, atol=1e-11)
        np.testing.assert_allclose(-np.expm1(-law.hazard_by(times)), expected, atol=1e-11)
    middles = (before + levels) / 2
    assert law.quantiles(middles).tolist() == law.times_at(-np.log1p(-middles)).tolist() == first.tolist()
    assert law.times_at(np.array([36.0]))[0] >= first[-1]
    assert np.isin(law.possible_near(first + 0.25), atoms).all()
    draws = law.draw(4000, np.random.default_rng(0))
    assert np.isin(draws, atoms).all()
    np.testing.assert_allclose((draws[:, None] <= first).mean(axis=0), levels, atol=0.03)


@pytest.mark.parametrize("solver", ["auto", "monte-carlo"])
def test_a_shifted_poisson_stay_must_end_in_time(solver):
    """The escape comes π/2 after the stay, which is 0.5 or 1.5 with the chance 3/e²."""
    modes = [rf.RiccatiSystem.scalar(0, 0, 0), rf.RiccatiSystem.scalar(1, 0, 1)]
    system = rf.SwitchedSystem(modes, holding=[stats.poisson(2, loc=0.5), math.inf])
    found = rf.escape_probability(system, 0.0, horizon=2.2 + math.pi / 2, atol=0.005, rng=1, solver=solver)
    assert abs(found.value - 3 * math.exp(-2)) <= 2 * found.error <= 0.01
