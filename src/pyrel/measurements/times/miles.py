"""The miles of an export's segments, some of which are drawn anew from time to time."""

from collections.abc import Collection, Mapping

import numpy as np

from pyrel.arrays import Flags, Floats, Ids, Integers
from pyrel.errors import InputError
from pyrel.inputs.ids import id_text
from pyrel.inputs.table import Table
from pyrel.measurements.cells import cell
from pyrel.measurements.days import CALENDAR, Calendar

_SAME = 0.01  # lengths that differ by a smaller share are one
_DAY_BITS = 27


class Miles:
    """By segment: its `length`, or NaN, and whether it was `redrawn` between the readings that are used.

    The length of one that has had several is that at the first of those readings.
    """

    def __init__(self, ids: Ids, listed: Mapping[str, Collection[tuple[int, float]]]) -> None:
        self.length, self.redrawn = np.full(len(ids), np.nan), np.zeros(len(ids), bool)
        self._changes, versions = np.zeros(len(ids), bool), dict[int, float]()
        for place, own in enumerate(sorted(listed.get(id_text(each), ())) for each in ids.tolist()):
            lengths = [length for _, length in own]
            if lengths and max(lengths) <= (1 + _SAME) * min(lengths):
                self.length[place] = lengths[-1]
            elif lengths:
                self._changes[place] = True
                for start, length in own:
                    key = (place << _DAY_BITS) + start * (start != own[0][0])  # the first holds for earlier days too
                    versions[key] = length if abs(versions.get(key, length) - length) <= _SAME * length else np.nan
        self._starts, self._lengths = np.array(list(versions), np.int64), np.array(list(versions.values()))

    def factors(self, piece: Table, kept: Flags, places: Integers, day: Integers, calendar: Calendar) -> Floats:
        """What turns each row's time into that over its segment's `length`, at the same speed."""
        factor, rows = np.ones(len(piece)), np.flatnonzero(kept & self._changes[places])
        if not len(rows):
            return factor
        if calendar.doubt or calendar.kind != CALENDAR:
            raise InputError(calendar.doubt or f"{piece.source}: some segments were redrawn, so its days must be dates")
        own = places[rows]
        length = self._lengths[np.searchsorted(self._starts, (own << _DAY_BITS) + day[rows], "right") - 1]
        if np.isnan(length).any():
            row = int(rows[np.isnan(length).argmax()])
            raise InputError(
                f"{piece.place(row)}: segment {cell(piece, 'id', row)} is listed with several miles for that day; "
                "give each of its rows in the list of segments an active_start_date, or keep one"
            )
        segments, first = np.unique(own, return_index=True)
        self.length[segments] = np.where(np.isnan(self.length[segments]), length[first], self.length[segments])
        factor[rows] = self.length[own] / length
        self.redrawn[own[np.abs(factor[rows] - 1) > _SAME]] = True
        return factor
