"""Long and wide tables in Parquet, a batch of rows at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from pyrel.errors import InputError
from pyrel.inputs.table import Table
from pyrel.io.packed import reading
from pyrel.measurements.headings import SAMPLE
from pyrel.measurements.times.layout import Layout
from pyrel.measurements.times.readings import PIECE, Readings, frame_layout, frame_pieces


def read(name: str, path: Path) -> Readings:
    with _opened(name, path) as file:
        first = next(file.iter_batches(SAMPLE), None)
        if first is None:
            raise InputError(f"{name}: there are no rows")
        frame = first.to_pandas(ignore_metadata=True)
    order = sorted(frame.columns, key=lambda column: column != "__index_level_0__")  # pandas writes its index last
    layout = frame_layout(frame[order], name)
    if not layout.across:
        order = [order[k] for k in layout.columns.values()]
        layout = layout._replace(columns={column: k for k, column in enumerate(layout.columns)})
    return Readings(name, layout.meaning, [partial(_pieces, name, path, order, layout)], layout.facts)


def _pieces(name: str, path: Path, columns: list[str], layout: Layout) -> Iterator[Table]:
    with _opened(name, path) as file:
        first = 1
        for batch in file.iter_batches(max(256, PIECE // max(1, len(layout.across))), columns=columns):
            frame = batch.to_pandas(ignore_metadata=True, strings_to_categorical=True, date_as_object=False)[columns]
            yield from frame_pieces(Table(frame.set_axis(pd.RangeIndex(first, first + len(frame))), name), layout)
            first += len(frame)


@contextmanager
def _opened(name: str, path: Path) -> Iterator[Any]:
    from pyarrow import ArrowException, parquet

    with reading(name, "Parquet", ArrowException), path.open("rb") as file:
        yield parquet.ParquetFile(file)
