"""Tasks on Dask distributed, which schedules them, and runs again those of a worker that dies.

A task names its parcels and does not carry them. A worker that lacks one says so, gets it with that task's second try,
and keeps it on its shelf. Dask's own copies would not do: it drops those that no waiting task needs, and sends them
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
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import pyrel
from pyrel.errors import InputError, ignoring, optional
from pyrel.runtime import Stop
from pyrel.work.tasks import Done, Function, Parcel, perform

if TYPE_CHECKING:
    from distributed import Client

Scheduler: TypeAlias = "str | Client | None"

_CONNECT_SECONDS = 4
_ALONE_SECONDS = 30  # with no worker at an address. A user's own client may be of a cluster that is still growing.
_SILENT_SECONDS = 60
_LOOK_SECONDS, _COUNT_SECONDS = 0.2, 2.0
_JOBS_ON_SHELF = 4  # a killed job cannot clear its place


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
        with suppress(OSError):
            client.close(timeout=_CONNECT_SECONDS)


async def _role_at(address: str) -> str:
    """A client would wait forever for something that accepts the connection and then says nothing."""
    distributed = optional("distributed", "a scheduler")
    async with distributed.rpc(address, connection_args=distributed.Security().get_connection_args("client")) as peer:
        return str((await peer.identity())["type"])


class _Missing(NamedTuple):
    worker: str
    slots: list[int]


class Cluster:
    """One job's use of a client. A parcel replaces the one that was last in its place among the parcels."""

    def __init__(self, client: Any) -> None:
        self._client, self._job = client, uuid.uuid4().hex
        self._address, self._patient = client.scheduler.address, not client.id.startswith("Client-pyrel-")
        self._sent: dict[int, tuple[str, Any]] = {}
        self._counted, self._threads, self._manned = 0.0, 0, 0.0

    def run(
        self, function: Function, parcels: Sequence[Parcel], tasks: Mapping[int, object], stop: Stop
    ) -> Iterator[tuple[int, Done]]:
        from distributed import KilledWorker

        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        running: dict[Any, int] = {}
        waiting, label = deque(tasks), (self._job, _version(), [parcel.token for parcel in parcels])

        def submit(index: int, missing: _Missing | None = None) -> None:
            blobs = {slot: self._blob(slot, parcels[slot]) for slot in missing.slots} if missing else {}
            where = {"workers": [missing.worker], "allow_other_workers": True, "priority": 1} if missing else {}
            order = pickle.dumps((function, tasks[index]))  # as bytes, which Dask does not search for keys and calls
            future = self._client.submit(_on_worker, label, order, blobs, key=f"pyrel-{uuid.uuid4().hex}", **where)
            running[future] = index
            future.add_done_callback(finished.put)

        self._manned = time.monotonic()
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
        if self._sent and self._client.status == "running":
            with suppress(OSError):
                self._client.run(_clear, self._job, on_error="ignore", callback_timeout=_CONNECT_SECONDS)
        self._sent.clear()

    def _blob(self, slot: int, parcel: Parcel) -> Any:
        """It is a task's result, and not scattered, so that the scheduler can make it again when workers die."""
        import cloudpickle

        if self._sent.get(slot, ("", None))[0] != parcel.token:
            blob = cloudpickle.dumps(parcel.value)
            with ignoring("Sending large graph"):
                self._sent[slot] = parcel.token, self._client.submit(bytes, blob, key=f"parcel-{parcel.token}")
        return self._sent[slot][1]

    def _capacity(self) -> int:
        """The tasks that the workers can do at once."""
        if (now := time.monotonic()) > self._counted + _COUNT_SECONDS:
            self._threads = sum(self._client.nthreads(callback_timeout=_SILENT_SECONDS).values())
            self._counted, self._manned = now, now if self._threads else self._manned
            if now > self._manned + _ALONE_SECONDS and not self._patient:
                raise InputError(
                    f"the scheduler at {self._address} has had no worker for {_ALONE_SECONDS} s; "
                    f"start some with: dask worker {self._address}"
                )
        return max(self._threads, 1)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except ImportError as error:
            raise InputError(f"every machine of the cluster needs pyrel {_version()} installed: {error}") from None
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise InputError(f"the scheduler at {self._address} was lost while the job ran") from None
            if isinstance(error.__cause__, ImportError):
                raise InputError(f"the scheduler needs pyrel {_version()} installed: {error.__cause__}") from None
            raise


_SHELF: OrderedDict[str, dict[int, tuple[str, object]]] = OrderedDict()  # by job and slot: a token and its value
_SHELVING = threading.Lock()


def _on_worker(label: tuple[str, str, list[str]], order: bytes, blobs: dict[int, bytes]) -> Done | _Missing:
    from distributed import get_worker

    job, version, tokens = label
    if version != _version():
        raise InputError(f"the worker {get_worker().address} has pyrel {_version()}, and this job has {version}")
    with _SHELVING:
        held = _SHELF[job] = _SHELF.pop(job, {})
        while len(_SHELF) > _JOBS_ON_SHELF:
            _SHELF.popitem(last=False)
        lacking = [slot for slot, token in enumerate(tokens) if held.get(slot, ("", None))[0] != token]
        if not blobs.keys() >= set(lacking):
            return _Missing(get_worker().address, sorted({*lacking, *blobs}))
        held |= {slot: (tokens[slot], pickle.loads(blobs[slot])) for slot in lacking}
        values = [held[slot][1] for slot in range(len(tokens))]
    function, task = pickle.loads(order)
    return perform(function, values, task, 1, Stop())


def _clear(job: str) -> None:
    with _SHELVING:
        _SHELF.pop(job, None)


@cache
def _version() -> str:
    return pyrel.__version__
