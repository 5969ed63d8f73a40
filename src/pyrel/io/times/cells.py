"""The quick way from a block of regular rows to columns."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from pyrel.inputs.table import Table
from pyrel.io.delimited import normalise_decimal_marks
from pyrel.io.text import Text


class Cutter:
    """Knows a file's delimiter, and its `decimal` mark, which is empty until some block has shown it."""

    def __init__(self, delimiter: str) -> None:
        self._delimiter, self.decimal = delimiter, "." if delimiter == "," else ""

    def table(self, block: Text, width: int, columns: Mapping[str, int], numbers: Collection[str]) -> Table | None:
        """Some `columns`, by position. None unless each line is empty or a row of `width` cells."""
        frame = self._frame(block, width, columns, numbers) if self.decimal else None
        frame = self._frame(block, width, columns, ()) if frame is None else frame
        if frame is None or ('"' in block.content and len(frame) != block.content.removesuffix("\n").count("\n") + 1):
            return None
        lines, first = np.flatnonzero(frame.notna().to_numpy().any(axis=1)), block.first_line
        frame = frame if len(lines) == len(frame) else frame.iloc[lines].copy()
        table = Table(frame, block.name, lambda row: first + int(lines[row]))
        for name in numbers:
            if frame[name].dtype.kind != "f":
                self.normalise(table, name)
        return table

    def normalise(self, table: Table, name: str) -> None:
        """Give decimal points to a column of categories. What could be a thousands mark is refused."""
        column = table.frame[name]
        written = "".join(column.cat.categories)
        marks = [mark for mark in ".," if mark in written]
        if any(mark != self.decimal for mark in marks):
            normalise_decimal_marks(table, [name], self._delimiter)
            self.decimal = marks[0] if len(marks) == 1 else self.decimal
        elif marks == [","]:
            table.frame[name] = column.map(lambda cell: cell.replace(",", "."), "ignore")

    def _frame(
        self, block: Text, width: int, columns: Mapping[str, int], numbers: Collection[str]
    ) -> pd.DataFrame | None:
        import pyarrow as pa
        from pyarrow import csv

        names, text = {k: name for name, k in columns.items()}, pa.dictionary(pa.int32(), pa.string())
        try:
            frame: pd.DataFrame = csv.read_csv(
                pa.BufferReader(block.content.encode()),
                csv.ReadOptions(column_names=[names.get(k, str(k)) for k in range(width)], block_size=4 << 20),
                csv.ParseOptions(delimiter=self._delimiter, ignore_empty_lines=False),
                csv.ConvertOptions(
                    include_columns=list(columns),
                    column_types={name: pa.float64() if name in numbers else text for name in columns},
                    null_values=[""],
                    strings_can_be_null=True,
                    decimal_point=self.decimal or ".",
                    check_utf8=False,
                ),
            ).to_pandas()
        except pa.ArrowInvalid:
            return None
        return frame
