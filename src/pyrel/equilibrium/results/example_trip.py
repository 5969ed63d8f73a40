"""One OD pair's routes, each with its distribution of travel time, for the report to draw."""

from typing import Any

import numpy as np

from pyrel.arrays import Floats, Integers, ratio
from pyrel.equilibrium.paths.class_flows import ClassFlows
from pyrel.equilibrium.results.tables import TIMES, DayTimes, Rows, TableBuilder

_MOST_ROUTES = 20
_LEAST_KNOWN = 0.9  # the share of a trip's time that days must cover, if they are to stand for it
_FEWEST_BINS, _MOST_BINS = 8, 50


def example_trip(builder: TableBuilder, od: list[Rows]) -> dict[str, Any] | None:
    """The pair whose trips lose most to bad days, among those that have days if any do. `od` is by class."""
    best, chosen = (False, 0.0), None
    for state, rows in zip(builder.traffic.classes, od, strict=True):
        loss, reached = rows["demand"] * rows["time_sd"] * rows["time_mean"], np.isfinite(state.least_cost)
        covered = loss * (_known_share(builder, state)[reached] >= _LEAST_KNOWN) if builder.days else loss[:0]
        has_days = bool(covered.any())
        loss = covered if has_days else loss
        if len(loss) and (has_days, loss[row := int(loss.argmax())]) > best:
            best, chosen = (has_days, float(loss[row])), (state, int(np.flatnonzero(reached)[row]), rows, row)
    if chosen is None:
        return None
    state, pair, rows, row = chosen
    pairs = state.pairs
    origin = int(np.searchsorted(pairs.first, pair, "right")) - 1
    (batch,) = builder.batches(state, origin)
    used = np.flatnonzero((batch.pair == pair) & (batch.flow > 0))
    paths = used[np.argsort(-batch.flow[used], kind="stable")[:_MOST_ROUTES]]
    share, distribution = batch.flow[paths] / batch.flow[used].sum(), builder.times.curves(batch.times)
    columns = {"share": share} | {name: values[paths] for name, values in distribution._asdict().items()}
    ends = pairs.zones[[pairs.origin[pair], pairs.destination[pair]]].tolist()
    trip = {"origin": ends[0], "destination": ends[1], "class": state.settings.name, "routes_used": len(used)}
    trip |= {name: float(rows[name][row]) for name in ("demand", *TIMES)}
    trip["routes"] = {name: values.tolist() for name, values in columns.items()}
    if builder.days and best[0]:
        start, arcs = state.store.path_arcs(origin)
        routes = [arcs[start[path] : start[path + 1]] for path in paths]
        trip["days"] = _histogram(builder, builder.days, routes, share, batch.values["time_p95"][paths])
    return trip


def _arc_times(builder: TableBuilder) -> tuple[Floats, Floats]:
    """The means and the standard deviations."""
    times = builder.traffic.times
    delay, sd = (curve.value for curve in times.delay(builder.traffic.flow))
    return times.least + delay, sd


def _known_share(builder: TableBuilder, state: ClassFlows) -> Floats:
    """By pair: the share of its mean time that is on arcs which have days, or which never vary."""
    assert builder.days
    mean, sd = _arc_times(builder)
    known = mean * ((builder.days.row >= 0) | (sd == 0))
    return ratio(*(state.store.pair_means(terms, builder.traffic.threads) for terms in (known, mean)))


def _histogram(
    builder: TableBuilder, days: DayTimes, routes: list[Integers], shares: Floats, p95: Floats
) -> dict[str, Any] | None:
    """Of the trips on all days. A link that has no time on a day takes its mean, unless too many have none.

    `p95` is each route's own.
    """
    (mean, sd), times, weights, unknown = _arc_times(builder), [], [], 0.0
    for arcs, share in zip(routes, shares, strict=True):
        own = np.where(days.row[arcs, None] >= 0, days.time[days.row[arcs]], np.nan)
        lacking = ((mean * (sd > 0))[arcs, None] * np.isnan(own)).sum(axis=0) / (mean[arcs].sum() or 1)
        usable = lacking <= 1 - _LEAST_KNOWN
        times.append(np.where(np.isnan(own), mean[arcs, None], own).sum(axis=0)[usable])
        weights.append(np.full(usable.sum(), share / max(usable.sum(), 1)))
        unknown += float((weights[-1] * lacking[usable]).sum())
    time, weight, count = np.concatenate(times), np.concatenate(weights), max(map(len, times))
    if count < 2 or weight.sum() < _LEAST_KNOWN * shares.sum():
        return None
    bins = int(np.clip(np.sqrt(count) * 1.5, _FEWEST_BINS, _MOST_BINS))
    top = float(np.quantile(time, 0.995, method="higher"))
    heights, edges = np.histogram(time, bins, (float(time.min()), top), weights=weight / weight.sum())
    return {
        "kind": days.kind,
        "count": count,
        "edges": edges.tolist(),
        "shares": heights.tolist(),
        "over_p95": float(weight[time > np.repeat(p95, list(map(len, times)))].sum() / weight.sum()),
        "unmeasured_share": unknown / float(weight.sum()),
    }
