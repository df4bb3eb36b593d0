"""A result as columns, and those as CSV."""

import csv
import io
import re
from numbers import Number
from typing import IO, Any

import attrs
import numpy as np

from rdeframe.results import (
    CriticalResult,
    EarliestResult,
    EscapeMap,
    EscapeResult,
    PoleResult,
    ProbabilityResult,
    Result,
    SamplePaths,
    Samples,
    Trajectory,
)
from rdeframe.results.base import Limited, answer_first
from rdeframe.results.states import StateResult

# A spreadsheet that expects semicolons or tabs starts a new cell after each.
_FORMULA_START = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[ "]*+[=+\-@])|^(?=[\t\r])')


def stored_fields(result: Result) -> dict[str, Any]:
    """The answer first, then how it was found."""
    own = {f.name: getattr(result, f.name) for f in answer_first(type(result))}
    if isinstance(result, Limited) and not result.limits:
        own = {name: value for name, value in own.items() if name not in ("limits", "reached", *result._about_limits)}
    return ({"status": result.status} if isinstance(result, EscapeResult) else {}) | own


def write_csv(result: Result, file: IO[bytes]) -> None:
    """Write the result's columns under their names."""
    columns = _columns(result)
    text = io.TextIOWrapper(file, encoding="utf-8", newline="")
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, columns))
    writer.writerows(zip(*map(_cells, columns.values()), strict=True))
    text.detach()


def _cells(column: Any) -> list[Any]:
    cells = column.ravel().tolist()
    return cells if column.dtype.kind in "biuf" else list(map(_inert, cells))


def _inert(cell: Any) -> Any:
    """Text with an apostrophe wherever a spreadsheet would take it for a formula."""
    return cell if cell is None or isinstance(cell, Number) else _FORMULA_START.sub("'", str(cell))


def _columns(result: Result) -> dict[str, Any]:
    """One row for each start, path, time, state or pole."""
    if isinstance(result, PoleResult):
        return pole_columns(result)
    if isinstance(result, EarliestResult):
        return stay_columns(result)
    names: dict[str, Any]
    if isinstance(result, Trajectory | SamplePaths | EscapeMap):
        batch = np.shape(result.escape.time if isinstance(result, Trajectory) else getattr(result, "escapes", 0))
        shape, names = batch + result.times.shape, {"time": np.broadcast_to(result.times, batch + result.times.shape)}
        entries = np.ndindex(result.states.shape[len(shape) :])
        names |= {"_".join(["y", *map(str, entry)]): result.states[(..., *entry)] for entry in entries}
    elif isinstance(result, StateResult):
        batch, shape = result._batch, np.shape(result.survival)
        names = _state_columns(result)
    elif isinstance(result, Samples):
        batch, shape, names = result.times.shape[:-1], result.times.shape, {"time": result.times, "lower": result.lower}
        names |= {} if result.reached is None else {"reached": result.reached}
    else:
        batch = shape = result._batch
        names = _per_start_columns(result)
    return _start_columns(batch, shape) | names


def _state_columns(result: StateResult) -> dict[str, Any]:
    """Each statistic of each entry, beside its error."""
    shape, (values, errors) = np.shape(result.survival), result._tables()
    columns = {"time": np.broadcast_to(result.times, shape)}
    for index, name in enumerate(["mean", *(f"quantile_{level}" for level in np.ravel(result.levels).tolist())]):
        for place, entry in enumerate(np.ndindex(result._value_shape)):
            label = "_".join([name, *map(str, entry)])
            columns |= {label: values[:, index, place], f"{label}_error": errors[:, index, place]}
    columns |= {name: np.asarray(getattr(result, name)) for name in ("survival", "survival_error")}
    return columns | {name: np.repeat(getattr(result, name), np.size(result.times)) for name in ("converged", "reason")}


def _start_columns(batch: tuple[int, ...], shape: tuple[int, ...]) -> dict[str, Any]:
    """Which start each entry of an array belongs to, if its `shape` begins with the `batch`."""
    labels = ["start"] if len(batch) == 1 else [f"start_{axis}" for axis in range(len(batch))]
    return dict(zip(labels, np.indices(shape), strict=False))


def pole_columns(result: PoleResult) -> dict[str, Any]:
    """One row for each pole. A start that has none gets no row."""
    batch = result._batch
    fields = {"time": result.times, "lower": result.lower, "upper": result.upper, "multiplicity": result.multiplicities}
    lists = {label: list(field.flat) if batch else [field] for label, field in fields.items()}
    counts = np.array([len(times) for times in lists["time"]], dtype=int)
    starts = {label: np.repeat(index, counts) for label, index in _start_columns(batch, batch).items()}
    poles = {label: np.concatenate(parts or [[]]) for label, parts in lists.items()}
    return starts | poles | {"complete_to": np.repeat(result.complete_to, counts)}


def stay_columns(result: EarliestResult) -> dict[str, Any]:
    """One row for each stay of each schedule. A start that has none gets one row, with the mode −1."""
    batch = result._batch
    schedules = [each or [(-1, np.nan)] for each in (result.schedule.flat if batch else [result.schedule])]
    own = {name: getattr(result, name) for name in result._row_fields if name != "schedule"}
    counts, stays = np.array([len(each) for each in schedules], int), [stay for each in schedules for stay in each]
    columns = {name: np.repeat(value, counts) for name, value in (_start_columns(batch, batch) | own).items()}
    return columns | {"mode": np.array([stay[0] for stay in stays]), "duration": np.array([stay[1] for stay in stays])}


def _per_start_columns(result: Result) -> dict[str, Any]:
    """A field with several numbers for each start gets a column for each."""
    own = [field.name for field in attrs.fields(type(result)) if field.name not in attrs.fields_dict(Result)]
    wanted = result._row_fields or (("value", "error", "jumps") if isinstance(result, CriticalResult) else own)
    if isinstance(result, CriticalResult) and result.quantity != "escape time":
        wanted = (*wanted, "quantity", "target", "slope", "slope_error")
    columns: dict[str, Any] = {}
    axes = len(result._batch)
    for name, value in stored_fields(result).items():
        if name in ("status", *wanted) and value is not None:
            array, label = np.asarray(value), "mode" if name == "by_mode" else name
            columns |= {"_".join([label, *map(str, at)]): array[(..., *at)] for at in np.ndindex(array.shape[axes:])}
    if isinstance(result, ProbabilityResult) and np.ndim(result.horizon):
        columns["horizon"] = np.broadcast_to(result.horizon, result._batch)
    if isinstance(result, ProbabilityResult) and result.clock != "equation":
        columns["clock"] = np.broadcast_to(result.clock, result._batch)
    return columns
