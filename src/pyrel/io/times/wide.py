"""Wide tables: a row for each date with a column for each link, or the other way round."""

import csv
import io
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd

from pyrel.inputs.table import Table
from pyrel.io.delimited import unguarded
from pyrel.io.text import Text
from pyrel.io.times.blocks import TextFile
from pyrel.io.times.cells import Cutter
from pyrel.io.times.header import Header
from pyrel.measurements.times.readings import PIECE, categories, lengthened


def pieces(file: TextFile, header: Header) -> Iterator[Table]:
    """The cells are gathered in one column, since there may be tens of thousands of columns."""
    cutter, rows = Cutter(header.delimiter), (row for block in header.rows_below(file) for row in _rows(block, header))
    while some := dict(islice(rows, max(1, PIECE // len(header.cells)))):
        yield _piece(file.name, some, header, cutter)


def _rows(block: Text, header: Header) -> Iterator[tuple[int, list[str]]]:
    named, width = max(k for k, cell in enumerate(header.cells) if cell.strip()) + 1, header.width
    reader = csv.reader(io.StringIO(block.content), delimiter=header.delimiter, skipinitialspace=True)
    line, lines = block.first_line, block.content.count("\n")
    try:
        for row in reader:
            if any(map(str.strip, row[named:])):
                raise block.error(line, f"the row has more cells than the header's {named}")
            if reader.line_num >= lines and row and row[-1].endswith("\n"):
                raise csv.Error
            if any(row):
                yield line, row[:width] + [""] * (width - len(row))
            line = block.first_line + reader.line_num
    except csv.Error:
        raise block.error(line, "a quote opens in this row, and never closes") from None


def _piece(name: str, rows: dict[int, list[str]], header: Header, cutter: Cutter) -> Table:
    layout, lines, cells = header.layout, list(rows), np.array(list(rows.values()), object)
    labels = pd.DataFrame({column: list(map(unguarded, cells[:, k])) for column, k in layout.columns.items()})
    values = cells[:, list(layout.across)].ravel()
    values[values == ""] = None
    table = lengthened(Table(labels, name, lines.__getitem__), values, layout)
    texts = table.frame["time"].to_numpy(object)
    if cutter.decimal and ("." if cutter.decimal == "," else ",") not in (written := "\0".join(texts)):
        with suppress(ValueError):
            table.frame["time"] = np.array(written.replace(",", ".").replace("_", "?").split("\0"), np.float64)
            return table
    table.frame["time"] = categories(pd.Series(texts))
    cutter.normalise(table, "time")
    return table
