"""Measured times or speeds on their way in, a piece at a time."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from pyrel.errors import InputError
from pyrel.inputs.table import Columns, Table
from pyrel.measurements.headings import SAMPLE
from pyrel.measurements.times.layout import Layout, Meaning, layout_of

PIECE = 500_000  # readings


@dataclass(frozen=True, eq=False, repr=False)
class Readings:
    """Measured times or speeds, which are read in pieces each time that they are used.

    Each piece is a `Table` with a row for each reading, which knows the row's file and line. Its columns are `date`,
    `id`, and `time` or `speed`. It may have the other columns of `headings.FORMS`, and a detector's `flow` and
    `miles`. Cells are as they were written, and not yet checked.

    Attributes:
        source: the file's name, or what the table is.
        meaning: what the headings say of the ids and the values.
        facts: how it is read.
        notes: the warnings that opening it gave.
        miles: the lengths of segments, where the export lists them. Each has one for every time that it was drawn, with
            the ordinal of its first day, or 0.
    """

    source: str
    meaning: Meaning
    _pieces: Sequence[Callable[[], Iterator[Table]]]
    facts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    miles: Mapping[str, Collection[tuple[int, float]]] = field(default_factory=dict)

    def __iter__(self) -> Iterator[Table]:
        for pieces in self._pieces:
            yield from (piece for piece in pieces() if len(piece))

    def __content__(self) -> object:
        hashes = [str(pd.util.hash_pandas_object(piece.frame, index=False).sum()) for piece in self]
        return tuple(self.meaning), {segment: sorted(own) for segment, own in self.miles.items()}, hashes

    def __repr__(self) -> str:
        return f"<Readings of {self.source}>"


def readings_of(times: Readings | Columns) -> Readings:
    """From Python: a long or a wide table, with the headings that a file may have."""
    if isinstance(times, Readings):
        return times
    if not isinstance(times, Table | pd.DataFrame | Mapping):
        raise InputError(
            f"times must be a DataFrame, a mapping of columns or what read_times returns, not {type(times).__name__}"
        )
    try:
        table = times if isinstance(times, Table) else Table(pd.DataFrame(times), "the table of times")
    except ValueError as error:
        raise InputError(f"the table of times: {error}") from None
    frame = table.frame
    labels = frame.index.to_frame(index=False).set_axis([name or "" for name in frame.index.names], axis=1)
    labels = labels.loc[:, [name not in frame.columns for name in labels.columns]]
    whole = pd.concat([labels, frame.reset_index(drop=True)], axis=1)
    whole = whole if isinstance(frame.index, pd.MultiIndex) else whole.set_axis(frame.index.rename(None))
    layout = frame_layout(whole, table.source)
    pieces = partial(frame_pieces, Table(whole, table.source, table.line_of), layout)
    return Readings(table.source, layout.meaning, [pieces], layout.facts, tuple(table.notes))


def frame_layout(frame: pd.DataFrame, source: str) -> Layout:
    headings = [re.sub(r"^(Unnamed: 0|__index_level_0__)$", "", str(name)) for name in frame.columns]
    return layout_of(headings, frame.head(SAMPLE).to_numpy(object).astype(str).tolist(), source)


def frame_pieces(table: Table, layout: Layout) -> Iterator[Table]:
    step = max(1, PIECE // max(1, len(layout.across)))
    for first in range(0, len(table), step):
        rows = table.frame.iloc[first : first + step]
        labels = rows.iloc[:, list(layout.columns.values())].set_axis(list(layout.columns), axis=1)
        piece = Table(labels, table.source, table.line_of and partial(_below, table.line_of, first))
        if layout.across:
            cells = rows.iloc[:, list(layout.across)]
            numeric = all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in set(cells.dtypes))
            piece = lengthened(piece, cells.to_numpy(np.float64 if numeric else object).ravel(), layout)
        yield piece


def _below(line_of: Callable[[int], int], first: int, row: int) -> int:
    return line_of(first + row)


def lengthened(labels: Table, cells: np.ndarray, layout: Layout) -> Table:
    """A row for each filled cell of a wide table. `cells` has those under `layout.across`, row after row."""
    filled = np.flatnonzero(pd.notna(cells))
    row, column = np.divmod(filled, len(layout.across))
    frame = pd.DataFrame(index=labels.frame.index[row])
    for name, values in labels.frame.items():
        frame[name] = categories(values)[row]
    frame["date" if "id" in labels else "id"] = categories(pd.Series(list(layout.across.values())))[column]
    frame["time"] = cells[filled]
    line_of = labels.line_of
    return Table(frame, labels.source, line_of and (lambda each: line_of(int(row[each]))))


def categories(values: pd.Series) -> pd.Categorical:
    codes, cells = pd.factorize(values)
    return pd.Categorical.from_codes(codes, pd.Index(np.asarray(cells, object), dtype=object))
