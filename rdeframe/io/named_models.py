"""The models that problem files name, and their parameters."""

import inspect
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rdeframe.checks import Floats, brief
from rdeframe.errors import InputError, PluginError, RdeframeError
from rdeframe.io.files import blaming
from rdeframe.io.named_laws import read_holding
from rdeframe.io.sampled import is_list_of_sources, read_sources, read_times, time_first
from rdeframe.io.values import check_keys, read_parameter
from rdeframe.solvers.model_info import ModelInfo
from rdeframe.solvers.named_models import model_info
from rdeframe.systems import RiccatiSystem, SwitchedSystem, TimeVaryingSystem


def optional_parameters(info: ModelInfo) -> dict[str, Any]:
    """Those that a file can give, with their defaults."""
    # In our models, these serve functions of time, which a file cannot hold. Samples can use a horizon.
    for_functions = ("breakpoints",) if _takes_samples(info) else ("horizon", "breakpoints")
    hidden = for_functions if info.distribution == "rdeframe" else ()
    return {name: default for name, default in info.optional.items() if name not in hidden}


def build_model(name: Any, parameters: Any, folder: Path, *, outer: Iterable[str]) -> Any:
    """The system for a model's name and its table of parameters. `outer` keys belong to the enclosing table."""
    info = model_info(name)
    with blaming("parameters"):
        given = check_keys(parameters, [*info.required, *optional_parameters(info)], outer=outer)
        if missing := [key for key in info.required if key not in given]:
            raise InputError(f"the model {name!r} also needs: {', '.join(missing)}. Add them.")
        times = read_times(given.pop("times"), folder) if "times" in given and _takes_samples(info) else None
        arguments = {key: _argument(info, key, value, folder, times) for key, value in given.items()}
        arguments |= {} if times is None else {"times": times}
        try:
            system = info.build(**arguments)
        except RdeframeError:
            raise
        except Exception as error:
            raise InputError(f"the model {name!r} raised {type(error).__name__}: {error}. Check them.") from error
    if not isinstance(system, RiccatiSystem | SwitchedSystem | TimeVaryingSystem):
        raise PluginError(
            f"The model {name!r} returned {brief(system)} in place of a system. Report this to its author."
        )
    return system


def _takes_samples(info: ModelInfo) -> bool:
    return {"times", "interpolation"} <= info.optional.keys()


def _argument(info: ModelInfo, name: str, value: Any, folder: Path, times: Floats | None) -> Any:
    """Text or a flag where the model's annotation or default asks for one; else a number or an array."""
    if name in ("holding", "gaps"):
        return read_holding(value)
    parameter = inspect.signature(info.build).parameters[name]
    for kind in (str, bool):
        if parameter.annotation in (kind, kind | None, kind.__name__) or isinstance(parameter.default, kind):
            if not isinstance(value, kind):
                raise InputError(f"{name} must be {'text' if kind is str else 'true or false'}, got {brief(value)}.")
            return value
    if type(value) is int or (isinstance(value, str) and value.isdecimal()):
        return int(value)
    if times is not None and is_list_of_sources(value):
        return read_sources(value, name, folder, square=False)
    array = read_parameter(value, name, folder, info.name)
    if times is not None:
        return time_first(array, value, len(times)) if array.ndim else array.item()
    return array if array.ndim else array.item()
