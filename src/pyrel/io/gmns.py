"""GMNS and its dialects: a folder with link.csv and node.csv, and perhaps config.csv and movement.csv."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats, Ids, ratio
from pyrel.errors import InputError, counted
from pyrel.io import gmns_units as units
from pyrel.io import plain
from pyrel.io.hints import Hints
from pyrel.io.source import Source, open_source, read_table
from pyrel.network import Demand, Network
from pyrel.network.ids import alike, as_ids, locate
from pyrel.network.nodes import Places, Zoning
from pyrel.network.table import Table

_ENDS = ("from_node_id", "to_node_id")
_OWN = {
    "free_flow_time": ("vdf_fftt1", "vdf_fftt", "free_flow_time"),
    "capacity": ("vdf_cap1", "vdf_cap"),
    "alpha": ("vdf_alpha1", "vdf_alpha", "alpha"),
    "beta": ("vdf_beta1", "vdf_beta", "beta"),
    "toll": ("toll", "vdf_toll", "cost"),
}
_NUMBERS = ("length", "free_speed", "lanes", "capacity", *(name for names in _OWN.values() for name in names))
_KEPT = (
    "name",
    "facility_type",
    "link_type",
    "allowed_uses",
    "allowed_use",
    "background_flow",
    "age",
    "ageing_rate",
    "unit_cost",
)
_CARS = {"auto", "car", "sov", "drive", "driving", "a"}


def recognises(source: Source) -> bool:
    if source.path.is_dir():
        return True
    headings = set(source.headings(_ENDS))
    return set(_ENDS) <= headings and bool(headings & {"free_speed", "vdf_fftt1", "vdf_fftt"})


def read_demand(source: Source) -> Demand:
    if not source.path.is_dir():
        raise InputError(f"{source.name}: this is a link table, where the demand belongs; the network comes first")
    return plain.read_demand(open_source(_needed(source, "demand")))


def read_network(source: Source, hints: Hints) -> Network:
    links = (open_source(_needed(source, "link")) if source.path.is_dir() else source).table(
        ("link_id", *_ENDS), _NUMBERS
    )
    links.require(("link_id", *_ENDS))
    nodes = read_table(_needed(source, "node"), ("node_id", "zone_id"), ("x", "y"))
    nodes.require(["node_id"])
    config = _config(_file(source, "config"))
    crs = hints.crs or config.get("crs")
    places = Places.read(nodes, crs) if "x" in nodes else None
    ids, (tail, head) = links.ids(*_ENDS)
    known = locate(ids, nodes.ids("node_id")[0]) >= 0
    links.refuse(~(known[tail] & known[head]), lambda _: f"a node of this link is not in {nodes.source}")

    time = _first(links, _OWN["free_flow_time"])
    if np.isnan(time).any():
        time = np.where(
            np.isnan(time), _minutes(links, np.isnan(time), hints, config, places, ids[tail], ids[head]), time
        )
    link_ids, (own,) = links.ids("link_id")
    frame = pd.DataFrame(
        {
            "link_id": link_ids[own],
            "from_node": ids[tail],
            "to_node": ids[head],
            "capacity": _capacity(links, hints),
            "free_flow_time": np.where(_allowed(links, hints.use or "auto"), time, np.inf),
            "length": _first(links, ("length",), 0),
            **{name: _first(links, _OWN[name], usual) for name, usual in (("alpha", 0.15), ("beta", 4), ("toll", 0))},
            **{name: links.frame[name].to_numpy() for name in _KEPT if name in links},
            "lanes": _first(links, ("lanes",), 1),
        }
    )
    row = np.repeat(np.arange(len(links)), 1 + _two_way(links))
    frame, back = frame.iloc[row].reset_index(drop=True), np.diff(row, prepend=-1) == 0
    if back.any():
        frame.loc[back, ["from_node", "to_node"]] = frame.loc[back, ["to_node", "from_node"]].to_numpy()
        frame["link_id"] = frame["link_id"].astype(str) + np.where(back, ":back", "")
        links.facts.append(f"{counted(back.sum(), 'link')} both ways")
    movements = _file(source, "movement")
    turns = _turns(movements, frame, link_ids[own][row]) if movements else None

    dialect = "directed" not in links or any(str(name).startswith(("vdf_", "osm_way")) for name in links.frame)
    zoning, connectors = _zoning(nodes, ids, hints.zones, dialect)
    whole = pd.concat([frame, connectors], ignore_index=True) if len(connectors) else frame
    facts = [
        "GMNS",
        *links.facts,
        *([f"{counted(len(turns), 'turn')} banned or penalised"] if turns is not None else []),
    ]
    table = Table(
        whole,
        links.source,
        lambda at: links.line_of(int(row[min(at, len(row) - 1)])) if links.line_of else at + 1,
        [*links.notes, *nodes.notes],
        facts,
    )
    hubs = [node for node in connectors.get("from_node", ()) if str(node).startswith("zone:")]
    network = Network(table, turns=turns, blocked_nodes=hubs)
    network._places, network._zoning = places, zoning
    return network


def _file(source: Source, name: str) -> Path | None:
    folder = source.path if source.path.is_dir() else source.path.parent
    form = rf"{name}\.(csv(\.gz)?|parquet|xlsx)"
    return min((file for file in folder.iterdir() if re.fullmatch(form, file.name.lower())), default=None)


def _needed(source: Source, name: str) -> Path:
    if (file := _file(source, name)) is None:
        raise InputError(f"{source.name}: cannot be read: a GMNS folder has a {name}.csv, and there is none")
    return file


def _config(path: Path | None) -> dict[str, str]:
    if path is None:
        return {}
    rows = read_table(path, ("crs",), (), ("long_length", "short_length", "speed")).frame
    return {str(name): str(cell).strip() for name, cell in rows.iloc[0].dropna().items()} if len(rows) else {}


def _first(links: Table, names: tuple[str, ...], otherwise: float = np.nan) -> Floats:
    """In each row, the first of these columns that has a value."""
    values = np.full(len(links), np.nan)
    for name in (name for name in names if name in links):
        own = links.numbers(name, blank=True, infinite=True, negative=name in _OWN["toll"])
        values = np.where(np.isnan(values), own, values)
    return np.where(np.isnan(values), otherwise, values)


def _minutes(
    links: Table, rows: Flags, hints: Hints, config: dict[str, str], places: Places | None, tail: Ids, head: Ids
) -> Floats:
    links.require(("length", "free_speed"))
    length, speed = (links.numbers(name, blank=True) for name in ("length", "free_speed"))
    links.refuse(
        rows & ~((length == 0) | ((length > 0) & (speed > 0))),
        lambda _: "a time needs a length and a free_speed above 0",
    )
    metric = any(name in links for name in ("vdf_alpha", "osm_way_id", "allowed_use"))
    usual = ("metre", "km/h") if metric else ("mile", "mph")
    stated = hints.length_unit or config.get("long_length"), hints.speed_unit or config.get("speed")
    length_unit = units.unit(stated[0] or usual[0], units.METRES, f"{links.source}: the unit of length")
    fitting = "km/h" if length_unit in ("metre", "km") else "mph"
    speed_unit = units.unit(stated[1] or fitting, units.METRES_AN_HOUR, f"{links.source}: the unit of speed")
    shown = (
        places
        and not hints.length_unit
        and units.doubt(length_unit, length, places.of(tail), places.of(head), places.crs)
    )
    if shown:
        links.fail(
            f"lengths {'are said to be' if stated[0] else 'would be taken'} in {length_unit} units, but the "
            f"coordinates show {shown} units; give --length-unit {shown}, or the unit that you know to be right"
        )
    links.facts.append(f"lengths in {length_unit} units and speeds in {speed_unit}, so times in minutes")
    if not all(stated):
        links.note(f"{links.source}: taken to have {links.facts[-1]}; --length-unit and --speed-unit say otherwise")
    return ratio(60 * length * units.METRES[length_unit], np.nan_to_num(speed) * units.METRES_AN_HOUR[speed_unit])


def _capacity(links: Table, hints: Hints) -> Floats:
    lanes, each = _first(links, ("lanes",), 1), _first(links, ("capacity",), hints.lane_capacity or np.nan)
    capacity = _first(links, _OWN["capacity"])
    capacity = np.where(np.isnan(capacity), each * np.where(np.isinf(each), 1, lanes), capacity)
    links.refuse(
        np.isnan(capacity) & _allowed(links, hints.use or "auto", quiet=True),
        lambda _: "capacity is blank; fill it in, or give one for each lane with --lane-capacity, such as 1800",
    )
    return np.nan_to_num(capacity, posinf=np.inf)


def _allowed(links: Table, use: str, quiet: bool = False) -> Flags:
    name = next((name for name in ("allowed_uses", "allowed_use") if name in links), None)
    if name is None:
        return np.ones(len(links), bool)
    wanted = {"all", *(_CARS if use.lower() in _CARS else [use.lower()])}
    codes, cells = pd.factorize(links.frame[name])
    uses = [set(re.findall(r"[^\s,;|]+", str(cell).lower())) for cell in cells]
    allowed = np.array([not each or bool(each & wanted) for each in uses] + [True])[codes]
    if not quiet:
        links.note_rows(~allowed, f"the link does not allow {use}, and is closed; --use names another use")
    return allowed


def _two_way(links: Table) -> Flags:
    def words(name: str) -> pd.Series:
        return links.frame[name].astype(object).fillna("").astype(str).str.strip().str.lower().str.removesuffix(".0")

    if "directed" not in links:
        if "dir_flag" in links:
            other = ~words("dir_flag").isin(["", "1"]).to_numpy()
            links.note_rows(other, "dir_flag is not read, so this link runs one way; directed = false makes it two-way")
        return np.zeros(len(links), bool)
    both = words("directed").isin(["false", "0", "no", "f"]).to_numpy()
    links.refuse(
        ~(both | words("directed").isin(["", "true", "1", "yes", "t"]).to_numpy()),
        lambda _: "directed must be true or false",
    )
    return np.asarray(both)


def _turns(path: Path, links: pd.DataFrame, written_id: Ids) -> pd.DataFrame | None:
    """At a node that has movements, the turns that are not among them are banned. Penalties are in seconds."""
    table = read_table(path, ("node_id", "ib_link_id", "ob_link_id"), ("penalty",))
    if not len(table):
        return None
    table.require(("node_id", "ib_link_id", "ob_link_id"))
    ids, columns = table.ids("node_id", "ib_link_id", "ob_link_id")
    node, before, after = (ids.astype(str)[column] for column in columns)
    listed = pd.DataFrame(
        {"node": node, "before": before, "after": after, "penalty": _first(table, ("penalty",), 0) / 60}
    )
    into, out = (
        pd.DataFrame({"node": links[end].astype(str), side: written_id.astype(str), name: links["link_id"]})
        for end, side, name in (("to_node", "before", "from_link"), ("from_node", "after", "to_link"))
    )
    every, keys = into[into["node"].isin(listed["node"])].merge(out), ["node", "before", "after"]
    possible = pd.MultiIndex.from_frame(listed[keys]).isin(pd.MultiIndex.from_frame(every[keys]))
    table.refuse(~possible, lambda _: "these links do not meet at this node")
    turns = every.merge(listed.groupby(keys, as_index=False).min(), how="left").fillna({"penalty": np.inf})
    turns = turns[turns["penalty"] > 0]
    return turns[["from_link", "to_link", "penalty"]] if len(turns) else None


def _zoning(nodes: Table, linked: Ids, meant: str | None, dialect: bool) -> tuple[Zoning | None, pd.DataFrame]:
    """A zone that several nodes load gets a node of its own, joined to each by links that take no time."""
    cells = nodes.frame["zone_id"].astype(object) if "zone_id" in nodes else pd.Series(np.nan, nodes.frame.index)
    ids, (codes,) = nodes.ids("node_id")
    has = (
        cells.notna().to_numpy() & (cells.astype(str).str.strip() != "").to_numpy() & (locate(ids, linked) >= 0)[codes]
    )
    if meant == "zone-ids" and not has.any():
        nodes.fail("no node has a zone_id")
    if meant == "node-ids" or not has.any():
        return None, pd.DataFrame()
    zone, node, used = as_ids(cells[has]), ids[codes][has], meant == "zone-ids" or dialect
    own = np.equal(*alike(zone, node))
    order = np.argsort(~own, kind="stable")
    zones, first, number, count = np.unique(zone[order], return_index=True, return_inverse=True, return_counts=True)
    several = (count > 1)[number]
    if not (used and several.any()):
        return Zoning(zones, node[order][first], used), pd.DataFrame()
    hubs = np.array([f"zone:{each}" for each in zones], object)
    hub, loaded = hubs[number][several], node[order][several].astype(str)
    ends = {"from_node": np.append(hub, loaded), "to_node": np.append(loaded, hub)}
    names = [f"{tail}>{head}" for tail, head in zip(*ends.values(), strict=True)]
    values = {"capacity": np.inf, "free_flow_time": 0.0, "length": 0.0, "alpha": 0.0, "beta": 4.0, "toll": 0.0}
    nodes.note(
        f"{nodes.source}: zones with several nodes ({(count > 1).sum():,}) get links of no time to them, named zone:…"
    )
    return Zoning(zones, np.where(count > 1, hubs, node[order][first].astype(str)), True), pd.DataFrame(
        {"link_id": names, **ends, **values}
    )
