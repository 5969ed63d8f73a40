"""The figures by which agencies judge a model against counts. A bias or a difference is always flow less count."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats, Ids, ratio
from pyrel.equilibrium.results.crossings import turn_flows
from pyrel.equilibrium.results.path_solution import PathSolution
from pyrel.errors import InputError, counted
from pyrel.jobs.common.summary import Lines
from pyrel.jobs.common.units import number
from pyrel.measurements.counts.sites import SCREENLINE, TURN, Sites

GOOD_GEH, GOOD_SHARE = 5, 0.85  # agencies ask for a GEH below the first on so many of the counts
_VOLUMES = (0, 100, 250, 500, 1000, 2500, 5000, 10_000, 25_000)
_WORST = 10
_UNLIKELY_RATIO, _REFUSED_RATIO, _MANY_COUNTS = 3.0, 6.0, 5
SAY_HOW_LONG = (
    "Give counts for the same length of time as the demand, or say how long each lasted in a column duration_minutes: "
    "60 for an hour"
)
FIGURES = (
    "counts", "count_mean", "flow_mean", "bias", "rmse", "rmse_share", "geh_mean", "geh_below_5", "geh_below_10",
    "slope", "r_squared",
)  # fmt: skip
VALIDATION_COLUMNS = {  # their headings and units in a report
    "counts": ("Counts", ""),
    "geh_below_5": ("GEH below 5", "% of counts"),
    "rmse_share": ("RMSE", "% of the mean count"),
    "bias": ("Mean flow less count", "vehicles"),
    "r_squared": ("R²", ""),
}


def site_flows(sites: Sites, solution: PathSolution, background: Floats) -> Floats:
    """The vehicles that a model has at each site. Background flow is in a link's total, and makes no turns."""
    saved, total = solution.saved, sites.on_links(background)
    for name, pce, by_arc, by_turn in zip(
        saved.name, solution.pce, saved.arc_flow, turn_flows(solution, *sites.turns), strict=True
    ):
        total += sites.matrix(len(background), name) @ np.append(np.append(by_arc, 0)[solution.arc] / pce, by_turn)
    return total


def geh(flow: Floats, count: Floats, hours: Floats | float = 1.0) -> Floats:
    """That of the flows in one of the `hours`, which is what the agencies' bounds are for."""
    return np.sqrt(ratio(2 * (flow - count) ** 2, (flow + count) * hours))


def hours_of(sites: pd.DataFrame) -> Floats:
    """How long the flows and the counts of a table of sites last."""
    return sites["hours"].to_numpy(float) if "hours" in sites else np.ones(len(sites))


def figures(flow: Floats, count: Floats, hours: Floats | float = 1.0) -> dict[str, Any]:
    """The slope is that of flow on count, through the origin. R² is the square of their correlation."""
    each, rmse = geh(flow, count, hours), float(np.sqrt(np.mean((flow - count) ** 2)))
    varies = np.ptp(flow) > 0 and np.ptp(count) > 0 and len(count) > 2
    return {
        "counts": len(count),
        "count_mean": float(count.mean()),
        "flow_mean": float(flow.mean()),
        "bias": float(np.mean(flow - count)),
        "rmse": rmse,
        "rmse_share": rmse / float(count.mean() or np.inf),
        "geh_mean": float(each.mean()),
        "geh_below_5": float(np.mean(each < GOOD_GEH)),
        "geh_below_10": float(np.mean(each < 2 * GOOD_GEH)),
        "slope": float((flow * count).sum() / (count**2).sum()) if count.any() else None,
        "r_squared": float(np.corrcoef(flow, count)[0, 1] ** 2) if varies else None,
    }


def by_group(sites: pd.DataFrame, flow: Floats) -> pd.DataFrame:
    """`sites` has each one's `count`, `kind`, `class` and `road_class`."""
    count = sites["count"].to_numpy(float)
    rows = [
        {"grouped_by": by, "group": group, **figures(flow[own], count[own], hours_of(sites)[own])}
        for by, group, own in _groups(sites)
        if own.any()
    ]
    return pd.DataFrame(rows, columns=["grouped_by", "group", *FIGURES]).astype({"slope": float, "r_squared": float})


def _groups(sites: pd.DataFrame) -> Iterator[tuple[str, str, Flags]]:
    count = sites["count"].to_numpy(float)
    yield "all", "all", np.ones(len(count), bool)
    for low, high in pairwise([*_VOLUMES, np.inf]):
        yield "volume", f"{low} to {high}" if high < np.inf else f"{low} or more", (low <= count) & (count < high)
    for column, blank in (("road_class", "none"), ("kind", ""), ("class", "all vehicles"), ("period", "")):
        values = sites[column].to_numpy(object) if column in sites else np.array([])
        for value in sorted(set(values)) if len(set(values)) > 1 or (column == "road_class" and values.any()) else ():
            yield column, value or blank, values == value


def road_classes(kind: Ids, of_first_link: Ids) -> Ids:
    """A turn and a screenline have none."""
    return np.where(np.isin(kind, [TURN, SCREENLINE]), "", of_first_link)


def screenline_totals(sites: pd.DataFrame, flows: Mapping[str, Floats]) -> pd.DataFrame:
    """`flows` are by the ending of their columns. A count of a whole screenline stands for those of its links."""
    table = sites.assign(**{f"flow{ending}": flow for ending, flow in flows.items()})
    table = table[(table["screenline"] != "") | (table["kind"] == SCREENLINE)]
    table = table.assign(screenline=table["screenline"].where(table["screenline"] != "", table["site"]), sites=1)
    keys, whole = (
        [name for name in ("screenline", "class", "period", "hours") if name in table],
        table["kind"] == SCREENLINE,
    )
    table = table[whole | ~whole.groupby([table[key] for key in keys]).transform("any").astype(bool)]
    totals = table.groupby(keys, sort=False)[["sites", "count", *(f"flow{ending}" for ending in flows)]].sum()
    totals = totals.reset_index()
    for ending in flows:
        flow, count = totals[f"flow{ending}"].to_numpy(float), totals["count"].to_numpy(float)
        totals[f"difference_share{ending}"], totals[f"geh{ending}"] = (
            ratio(flow - count, count, np.nan),
            geh(flow, count, hours_of(totals)),
        )
    return totals


def worst_sites(sites: pd.DataFrame, flow: Floats) -> list[dict[str, Any]]:
    """The largest GEH, of those that are not good."""
    table = sites[["site", "count"]].assign(flow=flow, geh=geh(flow, sites["count"].to_numpy(float), hours_of(sites)))
    worst: list[Any] = table[table["geh"] >= GOOD_GEH].nlargest(_WORST, "geh").to_dict("records")
    return worst


def typical_ratio(flow: Floats, count: Floats) -> float:
    """The median count over its flow."""
    both = (flow > 0) & (count > 0)
    return float(np.median(count[both] / flow[both])) if both.any() else 1.0


def mostly_over_capacity(count: Floats, capacity: Floats) -> bool:
    """Over twice the capacity, as daily counts would be."""
    known = (count > 0) & (capacity > 0) & np.isfinite(capacity)
    return bool(np.sum(count[known] > 2 * capacity[known]) > known.sum() / 2)


def doubts_of_duration(
    flow: Floats, count: Floats, capacity: Floats, source: str, demand_scale: float = 0.0
) -> list[str]:
    """Whether counts that do not say how long they lasted are for another length of time than the demand.

    A poor matrix can be threefold off on a few links. Where a demand with this `demand_scale` is to be fitted, a larger
    factor or many such counts are refused. Any job refuses counts that the roads cannot carry.
    """
    both = (flow > 0) & (count > 0)
    times = count[both] / flow[both]
    typical = typical_ratio(flow, count)
    if (factor := max(typical, 1 / typical)) < _UNLIKELY_RATIO:
        return []
    many = int(np.sum(times >= _UNLIKELY_RATIO if typical > 1 else times <= 1 / _UNLIKELY_RATIO))
    guess = "daily, and the demand hourly" if typical > 1 else "for a shorter time than the demand"
    doubt = (
        f"{source}: the typical count is {typical:.3g} times the model's flow, and {many:,} of "
        f"{counted(len(count), 'count')} differ threefold or more; the counts may be {guess}"
    )
    over = typical > 1 and mostly_over_capacity(count, capacity)
    if over or (demand_scale and (factor >= _REFUSED_RATIO or many >= _MANY_COUNTS)):
        cause = ", since most are over twice their link's capacity" * over
        cure = f". If it is the demand that is wrong, add --demand-scale {demand_scale * typical:.3g}"
        raise InputError(f"{doubt}{cause}. {SAY_HOW_LONG}{cure * (demand_scale > 0)}")
    return [doubt]


def verdict(share: float) -> str:
    """What a share of good GEH means."""
    if share >= GOOD_SHARE:
        return f"which meets the {GOOD_SHARE:.0%} that agencies ask for"
    return f"{'far ' * (share < GOOD_SHARE / 1.5)}short of the {GOOD_SHARE:.0%} that agencies ask for"


def worst_lines(worst: list[dict[str, Any]]) -> Lines:
    text = "; ".join(f"{row['site']}: flow {number(row['flow'])}, count {number(row['count'])}" for row in worst[:3])
    return [("Worst", f"{text} vehicles")] * bool(worst)


def reading_lines(summary: Mapping[str, Any]) -> Lines:
    """How the counts were read."""
    return [("Read", fact) for fact in summary["count_reading"]]


def regression_text(own: Mapping[str, Any]) -> str | None:
    if own["r_squared"] is None:
        return None
    return f"flow on count has a slope of {own['slope']:.2f}, and an R² of {own['r_squared']:.2f}"
