"""Tasks on this machine. The kernels release the GIL, so threads share the cores, and the network too."""

import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import islice
from pathlib import Path

from pyrel.runtime import WORK_FOR_THREADS, Stop
from pyrel.work.tasks import Done, Function, Parcel, perform

_BYTES = 24  # of a task's memory, for each unit of its size
_LOOK_SECONDS = 0.2  # Ctrl-C may not end a wait


def run_here(
    function: Function, parcels: Sequence[Parcel], tasks: Mapping[int, object], size: int, threads: int, stop: Stop
) -> Iterator[tuple[int, Done]]:
    """As many tasks at once as there are threads, or as fit in half of the memory. They divide the threads."""
    values, waiting = [parcel.value for parcel in parcels], iter(tasks.items())
    lanes = min(threads, len(tasks), _memory() // (2 * _BYTES * size)) if size >= WORK_FOR_THREADS else 1
    if lanes <= 1:
        for index, task in waiting:
            yield index, perform(function, values, task, threads, stop)
        return
    running: dict[Future[Done], int] = {}
    with ThreadPoolExecutor(lanes, "pyrel") as pool:
        try:
            while True:
                for index, task in islice(waiting, 2 * lanes - len(running)):
                    running[pool.submit(perform, function, values, task, threads // lanes, stop)] = index
                if not running:
                    return
                for future in wait(running, _LOOK_SECONDS, FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        finally:
            if running and not stop.reason:  # the job has failed
                stop.interrupt()
            pool.shutdown(cancel_futures=True)


def _memory() -> int:
    """The bytes that this process may use."""
    limits = []
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits, default=8 << 30)
