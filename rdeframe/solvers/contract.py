"""The checks between a solver's result and the user: its type, its shapes, and the problem's own conditions."""

from typing import Any

import attrs
import numpy as np

from rdeframe.checks import brief
from rdeframe.problems import Problem
from rdeframe.results import Result


class BreachError(Exception):
    """A result breaks the contract. The message completes "it returned ..."."""


def checked(result: Any, problem: Problem) -> Result:
    """The result with arrays that have one row for each start, and with the problem's horizon applied."""
    expected = problem.result_type
    if not isinstance(result, expected):
        raise BreachError(f"{brief(result)} in place of a {expected.__name__}")
    if result.per_start and (states := getattr(problem, "states", None)) is not None:
        count = len(states)
        for name, value in result.details.items():
            if isinstance(value, np.ndarray) and value.shape[:1] != (count,):
                raise BreachError(f"details[{name!r}] with shape {value.shape} for {count} starts")
        for name in result._row_fields:
            value = getattr(result, name)
            if (rows := _rows(value, name, count, problem)) is not value:
                result = result._with(**{name: rows})
    if breach := problem.breach(result):
        raise BreachError(breach)
    return problem._completed(result)


def _rows(value: Any, name: str, count: int, problem: Problem) -> Any:
    column = problem._column(name)
    shape = (count, *(column.row_shape or ()))
    if type(value) is np.ndarray and value.shape == shape and value.dtype == column.dtype:
        return value
    if isinstance(value, Result) or (value is None and _is_optional(problem.result_type, name)):
        return value
    if isinstance(value, str) and column.dtype in (object, None):  # One reason for all the starts.
        return np.full(shape, np.asarray(value, dtype=object))  # In this form, a `Reason` keeps its code.
    try:
        rows = np.asarray(value, dtype=column.dtype)
    except (TypeError, ValueError):
        raise BreachError(f"{brief(value)} as {name}") from None
    if (rows.shape[:1] if column.row_shape is None else rows.shape) != shape:
        raise BreachError(f"{name} with shape {rows.shape} in place of {shape}")
    return rows


def _is_optional(kind: type[Result], name: str) -> bool:
    field = attrs.fields_dict(kind).get(name)
    return field is None or field.default is None
