"""Solved traffic as tables in the user's ids."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats, Ids, Integers, ratio, runs_of, totals
from pyrel.equilibrium.fleet import Fleet
from pyrel.equilibrium.logit import Choosers
from pyrel.equilibrium.solver import Iteration
from pyrel.equilibrium.traffic import Traffic
from pyrel.network import Network
from pyrel.uncertainty.measures import Measures

TIMES = ("time_mean", "time_sd", "time_p95")
_PATHS_AT_ONCE = 100_000

Rows = dict[str, Any]  # columns by name


@dataclass(frozen=True)
class Labels:
    """A column of ids or names, held as positions until the table is wanted."""

    ids: Ids
    positions: Integers


@dataclass(frozen=True)
class Deferred:
    """A table that is computed, but not yet a DataFrame: on a region, that alone would double the memory."""

    parts: list[Rows]

    def __call__(self) -> pd.DataFrame:
        frames = [
            pd.DataFrame({name: c.ids[c.positions] if isinstance(c, Labels) else c for name, c in part.items()})
            for part in self.parts
        ]
        filled = [frame for frame in frames if len(frame)] or frames[:1]
        return filled[0] if len(filled) == 1 else pd.concat(filled, ignore_index=True)


class PathBatch(NamedTuple):
    """The paths of the origins `first` up to `last`."""

    first: int
    last: int
    pair: Integers
    flow: Floats  # in passenger cars
    values: dict[str, Floats]  # the cost and the times


class Readout:
    """The tables of links, pairs and paths. A job may first add columns `by_arc`, and `by_path` for each class.

    The columns by path are averaged for the pairs.
    """

    def __init__(self, traffic: Traffic, measures: Measures) -> None:
        self.traffic, self.measures = traffic, measures
        self.by_arc: dict[str, Floats] = {}
        self.by_path: dict[str, Floats] = {}  # through all classes
        self.of_paths: Rows = {}  # the same, but not for the pairs
        self.coupled: Floats | None = None  # each path's variance from the coupling of its links
        self._covariance = traffic.times.covariance(traffic.flow)
        counts = [int(fleet.routes.sizes()[0].sum()) for fleet in traffic.fleets]
        self.first_path = dict(zip(traffic.fleets, accumulate(counts, initial=0), strict=False))

    def link_rows(self) -> Rows:
        traffic, layout = self.traffic, self.traffic.layout
        delay, deviation = (curve.value for curve in traffic.times.delay(traffic.flow))
        vehicles = {f"flow_{fleet.kind.name}": layout.on_links(fleet.flow / fleet.kind.pce) for fleet in traffic.fleets}
        values = {
            name: layout.on_links(column, np.inf if "time_" in name and not name.endswith("_sd") else 0.0)
            for name, column in (self.measures.of(traffic.times.least, delay, deviation) | self.by_arc).items()
        }
        rows = {
            **link_columns(layout.network),
            "flow": sum(vehicles.values()),
            **values,
            **self.measures.derived(values),
        }
        if not traffic.only_cars:
            rows["pce_flow"] = layout.on_links(traffic.flow)
        return rows | (vehicles if len(vehicles) > 1 else {})

    def od_rows(self, fleet: Fleet) -> Rows:
        pairs = fleet.pairs
        names = [*self.measures.of(*np.zeros((3, 0))), *self.by_path]
        same = [] if self.traffic.times.random else ["time_sd", *self.measures.percentile_names]
        times = self._averages(fleet, [name for name in names if name not in same])
        # Certain times need no memory of their own for their spread.
        times = {name: times.get(name, times["time_mean"]) for name in names}
        if same:
            times["time_sd"] = np.broadcast_to(0.0, len(pairs.trips))
        reached = np.isfinite(fleet.lowest)
        rows = slice(None) if reached.all() else reached
        numbers = {"demand": pairs.trips, "cost": fleet.lowest, **times, **self.measures.derived(times)}
        return pair_columns(fleet, rows) | {name: column[rows] for name, column in numbers.items()}

    def path_rows(self, fleet: Fleet) -> Rows:
        """The paths in use. For logit those are all that are open, so that the table can serve as a path set."""
        is_link = self.traffic.layout.link >= 0
        words = np.array([word(link) for link in self.traffic.layout.arc_ids[0].tolist()], object)
        names = "flow", "cost", *self.measures.of(*np.zeros((3, 0))), *self.by_path
        parts: dict[str, list[Any]] = {name: [np.empty(0)] for name in names}
        rows: list[Integers] = [np.empty(0, np.int64)]
        listed: list[Flags] = [np.empty(0, bool)]
        links: list[str] = []
        for batch in self._batches(fleet):
            used = np.isfinite(batch.values["cost"]) if isinstance(fleet, Choosers) else batch.flow > 0
            rows.append(batch.pair[used])
            listed.append(used)
            for name, values in (batch.values | {"flow": batch.flow / fleet.kind.pce}).items():
                parts[name].append(values[used])
            done = 0
            for origin in range(batch.first, batch.last):
                start, arcs = fleet.routes.path_arcs(origin)
                ends = np.append(0, np.cumsum(is_link[arcs]))[start].tolist()
                text, own = words[arcs[is_link[arcs]]].tolist(), used[done : done + len(start) - 1]
                links += [" ".join(text[ends[k] : ends[k + 1]]) for k in np.flatnonzero(own).tolist()]
                done += len(own)
        numbers = {name: np.concatenate(part) for name, part in parts.items()}
        places = self.first_path[fleet] + np.flatnonzero(np.concatenate(listed))
        numbers |= self.measures.derived(numbers) | {name: column[places] for name, column in self.of_paths.items()}
        return pair_columns(fleet, np.concatenate(rows)) | numbers | {"links": pd.array(links, dtype="str")}

    def _averages(self, fleet: Fleet, names: list[str]) -> dict[str, Floats]:
        """For each pair, over its paths."""
        pairs, traffic = fleet.pairs, self.traffic
        if names == ["time_mean"]:  # it adds over links
            time = traffic.times.least + traffic.times.delay(traffic.flow)[0].value
            return {"time_mean": fleet.routes.pair_means(time, traffic.threads)}
        columns = {name: np.empty(len(pairs.trips)) for name in names}
        for batch in self._batches(fleet):
            low, high = pairs.first[batch.first], pairs.first[batch.last]
            share = ratio(batch.flow, pairs.cars[batch.pair])
            for name, column in columns.items():
                column[low:high] = totals(batch.pair - low, share * batch.values[name], high - low)
        return columns

    def _batches(self, fleet: Fleet) -> Iterator[PathBatch]:
        times, flow, costs = self.traffic.times, self.traffic.flow, fleet.costs
        columns = [times.least, times.delay(flow)[0].value, np.where(costs.banned, np.inf, costs.fixed)]
        if times.random:
            columns += self._covariance[:2]
        terms = np.ascontiguousarray(np.column_stack(columns))
        done = self.first_path[fleet]
        for first, last in runs_of(fleet.routes.sizes()[0], _PATHS_AT_ONCE):
            pair, flow, sums = fleet.routes.path_sums(terms, first, last, self.traffic.threads)
            own, done = slice(done, done + len(pair)), done + len(pair)
            least, delay, fixed = sums[:3]
            variance = sums[3] + (sums[4:] ** 2).sum(axis=0) if times.random else np.zeros(len(pair))
            deviation = np.sqrt(variance if self.coupled is None else np.maximum(variance + self.coupled[own], 0))
            values = {"cost": costs.attitude.cost(least + delay, deviation) + fixed}
            values |= self.measures.of(least, delay, deviation)
            yield PathBatch(first, last, pair, flow, values | {name: all_[own] for name, all_ in self.by_path.items()})


def unassigned_rows(fleet: Fleet) -> Rows:
    demand, pairs, cut_off = fleet.kind.demand, fleet.pairs, np.flatnonzero(np.isinf(fleet.lowest))
    reasons = np.repeat([0, 1], [len(demand._inner_zone), len(cut_off)])
    return {
        "origin": Labels(pairs.zones, np.append(demand._inner_zone, pairs.origin[cut_off])),
        "destination": Labels(pairs.zones, np.append(demand._inner_zone, pairs.destination[cut_off])),
        "class": _class_column(fleet, len(reasons)),
        "demand": np.append(demand._inner_trips * fleet.kind.scale, pairs.trips[cut_off]),
        "reason": Labels(np.array(["within a zone", "no path"], object), reasons),
    }


def history_rows(history: Sequence[Iteration]) -> Rows:
    return dict(zip(Iteration._fields, zip(*history, strict=True), strict=True))


def link_columns(network: Network) -> Rows:
    ends = {"from_node": Labels(network._nodes, network._tail), "to_node": Labels(network._nodes, network._head)}
    return {"link_id": network._link_id, **ends}


def geometry_rows(network: Network) -> Rows:
    """What a map needs."""
    xy = network._places.of(network._nodes) if network._places else np.full((len(network._nodes), 2), np.nan)
    ends = {
        f"{end}_{axis}": xy[nodes, k]
        for end, nodes in (("from", network._tail), ("to", network._head))
        for k, axis in enumerate("xy")
    }
    return link_columns(network) | ends | {"capacity": network._column("capacity")}


def pair_columns(fleet: Fleet, rows: slice | Flags | Integers) -> Rows:
    origin, destination = (
        Labels(fleet.pairs.zones, ends[rows]) for ends in (fleet.pairs.origin, fleet.pairs.destination)
    )
    return {"origin": origin, "destination": destination, "class": _class_column(fleet, len(origin.positions))}


def _class_column(fleet: Fleet, rows: int) -> Labels:
    return Labels(np.array([fleet.kind.name], object), np.broadcast_to(np.int8(0), rows))


def word(link: int | str) -> str:
    """An id in a list that spaces divide: quoted as in CSV, if it needs that."""
    text = str(link)
    return '"' + text.replace('"', '""') + '"' if " " in text or '"' in text else text
