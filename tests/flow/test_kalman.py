"""The Kalman form is an exact change of variable, and shows what it sets apart as zeros."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from rdeframe.flow.exact import recentred
from rdeframe.flow.invariance.kalman import kalman_form
from rdeframe.systems.rationals import rationals
from tests.support.structured_plants import unimodular


def hidden_equation(rng):
    """A sparse equation of any shape and its start, in integer coordinates that hide their zeros."""
    k, rest = rng.integers(1, 5, 2)
    matrix, state = (rng.integers(-2, 3, s) * (rng.random(s) < 0.3) for s in ((k + rest, k + rest), (rest, k)))
    forward, back = np.eye(k + rest), np.eye(k + rest)
    for block, order in (slice(k), k), (slice(k, None), rest):
        if order > 1:
            forward[block, block], back[block, block] = unimodular(rng, order)
    return forward @ matrix @ back, forward[k:, k:] @ state @ back[:k, :k]


@given(st.integers(0, 10**6))
@settings(max_examples=60, deadline=None)
def test_the_form_has_the_same_motion(seed):
    rng = np.random.default_rng(seed)
    matrix, state = hidden_equation(rng)
    if (form := kalman_form(matrix, state)) is None:
        return
    assert (form.offset + form.left @ form.state @ form.right == rationals(state)).all()
    anywhere = rationals(rng.integers(-3, 4, form.state.shape).astype(float))
    m, _, slope, _ = recentred(matrix, form.offset + form.left @ anywhere @ form.right)
    own_m, _, own_slope, _ = recentred(form.matrix, anywhere)
    assert (slope == form.left @ own_slope @ form.right).all()
    assert m.trace() == own_m.trace() + form.rate


def test_a_plant_loses_its_unseen_mode_and_shows_its_unreached_one():
    forward, back = unimodular(np.random.default_rng(0), 3)
    a, b, c = forward @ np.diag([1.0, 2, 3]) @ back, forward @ [[1.0], [1], [0]], [[1.0, 0, 1]] @ back
    form = kalman_form(np.block([[-a, b @ b.T], [c.T @ c, a.T]]), np.zeros((3, 3)))
    assert (form.state.shape, form.rate, np.count_nonzero(form.matrix[:2, 2:])) == ((2, 2), -2, 1)
    assert (form.left == form.right.T).all()
