"""The one way in which jobs run their independent work."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, Self

import numpy as np

from pyrel.errors import InputError, warn
from pyrel.migrations.checkpoints import Upgrade
from pyrel.runtime import PathLike, Stop, Stopped, thread_count
from pyrel.settings import declared
from pyrel.work.checkpoint import Checkpoint
from pyrel.work.cluster import Cluster, Scheduler, connected
from pyrel.work.digest import digest, is_default
from pyrel.work.local import run_here
from pyrel.work.tasks import Function, Record

Fits = Callable[[Any, Record], bool]

_RUNNING = ("threads", "scheduler", "checkpoint", "progress", "time_limit")  # no task's answer depends on them
_BYTES_PER_SECOND = 100e6  # a task that makes its record faster is not kept, since doing it again is as quick
_LOST = "it ended every worker that tried it, most likely for lack of memory"
_NONE_FITTED = "this run's tasks were all done anew, since none of the checkpoint's is known to be one of them"


class Workers:
    """A context that lasts for a job. It connects at once, so that a bad address or file fails before any work.

    A checkpoint knows a task by the `job`, its `inputs` and the task's own key. The inputs are all that the answers
    depend on, under the manual's names. One that has its value in `defaults` does not count, so a job may gain more.

    Attributes:
        resumed: the tasks that the checkpoint had from an earlier job.
    """

    def __init__(
        self,
        job: str,
        inputs: Mapping[str, object],
        threads: int | None = None,
        scheduler: Scheduler = None,
        checkpoint: PathLike | Checkpoint | None = None,
        defaults: Mapping[str, object] | None = None,
    ) -> None:
        if not isinstance(checkpoint, str | os.PathLike | Checkpoint | None):
            raise InputError(f"checkpoint must be the path of a file, not {checkpoint!r}")
        self.threads, self.resumed = thread_count(threads), 0
        self._job, self._inputs, self._defaults, self._scheduler = job, inputs, defaults or {}, scheduler
        self._checkpoint = Checkpoint(Path(checkpoint)) if isinstance(checkpoint, str | os.PathLike) else checkpoint
        self._cluster: Cluster | None = None
        self._digest, self._had_tasks, self._notes = "", False, list[str]()
        self._asked: Counter[str] = Counter()

    @classmethod
    def of(cls, job: str, given: Any, **as_read: object) -> Self:
        """For a job's parameters. `as_read` has what was read from some, or None for one that does not count."""
        defaults = {name: each.default for name, each in declared(type(given)).items() if name not in _RUNNING}
        inputs = {name: getattr(given, name) for name in defaults} | as_read
        return cls(job, inputs, given.threads, getattr(given, "scheduler", None), given.checkpoint, defaults)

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

    def report(self, summary: dict[str, Any]) -> None:
        if self._checkpoint and self._had_tasks and not self.resumed and not summary.get("stopped"):
            self._notes.append(warn(f"{self._checkpoint.path}: {_NONE_FITTED}"))
        summary |= {"tasks_resumed": self.resumed, "notes": [*summary["notes"], *self._notes]}

    def each(
        self,
        function: Function,
        shared: Sequence[object],
        tasks: Sequence[object],
        size: int,
        stop: Stop,
        if_lost: Callable[[int, str], Record] | None = None,
        keys: Sequence[object] | None = None,
        fits: Fits | None = None,
    ) -> Iterator[tuple[int, Record]]:
        """Each task's position and record, in the order in which they end.

        Args:
            function: of a module. A task is the call `function(*shared, task, threads)`.
            shared: what the tasks read and never change. A cluster's workers get each object once.
            tasks: what is their own.
            size: a task's zones times its links.
            stop: the job's.
            if_lost: from its position and the cause, the record of a task that cannot be done. Else that is an error.
            keys: what tells the tasks from all others of the job, as numbers, words and ids. Default: the tasks.
                A key that is asked for again is another task, since that may start from other flows.
            fits: whether a record answers a task, for a checkpoint whose keys do not tell.

        Raises:
            Stopped: at a stop. A task that was then under way may have been cut short, and is dropped.
        """
        if stop.reason and tasks:  # what led to these tasks may have been cut short
            raise Stopped(stop.reason)
        names, left = [], {}
        found = self._kept(tasks if keys is None else keys, size, lambda k, own: bool(fits and fits(tasks[k], own)))
        for index, (name, kept) in enumerate(found):
            if stop.reason:
                raise Stopped(stop.reason)
            names.append(name)
            if kept is None:
                left[index] = tasks[index]
            else:
                self.resumed += 1
                yield index, kept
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
                    elif self._checkpoint and _is_worth_keeping(record, seconds):
                        self._checkpoint.put(names[index], record)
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
        fits: Fits | None = None,
    ) -> list[Record]:
        """The same, in the tasks' order."""
        records = dict(self.each(function, shared, tasks, size, stop, None, keys, fits))
        return [records[index] for index in range(len(tasks))]

    def _kept(self, keys: Sequence[object], size: int, fits: Fits) -> Iterator[tuple[str, Record | None]]:
        """Each task's name in the checkpoint, and its record there."""
        if not (checkpoint := self._checkpoint) or not keys:
            yield from [("", None)] * len(keys)
            return
        if not self._digest:
            self._begin(checkpoint, Upgrade.of(self._job, self._inputs, keys, size))
        for key, upgraded in zip(map(digest, keys), self._upgrade.records(keys, fits), strict=True):
            self._asked[key] += 1
            record = checkpoint.get(name := digest((self._digest, key, self._asked[key])))
            yield name, upgraded if record is None else record

    def _begin(self, checkpoint: Checkpoint, upgrade: Upgrade) -> None:
        inputs = {name: own for name, own in self._inputs.items() if own is not None}
        given = {name: own for name, own in inputs.items() if not is_default(own, self._defaults.get(name))}
        self._digest, self._upgrade = digest((self._job, given)), upgrade
        self._had_tasks = checkpoint.begin(self._digest, upgrade)
        if not self._had_tasks and checkpoint.rows():
            self._notes.append(warn(f"{checkpoint.path}: this checkpoint is of other inputs, and is not used"))


def _is_worth_keeping(record: Record, seconds: float) -> bool:
    size = sum(value.nbytes for value in record.values() if isinstance(value, np.ndarray))
    return not record.get("retry") and size < seconds * _BYTES_PER_SECOND
