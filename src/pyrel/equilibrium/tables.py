"""A solution as tables in the user's ids."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats, Ids, Integers, ratio
from pyrel.equilibrium.costs import Costs
from pyrel.equilibrium.layout import Layout, Pairs
from pyrel.equilibrium.solver import Solution
from pyrel.network import Demand
from pyrel.uncertainty.percentiles import percentile

CLASS = "all"
_TIMES = ("time_mean", "time_sd", "time_p95")
_PATHS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Labels:
    """A column of ids or names, held as positions until the table is wanted."""

    ids: Ids
    positions: Integers


@dataclass(frozen=True)
class Deferred:
    """A table that is computed, but not yet a DataFrame: on a region, that alone would double the memory."""

    columns: dict[str, Any]

    def __call__(self) -> pd.DataFrame:
        return pd.DataFrame(
            {
                name: column.ids[column.positions] if isinstance(column, Labels) else column
                for name, column in self.columns.items()
            }
        )


def link_table(layout: Layout, costs: Costs, flow: Floats) -> Deferred:
    network, least = layout.network, costs.times.least
    delay, deviation = (curve.value for curve in costs.times.delay(flow))
    columns: dict[str, Any] = {
        "link_id": network._link_id,
        "from_node": Labels(network._nodes, network._tail),
        "to_node": Labels(network._nodes, network._head),
    }
    for name, by_arc, if_closed in (
        ("flow", flow, 0.0),
        ("time_mean", least + delay, np.inf),
        ("time_sd", deviation, 0.0),
        ("time_p95", percentile(least, delay, deviation, 0.95), np.inf),
    ):
        columns[name] = np.full(len(network._link_id), if_closed)
        columns[name][layout.link] = by_arc
    return Deferred(columns)


def od_table(pairs: Pairs, costs: Costs, solution: Solution, threads: int) -> Deferred:
    names = _TIMES if costs.times.random else _TIMES[:1]
    times = {name: np.empty(len(pairs.demand)) for name in names}
    for first, last, pair, flow, by_path in _path_times(pairs, costs, solution.flow, threads):
        low, high = pairs.first[first], pairs.first[last]
        share = ratio(flow, pairs.demand[pair])
        for name in names:
            times[name][low:high] = np.bincount(pair - low, share * by_path[name], high - low)
    if not costs.times.random:
        times |= {"time_sd": np.broadcast_to(0.0, len(pairs.demand)), "time_p95": times["time_mean"]}
    reached = np.isfinite(solution.lowest)
    rows = slice(None) if reached.all() else reached
    numbers = {"demand": pairs.demand, "cost": solution.lowest, **times}
    return Deferred(_pair_columns(pairs, rows) | {name: column[rows] for name, column in numbers.items()})


def path_table(layout: Layout, pairs: Pairs, costs: Costs, flow: Floats, threads: int) -> Deferred:
    words = np.array([_word(str(link)) for link in layout.arc_ids()[0].tolist()], object)
    parts: dict[str, list[Any]] = {name: [np.empty(0)] for name in ("flow", "cost", *_TIMES)}
    rows: list[Integers] = [np.empty(0, np.int64)]
    links: list[str] = []
    for first, last, pair, path_flow, by_path in _path_times(pairs, costs, flow, threads):
        used = path_flow > 0
        rows.append(pair[used])
        by_path["flow"] = path_flow
        for name, part in parts.items():
            part.append(by_path[name][used])
        done = 0
        for origin in range(first, last):
            start, arcs = pairs.routes.path_arcs(origin)
            text, ends, count = words[arcs].tolist(), start.tolist(), len(start) - 1
            links += [" ".join(text[ends[k] : ends[k + 1]]) for k in np.flatnonzero(used[done : done + count]).tolist()]
            done += count
    numbers = {name: np.concatenate(part) for name, part in parts.items()}
    return Deferred(_pair_columns(pairs, np.concatenate(rows)) | numbers | {"links": pd.array(links, dtype="str")})


def unassigned_table(demand: Demand, scale: float, pairs: Pairs, cut_off: Integers) -> Deferred:
    reasons = np.repeat([0, 1], [len(demand._inner_zone), len(cut_off)])
    return Deferred(
        {
            "origin": Labels(pairs.zones, np.append(demand._inner_zone, pairs.origin[cut_off])),
            "destination": Labels(pairs.zones, np.append(demand._inner_zone, pairs.destination[cut_off])),
            "class": _class_column(len(reasons)),
            "demand": np.append(demand._inner_trips * scale, pairs.demand[cut_off]),
            "reason": Labels(np.array(["within a zone", "no path"], object), reasons),
        }
    )


def _pair_columns(pairs: Pairs, rows: slice | Flags | Integers) -> dict[str, Any]:
    origin, destination = (Labels(pairs.zones, ends[rows]) for ends in (pairs.origin, pairs.destination))
    return {"origin": origin, "destination": destination, "class": _class_column(len(origin.positions))}


def _class_column(rows: int) -> Labels:
    return Labels(np.array([CLASS], object), np.broadcast_to(np.int8(0), rows))


def _word(link: str) -> str:
    """An id in a list that spaces divide: quoted as in CSV, if it needs that."""
    return '"' + link.replace('"', '""') + '"' if " " in link or '"' in link else link


def _path_times(
    pairs: Pairs, costs: Costs, flow: Floats, threads: int
) -> Iterator[tuple[int, int, Integers, Floats, dict[str, Floats]]]:
    """For runs of origins, `first` up to `last`: their paths' pairs, flows, and travel times."""
    times = costs.times
    columns = [times.least, times.delay(flow)[0].value, costs.fixed]
    if times.random:
        columns += times.covariance(flow)
    terms = np.ascontiguousarray(np.column_stack(columns))
    run = np.cumsum(pairs.routes.sizes()[0]) // _PATHS_AT_ONCE
    edges = [*np.unique(run, return_index=True)[1].tolist(), len(run)]
    for first, last in pairwise(edges):
        pair, path_flow, sums = pairs.routes.path_sums(terms, first, last, threads)
        least, delay, fixed = sums[:3]
        mean = least + delay
        deviation = np.sqrt(sums[3] + (sums[4:] ** 2).sum(axis=0)) if times.random else np.zeros(len(pair))
        yield (
            first,
            last,
            pair,
            path_flow,
            {
                "cost": costs.attitude.cost(mean, deviation) + fixed,
                "time_mean": mean,
                "time_sd": deviation,
                "time_p95": percentile(least, delay, deviation, 0.95) if times.random else mean,
            },
        )
