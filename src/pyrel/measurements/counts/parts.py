"""Adding up the rows for a site's lanes, vehicle types and directions, and refusing rows that nothing tells apart."""

import numpy as np
import pandas as pd

from pyrel.arrays import Flags
from pyrel.errors import InputError, first_few
from pyrel.inputs.table import Table
from pyrel.measurements.cells import cell

INTERVAL = ["site", "period", "day", "moment"]
PARTS = ["direction", "lane", "vehicle_type"]  # each is 0 in a row that is of them all
_ROUNDED = 0.98


def repeats(rows: pd.DataFrame, piece: Table, table: Table, others: list[str]) -> Flags:
    """The rows that only say again what an earlier one has said. `rows` is indexed by position in the table."""
    keys = [*INTERVAL, *PARTS]
    again = rows.duplicated(keys).to_numpy()
    if not again.any():
        return again
    alike = rows[rows.duplicated(keys, keep=False)]
    group = alike.groupby(keys, sort=False).ngroup().to_numpy()
    cells = table.frame.iloc[alike.index]

    def differs(values: np.ndarray) -> Flags:
        codes = pd.factorize(values)[0]
        return np.asarray(codes != codes[np.unique(group, return_index=True)[1]][group])

    apart = {name: own for name in others if (own := differs(cells[name].astype(str).to_numpy())).any()}
    if not (apart or (other := differs(alike["count"].to_numpy())).any()):
        return again
    name = min(apart, key=lambda name: (-apart[name].sum(), cells[name].nunique()), default=None)
    row = int(alike.index[int((apart[name] if name else other).argmax())])
    start = f"{piece.place(row)}: site {cell(piece, 'id', row)} has an earlier count for the same time"
    if name is None:
        raise InputError(
            f"{start}, and nothing tells the two apart. Add a column date if they are days, which are averaged; "
            "a column lane if they add up; or time_of_day, to choose with --hours"
        )
    heading = table.headings.get(name, name)
    raise InputError(
        f"{start}, and the column {heading} tells them apart ({first_few(cells[name].astype(str).unique().tolist())}). "
        f"Keep the rows that are meant, or say what it is: --columns lane={heading} if they add up, --columns "
        f"date={heading} if they are averaged, or --columns time_of_day={heading} to choose with --hours"
    )


def refuse_directions(rows: pd.DataFrame, piece: Table, two_way: Flags) -> None:
    """A site may have rows for several only if those are marked as `two_way`."""
    own = rows[(rows["direction"] > 0) & ~two_way[rows.index]]
    other = own.index[own["direction"] != own.groupby("site")["direction"].transform("first")]
    if len(other):
        first = int(own.index[own["site"] == own["site"][other[0]]][0])
        raise InputError(
            f"{piece.place(int(other[0]))}: site {cell(piece, 'id', first)} has counts in the direction "
            f"{cell(piece, 'direction', first)} and in {cell(piece, 'direction', int(other[0]))}, and a link runs one "
            "way. Give each direction the link_id of its own link, or add a column both_directions with yes"
        )


def refuse_false_totals(rows: pd.DataFrame, piece: Table) -> None:
    """A row with no lane is the total of the lanes beside it, unless it is less than they are.

    Some detectors number their lanes from 0, and others give that number to the total.
    """
    if rows["lane"].any():
        keys = [rows[key] for key in (*INTERVAL, "direction", "vehicle_type")]
        lanes = rows["count"].where(rows["lane"] > 0, 0).groupby(keys).transform("sum")
        false = rows.index[(rows["lane"] == 0) & (rows["count"] < _ROUNDED * lanes)]
        piece.refuse(
            np.isin(np.arange(len(piece)), false),
            lambda _: "this count names no lane, but is less than its site's lanes add up to; give it its lane",
        )
        zero = (piece.texts("lane")[rows.index] == "0") & (lanes > 0)
        if zero.any() and np.allclose(2 * rows["count"][zero], lanes[zero]) and rows["lane"].nunique() > 2:
            raise InputError(
                f"{piece.place(int(zero.idxmax()))}: lane 0 counts as much as the other lanes together. Write total "
                "for it if it is their total, and else number the lanes from 1"
            )


def added(rows: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """A row for each interval, and the parts that were added.

    A total stands for its parts. An interval that lacks a lane or a direction has a NaN count, as has one with a part
    whose count is NaN. A vehicle type with no row had no vehicles.
    """
    summed = []
    for depth, part in reversed(list(enumerate(PARTS))):
        keys = [*INTERVAL, *PARTS[:depth]]
        if not rows[part].any():
            continue
        is_total = (rows[part] == 0) & rows["count"].notna()
        rows = rows[is_total | (~is_total.groupby([rows[key] for key in keys]).transform("any") & (rows[part] > 0))]
        usual = rows[part].where(rows[part] > 0).groupby([rows[key] for key in ("site", *PARTS[:depth])])
        rows = rows.assign(needed=usual.transform("nunique") * (rows[part] > 0), gap=rows["count"].isna())
        groups = rows.groupby(keys, sort=False)
        total, size = groups["count"].transform("sum"), groups["count"].transform("size")
        whole = ~groups["gap"].transform("any") & ((size >= rows["needed"]) | (part == "vehicle_type"))
        summed += [part] * bool((size > 1).any())
        rows = rows.assign(count=total.where(whole)).drop_duplicates(keys)
    return rows, summed
