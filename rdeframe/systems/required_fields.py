"""Lets an attrs subclass of a system add a field without a default.

attrs refuses such a field after one that has a default, as `k` does. So before attrs sees the class, the
field is given a default that raises the error which a missing argument would.
"""

import inspect
from contextlib import suppress
from functools import partial
from typing import Any, NoReturn

import attrs

_DECLARED_FIELD = type(attrs.field())


class _Missing(attrs.Factory):  # type: ignore[misc,valid-type]
    """A default for attrs alone: to anything else, such as a plain class, the attribute is not there."""

    def __get__(self, instance: Any, owner: Any = None) -> NoReturn:
        raise AttributeError(f"{self.factory.args[0]} has not been set")


def allow_required_fields(cls: type) -> None:
    """Prepare a class that is being defined, and may or may not be about to get attrs' decorator."""
    body = vars(cls)
    inherited = attrs.fields(cls) if attrs.has(cls) else ()
    positional = (field for field in inherited if field.init and not field.kw_only and field.name not in body)
    if "__attrs_attrs__" in body or all(field.default is attrs.NOTHING for field in positional):
        return
    for name, declared in body.items():
        if isinstance(declared, _DECLARED_FIELD) and declared.init and not declared.kw_only:
            with suppress(attrs.exceptions.DefaultAlreadySetError):
                declared.default(partial(_refuse, name))
    with suppress(NameError):  # From Python 3.14, reading annotations resolves their names.
        for name, annotation in inspect.get_annotations(cls).items():
            if not (hasattr(cls, name) or hasattr(inherited, name) or "ClassVar" in str(annotation)):
                setattr(cls, name, _Missing(partial(_refuse, name), takes_self=True))


def _refuse(name: str, system: Any) -> NoReturn:
    raise TypeError(f"{type(system).__name__}.__init__() is missing its required argument {name!r}")
