"""The closures' records as tables of what each loses."""

import numpy as np
import pandas as pd

from pyrel.arrays import Floats
from pyrel.equilibrium.results.tables import LINK_KEYS, NO_PATH, TIMES
from pyrel.inputs.ids import id_list_text
from pyrel.jobs.closures.equilibria import FURTHER_COSTS, MEASURES
from pyrel.jobs.closures.incidents import Rows
from pyrel.jobs.common.equilibrium_result import Result
from pyrel.jobs.common.maps import map_links
from pyrel.jobs.common.runs import table_of
from pyrel.work import Record

RANKS = {"time_rank": "time_lost", "reliability_rank": "reliability_lost", "cut_off_rank": "trips_cut_off"}
_PAIR = ["class", "origin", "destination"]
_LOSSES = ("time_lost", "reliability_lost", "sd_lost", "p95_lost", "charges_lost", "choice_lost", "loss")
_FIGURES = (*_LOSSES, "trips_cut_off", "pairs_cut_off", "gap")


def tables_of(
    base: Result, further: Floats, groups: Rows, records: list[Record], incidents: list[Record]
) -> dict[str, pd.DataFrame]:
    """Losses are over the pairs that stay connected, since a trip that is cut off has no time.

    `further` has the `FURTHER_COSTS` for each row of the base's `od`.
    """
    flow, od = base.links["flow"].to_numpy(), base.od.assign(**dict(zip(FURTHER_COSTS, further, strict=True)))
    whole = np.append(_times(base.summary), further @ od["demand"].to_numpy())
    keys = {name: base.links[name].tolist() for name in LINK_KEYS}
    rows, cut_off = [], [od[:0].assign(closure=0)]
    for number, (own, record) in enumerate(zip(groups, records, strict=True), 1):
        row = {"closure": number, **{name: column[own[0]] for name, column in keys.items()}}
        row |= {"links": id_list_text(keys["link_id"][k] for k in own), "flow": float(flow[list(own)].sum())}
        row |= dict.fromkeys(_FIGURES)
        if figures := record.get("figures"):
            unassigned = pd.DataFrame(record.pop("tables")["unassigned"])
            cut_off.append(lost := _rows_of(od, unassigned[unassigned["reason"] == NO_PATH]).assign(closure=number))
            before = whole - lost["demand"].to_numpy() @ lost[list(MEASURES)].to_numpy()
            before = np.array([figures.get(f"open_{name}", each) for name, each in zip(MEASURES, before, strict=True)])
            after = np.append(_times(figures), [figures[name] for name in FURTHER_COSTS])
            mean, sd, p95, charges, choice = (after - before).tolist()
            values = mean, p95 - mean, sd, p95, charges, choice, p95 + charges + choice
            row |= zip(_FIGURES, (*values, float(lost["demand"].sum()), len(lost), figures["gap"]), strict=True)
        rows.append(row | {"converged": bool(figures and figures["converged"]), "error": record.get("error", "")})
        rows[-1] |= incidents[number - 1]
    table = table_of(rows).sort_values(["trips_cut_off", "loss"], ascending=False, kind="stable", ignore_index=True)
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    for rank, of in RANKS.items():
        table[rank] = table[of].rank(method="min", ascending=False, na_option="bottom").astype(int)
    columns = ["closure", "origin", "destination", "class", "demand"]
    return {"closures": table, "cut_off": pd.concat(cut_off, ignore_index=True)[columns], "map_links": map_links(base)}


def _rows_of(od: pd.DataFrame, pairs: pd.DataFrame) -> pd.DataFrame:
    """The rows for these classes and pairs, where there are any. A region has too many rows to index them all."""
    if pairs.empty:
        return od[:0]
    near = od
    for end in _PAIR[1:]:
        near = near[near[end].isin(pairs[end])]
    known, wanted = (pd.MultiIndex.from_frame(each[_PAIR].astype(str)) for each in (near, pairs))
    places = known.get_indexer(wanted)
    return near.iloc[places[places >= 0]]


def _times(figures: Record) -> Floats:
    return np.array([figures[f"trip_{name}"] * figures["trips"] for name in TIMES])
