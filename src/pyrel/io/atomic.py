"""Replacing a set of files in a folder, so that a crash leaves the old set or the new one.

The new files are first written whole, and flushed, in a staging folder inside the target. The commit is the renaming
of that folder to READY. Its files then move into place one by one, and whoever next reads or writes the folder finishes
that if a crash cut it short. The index file leaves first and arrives last, so a folder that has one is never a mixture.
"""

import itertools
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path

READY = ".pyrel-ready"
_STAGING = ".pyrel-writing-"
_OBSOLETE = ".obsolete"  # in READY: a folder with an empty file for each old file that has no successor


@contextmanager
def replacing(folder: Path, index: str, make_way: Callable[[Path], Collection[str]]) -> Iterator[Path]:
    """Yields a folder to write in. `make_way` then adds the index to it, and names the target's files that go."""
    folder.mkdir(parents=True, exist_ok=True)
    with _lock(folder):
        _finish(folder, index)
        for leftover in folder.glob(_STAGING + "*"):
            shutil.rmtree(leftover, ignore_errors=True)
        staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=folder))
        try:
            yield staging
            for file in staging.rglob("*"):
                _flush(file)
            old = set(make_way(staging))
            _flush(staging / index)
            obsolete = old - files_in(staging)
            (staging / _OBSOLETE).mkdir()
            for name in obsolete:
                (staging / _OBSOLETE / name).parent.mkdir(exist_ok=True)
                (staging / _OBSOLETE / name).touch()
            _flush(staging)
            staging.rename(folder / READY)
            _finish(folder, index)
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def write_whole(path: Path, content: bytes) -> None:
    """Replace one file. If that fails, the old file stays and nothing else does."""
    partial = path.parent / f"{_STAGING}{secrets.token_hex(8)}"
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


def copy_whole(folder: Path, names: Iterable[str], target: Path) -> None:
    """Copy some of a locked folder's files to a new folder within it, which appears only when it has them all."""
    staging = folder / f"{_STAGING}{secrets.token_hex(8)}"
    try:
        for name in names:
            (staging / name).parent.mkdir(parents=True, exist_ok=True)
            _flush(shutil.copyfile(folder / name, staging / name))
            shutil.copystat(folder / name, staging / name)
        staging.rename(target)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def unused(folder: Path, stem: str, suffix: str = "") -> Path:
    """The first of STEM, STEM-2, STEM-3 and so on that the folder lacks."""
    paths = (folder / f"{stem}{f'-{number}' * (number > 1)}{suffix}" for number in itertools.count(1))
    return next(path for path in paths if not os.path.lexists(path))


def files_in(folder: Path) -> set[str]:
    """Its entries' names. A folder among them gives those of its own entries: "model/a.csv"."""
    names = set()
    for entry in folder.iterdir():
        listed = entry.is_dir() and not entry.is_symlink()
        names |= {f"{entry.name}/{each.name}" for each in entry.iterdir()} if listed else {entry.name}
    return names


def recover(folder: Path, index: str) -> None:
    """Finish a commit that a crash cut short."""
    if (folder / READY).is_dir():
        with _lock(folder):
            _finish(folder, index)


@contextmanager
def settled(folder: Path, index: str) -> Iterator[None]:
    """For a look at a folder, if there is one, while no commit is under way."""
    with _lock(folder) if folder.is_dir() else nullcontext():
        _finish(folder, index)
        yield


def _finish(folder: Path, index: str) -> None:
    ready = folder / READY
    if not ready.is_dir() or ready.is_symlink():
        return
    if (ready / index).exists():
        obsolete = files_in(ready / _OBSOLETE) if (ready / _OBSOLETE).is_dir() else set()
        coming = [name for name in files_in(ready) if not name.startswith(_OBSOLETE)]
        committed = (ready / index).stat().st_mtime_ns
        for file in (folder / name for name in (*obsolete, *coming)):
            if file.is_file() and file.stat().st_mtime_ns > committed:  # the user's work, after a crash
                file.rename(unused(file.parent, f"edited-{file.stem}", file.suffix))
        (folder / index).unlink(missing_ok=True)
        for name in obsolete:
            (folder / name).unlink(missing_ok=True)
            if "/" in name:
                with suppress(OSError):  # it has other files
                    (folder / name).parent.rmdir()
        for name in sorted(coming, key=lambda name: name == index):
            (folder / name).parent.mkdir(exist_ok=True)
            (ready / name).replace(folder / name)
        _flush(folder)
    shutil.rmtree(ready)


@contextmanager
def _lock(folder: Path) -> Iterator[None]:
    """Let writers take turns, where the system has locks on folders. A lock file would be left among the results."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
            with suppress(OSError):
                fcntl.flock(handle, fcntl.LOCK_EX)
        yield


def _flush(path: Path) -> None:
    """Force a file to the disk; a folder too, where the system allows it."""
    with suppress(OSError) if path.is_dir() else nullcontext():
        handle = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
