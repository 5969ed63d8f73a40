"""What a task is, and the conditions that it runs in wherever that is.

A task is a call `function(*shared values, task, threads)` of a module's function. It changes nothing that is shared,
and its record depends on neither the threads nor the tasks before it. So it may run anywhere, again, or not at all.
"""

import sys
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from pyrel.arrays import quietly
from pyrel.errors import muted
from pyrel.runtime import Stop

Record = dict[str, Any]  # of JSON's values and arrays. One with a true "retry" is never kept in a checkpoint.
Function = Callable[..., Record]


class Done(NamedTuple):
    record: Record | None  # None if the task ended every worker that tried it
    seconds: float


def perform(function: Function, values: Sequence[object], task: object, threads: int, stop: Stop) -> Done:
    started = time.perf_counter()
    with stop.governing(), muted(), quietly(), _SERIAL_BLAS:
        return Done(function(*values, task, threads), time.perf_counter() - started)


class _SerialBlas:
    """Keeps BLAS on one thread while any task runs: the cores are taken, and its bits depend on its threads."""

    def __init__(self) -> None:
        self._lock, self._users, self._modules = threading.Lock(), 0, 0

    def __enter__(self) -> None:
        from threadpoolctl import ThreadpoolController

        with self._lock:
            if not self._users:
                if self._modules != len(sys.modules):  # the search is slow, and only an import can add a library
                    self._modules, self._libraries = len(sys.modules), ThreadpoolController().select(user_api="blas")
                self._limit = self._libraries.limit(limits=1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


_SERIAL_BLAS = _SerialBlas()
