"""rdeframe's own tests of close calls, on the compiled flow. Run from the root of the repository."""

import pytest

from rdeframe_numba.flow import CompiledFlow
from tests.flow.test_close_calls import *  # noqa: F403


@pytest.fixture
def kind():
    return CompiledFlow
