"""The earliest escape in files, the command, pictures, executors and the kit."""

import json
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest
from matplotlib.figure import Figure

import rdeframe as rf
from rdeframe.testing import ConformanceError, check_earliest_escapes
from rdeframe.testing.protocol import is_same

SYSTEM = rf.SwitchedSystem([rf.RiccatiSystem.scalar(1), rf.RiccatiSystem.scalar(0, 0, 1)], rate=1)
FLAGS = "--matrix", "[0 0; 1 0]", "--matrix", "[0 -1; 0 0]", "--rate", "1", "--y0", "0"


@pytest.mark.parametrize("y0", [0.0, -9.0, [], [0.0, 0.5], [[0.0, -9.0], [2.0, -0.5]]])
def test_results_come_back_from_files(tmp_path, y0):
    result = rf.earliest_escape(SYSTEM, y0, limit=4, horizon=3)
    for suffix in ".json", ".csv", ".npz":
        rf.io.save_result(result, tmp_path / f"result{suffix}")
    assert is_same(rf.io.load_result(tmp_path / "result.json"), result)
    total = np.nansum(result.time)
    assert np.nansum(np.load(tmp_path / "result.npz")["stay_duration"]) == pytest.approx(total)
    rows = (tmp_path / "result.csv").read_text().splitlines()
    assert rows[0].endswith("mode,duration")
    assert np.nansum([float(row.rpartition(",")[2]) for row in rows[1:]]) == pytest.approx(total)


def test_the_command(command, tmp_path):
    code, out, _ = command("earliest", *FLAGS, "--limit", "4", "--json")
    assert (code, json.loads(out)["schedule"]) == (0, [[0, pytest.approx(1)], [1, pytest.approx(0.75)]])
    assert "mode 0 for 1, mode 1 for 1" in command("earliest", *FLAGS)[1]
    assert command("earliest", *FLAGS, "--horizon", "3", "--clock", "calendar")[0] == 2
    assert command("plot", *FLAGS, "--limit", "4", "--kind", "earliest", "-o", str(tmp_path / "it.png"))[0] == 0


def test_the_picture_follows_the_schedule():
    ax = rf.plot.earliest_escape(rf.earliest_escape(SYSTEM, 0.0, limit=4), SYSTEM, 0.0, ax=Figure().add_subplot())
    times, values = ax.lines[1].get_data()
    np.testing.assert_allclose(values[times > 1.01], 1 / (2 - times[times > 1.01]))
    assert times[-1] == pytest.approx(1.75, rel=1e-5)
    with pytest.raises(rf.InputError, match="no schedule"):
        rf.plot.earliest_escape(rf.earliest_escape(SYSTEM, 0.0, horizon=1), SYSTEM, 0.0)


def test_an_executor_changes_nothing():
    with ThreadPoolExecutor(2) as workers:
        assert is_same(rf.earliest_escape(SYSTEM, [0, 1, 2], executor=workers), rf.earliest_escape(SYSTEM, [0, 1, 2]))


def test_the_kit_and_the_contract_catch_wrong_solvers():
    class Stubborn(rf.EscapeSolver):
        """It goes to the second mode at once, and claims that nothing is sooner."""

        name, problems = "stubborn", (rf.EarliestProblem,)

        def compute(self, problem):
            time = rf.escape_time(problem.system.modes[1], problem.states + 0.25).time
            return rf.EarliestResult(time=time, lower=time, converged=[True], schedule=[[(0, 0), (1, time[0])]])

    with pytest.raises(ConformanceError, match="but the truth is 2"):
        check_earliest_escapes(Stubborn())
    with pytest.raises(rf.PluginError, match="not allowed"):
        rf.earliest_escape(attrs.evolve(SYSTEM, rate=None, generator=[[0, 0], [1, -1]]), 0.0, solver=Stubborn())
