"""Local worker processes that can be stopped at any moment."""

import signal
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing import get_context, resource_tracker
from typing import Any, TypeVar

Answer = TypeVar("Answer")

_SPAWN = get_context("spawn")  # Forking a process that has started BLAS threads can deadlock.


class LocalWorkers(ThreadPoolExecutor):
    """An executor in which each thread hands its tasks to a process of its own, and shutting down kills those.

    ProcessPoolExecutor waits for every task that has begun, and can hang if a worker dies while it writes to
    the pipe that all of them share. Here each worker has its own pipe, which closes with it.
    """

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._own = threading.local()
        self._processes: list[Any] = []
        self._starting, self._is_stopped = threading.Lock(), False

    def submit(self, function: Callable[..., Answer], /, *args: Any, **kwargs: Any) -> Future[Answer]:
        return super().submit(self._run_in_process, partial(function, *args, **kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Drop the tasks that wait, and end those that run."""
        with self._starting:
            self._is_stopped = True
        for process in self._processes:
            process.kill()
        super().shutdown(cancel_futures=True)
        for process in self._processes:
            process.join()

    def _run_in_process(self, task: Callable[[], Answer]) -> Answer:
        try:
            if not hasattr(self._own, "pipe"):
                self._own.pipe = self._start_process()
            self._own.pipe.send(task)
            answer, failure = self._own.pipe.recv()
        except (EOFError, OSError) as error:
            raise BrokenExecutor(str(error) or "its process ended") from None
        if failure is not None:
            raise failure
        return answer

    def _start_process(self) -> Any:
        if hasattr(signal, "pthread_sigmask"):
            # Ctrl-C reaches the whole process group. A worker inherits this mask, so it is deaf from its start.
            resource_tracker.ensure_running()  # First, because that lifts the mask.
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        with self._starting:
            if self._is_stopped:
                raise BrokenExecutor("the workers were stopped")
            ours, theirs = _SPAWN.Pipe()
            with theirs:
                process = _SPAWN.Process(target=_serve, args=(theirs,), daemon=True)
                process.start()
            self._processes.append(process)
        return ours


def _serve(pipe: Any) -> None:
    """Answer tasks until the command is gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Windows has no masks.
    with suppress(EOFError, ConnectionError):
        while True:
            pipe.send(_outcome(pipe.recv()))


def _outcome(task: Callable[[], Answer]) -> tuple[Answer | None, Exception | None]:
    try:
        return task(), None
    except Exception as error:
        error.add_note(f"In a worker:\n{traceback.format_exc()}")
        return None, error
