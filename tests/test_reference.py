"""The reference lists every public name, and each function and system has an example that runs."""

import doctest
import inspect
import re

import numpy as np
import pytest
from matplotlib import pyplot

import rdeframe as rf
from rdeframe.systems.base import System
from tests.support.reference import ROOT

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (rf, rf.models, rf.io, rf.plot)
    for name in module.__all__
}
FUNCTIONS = {name: value for name, value in PUBLIC.items() if inspect.isfunction(value)}
SYSTEMS = {name: value for name, value in PUBLIC.items() if isinstance(value, type) and issubclass(value, System)}


def test_every_public_name_is_in_the_reference():
    pages = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs/reference").glob("*.md"))
    assert not PUBLIC.keys() - set(re.findall(r"^::: (\S+)", pages, re.MULTILINE)) - {"rdeframe.hookimpl"}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_arguments_and_its_result(name):
    signature, text = inspect.signature(FUNCTIONS[name]), FUNCTIONS[name].__doc__
    assert "Args:" in text or not signature.parameters
    assert "Returns:" in text or signature.return_annotation is None


@pytest.mark.parametrize("name", FUNCTIONS | SYSTEMS)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {"rf": rf, "np": np}, name, None, None)
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    pyplot.close("all")
    assert outcome.attempted > outcome.failed == 0
