"""The one place where an input file becomes text."""

import codecs
import gzip
import os
import zlib
from dataclasses import dataclass
from pathlib import Path

from pyrel.errors import InputError
from pyrel.io.headings import ADVICE
from pyrel.runtime import PathLike

_LARGEST_FILE = 8 << 30
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark begins this one
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class Text:
    name: str
    content: str  # with \n between lines

    def line_at(self, offset: int) -> int:
        return self.content.count("\n", 0, offset) + 1

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.name}, line {line}: {cause}")


def read_bytes(name: str) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    try:
        return _bytes(Path(name))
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


def _bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        parts, size = [], 0
        while part := source.read(1 << 26):
            parts.append(part)
            size += len(part)
            if size > _LARGEST_FILE:
                raise ValueError(f"it holds more than {_LARGEST_FILE >> 30} GiB")
    return b"".join(parts)


def is_binary(data: bytes) -> bool:
    return b"\0" in data and (not (wide := _wide_encoding(data)) or "\0" in data.decode(wide, "replace"))


def not_text(name: str) -> InputError:
    return InputError(f"{name}: this is not a text file; save it as CSV, Excel or Parquet")


def _characters(data: bytes) -> str:
    if wide := _wide_encoding(data):
        return data.decode(wide, "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode(ADVICE.get().encoding or "utf-8", "replace")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = (data[start:200:2].count(0) for start in (0, 1))
    if max(even, odd) > 0.4 * len(data[:200]) and not min(even, odd):  # UTF-16 with no mark
        return "utf-16-be" if even else "utf-16-le"
    return None
