"""Link columns that say whether traffic may take a link, such as closed, status, access and motor_vehicle."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Ids
from pyrel.inputs.cells import NO, YES, words_of
from pyrel.inputs.headings import cure_by_setting_aside
from pyrel.inputs.table import Table
from pyrel.network.uses import GENERAL, KNOWN_USES, RESTRICTED_TIME, UNMOTORISED, USES, allows, names_of

_OWNER = r"(?:(?:is|link|road)_?)?"
_TAIL = r"(?:_(?:flag|yn|link|road|(?:to|for)_(?:all|traffic|vehicles)))?\??"
_OPENING = (
    r"open|active|enabled?|available|availability|in_?(?:service|use|network)|passable|drive?able|accessible|allowed"
    r"|usable|operational|included?"
)
_CLOSING = (
    r"closed?|closure|blocked|disabled|inactive|banned|prohibited|excluded?|no_?(?:access|entry)|removed|deleted|shut"
    r"|gesperrt"
)
_WHEN = r"am|pm|md|ev|nt|(?:off_?)?peak|night|day|weekends?|weekdays?|winter|summer|base|future|\d+"
_STATE = re.compile(rf"{_OWNER}(?:state|condition|(?:access_)?restrictions?)")  # often about something else
_STATUS = re.compile(rf"{_OWNER}(?:op_|operating_|operational_)?status")
# A yes under the first of these, or a no under the second, keeps some traffic off the link, or keeps it off at times.
_LIMITING = re.compile(
    rf"{_OWNER}(?:restricted|private|gated|planned|proposed|future|under_construction|hov|busway|pedestriani[sz]ed"
    rf"|(?:bus(?:es)?|transit|pt|psv|hov\d?|taxis?|trucks?|hgv|ped(?:estrians?)?|walk|foot|bike|cycle|access)_?only"
    rf"|(?:{_CLOSING})_(?:{_WHEN})|(?:{_WHEN})_(?:{_CLOSING}))"
)
_PERMITTING = re.compile(
    rf"{_OWNER}(?:exists?|existing|(?:{_OPENING}|access)_(?:{_WHEN})|(?:{_WHEN})_(?:{_OPENING}|access))"
)
_OF_A_USE = re.compile(
    r"(?:(?P<barring>no|ban|closed_(?:to|for))_|(?:allows?|access|open_(?:to|for))_)?(?P<use>[a-z_]{3,}?)s?"
    r"(?:_(?P<barred>ban|banned|prohibited|closed|free)|_(?:allowed|access|open|ok))?"
)
_WIDEST_FIRST = ("access", "vehicle", "motor_vehicle")  # as in OpenStreetMap, the narrower tag overrules the wider

_OPEN = re.compile(r"open|active|enabled|on|existing|operational|in[ _]service|public|permissive|designated|allowed")
_CLOSED = re.compile(r"closed|inactive|disabled|off|blocked|removed|deleted|demolished|abandoned|out[ _]of[ _]service")
_LIMITED = re.compile(
    r"(?<![a-z])(?:clos(?:ed|ure)|no|none|not|shut|off|private|destination|delivery|customers|permit|residents"
    r"|restricted|prohibited|forbidden|banned|denied|only|emergency|military|agricultural|forestry|bus|psv|transit|hov"
    r"|taxi|foot|pedestrians?|walk|bike|bicycle|planned|proposed|future|construction|unbuilt|seasonal|disused)(?![a-z])"
)
_BARRING = re.compile(r"closed .*|.* closed|no[ _](?:entry|access|cars|motor.*)|.*only|private|(?:under )?construction")
_ROAD_TYPES = ("highway", "fclass", "road_class", "road_type", "facility_type", "link_type", "type")
_NO_ROADS = re.compile(
    r"(?:foot|cycle|bike|bridle|walk)[ _]?(?:way|path)|path|steps|pedestrian|walk|bike|busway|(?:bus|transit)[ _-]only"
    r"|rail(?:way)?|construction|proposed"
)
_MEANING = "whether traffic may take the link"


class _Said(NamedTuple):
    """What a column says of each link. A link is in none of these if its cell is blank or about something else."""

    open: Flags
    closed: Flags
    unclear: Flags


def close_flagged(links: Table, use: str | None, written: Table | None = None) -> dict[str, str]:
    """Close the links that such columns close, and refuse a cell that may close one. Returns the columns' meanings.

    It comes after `restrict`. The columns are those of `written`, if that has the same rows as they were in the file.
    """
    written, time = written or links, links.numbers("free_flow_time", infinite=True, blank=True)
    names = [name for name in map(str, written.frame) if name != USES]
    of_all = {name: said for name in names if (said := _of_all_traffic(written.frame[name], name))}
    of_general = {name: said for name in _access_columns(names, use) if (said := _of_a_use(written.frame[name], name))}
    closed = np.any([np.zeros(len(links), bool), *(said.closed for said in of_all.values())], axis=0)
    barred, unclear = np.zeros(len(links), bool), {name: said.unclear for name, said in of_all.items()}
    decided = np.zeros(len(links), bool)
    for name, said in reversed(of_general.items()):
        barred |= said.closed & ~decided
        unclear[name] = said.unclear & ~decided
        decided |= np.any(said, axis=0)
    for name in (name for name in _ROAD_TYPES if name in names and USES not in links and not use):
        codes, words = _words(written.frame[name])
        if not (no_road := _matching(words, _NO_ROADS)).all():  # else the network is not for cars at all
            unclear[name] = no_road[codes] & ~decided
    for name in (name for name in ("disallow", "permissions") if name in names and USES not in links):
        unclear[name] = _keeps_cars_off(written.frame[name], name) & ~decided
    for name, rows in unclear.items():
        _refuse_unclear(written, name, rows & np.isfinite(time) & ~closed & ~barred)
    if (shut := (closed | barred) & ~np.isinf(time)).any():
        links.frame["free_flow_time"] = np.where(shut, np.inf, time)
        by = " and ".join(name for name, said in (of_all | of_general).items() if (said.closed & shut).any())
        links.facts.append(f"links closed by {by}: {shut.sum():,}")
    if RESTRICTED_TIME in links and closed.any():
        links.frame[RESTRICTED_TIME] = np.where(closed, np.nan, links.numbers(RESTRICTED_TIME, blank=True))
    return dict.fromkeys(of_all | of_general, _MEANING)


def flags_of_use(links: pd.DataFrame, use: str) -> dict[str, tuple[Flags, Flags]]:
    """By each column such as hgv or no_trucks: the links that it opens to this use, and those that it closes."""
    said = {name: _of_a_use(links[name], name) for name in _columns_of(list(map(str, links)), names_of(use))}
    return {name: (each.open, each.closed) for name, each in said.items() if each}


def _keeps_cars_off(cells: pd.Series, name: str) -> Flags:
    """SUMO's disallow lists who may not take a link, and OpenTripPlanner's permissions who may."""
    codes, words = _words(cells)
    has_cars = _matching(words, re.compile(r"(?:.*[^a-z])?(?:all|passenger|cars?|auto)(?:[^a-z].*)?"))
    return np.asarray((has_cars if name == "disallow" else _unclear(words) & ~has_cars)[codes])


def _refuse_unclear(table: Table, name: str, rows: Flags) -> None:
    table.refuse(
        rows,
        lambda row: (
            f"{name} is {words_of(table.frame[name])[row]!r}, which may keep traffic off the link. Say which links are "
            f"closed in a column closed, of yes and no, or who may take them in a column {USES}. Then, or if {name} "
            f"plays no part, {cure_by_setting_aside(name)}"
        ),
    )


def _access_columns(names: list[str], use: str | None) -> list[str]:
    """Those that speak of general traffic, the widest first. A Shapefile keeps ten letters of a heading."""
    wide = _WIDEST_FIRST[:1] if use in UNMOTORISED else _WIDEST_FIRST
    own = names_of(use or GENERAL) | ({"motorcar"} if GENERAL in names_of(use or GENERAL) else set())
    access = [name for name in names if re.fullmatch(f"{_OWNER}access", name)]
    return access + [
        name for each in (*({word, word[:10]} for word in wide[1:]), own) for name in _columns_of(names, each)
    ]


def _columns_of(names: list[str], uses: Collection[str]) -> list[str]:
    found = (_OF_A_USE.fullmatch(name) for name in names)
    return [match[0] for match in found if match and (match["use"] in uses or f"{match['use']}s" in uses)]


def _of_all_traffic(cells: pd.Series, name: str) -> _Said | None:
    opens, closes = (re.fullmatch(f"{_OWNER}(?:{words}){_TAIL}", name) for words in (_OPENING, _CLOSING))
    limits, permits = _LIMITING.fullmatch(name), _PERMITTING.fullmatch(name)
    if not (opens or closes or limits or permits or _STATUS.fullmatch(name) or _STATE.fullmatch(name)):
        return None
    codes, words = _words(cells)
    yes, no, nothing = np.isin(words, YES), np.isin(words, NO), np.zeros(len(words), bool)
    is_open, is_closed = _matching(words, _OPEN), _matching(words, _CLOSED)
    if limits:
        said = _Said(nothing, nothing, yes | np.isin(words, ["x", "2", "3", "designated"]))
    elif permits:
        said = _Said(nothing, nothing, no | is_closed)
    elif closes:
        is_closed |= yes | (words == "x")
        said = _Said(no | is_open, is_closed, ~(no | is_open | is_closed | (words == "")))
    elif opens:
        is_open |= yes | allows(words, GENERAL) | _matching(words, re.compile(r"x|[1-9].*"))  # such as its first year
        said = _Said(is_open, no | is_closed, ~(is_open | no | is_closed))
    elif _STATE.fullmatch(name):
        said = _Said(nothing, words == "closed", _matching(words, _BARRING))
    else:
        said = _Said(is_open, is_closed, (_unclear(words) | _are_codes(words)) & ~is_closed)
    return _Said(*(each[codes] for each in said))


def _of_a_use(cells: pd.Series, name: str) -> _Said | None:
    """None for a column of other numbers, such as counts of cars."""
    codes, words = _words(cells)
    match, is_access = _OF_A_USE.fullmatch(name), bool(re.fullmatch(f"{_OWNER}access", name))
    numbers = _matching(words, re.compile(r"[-\d.e+]+"))
    if numbers.any() and (not _are_codes(words).any() or not (is_access or set(words[numbers]) <= {"0", "1"})):
        return None
    if is_access and {"full", "partial"} & set(words) and set(words) <= {"full", "partial", "limited", "none", ""}:
        return None  # the control of access to a highway
    if is_access and numbers.any():  # 0 may as well be a road with no control of access
        return _Said(*(each[codes] for each in (numbers & False, numbers & False, numbers)))
    yes, no = np.isin(words, YES), np.isin(words, NO)
    if match and (match["barring"] or match["barred"]):
        yes, no = no, yes
    is_closed = no | _matching(words, _CLOSED)
    unclear = _unclear(words) & ~is_closed & ~yes
    if name == "vehicle" and KNOWN_USES.intersection(words):
        unclear = ~np.isin(words, ["", "all", *names_of(GENERAL)])
    return _Said((yes | _matching(words, _OPEN))[codes], is_closed[codes], unclear[codes])


def _words(cells: pd.Series) -> tuple[np.ndarray, Ids]:
    codes, words = pd.factorize(words_of(cells))
    return codes, np.where(words == "nan", "", words)


def _matching(words: Ids, pattern: re.Pattern[str]) -> Flags:
    return np.array([bool(pattern.fullmatch(word)) for word in words], bool)


def _unclear(words: Ids) -> Flags:
    return np.array([bool(_LIMITED.search(word)) for word in words], bool)


def _are_codes(words: Ids) -> Flags:
    """Numbers, or true and false, that differ from link to link. What they stand for is anyone's guess."""
    coded = _matching(words, re.compile(r"[-\d.]+|true|false"))
    return np.asarray(coded & (len(words) > 1 and (coded.sum() > 1 or "0" in words or "false" in words)))
