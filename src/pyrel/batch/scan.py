"""`closures`: which links the network can least do without."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pyrel.batch.chains import Plan
from pyrel.batch.runs import Run
from pyrel.batch.sweeping import Progress, gather, table_of, verdict
from pyrel.equilibrium import Result, assign, tables
from pyrel.equilibrium.assignment import with_defaults
from pyrel.equilibrium.settings import check_settings
from pyrel.errors import InputError, check_count, check_number, muted, warn
from pyrel.findings import Findings, ResultTable
from pyrel.network import Demand, Network, VehicleClass
from pyrel.network.selection import chosen_links
from pyrel.planning.reserving.candidates import Candidates, Choices
from pyrel.runtime import PathLike, Stop
from pyrel.work import Record, Scheduler, Workers

_NOT_FOR_A_SCAN = ("paths", "skims", "percentiles", "indices", "within")
_PAIR = ["class", "origin", "destination"]
_TIGHTER = 30  # times the gap, for the open network
_RANKS = {"time_rank": "time_lost", "reliability_rank": "reliability_lost", "cut_off_rank": "trips_cut_off"}
_RANKED = 10


class ClosuresResult(Findings):
    """What closing or narrowing each link costs."""

    closures = ResultTable("A row for each closure, the worst first.")
    cut_off = ResultTable("The OD pairs that each closure leaves with no path.")

    def __repr__(self) -> str:
        return f"<ClosuresResult: {self.summary['runs']:,} closures, {self._state}>"


def closures(
    network: Network,
    demand: Demand | Sequence[VehicleClass],
    *,
    links: "Choices | str | None" = None,
    busiest: int | None = None,
    two_way: bool = False,
    capacity_factor: float = 0.0,
    gap: float = 1e-6,
    scheduler: Scheduler = None,
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> ClosuresResult:
    """Close or narrow each of some links in turn, and rank them by what is lost at the new equilibrium.

    Args:
        links: ids; or lists of them, each closed as a whole; or a table of `link_id` and perhaps `candidate`, the name
            of its group; or a rule such as "link_type=2"; or "all".
        busiest: in place of that, so many links with the most flow, apart from zones' connectors. The default is 20.
        two_way: the opposite links are closed too.
        capacity_factor: the share of its capacity that a link keeps. At 0 it is closed.
        scheduler: as in `sweep`, like `checkpoint` and `progress`.
        options: the other settings of `assign`. Its limits are for each equilibrium.
    """
    for name in options.keys() & _NOT_FOR_A_SCAN:
        raise TypeError(f"closures() got an unexpected keyword argument {name!r}")
    settings = check_settings(network, demand, with_defaults("closures", options | {"gap": gap}))
    if links is not None and busiest is not None:
        raise InputError("give links or busiest, not both")
    if check_number("capacity_factor", capacity_factor) >= 1:
        raise InputError(f"capacity_factor is the share that is left, below 1, and cannot be {capacity_factor:g}")
    count = None if links is not None else check_count("busiest", 20 if busiest is None else busiest, 1)
    own = {"busiest": count, "two_way": bool(two_way), "capacity_factor": float(capacity_factor)}
    links = chosen_links(network, "links", links) if isinstance(links, str) else links
    chosen = None if links is None else Candidates(network, links, two_way, None, None)
    with Workers(settings.threads, scheduler, checkpoint) as workers, Stop() as stop:
        with muted():
            rough = assign(network, demand, gap=gap, **options)
            again: dict[str, Any] = {"gap": max(gap / _TIGHTER, min(gap, 1e-11)), "start": rough}
            base = assign(network, demand, **options | again)
        flow = base.links["flow"].to_numpy()
        chosen = chosen or Candidates(network, _busiest(network, flow, count or 0), two_way, None, None)
        groups = [chosen.link_ids([k]) for k in range(len(chosen))]
        workers.begin("closures", network, settings, own, groups, options.get("start"))
        fixed = options | {"network": network, "demand": demand, "gap": gap, "drop_unreachable": True}
        fixed.pop("threads", None)
        changes = [
            {"scale": {"links": ids, "capacity": capacity_factor}} if capacity_factor else {"close": ids}
            for ids in groups
        ]
        plan = Plan("assign", assign, fixed, [Run(change, change) for change in changes], ["unassigned"])
        records = gather(plan, workers, stop, progress, base)
    for record in records:  # the base has said what all share, and the tables say what is cut off
        record["notes"] = [n for n in record.get("notes", ()) if n not in base.summary["notes"] and "no path" not in n]
    made = _tables(base, network, groups, records)
    summary = {"job": "closures", **verdict(records, "closure")}
    summary["notes"] += map(warn, base.summary["notes"])
    if not rough.converged and summary["converged"]:
        summary |= {"converged": False, "stopped": f"the open network: {rough.summary['stopped']}"}
        warn(f"not converged ({summary['stopped']})")
    total, worst = base.summary["total_time"], made["closures"].dropna(subset="time_lost").head(_RANKED)
    summary |= {
        "total_time": total,
        "time_error": max(abs(total - rough.summary["total_time"]), gap * base.summary["total_cost"]),
        "worst": worst[["links", *_RANKS.values()]].to_dict("records"),
        "solve_seconds": stop.seconds,
        "settings": {key: value for key, value in settings.record.items() if key not in _NOT_FOR_A_SCAN} | own,
    }
    workers.report(summary)
    return ClosuresResult(summary, {name: table.copy for name, table in made.items()})


def _busiest(network: Network, flow: np.ndarray, count: int) -> list[int | str]:
    connector = network._blocked[network._tail] | network._blocked[network._head]
    connector |= (network._column("free_flow_time") == 0) | np.isinf(network._column("capacity"))
    rows = np.flatnonzero(network._open & (~connector | connector[network._open].all()))
    return list(network._link_id[rows[np.argsort(-flow[rows], kind="stable")[:count]]].tolist())


def _tables(
    base: Result, network: Network, groups: list[list[int | str]], records: list[Record]
) -> dict[str, pd.DataFrame]:
    """Losses are over the pairs that stay connected, since a trip that is cut off has no time."""
    before, links = _totals(base.summary), base.links
    od = (
        base.od if any("figures" in each and each["figures"]["trips_without_path"] for each in records) else base.od[:0]
    )
    pairs = pd.MultiIndex.from_frame(od[_PAIR].astype(str))
    rows, cut_off = [], [od[:0].assign(closure=0)]
    for number, (ids, record) in enumerate(zip(groups, records, strict=True), 1):
        own = links.iloc[network._rows(ids)]
        row = {"closure": number, **{name: own[name].tolist()[0] for name in ("link_id", "from_node", "to_node")}}
        row |= {"links": " ".join(map(tables.word, ids)), "flow": float(own["flow"].sum())}
        if figures := record.get("figures"):
            left_out = pd.DataFrame(record.pop("tables")["unassigned"]).query("reason == 'no path'")
            places = pairs.get_indexer(pd.MultiIndex.from_frame(left_out[_PAIR].astype(str)))
            cut_off.append(lost := od.iloc[places[places >= 0]].assign(closure=number))
            mean, sd, p95 = (
                _totals(figures) - before + lost["demand"].to_numpy() @ lost[list(tables.TIMES)].to_numpy()
            ).tolist()
            row |= {"time_lost": mean, "reliability_lost": p95 - mean, "sd_lost": sd, "p95_lost": p95}
            row |= {"trips_cut_off": float(lost["demand"].sum()), "pairs_cut_off": len(lost), "gap": figures["gap"]}
        rows.append(row | {"converged": bool(figures and figures["converged"]), "error": record.get("error", "")})
    table = table_of(rows).sort_values(["trips_cut_off", "p95_lost"], ascending=False, kind="stable", ignore_index=True)
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    for rank, of in _RANKS.items():
        table[rank] = table[of].rank(method="min", ascending=False, na_option="bottom").astype(int)
    columns = ["closure", "origin", "destination", "class", "demand"]
    return {"closures": table, "cut_off": pd.concat(cut_off, ignore_index=True)[columns]}


def _totals(figures: dict[str, Any]) -> np.ndarray:
    return np.array([figures[f"trip_{name}"] * figures["trips"] for name in tables.TIMES])
