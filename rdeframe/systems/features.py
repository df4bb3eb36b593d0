"""Features: whatever makes a problem more than its matrices and rates say, so that a solver must know of it."""

import warnings
from functools import cache
from typing import Any, TypeGuard

from rdeframe.errors import RdeframeWarning

ANY_HOLDING_TIMES = "non-exponential holding times"
JUMPS = "jumps"
NO_FEATURES: frozenset[str] = frozenset()


def is_declaration(value: Any) -> TypeGuard[set[str] | frozenset[str]]:
    """Only a set of names declares features. A subclass may use `features` or `supports` for other ends."""
    return isinstance(value, set | frozenset) and all(isinstance(name, str) for name in value)


def declared_features(owner: Any) -> frozenset[str]:
    """The `features` of a system or a problem, joined with its bases', so that no subclass drops one by mistake."""
    if (own := getattr(owner, "features", None)) is None:
        return NO_FEATURES
    kind: type = type(owner)
    return _of_bases(kind) | own if own is not NO_FEATURES and is_declaration(own) else _of_bases(kind)


@cache
def _of_bases(kind: type) -> frozenset[str]:
    return NO_FEATURES.union(*filter(is_declaration, (vars(base).get("features") for base in kind.__mro__)))


def warn_of_lookalike(cls: type) -> None:
    """Names in anything but a set may be meant as features, and ignoring them would give wrong answers."""
    value = vars(cls).get("features")
    if isinstance(value, str | list | tuple) and value and all(isinstance(name, str) for name in value):
        warnings.warn(
            f"{cls.__name__}.features is no set, so solvers ignore it. To declare features, write frozenset({{...}}). "
            "If it serves another end, rename it.",
            RdeframeWarning,
            stacklevel=3,
        )
