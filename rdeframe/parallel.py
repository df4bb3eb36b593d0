"""Run chunks of work here or on an executor, in order, with a progress bar if they take long."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

from rdeframe.blas import ONE_BLAS_THREAD
from rdeframe.checks import brief
from rdeframe.errors import InputError

Task = TypeVar("Task")
Answer = TypeVar("Answer")

PROGRESS_DELAY = 2.0  # Seconds.
_TASKS_PER_WORKER = 2


class _DaskExecutor(Executor):
    """A Dask client as an executor that knows its size, which may change while it runs."""

    def __init__(self, client: Any) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)

    @property
    def _max_workers(self) -> int:
        return sum(self._client.nthreads().values())

    def submit(self, function: Callable[..., Answer], /, *args: Any, **kwargs: Any) -> Future[Answer]:
        return self._executor.submit(function, *args, **kwargs)


def as_executor(executor: Any) -> Executor | None:
    """Check the `executor` argument, which may also be a Dask client."""
    if hasattr(executor, "get_executor"):
        return _DaskExecutor(executor)
    if executor is None or callable(getattr(executor, "submit", None)):
        return executor
    raise InputError(
        f"executor must be a concurrent.futures executor or a Dask Client, got {brief(executor)}. "
        "For local workers, pass ProcessPoolExecutor(n)."
    )


def run_in_order(
    function: Callable[[Task], Answer],
    tasks: Iterable[Task],
    executor: Executor | None = None,
    *,
    total: int | None = None,
) -> Generator[Answer, None, None]:
    """Yield `function(task)` for each task, in order, so that no result depends on the workers.

    Tasks are drawn lazily, two for each worker at most are in flight, and closing the generator cancels
    those. `total` is their number, if known, for the progress bar.
    """
    answers = (function(task) for task in tasks) if executor is None else _submitted(function, tasks, executor)
    started, bar = time.monotonic(), None
    try:
        for done, answer in enumerate(answers, start=1):
            if bar is not None:
                bar.update()
            elif done != total and time.monotonic() - started >= PROGRESS_DELAY and _is_watched():
                from tqdm import tqdm

                bar = tqdm(total=total, initial=done, unit=" chunks", desc="rdeframe", leave=False)
            yield answer
    finally:
        answers.close()
        if bar is not None:
            bar.close()


def _submitted(
    function: Callable[[Task], Answer], tasks: Iterable[Task], executor: Executor
) -> Generator[Answer, None, None]:
    window = _TASKS_PER_WORKER * (getattr(executor, "_max_workers", None) or os.cpu_count() or 1)
    pending: deque[Future[Answer]] = deque()
    try:
        with ONE_BLAS_THREAD:  # For workers that are threads of this process.
            for task in tasks:
                pending.append(executor.submit(_run_on_one_core, function, task))
                if len(pending) >= window:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _run_on_one_core(function: Callable[[Task], Answer], task: Task) -> Answer:
    with ONE_BLAS_THREAD:
        return function(task)


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
