"""Whether dates such as 01/02/24 have the day, the month or the year first."""

import numpy as np

from pyrel.errors import InputError
from pyrel.inputs.table import Table
from pyrel.measurements.cells import distinct_cells
from pyrel.measurements.stamps import ORDERS, YEAR_FIRST, calendar_day, split_stamp

_LEAST_DATES = 3  # whose spread can show which number is the year
_MOST_OF_A_YEAR = 300  # days


class DateOrder:
    """What the dates so far leave possible. The user's `preferred` order settles what they leave open."""

    def __init__(self, preferred: str | None) -> None:
        self._preferred, self._possible = preferred, list[str](ORDERS)
        self._days: dict[str, dict[str, int | None]] = {}  # each date's ordinal in each order
        self._first = self._witness = ""

    def look_at(self, piece: Table) -> None:
        codes, texts = distinct_cells(piece.frame["date"])
        for k, text in enumerate(texts):
            if text[:4].isdecimal() or (written := split_stamp(text)[0]) in self._days:
                continue
            days = {order: calendar_day(written, order) for order in ORDERS}
            if len(set(days.values())) == 1:
                continue
            self._days[written], left = days, [order for order in self._possible if days[order]]
            if left != self._possible or not self._first:
                named = f"{piece.place(int((codes == k).argmax()))}: the date {text.strip()!r}"
                if not left:
                    own = next(order for order in ORDERS if days[order]).removesuffix("-first")
                    raise InputError(f"{self._witness}, but {named} the {own}; write dates as YYYY-MM-DD")
                self._first, self._possible = self._first or named, left
                self._witness = f"{named} has the {left[0].removesuffix('-first')} first"

    @property
    def likely(self) -> list[str]:
        """Days in a row are likelier than one date in many years."""
        if self._preferred in self._possible:
            return [self._preferred]
        if YEAR_FIRST not in self._possible[1:] or len(self._days) < _LEAST_DATES:
            return self._possible
        spread = {order: np.ptp([days[order] or 0 for days in self._days.values()]) for order in self._possible}
        first, last = spread.pop(YEAR_FIRST), min(spread.values())
        if last > 2 * first + _MOST_OF_A_YEAR:
            return [YEAR_FIRST]
        return list(spread) if first > 2 * last + _MOST_OF_A_YEAR else self._possible

    @property
    def doubt(self) -> str:
        """The refusal, if some date may be either of two days."""
        likely = self.likely
        if all(len({days[order] for order in likely}) == 1 for days in self._days.values()):
            return ""
        parts = " or the ".join(order.removesuffix("-first") for order in likely)
        return f"{self._first} may have the {parts} first; say which with --date-order {' or '.join(likely)}"

    @property
    def matters(self) -> bool:
        return bool(self._days)
