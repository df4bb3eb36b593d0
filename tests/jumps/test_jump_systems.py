import json
import pickle

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rdeframe as rf

STILL, FIX, KICK = rf.RiccatiSystem(np.zeros((2, 2))), [[1, 1], [0, 1]], [[1, 0], [1, 1]]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"jumps": {(0, 1): [[1, 2], [2, 4]]}}, r"jumps\[0, 1\] is singular"),
        ({"jumps": {(0, 1): [[0.1, 0.3], [0.7, 2.1]]}}, "is singular"),
        ({"jumps": {(0, 1): np.eye(3)}}, r"must have shape \(2, 2\)"),
        ({"jumps": {(0, 1): 2.0}}, r"acts on \[U; V\]"),
        ({"jumps": {(0, 1): [[1, np.nan], [0, 1]]}}, r"jumps\[0, 1\]"),
        ({"jumps": {(0, 1): rf.Jump.of_matrix(np.eye(3))}}, "is for states of shape"),
        ({"jumps": {(0, 2): FIX}}, "Each mode in jumps"),
        ({"jumps": {(0, 0): FIX}}, "mode 0 never follows mode 0. Give holding"),
        ({"jumps": {(1, 0): FIX}, "rate": None, "generator": [[-1, 1], [0, 0]]}, "mode 0 never follows mode 1"),
        ({"jumps": [FIX]}, "must map pairs of modes"),
        ({"jumps": {0: FIX}}, "must map pairs of modes"),
    ],
)
def test_bad_jumps_are_refused(arguments, words):
    with pytest.raises(rf.InputError, match=words):
        rf.SwitchedSystem([STILL, STILL], **{"rate": 1} | arguments)


def test_units_do_not_make_a_jump_singular():
    assert rf.Jump.of_matrix([[1e-100, 1e100], [0, 1e100]])([[1.0]]).item() == pytest.approx(1.0)


def test_a_mode_that_follows_itself_is_left_only_if_it_jumps():
    law = {"holding": [stats.expon(scale=0.5)], "transitions": [[1]]}
    assert rf.SwitchedSystem([STILL], **law).stay_laws[0].rate == 0
    system = rf.SwitchedSystem([STILL], **law, jumps={(0, 0): KICK})
    for copy in system, pickle.loads(pickle.dumps(system)), attrs.evolve(system, modes=[STILL]):
        assert (copy.stay_laws[0].rate, copy.jump_probabilities.tolist()) == (2, [[1]])
        assert copy.jump_maps[0, 0]([[2.0]]).item() == 3


def test_a_later_change_to_the_table_changes_no_system():
    table = {(0, 1): np.array(KICK, float)}
    system = rf.SwitchedSystem([STILL, STILL], rate=1, jumps=table)
    table[0, 1][1, 0], table[1, 0] = 5, FIX
    copy = attrs.evolve(system, rate=2)
    assert (list(copy.jump_maps), copy.jump_maps[0, 1]([[0.0]]).item()) == ([(0, 1)], 1)
    with pytest.raises(AttributeError, match="fixed"):
        system.jumps = table


def test_a_subclass_gives_jumps_by_a_method():
    class Impurities(rf.SwitchedSystem):
        def __init__(self, strength):
            super().__init__([STILL], holding=1.0, transitions=[[1]])
            self.strength = strength

        def jump_matrix(self, source, target):
            return [[1, 0], [self.strength, 1]]

    assert rf.mean_escape_time(Impurities(0.5), 0.0, limit=1.75).time == pytest.approx(4)


def test_a_subclass_may_use_the_name_for_other_ends():
    class Before(rf.SwitchedSystem):
        def __init__(self):
            self.jumps = 3
            super().__init__([rf.RiccatiSystem.scalar(1, 0, 1)] * 2, rate=1)

    class After(Before):
        def __init__(self):
            super().__init__()
            self.jumps = 3

    @attrs.frozen
    class Field(rf.SwitchedSystem):
        jumps: int = attrs.field(default=3, kw_only=True)

    for system in Before(), After(), Field(Before().modes, rate=1):
        assert (system.jumps, rf.mean_escape_time(system, 0.0).time) == (3, pytest.approx(np.pi / 2))


@pytest.mark.parametrize("solver", ["collocation", "net", "power-series"])
def test_solvers_that_know_no_jumps_decline(solver):
    system = rf.SwitchedSystem([rf.RiccatiSystem.scalar(1, 0, 1)] * 2, rate=1, jumps={(0, 1): KICK})
    with pytest.raises(rf.UnsupportedProblemError, match="does not support 'jumps'"):
        rf.mean_escape_time(system, 0.0, solver=solver)


@given(st.integers(0, 2**32), st.integers(1, 5))
def test_a_filters_step_is_found_in_its_matrix(seed, order):
    rng = np.random.default_rng(seed)
    units, (c, b, s) = 10.0 ** rng.integers(-4, 5, order), rng.normal(size=(3, order, order))
    f = (rng.normal(size=(order, order)) + 3 * np.eye(order)) * units[:, None] / units
    c, b, s = c[: rng.integers(order + 1)] / units, b[: rng.integers(order + 1)] * units, s * units
    g, h, p, one, back = c.T @ c, b.T @ b, s.T @ s, np.eye(order), np.linalg.inv(f).T
    matrix = np.block([[back, 0 * f], [h @ back, f]]) @ np.block([[one, g], [0 * g, one]])
    textbook = h + f @ (p - p @ c.T @ np.linalg.solve(c @ p @ c.T + np.eye(len(c)), c @ p)) @ f.T
    for jump in rf.Jump.of_matrix(-3 * matrix, order), rf.Jump.of_filter(f, g, h):
        assert 1 in jump.signs
        assert jump(p) / units / units[:, None] == pytest.approx(textbook / units / units[:, None], abs=1e-9)


@pytest.mark.parametrize(
    "matrix",
    [
        [[1, -1e-20], [1, 1]],
        [[1, 0], [0, -1]],
        [[1, 0, 1, 0], [0, 1, 0, -1e-12], [0, 0, 1, 0], [0, 0, 0, 1]],
        [[1, 0, 1, 0], [0, 1, 0, 1], [0, 0, 1, 1e-9], [0, 0, 0, 1]],
        [[1, 0, 1, 1e-9], [0, 1, 0, 1], [0, 0, 1, 0], [0, 0, 0, 1]],
    ],
)
def test_what_is_only_near_to_a_filters_step_is_not_taken_for_one(matrix):
    assert rf.Jump.of_matrix(matrix, len(matrix) // 2).step is None


def test_a_lone_mode_follows_itself():
    assert rf.SwitchedSystem([STILL], holding=2.0, jumps={(0, 0): KICK}).jump_probabilities.tolist() == [[1]]


def test_problem_files_and_the_command_take_jumps(tmp_path, command):
    (tmp_path / "kick.csv").write_text("1,0\n1,1\n")
    head = 'matrix = "[0 0; 0 0]"\ny0 = 0\nholding = 0.5\nlimit = 2.5\n'
    (path := tmp_path / "count.toml").write_text(f'{head}[[jumps]]\nfrom = 0\nto = 0\nmatrix = "kick.csv"')
    rf.io.save_result(rf.io.load_problem(path).solve(), tmp_path / "count.json")
    assert rf.io.load_result(tmp_path / "count.json").time == pytest.approx(1.5)
    code, output, _ = command("solve", path, "--jump", "0,0=[1 0; 2 1]", "--json")
    assert (code, json.loads(output)["time"]) == (0, pytest.approx(1))
    assert "must look like I,J=MATRIX" in command("solve", path, "--jump", "[1 0; 2 1]")[2]
    path.write_text(f'{head}[[jumps]]\nfrom = 0\nmatrix = "kick.csv"')
    with pytest.raises(rf.InputError, match=r"jumps\[0\].*also needs: to"):
        rf.io.load_problem(path)
