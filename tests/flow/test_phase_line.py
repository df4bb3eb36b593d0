"""What limits do to a scalar system's traps and moments."""

import math

import numpy as np
import pytest
from scipy import stats

import rdeframe as rf
from rdeframe.flow import PhaseLine
from rdeframe.systems import Limit

scalar = rf.RiccatiSystem.scalar
INTO_THE_LAST = [[-1, 1], [0, 0]]


def line_of(equations, levels, **switching):
    system = rf.SwitchedSystem([scalar(*own) for own in equations], **(switching or {"rate": 1}))
    return PhaseLine(system, limits=[Limit.entry(0, 0, level) for level in levels])


def fate(line, y, mode=0):
    at = line.cells(np.array([y]))[0], mode
    facts = {
        "never": ~line.can_escape,
        "maybe": line.may_be_trapped,
        "no mean": line.infinite_mean,
        "no variance": line.infinite_moment(2),
    }
    return next((name for name, flags in facts.items() if flags[at]), "light")


@pytest.mark.parametrize(
    ("equations", "levels", "y", "expected"),
    [
        ([(1, -1), (2, -1)], [1.5], 0, "light"),
        ([(1, -1), (2, -1)], [2], 0, "never"),
        ([(1, -1), (2, -1)], [2], 3, "light"),
        ([(1, -1), (2, -1)], [1], 0, "light"),
        ([(1, -1), (2, -1)], [1], 1.5, "never"),
        ([(-1, 0, 1), (-4, 0, 1)], [0], -0.5, "never"),
        ([(-1, 0, 1), (-4, 0, 1)], [0], 0.5, "light"),
        ([(2,), (-1,)], [1], 0, "light"),
        ([(2,), (-1,)], [1], 2, "maybe"),
        ([(1,), (-1,)], [1], 0, "no mean"),
        ([(1,), (-1,)], [-1, 1], 0, "light"),
        ([(0, 1), (0, -2)], [1], 2, "light"),
        ([(0, 2), (0, -2)], [1], 2, "no mean"),
        ([(0, 3), (0, -2)], [1], 2, "maybe"),
        ([(0, 3), (0, -2)], [0, 1], 0.5, "light"),
        ([(0, 1), (0, -2)], [0, 1], 0.5, "maybe"),
    ],
)
def test_fates(equations, levels, y, expected):
    assert fate(line_of(equations, levels), y) == expected


@pytest.mark.parametrize(
    ("first", "expected"),
    [((0, 0.25), "light"), ((0, 0.5), "no variance"), ((0, 1), "no mean"), ((0, 0, 1), "no mean"), ((9,), "light")],
)
def test_the_way_back_at_a_constant_speed_has_the_tail_of_the_way_out(first, expected):
    """After a time t with the density exp(−t), y = 2·exp(bt) has its moments below the order 1/b."""
    assert fate(line_of([first, (-1,)], [1], generator=INTO_THE_LAST), 2) == expected


@pytest.mark.parametrize(("speed", "expected"), [(-1, "no mean"), (1, "light")])
def test_a_level_on_a_double_equilibrium(speed, expected):
    """Paths that stop just short of the level take a time of 1/y to leave it."""
    assert fate(line_of([(speed,), (0, 0, 1)], [0], generator=INTO_THE_LAST), 1) == expected


def test_each_cell_knows_what_bounds_it():
    limits = [Limit.trace(3), Limit.linear([-2], 2), Limit.eigenvalue(3)]
    line = PhaseLine(rf.SwitchedSystem([scalar(1, 0, 1)]), limits=limits)
    cells = line.cells(np.array([-2.0, 0.0, 4.0]))
    assert line.endings[:, cells].T.tolist() == [[3, 1], [1, 0], [0, 3]]
    assert line.can_end[:, cells, 0].tolist() == [[False] * 3, [True] * 3]


def test_envelopes_between_limits():
    """Each stay halves the distance to its mode's equilibrium, so y comes to alternate between 1/3 and 2/3."""
    line = line_of([(0, -1), (1, -1)], [-1, 0.7], holding=[math.log(2)] * 2)
    envelopes = line.envelopes_from(0.5)
    assert envelopes.traps == pytest.approx(np.array([[-1, 0.7], [-1, 0.4]]), abs=1e-7)
    assert envelopes.hull(0.5, 0)[:, 1] == pytest.approx([2 / 3, 1 / 3])
    low, high = line_of([(0, -1), (1, -1)], [0.6], holding=[math.log(2)] * 2).envelopes_from(0.5).possible_traps.T
    assert (low > high).all()
    with pytest.raises(rf.InputError, match="envelopes_from"):
        _ = line.envelopes


def test_no_path_is_said_to_reach_beyond_a_limit():
    envelopes = line_of([(1,), (-1,)], [-1.5, 2.5], holding=[stats.uniform(1, 1), 1.0]).envelopes_from(0.0)
    assert envelopes.hull(0.0, 0).tolist() == [[0, 1.5], [1, 2.5]]
    assert envelopes.reached(0.0, 0).tolist() == [[0, 1], [1, 2]]


def test_linear_modes_share_infinity_under_any_law():
    line = line_of([(1,), (-1,)], [1], holding=[3.0, stats.gamma(1)])
    assert list(line.shared_equilibria()) == [(-math.inf, [0, 1], 0.5), (math.inf, [0, 1], -0.5)]
