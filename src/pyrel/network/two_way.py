"""Rows that stand for both directions of a road, as AequilibraE, TransCAD and GIS layers have them."""

import re
from collections.abc import Collection, Iterable, Mapping

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Ids, Integers
from pyrel.errors import counted
from pyrel.inputs.cells import NO, YES, words_of
from pyrel.inputs.column_use import record_use
from pyrel.inputs.headings import ADVICE, cure_by_setting_aside, meanings, set_aside
from pyrel.inputs.ids import as_ids, locate
from pyrel.inputs.table import Table
from pyrel.network.columns import LINK_IDS, link_form
from pyrel.network.topology import are_linked
from pyrel.network.way_back import way_back

AB, BOTH, BA = 1, 0, -1
BACK = ":back"  # ends the id of a two-way row's second link
AHEAD = ":ahead"  # after a two-way row's id, it names the first link alone
_SIGNS = {"": AB, "1": AB, "0": BOTH, "-1": BA}
_ONE_WAY = dict.fromkeys((*YES, "ft"), AB) | dict.fromkeys((*NO, "", "b"), BOTH) | {"-1": BA, "tf": BA}
_F_T_B = {"f": AB, "t": BA, "b": BOTH}  # the one-way field of OpenStreetMap's Shapefile extracts
_IN_WORDS = (
    dict.fromkeys(("", "forward", "ab", "ft", "oneway", "one-way", "one_way", "one way"), AB)
    | dict.fromkeys(("both", "twoway", "two-way", "two_way", "two way", "bidirectional"), BOTH)
    | dict.fromkeys(("backward", "reverse", "ba", "tf"), BA)
)
_BEARING = re.compile(r"|(?:[nsew]{1,2}|(?:north|south|east|west|in|out)[a-z _-]*)b?|[a-z-]*clockwise|up|down|a?c?cw")
_TWO_WAY = dict.fromkeys(YES, BOTH) | dict.fromkeys((*NO, ""), AB)
DIRECTED = dict.fromkeys((*YES, ""), AB) | dict.fromkeys(NO, BOTH)
_DIRECTIONS: dict[str, tuple[Mapping[str, int], ...]] = {
    **dict.fromkeys(("direction", "dir"), (_IN_WORDS, _SIGNS)),
    "dir_travel": (_F_T_B,),
    "directed": (DIRECTED,),
    **dict.fromkeys(
        ("oneway", "one_way", "is_oneway", "is_one_way", "oneway_flag", "one_way_flag"), (_F_T_B, _ONE_WAY)
    ),
    **dict.fromkeys(
        ("twoway", "two_way", "is_twoway", "is_two_way", "bidirectional", "bidir", "both_ways", "undirected"),
        (_TWO_WAY,),
    ),
}
_JOINED = "cap|capacity|time|fftime|fftt|speed|lanes"  # may touch their side, as in ABCapacity
_SIDED = re.compile(rf"(ab|ba)(?:_|(?=(?:{_JOINED})$))(.+)|(.+(?=_)|{_JOINED})_?(ab|ba)")
_RULE = "and should be 0 for both ways, 1 for a to b, or -1 for b to a"
GIVEN_TIMES = ("travel_time", "time")  # stand for free_flow_time in a table that has none
TIME_WITH_UNIT = re.compile(r"(?:travel_)?time_?[(\[]?(?:s|secs?|seconds|mins?|minutes|h|hrs?|hours)[)\]]?")


def locate_links(names: Ids, link_id: Ids) -> Integers:
    """The position of each named link, or -1. A name is an id, or that of a two-way row with `AHEAD`."""
    rows = locate(names, link_id)
    if names.dtype == object and (unknown := rows < 0).any():
        rows[unknown] = locate(as_ids(name.removesuffix(AHEAD) for name in names[unknown]), link_id)
    return rows


def is_marked(names: Ids, *marks: str) -> Flags:
    if names.dtype != object:
        return np.zeros(len(names), bool)
    return np.array([name.endswith(marks) for name in names], bool)


def sided(headings: Iterable[str]) -> dict[str, dict[str, str]]:
    """The headings such as capacity_ab and ba_capacity, by the rest of their name and by side."""
    found: dict[str, dict[str, str]] = {}
    for heading in map(str, headings):
        name, bracket, unit = heading.partition("_(")
        if match := _SIDED.fullmatch(name):
            found.setdefault((match[2] or match[3]) + bracket + unit, {})[match[1] or match[4]] = heading
    return found


def has_direction(headings: Collection[str]) -> bool:
    return bool(sided(headings)) or any(name in headings for name in _DIRECTIONS)


def direction_column(links: Table) -> str:
    """Its name, if the table has one that can be read."""
    name, sides = _directions(links)
    return "" if sides is None else name


def one_way_rows(links: Table, certain: bool = False) -> tuple[Table, Flags]:
    """The table with a row for each direction, and which of them run against their row.

    Unless it is `certain` that the column of directions means this, or there are _ab and _ba columns, it is judged
    by the opposite links that have rows of their own.
    """
    if not len(links) or "from_node" not in links or "to_node" not in links or links.frame.columns.has_duplicates:
        return links, np.zeros(len(links), bool)
    _rename_as_told(links)
    if (halves := _with_way_back(links)) is not None:
        return halves
    pairs, (name, sides) = sided(links.frame.columns), _directions(links)
    needed = [each for each in ("capacity", "free_flow_time") if each not in links]
    values = {rest for each in meanings(list(pairs), needed).values() for rest in each}
    values |= pairs.keys() & ADVICE.get().columns.keys()
    values |= pairs.keys() & {*GIVEN_TIMES, "speed", "lanes"} if needed else set()
    values |= set(filter(TIME_WITH_UNIT.fullmatch, pairs)) if needed else set()
    if sides is None and name and values:
        words = words_in(links, name)
        links.refuse(~np.isin(words, list(_DIRECTIONS[name][-1])), lambda row: f"{name} is {words[row]!r}, {_RULE}")
    elif sides is None and name:
        _refuse_unread(links, name)
    if sides is None and values:
        given = [pd.to_numeric(links.frame[own["ba"]].astype(object), errors="coerce") > 0
                 for rest, own in pairs.items() if rest in values and "ba" in own]  # fmt: skip
        sides = np.where(np.any(given, axis=0) if given else np.zeros(len(links), bool), BOTH, AB)
    elif sides is not None and not values:
        sides = sides if certain else doubted(links, name, sides)
    if sides is None or not (values or (sides != AB).any() or pairs.keys() & {*link_form().numbers, "fixed_cost"}):
        return links, np.zeros(len(links), bool)

    table, back = by_direction(links, sides)
    frame = table.frame.drop(columns=[name] if name else [])
    for rest, own in pairs.items():
        ab, ba = (frame.pop(own[side]).to_numpy(object) if side in own else np.nan for side in ("ab", "ba"))
        cells = np.where(back, ba, ab)
        cells = np.where(pd.isna(cells), frame[rest].to_numpy(object), cells) if rest in frame else cells
        frame[rest] = pd.Series(cells).infer_objects().to_numpy()
        table.headings.setdefault(rest, rest)
        table.facts.append(f"{' and '.join(own.values())} give each direction's {rest}")
    absent = [each for each in link_form().numbers if each not in frame]
    names = {own[0]: each for each, own in meanings(list(pairs), absent).items() if len(own) == 1}
    names |= (
        {"fixed_cost": "toll"} if "fixed_cost" in pairs and "toll" in absent and "toll" not in names.values() else {}
    )
    record_use(absent, pairs, {each: rest for rest, each in names.items()})
    table.frame = frame
    for rest, each in (names | {rest: set_aside(rest) for rest in pairs.keys() & ADVICE.get().unused}).items():
        table.rename(rest, each)
    return table, back


def _with_way_back(links: Table) -> tuple[Table, Flags] | None:
    """The same for a table with columns such as R_CAPPRT. None if it has none, or lists the ways back as rows too."""
    columns, exists = way_back(links)
    if not columns or (exists.any() and has_opposite(links)[exists].mean() > 0.5 and "link_id" not in columns):
        return None
    if "link_id" not in links and "no" in columns:
        links.rename("no", "link_id")
        columns["link_id"] = columns.pop("no")
    if "link_id" in links and links.frame["link_id"].duplicated().any():  # a row for each direction
        return None
    name, sides = _directions(links)
    table, back = by_direction(links, np.where(exists, BOTH, AB) if sides is None else sides)
    table.frame = table.frame.drop(columns=[] if sides is None else [name])
    for own, other in columns.items():
        cells = table.frame.pop(other).to_numpy(object)
        if own not in LINK_IDS:
            cells = np.where(back, cells, table.frame[own].to_numpy(object))
            table.frame[own] = pd.Series(cells).infer_objects().to_numpy()
    table.facts.append(f"the way back is in {', '.join(columns.values())}")
    return table, back


def _rename_as_told(links: Table) -> None:
    """The user may name a pair of columns by what they have in common, or by either of them."""
    for name, heading in ADVICE.get().columns.items():
        if name not in (*link_form().numbers, "lanes", "lane_capacity", "free_speed"):
            continue
        written = [heading if each == name else str(each) for each in links.frame]
        own = next((pair for rest, pair in sided(written).items() if heading in (rest, *pair.values())), {})
        if len(own) < 2 or heading in links:
            continue
        displaced = [*sided(links.frame.columns).get(name, {}).values(), name]
        names = {each: f"other_{each}" for each in displaced}
        names |= {name if each == heading else each: f"{name}_{side}" for side, each in own.items()}
        links.frame = links.frame.rename(columns=names)
        links.facts.append(f"{' and '.join(own.values())} are read as {name}")
        links.headings[name] = heading
        record_use([name], [heading], {name: heading})


def doubted(links: Table, name: str, sides: Integers) -> Integers:
    """A table may list both links of a two-way road, and still mark them so. Each is then one way, as it is written."""
    if not (marked := sides != AB).any():
        return sides
    is_sure = name not in ("direction", "dir", "dir_flag")  # else the numbers may only label the two sides of a road
    listed = has_opposite(links, sides == BOTH) if is_sure else has_opposite(links)
    if listed[marked].mean() > 0.5:
        links.facts.append(f"{name} adds no link where the opposite one has a row of its own")
        links.refuse(
            marked & ~listed & (not is_sure),
            lambda _: (
                f"by its {name} this row is two-way or reversed, but most such rows have an opposite row. Give each "
                f"direction a row. Then, or if every row is one way as it is written, {cure_by_setting_aside(name)}"
            ),
        )
        return np.where(listed, AB, sides)
    if count := (sides == BA).sum():
        links.facts.append(f"by {name}, the second node comes first on {counted(count, 'link')}")
    return sides


def has_opposite(links: Table, among: Flags | slice = slice(None)) -> Flags:
    """For each row: whether another, `among` these, joins the same nodes the other way."""
    tail, head = links.ids("from_node", "to_node")[1]
    return are_linked(head, tail, tail[among], head[among])


def opposed_share(links: Table) -> float:
    """The share of the rows that have an opposite row."""
    return float(has_opposite(links).mean())


def _refuse_unread(links: Table, name: str) -> None:
    """Bearings such as NB are labels. Other words may make a row two-way, unless the opposite rows are there."""
    words = words_in(links, name)
    distinct = pd.unique(words)
    if opposed_share(links) > 0.5 or all(map(_BEARING.fullmatch, distinct)):
        return
    meaning = _DIRECTIONS[name][-1]
    if meaning is _SIGNS and not any(re.search(r"^(?:-?\d|b)$|both|way|direction", word) for word in distinct):
        return
    if meaning is _F_T_B and set(distinct) <= {"f", ""}:
        return
    rule = _RULE if meaning is _SIGNS else f"and should be {'F, T or B' if meaning is _F_T_B else 'yes or no'}"
    links.refuse(
        ~np.isin(words, list(meaning)),
        lambda row: f"{name} is {words[row]!r}, {rule}. If each row is one way, {cure_by_setting_aside(name)}",
    )


def by_direction(links: Table, sides: Integers) -> tuple[Table, Flags]:
    """The second link of a two-way row follows the first. Messages still name the rows as they were written."""
    row = np.repeat(np.arange(len(links)), 1 + (sides == BOTH))
    second = np.diff(row, prepend=-1) == 0
    back, frame, line_of = second | (sides == BA)[row], links.frame.iloc[row].copy(), links.line_of
    if back.any():
        ids, (tail, head) = links.ids("from_node", "to_node")
        frame["from_node"] = ids[np.where(back, head[row], tail[row])]
        frame["to_node"] = ids[np.where(back, tail[row], head[row])]
    if second.any():
        distinct, (codes,) = links.ids("link_id") if "link_id" in links else (row[~second] + 1, [row[~second]])
        frame["link_id"] = distinct.astype(str).astype(object)[codes][row] + np.where(second, BACK, "").astype(object)
        links.facts.append(f"{counted(second.sum(), 'link')} both ways; the second has {BACK} after its id")
    table = Table(frame, links.source, line_of and (lambda at: line_of(int(row[at]))), links.notes, links.facts)
    table.headings = dict(links.headings)
    return table, back


def words_in(table: Table, name: str) -> np.ndarray:
    return words_of(table.frame[name])


def _directions(links: Table) -> tuple[str, Integers | None]:
    """None if there is no such column, or if it has other words, such as north."""
    names = [name for name in _DIRECTIONS if name in links]
    for name in names:
        codes, words = pd.factorize(words_in(links, name))
        for meaning in _DIRECTIONS[name]:
            if set(words) <= meaning.keys() and (meaning is not _F_T_B or "b" in words or name == "dir_travel"):
                return name, np.array([meaning[word] for word in words])[codes]
    return next(reversed(names), ""), None
