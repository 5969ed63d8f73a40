"""A text file of any size, as blocks of whole lines."""

import codecs
import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

from pyrel.errors import InputError
from pyrel.io.text import Merged, Text, wide_encoding

FIRST_BLOCK, BLOCK = 2 << 20, 16 << 20  # bytes
_LONGEST_LINE = 64 << 20
_MOST_PACKING, _SMALL = 200, 32 << 20  # real readings pack to about a twentieth; a small file may do as it likes
_DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError, RuntimeError, UnicodeError)


class Block(NamedTuple):
    data: bytes  # UTF-8, with \n between lines
    line: int  # the number of its first line
    lines: int
    last: bool

    def below(self, lines: int) -> "Block":
        data = b"".join(self.data.split(b"\n", lines)[lines:])
        return Block(data, self.line + lines, self.lines - lines, self.last)


@dataclass(frozen=True)
class TextFile:
    """A file, a `member` of a zip file, or a sheet's `content`. The first two may be gzipped."""

    name: str
    path: Path
    encoding: str | None = None
    member: str | None = None
    content: str | None = None
    merged: Sequence[Merged] = ()

    @contextmanager
    def opened(self) -> Iterator[IO[bytes]]:
        with reading(self.name), ExitStack() as stack:
            file: Any
            if self.content is not None:
                file = io.BufferedReader(io.BytesIO(self.content.encode()))
            elif self.member is not None:
                file = stack.enter_context(stack.enter_context(zipfile.ZipFile(self.path)).open(self.member))
            else:
                file = stack.enter_context(self.path.open("rb"))
            if file.peek(2)[:2] == b"\x1f\x8b":
                file = stack.enter_context(gzip.GzipFile(fileobj=file))
            yield file

    def head(self) -> Text:
        """The first block."""
        for block in self.blocks():
            if block.data.strip():
                return Text(self.name, block.data.decode())
        raise InputError(f"{self.name}: the file is empty")

    def blocks(self) -> Iterator[Block]:
        line, rest = 1, b""
        for chunk, last in self._chunks():
            data = rest + chunk
            end = len(data) if last else _end_of_rows(data)
            data, rest = data[:end], data[end:]
            if len(rest) > _LONGEST_LINE:
                raise InputError(f"{self.name}, line {line}: the line is far too long to be a table's")
            if data := self._plain(data.rstrip(b"\x1a") if last else data, line):
                lines = data.count(b"\n") + (not data.endswith(b"\n"))
                yield Block(data, line, lines, last)
                line += lines

    def _chunks(self) -> Iterator[tuple[bytes, bool]]:
        with self.opened() as file:
            chunk = file.read(FIRST_BLOCK)
            wide = wide_encoding(chunk)
            decoder = codecs.getincrementaldecoder(wide)("replace") if wide else None
            chunk = chunk.removeprefix(codecs.BOM_UTF8)
            size, most = len(chunk), max(_SMALL, _MOST_PACKING * self.path.stat().st_size)
            while chunk:
                following = file.read(BLOCK)
                if (size := size + len(following)) > most and self.content is None:
                    raise InputError(
                        f"{self.name}: it unpacks to over {_MOST_PACKING} times its size, as no measurements do; "
                        "if it is sound, unpack it first"
                    )
                yield decoder.decode(chunk, not following).encode() if decoder else chunk, not following
                chunk = following

    def _plain(self, data: bytes, line: int) -> bytes:
        if b"\r" in data:
            data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if (zero := data.find(b"\0")) >= 0:
            line += data.count(b"\n", 0, zero)
            raise InputError(f"{self.name}, line {line}: this is not text; the file is damaged, or is no table")
        if not data.isascii():
            try:
                data.decode()
            except UnicodeDecodeError:
                return data.decode(self.encoding or "utf-8", "replace").encode()
        return data


@contextmanager
def reading(name: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        cause = "it is cut short" if isinstance(error, EOFError) else getattr(error, "strerror", None) or error
        raise InputError(f"{name}: cannot be read: {cause}") from None


def _end_of_rows(data: bytes) -> int:
    """After the last line end that is not within quotes."""
    end = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -2) + 1
    if b'"' in data and data.count(b'"', 0, end) % 2:
        before = data.rfind(b"\n", 0, data.rfind(b'"', 0, end)) + 1
        return before if before and not data.count(b'"', 0, before) % 2 else end
    return end
