"""Long tables, with a row for each reading."""

from collections.abc import Iterator

from pyrel.inputs.headings import ADVICE, Advice
from pyrel.inputs.table import Table
from pyrel.io.delimited import read_delimited
from pyrel.io.text import Text
from pyrel.io.times import blocks
from pyrel.io.times.cells import Cutter
from pyrel.io.times.header import Header


def pieces(file: blocks.TextFile, header: Header) -> Iterator[Table]:
    """A small file is read as any table is, and so is a block of a large one whose rows are irregular."""
    layout, cutter = header.layout, Cutter(header.delimiter)
    for k, block in enumerate(header.rows_below(file)):
        small = k == 0 and len(block.content) < blocks.HEAD
        table = None if small else cutter.table(block, len(header.cells), layout.columns, [layout.meaning.measure])
        yield _carefully(block, header) if table is None else table


def _carefully(block: Text, header: Header) -> Table:
    columns, measure = header.layout.columns, header.layout.meaning.measure
    known = {k: column for column, k in columns.items()}
    names = [known.get(k, cell.strip() and f"unused_{k}") for k, cell in enumerate(header.cells)]
    token = ADVICE.set(Advice({}, None))  # the header has had the user's word already
    try:
        table = read_delimited(block, ["id"], [measure], ["date"], at=(block.first_line - 2, header.delimiter, names))
    finally:
        ADVICE.reset(token)
    return Table(table.frame[list(columns)], block.name, table.line_of, table.notes)
