"""Makes a plain `pytest` use every core. Naming files or tests, or giving -n, is left as it is."""

import os

import pytest

BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS")
MOST_WORKERS = 8  # Each takes seconds to start, and some tests start processes of their own.


@pytest.hookimpl(tryfirst=True)  # Before xdist reads its options.
def pytest_cmdline_main(config):
    option = config.option
    if not config.pluginmanager.hasplugin("xdist") or hasattr(config, "workerinput"):
        return
    is_chosen = config.args_source == config.ArgsSource.ARGS or option.keyword or option.markexpr
    is_debugged = option.usepdb or option.collectonly or option.capture == "no" or getattr(option, "lf", False)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if option.numprocesses is None and not is_chosen and not is_debugged and cores > 1:
        option.numprocesses = min(cores, MOST_WORKERS)
    if option.numprocesses:
        # The workers inherit this. If the BLAS of each took every core, two would be slower than one.
        os.environ.update(dict.fromkeys(BLAS_THREADS, "1"))
