"""The one table of solvers and models, which fills itself from the plugins on first use."""

import os
import threading
import warnings
from functools import partial
from importlib import metadata
from typing import Any

import attrs
import pluggy

from rdeframe.checks import brief, suggestion
from rdeframe.errors import InputError, PluginError, PluginWarning, RdeframeError
from rdeframe.solvers import discovery
from rdeframe.solvers.base import EscapeSolver, option_defaults, supported
from rdeframe.solvers.model_info import ModelInfo, described, summary_of

PREFER_VARIABLE = "RDEFRAME_PREFER"


@attrs.frozen
class SolverInfo:
    """A registered solver.

    Attributes:
        name: What it is selected by.
        distribution: Where it comes from; empty if the application registered it.
        version: That distribution's version.
        problems: What it finds. For `auto`, that is whatever any solver finds.
        options: Its options, with their defaults.
        summary: The first line of its docstring.
        supports: The features that it honours, in alphabetical order. "*" stands for all.
    """

    name: str
    distribution: str
    version: str
    problems: tuple[str, ...]
    options: dict[str, Any]
    summary: str
    supports: tuple[str, ...] = ()


@attrs.frozen
class PluginFailure:
    """A plugin, or one of its solvers or models, that could not be loaded.

    Attributes:
        name: The solver's or model's name if it is known, else the entry point's.
        distribution: Where it comes from.
        version: That distribution's version.
        cause: What went wrong.
    """

    name: str
    distribution: str
    version: str
    cause: str

    def __str__(self) -> str:
        return f"Plugin {self.name!r} of {self.distribution} {self.version} is left out: {self.cause}"


class Catalogue:
    def __init__(self) -> None:
        self.classes: dict[str, type[EscapeSolver]] = {}
        self.infos: dict[str, SolverInfo] = {}
        self.models: dict[str, ModelInfo] = {}
        self.failures: list[PluginFailure] = []
        self.disabled: list[str] = []
        self.hooks: list[tuple[str, pluggy.HookRelay]] = []  # Of each plugin, after its distribution.
        self.preferred: str | None = os.environ.get(PREFER_VARIABLE) or None
        self._started = self._loaded = False
        self._lock = threading.RLock()

    def loaded(self) -> "Catalogue":
        if self._loaded:
            return self
        with self._lock:
            if self._started:  # By another thread, or by the plugin that is being imported.
                return self
            self._started = True
            try:
                for entry in discovery.installed_plugins():
                    self._load(entry)
            except BaseException:  # Ctrl-C must not leave half a registry for good.
                self.__init__()  # type: ignore[misc]
                raise
            self._loaded = True
        for failure in self.failures:
            remedy = f"Uninstall it, or set {discovery.DISABLE_VARIABLE}={failure.distribution}."
            warnings.warn(f"{failure}. {remedy}", PluginWarning, stacklevel=3)
        return self

    def add(self, solver: type[EscapeSolver], distribution: str = "", version: str = "") -> None:
        discovery.check_solver_class(solver)
        if self.classes.setdefault(solver.name, solver) is not solver:
            owner = self.infos[solver.name].distribution or "the application"
            raise PluginError(f"the name {solver.name!r} is already taken by {owner}")
        kinds = tuple(kind.label for kind in solver.problems)
        options, features = dict(option_defaults(solver)), tuple(sorted(supported(solver)))
        info = SolverInfo(solver.name, distribution, version, kinds, options, summary_of(solver), features)
        self.infos.setdefault(solver.name, info)

    def add_model(self, name: Any, build: Any, distribution: str = "", version: str = "") -> None:
        info = described(name, build, distribution, version)
        if (owner := self.models.setdefault(name, info)).build is not build:
            raise PluginError(
                f"the model's name {name!r} is already taken by {owner.distribution or 'the application'}"
            )

    def _load(self, entry: metadata.EntryPoint) -> None:
        origin = discovery.distribution_of(entry)
        if discovery.is_disabled(entry):
            self.disabled.append(origin[0])
            return
        try:
            offer = discovery.offer_of(entry)
        except PluginError as error:
            self.failures.append(PluginFailure(entry.name, *origin, str(error)))
            return
        self.hooks.append((origin[0], offer.hooks))
        causes: dict[str, list[str]] = {}
        additions = [(getattr(solver, "name", None), partial(self.add, solver)) for solver in offer.solvers]
        for name, add in additions + [(name, partial(self.add_model, name, build)) for name, build in offer.models]:
            try:
                add(*origin)
            except Exception as error:
                causes.setdefault(name if isinstance(name, str) else entry.name, []).append(str(error))
        self.failures += [PluginFailure(name, *origin, "; ".join(found)) for name, found in causes.items()]

    def ask(self, hook: str, **arguments: Any) -> list[str]:
        """Every plugin's advice. A faulty hook must not cost the user an answer, so it only causes a warning."""
        sentences = []
        for distribution, hooks in self.hooks:
            try:
                sentences += discovery.sentences_of(getattr(hooks, hook), arguments)
            except PluginError as error:
                message = f"The hook {hook} of {distribution} {error}. Report this to its author."
                warnings.warn(message, PluginWarning, stacklevel=2)
        return sentences

    def find(self, name: Any) -> type[EscapeSolver]:
        if not isinstance(name, str):
            raise InputError(
                f"solver must be a name or an EscapeSolver instance, got {brief(name)}. If it is a class, call it."
            )
        if name in self.classes:
            return self.classes[name]
        hint = f" {PREFER_VARIABLE} names it: install its plugin, or unset that." if name == self.preferred else ""
        if not self.disabled:  # Else it may well be installed.
            hint += "".join(f" {advice.rstrip('.')}." for advice in self.ask("rdeframe_missing_solver", name=name))
        raise self.missing("solver", name, list(self.classes), hint)

    def missing(self, kind: str, name: str, known: list[str], hint: str = "") -> RdeframeError:
        """The error for a name that is not registered, with whatever may be its cause."""
        for failure in self.failures:
            if name in (failure.name, failure.distribution, failure.distribution.removeprefix("rdeframe-")):
                return PluginError(f"{failure}. Repair or reinstall it, or use another {kind}.")
        notes = [*(f" {failure}." for failure in self.failures), hint]
        if self.disabled:
            notes.append(f" {discovery.DISABLE_VARIABLE} has turned off {', '.join(self.disabled)}.")
        choices = f"Choose from: {', '.join(known)}." if known else "Install rdeframe with pip to get any."
        return InputError(f"Unknown {kind} {name!r}.{suggestion(name, known)} {choices}{''.join(notes)}")


CATALOGUE = Catalogue()
