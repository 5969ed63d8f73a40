"""One pass over the readings: each row is checked, and then counted or added to its day."""

from functools import partial
from itertools import chain

import numpy as np

from pyrel.arrays import Flags, Floats, Integers
from pyrel.errors import InputError
from pyrel.inputs.ids import as_ids, locate
from pyrel.inputs.table import Table
from pyrel.measurements.account import Account
from pyrel.measurements.cells import cell, distinct_cells, lenient_numbers
from pyrel.measurements.choice import Chooser
from pyrel.measurements.days import Calendar
from pyrel.measurements.directions import Directions
from pyrel.measurements.imputed import leave_out_imputed
from pyrel.measurements.times.miles import Miles
from pyrel.measurements.times.parameters import MeasurementParameters
from pyrel.measurements.times.readings import Readings
from pyrel.measurements.times.segments import Segments
from pyrel.measurements.times.tally import CONFLICTING, Tally
from pyrel.network import Network

_MOST_CONFLICTS = 0.01  # of the rows that are used. Clocks that go back give fewer
_ROWS_FOR_A_STRAY = 20  # among so many, one is a slip


class Gathered:
    """The `tally` has times, or one over speeds, and perhaps flows. Its ids are links, unless `by_segment`."""

    def __init__(
        self,
        readings: Readings,
        network: Network,
        segments: Segments | None,
        given: MeasurementParameters,
        measure: str,
    ) -> None:
        self._measure, pieces = measure, iter(readings)
        if (first := next(pieces, None)) is None:
            raise InputError(f"{readings.source}: there are no rows")
        self.by_segment = _by_segment(readings, first, network, segments, given.segments is not None)
        known = segments if self.by_segment else None
        self.ids, self._is_open = (known.ids, known.is_open) if known else (network.link_id, network.is_open)
        self._known_in = (known or network).source
        self.miles = Miles(self.ids, readings.miles if known else {})
        self.account = account = Account(readings.source, "segment" if known else "link")
        self.notes: list[str] = []
        self._directions = Directions(len(self.ids), account.noun)
        order = readings.meaning.date_order or given.date_order
        self.calendar = Calendar(readings, first, order, given.time_zone, readings.meaning.in_utc)
        self.chooser = Chooser(self.calendar, given.selection(), account)
        self.tally = Tally(self.chooser, self.ids, account)
        for piece in chain([first], pieces):
            self._add(piece)
        self.chooser.finish()
        if account.left_out[CONFLICTING] > max(_MOST_CONFLICTS * account.used, account.used >= _ROWS_FOR_A_STRAY):
            raise InputError(
                f"{account.of_fault(CONFLICTING)}. Give one reading for each {account.noun} and time: if "
                "several files have the same days, name one; if a column has the hour, name it with --columns "
                "time_of_day=NAME, and choose with --hours; and keep one direction, lane or kind of vehicle"
            )

    def _add(self, piece: Table) -> None:
        self.notes += piece.notes
        chosen, places = self.chooser.choose(piece, self.calendar.stamps(piece)), self.tally.places(piece)
        account, kept, name = self.account, chosen.kept, "speed" if "speed" in piece else "time"
        fault, noun = partial(account.fault, piece, kept), account.noun

        def what(row: int) -> str:
            return f"the {self._measure} is {cell(piece, name, row)}"

        fault(places < 0, f"unknown {noun}", lambda row: f"{noun} {cell(piece, 'id', row)} is not in {self._known_in}")
        account.closed(piece, kept, ~self._is_open[places])
        if "direction" in piece:
            self._directions.refuse_opposites(piece, kept, places)
        leave_out_imputed(piece, kept, account)
        flows = self._flows(piece, kept, places) if "flow" in piece else {}
        values, bad = lenient_numbers(piece, name)
        with np.errstate(divide="ignore", over="ignore"):
            values = 1 / values if self._measure == "speed" else values
        counted = kept & ~np.isnan(flows["flow"]) if flows else np.zeros(len(piece), bool)
        fault(bad, "not a number", what)
        account.drop(kept, counted & np.isnan(values), "a flow and no speed")  # as at a ramp
        fault(np.isnan(values), "blank", what)
        fault((values <= 0) | np.isinf(values), "zero or negative", what)
        factor = self.miles.factors(piece, kept, places, chosen.day, self.calendar)
        values = values * factor if self._measure == "time" else values
        self.tally.add(piece, chosen, places, {"value": np.where(kept, values, np.nan), **flows}, counted)

    def _flows(self, piece: Table, kept: Flags, places: Integers) -> dict[str, Floats]:
        miles, flow = (lenient_numbers(piece, name)[0] for name in ("miles", "flow"))
        known = kept & (miles > 0)
        self.miles.length[places[known]] = miles[known]
        return {"flow": np.where(flow >= 0, flow, np.nan)}


def _by_segment(readings: Readings, first: Table, network: Network, segments: Segments | None, given: bool) -> bool:
    """A wide table may not say what its ids are. Then they are what more of them are found among."""
    if readings.meaning.ids == "segment" and segments is None:
        raise InputError(
            f"{readings.source}: its readings are of segments, and {network.source} has no column segment; "
            "give a table of segment and link_id with --segments, or name a column of links with --columns link_id=NAME"
        )
    if readings.meaning.ids or segments is None:
        return readings.meaning.ids == "segment"
    ids = as_ids(distinct_cells(first.frame["id"])[1][:-1])
    links, known = (int((locate(ids, each) >= 0).sum()) for each in (network.link_id, segments.ids))
    return known > links or (given and known == links)
