"""Find the escape time, or a critical parameter, for each row of a table."""

import argparse
import csv
import io
import sys
from pathlib import Path
from typing import Any

import numpy as np

from rdeframe.api import critical_parameter, escape_time
from rdeframe.checks import Floats, brief, real_array, suggestion
from rdeframe.cli import workers
from rdeframe.cli.problem import _parameter, _source
from rdeframe.errors import InputError
from rdeframe.io import save_result
from rdeframe.io.files import blaming, decoded, read_bytes, replacing
from rdeframe.io.matrices import MAX_TEXT, load_array
from rdeframe.io.named_models import _argument, optional_parameters
from rdeframe.io.result_file import output_kind
from rdeframe.io.result_table import _cells, _columns
from rdeframe.io.shapes import no_set_shape
from rdeframe.io.values import read_parameter
from rdeframe.models import Heston
from rdeframe.solvers.model_info import ModelInfo
from rdeframe.solvers.named_models import model_info
from rdeframe.systems.family import Family

NAME = "family"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "table",
        metavar="TABLE",
        help="with --model, a CSV file whose first line names parameters, or y0; without, matrices of shape (n, d, d)",
    )
    parser.add_argument("--model", metavar="NAME", help="see `rdeframe models`")
    parser.add_argument("--parameter", action="append", metavar="NAME=VALUE", help="one for all rows; repeatable")
    parser.add_argument("--k", type=int, default=1, help="of matrices: the number of columns of Y (default: 1)")
    parser.add_argument("--y0", help='the start, or one for each row: a number, "[1; 2]" or a file')
    parser.add_argument("--horizon", type=float, help="how far to look")
    parser.add_argument("--critical", metavar="NAME", help="find the value of this parameter that escapes at --horizon")
    parser.add_argument("--bracket", metavar="LOW,HIGH", help="where to look for that value")
    parser.add_argument("--solver", default="auto", metavar="NAME", help="see `rdeframe solvers` (default: auto)")
    workers.add_arguments(parser)
    parser.add_argument("-o", "--output", metavar="OUT", help="save as .csv, .json or .npz, and print only a summary")


def run(arguments: argparse.Namespace) -> int:
    kind = arguments.output and output_kind(arguments.output)  # Before the work, not after.
    if arguments.model is None and (arguments.parameter or arguments.critical):
        raise InputError("--parameter and --critical belong to a model. Name it with --model.")
    if (arguments.critical is None) != (arguments.bracket is None) or (arguments.bracket and not arguments.horizon):
        raise InputError("A critical value needs all three, as in: --critical p --bracket 1,500 --horizon 1")
    with blaming(arguments.table):
        table = {} if arguments.model is None else _read_table(Path(arguments.table))
    with workers.executor(arguments) as executor:
        result = _answer(
            arguments, table, {"horizon": arguments.horizon, "solver": arguments.solver, "executor": executor}
        )
    if not kind:
        _write_table(table, result, sys.stdout)
        return 0
    if kind == ".csv":
        with replacing(arguments.output) as file:
            _write_table(table, result, text := io.TextIOWrapper(file, encoding="utf-8", newline=""))
            text.detach()
    else:
        save_result(result, arguments.output)
    print(result)
    return 0


def _answer(arguments: argparse.Namespace, table: dict[str, Floats], options: dict[str, Any]) -> Any:
    y0 = None if arguments.y0 is None else read_parameter(_source(arguments.y0, None), "y0", Path(), "")
    if arguments.model is None:
        with blaming(arguments.table):
            family = Family(load_array(Path(arguments.table), None, None, no_set_shape), arguments.k)
        return escape_time(family, y0, **options)
    info, columns = model_info(arguments.model), dict(table)
    given = [_parameter(text, None) for text in arguments.parameter or ()]
    sought = [arguments.critical] if arguments.critical else []
    _check_names(info, [*columns, *(name for name, _ in given), *sought, *["y0"] * (y0 is not None)])
    shared, y0 = {name: _argument(info, name, value, Path(), None) for name, value in given}, columns.pop("y0", y0)
    count = len(next(iter(table.values())))
    if not sought:
        return escape_time(_family(info, columns, shared, count), y0, **options)
    ends = np.ravel(read_parameter(f"[{arguments.bracket.strip('[]').replace(',', ' ')}]", "bracket", Path(), ""))
    return critical_parameter(
        lambda values: _family(info, columns | {sought[0]: values}, shared, count),
        tuple(np.full(count, end) for end in ends),  # type: ignore[arg-type]
        y0,
        **options,
    )


def _check_names(info: ModelInfo, names: list[str]) -> None:
    known = [*info.required, *optional_parameters(info), "y0"]
    for name in names:
        if name not in known:
            raise InputError(
                f"The model {info.name!r} has no parameter {brief(name)}.{suggestion(name, known)} "
                f"Its parameters are: {', '.join(known)}."
            )
        if names.count(name) > 1:
            raise InputError(f"{name} is given twice. Keep either its column or its flag.")
    if missing := [name for name in info.required if name not in names]:
        raise InputError(f"The model {info.name!r} also needs: {', '.join(missing)}. Add a column, or --parameter.")


def _family(info: ModelInfo, columns: dict[str, Floats], shared: dict[str, Any], count: int) -> Family:
    if info.build is Heston and columns:
        return Heston.family(**columns, **shared)
    systems = []
    for row in range(count):
        with blaming(f"At index [{row}]"):
            systems.append(info.build(**{name: float(column[row]) for name, column in columns.items()}, **shared))
    return Family(systems)


def _read_table(path: Path) -> dict[str, Floats]:
    """The columns by their names. Where semicolons part them, a comma is a decimal mark."""
    lines = [line for line in decoded(read_bytes(path, MAX_TEXT)).split("\n") if line.strip() and line[0] != "#"]
    if len(lines) < 2:
        raise InputError("needs a line of names and a line for each system, as in kappa,sigma,rho,p and 1,1,0.5,2.")
    mark = next((mark for mark in ";\t," if mark in lines[0]), "," if len(lines[0].split()) == 1 else None)
    names = [name.strip(' "').replace("-", "_") for name in lines[0].split(mark)]
    if len(set(names)) < len(names):
        raise InputError("has two columns of one name. Remove one.")
    table = np.empty((len(lines) - 1, len(names)))
    for row, line in enumerate(lines[1:]):
        try:
            cells = (line.replace(",", ".") if mark == ";" else line).replace('"', "").split(mark)
            table[row] = [float(cell) for cell, _ in zip(cells, names, strict=True)]
        except ValueError:
            raise InputError(f"the row at index [{row}] is {brief(line)}. Give it {len(names)} numbers.") from None
    return {name: real_array(column, name, allow_inf=name == "y0") for name, column in zip(names, table.T, strict=True)}


def _write_table(table: dict[str, Floats], result: Any, stream: Any) -> None:
    """Each row's parameters, and then its answer."""
    answers = {name: np.asarray(column) for name, column in _columns(result).items() if name != "start"}
    shape = result._batch
    columns = {name: np.broadcast_to(column, shape) for name, column in table.items()} | answers
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*map(_cells, columns.values()), strict=True))
