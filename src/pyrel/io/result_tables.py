"""A result's tables as CSV or Parquet, such that they read back the same."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from pyrel.io.delimited import EXACT_FLOATS, FORMULA, guarded, unguarded
from pyrel.runtime import thread_count

TABLE_FORMATS = ("csv", "parquet")
MANY_ROWS = 10_000  # from which pyarrow writes a CSV file
_ROWS_AT_ONCE = 1 << 13
_MOST_THREADS = 8  # more would only wait for the disk


def text_and_float_columns(table: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The columns of text and those of floats, since a CSV file cannot say."""
    text = [str(name) for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    return text, [str(name) for name in table if table[name].dtype.kind == "f"]


def write_table(table: pd.DataFrame, path: Path) -> None:
    text = text_and_float_columns(table)[0]
    if path.suffix == ".parquet":
        table.astype(dict.fromkeys(text, "str")).to_parquet(path, index=False)
        return
    for name in text:
        risky = {cell: guarded(cell) for cell in table[name].unique() if isinstance(cell, str) and FORMULA.match(cell)}
        if risky:
            cells = table[name].astype(object)
            table = table.assign(**{name: cells.map(risky).where(cells.isin(risky), cells)})
    is_large = len(table) >= MANY_ROWS
    (table[:0] if is_large else table).to_csv(path, header=list(map(guarded, table)), index=False, lineterminator="\n")
    if is_large:
        _append_rows(table, text, path)


def _append_rows(table: pd.DataFrame, text: list[str], path: Path) -> None:
    """pyarrow writes on one thread, so each thread gives it some of the rows."""
    from pyarrow import csv

    rows = pa.Table.from_pandas(table.astype(dict.fromkeys(text, "string[pyarrow]")), preserve_index=False, nthreads=1)
    options = csv.WriteOptions(include_header=False, batch_size=_ROWS_AT_ONCE)

    def lines(first: int) -> pa.Buffer:
        csv.write_csv(rows.slice(first, _ROWS_AT_ONCE), written := pa.BufferOutputStream(), options)
        return written.getvalue()

    firsts, threads = range(0, len(table), _ROWS_AT_ONCE), min(thread_count(None), _MOST_THREADS)
    with path.open("ab") as file, ThreadPoolExecutor(threads, "pyrel") as pool:
        for k in range(0, len(firsts), 16 * threads):  # a slow disk must not let the text pile up
            file.writelines(pool.map(lines, firsts[k : k + 16 * threads]))


def read_back(path: Path, text: list[str], floats: list[str]) -> pd.DataFrame:
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    kinds: dict[str, Any] = dict.fromkeys(map(guarded, text), str) | dict.fromkeys(map(guarded, floats), float)
    blank = {guarded(name): [""] for name in floats}
    table: pd.DataFrame = pd.read_csv(path, dtype=kinds, keep_default_na=False, na_values=blank, **EXACT_FLOATS)
    table = table.rename(columns=unguarded)
    for name in text:
        if any(unguarded(cell) != cell for cell in table[name].unique()):
            table[name] = table[name].map(unguarded)
    return table
