"""import-linter sees modules. This sees the names that are taken from them."""

import ast
import importlib

import pytest

from tests.support.reference import ROOT

SOURCES = sorted(path for path in (ROOT / "plugins").glob("*/rdeframe_*/**/*.py"))


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: "/".join(path.parts[-2:]))
def test_plugins_use_only_public_names(path):
    package = path.relative_to(ROOT / "plugins").parts[1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if (
            isinstance(node, ast.ImportFrom)
            and node.module.startswith("rdeframe")
            and not node.module.startswith(package)
        ):
            assert {alias.name for alias in node.names} <= set(importlib.import_module(node.module).__all__)
        elif isinstance(node, ast.Attribute) and (owner := getattr(node.value, "id", None)) != "self":
            assert not node.attr.startswith("_") or node.attr.endswith("__")
            assert owner != "rf" or node.attr in importlib.import_module("rdeframe").__all__
