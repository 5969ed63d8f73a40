"""What each count is of: a link, both directions of a road, a turn or a screenline, in total or for one class."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats, Ids, Integers, Sparse
from pyrel.inputs.cells import NO, YES
from pyrel.inputs.ids import id_list_text, id_text, words
from pyrel.inputs.table import Table, TableForm
from pyrel.measurements.cells import by_cell
from pyrel.measurements.counts.vehicle_types import classes_and_types, part_names
from pyrel.network import Network
from pyrel.network.corridors import spacing_advice

LINK, BOTH_DIRECTIONS, TURN, SCREENLINE = "link", "both directions", "turn", "screenline"
COUNTS = TableForm(
    "the count table",
    ids=("link_id", "from_link", "to_link"),
    numbers=("count",),
    texts=(
        "links", "both_directions", "screenline", "class", "held_out", "lane", "vehicle_type", "direction",
        "date", "timestamp", "datetime", "time_of_day", "hour", "time", "end_time", "duration_minutes", "period",
    ),
)  # fmt: skip
BOTH_WAYS = ("both", "both ways", "both directions", "two-way", "two way", "2-way", "2 way", "bidirectional")
_WHAT = ("link_id", "links", "from_link", "to_link", "both_directions", "class")
SITE_COLUMNS = [*_WHAT[:-1], "screenline", "held_out"]
_YES = (*YES, "x")
_EVERY_CLASS = ("", "all", "total")


class Links(NamedTuple):
    """Those of a network or of a result. `source` is what a message calls it."""

    link_id: Ids
    from_node: Ids
    to_node: Ids
    source: str
    is_open: Flags | None = None

    @classmethod
    def of(cls, network: Network) -> "Links":
        ends = network.node_id[network.tail], network.node_id[network.head]
        return cls(network.link_id, *ends, network.source, network.is_open)


class Fault(NamedTuple):
    """Why some rows name nothing that can be counted."""

    reason: str
    cause: str


@dataclass(frozen=True)
class Sites:
    """The distinct things that were counted.

    Site `k` has the `rows[first[k]:first[k + 1]]` of the link table. Those of a turn are its two links, in order.
    """

    name: Ids
    kind: Ids
    vehicle_class: Ids  # blank for all vehicles
    screenline: Ids  # blank for none
    held_out: Flags
    first: Integers
    rows: Integers

    def __len__(self) -> int:
        return len(self.name)

    @property
    def first_row(self) -> Integers:
        return self.rows[self.first[:-1]]

    @property
    def is_total_on_link(self) -> Flags:
        return np.asarray((self.kind == LINK) & (self.vehicle_class == ""))

    @property
    def turns(self) -> tuple[Integers, Integers]:
        """The distinct counted turns, as the rows of their two links."""
        before, after = self._turns()[0].T
        return before, after

    def _turns(self) -> tuple[Integers, Integers]:
        start = self.first[:-1][self.kind == TURN]
        turns, which = np.unique(np.column_stack([self.rows[start], self.rows[start + 1]]), axis=0, return_inverse=True)
        return turns, which.ravel()

    def matrix(self, links: int, vehicle_class: str) -> Sparse:
        """Sites x (links, then `turns`), with a 1 for each flow of this class that a site counts."""
        from scipy.sparse import csr_array

        site, (turns, turn) = np.repeat(np.arange(len(self)), np.diff(self.first)), self._turns()
        on_link = self.kind[site] != TURN
        site = np.append(site[on_link], np.flatnonzero(self.kind == TURN))
        column = np.append(self.rows[on_link], links + turn)
        counts = (self.vehicle_class == "") | (self.vehicle_class == vehicle_class)
        return csr_array((counts[site].astype(float), (site, column)), shape=(len(self), links + len(turns)))

    def on_links(self, by_link: Floats) -> Floats:
        """Each site's sum, if it counts all vehicles on links, and else 0."""
        return np.asarray(self.matrix(len(by_link), "")[:, : len(by_link)] @ by_link)

    def table(self, link_id: Ids) -> pd.DataFrame:
        links = [id_list_text(link_id[each].tolist()) for each in np.split(self.rows, self.first[1:-1])]
        columns = {"site": self.name, "kind": self.kind, "links": links, "class": self.vehicle_class}
        return pd.DataFrame(columns | {"screenline": self.screenline}, dtype="str")


class SiteRows(NamedTuple):
    """For each row, its `site`, its `name` for what it counts, and its `vehicle_type`, of which a site's rows add up.

    A row with a fault has -1 less the fault's position in place of a site.
    """

    sites: Sites
    site: Integers
    name: Ids
    vehicle_type: Ids
    both_directions: Flags
    faults: list[Fault]


def read_sites(table: Table, links: Links, classes: list[str], vehicle_types: Ids, directions: Ids) -> SiteRows:
    if "link_id" not in table and "links" not in table:
        table.require(["from_link", "to_link"])
    cells = {name: _texts(table, name) for name in (*_WHAT, "screenline", "held_out")}
    switches = {name: _switches(table, name, cells[name]) for name in ("both_directions", "held_out")}
    road = _distinct(cells, _WHAT[:-2])
    total = pd.Index(part_names(directions), dtype=object).isin([*BOTH_WAYS, ""]) & (directions != "")
    cells["both_directions"] = switches["both_directions"] | total
    place = 2 * road + cells["both_directions"]
    cells["class"], types = classes_and_types(cells["class"], vehicle_types, place, classes)
    cells["class"], cells["screenline"] = _one_spelling(cells["class"], classes), _one_spelling(cells["screenline"], [])
    codes = _distinct(cells, _WHAT)
    finder, found, faults, numbers, names = _Finder(links, classes), dict[Any, int](), list[Fault](), [], []
    for row in np.unique(codes, return_index=True)[1].tolist():
        name, site = finder.site(*(cells[name][row] for name in _WHAT))
        names.append(name)
        if isinstance(site, Fault):
            faults.append(site)
        numbers.append(-len(faults) if isinstance(site, Fault) else found.setdefault(site, len(found)))
    site_of, name_of = np.array(numbers)[codes], np.array(names, object)[codes]
    rows = pd.DataFrame({"name": name_of, "screenline": cells["screenline"], "held_out": switches["held_out"]})
    by_site = rows[site_of >= 0].groupby(site_of[site_of >= 0])
    kind, vehicle_class = (np.array([key[k] for key in found], object) for k in (0, 1))
    screenline = by_site["screenline"].max().to_numpy(object)
    kept = np.append(screenline, "")[np.maximum(site_of, -1)]
    table.refuse(
        (cells["screenline"] != "") & (kept != "") & (kept != cells["screenline"]),
        lambda _: (
            "this site is on another screenline too, and can be in the total of one only; "
            "give this screenline a row of its own, with its ids in a column links"
        ),
    )
    own_name = (kind == SCREENLINE) & (screenline != "") & (vehicle_class == "")
    sites = Sites(
        np.where(own_name, screenline, by_site["name"].first().to_numpy(object)),
        kind,
        vehicle_class,
        screenline,
        by_site["held_out"].any().to_numpy(bool),
        np.cumsum([0, *(len(key[2]) for key in found)]),
        np.array([row for key in found for row in key[2]], np.int64),
    )
    return SiteRows(sites, site_of, name_of, types, cells["both_directions"], faults)


def _distinct(cells: dict[str, Ids], names: tuple[str, ...]) -> Integers:
    """A number for each combination of some columns, in order of appearance."""
    codes = np.zeros(len(cells[names[0]]), np.int64)
    for name in names:
        own, values = pd.factorize(cells[name])
        codes = pd.factorize(codes * len(values) + own)[0]
    return codes


class _Finder:
    def __init__(self, links: Links, classes: list[str]) -> None:
        self._links, self._classes = links, classes
        self._row = {id_text(link): row for row, link in enumerate(links.link_id.tolist())}
        self._between: dict[tuple[Any, Any], list[int]] = {}
        for row, ends in enumerate(zip(links.from_node.tolist(), links.to_node.tolist(), strict=True)):
            self._between.setdefault(ends, []).append(row)

    def site(
        self, link: str, several: str, before: str, after: str, both: bool, vehicle_class: str
    ) -> tuple[str, tuple[str, str, tuple[int, ...]] | Fault]:
        """A name, and the site's kind, class and links."""
        links, turn = self._links, bool(before or after)
        ids = [before, after] if turn else words(several) if several else [link]
        if vehicle_class not in self._classes and vehicle_class.lower() in _EVERY_CLASS:
            vehicle_class = ""
        vehicle_class = "" if [vehicle_class] == self._classes else vehicle_class
        name = (" to " if turn else " + ").join(ids) + " both ways" * bool(both)
        name += f" ({vehicle_class})" * bool(vehicle_class)
        if bool(link) + bool(several) + turn != 1 or not all(ids) or (turn and both):
            return name, Fault("unclear site", "a count needs one of link_id, links, or from_link with to_link")
        if unknown := [each for each in ids if each not in self._row]:
            advice = spacing_advice(unknown[0]) if several else ""
            return name, Fault("unknown link", f"link {unknown[0][:40]!r} is not in {links.source}{advice}")
        if vehicle_class and vehicle_class not in self._classes:
            known = ", ".join(self._classes) or "all"
            cause = f"there is no vehicle class {vehicle_class[:40]!r}, only {known}, and those vehicles are no total"
            return name, Fault("unknown class", cause)
        rows = [self._row[each] for each in ids]
        if turn and links.to_node[rows[0]] != links.from_node[rows[1]]:
            return name, Fault("no such turn", f"link {after} does not start where link {before} ends")
        if turn:
            return name, (TURN, vehicle_class, tuple(rows))
        kind = SCREENLINE if len(set(rows)) > 1 else BOTH_DIRECTIONS if both else LINK
        back = [each for row in rows for each in self._between.get((links.to_node[row], links.from_node[row]), ())]
        if kind == BOTH_DIRECTIONS and not back:
            return name, Fault(
                "one-way link", f"no link runs opposite to link {ids[0]}; list the two in a column links"
            )
        return name, (kind, vehicle_class, tuple(sorted({*rows, *back * bool(both)})))


def _texts(table: Table, name: str) -> Ids:
    """A list of ids becomes their text."""
    if name == "links" and name in table:
        cells = table.frame[name].map(lambda cell: id_list_text(words(cell)) if np.ndim(cell) else cell)
        table = Table(cells.to_frame(), table.source)
    return table.texts(name)


def _one_spelling(cells: Ids, known: list[str]) -> Ids:
    """Names that differ only in letter case are one name: the known one, or else the first."""
    first = {name.casefold(): name for name in reversed([*known, *pd.unique(cells), ""])}
    return np.asarray(by_cell(cells, lambda name: name if name in known else first[name.casefold()]))


def _switches(table: Table, name: str, cells: Ids) -> Flags:
    unknown = by_cell(cells, lambda word: word.lower() not in (*_YES, *NO, ""), bool)
    table.refuse(unknown, lambda row: f"{name} is {cells[row][:40]!r}, and should be yes or no")
    return np.asarray(by_cell(cells, lambda word: word.lower() in _YES, bool))
