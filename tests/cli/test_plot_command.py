import math

import pytest

import rdeframe as rf
from tests.support.reference import ROOT


@pytest.mark.parametrize(("flags", "has_negative_branch"), [((), False), (("--through-poles",), True)])
def test_the_command_stops_at_the_escape_unless_asked(command, monkeypatch, tmp_path, flags, has_negative_branch):
    paths = []
    monkeypatch.setattr(rf.plot, "trajectory", lambda path, limit, ax: paths.append(path))
    command("plot", ROOT / "docs/examples/heston.toml", "-o", tmp_path / "out.png", *flags)
    assert (paths[0].states < 0).any() == has_negative_branch


@pytest.mark.parametrize(("kind", "modes"), [("map", ["[0 -1; -1 0]"]), ("plane", ["[0 -1; -1 0]", "[0 -1; 1 0]"])])
def test_a_map_needs_no_start(command, tmp_path, kind, modes):
    given = [word for mode in modes for word in ("--matrix", mode)] + ["--rate", "1"] * (len(modes) > 1)
    assert command("plot", *given, "--kind", kind, "--limits", "[-2 5]", "-o", tmp_path / "out.png") == (0, "", "")


def test_a_sampled_system_is_drawn_on_its_own_clock(command, monkeypatch, tmp_path):
    paths, file = [], tmp_path / "sampled.toml"
    file.write_text("y0 = 0\ntimes = [5, 6]\nmatrix = [[[0, -1], [1, 0]], [[0, -1], [1, 0]]]")
    monkeypatch.setattr(rf.plot, "trajectory", lambda path, limit, ax: paths.append(path))
    assert command("plot", file, "-o", tmp_path / "out.png") == (0, "", "")
    assert paths[0].states[[0, -1]] == pytest.approx([0, math.tan(1)])
    assert command("plot", file, "--kind", "map", "-o", tmp_path / "out.png")[0] == 2


def test_a_trajectory_ends_at_its_limit(command, monkeypatch, tmp_path):
    drawn, given = [], ("plot", "--matrix", "[0 -1; 1 0]", "--y0", "0", "--limit", "1", "-o", tmp_path / "out.png")
    monkeypatch.setattr(rf.plot, "trajectory", lambda path, limit, ax: drawn.append((path.times[-1], limit)))
    assert command(*given) == (0, "", "")
    assert drawn == [(pytest.approx(1.02 * math.pi / 4), (rf.Limit.entry(0, 0, 1),))]
    assert "shows no limit" in command(*given, "--kind", "map")[2]
