"""Runs the code in the README, the manual and the examples. A comment after a print is its expected output."""

import re
import shlex
import shutil
import subprocess
import sys

import pytest

from tests.support.reference import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    return "\n".join(block for block in found if "--8<--" not in block)


def commands(page):
    inline = re.findall(r"`\.venv/bin/(rdeframe [^`]+)`", page.read_text(encoding="utf-8"))
    return inline + re.findall(r"(?:^|\.venv/bin/)(rdeframe .+)", blocks(page, "sh"), re.MULTILINE)


SCRIPTS = {str(page.relative_to(ROOT)): code for page in PAGES if (code := blocks(page, "python"))} | {
    f"{name}.py": (ROOT / "docs/examples" / f"{name}.py").read_text(encoding="utf-8")
    for name in ("control", "finance", "neuron")
}


@pytest.fixture
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs/examples", tmp_path / "docs/examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def python(*arguments):
    command = [sys.executable, "-X", "utf8", "-W", "error::UserWarning", "-W", "ignore::DeprecationWarning", *arguments]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@pytest.mark.parametrize("name", SCRIPTS)
def test_the_code_prints_what_its_comments_say(clone, name):
    (clone / "page.py").write_text(SCRIPTS[name], encoding="utf-8")
    promised = re.findall(r"^ *print\(.*\)(?:  # (.*))?$", SCRIPTS[name], re.MULTILINE)
    printed = python("page.py")
    assert printed == [expected or line for expected, line in zip(promised, printed, strict=True)]


@pytest.mark.parametrize("line", [line for page in PAGES for line in commands(page)])
def test_the_commands_run(clone, command, line):
    assert command(*shlex.split(line)[1:])[0] == 0


def test_the_papers_six_figures(clone):
    python("docs/examples/paper_figures.py")
    assert [path.stat().st_size > 10_000 for path in (clone / "figures").iterdir()] == [True] * 6
