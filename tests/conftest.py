import os

import pytest
from hypothesis import settings

import rdeframe as rf
from rdeframe.cli import main
from tests.support.cores import pytest_cmdline_main  # noqa: F401

settings.register_profile("repeatable", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("repeatable")
os.environ["MPLBACKEND"] = "Agg"
for variable in ("RDEFRAME_PREFER", "RDEFRAME_DISABLE_PLUGINS"):
    os.environ.pop(variable, None)


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the long statistical tests and sweeps")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not item.config.getoption("--slow"):
        pytest.skip("it takes long; pass --slow")


@pytest.fixture
def command(capsys):
    """Runs `rdeframe` and gives its exit code, its output and its errors."""

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return run


@pytest.fixture(autouse=True)
def _forget_registrations():
    yield
    rf.prefer_solver(None)
    for name in rf.list_solvers():
        if not rf.solver_info(name).distribution:
            rf.unregister_solver(name)
    for name in rf.list_models():
        if not rf.model_info(name).distribution:
            rf.unregister_model(name)
