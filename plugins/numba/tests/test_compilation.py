"""The disk cache, in real processes, on a tiny package that has a copy of the decorator."""

import os
import shutil
import subprocess
import sys

import pytest

from rdeframe_numba import compilation

HEADER = "from tiny.compilation import compiled\n"
KERNEL = HEADER + "from tiny.parts.bounds import bound\n@compiled\ndef run(x):\n    return bound(x)\n"
BOUNDS = HEADER + "@compiled\ndef bound(x):\n    return x + {}\n"


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "tiny"
    (folder / "parts").mkdir(parents=True)
    shutil.copy(compilation.__file__, folder)
    (folder / "kernel.py").write_text(KERNEL)
    (folder / "parts" / "bounds.py").write_text(BOUNDS.format(1))
    return folder


def value_and_cache_hits(package, **variables):
    code = "from tiny.kernel import run; print(run(10), len(run.stats.cache_hits))"
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")} | variables
    done = subprocess.run(
        [sys.executable, "-B", "-c", code],
        cwd=package.parent,
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return tuple(map(int, done.stdout.split()))


def test_an_upgrade_of_a_called_function_alone_is_noticed(package):
    assert value_and_cache_hits(package) == (11, 0)
    assert value_and_cache_hits(package) == (11, 1)
    (package / "parts" / "bounds.py").write_text(BOUNDS.format(2))
    assert value_and_cache_hits(package) == (12, 0)


def test_it_compiles_without_a_writable_cache_folder(package):
    # A file in a folder's place stops even a user whom permissions do not.
    for folder in (package, package / "parts"):
        (folder / "__pycache__").touch()
    nowhere = str(package / "__pycache__" / "home")
    assert value_and_cache_hits(package, HOME=nowhere, XDG_CACHE_HOME=nowhere) == (11, 0)
    assert not list(package.parent.rglob("*.nbi"))
