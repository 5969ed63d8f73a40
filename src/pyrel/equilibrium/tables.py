"""Solved traffic as tables in the user's ids."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats, Ids, Integers, ratio
from pyrel.equilibrium.fleet import Fleet
from pyrel.equilibrium.logit import Choosers
from pyrel.equilibrium.traffic import Traffic
from pyrel.uncertainty.percentiles import percentile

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


def link_rows(traffic: Traffic) -> Rows:
    layout, least = traffic.layout, traffic.times.least
    delay, deviation = (curve.value for curve in traffic.times.delay(traffic.flow))
    vehicles = {f"flow_{fleet.kind.name}": layout.on_links(fleet.flow / fleet.kind.pce) for fleet in traffic.fleets}
    rows = {
        "link_id": layout.network._link_id,
        "from_node": Labels(layout.network._nodes, layout.network._tail),
        "to_node": Labels(layout.network._nodes, layout.network._head),
        "flow": sum(vehicles.values()),
        "time_mean": layout.on_links(least + delay, np.inf),
        "time_sd": layout.on_links(deviation),
        "time_p95": layout.on_links(percentile(least, delay, deviation, 0.95), np.inf),
    }
    if traffic.background.any() or any(fleet.kind.pce != 1 for fleet in traffic.fleets):
        rows["pce_flow"] = layout.on_links(traffic.flow)
    return rows | (vehicles if len(vehicles) > 1 else {})


def od_rows(traffic: Traffic, fleet: Fleet) -> Rows:
    pairs, names = fleet.pairs, TIMES if traffic.times.random else TIMES[:1]
    times = {name: np.empty(len(pairs.trips)) for name in names}
    for batch in path_batches(traffic, fleet):
        low, high = pairs.first[batch.first], pairs.first[batch.last]
        share = ratio(batch.flow, pairs.cars[batch.pair])
        for name in names:
            times[name][low:high] = np.bincount(batch.pair - low, share * batch.values[name], high - low)
    if not traffic.times.random:
        times |= {"time_sd": np.broadcast_to(0.0, len(pairs.trips)), "time_p95": times["time_mean"]}
    reached = np.isfinite(fleet.lowest)
    rows = slice(None) if reached.all() else reached
    numbers = {"demand": pairs.trips, "cost": fleet.lowest, **times}
    return pair_columns(fleet, rows) | {name: column[rows] for name, column in numbers.items()}


def path_rows(traffic: Traffic, fleet: Fleet) -> Rows:
    """The paths in use. For logit those are all that are open, so that the table can serve as a path set."""
    is_link = traffic.layout.link >= 0
    words = np.array([word(link) for link in traffic.layout.arc_ids[0].tolist()], object)
    parts: dict[str, list[Any]] = {name: [np.empty(0)] for name in ("flow", "cost", *TIMES)}
    rows: list[Integers] = [np.empty(0, np.int64)]
    links: list[str] = []
    for batch in path_batches(traffic, fleet):
        used = np.isfinite(batch.values["cost"]) if isinstance(fleet, Choosers) else batch.flow > 0
        rows.append(batch.pair[used])
        for name, values in (batch.values | {"flow": batch.flow / fleet.kind.pce}).items():
            parts[name].append(values[used])
        done = 0
        for origin in range(batch.first, batch.last):
            start, arcs = fleet.routes.path_arcs(origin)
            ends = np.append(0, np.cumsum(is_link[arcs]))[start].tolist()
            text, count = words[arcs[is_link[arcs]]].tolist(), len(start) - 1
            links += [" ".join(text[ends[k] : ends[k + 1]]) for k in np.flatnonzero(used[done : done + count]).tolist()]
            done += count
    numbers = {name: np.concatenate(part) for name, part in parts.items()}
    return pair_columns(fleet, np.concatenate(rows)) | numbers | {"links": pd.array(links, dtype="str")}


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


def pair_columns(fleet: Fleet, rows: slice | Flags | Integers) -> Rows:
    origin, destination = (
        Labels(fleet.pairs.zones, ends[rows]) for ends in (fleet.pairs.origin, fleet.pairs.destination)
    )
    return {"origin": origin, "destination": destination, "class": _class_column(fleet, len(origin.positions))}


def path_batches(traffic: Traffic, fleet: Fleet) -> Iterator[PathBatch]:
    times, costs = traffic.times, fleet.costs
    columns = [times.least, times.delay(traffic.flow)[0].value, np.where(costs.banned, np.inf, costs.fixed)]
    if times.random:
        columns += times.covariance(traffic.flow)
    terms = np.ascontiguousarray(np.column_stack(columns))
    run = np.cumsum(fleet.routes.sizes()[0]) // _PATHS_AT_ONCE
    for first, last in pairwise([*np.unique(run, return_index=True)[1].tolist(), len(run)]):
        pair, flow, sums = fleet.routes.path_sums(terms, first, last, traffic.threads)
        least, delay, fixed = sums[:3]
        mean = least + delay
        deviation = np.sqrt(sums[3] + (sums[4:] ** 2).sum(axis=0)) if times.random else np.zeros(len(pair))
        values = {
            "cost": costs.attitude.cost(mean, deviation) + fixed,
            "time_mean": mean,
            "time_sd": deviation,
            "time_p95": percentile(least, delay, deviation, 0.95) if times.random else mean,
        }
        yield PathBatch(first, last, pair, flow, values)


def _class_column(fleet: Fleet, rows: int) -> Labels:
    return Labels(np.array([fleet.kind.name], object), np.broadcast_to(np.int8(0), rows))


def word(link: int | str) -> str:
    """An id in a list that spaces divide: quoted as in CSV, if it needs that."""
    text = str(link)
    return '"' + text.replace('"', '""') + '"' if " " in text or '"' in text else text
