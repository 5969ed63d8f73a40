"""The toll road, its trips, and the cells that those pass through."""

import copy
from functools import partial

import numpy as np
import pandas as pd

from pyrel._core.forest import Forest
from pyrel.arrays import Flags, Floats, Ids, Integers, Sparse, totals
from pyrel.errors import InputError, counted, first_few
from pyrel.inputs.ids import locate
from pyrel.inputs.table import Table

GATES = ("from_gate", "to_gate")
_MOST_GATES, _MOST_CELLS = 5_000, 20_000_000
_THREADS_FROM = 20_000  # steps in the trees


def slots_in(table: Table, name: str = "slot") -> Integers:
    """Counted from 0."""
    slot = table.numbers(name)
    table.refuse(
        (slot < 1) | (slot != np.floor(slot)) | (slot > _MOST_CELLS),
        lambda row: f"{name} is {slot[row]:.10g}, and slots are whole numbers from 1 to {_MOST_CELLS:,}",
    )
    return slot.astype(np.int64) - 1


class Road:
    """Trips take the route of fewest slots, and count on a segment in the slot in which they enter it."""

    def __init__(self, segments: Table, trips: Table) -> None:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        segments.require((*GATES, "capacity"))
        trips.require((*GATES, "slot", "demand"))
        self.source = segments.source
        self.gates, (self.tail, self.head) = segments.ids(*GATES)
        if (gates := len(self.gates)) > _MOST_GATES:
            segments.fail(f"there are {gates:,} gates, and the most is {_MOST_GATES:,}")
        self.segment_keys = pd.Index(self.tail.astype(np.int64) * gates + self.head)
        segments.refuse(self.segment_keys.duplicated(), lambda _: "an earlier segment joins the same gates")
        segments.refuse(self.tail == self.head, lambda _: "this segment ends where it starts")
        self._capacity = segments.numbers("capacity", infinite=True)
        self._travel = segments.numbers("travel_slots") if "travel_slots" in segments else np.ones(len(segments))

        (self.origin, self.destination), self.slot = self.gates_in(trips), slots_in(trips)
        self.key = pd.Index(self.key_of(self.origin, self.destination, self.slot))
        trips.refuse(self.key.duplicated(), lambda _: "this trip is in an earlier row too")
        trips.refuse(self.origin == self.destination, lambda _: "this trip ends where it starts")
        # Of equally quick routes, the one with fewer segments is taken.
        graph = csr_array((self._travel + 1e-7, (self.tail, self.head)), shape=(gates, gates))
        self.time, self.before = dijkstra(graph, return_predecessors=True)
        time = self.time[self.origin, self.destination]
        trips.refuse(np.isinf(time), lambda _: f"no segments of {self.source} lead from the one gate to the other")
        self.slots = int((self.slot + time).max() + 1)
        if self.slots * len(segments) > _MOST_CELLS:
            trips.fail(f"{self.slots:,} slots on {counted(len(segments), 'segment')} are too many")
        self.cells = self.slots * len(segments)
        self._refuse_ties(trips)

    def key_of(self, origin: Integers, destination: Integers, slot: Integers) -> Integers:
        return np.asarray((slot * len(self.gates) + origin) * len(self.gates) + destination)

    def gates_in(self, table: Table) -> list[Integers]:
        ids, columns = table.ids(*GATES)
        places = locate(ids, self.gates)
        for name, column in zip(GATES, columns, strict=True):
            table.refuse((places < 0)[column], partial(self._unknown, name, ids, column))
        return [places[column] for column in columns]

    def _unknown(self, name: str, ids: Ids, column: Integers, row: int) -> str:
        return f"{name} {ids[column[row]]} is not a gate of {self.source}"

    def segments_in(self, table: Table) -> Integers:
        tail, head = self.gates_in(table)
        segment = self.segment_keys.get_indexer(pd.Index(tail * len(self.gates) + head))
        table.refuse(segment < 0, lambda _: f"no segment of {self.source} joins these gates")
        return np.asarray(segment)

    def capacities(self) -> Floats:
        return np.tile(self._capacity, self.slots)

    def change(self, capacity: Floats, table: Table, rows: Flags | None = None, until_the_end: bool = False) -> None:
        """Put a table's capacities in, for its `slot` or from there to its `last_slot`."""
        if table.lists_nothing((*GATES, "slot", "capacity")):
            return
        segment, first, value = self.segments_in(table), slots_in(table), table.numbers("capacity", infinite=True)
        last = np.full(len(table), np.inf) if until_the_end else first.astype(float)
        if "last_slot" in table:
            given = table.numbers("last_slot", blank=True, infinite=True) - 1
            last = np.where(np.isnan(given), last, given)
            table.refuse(last < first, lambda _: "last_slot is before slot")
        if rows is None or rows[0]:
            table.note_rows(first >= self.slots, "this slot is after the last trip has arrived, so it has no effect")
        by_slot = capacity.reshape(self.slots, -1)
        for row in np.flatnonzero(np.ones(len(table), bool) if rows is None else rows):
            by_slot[first[row] : int(min(last[row], self.slots)) + 1, segment[row]] = value[row]

    def describe(self, cells: Integers, load: Floats, capacity: Floats) -> str:
        slot, segment = np.divmod(cells[:8], len(self.tail))
        places = zip(self.gates[self.tail[segment]], self.gates[self.head[segment]], slot, cells, strict=False)
        names = [f"{a} → {b} in slot {s + 1} ({load[cell]:.1f} for {capacity[cell]:.4g})" for a, b, s, cell in places]
        return first_few(names, len(cells), most=8)

    def _refuse_ties(self, trips: Table) -> None:
        """Nothing says how drivers would divide between two equally quick routes, and the loads depend on it."""
        tied, wanted = np.zeros(len(trips), bool), trips.numbers("demand") > 0
        for origin in np.unique(self.origin):
            time, before = self.time[origin], self.before[origin]
            ways = np.abs(time[self.tail] + self._travel + 1e-7 - time[self.head]) < 1e-9
            if (open_ := np.bincount(self.head[ways], minlength=len(time)) > 1).any():
                while (later := open_[np.where(before < 0, origin, before)] & ~open_).any():
                    open_ |= later
                tied |= (self.origin == origin) & open_[self.destination]
        cure = f"in {self.source}, give the one that drivers avoid slightly more travel_slots, such as 1.01 for 1"
        trips.refuse(tied & wanted, lambda _: f"two routes are equally quick here; {cure}")


class Passages:
    """Which cells some trips pass through, as prefix trees: one for each entry gate, through all slots."""

    def __init__(self, road: Road, trips: Integers, threads: int) -> None:
        self.cells, gates, count = road.cells, len(road.gates), len(road.tail)
        self._road, self.trips, self.threads = road, trips, threads
        self.path = np.empty(len(trips), np.int64)
        branch_points, cells, done = [np.empty(0, np.int32)], [np.empty(0, np.int64)], 0
        order = np.argsort(road.origin[trips].astype(np.int16), kind="stable")
        origins, first = np.unique(road.origin[trips[order]], return_index=True)
        for origin, own in zip(origins, np.split(order, first[1:]), strict=False):
            before, time = road.before[origin], road.time[origin]
            needed, fringe = np.zeros(gates, bool), np.unique(road.destination[trips[own]])
            while len(fringe := fringe[(fringe != origin) & ~needed[fringe]]):
                needed[fringe], fringe = True, before[fringe]
            reached = np.flatnonzero(needed)[np.argsort(time[needed], kind="stable")]
            place = np.zeros(gates, np.int64)
            place[reached] = np.arange(1, len(reached) + 1)
            slots, which = np.unique(road.slot[trips[own]], return_inverse=True)
            segment = road.segment_keys.get_indexer(pd.Index(before[reached].astype(np.int64) * gates + reached))
            entered = np.minimum(slots[:, None] + time[before[reached]].astype(np.int64), road.slots - 1)
            parent = place[before[reached]]
            branch_points.append(
                np.where(parent > 0, parent + len(reached) * np.arange(len(slots))[:, None], 0).ravel()
            )
            cells.append((entered * count + segment).ravel())
            self.path[own] = done + which * len(reached) + place[road.destination[trips[own]]] - 1
            done += len(cells[-1])
        if done > 20 * _MOST_CELLS:
            raise InputError(f"{road.source}: the trips' routes are too many and too long")
        sizes = np.array([len(part) for part in cells[1:]], np.int64)
        end = np.concatenate([np.arange(1, size + 1, dtype=np.int32) for size in (0, *sizes)])
        self._branch_point, self._cell = np.concatenate(branch_points).astype(np.int32), np.concatenate(cells)
        self._start = np.repeat(np.cumsum(sizes) - sizes, sizes)
        threads = threads if done > _THREADS_FROM else 1
        self.forest = Forest(self.cells, sizes, sizes, np.zeros(done), self._branch_point, end, self._cell, threads)

    def of(self, chosen: Integers) -> "Passages":
        """Of some of these trips. Smaller trees repay building them only if the trips are few."""
        if 3 * len(chosen) < len(self.trips):
            return Passages(self._road, self.trips[chosen], self.threads)
        part = copy.copy(self)
        part.trips, part.path = self.trips[chosen], self.path[chosen]
        return part

    def sums(self, by_cell: Floats) -> Floats:
        return self.forest.sums(by_cell)[self.path]

    def load(self, by_trip: Floats) -> Floats:
        return self.forest.load(totals(self.path, by_trip, len(self._cell)))

    def incidence(self) -> Sparse:
        """Trips x cells, with a 1 where a trip passes."""
        from scipy.sparse import csr_array

        trip: Integers = np.arange(len(self.path))
        node: Integers = self.path
        rows: list[Integers] = [trip[:0]]
        columns = [self._cell[:0]]
        while len(trip):
            rows.append(trip)
            columns.append(self._cell[node])
            later = self._branch_point[node] > 0
            trip, node = trip[later], (self._start[node] + self._branch_point[node] - 1)[later]
        row, column = np.concatenate(rows), np.concatenate(columns)
        return csr_array((np.ones(len(row)), (row, column)), shape=(len(self.path), self.cells))

    def groups(self) -> tuple[Integers, Integers]:
        """Numbers for the cells and for the trips, such that no trip ties one group to another."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        later = np.flatnonzero(self._branch_point)
        ends = self._cell[later], self._cell[self._start[later] + self._branch_point[later] - 1]
        group = connected_components(coo_array((np.ones(len(later)), ends), shape=(self.cells,) * 2), directed=False)[1]
        return group, group[self._cell[self.path]]
