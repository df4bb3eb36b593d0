"""First escapes of constant systems."""

import rdeframe as rf
from rdeframe_standard.escape.closed_form import ClosedForm
from rdeframe_standard.escape.from_infinity import FromInfinity
from rdeframe_standard.escape.lambert_w import LambertW
from rdeframe_standard.escape.root_finding import RootFinding

SOLVERS: list[type[rf.EscapeSolver]] = [ClosedForm, LambertW, RootFinding, FromInfinity]
