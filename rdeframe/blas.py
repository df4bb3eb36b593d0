"""Keeps BLAS to one thread while workers run. If each of them takes every core, two are slower than one."""

import os
import threading
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_thread_pools = cache(ThreadpoolController)


class _OneThread:
    """The limit belongs to the process, so the first thread to enter sets it and the last to leave lifts it."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = _thread_pools().limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: Any) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


ONE_BLAS_THREAD = _OneThread()
if hasattr(os, "register_at_fork"):  # A forked worker must not inherit a lock that is held.
    os.register_at_fork(after_in_child=ONE_BLAS_THREAD.reset)
