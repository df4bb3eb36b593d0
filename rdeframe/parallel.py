"""Run chunks of work here or on an executor, in order, with a progress bar if they take long."""

import os
import pickle
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from importlib import import_module
from itertools import islice
from multiprocessing.reduction import ForkingPickler
from typing import Any, TypeVar

from rdeframe.blas import ONE_BLAS_THREAD
from rdeframe.checks import brief
from rdeframe.errors import InputError, RdeframeError

Task = TypeVar("Task")
Answer = TypeVar("Answer")

PROGRESS_DELAY = 2.0  # Seconds.
_UNPICKLABLE = pickle.PicklingError, AttributeError, TypeError

# These are tuning: no result depends on them.
_TASKS_PER_WORKER = 2
_LOOK_UP_SECONDS = 0.5  # How soon a worker that has joined or died is noticed.
# An adaptive Dask cluster grows only while each worker has seconds of work queued, and a chunk takes far less.
_BACKLOG_PER_WORKER = 64
_LONGEST_BACKLOG = 1024


class WorkerLostError(RdeframeError, BrokenProcessPool):
    """A worker died, and its task with it."""


class _DaskExecutor(Executor):
    """A Dask client as an executor that knows its size, which may change while it runs."""

    def __init__(self, client: Any) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)

    def threads(self) -> int:
        """How many tasks can run now. A cluster with no workers needs one task to make it start some."""
        return max(sum(self._client.nthreads().values()), 1)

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

    Tasks are drawn lazily. Two for each worker at most are in flight, and on Dask a bounded backlog too.
    Closing the generator cancels those.

    Args:
        function: What to do with a task. For other processes, it and the tasks must pickle.
        tasks: Any iterable, even an endless one.
        executor: Where to run them; None is here.
        total: Their number, if all will be needed, for the progress bar.

    Raises:
        RdeframeError: If a worker dies and the executor cannot run its task elsewhere.

    Returns:
        A generator of the answers.

    Examples:
        >>> list(rf.run_in_order(abs, [-1, 2]))
        [1, 2]
    """
    if (workers := as_executor(executor)) is None:
        answers = (function(task) for task in tasks)
    else:
        answers = _submitted(function, tasks, workers, may_end_early=total is None)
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
    function: Callable[[Task], Answer], tasks: Iterable[Task], executor: Executor, *, may_end_early: bool
) -> Generator[Answer, None, None]:
    waiting, done = iter(tasks), 0
    pending: deque[Future[Answer]] = deque()
    try:
        with ONE_BLAS_THREAD:  # For workers that are threads of this process.
            while True:
                with _losses_reported():
                    room = _window(executor, done, may_end_early) - len(pending)
                    for task in islice(waiting, max(room, 0)):
                        pending.append(executor.submit(*_call(function, task, executor)))
                    if not pending:
                        return
                    if not _is_ready(pending):
                        continue
                    answer = pending[0].result()
                pending.popleft()
                done += 1
                yield answer
    finally:
        for future in pending:
            future.cancel()


def _is_ready(pending: deque[Future[Any]]) -> bool:
    """Wait a while for the first task. A later task's lost worker is raised at once, since the work cannot finish."""
    if not isinstance(pending[0], Future) or wait([pending[0]], _LOOK_UP_SECONDS).done or pending[0].cancelled():
        return True  # Another library's future may offer nothing but its result.
    for future in pending:
        if future.done() and isinstance(error := future.exception(), BrokenExecutor):
            raise error
    return False


def _window(executor: Executor, done: int, may_end_early: bool) -> int:
    """How many tasks may be in flight, once `done` have been answered."""
    if isinstance(executor, _DaskExecutor):
        workers = executor.threads()
        backlog = min(done, _BACKLOG_PER_WORKER * workers, _LONGEST_BACKLOG)
    else:
        workers, backlog = getattr(executor, "_max_workers", None) or os.cpu_count() or 1, 0
    # A task that has begun cannot be cancelled, so none is queued until the first answer proves too little.
    return (workers if may_end_early and not done else _TASKS_PER_WORKER * workers) + backlog


@contextmanager
def _losses_reported() -> Iterator[None]:
    killed_on_dask = getattr(sys.modules.get("distributed"), "KilledWorker", BrokenExecutor)
    try:
        yield
    except (BrokenExecutor, killed_on_dask) as error:
        raise WorkerLostError(
            f"A worker died before it answered ({str(error).rstrip('.')}). "
            "If memory ran out, use fewer workers; otherwise run without them to see the cause."
        ) from error


def _call(function: Callable[[Task], Any], task: Task, executor: Executor) -> tuple[Any, ...]:
    """What to submit. A process pool's own pickler cannot send closures, which some of SciPy's laws hold."""
    if not isinstance(executor, ProcessPoolExecutor):
        return _run_on_one_core, function, task
    try:
        return _run_pickled, bytes(ForkingPickler.dumps((function, task)))
    except _UNPICKLABLE:
        try:
            return _run_pickled, import_module("cloudpickle").dumps((function, task))
        except (*_UNPICKLABLE, ImportError) as error:
            raise InputError(
                f"The problem cannot be sent to other processes ({error}). Lambdas, local classes and some of SciPy's "
                "laws need pip install cloudpickle. Or use threads, or no executor."
            ) from error


def _run_pickled(call: bytes) -> Any:
    return _run_on_one_core(*pickle.loads(call))


def _run_on_one_core(function: Callable[[Task], Answer], task: Task) -> Answer:
    with ONE_BLAS_THREAD:
        return function(task)


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
