"""Penalties and bans on turns."""

import re
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats, Ids, Integers, frozen
from pyrel.errors import InputError
from pyrel.inputs.cells import NO, numbers_in, says_something, words_of
from pyrel.inputs.forms import TURNS
from pyrel.inputs.headings import ADVICE, cure_by_setting_aside, is_set_aside
from pyrel.inputs.ids import alike, locate
from pyrel.inputs.table import Columns, Table
from pyrel.network.units import SECONDS
from pyrel.network.uses import KNOWN_USES, RESTRICTED_TIME, USES, restrict, take_modes

BY_LINKS, BY_NODES = TURNS.ids[:2], TURNS.ids[2:]
_KIND_OF_TURN = re.compile(r"left|right|thr(u|ough)|straight|turn|^ban(ned)?$|prohibit|forbid")
_TELLING = re.compile(
    r"(?:is_)?(?:ban|banned|prohibit.*|forbid.*|closed|restrict(?:ed|ion))|.*(?:penalty|delay|toll|cost|price).*"
    r"|(?:extra|added|turn)_time.*|(?:veh(?:icle)?|user)_?(?:class|type)|vehicles?|except"
)
_NO_CLASS = cure_by_setting_aside("class")
_PERMITTING = re.compile(r"(?:is_)?(?:allowed|permitted|open|active)")
_BAN = re.compile(r"(?<![a-z])(?:ban|banned|prohibit|forbid|closed|no[ _-]|only[ _-])")


@dataclass(frozen=True)
class Turns:
    """By link id, so that they outlive changes to the network. An infinite penalty is a ban.

    A row that has a `vehicle_class` bans the turn to that class alone, and the turn may have other rows.
    """

    from_link: Ids
    to_link: Ids
    penalty: Floats
    vehicle_class: Ids | None = None
    allowed_uses: Ids | None = None
    restricted_time: Floats | None = None

    @classmethod
    def read(cls, turns: Columns, link_id: Ids, nodes: Ids, tail: Integers, head: Integers) -> "Turns | None":
        """None for a table with no rows."""
        table = Table.of(turns, TURNS)
        names = BY_NODES if "via_node" in table else BY_LINKS
        if table.lists_nothing((*names, "penalty")):
            return None
        table = replace(table, frame=table.frame.copy())
        take_modes(table)
        restrict(table, "penalty", None, "turn")
        penalty = table.numbers("penalty", infinite=True)
        _refuse_unused(table, np.isfinite(penalty))
        classes = _classes(table)
        table.refuse((classes != "") & np.isfinite(penalty), lambda _: "a class can have a ban of its own, which is a "
                     f"penalty of inf, but no other penalty. If it is no class of vehicles, {_NO_CLASS}")  # fmt: skip
        row, before, after = _links_of(table, names, link_id, nodes, tail, head)
        repeated = row[pd.MultiIndex.from_arrays([before, after, classes[row]]).duplicated()]
        table.refuse(np.isin(np.arange(len(table)), repeated), lambda _: "this turn is in an earlier row too")
        texts = [frozen(each[row]) if (each != "").any() else None for each in (classes, table.texts(USES))]
        times = frozen(table.numbers(RESTRICTED_TIME, blank=True)[row]) if RESTRICTED_TIME in table else None
        return cls(frozen(link_id[before]), frozen(link_id[after]), frozen(penalty[row]), *texts, times)  # type: ignore[call-arg]

    @property
    def table(self) -> pd.DataFrame:
        """In the form that `read` takes."""
        columns = {name: values for name, values in vars(self).items() if values is not None}
        return pd.DataFrame(columns).rename(columns={"vehicle_class": "class"})

    def __content__(self) -> object:
        return self.table

    def joined(self, other: "Turns | None") -> "Turns":
        """With the turns of both. A row of the `other` takes the place of one for the same turn and class."""
        if other is None:
            return self
        links = alike(self.from_link, self.to_link, other.from_link, other.to_link)
        columns = {"from_link": np.append(links[0], links[2]), "to_link": np.append(links[1], links[3])}
        columns["penalty"] = np.append(self.penalty, other.penalty)
        for name, blank in (("vehicle_class", ""), ("allowed_uses", ""), ("restricted_time", np.nan)):
            parts = [(getattr(each, name), len(each.penalty)) for each in (self, other)]
            if any(own is not None for own, _ in parts):
                kind = object if blank == "" else float
                columns[name] = np.concatenate([np.full(n, blank, kind) if own is None else own for own, n in parts])
        keys = pd.DataFrame(columns).filter(["from_link", "to_link", "vehicle_class"])
        kept = ~keys.duplicated(keep="last").to_numpy()
        return Turns(**{name: frozen(values[kept]) for name, values in columns.items()})

    def converted(self, unit: str, wanted: str | None, source: str) -> "Turns":
        """From one unit of time to another."""
        if unit == wanted:
            return self
        if unit not in SECONDS or wanted not in SECONDS:
            raise InputError(
                f"{source}: penalties in {unit} cannot be converted to {wanted}; give them in the links' unit of "
                "time, under the heading penalty"
            )
        times = {name: values for name in ("penalty", RESTRICTED_TIME) if (values := getattr(self, name)) is not None}
        return replace(self, **{name: frozen(each * SECONDS[unit] / SECONDS[wanted]) for name, each in times.items()})

    def renamed(self, old: Ids, new: Ids) -> "Turns":
        """With other ids for the links. The turns of links that are not among the `old` are left out."""
        before, after = (locate(each, old) for each in (self.from_link, self.to_link))
        kept = (before >= 0) & (after >= 0)
        columns = vars(self) | {"from_link": new[before], "to_link": new[after]}
        return replace(self, **{name: frozen(each[kept]) for name, each in columns.items() if each is not None})


def _refuse_unused(table: Table, is_open: Flags) -> None:
    """A column that bans a turn or adds to its cost, on a row that is no ban already."""
    for name in (name for name in map(str, table.frame) if name != "penalty" and not is_set_aside(name)):
        cells = table.frame[name][is_open]
        if "penalty" in name and "penalty" in ADVICE.get().columns:
            continue
        if _TELLING.fullmatch(name):
            tells = says_something(cells) and not np.array_equal(
                numbers_in(cells), table.numbers("penalty", infinite=True)[is_open]
            )
        elif _PERMITTING.fullmatch(name):
            tells = bool(np.isin(words_of(cells), NO).any())
        else:
            tells = name in ("type", "class", "status", "kind") and any(map(_BAN.search, set(words_of(cells))))
        if tells:
            table.refuse_column(
                f"the column {name} seems to ban turns or to add to their cost, and would not be used. Write a time in "
                "penalty, or inf for a ban, and name a class of vehicles in class. Then, or if it plays no part, "
                + cure_by_setting_aside(name)
            )


def _links_of(
    table: Table, names: tuple[str, ...], link_id: Ids, nodes: Ids, tail: Integers, head: Integers
) -> tuple[Integers, Integers, Integers]:
    """Each turn's row of the table, and its two links. A row of nodes has a turn for each two parallel links."""
    distinct, codes = table.ids(*names)
    places = [locate(distinct, nodes if names == BY_NODES else link_id)[column] for column in codes]
    for name, column, place in zip(names, codes, places, strict=True):
        table.refuse(place < 0, partial(_unknown, name, distinct[column]))
    if names == BY_LINKS:
        before, after = places
        table.refuse(head[before] != tail[after], lambda _: "to_link does not start where from_link ends")
        return np.arange(len(table)), before, after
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
    return row, before, after


def _classes(table: Table) -> Ids:
    """Blank if the column sorts the turns, as into left and right, and not the vehicles."""
    classes = table.texts("class")
    words = {word.lower() for word in classes} - {""}
    if not any(map(_KIND_OF_TURN.search, words)) or any(len(word) > 1 for word in words & KNOWN_USES):
        return classes
    return np.full(len(table), "", object)


def _unknown(name: str, ids: Ids, row: int) -> str:
    return f"{name} {ids[row]} is not in the network"
