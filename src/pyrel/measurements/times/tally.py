"""Sums of readings by period, day and id, gathered a piece at a time."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats, Ids, Integers
from pyrel.errors import InputError
from pyrel.inputs.ids import id_text
from pyrel.inputs.table import Table
from pyrel.measurements.account import Account
from pyrel.measurements.cells import by_cell, cell
from pyrel.measurements.choice import Chooser, Chosen
from pyrel.measurements.days import MOMENT_BITS
from pyrel.measurements.times.repeats import Seen

CONFLICTING = "conflicting"
_MOST_CELLS = 500_000_000
_PERIOD_BITS = 20


class Daily(NamedTuple):
    """One period's days by ids."""

    dates: Ids
    mean: Floats
    readings: Integers


class Tally:
    def __init__(self, chooser: Chooser, ids: Ids, account: Account) -> None:
        self._calendar, self._periods, self._account = chooser.calendar, chooser.periods, account
        self._place = {id_text(each): k for k, each in enumerate(ids.tolist())}
        self._width = len(ids)
        self._days: dict[int, int] = {}  # the row of the sums for each day of each period
        self._sums: dict[str, Floats] = {}
        self._counts: dict[str, Integers] = {}
        self._seen = Seen()

    def places(self, piece: Table) -> Integers:
        """Of each row's id among the known ones, or -1."""
        known = self._place
        return np.asarray(by_cell(piece.frame["id"], lambda text: known.get(text) or known.get(id_text(text), -1), int))

    def add(
        self, piece: Table, chosen: Chosen, places: Integers, values: Mapping[str, Floats], also: Flags | bool = False
    ) -> None:
        """Add the values that are not NaN, of the kept rows and `also` some. Of one id and time, the first is used."""
        kept = chosen.kept
        rows = np.flatnonzero(kept | also)
        codes, days = pd.factorize((chosen.day[rows] << _PERIOD_BITS) + chosen.period[rows])
        row_of_day = np.array([self._days.setdefault(day, len(self._days)) for day in days.tolist()], np.int64)
        cells = row_of_day[codes] * self._width + places[rows]
        self._make_room(piece.source, values)
        suspect = np.any([counts[cells] > 0 for counts in self._counts.values()], axis=0)
        again, other = self._seen.repeated((cells << MOMENT_BITS) + chosen.moment[rows], values["value"][rows], suspect)
        if again.any():
            repeated, conflicting = np.zeros((2, len(piece)), bool)
            repeated[rows[again]], conflicting[rows[other]] = True, True
            self._account.fault(piece, kept, conflicting, CONFLICTING, lambda row: self._repeat(piece, row))
            self._account.drop(kept, repeated, "repeated")
            rows, cells = rows[~again], cells[~again]
        for name, every in values.items():
            own = every[rows]
            there = ~np.isnan(own)
            np.add.at(self._sums[name], cells[there], own[there])
            np.add.at(self._counts[name], cells[there], np.ones(there.sum(), np.int32))

    def _repeat(self, piece: Table, row: int) -> str:
        which, when = cell(piece, "id", row).strip("'"), cell(piece, "date", row).strip("'")
        return f"{self._account.noun} {which} has an earlier row for {when}, with another value"

    def _make_room(self, source: str, names: Mapping[str, Floats]) -> None:
        size = len(self._days) * self._width
        if size > _MOST_CELLS or len(self._periods) >> _PERIOD_BITS:
            raise InputError(
                f"{source}: {len(self._days):,} days of {self._width:,} {self._account.noun}s are too many to hold; "
                "choose fewer with --dates"
            )
        for name in names:
            # In place: a copy would double the memory.
            self._sums.setdefault(name, np.zeros(0)).resize(size, refcheck=False)
            self._counts.setdefault(name, np.zeros(0, np.int32)).resize(size, refcheck=False)

    def means(self, name: str) -> dict[str, Daily]:
        """By period, for those that have rows. This ends the tally of that value, to free its memory."""
        self._seen = Seen()
        day, period = np.divmod(np.array(list(self._days), np.int64), 1 << _PERIOD_BITS)
        if name not in self._sums or not len(day):
            return {}
        sums, counts = self._sums.pop(name).reshape(len(day), -1), self._counts.pop(name).reshape(len(day), -1)
        found = {}
        for label, number in self._periods.items():
            if len(rows := np.flatnonzero(period == number)):
                order, dates = self._calendar.in_order(day[rows])
                mean, readings = sums[rows[order]], counts[rows[order]]
                with np.errstate(invalid="ignore"):
                    mean /= readings
                found[label] = Daily(dates, mean, readings)
        return found
