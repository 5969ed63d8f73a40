"""Who may use a link or a turn.

A column `allowed_uses` lists the uses, and a blank cell allows all. What excludes general traffic has an infinite
time, and keeps in `restricted_time` the time that it has for the classes that it allows.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyrel.arrays import Flags
from pyrel.errors import counted, first_few
from pyrel.inputs.table import Table

USES, RESTRICTED_TIME = "allowed_uses", "restricted_time"
GENERAL = "auto"  # the use of general traffic, unless the user names another
_CARS = frozenset({"auto", "car", "cars", "sov", "drive", "driving", "pkw", "a", "A", "c"})
_TRUCKS = frozenset({"truck", "trucks", "trk", "hgv", "hgvs", "lorry", "lorries", "lkw"})
_BUSES = frozenset({"bus", "buses"})
UNMOTORISED = frozenset({"walk", "bike", "bicycle"})
KNOWN_USES = _CARS | _TRUCKS | _BUSES | UNMOTORISED | {"all", "hov", "hov2", "hov3", "transit", "rail", "tram", "taxi"}
_HEADINGS = (
    USES,
    "allowed_use",
    "allowed_modes",
    "tsysset",
    "modes",
    "mode",
    "uses",
    "allowed_vehicles",
    "vehicle_types",
)
_SURE = _HEADINGS[:4]  # the others may be about something else
_FILLER = re.compile(r"#.*|[-?*]+|n/?a|nan|null|unknown|default|any|every\w*|yes|true")
_CAR_LIKE = re.compile(r"autos|automobiles?|aut|motor_?(?:cars?|vehicles?)|(?:private|passenger)_?cars?|vehicles?")
_VOWEL = re.compile("[aeiou]")


@dataclass(frozen=True)
class Mode:
    """What files say of some vehicles. A value is None where they give none. Factors are in the network's time."""

    names: tuple[str, ...] = ()
    pce: float | None = None
    toll_factor: float | None = None
    distance_factor: float | None = None
    refusal: str | None = None  # why the network, as it was read, is wrong for these vehicles

    def __content__(self) -> object:
        return self.names, self.pce, self.toll_factor, self.distance_factor


def uses_in(cell: object) -> list[str]:
    """A use of one letter keeps its case, since AequilibraE tells t from T."""
    return [word if len(word) == 1 else word.lower() for word in re.findall(r"[^\s,;|]+", str(cell))]


def names_of(use: str) -> frozenset[str]:
    """The words that allow this use."""
    use = use if len(use) == 1 else use.lower()
    if re.fullmatch(r"hov\d*\+?", use):
        return _CARS - {"sov"} | {use}
    return next((names for names in (_CARS, _TRUCKS, _BUSES) if use in names), frozenset({use}))


def mentioned(cells: Iterable[object]) -> set[str]:
    distinct = pd.unique(np.asarray(cells, object))
    return {use for cell in distinct[pd.notna(distinct)] for use in uses_in(cell)}


def allows(cells: Iterable[object], use: str) -> Flags:
    codes, distinct = pd.factorize(pd.Series(cells))
    wanted = names_of(use) | {"all"}
    return np.array([*(not uses or not wanted.isdisjoint(uses) for uses in map(uses_in, distinct)), True])[codes]


def usable(table: Table, use: str | None) -> Flags:
    """The rows that general traffic may take. A table that has restricted times says that by its times alone."""
    if USES not in table or RESTRICTED_TIME in table:
        return np.ones(len(table), bool)
    return allows(table.frame[USES], use or GENERAL)


def take_modes(table: Table, use: str | None = None, certain: bool = False) -> str | None:
    """Give the table a column `allowed_uses`, and return the heading that it came from.

    Cells such as ctw have a letter for each mode. Unless that is `certain`, a word with a vowel shows that they do not.
    A column such as `modes` is about something else if it names no known use, and has numbers or one word alone.
    """
    name = next((name for name in _HEADINGS if name in table), None)
    if name is None:
        return None
    cells, words = table.frame[name].astype(object), mentioned(table.frame[name])
    texts = [text for cell in cells.dropna().unique() if (text := str(cell).strip())]
    letters, by_letter = "".join(texts), len(use or "") == 1
    is_known = not words.isdisjoint(KNOWN_USES | names_of(use or GENERAL))
    spelt = any(len(word) > 2 and word in KNOWN_USES | {(use or "").lower()} for word in words)
    certain |= by_letter or _are_nested(texts)
    spelt |= not certain and any(len(word) > 2 and _VOWEL.search(word) for word in words)
    has_cars = "c" in letters or ("C" in letters and letters.isupper())
    case = str.lower if has_cars and "c" not in letters and not (use or "").isupper() else str
    if name == "tsysset":  # Visum divides its codes by commas, and a link with none is closed
        table.frame[USES] = cells.fillna("").map(lambda cell: case(str(cell).strip()) or "none")
    elif not spelt and letters.isalpha() and name != "mode" and (has_cars or certain):
        if not (has_cars or use) and max(map(len, texts)) > 1:
            _refuse_no_use(table, GENERAL, set(letters))
            return None
        # Among letters only one stands for cars, though both a and c may do so on their own.
        others = "c" if use in ("a", "A") else "aA" * has_cars
        spell = {ord(each): f"mode_{each}" for each in others}
        table.frame[USES] = cells.map(lambda cell: ";".join(case(str(cell).strip())).translate(spell), "ignore")
    elif name not in _SURE and not is_known and (len(texts) < 2 or name != "modes" or letters[0].isdigit()):
        return None
    elif name != USES:
        table.frame[USES] = table.frame[name]
    return name


def _may_allow(word: str, use: str | None) -> bool:
    """Whether a word is a filler, another name for cars, or a slip of the pen."""
    if _FILLER.fullmatch(word):
        return True
    is_like = _CAR_LIKE.fullmatch(word) or any(sorted(word) == sorted(name) for name in ("auto", "car"))
    return GENERAL in names_of(use or GENERAL) and bool(is_like)


def _refuse_no_use(table: Table, use: str, uses: set[str]) -> None:
    table.refuse_column(
        f"no link allows {use}, only {first_few(sorted(uses), most=12)}. Say which of them general traffic is with an "
        f"option such as --use {min(uses)}, or remove the column that lists them"
    )


def _are_nested(texts: list[str]) -> bool:
    """Whether cells are sets of letters, one within another, as ah and ahk are."""
    sets = {frozenset(text) for text in texts}
    return all(len(set(text)) == len(text) for text in texts) and any(one < other for one in sets for other in sets)


def restrict(table: Table, time: str, use: str | None, what: str) -> None:
    """Give the rows that exclude general traffic an infinite `time`. `what` they are is a link or a turn."""
    if (allowed := usable(table, use)).all() and not (use and USES in table and RESTRICTED_TIME not in table):
        return
    if unclear := [word for word in sorted(mentioned(table.frame[USES][~allowed])) if _may_allow(word, use)]:
        table.refuse(
            ~allowed & allows(table.frame[USES], unclear[0]),
            lambda _: (
                f"{USES} has {unclear[0]!r}, which would close the {what} to {use or GENERAL}. Write {use or GENERAL} "
                "or all if it is open, and else the uses that it allows, or none"
            ),
        )
    if what == "link" and not allowed.any():
        _refuse_no_use(table, use or GENERAL, mentioned(table.frame[USES]))
        return
    values = table.numbers(time, infinite=True, blank=True)
    kept = ~allowed & np.isfinite(values)
    if "capacity" in table:
        capacity = table.numbers("capacity", infinite=True, blank=True)
        table.frame["capacity"] = np.where(np.isnan(capacity) & ~allowed, 0, capacity)
        kept &= capacity > 0
        if count := (~allowed & ~np.isinf(values)).sum():
            closed = f"closed to {use or GENERAL}, and open only to a class of a use that it allows"
            table.facts.append(f"{closed}: {counted(count, 'link')}")
    if kept.any() or use:
        table.frame[RESTRICTED_TIME] = np.where(kept, values, np.nan)
    table.frame[time] = np.where(allowed, values, np.inf)
