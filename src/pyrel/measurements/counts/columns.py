"""The columns of a table of counts that say when each was made, and of which part of the traffic."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyrel.arrays import Ids
from pyrel.inputs.ids import id_text
from pyrel.inputs.table import Table
from pyrel.measurements.counts.vehicle_types import is_vehicle
from pyrel.measurements.directions import in_lane_names
from pyrel.measurements.headings import FORMS, QUALITY_FORMS, SAMPLE, Headings, is_clock
from pyrel.measurements.stamps import HOUR, is_date, spans_of_day

DURATION = "duration_minutes"
_FORMS = {
    "lane": ["(?:travel)?lane(?:id|no|nr|num|number|index|code|name|label)?"],
    "vehicle_type": ["(?:vehicle|veh|fhwa|length)(?:type|class|classification|category|group)(?:id|no|name|code)?"],
    DURATION: ["(?:duration|interval)(?:length)?(?:in)?min(?:ute)?s?"],
    "weekday": ["weekday|dayofweek|dow|dayname"],
    "year": ["year|yr|yyyy"],
    "month": ["month|mo|m"],
}  # fmt: skip
_MAY_BE_VEHICLES = "type|mode|vehicle|category|classification"
_QUARTER_HOUR = re.compile(r"0|(?:[01]?\d|2[0-4])?(?:00|15|30|45)")


class CountColumns(NamedTuple):
    """The `piece` has those columns under their plain names, and always a `date`. `others` are the table's rest."""

    piece: Table
    others: list[str]
    dated: bool
    in_utc: bool


def count_columns(table: Table, of_sites: list[str], by_period: bool) -> CountColumns:
    """`of_sites` are the columns that say where. Unless the counts are wanted `by_period`, that may be a time."""
    frame, names = table.frame, [str(name) for name in table.frame if name not in (*of_sites, "count")]
    headings = _headings(table, names, by_period)
    found = {name: names[k] for name, k in headings.found.items() if name != "confidence"}  # its scales are of speeds
    parts = {name: frame[own] for name, own in found.items()} | {"count": frame["count"]}
    if "date" in found and table.headings.get(found["date"], found["date"]) == "day" and "month" in found:
        parts["date"] = _whole_dates(table, found)
    elif "date" not in found and "weekday" in found:
        parts["date"] = parts["weekday"]
    if "lane" in parts and "direction" not in parts and (directions := in_lane_names(parts["lane"])) is not None:
        parts["direction"] = directions
    if DURATION not in found and (minutes := _minutes_in(table.headings.get("count", ""))):
        parts[DURATION] = pd.Series(minutes, frame.index)
    dated = "date" in parts
    used = {own for name, own in found.items() if name not in ("year", "month", "weekday", *QUALITY_FORMS)}
    piece = pd.DataFrame(
        {name: each.array for name, each in parts.items()} | ({} if dated else {"date": 1}), frame.index
    )
    others = [name for name in names if name not in used]
    return CountColumns(Table(piece, table.source, table.line_of), others, dated, headings.in_utc)


def _headings(table: Table, names: list[str], by_period: bool) -> Headings:
    """A column that the table has renamed is the user's word. But beside a day, there may be a fuller date."""
    cells = [table.frame[name].dropna() for name in names]
    written = [table.headings.get(name, name) for name in names]
    told = {name: k for k, name in enumerate(names) if name in FORMS | _FORMS and written[k] not in (name, "day")}
    usable = {k: written[k] if name in FORMS else name for k, name in enumerate(names) if len(cells[k])}
    headings = Headings(usable, lambda k: map(str, cells[k].head(SAMPLE)), told, table.source)
    for name, forms in _FORMS.items():
        headings.match(name, forms)
    found, mostly = headings.found, headings.mostly
    headings.take("vehicle_type", [k for k in headings.alike([_MAY_BE_VEHICLES]) if mostly(is_vehicle, k)][:1])
    headings.take("time_of_day", [k for k in headings.free if names[k] == "time" and _are_quarter_hours(cells[k])])
    if "date" not in found and "end_time" in found and mostly(is_date, found["end_time"]):
        found["date"] = found["end_time"]
    if not by_period and "period" in found and "time_of_day" not in found and mostly(is_clock, found["period"]):
        spans = spans_of_day(list(map(str, cells[found["period"]].unique())))
        if len(spans) > 1 or spans[0][1] <= HOUR:  # one longer range is only a name
            found["time_of_day"] = found.pop("period")
    return headings


def _are_quarter_hours(cells: pd.Series) -> bool:
    """Such as 0815, which may have lost its zeros as a number. Travel times are not all so round."""
    texts = [id_text(cell) for cell in cells.unique()]
    return max(map(len, texts)) > 2 and all(map(_QUARTER_HOUR.fullmatch, texts))


def _whole_dates(table: Table, found: dict[str, str]) -> pd.Series:
    """From a column each for the day, the month and the year. With no year, the days are only told apart."""
    day, month = (table.texts(found[name]) for name in ("date", "month"))
    whole: Ids = table.texts(found["year"]) + "-" + month + "-" + day if "year" in found else day + " of " + month
    return pd.Series(np.asarray(whole), table.frame.index)


def _minutes_in(heading: str) -> float | None:
    """Of a heading such as flow_(veh/h) or volume_15min."""
    if found := re.search(r"(\d+)_?min", heading):
        return float(found[1])
    return 60.0 if re.search(r"vph(?!p?l)|(?:/|per_?)h(?:ou)?r?(?![a-z/])|hourly", heading) else None
