"""The public surface as plain data. `python -m tests.support.surface` prints it, to pin a release."""

import contextlib
import importlib
import inspect
import io
import json
import re

import attrs

import rdeframe as rf
from rdeframe.cli import main

MODULES = [
    "rdeframe", "rdeframe.checks", "rdeframe.flow", "rdeframe.io", "rdeframe.models", "rdeframe.paths",
    "rdeframe.plot", "rdeframe.results", "rdeframe.testing", "rdeframe_standard",
]  # fmt: skip
REQUIRED = "required"


def arguments(function):
    """[name, kind, default] for each argument, or None if this is no function or class of ours."""
    if not (callable(function) and getattr(function, "__module__", "").startswith("rdeframe")):
        return None
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[p.name, p.kind.name, REQUIRED if p.default is p.empty else repr(p.default)] for p in parameters]


def members(kind):
    """The public fields, properties and methods that a class of ours gives its instances."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("rdeframe")]
    names = {name for base in own for name in (*vars(base), *vars(base).get("__annotations__", ()))}
    names |= {field.name for field in attrs.fields(kind)} if attrs.has(kind) else set()
    return {name: arguments(getattr(kind, name, None)) for name in sorted(names) if not name.startswith("_")}


def public_names():
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            found[path] = arguments(value)
            if isinstance(value, type):
                found |= {f"{path}.{member}": signature for member, signature in members(value).items()}
    return found


def solver_options():
    infos = [info for info in map(rf.solver_info, rf.list_solvers()) if info.distribution == "rdeframe"]
    return {info.name: {name: repr(default) for name, default in info.options.items()} for info in infos}


def flags(command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([command, "--help"])
    return sorted(set(re.findall(r"(?<![\w-])--?[a-z][a-z0-9]*", text.getvalue().partition("\n\n")[0])))


if __name__ == "__main__":
    commands = {command: flags(command) for command in ("solve", "long-run", "compare", "plot", "solvers", "models")}
    parts = {"names": public_names(), "solvers": solver_options(), "flags": commands}
    rows = (",\n".join(f"  {json.dumps(key)}: {json.dumps(v)}" for key, v in part.items()) for part in parts.values())
    print("{\n" + ",\n".join(f'"{name}": {{\n{text}\n}}' for name, text in zip(parts, rows, strict=True)) + "\n}")
