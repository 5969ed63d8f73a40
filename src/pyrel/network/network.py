"""The road network."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pyrel.arrays import Floats, Integers, frozen
from pyrel.errors import InputError, check_number, counted, first_few
from pyrel.network.delay import DELAY_COLUMNS
from pyrel.network.ids import locate
from pyrel.network.nodes import Places, Zoning
from pyrel.network.table import Columns, Table, id_list
from pyrel.network.turns import Turns

LINK_COLUMNS = ("from_node", "to_node", "capacity", "free_flow_time")
_DEFAULTS = {"length": 0.0, "toll": 0.0, "alpha": 0.15, "beta": 4.0}
# These are in `links` only if they were given.
_RARE = {"background_flow": 0.0, **DELAY_COLUMNS, "age": 0.0, "ageing_rate": 1.0, "unit_cost": 0.0}
CONDITION_COLUMNS = ("age", "ageing_rate", "unit_cost")
LINK_DEFAULTS = _DEFAULTS | _RARE
LINK_IDS = ("link_id", "from_node", "to_node")
LINK_NUMBERS = ("capacity", "free_flow_time", *LINK_DEFAULTS)


class Network:
    """Directed links with BPR travel times, `free_flow_time · (1 + alpha · (flow / capacity) ** beta)`.

    Args:
        links: a DataFrame, or a mapping of arrays, with the columns `from_node`, `to_node`, `capacity` and
            `free_flow_time`, and perhaps `link_id` (default: from 1, in order), `length` (0), `toll` (0),
            `alpha` (0.15), `beta` (4), `background_flow` (0), and for other delay functions `conical_alpha` (4)
            and `akcelik_j` (0.4), and for wear `age` (0), `ageing_rate` (1) and `unit_cost`. Other columns are
            kept, and not used. A link is closed if its time is infinite, or if it has a delay and no capacity.
        turns: a table of `from_link`, `to_link` and `penalty`, a time that is infinite for a ban. In place of the
            links it may have `from_node`, `via_node` and `to_node`. Other turns are free.
        blocked_nodes: nodes at which a path may start or end, but which it may not cross.
        toll_factor: time for one unit of toll, unless a job is given another.
        distance_factor: time for one unit of length, likewise.
    """

    def __init__(
        self,
        links: Columns,
        *,
        turns: "Columns | None" = None,
        blocked_nodes: Iterable[int | str] = (),
        toll_factor: float = 0.0,
        distance_factor: float = 0.0,
    ) -> None:
        table = Table.of(links, "the link table")
        table.require(LINK_COLUMNS)
        self._toll_factor = check_number("toll_factor", toll_factor)
        self._distance_factor = check_number("distance_factor", distance_factor)
        self._source = table.source
        self._nodes, (self._tail, self._head) = table.ids("from_node", "to_node")
        self._link_id = _link_ids(table)
        self._values = {
            name: frozen(_link_values(table, name)) for name in LINK_NUMBERS if name in table or name not in _RARE
        }
        self._given = frozenset(name for name in LINK_NUMBERS if name in table)
        known = [*LINK_IDS, *LINK_NUMBERS]
        self._other = table.frame.drop(columns=known, errors="ignore").reset_index(drop=True).copy()
        if len(self._other.columns) and not {"alpha", "beta"} <= self._given:
            assumed = " and ".join(f"{name} = {_DEFAULTS[name]:g}" for name in ("alpha", "beta") if name not in table)
            unused = first_few([repr(name) for name in self._other.columns])
            table.note(f"{table.source}: every link gets {assumed}; these columns are not used: {unused}")

        time, alpha, beta = (self._values[name] for name in ("free_flow_time", "alpha", "beta"))
        no_room = (self._values["capacity"] == 0) & (time > 0) & (alpha > 0) & (beta > 0) & np.isfinite(time)
        table.note_rows(no_room, "capacity is 0, so the link is closed; write inf for a link with no limit")
        self._open = frozen(np.isfinite(time) & ~no_room)

        blocked = id_list(blocked_nodes)
        places = locate(blocked, self._nodes)
        if (places < 0).any():
            raise InputError(f"blocked_nodes has nodes that no link touches: {first_few(blocked[places < 0].tolist())}")
        self._blocked = frozen(np.isin(np.arange(len(self._nodes)), places))
        self._notes, self._facts = tuple(table.notes), tuple(table.facts)
        self._places: Places | None = None
        self._zoning: Zoning | None = None
        self._turns = None if turns is None else Turns.read(turns, self._link_id, self._nodes, self._tail, self._head)

    @property
    def links(self) -> pd.DataFrame:
        """A copy of the link table, with the defaults filled in."""
        ends = {"link_id": self._link_id, "from_node": self._nodes[self._tail], "to_node": self._nodes[self._head]}
        return pd.concat([pd.DataFrame(ends | self._values), self._other], axis=1)

    @property
    def blocked_nodes(self) -> list[int | str]:
        return list(self._nodes[self._blocked].tolist())

    @property
    def toll_factor(self) -> float:
        return self._toll_factor

    @property
    def distance_factor(self) -> float:
        return self._distance_factor

    def without(self, link_ids: Iterable[int | str]) -> "Network":
        """A copy that lacks these links. The others keep their ids, and every node stays."""
        rows = np.setdiff1d(np.arange(len(self._link_id)), self._rows(link_ids))
        if not len(rows):
            raise InputError("a network needs at least one link")
        copy = self._copy()
        copy._link_id, copy._tail, copy._head = self._link_id[rows], self._tail[rows], self._head[rows]
        copy._values = {name: frozen(values[rows]) for name, values in self._values.items()}
        copy._open, copy._other = frozen(self._open[rows]), self._other.iloc[rows].reset_index(drop=True)
        return copy

    def changed(self, link_ids: Iterable[int | str], **values: ArrayLike) -> "Network":
        """A copy in which these links have other values: `network.changed([12, 13], capacity=900)`.

        A value is one number, one for each link in the order given, or a Series with link ids as its index.
        """
        rows, links = self._rows(link_ids), self.links
        for name, value in values.items():
            if name not in LINK_NUMBERS:
                raise InputError(f"{name} cannot be changed; these can: {', '.join(LINK_NUMBERS)}")
            column = self._column(name).copy()
            if isinstance(value, pd.Series):
                places = locate(self._link_id[rows], id_list(value.index)) if value.index.is_unique else np.array([-1])
                if (places < 0).any():
                    raise InputError(f"the Series for {name} must have these link ids, once each, as its index")
                value = value.to_numpy()[places]
            try:
                column[rows] = value
            except (TypeError, ValueError):
                raise InputError(f"{name} must be one number, or one for each of the {len(rows)} links") from None
            links[name] = column
        by_id = links.set_index("link_id").rename_axis("link").drop(columns=self._other.columns)
        checked = Network(Table(by_id, "the changed network"))
        copy = self._copy()
        copy._values, copy._open, copy._given = checked._values, checked._open, self._given | set(values)
        return copy

    def with_links(self, links: Columns) -> "Network":
        """A network of these links, such as an edited `links`, with this one's turns, blocked nodes and factors."""
        copy = Network(links, toll_factor=self._toll_factor, distance_factor=self._distance_factor)
        copy._blocked = frozen(locate(copy._nodes, self._nodes[self._blocked]) >= 0)
        copy._turns, copy._places, copy._zoning = self._turns, self._places, self._zoning
        return copy

    def with_condition(self, condition: Columns) -> "Network":
        """A copy with the `age`, `ageing_rate` or `unit_cost` that this table gives for each `link_id` in it."""
        table = Table.of(condition, "the condition table")
        names = [name for name in CONDITION_COLUMNS if name in table]
        table.require(["link_id", *(names or ["age"])])
        ids = _link_ids(table)
        table.refuse(locate(ids, self._link_id) < 0, lambda row: f"link_id {ids[row]} is not in {self._source}")
        if unused := [repr(name) for name in table.frame if name not in ("link_id", *names)]:
            table.note(f"{table.source}: these columns are not used: {first_few(unused)}")
        if new := [name for name in names if name not in self._given and len(ids) < len(self._link_id)]:
            if "unit_cost" in new:
                absent = self._link_id[locate(self._link_id, ids) < 0].tolist()
                table.fail(f"every link needs a unit_cost, and these have none: {first_few(absent)}")
            table.note(
                f"{table.source}: {counted(len(self._link_id) - len(ids), 'link')} not in it keep the default {new[0]}"
            )
        copy = self.changed(ids, **{name: table.numbers(name) for name in names})
        copy._notes = (*self._notes, *table.notes)
        return copy

    def with_nodes(self, nodes: Columns, crs: str | None = None) -> "Network":
        """A copy with the coordinates of a table of `node_id`, `x` and `y`, for maps. `crs` is such as "EPSG:3735"."""
        copy, table = self._copy(), Table.of(nodes, "the node table")
        copy._places = Places.read(table, crs)
        if len(absent := self._nodes[locate(self._nodes, copy._places.node_id) < 0]):
            table.note(
                f"{table.source}: maps leave out the nodes that it lacks: {first_few(absent[:5].tolist(), len(absent))}"
            )
        copy._notes = (*self._notes, *table.notes)
        return copy

    def with_turns(self, turns: Columns) -> "Network":
        """A copy with this table of turns in place of any other."""
        copy = self._copy()
        copy._turns = Turns.read(turns, self._link_id, self._nodes, self._tail, self._head)
        return copy

    def _closed(self, link_ids: Iterable[int | str]) -> "Network":
        """A copy in which these links keep their rows, and take forever."""
        closed = np.isin(np.arange(len(self._link_id)), self._rows(link_ids))
        copy = self._copy()
        copy._values = self._values | {
            "free_flow_time": frozen(np.where(closed, np.inf, self._values["free_flow_time"]))
        }
        copy._open = frozen(self._open & ~closed)
        return copy

    def _column(self, name: str) -> Floats:
        return self._values[name] if name in self._values else np.full(len(self._link_id), _RARE[name])

    def _content(self) -> object:
        ends, factors = (self._link_id, self._nodes, self._tail, self._head), (self._toll_factor, self._distance_factor)
        return (
            ends,
            self._values,
            self._other,
            self._given,
            self._blocked,
            factors,
            self._turns,
            self._zoning,
            self._places,
        )

    def _copy(self) -> "Network":
        copy = object.__new__(Network)
        vars(copy).update(vars(self))
        return copy

    def _rows(self, link_ids: Iterable[int | str]) -> Integers:
        ids = id_list(link_ids)
        rows = locate(ids, self._link_id)
        if (rows < 0).any():
            raise InputError(f"the network has no link {first_few(ids[rows < 0].tolist())}")
        return rows

    def __repr__(self) -> str:
        return f"<Network of {counted(len(self._link_id), 'link')} and {counted(len(self._nodes), 'node')}>"


def _link_ids(table: Table) -> Integers:
    if "link_id" not in table:
        return np.arange(1, len(table) + 1)
    distinct, (codes,) = table.ids("link_id")
    first = np.unique(codes, return_index=True)[1][codes]
    table.refuse(
        first != np.arange(len(table)),
        lambda row: f"link_id {distinct[codes[row]]} is repeated; it is also at {table.place(first[row])}",
    )
    return distinct[codes]


def _link_values(table: Table, name: str) -> Floats:
    if name not in table:
        return np.full(len(table), _DEFAULTS[name])
    if name not in ("toll", "background_flow"):
        return table.numbers(name, infinite=name in LINK_COLUMNS)
    values = table.numbers(name, negative=name == "toll", blank=True)
    table.note_rows(np.isnan(values), f"{name} is blank, and taken as 0")
    return np.nan_to_num(values)
