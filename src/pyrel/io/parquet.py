"""A table in Parquet, with the index that pandas may have saved beside it."""

from contextlib import suppress
from typing import Any

import pandas as pd
import pyarrow as pa

from pyrel.io.limits import check_rows, check_size
from pyrel.io.packed import reading


def read_parquet(name: str, data: bytes) -> tuple[pd.DataFrame, pd.Index | None]:
    """The columns, among them any index that has a name; and the rows' labels, if pandas had other than its own."""
    from pyarrow import parquet

    with reading(name, "Parquet", pa.ArrowException):
        file = parquet.ParquetFile(pa.BufferReader(data))
        check_rows(file.metadata.num_rows)
        check_size(sum(file.metadata.row_group(k).total_byte_size for k in range(file.num_row_groups)))
        table = file.read()
        names = table.column_names  # they may be repeated
        numbered = table.rename_columns([str(k) for k in range(len(names))]).replace_schema_metadata(None)
        frame: pd.DataFrame = numbered.to_pandas().set_axis(names, axis=1)
    labels = _labels(frame, table.schema)
    frame = frame.drop(columns=[column for column in names if column.startswith("__index_level")])
    if labels is not None and labels.name and labels.name not in frame:
        frame = pd.concat([frame, pd.Series(labels)], axis=1)
    return frame, labels


def _labels(frame: pd.DataFrame, schema: Any) -> pd.Index | None:
    """An index of evenly spaced numbers is no column of the file, only an entry in its metadata."""
    with suppress(ValueError, TypeError, KeyError, OverflowError):
        (index,) = schema.pandas_metadata["index_columns"]
        if isinstance(index, str):
            return pd.Index(frame[index].to_numpy(), name=None if index.startswith("__index_level") else index)
        labels = pd.RangeIndex(index["start"], index["stop"], index["step"], name=index["name"] and str(index["name"]))
        if len(labels) == len(frame) and (labels.name or (labels.start, labels.step) != (0, 1)):
            return labels
    return None
