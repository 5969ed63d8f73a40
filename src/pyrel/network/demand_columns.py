"""What becomes of each column of a table of OD pairs, and of a pair that has several rows."""

import re
import shlex
from collections.abc import Mapping

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats, Integers
from pyrel.errors import first_few
from pyrel.inputs.cells import hashable, numbers_in
from pyrel.inputs.forms import DEMAND
from pyrel.inputs.headings import ADVICE, column_name, cure_by_setting_aside, is_set_aside, set_aside
from pyrel.inputs.ids import id_text
from pyrel.inputs.table import Table

_MEANINGS = {
    "origin": "the zone that trips leave",
    "destination": "the zone that they go to",
    "demand": "their number, in the period that capacities are for",
}


def _any_word(words: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{words})(?![a-z])")


# Words in headings and in cells.
_PERIODS = r"am|pm|md|ip|op|ev|nt|(?:am|pm|off|inter)?peak|morning|midday|afternoon|evening|night|daily|weekday|weekend"
_VEHICLES = (
    r"trucks?|trk|hgvs?|lgvs?|ogv|lorry|lorries|vans?|freight|heavy|lkw|bus|buses|transit|pt|rail|train|walk|bike|bicycle"
    r"|cycle|taxis?|motorcycles?|passengers?"
)
_PURPOSE = _any_word(r"commut\w+|business|work|leisure|shop\w*|school|education|social|other|hb[a-z]+|nhb[a-z]*")
_NOT_ADDED = _any_word(f"{_PERIODS}|{_VEHICLES}|total|all|sum")
_SURELY_NOT_ADDED = _any_word(f"am|pm|peak|morning|evening|{_VEHICLES}")

# Headings of columns whose rows are never added, that may be so, and that are.
_APART = re.compile(
    r"(?:(?:time|demand|model|forecast|analysis|travel|trip|main|start|dep|depart|departure)_?)?"
    r"(?:period|hour|hr|tod|time_?of_?day|slice|interval|slot|peak|season|month|weekday|day_?type|year|scenario|mode"
    r"|(?:user|veh|vehicle|agent)_?(?:class|type))(?:_?(?:id|no|name|code|\d+))?|departure(?:_time)?|start_time"
    r"|hour_of_day|day_of_week|(?!survey)[a-z]+_(?:period|mode|scenario)"
)
_ADDED = re.compile(r".*(?:purpose|activity|income|development|land_?use)(?:_.*)?|site(?:_id|_name)?")
_RECORD = re.compile(r"(?:trip|tour|person|agent|veh|vehicle|household|hh|record)_?(?:id|no|number)")
_DESCRIPTIVE = re.compile(
    r"(?:.*_)?(?:name|label|notes?|comments?|remarks?|description|geometry|geom|wkt|x|y|coord|lon|lat)"
    r"|(?:od|pair|row|object|f)?_?id|index|row|column_1|unnamed:_0"
)
_TRIPS = re.compile(
    r"(?<![a-z])(?:trips?|demand|vol(?:ume)?|flow|veh(?:icles?)?|total|pcu|cars?|autos?|pkw|sov|hov|base|future|forecast"
    rf"|{_PERIODS}|{_VEHICLES}|commute|business|hb[wos]|nhb|(?:uc|class|mode|period|hour|h|y|year|scenario)_?\d+)(?![a-z])"
    r"|^[\d:._]+$"
)
_NO_TRIPS = _any_word(
    r"time|tt|min|minutes|hours|dist|distance|length|km|miles|cost|toll|fare|speed|skim|sd|cv|var|variance|se|error|share"
    r"|pct|percent|ratio|prior|before|change|id|no|code|rank|zone|node|pop|population|routes?|lines?|stops?|services?"
    r"|owned|ownership|seed|initial|original|previous|old|diff|difference|residual|rate|per_(?:capita|person|household)"
)
_FACTOR = re.compile(r"(?:.*_)?(?:factor|weight|expansion|scale|multiplier|pce|occupancy)")
_OF_A_ZONE = re.compile(r"(?:o|d|orig|origin|dest|destination|from|to)_")
_WHEN = re.compile(r"\d\d?:(?:00|15|30|45)(?::00)?|(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_MOST_KINDS = 100  # a column with more values than this is a measure or an id


def trips_in(table: Table) -> Floats:
    """A blank cell is no trips, and so is a bad one that `check` goes on past."""
    if (column := table.frame["demand"]).dtype.kind not in "iuf":
        table.frame = table.frame.assign(demand=without_nan(column))
    trips = table.numbers("demand", blank=True, stand_in=0)
    if (blank := np.isnan(trips)).any():
        if blank.all():
            table.refuse(blank, lambda _: "demand is missing", "fill it in, or name another column with --columns")
        else:
            table.note_rows(blank, "demand is blank, and taken as no trips")
        trips[blank] = 0
    return trips


def without_nan(column: pd.Series) -> pd.Series:
    """Programs write a blank cell as NaN."""
    return column.mask(written) if (written := column.isin(["NaN", "nan", "NAN"])).any() else column


def chosen_rows(table: Table, choices: Mapping[str, str]) -> Table:
    """The rows that have these values, by heading. A value such as am+pm takes the rows of both."""
    for heading, value in choices.items():
        if (name := column_name(heading)) not in table:
            table.fail(f"no column {name} to choose rows by; it has {first_few(list(table.frame), most=12)}")
        codes, kinds = _kinds(table.frame[name])
        known, whole = [kind.lower() for kind in kinds], id_text(value).lower()
        wanted = [whole] if whole in known else [id_text(part) for part in whole.split("+")]
        if unknown := [each for each in wanted if each not in known]:
            table.fail(f"no row has the {name} {unknown[0]!r}; there are {first_few(kinds, most=12)}")
        table = table.without(~np.isin(known, wanted)[codes])
        table.frame = table.frame.rename(columns={name: set_aside(name)})
        table.facts.append(f"only the rows whose {name} is {' or '.join(wanted)} are read")
    return table


def account_for_columns(table: Table) -> None:
    """Say how each column was understood, and refuse one that holds other trips than those that are read."""
    for name in table.frame.columns:
        heading = table.headings.get(name, name)
        if name in _MEANINGS:
            if (plain := f"{heading} is read as {name}") in table.facts:
                table.facts.remove(plain)
            if table.headings:
                table.facts.append(f"{plain}, {_MEANINGS[name]}" if heading != name else f"{name} is {_MEANINGS[name]}")
        elif not is_set_aside(name):
            table.facts.append(f"{heading} is not used")
    if "demand" not in ADVICE.get().columns and (
        rivals := [name for name in _others(table) if _has_trips(table, name)]
    ):
        own = table.headings.get("demand", "demand")
        cure = f"name one, as in {_naming(table, 'demand', own)}" if _is_file(table) else "keep one, or add them up"
        table.refuse_column(f"the trips may be in any of the columns {first_few([own, *rivals], most=12)}; {cure}")
    for name in (name for name in _others(table) if _FACTOR.fullmatch(name) and not _OF_A_ZONE.match(name)):
        if (np.nan_to_num(numbers_in(table.frame[name]), nan=1) != 1).any():
            table.refuse_column(
                f"the column {name} seems to scale the trips, and would not be used. To use it, work it into the "
                f"demand; then, or if it plays no part, {cure_by_setting_aside(name)}"
            )


def account_for_rows(table: Table, rows: Integers, trips: Floats, earliest: Integers | None) -> None:
    """Refuse rows that should not be loaded together, such as those of several periods.

    These `rows` have the `trips`. If any pair has several, `earliest` is the position among them of each one's first.
    """
    repeated = np.zeros(len(rows), bool) if earliest is None else earliest != np.arange(len(rows))
    explained = ~repeated
    for name in _others(table):
        cells = table.frame[name]
        if (
            earliest is None
            and not _APART.fullmatch(name)
            and (cells.dtype.kind in "iuf" or _DESCRIPTIVE.fullmatch(name))
        ):
            continue
        cells = hashable(cells)
        codes = pd.factorize(cells)[0][rows]
        differs = repeated if earliest is None else codes != codes[earliest]
        first = rows[~pd.Index(codes).duplicated()]
        kinds = _kinds(cells.iloc[first[: _MOST_KINDS + 1]])[1]
        if len(words := {kind.lower() for kind in kinds}) > 1 and _keeps_apart(name, words, bool(differs.any())):
            _refuse_kinds(table, name, kinds, len(first))
            return
        if differs.any() and not _DESCRIPTIVE.fullmatch(name):
            explained |= differs
            table.facts.append(f"the rows of a pair are added over {name}")
    if earliest is not None and not explained.all() and not any(map(is_set_aside, map(str, table.frame))):
        _account_for_repeats(table, rows, trips, earliest, ~explained)


def _others(table: Table) -> list[str]:
    return [name for name in table.frame.columns if name not in _MEANINGS and not is_set_aside(name)]


def _kinds(cells: pd.Series) -> tuple[Integers, list[str]]:
    codes, distinct = pd.factorize(cells.astype(object), use_na_sentinel=False)
    same, kinds = pd.factorize(np.array(["" if pd.isna(cell) is True else id_text(cell) for cell in distinct], object))
    return same[codes], list(kinds)


def _has_trips(table: Table, name: str) -> bool:
    is_other = _NO_TRIPS.search(name) or _OF_A_ZONE.match(name) or _APART.fullmatch(name) or _FACTOR.fullmatch(name)
    if is_other or not _TRIPS.search(name):
        return False
    values, own = (np.nan_to_num(numbers_in(table.frame[each])) for each in (name, "demand"))
    return bool(values.any() and not np.array_equal(values, own))


def _keeps_apart(name: str, kinds: set[str], splits_pairs: bool) -> bool:
    """Purposes of trips by car add up. Periods, modes and years do not, and what is unknown may not."""
    if _RECORD.fullmatch(name):
        return False
    has_other_kinds = any(_NOT_ADDED.search(kind) for kind in kinds)
    if _ADDED.fullmatch(name) or all(map(_PURPOSE.search, kinds)):
        return has_other_kinds or bool(_APART.fullmatch(name) and not re.search("class|type", name))
    if _APART.fullmatch(name):
        return True
    if _DESCRIPTIVE.fullmatch(name):
        return splits_pairs and has_other_kinds
    if splits_pairs:
        is_measure = len(kinds) > _MOST_KINDS or any(re.fullmatch(r"-?\d*\.\d+", kind) for kind in kinds)
        return not is_measure or bool(re.fullmatch(r"time|date|day|.*stamp|date_?time", name))
    if name in ("time", "day") and all(map(_WHEN.fullmatch, kinds)):
        return True
    named = [kind for kind in kinds if _NOT_ADDED.fullmatch(kind) or kind in ("car", "auto")]
    return not _OF_A_ZONE.match(name) and len(named) == len(kinds) and any(map(_SURELY_NOT_ADDED.search, kinds))


def _refuse_kinds(table: Table, name: str, kinds: list[str], count: int) -> None:
    listed = first_few([kind or "blank" for kind in kinds], count)
    start = f"the rows differ in {name} ({listed}), and would be loaded together"
    if _is_file(table):
        choice = _naming(table, name, next(filter(None, kinds)))
        cure = f"Name the rows to load, as in {choice}, which also serves for each of --periods or --classes"
    else:
        cure = "Select the rows to load, and make a Demand for each period or class"
    table.refuse_column(f"{start}. {cure}. If all are to be added, {cure_by_setting_aside(name)}")


def _account_for_repeats(table: Table, rows: Integers, trips: Floats, earliest: Integers, repeated: Flags) -> None:
    """Parts of a pair's trips add up. A second copy of the whole table does not."""
    in_table = np.zeros(len(table), bool)
    in_table[rows[repeated]] = True
    sizes = np.bincount(earliest)
    sizes = sizes[sizes > 0]
    if (trips == 1).all():
        table.facts.append("each row is one trip, and those of a pair are added")
    elif len(sizes) > 1 and (sizes == sizes[0]).all() and (trips == trips[earliest]).all():
        cause = f"every pair has {sizes[0]} rows with the same trips, as if the table had been copied"
        table.refuse(in_table, lambda _: f"{cause}. Remove the copies, or add them up")
    else:
        table.note_rows(in_table, "this pair has trips in an earlier row too, and they are added")


def _is_file(table: Table) -> bool:
    return table.source != DEMAND.name


def _naming(table: Table, name: str, value: str) -> str:
    """The file's name with a choice after it, as it is typed in a shell."""
    return shlex.quote(f"{table.source}{',' if '#' in table.source else '#'}{name}={value}")
