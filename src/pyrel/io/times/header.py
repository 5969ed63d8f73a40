"""The header of a table of readings, which may have titles above it."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from pyrel.errors import InputError
from pyrel.io.delimited import DELIMITERS, HEADER_WITHIN
from pyrel.io.text import Text
from pyrel.io.times.blocks import TextFile
from pyrel.measurements.headings import SAMPLE
from pyrel.measurements.times.layout import Layout, NoReadingsError, layout_of


class Header(NamedTuple):
    skipped: int  # the lines above it
    delimiter: str
    cells: list[str]
    layout: Layout

    @property
    def width(self) -> int:
        """The cells of a row, up to the last that is read."""
        return max(*self.layout.across, *self.layout.columns.values()) + 1

    def rows_below(self, file: TextFile) -> Iterator[Text]:
        for block in file.blocks():
            if block.first_line <= self.skipped + 1:
                block = Text(block.name, block.below(self.skipped + 1), self.skipped + 2)
            last = block.content[block.content.rfind("\n") + 1 :]
            if (self.delimiter in last or last[:1].isdigit()) and last.count(self.delimiter) + 1 < self.width:
                cause = "the file ends in the middle of a row, so it may be cut short"
                raise block.error(block.line_at(len(block.content)), cause)
            if block.content and not block.content.isspace():
                yield block


def header_of(text: Text) -> Header:
    """The first line that is about as wide as the rows, and has the columns. A title can look like a wide table's."""
    lines = text.content.split("\n", HEADER_WITHIN + SAMPLE)[: HEADER_WITHIN + SAMPLE]
    rows = {delimiter: [_cells(line, delimiter) for line in lines] for delimiter in DELIMITERS}
    found: list[tuple[tuple[bool, bool, int], Header]] = []
    refusals: list[tuple[int, InputError]] = []
    for delimiter, cells in rows.items():
        filled = [sum(bool(cell.strip()) for cell in row) for row in cells]
        worded = (k for k, row in enumerate(cells[:HEADER_WITHIN]) if filled[k] and _may_be_header(row))
        for skipped in islice(worded, HEADER_WITHIN if max(filled) < 1000 else 10):
            below = [k for k in range(skipped + 1, len(cells)) if filled[k]][:SAMPLE]
            place = f"{text.name}, line {skipped + 1}"
            try:
                layout = layout_of(cells[skipped], [cells[k] for k in below], place)
            except NoReadingsError as error:
                refusals.append((filled[skipped], error))
                continue
            holds = all(filled[k] <= filled[skipped] + 1 for k in below[:3])
            rank = not layout.across, holds, filled[skipped]
            found.append((rank, Header(skipped, delimiter, cells[skipped], layout)))
            if not layout.across:
                break
    best = max(found, key=lambda each: each[0], default=None)
    if best and any(best[0][:2]):
        return best[1]
    if refusals:
        raise max(refusals, key=lambda each: each[0])[1]
    raise NoReadingsError(
        f"{text.name}: there is no header such as date, link_id, time in the first {HEADER_WITHIN} lines; "
        "name other headings with --columns"
    )


def _cells(line: str, delimiter: str) -> list[str]:
    with suppress(csv.Error):
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return []


def _may_be_header(row: list[str]) -> bool:
    return not row[0].strip() or any(re.match(r"\s*[^\W\d]", cell) for cell in row)
