"""The one way in which jobs run their independent work."""

import dataclasses
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, Self

import numpy as np

from pyrel.errors import InputError, warn
from pyrel.runtime import PathLike, Stop, Stopped, thread_count
from pyrel.work.checkpoint import Checkpoint
from pyrel.work.cluster import Cluster, Scheduler, connected
from pyrel.work.digest import digest, is_default
from pyrel.work.local import run_here
from pyrel.work.tasks import Function, Record

_RUNNING = (
    "threads",
    "scheduler",
    "checkpoint",
    "progress",
    "time_limit",
    "tuning",
)  # no task's answer depends on them
_BYTES_PER_SECOND = 100e6  # a task that makes its record faster is not kept, since doing it again is as quick
_LOST = "it ended every worker that tried it, most likely for lack of memory"
_NONE_FITTED = (
    "this run's tasks were all done anew, since the checkpoint's were for other work or started from other flows, "
    "as they may after an upgrade of pyrel"
)


class Workers:
    """A context that lasts for a job. It connects at once, so that a bad address or file fails before any work.

    Attributes:
        resumed: the tasks that the checkpoint had from an earlier job.
    """

    def __init__(
        self,
        threads: int,
        scheduler: Scheduler,
        checkpoint: PathLike | Checkpoint | None,
        tuning: object = None,
    ) -> None:
        if not isinstance(checkpoint, str | os.PathLike | Checkpoint | None):
            raise InputError(f"checkpoint must be the path of a file, not {checkpoint!r}")
        self.threads, self._scheduler = threads, scheduler
        self.resumed = 0
        self.notes: list[str] = []
        self._cluster: Cluster | None = None
        self._checkpoint = Checkpoint(Path(checkpoint)) if isinstance(checkpoint, str | os.PathLike) else checkpoint
        self._inputs, self._had_tasks = "", False
        self._asked: Counter[str] = Counter()
        self._given: object = None

    @classmethod
    def of(cls, job: str, given: Any, **as_read: object) -> Self:
        """For a job's parameters. `as_read` replaces some by what was read from them, or by None if they do not count."""
        workers = cls(thread_count(given.threads), getattr(given, "scheduler", None), given.checkpoint)
        values = {each.name: getattr(given, each.name) for each in dataclasses.fields(given)} | as_read
        defaults = {each.name: each.default for each in dataclasses.fields(given)}
        workers._given = job, {k: v for k, v in values.items() if k not in _RUNNING and not is_default(v, defaults[k])}
        return workers

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if client := stack.enter_context(connected(self._scheduler)):
                self._cluster = stack.enter_context(closing(Cluster(client)))
            if self._checkpoint:
                stack.enter_context(closing(self._checkpoint)).open()
            self._open = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def begin(self, *inputs: object) -> None:
        """Name all that the job's answer depends on. The checkpoint serves only tasks of the same inputs."""
        if self._checkpoint:
            self._inputs = digest(inputs)
            known = self._checkpoint.begin(self._inputs)
            self._had_tasks = self._inputs in known
            if known and not self._had_tasks:
                self.notes.append(warn(f"{self._checkpoint.path}: this checkpoint is of other inputs, and is not used"))

    def report(self, summary: dict[str, Any]) -> None:
        if self._checkpoint and self._had_tasks and not self.resumed and not summary.get("stopped"):
            self.notes.append(warn(f"{self._checkpoint.path}: {_NONE_FITTED}"))
        summary |= {"tasks_resumed": self.resumed, "notes": [*summary["notes"], *self.notes]}

    def each(
        self,
        function: Function,
        shared: Sequence[object],
        tasks: Sequence[object],
        size: int,
        stop: Stop,
        if_lost: Callable[[int, str], Record] | None = None,
        keys: Sequence[object] | None = None,
    ) -> Iterator[tuple[int, Record]]:
        """Each task's position and record, in the order in which they end. `size` is a task's zones times its links.

        Raises:
            Stopped: at a stop. A task that was then under way may have been cut short, and is dropped.
        """
        names, left = self._names(tasks if keys is None else keys), {}
        for index, task in enumerate(tasks):
            if stop.reason:
                raise Stopped(stop.reason)
            if self._checkpoint and (record := self._checkpoint.get(names[index])) is not None:
                self.resumed += 1
                yield index, record
            else:
                left[index] = task
        results: Any = (
            self._cluster.run(function, shared, left, stop)
            if self._cluster
            else run_here(function, shared, left, size, self.threads, stop)
        )
        count = 0
        try:
            with closing(results):
                for index, (record, seconds) in results:
                    if stop.reason:
                        break
                    if record is None:
                        if not if_lost:
                            raise InputError(f"a task cannot be done: {_LOST}")
                        record = if_lost(index, _LOST)
                    elif self._checkpoint and self._should_keep(record, seconds):
                        self._checkpoint.put(names[index], self._inputs, record)
                    count += 1
                    yield index, record
        except KeyboardInterrupt:
            if not stop.interrupted:  # else a task had nothing to show yet
                raise
        if count < len(left):
            raise Stopped(stop.reason)

    def all(
        self,
        function: Function,
        shared: Sequence[object],
        tasks: Sequence[object],
        size: int,
        stop: Stop,
        keys: Sequence[object] | None = None,
    ) -> list[Record]:
        """The same, in the tasks' order."""
        records = dict(self.each(function, shared, tasks, size, stop, keys=keys))
        return [records[index] for index in range(len(tasks))]

    def _should_keep(self, record: Record, seconds: float) -> bool:
        return not record.get("retry") and _bytes(record) < seconds * _BYTES_PER_SECOND

    def _names(self, keys: Sequence[object]) -> list[str]:
        if not self._checkpoint:
            return []
        if not self._inputs:
            self.begin(self._given)
        names = []
        for own in map(digest, keys):
            self._asked[own] += 1
            names.append(digest((self._inputs, own, self._asked[own])))
        return names


def _bytes(record: Record) -> int:
    return sum(value.nbytes for value in record.values() if isinstance(value, np.ndarray))
