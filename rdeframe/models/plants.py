"""python-control and scipy.signal models in place of matrices."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

from rdeframe.api.solving import warn
from rdeframe.errors import InputError

Arguments = ParamSpec("Arguments")


def is_plant(value: Any) -> bool:
    """Whether this is a model of one of those libraries. Each of theirs has a sampling time, and is no array."""
    return hasattr(value, "dt") and not hasattr(value, "__array__")


def state_space(plant: Any, *, may_be_discrete: bool = False) -> Any:
    """A linear plant with at least one state, in state-space form."""
    if plant.dt and not may_be_discrete:
        raise InputError(f"The plant must be in continuous time, but has dt = {plant.dt}. Pass the continuous model.")
    if not (hasattr(plant, "A") or hasattr(plant, "num") or (hasattr(plant, "zeros") and not callable(plant.zeros))):
        raise InputError(
            f"The plant is a {type(plant).__name__}, which has no matrices A and B. "
            "Linearise a nonlinear system, or fit a model to frequency data, and pass that."
        )
    try:
        realised = plant if hasattr(plant, "A") else plant.to_ss()
    except Exception as error:  # Those libraries raise several kinds, some of their own.
        raise InputError(
            f"The transfer function has no state-space form here ({error}). It must be proper, and "
            "python-control needs Slycot for several inputs or outputs. Or pass the matrices."
        ) from None
    if not realised.A.size:
        raise InputError("The plant is a static gain, with no state and so no Riccati equation. Its L2 gain is ‖D‖.")
    return realised


def takes_plant(build: Callable[Arguments, Any]) -> Callable[Arguments, Any]:
    """Let a plant stand for the first two arguments, A and B."""
    in_its_basis = "the weights, P and K refer to a basis that you did not choose"
    return _with_plant(build, "B", f"{in_its_basis}. Convert it to state space first, and weight its output by Q = CᵀC")


def takes_observed_plant(build: Callable[Arguments, Any]) -> Callable[Arguments, Any]:
    """Let a plant stand for the first two arguments, A and C. If it has a sampling time, that gives a filter's."""
    return _with_plant(build, "C", "W and P refer to a basis that you did not choose. Convert it to state space first")


def _with_plant(build: Callable[Arguments, Any], second: str, caveat: str) -> Callable[Arguments, Any]:
    signature = inspect.signature(build)

    @wraps(build)
    def with_plant(*given: Any, **named: Any) -> Any:
        plant: Any = given[0] if given else named.get("A")
        if not is_plant(plant):
            return build(*given, **named)
        rest = given[2:] if len(given) > 1 and given[1] is None else given[1:]  # None may hold the second's place.
        is_off = "V" in named and named["V"] is None
        named = {name: value for name, value in named.items() if name != "A" and value is not None}
        realised = state_space(plant, may_be_discrete="discrete" in signature.parameters)
        try:
            arguments = signature.bind(realised.A, getattr(realised, second), *rest, **named).arguments
        except TypeError as error:
            raise InputError(
                f"A plant already holds A and {second}, so its weights come next: {error}. Leave {second} out."
            ) from None
        if arguments.get("V", None if is_off else "not given") is None:
            arguments["C"] = None
        if plant.dt:
            arguments = {"gaps": float(plant.dt)} | arguments | {"discrete": True}
        elif arguments.get("discrete"):
            raise InputError("The plant is in continuous time. Leave discrete out, or sample the plant first.")
        if realised is not plant:
            warn(f"A transfer function has no state of its own, so {caveat}.")
        return build(**arguments)  # type: ignore[call-arg]

    return with_plant
