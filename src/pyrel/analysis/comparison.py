"""`compare`: two results side by side, or a result beside counts."""

from typing import Any

import numpy as np
import pandas as pd

from pyrel.arrays import ratio
from pyrel.equilibrium import Result
from pyrel.errors import InputError, first_few
from pyrel.findings import Findings, OptionalTable, ResultTable
from pyrel.network.ids import as_ids, locate
from pyrel.network.table import Columns, Table

_GOOD_GEH = 5
_LINK_KEYS = ("link_id", "from_node", "to_node")
# For each table: its keys, and its columns to compare. The first counts as 0 where a row is absent.
_COMPARED = {
    "links": (_LINK_KEYS, ("flow", "time_mean", "time_sd", "time_p95")),
    "od": (("origin", "destination", "class"), ("demand", "cost", "time_mean", "time_sd", "time_p95")),
    "prices": (("from_gate", "to_gate", "slot"), ("users", "price")),
    "plan": (("link_id", "year"), ("amount",)),
}
_TOTALS = "total_time total_cost trips trip_time_mean trip_time_sd trip_time_p95 "
_TOTALS += "life_cycle_cost agency_cost driver_cost revenue users gap"


class Comparison(Findings):
    """Columns end in `_a`, `_b`, and `_change` for the second less the first."""

    totals = ResultTable("The summaries' totals, or the fit to the counts.")
    links = OptionalTable("Each link in either result, or each counted link.")
    od = OptionalTable("Each OD pair and class in either result.")
    prices = OptionalTable("Each trip of two results of tolls.")
    plan = OptionalTable("Each repair in either of two plans.")
    geometry = OptionalTable("The links' coordinates and capacity, for maps.")


def compare(a: Findings, b: "Findings | Columns") -> Comparison:
    """What changed from one result to another; or, if `b` is a table of `link_id` and `count`, how flows fit it.

    Several counts on a link, as on several days, are averaged.
    """
    if not isinstance(a, Findings) or isinstance(a, Comparison) or isinstance(b, Comparison):
        raise InputError("compare needs the result of a job first, and then another or a table of counts")
    if any(isinstance(each, Findings) and each.summary["job"] == "sweep" for each in (a, b)):
        raise InputError("a sweep has nothing to compare as a whole; its own table sets its runs side by side")
    summary, tables = _changes(a, b) if isinstance(b, Findings) else _fit(a, Table.of(b, "the count table"))
    loose = [each for each in (a, b) if isinstance(each, Findings) and not each.converged]
    summary["notes"] += ["a result that is compared has not converged"] * bool(loose)
    made = {name: table.copy for name, table in tables.items()}
    return Comparison({"job": "compare", "converged": True, "stopped": None, "settings": {}} | summary, made)


def _changes(a: Findings, b: Findings) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    shared = [name for name in _COMPARED if name in a._tables and name in b._tables]
    if not shared:
        raise InputError(f"results of {a.summary['job']} and {b.summary['job']} have nothing to compare")
    tables, notes = {name: _joined(getattr(a, name), getattr(b, name), *_COMPARED[name]) for name in shared}, []
    names = [name for name in _TOTALS.split() if name in a.summary and name in b.summary]
    totals = pd.DataFrame(
        {"name": names, "a": [float(a.summary[n]) for n in names], "b": [float(b.summary[n]) for n in names]}
    )
    tables["totals"] = totals = totals.assign(change=totals["b"] - totals["a"])
    summary: dict[str, Any] = {"totals": totals.to_dict("records"), "largest_changes": []}
    if "links" in tables:
        links = tables["links"]
        largest = links.loc[links["flow_change"].abs().nlargest(10).index].query("flow_change != 0")
        summary["largest_changes"] = largest[["link_id", "flow_change"]].to_dict("records")
        if (moved := links["link_id"].duplicated()).any():
            notes.append(
                "these ids join other nodes in the second result, and count as two links: "
                f"{first_few(links['link_id'][moved].tolist())}"
            )
        shapes = pd.concat([each._tables["geometry"]() for each in (b, a)])
        by_key = shapes.set_index(_key(shapes, _LINK_KEYS))
        tables["geometry"] = by_key[~by_key.index.duplicated()].loc[_key(links, _LINK_KEYS)].reset_index(drop=True)
    return summary | {"notes": notes}, tables


def _key(table: pd.DataFrame, keys: tuple[str, ...]) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(table[list(keys)].astype(str))


def _joined(a: pd.DataFrame, b: pd.DataFrame, keys: tuple[str, ...], columns: tuple[str, ...]) -> pd.DataFrame:
    """In the first one's order, and then what only the second has."""
    unlike = {key: str for key in keys if a[key].dtype != b[key].dtype}
    first, second = (each[[*keys, *columns]].astype(unlike).assign(row=np.arange(len(each))) for each in (a, b))
    both = first.merge(second, "outer", list(keys), suffixes=("_a", "_b")).sort_values(
        ["row_a", "row_b"], ignore_index=True
    )
    table = both[list(keys)].assign(
        found_in=np.where(both["row_a"].isna(), "b", np.where(both["row_b"].isna(), "a", "both"))
    )
    for name in columns:
        old, new = (both[name + side].fillna(0) if name == columns[0] else both[name + side] for side in ("_a", "_b"))
        table[f"{name}_a"], table[f"{name}_b"], table[f"{name}_change"] = old, new, (new - old).mask(old == new, 0)
    return table


def _fit(result: Findings, counts: Table) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    if not isinstance(result, Result):
        raise InputError(f"a result of {result.summary['job']} has no link flows to set beside counts")
    counts.require(("link_id", "count"))
    ids, (link,) = counts.ids("link_id")
    rows = locate(ids, as_ids(result.links["link_id"].to_numpy()))
    counts.refuse(rows[link] < 0, lambda row: f"link_id {ids[link[row]]} is not in the result")
    by_link = pd.Series(counts.numbers("count", blank=True)).dropna().groupby(pd.Series(rows[link])).mean()
    if not len(by_link):
        counts.fail("every count is blank")
    table = result.links.iloc[by_link.index][[*_LINK_KEYS, "flow"]].assign(count=by_link)
    flow, count = np.asarray(table["flow"], float), np.asarray(table["count"], float)
    geh, rmse = np.sqrt(ratio(2 * (flow - count) ** 2, flow + count)), float(np.sqrt(np.mean((flow - count) ** 2)))
    fit = {
        "counted_links": len(table),
        "rmse": rmse,
        "rmse_share": rmse / (count.mean() or np.inf),
        "bias": float(np.mean(flow - count)),
        "geh_mean": float(geh.mean()),
        "geh_below_5": float(np.mean(geh < _GOOD_GEH)),
    }
    tables = {
        "links": table.assign(difference=flow - count, geh=geh).reset_index(drop=True),
        "geometry": result.geometry.iloc[by_link.index].reset_index(drop=True),
        "totals": pd.DataFrame({"name": list(fit), "value": list(fit.values())}),
    }
    return fit | {"notes": counts.notes}, tables
