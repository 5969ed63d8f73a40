"""A text file of any size, as blocks of whole rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pyrel.errors import InputError
from pyrel.io.packed import opened
from pyrel.io.text import Text, text_pieces

HEAD, BLOCK = 2 << 20, 16 << 20  # characters
_LONGEST_QUOTE, _LONGEST_LINE = 32 << 20, 64 << 20


@dataclass(frozen=True)
class TextFile:
    """A file, a `member` of a zip file, or a workbook's `sheet`."""

    name: str
    path: Path
    encoding: str | None = None
    member: str | None = None
    sheet: Text | None = None

    def head(self) -> Text:
        """Enough to find the header in."""
        for block in self.blocks(HEAD):
            if block.content.strip():
                return block
        raise InputError(f"{self.name}: the file is empty")

    def blocks(self, least: int | None = None) -> Iterator[Text]:
        """All but the last have at `least` so many characters, and end outside quotes unless one never closes."""
        if self.sheet:
            yield self.sheet
            return
        least, held, size, quotes = least or BLOCK, list[Text](), 0, 0
        with opened(self.path, self.member, name=self.name, in_pieces=True) as file:
            for piece in text_pieces(self.name, file, self.encoding):
                held.append(piece)
                size, quotes = size + len(piece.content), quotes + ('"' in piece.content and piece.content.count('"'))
                if size >= (_LONGEST_QUOTE if quotes % 2 else least) and piece.content.endswith("\n"):
                    yield _joined(held)
                    held, size, quotes = [], 0, 0
                elif size > _LONGEST_LINE:
                    raise piece.error(piece.first_line, "the line is far too long to be a table's")
        if held:
            yield _joined(held)


def _joined(pieces: list[Text]) -> Text:
    return Text(pieces[0].name, "".join(piece.content for piece in pieces).rstrip("\x1a"), pieces[0].first_line)
