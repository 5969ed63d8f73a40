"""The one way in which jobs run their independent work."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, Self

import numpy as np

from pyrel.errors import InputError, warn
from pyrel.runtime import PathLike, Stop, Stopped
from pyrel.work.checkpoint import Checkpoint
from pyrel.work.cluster import Cluster, Scheduler, connected
from pyrel.work.digest import digest
from pyrel.work.local import run_here
from pyrel.work.tasks import Function, Parcel, Record

_BYTES_A_SECOND = 100e6  # a record that is made faster than this is made again, and not kept
_LOST = "it ended every worker that tried it, most likely for lack of memory"


class Workers:
    """A context that lasts for a job. It connects at once, so that a bad address or file fails before any work.

    Attributes:
        resumed: the tasks that the checkpoint had.
    """

    def __init__(self, threads: int, scheduler: Scheduler, checkpoint: PathLike | None) -> None:
        if not isinstance(checkpoint, str | os.PathLike | None):
            raise InputError(f"checkpoint must be the path of a file, not {checkpoint!r}")
        self.threads, self._scheduler, self._path = threads, scheduler, checkpoint
        self.resumed = 0
        self.notes: list[str] = []
        self._cluster: Cluster | None = None
        self._checkpoint: Checkpoint | None = None
        self._inputs = ""

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if client := stack.enter_context(connected(self._scheduler)):
                self._cluster = stack.enter_context(closing(Cluster(client)))
            if self._path is not None:
                self._checkpoint = stack.enter_context(closing(Checkpoint(Path(self._path))))
            self._open = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def begin(self, *inputs: object) -> None:
        """Name all that the job's answer depends on. The checkpoint serves only tasks of the same inputs."""
        if self._checkpoint:
            self._inputs = digest(inputs)
            if self._checkpoint.holds_only_others(self._inputs):
                self.notes.append(warn(f"{self._checkpoint.path}: this checkpoint is of other inputs, and is not used"))

    def report(self, summary: dict[str, Any]) -> None:
        summary |= {"tasks_resumed": self.resumed, "notes": [*summary["notes"], *self.notes]}

    def each(
        self,
        function: Function,
        parcels: Sequence[Parcel],
        tasks: Sequence[object],
        size: int,
        stop: Stop,
        if_lost: Callable[[int, str], Record] | None = None,
    ) -> Iterator[tuple[int, Record]]:
        """Each task's position and record, in the order in which they end. `size` is a task's zones times its links.

        Raises:
            Stopped: at a stop. A task that was then under way may have been cut short, and is dropped.
        """
        keys, left = self._keys(parcels, tasks), {}
        for index, task in enumerate(tasks):
            if stop.reason:
                raise Stopped(stop.reason)
            if self._checkpoint and (record := self._checkpoint.get(keys[index])) is not None:
                self.resumed += 1
                yield index, record
            else:
                left[index] = task
        results: Any = (
            self._cluster.run(function, parcels, left, stop)
            if self._cluster
            else run_here(function, parcels, left, size, self.threads, stop)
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
                    elif self._checkpoint and not record.get("retry") and _bytes(record) < seconds * _BYTES_A_SECOND:
                        self._checkpoint.put(keys[index], self._inputs, record)
                    count += 1
                    yield index, record
        except KeyboardInterrupt:
            if not stop.interrupted:  # else a task had nothing to show yet
                raise
        if count < len(left):
            raise Stopped(stop.reason)

    def all(
        self, function: Function, parcels: Sequence[Parcel], tasks: Sequence[object], size: int, stop: Stop
    ) -> list[Record]:
        """The same, in the tasks' order."""
        records = dict(self.each(function, parcels, tasks, size, stop))
        return [records[index] for index in range(len(tasks))]

    def _keys(self, parcels: Sequence[Parcel], tasks: Sequence[object]) -> list[str]:
        if not self._checkpoint:
            return []
        shared = digest([self._inputs, *(parcel.digest for parcel in parcels)])
        return [digest((shared, task)) for task in tasks]


def _bytes(record: Record) -> int:
    return sum(value.nbytes for value in record.values() if isinstance(value, np.ndarray))
