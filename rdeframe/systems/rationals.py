"""Arrays of fractions. Every double is one."""

from fractions import Fraction
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from rdeframe.checks import Floats

Rationals: TypeAlias = NDArray[np.object_]


def rationals(array: Floats) -> Rationals:
    """The same numbers, as fractions."""
    return np.asarray(np.frompyfunc(Fraction, 1, 1)(array))
