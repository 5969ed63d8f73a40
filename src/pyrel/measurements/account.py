"""What became of a table's rows, and what the user is told of that."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable

import pandas as pd

from pyrel.arrays import Flags
from pyrel.errors import InputError, counted, first_few, warn
from pyrel.inputs.ids import id_text
from pyrel.inputs.table import Table
from pyrel.measurements.cells import cell

IMPUTED = "imputed"
_KEEP_IMPUTED = "To use imputed rows, set aside the column that marks them, as in --columns observed=unused"


class Account:
    """A row that is left out is counted under the first reason that it meets.

    A fault gets one warning, which names its first row. The faults that are `refused` are errors instead.

    Attributes:
        noun: what an id names.
        rows: how many have been read.
        left_out: how many of them are not used, by reason.
        facts: how they were read.
        doubts: the warnings, apart from those of faults.
    """

    def __init__(self, source: str, noun: str, refused: Collection[str] = ()) -> None:
        self.source, self.noun, self._refused = source, noun, refused
        self.rows, self.left_out, self.facts, self.doubts = 0, Counter[str](), list[str](), list[str]()
        self._faults: dict[str, tuple[str, dict[str, None]]] = {}  # by reason: the first row's cause, and all ids

    def drop(self, kept: Flags, rows: Flags, reason: str) -> None:
        """Take rows that the user did not ask for out of `kept`."""
        if count := int((rows & kept).sum()):
            self.left_out[reason] += count
            kept &= ~rows

    def fault(self, piece: Table, kept: Flags, rows: Flags, reason: str, cause: Callable[[int], str]) -> None:
        """Take bad rows out of `kept`."""
        if (rows := rows & kept).any():
            if reason in self._refused:
                piece.refuse(rows, cause)
            row, ids = int(rows.argmax()), pd.unique(piece.frame["id"][rows].dropna())
            _, known = self._faults.setdefault(reason, (f"{piece.place(row)}: {cause(row)}", {}))
            known.update(dict.fromkeys(filter(None, map(id_text, ids))))
            self.drop(kept, rows, reason)

    def closed(self, piece: Table, kept: Flags, rows: Flags) -> None:
        self.fault(piece, kept, rows, "closed link", lambda row: f"{self.noun} {cell(piece, 'id', row)} is closed")

    def late_fault(self, rows: int, reason: str, cause: str, ids: Iterable[object] = ()) -> None:
        """Count rows whose fault shows only once they have been averaged."""
        if rows:
            self.left_out[reason] += rows
            self.doubts.append(self._message(rows, reason, cause, ids))

    def of_fault(self, reason: str) -> str:
        return self._message(self.left_out[reason], reason, *self._faults[reason])

    def _message(self, rows: int, reason: str, cause: str, ids: Iterable[object]) -> str:
        return f"{cause}; {counted(rows, 'row')} left out ({reason})" + (f", of {self.named(ids)}" if ids else "")

    def named(self, ids: Iterable[object]) -> str:
        """'links 7, 12'."""
        names = [str(each)[:80] for each in ids]
        return f"{self.noun}{'s' * (len(names) > 1)} {first_few(names)}"

    @property
    def used(self) -> int:
        return self.rows - self.left_out.total()

    def balance(self) -> str:
        reasons = f" (left out are {self._reasons()})" if self.left_out else ""
        return f"{self.used:,} of {counted(self.rows, 'row')} are used{reasons}"

    def nothing_left(self, what: str) -> InputError:
        reasons = f" ({self._reasons()})" if self.left_out else ""
        cause = f"{self.source}: no {what} is left to use, of {counted(self.rows, 'row')}{reasons}"
        return InputError(". ".join([cause, *self._warnings(), *[_KEEP_IMPUTED] * (IMPUTED in self.left_out)]))

    def warn(self) -> list[str]:
        """Issue the warnings, and return them."""
        return list(map(warn, self._warnings()))

    def _warnings(self) -> list[str]:
        return [*map(self.of_fault, self._faults), *dict.fromkeys(self.doubts)]

    def _reasons(self) -> str:
        return ", ".join(f"{reason}: {count:,}" for reason, count in self.left_out.most_common())
