"""The strategies and models that come with rdeframe. They register as any other plugin does."""

from collections.abc import Callable
from typing import Any

import rdeframe as rf
from rdeframe.models import (
    Heston,
    Neuron,
    Wishart,
    jacobi_field,
    kalman_filter,
    regulator,
    risk_sensitive,
    sampled_filter,
    switched_filter,
    zero_sum_game,
)
from rdeframe.results import Reason
from rdeframe_standard import advice
from rdeframe_standard.array_rqmc.solver import QuasiMonteCarlo
from rdeframe_standard.auto import ORDER, Auto
from rdeframe_standard.sampling.monte_carlo import MonteCarlo
from rdeframe_standard.splitting.solver import Splitting

__all__ = ["MonteCarlo", "QuasiMonteCarlo", "Splitting"]


@rf.hookimpl
def rdeframe_solvers() -> list[type[rf.EscapeSolver]]:
    return [Auto, *ORDER]


@rf.hookimpl
def rdeframe_models() -> dict[str, Callable[..., Any]]:
    return {
        "regulator": regulator,
        "zero-sum-game": zero_sum_game,
        "risk-sensitive": risk_sensitive,
        "kalman-filter": kalman_filter,
        "switched-filter": switched_filter,
        "sampled-filter": sampled_filter,
        "heston": Heston,
        "wishart": Wishart,
        "neuron": Neuron,
        "jacobi-field": jacobi_field,
    }


@rf.hookimpl
def rdeframe_advice(problem: rf.Problem, result: rf.Result, reason: Reason) -> str | None:
    return advice.on_precision(problem, result, reason)


@rf.hookimpl
def rdeframe_missing_solver(name: str) -> str | None:
    return advice.on_missing_solver(name)
