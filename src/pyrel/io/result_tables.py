"""A result's tables as CSV or Parquet, such that they read back the same."""

import importlib.util
from pathlib import Path
from typing import Any

import pandas as pd

from pyrel.errors import optional
from pyrel.io.delimited import EXACT_FLOATS, FORMULA, unguarded

TABLE_FORMATS = ("csv", "parquet")
_MANY_ROWS = 200_000


def kinds_of(table: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The columns of text and those of floats, since a CSV file cannot say."""
    text = [str(name) for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    return text, [str(name) for name in table if table[name].dtype.kind == "f"]


def write_table(table: pd.DataFrame, path: Path) -> None:
    text = kinds_of(table)[0]
    if path.suffix == ".parquet":
        optional("pyarrow", "Parquet")
        table.astype(dict.fromkeys(text, "str")).to_parquet(path, index=False)
        return
    for name in text:
        risky = {cell: "'" + cell for cell in table[name].unique() if isinstance(cell, str) and FORMULA.match(cell)}
        if risky:
            table = table.assign(**{name: table[name].map(risky).fillna(table[name])})
    if len(table) < _MANY_ROWS or not importlib.util.find_spec("pyarrow"):
        table.to_csv(path, index=False, lineterminator="\n")
        return
    arrow, csv = optional("pyarrow", "CSV"), optional("pyarrow.csv", "CSV")  # it is ten times as fast
    columns = arrow.Table.from_pandas(table.astype(dict.fromkeys(text, "str")), preserve_index=False)
    with path.open("wb") as file:
        file.write(table[:0].to_csv(index=False, lineterminator="\n").encode())
        csv.write_csv(columns, file, csv.WriteOptions(include_header=False))


def read_back(path: Path, text: list[str], floats: list[str]) -> pd.DataFrame:
    if path.suffix == ".parquet":
        optional("pyarrow", f"{path}: Parquet")
        return pd.read_parquet(path)
    kinds: dict[str, Any] = dict.fromkeys(text, str) | dict.fromkeys(floats, float)
    blank = {name: [""] for name in floats}
    table: pd.DataFrame = pd.read_csv(path, dtype=kinds, keep_default_na=False, na_values=blank, **EXACT_FLOATS)
    for name in text:
        if any(unguarded(cell) != cell for cell in table[name].unique()):
            table[name] = table[name].map(unguarded)
    return table
