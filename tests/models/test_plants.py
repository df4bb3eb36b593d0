import control
import numpy as np
import pytest
from scipy import signal, sparse

import rdeframe as rf
from rdeframe import models

PLANT = control.ss(0, 2, 1, 0)


@pytest.mark.parametrize(
    "build",
    [
        lambda: models.regulator(PLANT, 3, 4),
        lambda: models.regulator(PLANT, 3, R=4),
        lambda: models.regulator(PLANT, None, 3, 4),
        lambda: models.regulator(A=PLANT, B=None, Q=3, R=4),
        lambda: models.zero_sum_game(PLANT, 0, 3, 4, gamma=1),
    ],
)
def test_the_weights_follow_a_plant(build):
    assert build().matrix.tolist() == [[0, 1], [3, 0]]


@pytest.mark.parametrize(("given", "named"), [((), {"B": 2, "Q": 1}), ((2,), {"Q": 1}), ((2, 1, 1, 0), {})])
def test_b_beside_a_plant_is_refused(given, named):
    with pytest.raises(rf.InputError, match="Leave B out"):
        models.regulator(PLANT, *given, **named)


@pytest.mark.parametrize("plant", [control.tf(1, [1, 1]), signal.lti(1, [1, 1]), signal.lti([], [-1], 1)])
def test_weights_on_a_transfer_functions_state_are_warned_of(plant):
    with pytest.warns(rf.AccuracyWarning, match="basis that you did not choose"):
        models.regulator(plant, 1, 1)
    assert models.finite_horizon_gain(plant, horizon=1) == pytest.approx(
        models.finite_horizon_gain(-1, 1, 1, horizon=1)
    )


@pytest.mark.parametrize(
    ("plant", "cause"),
    [
        (control.tf([1, 0, 0], [1, 1]), "proper"),
        (signal.lti([1, 0, 0], [1, 1]), "proper"),
        (control.tf(2, 1), "static gain"),
        (control.frd([1, 2], [1, 2]), "frequency data"),
        (control.nlsys(lambda t, x, u, params: -(x**3), states=1, inputs=1), "Linearise"),
        pytest.param(
            control.tf([[[1], [1]]], [[[1, 1], [1, 2]]]),
            "Slycot",
            marks=pytest.mark.skipif(control.slycot_check(), reason="Slycot realises it"),
        ),
    ],
)
def test_a_plant_without_matrices_gets_its_cause(plant, cause):
    for use in (lambda: models.regulator(plant, 1, 1), lambda: models.finite_horizon_gain(plant, horizon=1)):
        with pytest.raises(rf.InputError, match=cause):
            use()


@pytest.mark.parametrize(
    "use",
    [
        lambda a: models.regulator(a, np.ones(a.shape[0]), 1, 1),
        lambda a: models.finite_horizon_gain(a, 1, 1, horizon=1),
        lambda a: models.Wishart(a, a),
        models.jacobi_field,
        rf.RiccatiSystem,
        lambda a: rf.RiccatiSystem.from_blocks(a, a, a, a),
        lambda a: rf.escape_time(models.Heston(1, 1, 0, 2), a),
    ],
)
def test_a_huge_sparse_matrix_is_refused_before_it_is_made_dense(use):
    with pytest.raises(rf.InputError, match="limit"):
        use(sparse.eye_array(10**6, format="csr"))
