"""A Griffe extension that gives attrs classes their constructors, which reading the source does not show."""

import inspect

import attrs
import griffe

KINDS = {"KEYWORD_ONLY": griffe.ParameterKind.keyword_only}


class AttrsSignatures(griffe.Extension):
    def on_class_members(self, *, cls, **_):
        if "__init__" in cls.members or not any("attrs." in str(each.value) for each in cls.decorators):
            return
        try:
            kind = griffe.dynamic_import(cls.path)
        except ImportError:  # Part of a plugin whose library is not installed.
            return
        if attrs.has(kind):
            own = map(parameter, inspect.signature(kind.__init__).parameters.values())
            cls.set_member("__init__", griffe.Function("__init__", parameters=griffe.Parameters(*own)))


def parameter(given):
    default = None if given.default is given.empty else "..." if given.default is attrs.NOTHING else repr(given.default)
    kind = KINDS.get(given.kind.name, griffe.ParameterKind.positional_or_keyword)
    return griffe.Parameter(given.name, kind=kind, default=default)
