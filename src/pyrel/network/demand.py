"""Trips between zones."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pyrel.arrays import Floats, Ids, Integers, totals
from pyrel.errors import InputError, counted
from pyrel.inputs.forms import DEMAND
from pyrel.inputs.ids import locate
from pyrel.inputs.table import Columns, Table
from pyrel.network.demand_columns import account_for_columns, account_for_rows, trips_in
from pyrel.network.matrix import Matrix
from pyrel.network.network import Network
from pyrel.network.read_only import ReadOnly
from pyrel.network.stated_units import FlowUnit, flow_unit
from pyrel.network.uses import Mode


class Demand(ReadOnly):
    """Trips between zones, which are nodes of the network. A demand never changes, and its arrays are read-only.

    Args:
        pairs: a DataFrame, or a mapping of arrays, with the columns `origin`, `destination` and `demand`, or with
            other headings that a file may have for them. Rows with no trips are left out. With a warning, a blank
            is no trips. The rows of a pair are added, unless they are for several periods, modes, years or scenarios.

    Attributes:
        zone_id: the zones' ids, sorted.
        origin: for each pair of different zones that has trips, the origin's position in `zone_id`. Pairs are sorted.
        destination: the same for its destination.
        trips: its trips.
        intrazonal_zone: the position of each zone that has trips within itself. Those are never loaded.
        intrazonal_trips: their number.
        source: the file's name, or what the table is.
        notes: the warnings that reading it gave.
        facts: how it was read.

    Raises:
        InputError: for a missing column, a bad cell, several columns of trips, or rows that do not add up.

    Example:
        >>> import pyrel
        >>> pyrel.Demand({"origin": [1, 1], "destination": [2, 3], "demand": [300, 150]})
        <Demand of 450 trips in 2 OD pairs>
    """

    zone_id: Ids
    origin: Integers
    destination: Integers
    trips: Floats
    intrazonal_zone: Integers
    intrazonal_trips: Floats
    source: str
    notes: tuple[str, ...]
    facts: tuple[str, ...]
    _unit: FlowUnit = FlowUnit()
    _mode: Mode | None = None

    def __init__(self, pairs: Columns | Matrix) -> None:
        given = pairs if isinstance(pairs, Matrix) else Table.of(_with_index(pairs), DEMAND)
        if isinstance(given, Matrix):
            self.zone_id, self._places = given.zone_id, given.places
            self.origin, self.destination, self.trips = given.origin, given.destination, given.trips
            self.intrazonal_zone, self.intrazonal_trips = given.intrazonal_zone, given.intrazonal_trips
        else:
            self._take_pairs(given)
        with np.errstate(over="ignore"):
            if not np.isfinite(self.total):
                raise InputError(f"{given.source}: the total demand is too large to compute with")
        self.source, self.notes, self.facts = given.source, tuple(given.notes), tuple(given.facts)

    def _take_pairs(self, table: Table) -> None:
        table.require(DEMAND.columns)
        zone_id, (origin, destination) = table.ids("origin", "destination")
        trips = trips_in(table)
        account_for_columns(table)
        if table.refused:  # `check` counts only the rows that it could read
            bad = np.isin(np.arange(len(table)), np.concatenate([rows for _, rows in table.refused]))
            table.facts.append(f"the figures leave out {counted(bad.sum(), 'row')} with a problem")
            table, trips = table.without(bad), trips[~bad]
            zone_id, (origin, destination) = table.ids("origin", "destination")
        self.zone_id, self._unit = zone_id, flow_unit(table, "demand")
        rows = np.flatnonzero(trips).astype(np.int32)
        if len(rows) < len(trips):
            origin, destination, trips = origin[rows], destination[rows], trips[rows]

        # Where each zone is first given trips, to name it if the network lacks the zone.
        first_row = np.full(len(self.zone_id), len(table), np.int32)
        np.minimum.at(first_row, origin, rows)
        np.minimum.at(first_row, destination, rows)
        self._places = {int(zone): table.place(first_row[zone]) for zone in np.flatnonzero(first_row < len(table))}

        key = origin.astype(np.int64) * len(self.zone_id) + destination
        if (key[1:] <= key[:-1]).any():
            _, first, pair = np.unique(key, return_index=True, return_inverse=True)
            account_for_rows(table, rows, trips, first[pair] if len(first) < len(key) else None)
            origin, destination, trips = origin[first], destination[first], totals(pair, trips)
        else:
            account_for_rows(table, rows, trips, None)

        # Sorted by origin and destination. Trips within a zone are kept apart, since they are never loaded.
        inner = origin == destination
        self.intrazonal_zone, self.intrazonal_trips = origin[inner], trips[inner]
        if inner.any():
            origin, destination, trips = origin[~inner], destination[~inner], trips[~inner]
        self.origin, self.destination, self.trips = origin, destination, trips

    @classmethod
    def from_matrix(cls, matrix: ArrayLike | pd.DataFrame, zones: Iterable[int | str] | None = None) -> "Demand":
        """Demand from a matrix with a row for each origin.

        Args:
            matrix: a square array, or a DataFrame whose row and column labels are the zones.
            zones: the ids of an array's zones. By default they count from 1.

        Returns:
            The demand of the cells that are not 0. With a warning, NaN is no trips, and a DataFrame's totals are
            left out.

        Raises:
            InputError: for a bad cell, a repeated zone, or a shape that does not fit the zones.
        """
        return cls(Matrix.of_values(matrix, zones, "the demand matrix"))

    @property
    def pairs(self) -> pd.DataFrame:
        """A copy of the pairs that have trips, sorted by origin and destination."""
        origin, destination = (
            np.append(self.origin, self.intrazonal_zone),
            np.append(self.destination, self.intrazonal_zone),
        )
        order = np.lexsort((destination, origin))
        trips = np.append(self.trips, self.intrazonal_trips)
        return pd.DataFrame(
            {
                "origin": self.zone_id[origin[order]],
                "destination": self.zone_id[destination[order]],
                "demand": trips[order],
            }
        )

    @property
    def total(self) -> float:
        """All trips, also those within a zone."""
        return float(self.trips.sum() + self.intrazonal_trips.sum())

    def __content__(self) -> object:
        public = "zone_id", "origin", "destination", "trips", "intrazonal_zone", "intrazonal_trips"
        return {name: getattr(self, name) for name in public} | {"mode": self._mode}

    def __repr__(self) -> str:
        pairs = len(self.trips) + len(self.intrazonal_trips)
        return f"<Demand of {counted(self.total, 'trip')} in {counted(pairs, 'OD pair')}>"


def _with_index(pairs: Columns) -> Columns:
    """The named levels of a DataFrame's index are columns too, as after `groupby`."""
    if not isinstance(pairs, pd.DataFrame):
        return pairs
    levels = [name for name in pairs.index.names if isinstance(name, str) and name not in pairs]
    return pairs.assign(**{name: pairs.index.get_level_values(name) for name in levels}) if levels else pairs


def with_trips(demand: Demand, trips: Floats, intrazonal_trips: Floats) -> Demand:
    """A copy with other numbers, all above 0, for the same pairs."""
    return demand._replaced(trips=trips, intrazonal_trips=intrazonal_trips)


def with_pairs(demand: Demand, pairs: Integers, trips: Floats) -> Demand:
    """A copy with only these pairs, in order, which get these numbers of trips."""
    return demand._replaced(origin=demand.origin[pairs], destination=demand.destination[pairs], trips=trips)


def with_zones(demand: Demand, zones: Ids) -> Demand:
    """The same trips among more zones, which are sorted."""
    place = locate(demand.zone_id, zones).astype(np.int32)
    order = np.lexsort((place[demand.destination], place[demand.origin]))  # as text, ids sort in another order
    return demand._replaced(
        zone_id=zones,
        origin=place[demand.origin[order]],
        destination=place[demand.destination[order]],
        trips=demand.trips[order],
        intrazonal_zone=place[demand.intrazonal_zone],
        _places={int(place[zone]): where for zone, where in demand._places.items()},
    )


def refuse_other_rate(demand: Demand, network: Network) -> None:
    """For a demand that is loaded as it is. Its table and that of the capacities must not state different units."""
    trips, capacity = demand._unit, network._capacity_unit
    if trips.per and capacity.per and trips.per != capacity.per:
        raise InputError(
            f"{demand.source}: by their heading the trips are for one {trips.per}, and the capacities of "
            f"{network.source} for one {capacity.per}. Give --demand-scale, the trips in one "
            f"{capacity.per} for each of these"
        )
    if trips.vehicles != capacity.vehicles:
        raise InputError(
            f"{demand.source}: by their headings the trips are in units of {trips.vehicles:,}, and the capacities of "
            f"{network.source} in units of {capacity.vehicles:,}. Give --demand-scale "
            f"{trips.vehicles / capacity.vehicles:g}"
        )


def place_of_zone(demand: Demand, zone: int) -> str:
    """Where the zone at this position is first given trips, for an error message."""
    return demand._places[zone]
