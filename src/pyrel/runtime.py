"""Threads, Ctrl-C and time limits."""

import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Self

from pyrel._core.threads import OPENMP
from pyrel.errors import check_count

PathLike = str | os.PathLike[str]

WORK_FOR_THREADS = 20_000  # zones x links; below this, waking threads takes longer than the work
_MOST_THREADS = 256


class _Pool:
    """Whether OpenMP's threads can be used. In a process forked after they started, GCC's runtime hangs on them."""

    started = False
    usable = bool(OPENMP)

    @classmethod
    def after_fork(cls) -> None:
        cls.usable = cls.usable and not cls.started


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_Pool.after_fork)


def thread_count(threads: int | None) -> int:
    """The threads to run on. The default is OMP_NUM_THREADS, or else every core that this process may use."""
    if threads is None:
        setting = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        threads = (int(setting) if setting.isdecimal() else 0) or cores or 1
    threads = min(check_count("threads", threads, 1), _MOST_THREADS if _Pool.usable else 1)
    _Pool.started |= threads > 1
    return threads


class Stopped(Exception):
    """Ends a search from within. Its argument is the reason."""


_GOVERNING: ContextVar["Stop | None"] = ContextVar("stop", default=None)


class Stop:
    """A context in which the first Ctrl-C, or the time limit, is only noted, so that work can end at a safe point.

    A second Ctrl-C raises KeyboardInterrupt as usual. A program's own signal handler is left in place. A context that
    is entered within another is interrupted with it, but has its own time limit.
    """

    def __init__(self, time_limit: float | None = None) -> None:
        self._started = time.perf_counter()
        self._limit = math.inf if time_limit is None else time_limit
        self._installed = self._interrupted = False
        self._outer: Stop | None = None

    def __enter__(self) -> Self:
        main = threading.current_thread() is threading.main_thread()
        self._installed = main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if self._installed:
            signal.signal(signal.SIGINT, self._note)
        self._outer, self._token = _GOVERNING.get(), _GOVERNING.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _GOVERNING.reset(self._token)
        if self._installed:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _note(self, number: int, frame: FrameType | None) -> None:
        if self._interrupted:
            raise KeyboardInterrupt
        self.interrupt()

    @staticmethod
    def current() -> "Stop":
        """The one that governs this thread's work."""
        return _GOVERNING.get() or Stop()

    @contextmanager
    def governing(self) -> Iterator[None]:
        """For work on another thread than the one that entered this."""
        token = _GOVERNING.set(self)
        try:
            yield
        finally:
            _GOVERNING.reset(token)

    def interrupt(self) -> None:
        self._interrupted = True

    def forgive(self) -> None:
        """Let the work that must follow a stop run to its end, or to the next Ctrl-C."""
        self._interrupted, self._outer, self._limit = False, None, math.inf

    @property
    def interrupted(self) -> bool:
        return self._interrupted or (self._outer is not None and self._outer.interrupted)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def reason(self) -> str | None:
        """Why the work should stop now, if it should."""
        if self.interrupted:
            return "interrupted"
        return "time limit" if self.seconds >= self._limit else None
