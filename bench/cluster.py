"""A real Dask scheduler and single-threaded worker processes, on loopback. The tests use it too."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Self

_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Cluster:
    def __init__(self, workers: int) -> None:
        self._count = workers
        self.workers: list[subprocess.Popen] = []

    def __enter__(self) -> Self:
        from distributed import Client

        self._folder = tempfile.TemporaryDirectory()
        contact = Path(self._folder.name) / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", str(contact))
        try:
            while not (contact.exists() and contact.read_text().strip().endswith("}")):
                if self.scheduler.poll() is not None:
                    raise RuntimeError("the scheduler did not start")
                time.sleep(0.05)
            self.address = json.loads(contact.read_text())["address"]
            self.client = Client(self.address, set_as_default=False)
            self.add_workers(self._count)
        except BaseException:
            self._kill()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.client.close()
        self._kill()

    def add_workers(self, count: int) -> None:
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        self.workers += [self._start("worker", self.address, "--nthreads", "1", "--no-nanny") for _ in range(count)]
        if self.workers:
            self.client.wait_for_workers(len(self.workers), timeout=120)

    def _start(self, role: str, *arguments: str) -> subprocess.Popen:
        """In a folder of its own, since the machines of a cluster share no disk."""
        command = [sys.executable, "-m", "dask", role, *arguments, *_LOOPBACK]
        folder = tempfile.mkdtemp(dir=self._folder.name)
        return subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    def _kill(self) -> None:
        for process in (*self.workers, self.scheduler):
            process.kill()
            process.wait()
        self._folder.cleanup()
