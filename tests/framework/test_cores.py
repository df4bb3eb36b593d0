import os
import subprocess
import sys

import pytest

from tests.support.reference import ROOT

PROBE = """
import os

def test_probe():
    with open("seen", "w") as file:
        file.write(f"{'PYTEST_XDIST_WORKER' in os.environ} {os.environ.get('OPENBLAS_NUM_THREADS')}")
"""


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity") or len(os.sched_getaffinity(0)) < 2, reason="needs two cores")
@pytest.mark.parametrize("arguments", [[], ["-n", "0"], ["tests/test_probe.py"], ["-k", "probe"]], ids=" ".join)
def test_only_a_run_of_everything_starts_workers(tmp_path, arguments):
    (tmp_path / "tests").mkdir()
    (tmp_path / "pytest.ini").write_text("[pytest]\ntestpaths = tests\n")
    (tmp_path / "tests/conftest.py").write_text((ROOT / "tests/support/cores.py").read_text())
    (tmp_path / "tests/test_probe.py").write_text(PROBE)
    clean = {name: value for name, value in os.environ.items() if not name.startswith(("PYTEST_", "OPENBLAS_"))}
    subprocess.run([sys.executable, "-m", "pytest", *arguments], cwd=tmp_path, env=clean, check=True)
    assert (tmp_path / "seen").read_text() == ("False None" if arguments else "True 1")
