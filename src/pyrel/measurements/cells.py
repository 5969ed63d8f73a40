"""The cells of measurements. Millions of rows have few distinct ones, and each of those is looked at once."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats, Ids, Integers
from pyrel.inputs.ids import id_text
from pyrel.inputs.table import NUMBER, Table

_NUMBER = re.compile(NUMBER)
_GROUPED = re.compile(r"\s*[1-9]\d{0,2}(?:[.,\s'’]\d{3})+(?:[.,]\d*)?\s*")


def distinct_cells(column: pd.Series | Ids) -> tuple[Integers, list[str]]:
    """Each row's place among a column's texts, which are in order of appearance. The last is that of blank cells."""
    codes, cells = pd.factorize(column)
    texts = cells.astype(str).tolist() if cells.dtype.kind == "M" else np.asarray(cells, object).tolist()
    return codes, [*map(str, texts), ""]


def by_cell(column: pd.Series | Ids, function: Callable[[str], object], dtype: type = object) -> Any:
    """For each row, the function of its cell's text."""
    codes, texts = distinct_cells(column)
    return np.array(list(map(function, texts)), dtype)[codes]


def lenient_numbers(table: Table, name: str) -> tuple[Floats, Flags]:
    """A column's values, with NaN where there is none, and the cells that hold something else than a finite number.

    Thousands marks are refused: to leave those rows out would be to lose just the largest values.
    """
    column = table.frame[name]
    values = column.to_numpy(float, na_value=np.nan) if column.dtype.kind in "iuf" else by_cell(column, _number, float)
    if (bad := np.isinf(values)).any():
        grouped = bad.copy()
        grouped[bad] = by_cell(column[bad], _GROUPED.fullmatch, bool)
        table.refuse(grouped, lambda _: f"{name} has a thousands mark; write the numbers without")
        values = np.where(bad, np.nan, values)
    return values, bad


def _number(cell: str) -> float:
    return float(text) if _NUMBER.fullmatch(text := cell.strip()) else np.inf if text else np.nan


def cell(piece: Table, name: str, row: int) -> str:
    """As a message quotes it."""
    value = piece.frame[name].iloc[row]
    return "blank" if pd.isna(value) or not str(value).strip() else repr(id_text(value)[:40])
