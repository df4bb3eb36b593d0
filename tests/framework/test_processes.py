"""Interrupts, lost workers, growing clusters and exhausted resources, with real processes."""

import itertools
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, suppress
from multiprocessing import get_context
from pathlib import Path

import pytest

import rdeframe as rf
from rdeframe.cli.local_workers import LocalWorkers
from tests.support.reference import ROOT
from tests.support.stalling import PATIENCE, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals, limits and devices")

ROTATIONS = ROOT / "docs/examples/rotations.toml"
LOCAL = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture
def stalled(tmp_path):
    """Starts the command on two workers, and gives it with their process ids once both are at work."""
    started = []

    def start(*options):
        words = [sys.executable, "-m", "tests.support.stalling", "solve", ROTATIONS, "--workers", "2"]
        words += ["--solver", "stalling", "--option", f"folder={tmp_path}", *options]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(words, cwd=ROOT, start_new_session=True, **pipes))
        wait_until(lambda: len(os.listdir(tmp_path)) == 2 or started[0].poll() is not None)
        return started[0], sorted(map(int, os.listdir(tmp_path)))

    # A shell's background job ignores Ctrl-C, and so would the command.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield start
    signal.signal(signal.SIGINT, inherited)
    for process in started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def outcome(process, workers):
    out, err = process.communicate(timeout=PATIENCE)
    assert not any(Path(f"/proc/{worker}").exists() for worker in workers)
    return process.returncode, out, err


def test_ctrl_c_ends_the_command_and_its_workers(stalled):
    process, workers = stalled()
    os.killpg(process.pid, signal.SIGINT)  # As a terminal sends it.
    assert outcome(process, workers) == (130, "", "")


def test_a_result_does_not_wait_for_chunks_that_it_does_not_need(stalled):
    code, out, err = outcome(*stalled("--option", "finishes=true"))
    assert (code, err) == (0, "")
    assert "4.0382" in out


@pytest.mark.parametrize("victim", [0, 1])
def test_a_killed_worker_is_an_error_of_the_command(stalled, victim):
    process, workers = stalled()
    os.kill(workers[victim], signal.SIGKILL)
    code, out, err = outcome(process, workers)
    assert (code, out, len(err.splitlines())) == (2, "", 1)
    assert err.startswith("rdeframe: error: A worker died")


def test_a_killed_worker_is_an_error_of_the_library():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool, pytest.raises(rf.RdeframeError, match="died") as caught:
        list(rf.run_in_order(signal.raise_signal, [signal.SIGKILL] * 3, pool))
    assert isinstance(caught.value, BrokenProcessPool)


def test_an_error_in_a_local_worker_arrives_as_it_is():
    with LocalWorkers(1) as workers, pytest.raises(rf.InputError, match="Unknown solver"):
        list(rf.run_in_order(rf.get_solver, ["absent"], workers))


def test_workers_that_join_a_cluster_get_tasks(tmp_path):
    """No task ends before three run at once, which is more than was sent to the first worker."""
    distributed = pytest.importorskip("distributed")

    def meet(number):
        (tmp_path / str(number)).touch()
        deadline = time.monotonic() + PATIENCE
        while len(os.listdir(tmp_path)) < 3 and time.monotonic() < deadline:
            time.sleep(0.05)
        return len(os.listdir(tmp_path)) >= 3

    def tasks():
        yield 0
        cluster.scale(3)
        yield from range(1, 6)

    with distributed.LocalCluster(n_workers=1, **LOCAL) as cluster, distributed.Client(cluster) as client:
        assert all(rf.run_in_order(meet, tasks(), client, total=6))


def test_an_adaptive_cluster_grows():
    """Two tasks are a fifth of the work that this cluster lets a worker have before it starts another."""
    distributed = pytest.importorskip("distributed")

    def work(_):
        time.sleep(0.1)
        return distributed.get_worker().address

    cluster = distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **LOCAL)
    with cluster, distributed.Client(cluster) as client:
        cluster.adapt(minimum=1, maximum=2, interval="100ms", target_duration="1s")
        with closing(rf.run_in_order(work, range(300), client)) as addresses:
            assert any(first != second for first, second in itertools.pairwise(addresses))


@pytest.mark.parametrize("arguments", [["solve", ROTATIONS], ["--help"]], ids=["solve", "help"])
def test_a_full_disk_on_standard_output(arguments):
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    with open("/dev/full", "w") as full:
        words = [sys.executable, "-m", "rdeframe", *arguments]
        done = subprocess.run(words, stdout=full, stderr=subprocess.PIPE, env=buffered, text=True, check=False)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert done.stderr.startswith("rdeframe: error: The output cannot be written")


def test_too_many_samples_for_the_memory():
    script = """
import resource
import rdeframe as rf
resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))
system = rf.SwitchedSystem([rf.RiccatiSystem.scalar(1, 0, 1), rf.RiccatiSystem.scalar(-1, 0, -1)], rate=1)
try:
    rf.sample_escape_times(system, 0.0, 10**9, rng=0)
except rf.RdeframeError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True, timeout=PATIENCE)
    assert "not enough memory" in done.stdout
