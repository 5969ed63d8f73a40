"""Trips between zones."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pyrel.arrays import frozen, totals
from pyrel.errors import InputError, counted, first_few
from pyrel.network.ids import as_ids
from pyrel.network.table import Columns, Table

DEMAND_COLUMNS = ("origin", "destination", "demand")


class Demand:
    """Trips between zones, which are nodes of the network.

    Args:
        pairs: a DataFrame, or a mapping of arrays, with the columns `origin`, `destination` and `demand`.
            Rows with no trips are left out, and the rows of a repeated pair are added, with a warning.
    """

    def __init__(self, pairs: Columns) -> None:
        table = Table.of(pairs, "the demand table")
        table.require(DEMAND_COLUMNS)
        self._zones, (origin, destination) = table.ids("origin", "destination")
        trips = table.numbers("demand")
        rows = np.flatnonzero(trips).astype(np.int32)
        if len(rows) < len(trips):
            origin, destination, trips = origin[rows], destination[rows], trips[rows]

        # Where each zone is first given trips, to name it if the network lacks the zone.
        first_row = np.full(len(self._zones), len(table), np.int32)
        np.minimum.at(first_row, origin, rows)
        np.minimum.at(first_row, destination, rows)
        self._places = {int(zone): table.place(first_row[zone]) for zone in np.flatnonzero(first_row < len(table))}

        key = origin.astype(np.int64) * len(self._zones) + destination
        if (key[1:] <= key[:-1]).any():
            _, first, pair = np.unique(key, return_index=True, return_inverse=True)
            repeated = np.zeros(len(table), bool)
            repeated[rows] = first[pair] != np.arange(len(key))
            table.note_rows(repeated, "this pair has trips in an earlier row too, and they are added")
            origin, destination, trips = origin[first], destination[first], totals(pair, trips)
        with np.errstate(over="ignore"):
            if not np.isfinite(trips.sum()):
                table.fail("the total demand is too large to compute with")

        # Sorted by origin and destination. Trips within a zone are kept apart, since they are never loaded.
        inner = origin == destination
        self._inner_zone, self._inner_trips = frozen(origin[inner]), frozen(trips[inner])
        if inner.any():
            origin, destination, trips = origin[~inner], destination[~inner], trips[~inner]
        self._origin, self._destination, self._trips = frozen(origin), frozen(destination), frozen(trips)
        self._source, self._notes, self._facts = table.source, tuple(table.notes), tuple(table.facts)

    @classmethod
    def from_matrix(cls, matrix: ArrayLike | pd.DataFrame, zones: Iterable[int | str] | None = None) -> "Demand":
        """Demand from a matrix with a row for each origin.

        A DataFrame's zones are its row and column labels. An array is square, and its `zones` count from 1 by default.
        """
        return cls(Matrix.of_values(matrix, zones, "the demand matrix"))

    @property
    def pairs(self) -> pd.DataFrame:
        """A copy of the pairs that have trips, sorted by origin and destination."""
        origin, destination = np.append(self._origin, self._inner_zone), np.append(self._destination, self._inner_zone)
        order = np.lexsort((destination, origin))
        trips = np.append(self._trips, self._inner_trips)
        return pd.DataFrame(
            {
                "origin": self._zones[origin[order]],
                "destination": self._zones[destination[order]],
                "demand": trips[order],
            }
        )

    @property
    def total(self) -> float:
        """All trips, also those within a zone."""
        return float(self._trips.sum() + self._inner_trips.sum())

    def _content(self) -> object:
        return self._zones, self._origin, self._destination, self._trips, self._inner_zone, self._inner_trips

    def __repr__(self) -> str:
        pairs = len(self._trips) + len(self._inner_trips)
        return f"<Demand of {counted(self.total, 'trip')} in {counted(pairs, 'OD pair')}>"


class Matrix(Table):
    """Demand as pairs, from a matrix."""

    @classmethod
    def of_values(cls, matrix: ArrayLike | pd.DataFrame, zones: Iterable[int | str] | None, source: str) -> "Matrix":
        values = np.asarray(matrix)
        if isinstance(matrix, pd.DataFrame):
            if zones is not None:
                raise InputError("a DataFrame's zones are its labels; to give it others, pass matrix.to_numpy()")
            origins, destinations = as_ids(matrix.index), as_ids(matrix.columns)
        else:
            origins = destinations = as_ids(np.arange(1, len(np.atleast_1d(values)) + 1) if zones is None else zones)
        if values.shape != (len(origins), len(destinations)):
            raise InputError(f"a demand matrix for {counted(len(origins), 'zone')} cannot have shape {values.shape}")
        for labels in (origins, destinations):
            repeated = labels[pd.Index(labels).duplicated()]
            if len(repeated):
                raise InputError(f"{source} has a zone more than once: {first_few(repeated.tolist())}")
        index = pd.MultiIndex.from_product([origins, destinations])
        columns = {"origin": index.get_level_values(0), "destination": index.get_level_values(1)}
        return cls(pd.DataFrame(columns | {"demand": values.ravel()}), source)

    def place(self, row: int) -> str:
        return f"{self.source}, from {self.frame['origin'].iat[row]} to {self.frame['destination'].iat[row]}"
