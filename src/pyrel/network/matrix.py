"""A matrix of trips on its way in, a block of rows at a time, in memory that follows its cells with trips."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pyrel.arrays import Flags, Floats, Ids, Integers
from pyrel.errors import InputError, counted, first_few, warn
from pyrel.inputs.ids import alike, as_ids, is_readable
from pyrel.inputs.table import Table
from pyrel.inputs.totals import margins, may_be_margins

BLOCK = 1 << 19  # cells


class Matrix:
    """The cells that have trips, sorted by origin and destination. Its attributes are those of a `Demand`."""

    def __init__(self, blocks: Iterable[Any], origins: Ids, destinations: Ids, source: str) -> None:
        """The `blocks` are arrays of whole rows, in the order of the `origins`. NaN is a missing cell."""
        self.source, self.notes, self.facts = source, list[str](), list[str]()
        self._origins, self._destinations = origins, destinations
        for labels in (origins, destinations):
            if len(repeated := labels[pd.Index(labels).duplicated()]):
                raise InputError(f"{source} has a zone more than once: {first_few(repeated.tolist())}")
        if not (len(origins) and len(destinations)):
            raise InputError(f"{source}: there are no rows")
        ends = alike(origins, destinations)
        self.zone_id: Ids = np.unique(np.concatenate(ends))
        row_zone, column_zone = (np.searchsorted(self.zone_id, each).astype(np.int32) for each in ends)
        self._gather(self._checked(blocks), row_zone, column_zone)

    @classmethod
    def of_values(cls, matrix: ArrayLike | pd.DataFrame, zones: Iterable[int | str] | None, source: str) -> "Matrix":
        if isinstance(matrix, pd.DataFrame):
            if zones is not None:
                raise InputError("a DataFrame's zones are its labels; to give it others, pass matrix.to_numpy()")
            return cls._of_frame(matrix, source)
        values = np.asarray(matrix)
        ids = as_ids(np.arange(1, len(np.atleast_1d(values)) + 1) if zones is None else zones)
        if values.shape != (len(ids), len(ids)):
            raise InputError(f"a demand matrix for {counted(len(ids), 'zone')} cannot have shape {values.shape}")
        return cls((values[rows] for rows in row_blocks(*values.shape)), _labels(ids, source, "row"), ids, source)

    @classmethod
    def _of_frame(cls, frame: pd.DataFrame, source: str) -> "Matrix":
        rows, columns, left_out = list(frame.index), list(frame.columns), []
        doubtful_rows, doubtful_columns = may_be_margins(rows), may_be_margins(columns)
        if doubtful_rows.any() or doubtful_columns.any():
            values = frame.apply(pd.to_numeric, errors="coerce").to_numpy(np.float64, na_value=np.nan)
            foot, side = margins(values, rows, ~doubtful_columns), margins(values.T, columns, ~doubtful_rows)
            for kind, labels, marked in (("row", rows, foot), ("column", columns, side)):
                left_out += [f"the {kind} {_shown(labels[k])}" for k in np.flatnonzero(marked)]
            frame = frame.iloc[np.flatnonzero(~foot), np.flatnonzero(~side)]
        notes = [warn(f"{source}: these are taken as totals, and left out: {first_few(left_out)}")] if left_out else []
        blocks = (frame.iloc[each].to_numpy() for each in row_blocks(*frame.shape))
        matrix = cls(blocks, _labels(frame.index, source, "row"), _labels(frame.columns, source, "column"), source)
        matrix.notes[:0] = notes
        return matrix

    def note(self, message: str) -> None:
        self.notes.append(warn(message))

    def place(self, cell: int) -> str:
        """Cells count along the rows."""
        row, column = divmod(int(cell), len(self._destinations))
        return f"{self.source}, from {self._origins[row]} to {self._destinations[column]}"

    def _checked(self, blocks: Iterable[Any]) -> Iterator[Floats]:
        """With 0 in missing cells, and in the bad ones that `check` goes on past."""
        start, missing, first_missing = 0, 0, 0
        for block in blocks:
            if block.dtype.kind in "iuf":
                values = block.astype(np.float64, order="C").ravel()
                doubtful = np.flatnonzero((values < 0) | (values == np.inf))
            else:
                values, doubtful = np.zeros(block.size), np.arange(block.size)
            if len(doubtful):
                cells = _Cells(self, start + doubtful, block.ravel()[doubtful])
                values[doubtful] = cells.numbers("demand", blank=True, stand_in=0)
            blank: Flags = np.isnan(values)
            if blank.any():
                first_missing = first_missing if missing else start + int(blank.argmax())
                missing += int(blank.sum())
                values[blank] = 0
            start += block.size
            yield values.reshape(block.shape)
        if missing:
            others = f" ({counted(missing - 1, 'more cell')} like it)" * (missing > 1)
            self.note(f"{self.place(first_missing)}: blank cells are taken as no trips{others}")

    def _gather(self, blocks: Iterable[Floats], row_zone: Integers, column_zone: Integers) -> None:
        zones, width, order = len(self.zone_id), len(column_zone), np.argsort(column_zone)
        in_order, never = bool((np.diff(column_zone) > 0).all()), np.iinfo(np.int64).max
        own_column = np.full(zones, -1)
        own_column[column_zone] = np.arange(width)
        first_cell, inner, counts = np.full(zones, never), np.zeros(zones), np.zeros(len(row_zone), np.int64)
        destination, trips, start = np.empty(0, np.int32), np.empty(0), 0
        for block in blocks:
            rows, filled = np.arange(start, start + len(block)), block != 0
            down, across = np.flatnonzero(filled.any(axis=1)), np.flatnonzero(filled.any(axis=0))
            np.minimum.at(first_cell, row_zone[rows[down]], rows[down] * width + filled.argmax(axis=1)[down])
            np.minimum.at(first_cell, column_zone[across], rows[filled.argmax(axis=0)[across]] * width + across)
            square = np.flatnonzero(own_column[row_zone[rows]] >= 0)
            diagonal = square, own_column[row_zone[rows[square]]]
            inner[row_zone[rows[square]]], filled[diagonal] = block[diagonal], False
            if not in_order:
                block, filled = block[:, order], filled[:, order]
            counts[rows], end = filled.sum(axis=1), len(trips)
            for array in (destination, trips):  # in place, so that no second copy is ever held
                array.resize(end + counts[rows].sum(), refcheck=False)
            destination[end:], trips[end:] = np.broadcast_to(column_zone[order], block.shape)[filled], block[filled]
            start += len(block)
        if (np.diff(row_zone) < 0).any():
            by_zone, edges = np.argsort(row_zone), np.append(0, np.cumsum(counts))
            trips = np.concatenate([trips[edges[row] : edges[row + 1]] for row in by_zone])
            destination = np.concatenate([destination[edges[row] : edges[row + 1]] for row in by_zone])
            row_zone, counts = row_zone[by_zone], counts[by_zone]
        self.origin, self.destination, self.trips = np.repeat(row_zone, counts), destination, trips
        self.intrazonal_zone = np.flatnonzero(inner).astype(np.int32)
        self.intrazonal_trips = inner[self.intrazonal_zone]
        self.places = {int(zone): self.place(first_cell[zone]) for zone in np.flatnonzero(first_cell < never)}


def row_blocks(rows: int, columns: int, multiple: int = 1) -> Iterator[slice]:
    """A block has some `multiple` of rows, unless that would make it far too large."""
    usual = max(1, BLOCK // max(1, columns))
    step = min(max(usual // multiple, 1) * multiple, 16 * usual)
    return (slice(start, start + step) for start in range(0, rows, step))


class _Cells(Table):
    """Some cells of a matrix, to be judged as a column of trips is."""

    def __init__(self, matrix: Matrix, cells: Integers, values: Any) -> None:
        super().__init__(pd.DataFrame({"demand": values}), matrix.source)
        self._matrix, self._cells = matrix, cells

    def place(self, row: int) -> str:
        return self._matrix.place(self._cells[row])


def _shown(label: Any) -> str:
    return "with no label" if pd.isna(label) or not str(label).strip() else repr(str(label))


def _labels(labels: Any, source: str, kind: str) -> Ids:
    ids = as_ids(labels)
    if ids.dtype == object:
        if (blank := (ids == "") | np.asarray(pd.isna(labels))).any():
            which = f"{kind} after {ids[blank.argmax() - 1]}" if blank.argmax() else f"first {kind}"
            raise InputError(f"{source}: the {which} has no zone as its label")
        if odd := [label for label in ids if not is_readable(label)]:
            raise InputError(
                f"{source}: the zone {odd[0][:40]!r} has characters that cannot be read; save the file as UTF-8, "
                "or give its --encoding"
            )
    return ids
