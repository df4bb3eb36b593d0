"""Systems with any holding times: what they take, what they refuse, and who may be handed one."""

import copy
import math
import pickle
import subprocess
import sys

import attrs
import numpy as np
import pytest
from scipy import stats

import rdeframe as rf
from rdeframe_standard import MonteCarlo

UP, DOWN = rf.RiccatiSystem.scalar(1, 0, 1), rf.RiccatiSystem.scalar(-1, 0, 1)
PAIR = [UP, DOWN]
DUPLICATES = [lambda x: x, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"holding": [stats.norm(5, 0.1), 1]}, r"holding\[0\] is norm.*cannot be negative"),
        ({"holding": [1, stats.Uniform(a=-1, b=1)]}, r"holding\[1\].*cannot be negative"),
        ({"holding": [1, 0]}, r"holding\[1\].*zero"),
        ({"holding": [-1, 1]}, "negative"),
        ({"holding": [math.nan, 1]}, "finite"),
        ({"holding": [True, 1]}, "one real number"),
        ({"holding": [stats.poisson(2), 1]}, "zero with the probability 0.135"),
        ({"holding": [stats.gamma, 1]}, "not frozen"),
        ({"holding": [stats.expon, 1]}, "not frozen"),
        ({"holding": [stats.gamma(-1), 1]}, "invalid"),
        ({"holding": [stats.expon(scale=0), 1]}, "invalid"),
        ({"holding": stats.gamma([1, 2])}, "arrays for parameters"),
        ({"holding": ["gamma", 1]}, "frozen scipy.stats distribution or a fixed time"),
        ({"holding": [1, 1, 1]}, "3 entries for 2 modes"),
        ({"holding": 1, "rate": 1}, "two switching laws"),
        ({"holding": 1, "generator": [[-1, 1], [1, -1]]}, "two switching laws"),
        ({"rate": 1, "transitions": [[0, 1], [1, 0]]}, "needs holding"),
        ({"holding": 1, "transitions": [[0, 0.9], [1, 0]]}, "row 0 sums to 0.9"),
        ({"holding": 1, "transitions": [[0, 1], [0, 0]]}, "row 1 sums to 0.*inf"),
        ({"holding": 1, "transitions": [[-1, 1], [1, -1]]}, "must not be negative"),
        ({"holding": 1, "transitions": [[1]]}, "shape"),
    ],
)
def test_a_bad_law_names_its_cause(arguments, cause):
    with pytest.raises(rf.InputError, match=cause):
        rf.SwitchedSystem(PAIR, **arguments)


def test_exponential_laws_make_a_markov_system():
    holding, transitions = [stats.expon(scale=0.5), stats.expon(), math.inf], [[0.5, 0.25, 0.25], [1, 0, 0], [0, 0, 0]]
    system = rf.SwitchedSystem([UP, DOWN, UP], holding=holding, transitions=transitions)
    assert system.generator.tolist() == [[-1, 0.5, 0.5], [1, -1, 0], [0, 0, 0]]
    by_laws, by_rate = rf.SwitchedSystem(PAIR, holding=stats.expon(scale=0.5)), rf.SwitchedSystem(PAIR, rate=2)
    assert rf.mean_escape_time(by_laws, 0).time == rf.mean_escape_time(by_rate, 0).time


@pytest.mark.parametrize("duplicate", DUPLICATES)
def test_no_rates_pass_for_another_law(duplicate):
    system = duplicate(rf.SwitchedSystem(PAIR, holding=[stats.expon(loc=0.5), 1], transitions=[[0, 1], [1, 0]]))
    assert (system.is_markov, system.rate, system.generator) == (False, None, None)
    assert not system.transitions.flags.writeable
    for name in ("leaving_rates", "jump_rates"):
        with pytest.raises(rf.UnsupportedProblemError, match="not exponential"):
            getattr(system, name)
    with pytest.raises(rf.UnsupportedProblemError, match="not exponential"):
        _ = rf.flow.PhaseLine(system).may_be_trapped
    with pytest.raises(AttributeError, match="evolve"):
        system.holding = [1, 1]


@pytest.mark.parametrize("duplicate", DUPLICATES)
@pytest.mark.parametrize("holding", [[1, 2], stats.expon(scale=4)])
def test_the_newly_given_law_wins(duplicate, holding):
    lopsided = [[-1, 1], [2, -2]]
    by_rate, by_generator, by_laws = (
        duplicate(rf.SwitchedSystem(PAIR, **law))
        for law in ({"rate": 3}, {"generator": lopsided}, {"holding": holding, "transitions": [[0, 1], [1, 0]]})
    )
    for system in (by_rate, by_generator, by_laws):
        for laws in (holding, by_laws.holding):
            changed = attrs.evolve(system, holding=laws)
            assert (changed.rate, repr(changed.stay_laws)) == (None, repr(by_laws.stay_laws))
    for law in ({"rate": 3}, {"rate": by_rate.rate}):
        changed = attrs.evolve(by_laws, **law)
        assert (changed.holding, changed.transitions, changed.leaving_rates.tolist()) == (None, None, [3, 3])
    for generator in (lopsided, by_generator.generator):
        assert attrs.evolve(by_laws, generator=generator).generator.tolist() == lopsided
    assert repr(attrs.evolve(by_laws, modes=[DOWN, UP]).stay_laws) == repr(by_laws.stay_laws)
    assert not attrs.evolve(by_laws, transitions=np.eye(2)).jump_probabilities.any()


def test_a_neuron_takes_holding_times_and_shows_them():
    neuron = attrs.evolve(rf.models.Neuron([1, 2], rate=1), holding=[stats.gamma(2, scale=0.5), math.inf])
    assert repr(attrs.evolve(neuron, currents=[1, 3])) == (
        "Neuron(currents=[1.0, 3.0], holding=[gamma(2, scale=0.5), inf])"
    )


def test_subclasses_that_know_nothing_of_holding_times_keep_working():
    class Plain(rf.SwitchedSystem):
        def __init__(self, modes, rate=None, generator=None):
            super().__init__(modes, rate, generator)

    class Wider(Plain):
        def __init__(self, modes, rate=None, generator=None, holding=None):
            rf.SwitchedSystem.__init__(self, modes, rate, generator, holding=holding)

    @attrs.define
    class Labelled(Plain):
        label: str = ""

    assert attrs.evolve(Plain(PAIR, 1), rate=2).leaving_rates.tolist() == [2, 2]
    assert attrs.evolve(Wider(PAIR, holding=2), modes=PAIR).holding == (2, 2)
    assert attrs.evolve(Labelled(PAIR, 1, None, "a"), holding=2).label == "a"


class Dwelling(rf.SwitchedSystem):
    def __init__(self, dwell, **law):
        super().__init__(PAIR, **law)
        self.dwell = dwell

    def holding_law(self, mode):
        return stats.expon(loc=self.dwell * (mode + 1))


@pytest.mark.parametrize("duplicate", DUPLICATES)
def test_a_subclass_supplies_its_law(duplicate):
    system = duplicate(Dwelling(0.5))
    assert not system.is_markov
    assert [law.bounds[0] for law in system.stay_laws] == [0.5, 1]
    with pytest.raises(rf.InputError, match=r"holding_law\(0\).*negative"):
        _ = Dwelling(-1).stay_laws
    with pytest.raises(rf.InputError, match="no rate or generator"):
        Dwelling(1, rate=1)


class Released(MonteCarlo):
    name = "released"

    def declines(self, problem):
        raise AssertionError("it was handed the system")

    compute = declines


@pytest.mark.parametrize("solver", ["collocation", "net", "power-series", Released()])
def test_a_solver_that_has_not_opted_in_is_never_handed_the_system(solver):
    system = rf.SwitchedSystem(PAIR, holding=stats.gamma(2))
    with pytest.raises(rf.UnsupportedProblemError, match="needs exponential holding times"):
        rf.mean_escape_time(system, 0, solver=solver)
    with pytest.raises(rf.UnsupportedProblemError, match="needs exponential holding times"):
        rf.solve(rf.MeanProblem(system, np.zeros((1, 1, 1)), np.array([1.0, 0])), solver)


def test_fixed_times_need_no_scipy_stats():
    code = (
        "import sys, rdeframe as rf; rf.SwitchedSystem([rf.RiccatiSystem.scalar(1, 0, 1)] * 2, holding=1).stay_laws;"
        "assert 'scipy.stats' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("holding", [stats.gamma(0.3), stats.gamma(50, loc=1e3), stats.beta(2, 3), stats.invgauss(1)])
def test_many_quantiles_at_once_keep_their_levels_and_their_tails(holding):
    law, levels = rf.SwitchedSystem(PAIR, holding=holding).stay_laws[0], np.linspace(1e-14, 1 - 1e-14, 4096)
    times = law.quantiles(levels)
    np.testing.assert_allclose(holding.cdf(times), levels, rtol=0, atol=1e-10)
    assert times[[0, -1]].tolist() == holding.ppf(levels[[0, -1]]).tolist()
