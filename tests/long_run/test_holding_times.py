import math

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import rdeframe as rf
from rdeframe.models import Neuron


def test_erlang_stays_agree_with_a_chain_of_two_phases_for_each():
    neuron, phases = (
        Neuron([4, -1], holding=[stats.gamma(2, scale=0.5)] * 2),
        2 * (np.roll(np.eye(4), 1, 1) - np.eye(4)),
    )
    chain = Neuron([4, 4, -1, -1], generator=phases)
    rate, truth = rf.escape_rate(neuron, rtol=0.03, rng=0), rf.escape_rate(chain)
    assert (rate.solver, truth.solver) == ("time-average", "renewal")
    assert abs(rate.value - truth.value) < 1.5 * rate.error
    assert abs(rate.cv - truth.cv) < 1.5 * rate.cv_error
    exponent = rf.lyapunov_exponent(neuron, atol=0.02, rng=0)
    assert abs(exponent.value - rf.lyapunov_exponent(chain).value) < 1.5 * exponent.error


@pytest.mark.parametrize("solver", ["spectral", "time-average"])
def test_fixed_stays_agree_with_floquet_theory(solver):
    """In the first resonance, there is one pole in each period."""
    neuron = Neuron([4, 0.25], holding=[0.8, 2.0])
    monodromy = expm(2.0 * neuron.modes[1].matrix) @ expm(0.8 * neuron.modes[0].matrix)
    assert monodromy.trace() < -2
    rate, exponent = (ask(neuron, solver=solver, rng=0) for ask in (rf.escape_rate, rf.lyapunov_exponent))
    assert abs(rate.value - 1 / 2.8) < rate.error
    assert abs(exponent.value - math.acosh(-monodromy.trace() / 2) / 2.8) < 1.5 * exponent.error


def test_stays_of_infinite_variance_give_no_interval():
    neuron, solver = Neuron([4, 1], holding=[stats.pareto(1.9), 1.0]), rf.get_solver("time-average", max_steps=10**6)
    with pytest.warns(rf.AccuracyWarning, match="infinite variance"):
        assert rf.escape_rate(neuron, solver=solver, rng=0).error == math.inf


def test_collocation_declines():
    with pytest.raises(rf.UnsupportedProblemError):
        rf.escape_rate(Neuron([4, 1], holding=[1.0, 1.0]), solver="renewal")
