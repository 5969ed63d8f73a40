"""The checkpoint that the command keeps in the results' folder, which other runs may use at the same time or later."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from pyrel.errors import InputError
from pyrel.migrations.checkpoints import Upgrade
from pyrel.work.checkpoint import BusyError, Checkpoint
from pyrel.work.tasks import Record

_NAME = ".pyrel-checkpoint"
_DIGITS = 16


class FolderCheckpoint(Checkpoint):
    """The first run has the plain name. While that is taken, a run has a file that is named after its inputs.

    Runs that differ only in what follows their tasks, such as a discount rate, share the tasks. So the file lists the
    runs that have begun and not finished, and the last of them removes the tasks.
    """

    def __init__(self, folder: Path, run: str) -> None:
        super().__init__(folder / _NAME)
        self._plain, self._run = self.path, run

    def open(self) -> None:
        """Which file it is depends on the inputs."""

    def begin(self, inputs: str, upgrade: Upgrade | None = None) -> bool:
        own = self._plain.with_name(f"{_NAME}-{inputs[:_DIGITS]}")
        if not own.exists() and self._plain.is_file() and self._plain.stat().st_size:  # an empty one is being made
            with suppress(BusyError):
                super().open()
                if super().begin(inputs, upgrade):
                    self._sign()
                    return True
            self.close()
        self.path = own
        super().open()
        has_tasks = super().begin(inputs, upgrade)
        if self._file:
            self._sign()
        return has_tasks

    def put(self, key: str, record: Record) -> None:
        if not self._file:
            with self._explained("written"):
                self._plain.parent.mkdir(parents=True, exist_ok=True)
                with suppress(FileExistsError):
                    self._plain.touch(exist_ok=False)  # of two runs, only one can
                    self.path = self._plain
                self._open()
            self._sign()
        super().put(key, record)

    def finish(self) -> None:
        """The run's result is written. Remove what no other run needs."""
        if not self._inputs or not self.path.exists():
            return
        with suppress(InputError, OSError, sqlite3.Error):  # it stays if another run has it by now
            with closing(self):
                file = self._open()
                file.execute("DELETE FROM runs WHERE inputs = ? AND name = ?", (self._inputs, self._run))
                if file.execute("SELECT 1 FROM runs WHERE inputs = ?", (self._inputs,)).fetchone():
                    return
                if any(inputs not in self._own for inputs, _ in self.rows()):
                    file.executemany("DELETE FROM tasks WHERE inputs = ?", [(inputs,) for inputs in self._own])
                    return
            # The log goes first: beside a new file it would be taken for that one's.
            self.path.with_name(self.path.name + "-wal").unlink(missing_ok=True)
            self.path.unlink()

    def others(self) -> list[Path]:
        """The checkpoints in the folder that this run has not used."""
        paths = [*self._plain.parent.glob(_NAME), *sorted(self._plain.parent.glob(f"{_NAME}-{'?' * _DIGITS}"))]
        return [path for path in paths if not (self._inputs and path == self.path)]

    def _sign(self) -> None:
        with self._explained("written"):
            file = self._file or self._open()
            file.execute("CREATE TABLE IF NOT EXISTS runs (inputs TEXT, name TEXT, PRIMARY KEY (inputs, name))")
            file.execute("INSERT OR IGNORE INTO runs VALUES (?, ?)", (self._inputs, self._run))
