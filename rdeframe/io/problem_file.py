"""Problem files, in TOML or JSON."""

from pathlib import Path
from typing import Any

import attrs
import numpy as np

from rdeframe.api import escape_probability, escape_time, mean_escape_time, state_statistics
from rdeframe.api.arguments import Starts, read_horizon, read_seed
from rdeframe.api.clock import Clock
from rdeframe.api.limits import as_limits, read_limits
from rdeframe.api.switched_start import as_switched
from rdeframe.checks import brief, real_number, whole_number
from rdeframe.errors import InputError
from rdeframe.io.documents import read_document
from rdeframe.io.files import MEBIBYTE, PathLike, blaming
from rdeframe.io.named_laws import read_holding
from rdeframe.io.named_limits import read_limit
from rdeframe.io.named_models import build_model
from rdeframe.io.sampled import read_samples, read_times
from rdeframe.io.shapes import is_square, no_set_shape
from rdeframe.io.values import check_keys, read_array, read_number
from rdeframe.problems.clocks import read_clock
from rdeframe.problems.states import read_levels, read_weights
from rdeframe.problems.states import read_times as read_moments
from rdeframe.problems.switched import mode_weights
from rdeframe.results import EscapeResult, MeanResult, StateResult
from rdeframe.solvers.base import EscapeSolver
from rdeframe.solvers.named_models import model_info
from rdeframe.solvers.registry import get_solver
from rdeframe.systems import Limit, RiccatiSystem, SwitchedSystem, TimeVaryingSystem
from rdeframe.systems.features import declared_features
from rdeframe.systems.levels import reset_of

VERSION = 1
MAX_SIZE = 16 * MEBIBYTE

_MODE_KEYS = ("matrix", "model", "parameters")
_LAW_KEYS = ("rate", "generator", "holding")
_JUMP_KEYS = ("from", "to", "matrix")
_SAMPLE_KEYS = ("times", "interpolation")
_KEYS = (
    "version", "k", "y0", "mode", "horizon", "clock", *_LAW_KEYS, "transitions", "jumps", "modes", *_MODE_KEYS,
    "solver", "options", "rtol", "seed", "t0", "limit", *_SAMPLE_KEYS, "at", "of", "quantiles",
)  # fmt: skip


@attrs.frozen(eq=False, kw_only=True)
class ProblemFile:
    """What a problem file asks: an escape time for one mode, a mean for more, and with `at` the state's statistics.

    The attributes are the file's keys, with the modes and their switching law gathered in `system`.
    """

    system: RiccatiSystem | TimeVaryingSystem | SwitchedSystem
    y0: Any
    mode: Any = 0
    horizon: float | None = None
    clock: Any = None
    solver: str = "auto"
    options: dict[str, Any] = attrs.Factory(dict)
    rtol: float | None = None
    seed: int | None = None
    t0: float | None = None
    limit: tuple[Limit, ...] = ()
    at: Any = None
    of: Any = None
    quantiles: Any = ()

    def chosen_solver(self) -> EscapeSolver:
        """The solver that the file names, with its options."""
        return get_solver(self.solver, **self.options)

    def solve(self, *, executor: Any = None) -> EscapeResult | MeanResult | StateResult:
        """Answer it. A mean ignores the horizon, but its details then give the probability by that time."""
        system, solver = self.system, self.chosen_solver()
        if self.at is not None:
            asked = self.y0, self.at, self.of, self.quantiles, self.rtol, self.seed
            own: dict[str, Any] = {"mode": self.mode, "clock": self.clock, "executor": executor}
            return state_statistics(as_switched(system), *asked, solver=solver, **own)
        if not isinstance(system, SwitchedSystem):
            span: dict[str, Any] = {"horizon": self.horizon, "t0": self.t0, "limit": self.limit}
            return escape_time(system, self.y0, solver=solver, executor=executor, **span)
        seed = read_seed(self.seed)
        shared: dict[str, Any] = {"mode": self.mode, "limit": self.limit, "rng": seed, "executor": executor}
        mean = mean_escape_time(system, self.y0, rtol=self.rtol, solver=solver, **shared)
        if self.horizon is None:
            return mean
        chance = escape_probability(system, self.y0, horizon=self.horizon, clock=self.clock, **shared)
        extra = {"horizon": self.horizon, "probability": chance.value, "probability_error": chance.error}
        extra |= {"clock": self.clock} if self.clock else {}
        return attrs.evolve(mean, details=mean.details | extra, seed=seed)


def load_problem(path: PathLike, *, needs_start: bool = True, **overrides: Any) -> ProblemFile:
    """Read a problem file. Paths in it are relative to it.

    Args:
        path: A TOML or JSON file.
        needs_start: If False, a missing y0 is None and no error.
        **overrides: These replace the file's keys. A switching law replaces the file's, in whichever form that is.

    Returns:
        The system and what is asked of it. Its `solve()` gives the answer.

    Examples:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "tangent.toml")
        ...     _ = path.write_text("matrix = [[0, -1], [1, 0]]")
        ...     print(f"{rf.io.load_problem(path, y0=0).solve().time:.6f}")
        1.570796
    """
    with blaming(path):
        table = read_document(Path(path), MAX_SIZE)
        if "solver" in overrides and overrides["solver"] != table.get("solver", overrides["solver"]):
            table.pop("options", None)  # They were meant for the other solver.
        if set(_LAW_KEYS) & set(overrides):
            replaced = _LAW_KEYS if "holding" in overrides else (*_LAW_KEYS, "transitions")
            table = {key: value for key, value in table.items() if key not in replaced}
        for key in {"options", "parameters"} & set(overrides):
            if isinstance(table.get(key), dict):
                overrides[key] = table[key] | overrides[key]
        return build_problem(table | overrides, Path(path).parent, needs_start=needs_start)


def build_problem(document: dict[str, Any], folder: Path, *, needs_start: bool = True) -> ProblemFile:
    """The problem that a table of keys describes."""
    version = read_number(document.get("version", VERSION), "version")
    if version != VERSION or isinstance(version, bool):
        raise InputError(f"version is {brief(version)}, but this rdeframe reads version {VERSION}. Upgrade rdeframe.")
    table = {key: read_number(value, key) for key, value in check_keys(document, _KEYS).items()}
    system, default_start = _system(table, folder)
    if "y0" not in table and default_start is None and needs_start:
        raise InputError("y0 is missing. Give the start, above any [table], as in y0 = 0.")
    y0 = _start(table["y0"], system.state_shape, folder) if "y0" in table else default_start
    if y0 is not None:
        Starts.read(y0, system.state_shape)
    limits = as_limits(read_limit(table["limit"], folder, system.state_shape), system) if "limit" in table else ()
    read_limits(limits, system)
    mode = table.get("mode", 0)
    if isinstance(mode, str):
        mode = read_array(mode, "mode", folder, lambda shape: True).ravel()
    mode_weights(mode, len(system.modes) if isinstance(system, SwitchedSystem) else 1)
    if not isinstance(options := table.get("options", {}), dict):
        raise InputError(f"options must be a table, got {brief(options)}. Write [options], then terms = 21.")
    if "seed" in table:
        read_seed(table["seed"], "seed")
    t0, horizon = _span(table, system)
    statistics = _statistics(table, system.state_shape, folder)
    problem = ProblemFile(
        system=system,
        y0=y0,
        mode=mode,
        clock=_clock(table, system, max(statistics["at"].flat) if "at" in table else horizon),
        horizon=horizon,
        t0=t0,
        limit=limits,
        solver=table.get("solver", "auto"),
        options=options,
        rtol=real_number(table["rtol"], "rtol", above=0) if "rtol" in table else None,
        seed=table.get("seed"),
        **statistics,
    )
    problem.chosen_solver()
    return problem


def _statistics(table: dict[str, Any], state_shape: tuple[int, int], folder: Path) -> dict[str, Any]:
    """The keys at, of and quantiles, checked."""
    if "at" in table and (others := [key for key in ("horizon", "limit", "t0") if key in table]):
        raise InputError(f"at asks for the state's statistics, which take no {others[0]}. Leave one of them out.")
    found: dict[str, Any] = {}
    if "at" in table:
        found["at"] = read_moments(read_array(table["at"], "at", folder, no_set_shape).squeeze(), "at")
    if "quantiles" in table:
        found["quantiles"] = read_levels(read_array(table["quantiles"], "quantiles", folder, no_set_shape).squeeze())
    if (of := table.get("of")) is not None:
        weights = of if of == "trace" else read_array(of, "of", folder, no_set_shape)
        found["of"] = read_weights(np.ravel(weights) if of != "trace" and 1 in state_shape else weights, state_shape)
    if found and "at" not in found:
        raise InputError(
            f"{next(iter(found))} is for the state's statistics. Give their times too, as in at = [1, inf]."
        )
    return found


def _span(table: dict[str, Any], system: Any) -> tuple[float | None, float | None]:
    """The keys t0 and horizon, checked."""
    if isinstance(system, SwitchedSystem):
        if "t0" in table:
            raise InputError("t0 is for one mode: a switched system's times count from its start. Leave t0 out.")
        return None, read_horizon(table["horizon"]) if "horizon" in table else None
    clock = Clock(system, table.get("t0"))
    return clock.t0 if "t0" in table else None, clock.horizon(table["horizon"]) if "horizon" in table else None


def _clock(table: dict[str, Any], system: Any, horizon: float | None) -> str | None:
    if "clock" not in table:
        return None
    if not isinstance(system, SwitchedSystem):
        raise InputError("clock says how several modes follow one another, but there is only one. Leave it out.")
    return read_clock(table["clock"], read_horizon(horizon))


def _system(table: dict[str, Any], folder: Path) -> tuple[RiccatiSystem | TimeVaryingSystem | SwitchedSystem, Any]:
    """The system, and the start that its first model suggests."""
    own = {key: table[key] for key in _MODE_KEYS if key in table}
    if bool(own) == ("modes" in table):
        raise InputError("needs either [[modes]] tables, or one matrix or model at the top. Give just one of those.")
    if "times" in table and not own:
        raise InputError("times needs one matrix or model at the top: the modes of a switched system cannot vary.")
    if own:
        modes = [_mode(own, table, folder)]
    elif isinstance(table["modes"], list) and table["modes"]:
        modes = []
        for index, entry in enumerate(table["modes"]):
            with blaming(f"modes[{index}]"):
                modes.append(_mode(check_keys(entry, _MODE_KEYS, outer=_KEYS), table, folder))
    else:
        raise InputError("modes must be a list of tables. Write [[modes]], with two brackets, above each matrix.")
    start, system = getattr(modes[0], "start", None), modes[0]
    if (law := _switching_law(table, folder)) or len(modes) > 1:
        if isinstance(system, SwitchedSystem):
            raise InputError(
                "this model switches by itself. Give its rate or generator under [parameters], or holding."
            )
        system = SwitchedSystem(modes, **law)
    is_lone_mode = isinstance(system, SwitchedSystem) and len(system.modes) == 1 and not system.jump_maps
    if is_lone_mode and reset_of(system) is None and not declared_features(system):
        return system.modes[0], start
    return system, start


def _switching_law(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The arguments of `SwitchedSystem` that the table has."""
    law = {key: table[key] for key in _LAW_KEYS if key in table}
    if len(law) > 1:
        raise InputError(f"has both {' and '.join(list(law)[:2])}. Give only one of them.")
    if "holding" in law:
        law["holding"] = read_holding(law["holding"])
    if "jumps" in table:
        law["jumps"] = _jumps(table["jumps"], folder)
    return law | {
        key: read_array(table[key], key, folder, is_square) for key in ("generator", "transitions") if key in table
    }


def _jumps(entries: Any, folder: Path) -> dict[tuple[int, int], Any]:
    if not isinstance(entries, list):
        raise InputError("jumps must be a list of tables. Write [[jumps]], with two brackets, above each matrix.")
    found = {}
    for index, entry in enumerate(entries):
        with blaming(f"jumps[{index}]"):
            if missing := [key for key in _JUMP_KEYS if key not in check_keys(entry, _JUMP_KEYS, outer=_KEYS)]:
                raise InputError(f"also needs: {', '.join(missing)}. Give the two modes' numbers, and the matrix.")
            source, target = (whole_number(read_number(entry[key], key), key, least=0) for key in ("from", "to"))
            if (source, target) in found:
                raise InputError(f"is the second from mode {source} to mode {target}. Give the product of the two.")
            found[source, target] = read_array(entry["matrix"], "matrix", folder, is_square)
    return found


def _mode(entry: dict[str, Any], table: dict[str, Any], folder: Path) -> Any:
    if ("matrix" in entry) == ("model" in entry) or ("matrix" in entry and "parameters" in entry):
        raise InputError("needs either a matrix, or a model with its parameters. Give just one of those.")
    sampling = {key: table[key] for key in _SAMPLE_KEYS if key in table}
    if "matrix" in entry and "times" in table:
        times = read_times(table["times"], folder)
        samples = read_samples(entry["matrix"], len(times), folder)
        return TimeVaryingSystem.from_samples(times, samples, table.get("k", 1), table.get("interpolation", "linear"))
    if "matrix" in entry:
        if sampling:
            raise InputError("interpolation is for a sampled matrix. Give its times too, or leave it out.")
        return RiccatiSystem(read_array(entry["matrix"], "matrix", folder, is_square), table.get("k", 1))
    parameters = entry.get("parameters", {})
    parameters = parameters | sampling if isinstance(parameters, dict) else parameters
    if sampling and (refused := set(sampling) - set(model_info(entry["model"]).optional)):
        raise InputError(f"the model {entry['model']!r} takes no samples. Leave {' and '.join(sorted(refused))} out.")
    model = build_model(entry["model"], parameters, folder, outer=_KEYS)
    if table.get("k", model.k) != model.k:
        raise InputError(f"k is {brief(table['k'])}, but the model has k = {model.k}. Leave k out.")
    return model


def _start(value: Any, state_shape: tuple[int, int], folder: Path) -> Any:
    """Text and MATLAB know only matrices, so a lone row or column there stands for a vector."""
    size, is_vector = state_shape[0] * state_shape[1], 1 in state_shape

    def fits(shape: tuple[int, int]) -> bool:
        return shape == state_shape or (is_vector and (shape[1] == size or shape == (size, 1) or size == shape[0] == 1))

    array = read_array(value, "y0", folder, fits)
    if isinstance(value, list) or array.ndim != 2 or not is_vector or 1 not in array.shape:
        return array
    return array.reshape(state_shape) if array.size == size else array.ravel()
