"""Lets the newly given switching law win in attrs.evolve.

evolve passes every field back to the constructor, beside the new one. So what a system holds is marked as held, and
knows its `owner`: that system's own tuple of modes.
"""

import inspect
from typing import Any

import attrs
import numpy as np

from rdeframe.checks import Floats, short_repr
from rdeframe.errors import InputError
from rdeframe.systems.chains import uniform_generator
from rdeframe.systems.laws import StayLaw


class _Rate(float):
    owner: Any = None


class _Array(np.ndarray[Any, Any]):
    """The `base` of a plain array."""

    owner: Any = None


class _Laws(tuple[Any, ...]):
    """The holding times as they were given, with their checked forms in `laws`."""

    owner: Any = None
    laws: tuple[StayLaw, ...] = ()

    def __repr__(self) -> str:
        return short_repr(self.laws)


def rate(value: float, owner: Any) -> float:
    marked = _Rate(value)
    marked.owner = owner
    return marked


def array(value: Floats, owner: Any) -> Floats:
    marked = value.view(_Array).copy()
    marked.owner, view = owner, np.asarray(marked)
    view.setflags(write=False)
    return view


def laws(pairs: list[tuple[Any, StayLaw]], owner: Any) -> tuple[Any, ...]:
    marked = _Laws(given for given, _ in pairs)
    marked.owner, marked.laws = owner, tuple(law for _, law in pairs)
    return marked


def is_held(value: Any) -> bool:
    return isinstance(getattr(value, "base", value), _Rate | _Array | _Laws)


def newest_law(system: Any) -> tuple[Any, Any, Any, Any]:
    """The rate, generator, holding and transitions that were passed, without those that were merely carried over."""
    holding, transitions, generator = system.holding, system.transitions, system.generator
    if holding is None:
        return *_newest_chain(system.rate, generator), None, transitions
    if is_held(holding) and _owner(generator) is holding.owner:  # It was derived from them.
        generator = None
    chain = [value for value in (system.rate, generator) if value is not None]
    is_new = not all(map(is_held, chain))
    is_carried = not is_new and (len(chain) != 1 or _owner(chain[0]) is system.modes)
    if is_carried or not (is_new or is_held(holding)):
        return None, None, holding, transitions
    if is_held(holding) and (is_new or holding.owner is system.modes):
        return *_newest_chain(system.rate, generator), None, None if is_held(transitions) else transitions
    name = "generator" if system.rate is None else "rate"
    raise InputError(f"{name} and holding are two switching laws. Give only one of them, and None for the other.")


def withhold_unknown_keywords(cls: type) -> None:
    """Keep evolve from passing our keyword-only fields to a plain subclass whose own __init__ does not take them."""
    if "__init__" not in vars(cls) or "__attrs_attrs__" in vars(cls) or not attrs.has(cls):
        return
    parameters, fields = inspect.signature(vars(cls)["__init__"]).parameters, attrs.fields(cls)
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    # An attrs class further down skips what is marked as inherited, and so gets the original fields.
    cls.__attrs_attrs__ = type(fields)(
        field.evolve(init=field.alias in parameters or (takes_any and field.init), inherited=True)
        if field.kw_only and field.metadata.get("frozen")
        else field
        for field in fields
    )


def _owner(value: Any) -> Any:
    return getattr(value, "base", value).owner if is_held(value) else None


def _newest_chain(rate: Any, generator: Any) -> tuple[Any, Any]:
    if rate is not None and is_held(generator):
        is_its_own = not is_held(rate) or np.array_equal(generator, uniform_generator(rate, len(generator)))
        return (rate, None) if is_its_own else (None, generator)
    return (None if is_held(rate) and generator is not None else rate), generator
