"""The figures of `tolls`."""

from typing import Any

import numpy as np

from pyrel.jobs.common.figures import MOST_ROWS, Caption, heat_map
from pyrel.jobs.common.report_tables import ReportTable, report_table
from pyrel.jobs.common.units import Units, labelled


def prices(result: Any, axes: Any) -> Caption:
    prices = result.prices
    routes = prices.groupby(["from_gate", "to_gate"])
    most = routes["revenue"].sum().nlargest(6).index
    for ends in most:
        own = routes.get_group(ends).query("users > 0").sort_values("slot")
        axes.plot(own["slot"], own["price"], ".-", label=f" {ends[0]} → {ends[1]}")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set(xlabel=_slots(result), ylabel=labelled("price", Units.named(result.summary).money))
    axes.figure.legend(loc="outside right upper", frameon=False, title="gates")
    only = f" These are the {len(most)} that earn most." * bool(len(most) < routes.ngroups)
    return Caption("Prices through the day", f"Each line is a trip from one gate to another.{only}")


def segment_loads(result: Any, axes: Any) -> Caption:
    loads = result.loads.assign(share=lambda t: 100 * t["load"] / t["capacity"].replace(0, np.nan))
    loads["segment"] = loads["from_gate"].astype(str) + " → " + loads["to_gate"].astype(str)
    table = loads.pivot(index="segment", columns="slot", values="share").reindex(loads["segment"].unique())
    fullest = table.fillna(0).mean(axis=1).nlargest(MOST_ROWS).index
    heat_map(axes, table[table.index.isin(fullest)], _slots(result), "segment", "load (% of capacity)")
    return Caption("How full the segments are", "At 100% a segment is full.")


def price_table(result: Any) -> list[ReportTable]:
    money = Units.named(result.summary).money
    columns = {"from_gate": ("From gate", ""), "to_gate": ("To gate", ""), "slot": ("Time slot", "")}
    columns |= {"price": ("Price", money), "demand": ("Demand", "vehicles"), "users": ("Users", "vehicles")}
    caption = "Users are the part of the demand that pays the price."
    return [report_table("The prices", caption, result.prices, columns | {"revenue": ("Revenue", money)})]


def _slots(result: Any) -> str:
    return labelled("time slot", result.summary["settings"].get("time_unit") or "")
