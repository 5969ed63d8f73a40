"""The one place where an input file becomes text."""

import io
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import IO, NamedTuple, cast

from pyrel.errors import InputError
from pyrel.inputs.headings import ADVICE
from pyrel.io.packed import reading, unpacked
from pyrel.runtime import PathLike

UNSAVED = "#FORMULA with no saved value"  # stands for such a cell of a workbook
SPREADSHEET_ERROR = re.compile(rf"#(?:(?:REF|VALUE|DIV/0|NUM|NULL|SPILL|CALC)!|NAME\?|N/A)|{UNSAVED}")
NOT_TEXT = "this is not text; the file is damaged, or is not CSV, Excel or Parquet"
_PIECE = 1 << 18  # characters, which stay in the processor's cache
_UNDECODED = re.compile("[\udc80-\udcff]")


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


def is_text(start: bytes) -> bool:
    return "\0" not in start.decode(json.detect_encoding(start), "replace")


def read_text(path: PathLike) -> Text:
    with unpacked(path) as file:
        return decoded(os.fspath(path), file)


def decoded(name: str, file: IO[bytes]) -> Text:
    """All of a file that is open."""
    pieces = text_pieces(name, io.BufferedReader(cast(io.RawIOBase, file)), ADVICE.get().encoding)
    content = "".join(piece.content for piece in pieces).lstrip("\ufeff").rstrip("\x1a")
    if not content or content.isspace():
        raise InputError(f"{name}: the file is empty")
    return Text(name, content)


def text_pieces(name: str, file: io.BufferedReader, encoding: str | None = None) -> Iterator[Text]:
    """From UTF-8, UTF-16 or UTF-32, with any line ends. A piece ends with a line, unless that is very long.

    The `encoding` is for text that is none of those. Without it, such bytes become U+FFFD. They do no harm in a
    comment, and a number or an id that has one is refused.
    """
    line = 1
    with io.TextIOWrapper(file, json.detect_encoding(file.peek(4)), "surrogateescape") as stream, reading(name, "text"):
        while content := stream.read(_PIECE) + stream.readline(_PIECE):
            if not content.isascii() and _UNDECODED.search(content):
                content = content.encode(errors="surrogateescape").decode(encoding or "utf-8", "replace")
            piece = Text(name, content, line)
            if "\0" in content:
                raise piece.error(piece.line_at(content.index("\0")), NOT_TEXT)
            yield piece
            line += content.count("\n")
