"""Real distributions, built and installed with pip, that are broken in every way we know."""

import json
import math
import os
import re
import subprocess
import sys

import pytest

import rdeframe as rf
from rdeframe.solvers.catalogue import CATALOGUE
from tests.support.reference import ROOT

PROJECT = """
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"
[project]
name = "plugin-{name}"
version = "1.2"
[project.entry-points.rdeframe]
{name} = "plugin_{name}"
"""
SOLVER = """
import rdeframe as rf
class Solver(rf.EscapeSolver):
    name = "{name}"
    def compute(self, problem):
        return None
"""
HOOK = "@rf.hookimpl\ndef rdeframe_solvers():\n    {}\n"
MODELS = HOOK.replace("solvers", "models")
BROKEN = {
    "crashes": ("import a_library_that_is_missing", "ModuleNotFoundError"),
    "exits": ("raise SystemExit(3)", "SystemExit"),
    "misspelt": (HOOK.replace("solvers", "solver").format("return [Solver]"), "unknown hook 'rdeframe_solver'"),
    "signature": (HOOK.replace("()", "(config)").format("return [Solver]"), "config"),
    "unmarked": ("def rdeframe_solvers():\n    return [Solver]", "marked with @rdeframe.hookimpl"),
    "raises": (HOOK.format("return 1 / 0"), "ZeroDivisionError"),
    "rubbish": (HOOK.format("return 42"), "returned 42"),
    "instance": (HOOK.format("return [Solver()]"), "not a subclass"),
    "thief": ('Solver.name = "net"\n' + HOOK.format("return [Solver]"), "already taken by rdeframe"),
    "forgetful": (HOOK.format("[Solver]"), "returned None"),
    "unnamed": (MODELS.format("return [Solver]"), "in place of a dict"),
    "uncallable": (MODELS.format("return {'uncallable': 1}"), "must be a class or a function"),
    "impostor": (MODELS.format("return {'heston': Solver}"), "already taken by rdeframe"),
}
TWICE = """
class Other(Solver):
    name = "twice-more"
@rf.hookimpl(specname="rdeframe_solvers")
def rdeframe_more_solvers():
    yield Other
@rf.hookimpl(specname="rdeframe_models")
def rdeframe_more_models():
    return {"second": rf.RiccatiSystem.scalar}
"""
QUESTION = """
import attrs
@attrs.frozen(kw_only=True)
class Order(rf.Result):
    value: int
@attrs.frozen
class OrderProblem(rf.Problem):
    label, result_type = "orders", Order
    system: rf.RiccatiSystem
Solver.problems = (OrderProblem,)
Solver.compute = lambda self, problem: Order(value=len(problem.system.matrix))
"""
ADVISER = """
@rf.hookimpl
def rdeframe_advice(problem, reason):
    return f"Sleep on these {problem.label}." if reason.code == "above-rtol" else None
@rf.hookimpl
def rdeframe_missing_solver(name):
    return "Ask next door" if name == "neighbour" else None
"""
ADVICE = "@rf.hookimpl\ndef rdeframe_advice():\n    {}\n"
SOUND = {
    "adviser": ADVISER,
    "clumsy": ADVICE.format("return 1 / 0"),
    "mumbling": ADVICE.format("return 42"),
    "malformed": HOOK.format("return [Solver]"),
    "twice": HOOK.format("return [Solver]") + MODELS.format("return {'first': rf.RiccatiSystem}") + TWICE,
    "question": QUESTION + HOOK.format("return [Solver]"),
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugins")
    sources = {name: source for name, (source, _) in BROKEN.items()} | SOUND
    for name, source in sources.items():
        (folder / name / f"plugin_{name}").mkdir(parents=True)
        (folder / name / "pyproject.toml").write_text(PROJECT.format(name=name))
        (folder / name / f"plugin_{name}" / "__init__.py").write_text(SOLVER.format(name=name) + source)
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target",
        folder / "site",
    ]
    subprocess.run(
        [*pip, ROOT / "plugins" / "example", *(folder / name for name in sources)], check=True, capture_output=True
    )

    def python(*arguments, **variables):
        environment = os.environ | {"PYTHONPATH": str(folder / "site")} | variables
        return subprocess.run(
            [sys.executable, *arguments], env=environment, capture_output=True, text=True, check=False
        )

    return python


@pytest.fixture(scope="module")
def listing(run):
    return json.loads(run("-m", "rdeframe", "solvers", "--json").stdout)


@pytest.mark.parametrize("name", BROKEN)
def test_a_failure_is_listed_with_its_distribution_and_cause(listing, name):
    (failure,) = [failure for failure in listing["failed"] if failure["distribution"] == f"plugin-{name}"]
    assert failure["version"] == "1.2"
    assert BROKEN[name][1] in failure["cause"]


def test_the_others_still_load(listing):
    origins = {solver["name"]: solver["distribution"] for solver in listing["solvers"]}
    assert (origins["isotropic"], origins["malformed"], origins["net"]) == (
        "rdeframe-example",
        "plugin-malformed",
        "rdeframe",
    )
    assert not set(BROKEN) & set(origins)


def test_each_failure_is_reported_once_and_explains_itself_when_asked_for(run):
    code = """
import rdeframe as rf
for solver in ["auto", "isotropic", "crashes", "malformed"]:
    try:
        print(round(rf.escape_time(rf.RiccatiSystem([[0, -1], [1, 0]]), 0, solver=solver).time, 4))
    except rf.PluginError as error:
        print(error)
"""
    done = run("-W", "always", "-c", code)
    auto, isotropic, crashes, malformed = done.stdout.splitlines()
    assert auto == isotropic == "1.5708"
    assert "a_library_that_is_missing" in crashes
    assert malformed.startswith("Solver 'malformed' returned None")
    assert [done.stderr.count(f"of plugin-{name} 1.2") for name in BROKEN] == [1] * len(BROKEN)


@pytest.mark.parametrize(
    ("value", "others_stay"), [("all", False), ("1", False), ("plugin_crashes, Rdeframe-Example", True)]
)
def test_the_environment_disables_plugins(run, value, others_stay):
    text = run("-m", "rdeframe", "solvers", RDEFRAME_DISABLE_PLUGINS=value).stdout
    assert [word in text for word in ("root-finding", "isotropic", "plugin-crashes", "FAILED")] == [
        True,
        False,
        False,
        others_stay,
    ]


def test_the_environment_states_a_preference(run):
    done = run("-m", "rdeframe", "solve", "--matrix", "[0 -1; 1 0]", "--y0", "0", "--json", RDEFRAME_PREFER="isotropic")
    assert json.loads(done.stdout)["solver"] == "isotropic"


def test_two_implementations_of_a_hook_both_count(run, listing):
    assert {"twice", "twice-more"} <= {solver["name"] for solver in listing["solvers"]}
    assert {"first", "second"} <= set(run("-c", "import rdeframe as rf; print(*rf.list_models())").stdout.split())


def test_a_problem_file_uses_a_plugins_model_and_solver(run):
    found = json.loads(run("-m", "rdeframe", "solve", ROOT / "plugins/example/focusing.toml", "--json").stdout)
    assert (found["solver"], found["time"]) == ("isotropic", pytest.approx(math.pi / 4))


def test_a_distribution_adds_a_question(run, listing, tmp_path):
    finds = {solver["name"]: solver["problems"] for solver in listing["solvers"]}
    assert finds["question"] == ["orders"]
    assert "orders" in finds["auto"]
    path = str(tmp_path / "order.json")
    solve = "rf.solve(plugin_question.OrderProblem(rf.RiccatiSystem.scalar()))"
    run("-c", f"import plugin_question, rdeframe as rf; rf.io.save_result({solve}, {path!r})")
    load = f"import rdeframe as rf; found = rf.io.load_result({path!r}); print(found.value, found.solver)"
    assert run("-c", load).stdout.split() == ["2", "question"]
    assert "Install its plugin" in run("-c", load, RDEFRAME_DISABLE_PLUGINS="all").stderr


def test_plugins_give_advice_and_a_faulty_adviser_costs_no_answer(run):
    code = """
import rdeframe as rf
print(rf.trajectory(rf.RiccatiSystem.scalar(1, 0, 1), 0.0, [1.0], rtol=1e-30).states.round(4))
rf.get_solver("neighbour")
"""
    done = run("-c", code)
    assert done.stdout == "[1.5574]\n"
    assert "leave out those times. Sleep on these trajectories.\n" in done.stderr
    assert "rdeframe_advice of plugin-clumsy raised ZeroDivisionError" in done.stderr
    assert "rdeframe_advice of plugin-mumbling returned 42" in done.stderr
    assert done.stderr.endswith(" Ask next door.\n")


def test_the_core_names_no_optional_plugin():
    sources = (path.read_text(encoding="utf-8") for path in (ROOT / "rdeframe").rglob("*.py"))
    assert not any(re.search(r"[\"'](arb|numba)[\"']", source) for source in sources)


@pytest.mark.parametrize("name", ["arb", "numba"])
def test_asking_for_an_optional_plugin_that_is_missing_says_how_to_install_it(monkeypatch, name):
    others = {known: kind for known, kind in CATALOGUE.loaded().classes.items() if known != name}
    monkeypatch.setattr(CATALOGUE, "classes", others)
    with pytest.raises(rf.InputError, match=f"pip install ./plugins/{name}"):
        rf.get_solver(name)
