"""The columns of a table of counts that say when each was made, and of which part of the traffic."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyrel.arrays import Ids
from pyrel.inputs.ids import id_text
from pyrel.inputs.stamp_columns import (
    DIRECTION_FORMS,
    QUALITY_FORMS,
    STAMP_FORMS,
    bare,
    by_content,
    is_clock,
    names_utc,
    says_utc,
)
from pyrel.inputs.stamps import HOUR, is_date, spans_of_day
from pyrel.inputs.table import Table
from pyrel.measurements.counts.vehicle_types import is_vehicle
from pyrel.measurements.directions import in_lane_names

DURATION = "duration_minutes"
_FORMS = {
    **STAMP_FORMS,
    **{name: forms for name, forms in QUALITY_FORMS.items() if name != "confidence"},  # its scales are of speeds
    **DIRECTION_FORMS,
    "lane": ["(?:travel)?lane(?:id|no|nr|num|number|index|code|name|label)?"],
    "vehicle_type": ["(?:vehicle|veh|fhwa|length)(?:type|class|classification|category|group)(?:id|no|name|code)?"],
    DURATION: ["(?:duration|interval)(?:length)?(?:in)?min(?:ute)?s?"],
    "weekday": ["weekday|dayofweek|dow|dayname"],
    "year": ["year|yr|yyyy"],
    "month": ["month|mo|m"],
}  # fmt: skip
_MAY_BE_VEHICLES = ("type", "mode", "vehicle", "category", "classification")
_QUARTER_HOUR = re.compile(r"0|(?:[01]?\d|2[0-4])?(?:00|15|30|45)")
_SAMPLE = 20  # cells


class CountColumns(NamedTuple):
    """The `piece` has those columns under their plain names, and always a `date`. `others` are the table's rest."""

    piece: Table
    others: list[str]
    dated: bool
    in_utc: bool


def count_columns(table: Table, of_sites: list[str], by_period: bool) -> CountColumns:
    """`of_sites` are the columns that say where. Unless the counts are wanted `by_period`, that may be a time."""
    frame = table.frame
    names = {str(name): str(name) for name in frame if name not in (*of_sites, "count")}
    if table.headings.get("date") == "day":  # there may be a fuller date, or a month and a year
        names["date"] = "day"
    told = {name: name for name in names if name in _FORMS and table.headings.get(name, name) not in (name, "day")}

    def mostly(test: Callable[[str], object], name: str) -> bool:
        cells = [text for cell in frame[name].dropna().head(_SAMPLE) if (text := str(cell).strip())]
        return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)

    free = {
        name: bare(by_content(heading, partial(mostly, name=name)))
        for name, heading in names.items()
        if name not in told and frame[name].notna().any()
    }
    free |= {name: "vehicletype" for name, own in free.items() if own in _MAY_BE_VEHICLES and mostly(is_vehicle, name)}
    found = {name: own for name in _FORMS if name not in told and (own := _column(table, name, free))} | told
    if free.get("time") == "time" and _are_quarter_hours(frame["time"]):
        found.setdefault("time_of_day", "time")
    if "date" not in found and "end_time" in found and mostly(is_date, found["end_time"]):
        found["date"] = found["end_time"]
    if not by_period and "period" in found and "time_of_day" not in found:
        own = found["period"]
        spans = spans_of_day(list(map(str, frame[own].dropna().unique())))
        if mostly(is_clock, own) and (len(spans) > 1 or spans[0][1] <= HOUR):  # one longer range is only a name
            found["time_of_day"] = found.pop("period")
    parts = {name: frame[own] for name, own in found.items()} | {"count": frame["count"]}
    if names.get(found.get("date", "")) == "day" and "month" in found:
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
    return CountColumns(
        Table(piece, table.source, table.line_of),
        [name for name in names if name not in used],
        dated,
        any(says_utc(table.headings.get(own, own)) for name, own in found.items() if name in STAMP_FORMS)
        or any(names_utc(name, partial(mostly, name=name)) for name in names),
    )


def _column(table: Table, name: str, free: dict[str, str]) -> str | None:
    for form in _FORMS[name]:
        alike = [own for own, heading in free.items() if re.fullmatch(form, heading)]
        alike = [own for own in alike if not says_utc(own)] or alike
        if name in alike:
            return name
        if len(alike) > 1 and name in ("date", "time_of_day"):
            table.fail(f"{name} may be {alike[0]} or {alike[1]}; say which with --columns {name}={alike[0]}")
        if alike:
            return alike[0]
    return None


def _are_quarter_hours(cells: pd.Series) -> bool:
    """Such as 0815, which may have lost its zeros as a number. Travel times are not all so round."""
    texts = [id_text(cell) for cell in cells.dropna().unique()]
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
