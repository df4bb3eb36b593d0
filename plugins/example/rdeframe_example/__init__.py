"""The hooks that register this plugin's solvers and models."""

import rdeframe as rf
from rdeframe_example.crowding import Crowded, Thinning
from rdeframe_example.isotropic import Focusing, Isotropic

__all__ = ["Crowded", "Focusing", "Isotropic", "Thinning"]


@rf.hookimpl
def rdeframe_solvers() -> list[type[rf.EscapeSolver]]:
    return [Isotropic, Thinning]


@rf.hookimpl
def rdeframe_models() -> dict[str, type[rf.RiccatiSystem]]:
    return {"focusing": Focusing}
