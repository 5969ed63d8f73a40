"""How long each count lasted, and the hourly flow that a day's counts give."""

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Integers
from pyrel.errors import InputError
from pyrel.inputs.table import Table
from pyrel.measurements.cells import cell
from pyrel.measurements.counts.columns import DURATION
from pyrel.measurements.selection import Selection
from pyrel.measurements.stamps import DAY, HOUR, MINUTE, clock_text

_QUARTER, _LATE = 15 * MINUTE, 2 * MINUTE  # a stamp may be so far from its quarter hour
_RARE = 0.25  # a gap that occurs less often than this share of the commonest is an accident


def steps(rows: pd.DataFrame, piece: Table, stated: Flags) -> Integers:
    """The seconds from one of a site's stamps to its next, up to an hour; or 0 if it has one stamp a day.

    This needs all the table's `rows`, and not only the chosen ones. Those whose length is `stated` cause no refusal.
    """
    stamps = rows[["site", "day"]].assign(minute=rows["second"] // MINUTE).drop_duplicates()
    stamps = stamps.sort_values(["site", "day", "minute"])
    gaps = stamps.assign(gap=stamps.groupby(["site", "day"])["minute"].diff() * MINUTE).dropna()
    quarters = (gaps["gap"] / _QUARTER).round() * _QUARTER
    gaps["gap"] = gaps["gap"].mask((quarters > 0) & ((gaps["gap"] - quarters).abs() <= _LATE), quarters)
    often = gaps.groupby(["site", "gap"]).size()
    common = often[often >= _RARE * often.groupby("site").transform("max")].reset_index()
    step = rows["site"].map(common.groupby("site")["gap"].min()).fillna(0).to_numpy(np.int64)
    by_day = gaps.groupby(["site", "day"])["gap"].agg(["min", "size"])
    hourly = by_day.index[(by_day["min"] == HOUR) & (by_day["size"] > 1)]  # in a year before the site counted quarters
    step = np.where(pd.MultiIndex.from_frame(rows[["site", "day"]]).isin(hourly), HOUR, step)
    if (parts := step[(step > 0) & (step < HOUR)]).size:  # a lone stamp within an hour is like the other sites'
        step = np.where((step == 0) & (rows["second"] % HOUR >= MINUTE), np.bincount(parts).argmax(), step)
    all_day = rows["site"].map(stamps.groupby("site")["minute"].nunique()).to_numpy() * step == DAY
    unclear = np.where(step > HOUR, all_day & (step <= DAY // 4), HOUR % np.maximum(step, 1) > 0) & ~stated
    if unclear.any():
        k = int(unclear.argmax())
        row = int(rows.index[k])
        raise InputError(
            f"{piece.place(row)}: the counts of site {cell(piece, 'id', row)} are {step[k] / MINUTE:g} minutes apart, "
            f"and it is not clear how long each lasted; say so in a column {DURATION}"
        )
    return np.minimum(step, HOUR)


def refuse_cut_intervals(rows: pd.DataFrame, piece: Table, selection: Selection, ends: bool) -> None:
    """Nothing tells how the vehicles of an interval divide between its parts."""
    rows = rows[rows["span"] > MINUTE].drop_duplicates(["second", "span"])
    second, span = rows["second"].to_numpy(), rows["span"].to_numpy()
    last = ends | ((second // MINUTE + 1) * MINUTE % span == 0)  # stamped with its last minute
    start = np.where(last, (second // MINUTE + 1) * MINUTE - span, second)
    start = np.where(np.abs(start - (near := np.round(start / span) * span)) <= _LATE, near, start).astype(int)
    for hours in filter(None, (selection.hours, *selection.periods.values())):
        edges = np.array([edge for own in hours.spans for edge in own if hours.seconds < DAY], int)
        into = (edges[:, None] - start) % DAY
        if (cut := ((into > 0) & (into < span)).any(axis=0)).any():
            k = int(cut.argmax())
            whole = f"{clock_text(start[k] % DAY)}-{clock_text((start[k] + span[k] - 1) % DAY + 1)}"
            raise InputError(
                f"{piece.place(int(rows.index[k]))}: this count is of the hours {whole}, and only a part of that is "
                f"chosen; choose whole intervals, as in --hours {whole}"
            )


def hourly(intervals: pd.DataFrame) -> pd.DataFrame:
    """Each site's `flow` an hour, on each day of each period, and the `seconds` that were counted.

    `usual` is those of the site's fullest day.
    """
    counted = intervals[intervals["count"].notna()]
    weight = counted["span"].clip(lower=1) / counted["span"].clip(lower=1).groupby(counted["site"]).transform("max")
    sums = pd.DataFrame({"flow": counted["count"] * weight, "weight": weight, "seconds": counted["span"]})
    days = sums.groupby([counted[key] for key in ("period", "day", "site")], sort=False).sum().reset_index()
    usual = days.groupby(["period", "site"])["seconds"].transform("max")
    return days.assign(flow=days["flow"] / days["weight"], usual=usual)
