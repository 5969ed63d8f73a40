"""The one way to open an input file. It may be gzipped, or in a zip archive, and is unpacked within a limit."""

import gzip
import io
import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from pyrel.errors import InputError
from pyrel.io import limits
from pyrel.runtime import PathLike

_GZIP = b"\x1f\x8b"
_STRETCHES = 16  # in the largest file; the rate at which one of them unpacks is taken to hold for the rest
_IN_MEMORY = 1 << 27  # bytes of a file that may yet prove too large
_DAMAGE = OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile


@contextmanager
def reading(name: str, kind: str = "", *errors: type[Exception]) -> Iterator[None]:
    """What goes wrong with a file within, a library's own `errors` included, becomes a message that names the file."""
    errors += _DAMAGE
    try:
        yield
    except InputError:
        raise
    except errors as error:
        cause = "it is cut short" if isinstance(error, EOFError) else getattr(error, "strerror", None) or error
        raise InputError(f"{name}: cannot be read{kind and f' as {kind}'}: {cause}") from None


@contextmanager
def opened(
    path: PathLike, member: str | None = None, *, name: str = "", in_pieces: bool = False
) -> Iterator[io.BufferedReader]:
    """The content of a file, or of a `member` of a zip archive. Only that of a plain file is seekable.

    A file that is read `in_pieces` may have any size, and its limit is on how tightly it is packed.
    """
    with reading(name or os.fspath(path)), ExitStack() as stack:
        file = stack.enter_context(Path(path).open("rb"))
        content: Any = file
        stored = os.fstat(file.fileno()).st_size
        if not in_pieces:
            limits.check_size(stored)
        if member is not None:
            content = stack.enter_context(zipfile.ZipFile(file).open(member))
        if content.peek(2).startswith(_GZIP):
            content = gzip.GzipFile(fileobj=content)
        if content is not file or not stored:
            limit = limits.unpacked_limit(stored if in_pieces else None)
            content = io.BufferedReader(_Limited(content, file, stored if member is None else 0, *limit))
        yield content


@contextmanager
def unpacked(path: PathLike, in_memory: int | None = None) -> Iterator[IO[bytes]]:
    """The same, to seek in. Gzipped content, or a pipe's, goes to a temporary file beyond so many bytes."""
    with opened(path) as content, tempfile.SpooledTemporaryFile(in_memory or _IN_MEMORY) as copy:
        if not content.seekable():
            shutil.copyfileobj(content, copy)
            copy.seek(0)
        yield content if content.seekable() else copy


def first_bytes(path: PathLike, count: int) -> bytes:
    """The start of the content. It is empty for what is no file, such as a pipe, which can be read only once."""
    if not os.path.isfile(path):  # noqa: PTH113 (this one never raises)
        return b""
    with opened(path) as content:
        return content.read(count)


class _Limited(io.RawIOBase):
    """Content whose size is not known until it has been read. It comes of the `stored` bytes of a `file`.

    The size that ends a gzipped file is only its last member's, and wraps at 4 GiB. Counting to the limit takes many
    seconds. So a file is also refused once the rate at which it unpacks would take it there.
    """

    def __init__(self, content: io.BufferedReader, file: IO[bytes], stored: int, most: int, refusal: str) -> None:
        self._content, self._file, self._stored, self._most, self._refusal = content, file, stored, most, refusal
        self._size = self._size_before = self._read_before = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._content.readinto(buffer)
        self._size += count
        if self._size > self._most:
            raise ValueError(self._refusal)
        stretch = self._size - self._size_before
        if self._stored and stretch >= self._most / _STRETCHES and (read := self._file.tell()) > self._read_before:
            if self._size + (self._stored - read) * stretch / (read - self._read_before) > self._most:
                raise ValueError(f"to judge by the rate at which it unpacks, {self._refusal}")
            self._size_before, self._read_before = self._size, read
        return count
