"""python-control and scipy.signal models in place of matrices."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

from rdeframe.api.solving import warn
from rdeframe.errors import InputError

Arguments = ParamSpec("Arguments")


def is_plant(value: Any) -> bool:
    """Whether this is a model of one of those libraries. Each of theirs has a sampling time; no matrix does."""
    return hasattr(value, "dt")


def state_space(plant: Any) -> Any:
    """A continuous, linear plant with at least one state, in state-space form."""
    if plant.dt:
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

    @wraps(build)
    def with_plant(*given: Any, **named: Any) -> Any:
        if not is_plant(plant := given[0] if given else named.get("A")):
            return build(*given, **named)
        rest = given[2:] if len(given) > 1 and given[1] is None else given[1:]  # None may hold B's place.
        named = {name: value for name, value in named.items() if name != "A" and value is not None}
        realised = state_space(plant)
        try:
            bound = inspect.signature(build).bind(realised.A, realised.B, *rest, **named)
        except TypeError as error:
            raise InputError(
                f"A plant already holds A and B, so its weights come next: {error}. Leave B out."
            ) from None
        if realised is not plant:
            warn(
                "A transfer function has no state of its own, so the weights, P and K refer to a basis that "
                "you did not choose. Convert it to state space first, and weight its output by Q = CᵀC."
            )
        return build(*bound.args, **bound.kwargs)

    return with_plant
