"""The one place where an input file becomes text."""

import codecs
import os
import re
import tempfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, NamedTuple

from pyrel.errors import InputError
from pyrel.inputs.headings import ADVICE
from pyrel.io.limits import check_size
from pyrel.io.packed import is_gzipped, parts, start_of
from pyrel.runtime import PathLike

UNSAVED = "#FORMULA with no saved value"  # stands for such a cell of a workbook
SPREADSHEET_ERROR = re.compile(rf"#(?:(?:REF|VALUE|DIV/0|NUM|NULL|SPILL|CALC)!|NAME\?|N/A)|{UNSAVED}")
_IN_MEMORY = 1 << 27  # bytes of a file that may yet prove too large
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark begins this one
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Merged(NamedTuple):
    """A range of a sheet's cells, with its ends. Lines count from 1, and columns from 0."""

    top: int
    left: int
    bottom: int
    right: int
    covers_columns: bool = False  # a row below it has cells in several of its columns


@dataclass(frozen=True)
class Text:
    name: str
    content: str  # with \n between lines
    first_line: int = 1  # above 1 for a later part of a large file
    # Of a sheet: the numbers with a point that were typed as text, by column and line.
    typed: Mapping[int, Mapping[int, str]] = field(default_factory=dict, compare=False)
    merged: Sequence[Merged] = field(default=(), compare=False)  # of a sheet

    def below(self, line: int) -> str:
        skipped = line + 1 - self.first_line
        return "".join(self.content.split("\n", skipped)[skipped:])

    def line_at(self, offset: int) -> int:
        return self.content.count("\n", 0, offset) + self.first_line

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.name}, line {line}: {cause}")


def file_and_part(name: str) -> tuple[str, str | None]:
    """`model.xlsx#pm` names a part of a file, unless some file has that whole name."""
    if "#" not in name or os.path.exists(name):  # noqa: PTH110 (this one never raises)
        return name, None
    file, _, part = name.rpartition("#")
    return file, part


def read_bytes(name: str) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    with unpacked(name, _IN_MEMORY) as file, _reading(name):
        check_size(Path(name).stat().st_size)
        return file.read()


def first_bytes(name: str, count: int) -> bytes:
    """The start of the same. It is empty for a pipe, which can be read only once."""
    if not os.path.isfile(name):  # noqa: PTH113 (this one never raises)
        return b""
    with _reading(name), Path(name).open("rb") as file:
        return start_of(file, count)


@contextmanager
def unpacked(name: str, in_memory: int = 1) -> Iterator[IO[bytes]]:
    """A file to seek in. One that is gzipped, or a pipe, is unpacked into a temporary file, beyond so many bytes."""
    with ExitStack() as stack:
        with _reading(name):
            packed = stack.enter_context(Path(name).open("rb"))
            file: IO[bytes] = packed
            if is_gzipped(packed) or not Path(name).is_file():
                file = stack.enter_context(tempfile.SpooledTemporaryFile(in_memory))
                for part in parts(packed):  # `writelines` would keep them all in memory
                    file.write(part)
                file.seek(0)
        yield file


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error, ValueError) as error:
        raise InputError(f"{name}: cannot be read: {getattr(error, 'strerror', None) or error}") from None


def read_text(path: PathLike) -> Text:
    return decoded(os.fspath(path), read_bytes(os.fspath(path)))


def decoded(name: str, data: bytes) -> Text:
    """From UTF-8, UTF-16, UTF-32 or the encoding that the user gave, with any line ends.

    Other bytes become U+FFFD. They do no harm in a comment, and a number or an id that has one is refused.
    """
    if is_binary(data):
        raise not_text(name)
    content = _characters(data).lstrip("\ufeff").rstrip("\x1a")
    if not content or content.isspace():
        raise InputError(f"{name}: the file is empty")
    if "\r" in content:
        content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return Text(name, content)


def is_binary(data: bytes) -> bool:
    return b"\0" in data and (not (wide := wide_encoding(data)) or "\0" in data.decode(wide, "replace"))


def not_text(name: str) -> InputError:
    return InputError(f"{name}: this is not a text file; save it as CSV, Excel or Parquet")


def _characters(data: bytes) -> str:
    if wide := wide_encoding(data):
        return data.decode(wide, "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode(ADVICE.get().encoding or "utf-8", "replace")


def wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = (data[start:200:2].count(0) for start in (0, 1))
    if max(even, odd) > 0.4 * len(data[:200]) and not min(even, odd):  # UTF-16 with no mark
        return "utf-16-be" if even else "utf-16-le"
    return None
