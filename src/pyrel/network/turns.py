"""Penalties and bans on turns."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from pyrel.arrays import Floats, Ids, Integers
from pyrel.network.ids import locate
from pyrel.network.table import Columns, Table

BY_LINKS = ("from_link", "to_link")
BY_NODES = ("from_node", "via_node", "to_node")


@dataclass(frozen=True)
class Turns:
    """By link id, so that they outlive changes to the network. An infinite penalty is a ban."""

    from_link: Ids
    to_link: Ids
    penalty: Floats

    @classmethod
    def read(cls, turns: Columns, link_id: Ids, nodes: Ids, tail: Integers, head: Integers) -> "Turns":
        table = Table.of(turns, "the turn table")
        names = BY_NODES if "via_node" in table else BY_LINKS
        table.require((*names, "penalty"))
        penalty = table.numbers("penalty", infinite=True)
        distinct, codes = table.ids(*names)
        places = [locate(distinct, nodes if names == BY_NODES else link_id)[column] for column in codes]
        for name, column, place in zip(names, codes, places, strict=True):
            table.refuse(place < 0, partial(_unknown, name, distinct[column]))
        if names == BY_LINKS:
            row, (before, after) = np.arange(len(table)), places
            table.refuse(head[before] != tail[after], lambda _: "to_link does not start where from_link ends")
        else:
            links = pd.DataFrame({"tail": tail, "head": head}).reset_index()
            found = (
                pd.DataFrame(dict(zip("abc", places, strict=True)))
                .reset_index(names="row")
                .merge(links, left_on=["a", "b"], right_on=["tail", "head"])
                .merge(links, left_on=["b", "c"], right_on=["tail", "head"])
                .sort_values("row")
            )
            row, before, after = (found[name].to_numpy() for name in ("row", "index_x", "index_y"))
            table.refuse(~np.isin(np.arange(len(table)), row), lambda _: "no links join these three nodes")
        repeated = row[pd.MultiIndex.from_arrays([before, after]).duplicated()]
        table.refuse(np.isin(np.arange(len(table)), repeated), lambda _: "this turn is in an earlier row too")
        return cls(link_id[before], link_id[after], penalty[row])


def _unknown(name: str, ids: Ids, row: int) -> str:
    return f"{name} {ids[row]} is not in the network"
