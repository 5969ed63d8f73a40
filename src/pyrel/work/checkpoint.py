"""Finished tasks in an SQLite file. Each is committed whole or not at all, however the process ends.

It has one table, `tasks (key, inputs, record, arrays, checksum)`. `inputs` is the digest of the job's inputs, and `key`
that of those and the task's own key. `record` is JSON, in which `{"array": n}` stands for the array that
starts at byte `n` of `arrays`, in NumPy's .npy format, and `{"items": {...}}` for a mapping. The checkpoint of a
results' folder also has `runs (inputs, name)`, which are the unfinished runs that need its tasks.
"""

import io
import json
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pyrel.errors import InputError
from pyrel.migrations.checkpoints import Upgrade
from pyrel.work.tasks import Record

FORMAT_VERSION = 2
_APPLICATION = 0x70797265
_SMALLEST = 512  # bytes; SQLite would take a file of one byte for an empty database, and write over it
_LARGEST = 900_000_000  # bytes; SQLite holds no larger row
_NOT_A_CHECKPOINT = "this is not a checkpoint; name another file with --checkpoint"


class BusyError(InputError):
    """Another job has the checkpoint."""


class Checkpoint:
    """The file is made when the first task ends. One job at a time may have it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file: sqlite3.Connection | None = None
        self._inputs, self._own = "", set[str]()  # the digest of the job's inputs, and all that stand for them here
        self._version = FORMAT_VERSION

    def open(self) -> None:
        """Take the file, if there is one, so that a bad one fails before any work."""
        with self._explained("opened"):
            if self.path.exists():
                if not self.path.is_file() or 0 < self.path.stat().st_size < _SMALLEST:
                    raise InputError(f"{self.path}: {_NOT_A_CHECKPOINT}")
                self._open()

    def begin(self, inputs: str, upgrade: Upgrade | None = None) -> bool:
        """Name the digest of the job's inputs. Returns whether there are tasks for them."""
        rows = self.rows()
        self._inputs, self._own = inputs, {inputs, *(upgrade.claim(rows, self.get) if upgrade else ())}
        return any(of in self._own for of, _ in rows)

    def rows(self) -> list[tuple[str, str]]:
        """The `inputs` and the `key` of each task, in the order in which they ended."""
        with self._explained("read"):
            return self._file.execute("SELECT inputs, key FROM tasks ORDER BY rowid").fetchall() if self._file else []

    def get(self, key: str) -> Record | None:
        """None if the task is not there, or is damaged."""
        query = "SELECT CAST(record AS BLOB), CAST(arrays AS BLOB), checksum FROM tasks WHERE key = ?"
        with self._explained("read"):
            row = self._file.execute(query, (key,)).fetchone() if self._file else None
        if row is None or None in row or row[2] != _checksum(key, row[0], row[1]):
            return None
        try:
            return dict(_unpacked(json.loads(row[0]), io.BytesIO(row[1])))
        except (ValueError, TypeError, KeyError, EOFError):
            return None

    def put(self, key: str, record: Record) -> None:
        arrays = io.BytesIO()
        text = json.dumps(_packed(record, arrays))
        if len(text) + arrays.tell() > _LARGEST:
            return
        row = key, self._inputs, text, arrays.getbuffer(), _checksum(key, text.encode(), arrays.getbuffer())
        with self._explained("written"):
            file = self._file or self._open()
            if self._version < FORMAT_VERSION:
                file.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
                self._version = FORMAT_VERSION
            file.execute("INSERT OR REPLACE INTO tasks VALUES (?, ?, ?, ?, ?)", row)

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

    def _open(self) -> sqlite3.Connection:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        file = self._file = sqlite3.connect(self.path, timeout=1, isolation_level=None)
        file.execute("PRAGMA locking_mode = EXCLUSIVE")  # then the log needs no shared memory, and works on any disk
        file.execute("PRAGMA trusted_schema = OFF")
        mark, version = (file.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version"))
        new = not mark and not file.execute("SELECT 1 FROM sqlite_master").fetchone()
        if not new and mark != _APPLICATION:
            raise InputError(f"{self.path}: {_NOT_A_CHECKPOINT}")
        if version > FORMAT_VERSION:
            raise InputError(f"{self.path}: this checkpoint has format {version}; a newer pyrel wrote it")
        self._version = version
        file.execute("PRAGMA journal_mode = WAL")
        file.execute("PRAGMA synchronous = NORMAL")
        if new:
            file.executescript(
                f"BEGIN; PRAGMA application_id = {_APPLICATION}; PRAGMA user_version = {FORMAT_VERSION};"
                "CREATE TABLE tasks (key TEXT PRIMARY KEY, inputs TEXT, record TEXT, arrays BLOB, checksum INTEGER);"
                "COMMIT"
            )
        return file

    @contextmanager
    def _explained(self, doing: str) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, InputError) as error:
            self.close()
            if isinstance(error, InputError):
                raise
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            cause = _CAUSES.get(code) or getattr(error, "strerror", None) or error
            kind = BusyError if code == sqlite3.SQLITE_BUSY else InputError
            raise kind(f"{self.path}: the checkpoint cannot be {doing}: {cause}") from None


_CAUSES = {
    sqlite3.SQLITE_BUSY: "another job is using it",
    sqlite3.SQLITE_FULL: "the disk is full. Make room, and run the job again to go on",
    sqlite3.SQLITE_IOERR: "the disk is full or failing. Make room, and run the job again to go on",
    sqlite3.SQLITE_NOTADB: _NOT_A_CHECKPOINT,
    sqlite3.SQLITE_CORRUPT: "it is damaged; delete it to start afresh",
}


def _checksum(key: str, text: bytes, arrays: Any) -> int:
    return zlib.crc32(arrays, zlib.crc32(key.encode() + text))


def _packed(value: Any, arrays: io.BytesIO) -> Any:
    if isinstance(value, np.ndarray):
        start = arrays.tell()
        np.save(arrays, value, allow_pickle=False)
        return {"array": start}
    if isinstance(value, dict):
        return {"items": {key: _packed(each, arrays) for key, each in value.items()}}
    if isinstance(value, list | tuple):
        return [_packed(each, arrays) for each in value]
    return value.item() if isinstance(value, np.generic) else value


def _unpacked(value: Any, arrays: io.BytesIO) -> Any:
    if isinstance(value, dict) and "array" in value:
        arrays.seek(value["array"])
        return np.lib.format.read_array(arrays, allow_pickle=False)
    if isinstance(value, dict):
        return {key: _unpacked(each, arrays) for key, each in dict(value["items"]).items()}
    return [_unpacked(each, arrays) for each in value] if isinstance(value, list) else value
