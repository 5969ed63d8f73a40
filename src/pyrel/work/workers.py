"""The one way in which jobs run their independent work."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, Self

import numpy as np

from pyrel.errors import InputError, warn
from pyrel.runtime import PathLike, Stop, Stopped
from pyrel.tuning import DEFAULT_TUNING, Tuning
from pyrel.work.checkpoint import Checkpoint
from pyrel.work.cluster import Cluster, Scheduler, connected
from pyrel.work.digest import digest
from pyrel.work.local import run_here
from pyrel.work.tasks import Function, Record, SharedInput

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
        tuning: Tuning = DEFAULT_TUNING,
    ) -> None:
        if not isinstance(checkpoint, str | os.PathLike | Checkpoint | None):
            raise InputError(f"checkpoint must be the path of a file, not {checkpoint!r}")
        self.threads, self._scheduler, self._tuning = threads, scheduler, tuning
        self.resumed = 0
        self.notes: list[str] = []
        self._cluster: Cluster | None = None
        self._checkpoint = Checkpoint(Path(checkpoint)) if isinstance(checkpoint, str | os.PathLike) else checkpoint
        self._inputs, self._had_tasks = "", False
        self._done_here: set[str] = set()  # the keys of the tasks that this job has kept

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if client := stack.enter_context(connected(self._scheduler)):
                self._cluster = stack.enter_context(closing(Cluster(client, self._tuning)))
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
        shared_inputs: Sequence[SharedInput],
        tasks: Sequence[object],
        size: int,
        stop: Stop,
        if_lost: Callable[[int, str], Record] | None = None,
    ) -> Iterator[tuple[int, Record]]:
        """Each task's position and record, in the order in which they end. `size` is a task's zones times its links.

        Raises:
            Stopped: at a stop. A task that was then under way may have been cut short, and is dropped.
        """
        keys, left = self._keys(shared_inputs, tasks), {}
        for index, task in enumerate(tasks):
            if stop.reason:
                raise Stopped(stop.reason)
            if self._checkpoint and (record := self._checkpoint.get(keys[index])) is not None:
                self.resumed += keys[index] not in self._done_here
                yield index, record
            else:
                left[index] = task
        results: Any = (
            self._cluster.run(function, shared_inputs, left, stop)
            if self._cluster
            else run_here(function, shared_inputs, left, size, self.threads, stop)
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
                        self._checkpoint.put(keys[index], self._inputs, record)
                        self._done_here.add(keys[index])
                    count += 1
                    yield index, record
        except KeyboardInterrupt:
            if not stop.interrupted:  # else a task had nothing to show yet
                raise
        if count < len(left):
            raise Stopped(stop.reason)

    def all(
        self, function: Function, shared_inputs: Sequence[SharedInput], tasks: Sequence[object], size: int, stop: Stop
    ) -> list[Record]:
        """The same, in the tasks' order."""
        records = dict(self.each(function, shared_inputs, tasks, size, stop))
        return [records[index] for index in range(len(tasks))]

    def _should_keep(self, record: Record, seconds: float) -> bool:
        return not record.get("retry") and _bytes(record) < seconds * self._tuning.checkpoint_bytes_per_second

    def _keys(self, shared_inputs: Sequence[SharedInput], tasks: Sequence[object]) -> list[str]:
        if not self._checkpoint:
            return []
        shared = digest([self._inputs, *(shared_input.digest for shared_input in shared_inputs)])
        return [digest((shared, task)) for task in tasks]


def _bytes(record: Record) -> int:
    return sum(value.nbytes for value in record.values() if isinstance(value, np.ndarray))
