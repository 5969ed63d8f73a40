"""Tasks on local threads. The kernels release the GIL, so the tasks run in parallel and share their inputs."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice

from pyrel.machine import memory
from pyrel.runtime import WORK_FOR_THREADS, Stop
from pyrel.work.tasks import Done, Function, perform

_BYTES = 24  # of a task's memory, for each unit of its size
_LOOK_SECONDS = 0.2  # Ctrl-C may not end a wait


def run_here(
    function: Function,
    shared: Sequence[object],
    tasks: Mapping[int, object],
    size: int,
    threads: int,
    stop: Stop,
) -> Iterator[tuple[int, Done]]:
    """As many tasks at once as there are threads, or as fit in half of the memory. They divide the threads."""
    waiting = iter(tasks.items())
    slots = min(threads, len(tasks), memory() // (2 * _BYTES * size)) if size >= WORK_FOR_THREADS else 1
    if slots <= 1:
        for index, task in waiting:
            yield index, perform(function, shared, task, threads, stop)
        return
    running: dict[Future[Done], int] = {}
    with ThreadPoolExecutor(slots, "pyrel") as pool:
        try:
            while True:
                for index, task in islice(waiting, 2 * slots - len(running)):
                    running[pool.submit(perform, function, shared, task, threads // slots, stop)] = index
                if not running:
                    return
                for future in wait(running, _LOOK_SECONDS, FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        finally:
            if running and not stop.reason:  # the job has failed
                stop.interrupt()
            pool.shutdown(cancel_futures=True)
