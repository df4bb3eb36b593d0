"""The arguments that say where work runs."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rdeframe.checks import whole_number
from rdeframe.cli.local_workers import LocalWorkers
from rdeframe.errors import InputError, MissingExtraError

_CONNECT_SECONDS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("where to run").add_mutually_exclusive_group()
    group.add_argument("--workers", type=int, metavar="N", help="use N local processes")
    group.add_argument("--scheduler", metavar="ADDRESS", help="use the Dask cluster at this address")


@contextmanager
def executor(arguments: argparse.Namespace) -> Iterator[Any]:
    """The executor that the flags ask for, or None."""
    if arguments.scheduler is not None:
        with _connect(arguments.scheduler) as client:
            yield client
    elif arguments.workers is not None:
        with LocalWorkers(whole_number(arguments.workers, "--workers", most=1024)) as pool:
            yield pool
    else:
        yield None


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise MissingExtraError(
            '--scheduler needs Dask. Run pip install ".[dask]" in your clone of rdeframe.'
        ) from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address!r}: {error}. Give it as tcp://HOST:PORT.") from None
