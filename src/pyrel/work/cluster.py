"""Tasks on Dask distributed, which schedules them, and runs again those of a worker that dies.

A task names its shared inputs and does not carry them. A worker that lacks one says so, gets it with that task's second
try, and keeps it in a cache. Dask's own copies would not do: it drops those that no waiting task needs, and sends them
again later.
"""

import asyncio
import pickle
import queue
import threading
import time
import uuid
from collections import OrderedDict, deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from pyrel.errors import InputError, ignoring, optional
from pyrel.runtime import Stop
from pyrel.work.tasks import Done, Function, perform
from pyrel.work.versions import Build, check_versions, own_build, require_same

if TYPE_CHECKING:
    from distributed import Client

Scheduler: TypeAlias = "str | Client | None"

_CONNECT_SECONDS = 4
_SILENT_SECONDS = 60
_NO_WORKER_SECONDS = 30.0  # then a job fails, unless the client is the user's own, whose cluster may be scaling up
_LOOK_SECONDS, _COUNT_SECONDS = 0.2, 2.0
_JOBS_IN_CACHE = 4  # a job that is killed cannot clear its part of a worker's cache


@contextmanager
def connected(scheduler: Scheduler) -> Iterator[Any]:
    """A client, or None for this machine. One that is made for an address is closed again."""
    if scheduler is None:
        yield None
        return
    distributed = optional("distributed", "a scheduler")
    if isinstance(scheduler, distributed.Client):
        if scheduler.asynchronous or scheduler.status != "running":
            raise InputError("the scheduler's client must be open, and not asynchronous")
        yield scheduler
        return
    if not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"scheduler must be an address such as tcp://host:8786, or a Dask Client, not {scheduler!r}")
    try:
        with ThreadPoolExecutor(1) as apart:  # a notebook's own thread has an event loop already
            role = apart.submit(asyncio.run, asyncio.wait_for(_role_at(scheduler), _CONNECT_SECONDS)).result()
        if role != "Scheduler":
            raise ValueError(f"that is the address of a {role.lower()}")
        client = distributed.Client(scheduler, timeout=2 * _CONNECT_SECONDS, set_as_default=False, name="pyrel")
    except Exception as error:  # whatever listens there may answer anything
        silent = isinstance(error, OSError)
        cause = f"nothing answered in {_CONNECT_SECONDS} s" if silent else str(error) or "what answers is not Dask"
        raise InputError(f"the scheduler at {scheduler} cannot be reached: {cause}") from None
    try:
        yield client
    finally:
        with suppress(OSError, RuntimeError):  # Dask may raise either if the scheduler is gone
            client.close(timeout=_CONNECT_SECONDS)


async def _role_at(address: str) -> str:
    """A client would wait forever for something that accepts the connection and then says nothing."""
    distributed = optional("distributed", "a scheduler")
    async with distributed.rpc(address, connection_args=distributed.Security().get_connection_args("client")) as peer:
        return str((await peer.identity())["type"])


class _Missing(NamedTuple):
    worker: str
    positions: list[int]


class _Shared:
    """A shared input, and the token by which workers know it."""

    def __init__(self, value: object, client: Any) -> None:
        self.value, self.token, self._client = value, uuid.uuid4().hex, client

    @cached_property
    def blob(self) -> Any:
        """It is a task's result, and not scattered, so that the scheduler can make it again when workers die."""
        import cloudpickle

        with ignoring("Sending large graph"):
            return self._client.submit(bytes, cloudpickle.dumps(self.value), key=f"shared-input-{self.token}")


class Cluster:
    """One job's use of a client. A shared input replaces the one that last had its position among the arguments."""

    def __init__(self, client: Any) -> None:
        self._client, self._job = client, uuid.uuid4().hex
        self._address, self._users_client = client.scheduler.address, not client.id.startswith("Client-pyrel-")
        self._shared: dict[int, _Shared] = {}  # by position
        self._counted, self._threads, self._worker_seen = 0.0, 0, 0.0
        with self._explained():
            check_versions(client, _SILENT_SECONDS)

    def run(
        self, function: Function, shared: Sequence[object], tasks: Mapping[int, object], stop: Stop
    ) -> Iterator[tuple[int, Done]]:
        from distributed import KilledWorker

        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        running: dict[Any, int] = {}
        for position, value in enumerate(shared):
            if position not in self._shared or self._shared[position].value is not value:
                self._shared[position] = _Shared(value, self._client)
        waiting, label = deque(tasks), (self._job, own_build(), [self._shared[k].token for k in range(len(shared))])

        def submit(index: int, missing: _Missing | None = None) -> None:
            blobs = {position: self._shared[position].blob for position in missing.positions} if missing else {}
            where = {"workers": [missing.worker], "allow_other_workers": True, "priority": 1} if missing else {}
            call = pickle.dumps((function, tasks[index]))  # as bytes, which Dask does not search for keys and calls
            future = self._client.submit(_on_worker, label, call, blobs, key=f"pyrel-{uuid.uuid4().hex}", **where)
            running[future] = index
            future.add_done_callback(finished.put)

        self._worker_seen = time.monotonic()
        try:
            while not stop.reason:
                with self._explained():
                    # A second task in hand hides the messages' delay. Near the end it would leave others idle.
                    capacity = self._capacity()
                    while waiting and len(running) < capacity * (1 + (len(waiting) > 2 * capacity)):
                        submit(waiting.popleft())
                    if not running:
                        return
                    try:
                        future = finished.get(timeout=_LOOK_SECONDS)
                    except queue.Empty:
                        continue
                    index = running.pop(future)
                    try:
                        answer = future.result()
                    except KilledWorker:
                        answer = Done(None, 0.0)
                    if isinstance(answer, _Missing):
                        submit(index, answer)
                        continue
                yield index, answer
        finally:
            if running and self._client.status == "running":
                with suppress(OSError):
                    self._client.cancel(list(running))

    def close(self) -> None:
        if self._shared and self._client.status == "running":
            with suppress(OSError):
                self._client.run(_clear, self._job, on_error="ignore", callback_timeout=_CONNECT_SECONDS)
        self._shared.clear()

    def _capacity(self) -> int:
        """The tasks that the workers can do at once."""
        if (now := time.monotonic()) > self._counted + _COUNT_SECONDS:
            self._threads = sum(self._client.nthreads(callback_timeout=_SILENT_SECONDS).values())
            self._counted, self._worker_seen = now, now if self._threads else self._worker_seen
            if now > self._worker_seen + _NO_WORKER_SECONDS and not self._users_client:
                raise InputError(
                    f"the scheduler at {self._address} has had no worker for {_NO_WORKER_SECONDS:g} s; "
                    f"start some with: dask worker {self._address}"
                )
        return max(self._threads, 1)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise InputError(f"the scheduler at {self._address} was lost while the job ran") from None
            check_versions(self._client, _SILENT_SECONDS)  # a worker may have joined since
            raise


_CACHE: OrderedDict[str, dict[int, tuple[str, object]]] = OrderedDict()  # by job and position: a token and its value
_CACHE_LOCK = threading.Lock()


def _on_worker(label: tuple[str, Build, list[str]], call: bytes, blobs: dict[int, bytes]) -> Done | _Missing:
    from distributed import get_worker

    job, build, tokens = label
    require_same(f"the worker {get_worker().address}", own_build(), build)
    with _CACHE_LOCK:
        held = _CACHE[job] = _CACHE.pop(job, {})
        while len(_CACHE) > _JOBS_IN_CACHE:
            _CACHE.popitem(last=False)
        lacking = [position for position, token in enumerate(tokens) if held.get(position, ("", None))[0] != token]
        if not blobs.keys() >= set(lacking):
            return _Missing(get_worker().address, sorted({*lacking, *blobs}))
        held |= {position: (tokens[position], pickle.loads(blobs[position])) for position in lacking}
        values = [held[position][1] for position in range(len(tokens))]
    function, task = pickle.loads(call)
    return perform(function, values, task, 1, Stop())


def _clear(job: str) -> None:
    with _CACHE_LOCK:
        _CACHE.pop(job, None)
