import io
import os
import signal
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import rdeframe as rf
from rdeframe import parallel
from tests.support.reference import ROOT, system_of

SPIRALS, START, COUNT = system_of("spirals"), [-0.5, -0.5], 900_000


@pytest.fixture(scope="module")
def serial():
    return rf.sample_escape_times(SPIRALS, START, COUNT, rng=7).times


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(processes=True, **settings) as cluster, distributed.Client(cluster) as connected:
        yield connected


@pytest.mark.parametrize("workers", [1, 3])
def test_results_do_not_depend_on_the_pool(serial, workers):
    vector, starts = system_of("paper-vector"), np.random.default_rng(0).uniform(-3, 3, (130_000, 2))
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        np.testing.assert_array_equal(rf.sample_escape_times(SPIRALS, START, COUNT, rng=7, executor=pool).times, serial)
        mean = rf.mean_escape_time(SPIRALS, START, rtol=3e-3, rng=7, executor=pool)
        times = rf.escape_time(vector, starts, executor=pool).time
    alone = rf.mean_escape_time(SPIRALS, START, rtol=3e-3, rng=7)
    assert (mean.time, mean.error, mean.paths) == (alone.time, alone.error, alone.paths)
    np.testing.assert_array_equal(times, rf.escape_time(vector, starts).time)


def test_the_command_runs_on_local_workers_and_on_a_scheduler(command, client):
    solve = "solve", ROOT / "docs/examples/rotations.toml", "--solver", "monte-carlo", "--seed", 3, "--json"
    alone = command(*solve)
    assert alone[0] == 0
    assert command(*solve, "--workers", 2) == alone
    assert command(*solve, "--scheduler", client.scheduler.address)[:2] == alone[:2]


def test_a_cluster_that_loses_a_worker_gives_the_same_samples(serial, client, tmp_path):
    marker = tmp_path / "killed"

    class Fatal(type(rf.get_solver("monte-carlo"))):
        def _draw(self, chunk):
            if chunk.first > 300_000 and not marker.exists():
                marker.write_text(str(os.getpid()))
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
            return super()._draw(chunk)

    workers = set(client.run(os.getpid).values())
    found = rf.sample_escape_times(SPIRALS, START, COUNT, rng=7, solver=Fatal(), executor=client)
    assert int(marker.read_text()) in workers
    np.testing.assert_array_equal(found.times, serial)


def test_workers_keep_blas_to_one_thread_and_give_it_back():
    def threads(_=None):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        before = threads()
        assert set().union(*rf.run_in_order(threads, range(6), pool)) <= {1}
        assert threads() == before


def test_work_in_flight_is_bounded():
    tasks = iter(range(10**9))
    with ThreadPoolExecutor(2) as pool:
        answers = rf.run_in_order(abs, tasks, pool)
        assert [next(answers) for _ in range(10)] == list(range(10))
        answers.close()
    assert next(tasks) <= 10 + 2 * 2


@pytest.mark.parametrize(("terminal", "notebook"), [(True, False), (False, True), (False, False)])
def test_progress_shows_only_where_someone_watches(monkeypatch, terminal, notebook):
    screen = type("Screen", (io.StringIO,), {"isatty": lambda self: terminal})()
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(parallel, "PROGRESS_DELAY", 0.0)
    if notebook:
        monkeypatch.setitem(sys.modules, "ipykernel", None)
    assert list(rf.run_in_order(abs, range(5), total=5)) == list(range(5))
    assert ("1/5" in screen.getvalue()) if terminal or notebook else screen.getvalue() == ""
