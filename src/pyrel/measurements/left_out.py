"""The account of the rows that are not used."""

from collections import Counter
from collections.abc import Callable, Collection

import pandas as pd

from pyrel.arrays import Flags
from pyrel.errors import counted, first_few
from pyrel.inputs.ids import id_text
from pyrel.inputs.table import Table


class LeftOut:
    """Each row is counted under the first reason that it meets. A fault gets one message, which names its first row.

    The faults that are `refused` are errors.
    """

    def __init__(self, noun: str, refused: Collection[str] = ()) -> None:
        self.noun, self._refused = noun, refused  # the noun is what an id names
        self.rows: Counter[str] = Counter()
        self._first: dict[str, str] = {}
        self._ids: dict[str, dict[str, None]] = {}

    def drop(self, kept: Flags, rows: Flags, reason: str) -> None:
        """Take rows that the user did not ask for out of `kept`."""
        if count := int((rows & kept).sum()):
            self.rows[reason] += count
            kept &= ~rows

    def fault(self, piece: Table, kept: Flags, rows: Flags, reason: str, cause: Callable[[int], str]) -> None:
        """Take bad rows out of `kept`."""
        if (rows := rows & kept).any():
            if reason in self._refused:
                piece.refuse(rows, cause)
            if reason not in self._first:
                row = int(rows.argmax())
                self._first[reason] = f"{piece.place(row)}: {cause(row)}"
            ids = pd.unique(piece.frame["id"][rows].dropna())
            self._ids.setdefault(reason, {}).update(dict.fromkeys(filter(None, map(id_text, ids))))
            self.drop(kept, rows, reason)

    def messages(self) -> list[str]:
        return list(map(self.account, self._first))

    def account(self, reason: str) -> str:
        """Of one kind of fault."""
        ids = list(self._ids[reason])
        named = f", of {self.noun}{'s' * (len(ids) > 1)} {first_few([each[:40] for each in ids])}" * bool(ids)
        return f"{self._first[reason]}; {counted(self.rows[reason], 'row')} left out ({reason}){named}"

    def used(self, rows: int) -> str:
        """What became of so many rows."""
        return f"{rows - self.rows.total():,} of {counted(rows, 'row')} are used" + f" (left out are {self})" * bool(
            self.rows
        )

    def __str__(self) -> str:
        return ", ".join(f"{reason}: {count:,}" for reason, count in self.rows.most_common())


def cell(piece: Table, name: str, row: int) -> str:
    value = piece.frame[name].iloc[row]
    return "blank" if pd.isna(value) or not str(value).strip() else repr(id_text(value)[:40])
