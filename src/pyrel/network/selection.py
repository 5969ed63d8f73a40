"""Naming links by what they have in common."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pyrel.arrays import Ids, Integers
from pyrel.errors import InputError
from pyrel.inputs.forms import LINK_GROUPS
from pyrel.inputs.headings import column_name
from pyrel.inputs.ids import as_ids, id_text
from pyrel.inputs.table import Columns, Table, id_list
from pyrel.network.network import Network, other_directions, road_rows, ways_back
from pyrel.network.two_way import AHEAD, BACK, is_marked, locate_links

LinkChoice: TypeAlias = Iterable[int | str] | str | int
LinkGroups: TypeAlias = Iterable[int | str | Iterable[int | str]] | Columns | str


def is_rule(given: object) -> bool:
    return isinstance(given, str) and bool(re.fullmatch(r"[\w ]+=.+|all", given))


def ids_in_text(network: Network, text: str) -> list[str]:
    """The text itself if a link has that id, and else its parts between commas, or between commas and spaces."""
    for ids in ([text], [part for part in text.split(",") if part.strip()]):
        if ids and has_links(network, ids):
            return ids
    return text.replace(",", " ").split() or [text]


def has_links(network: Network, ids: Iterable[str]) -> bool:
    return bool((locate_links(as_ids(ids), network.link_id) >= 0).all())


def link_names(network: Network, option: str, given: LinkChoice) -> list[int | str]:
    """The names that an option gives: as ids, by `COLUMN=VALUE`, or as "all". They mean the same if given again.

    A rule names the directions whose own cells fit it.
    """
    if isinstance(given, str) and is_rule(given):
        column, _, value = given.partition("=")
        links, column = network.links, column_name(column)
        if given != "all":
            if column not in links:
                raise InputError(f"{option}: the network has no column {column}; it has {', '.join(links.columns)}")
            links = links[links[column].map(id_text) == id_text(value)]
        if not len(links):
            raise InputError(f"{option}: no link has the {column} {value.strip()!r}")
        return links["link_id"].tolist() if column == "link_id" else exact_names(network, links.index.to_numpy())
    listed = ids_in_text(network, given) if isinstance(given, str) else given
    names = id_list(listed)
    try:
        rows = network.rows(names)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
    is_one_way = is_marked(names, AHEAD) & (other_directions(network, rows) >= 0)
    return list(dict.fromkeys(np.where(is_one_way, names.astype(object), network.link_id[rows]).tolist()))


def chosen_links(network: Network, option: str, given: LinkChoice) -> list[int | str]:
    """The distinct links that an option names. An id stands for one link."""
    return list(dict.fromkeys(network.link_id[network.rows(link_names(network, option, given))].tolist()))


def chosen_roads(network: Network, option: str, given: LinkChoice) -> list[int | str]:
    """The same for an option that closes or bans, in which a two-way row's id stands for both its links.

    There is one name for each link, as `exact_names` gives it.
    """
    return exact_names(network, road_rows(network, id_list(link_names(network, option, given))))


def exact_names(network: Network, rows: Integers) -> list[int | str]:
    """Names that stand for these links and no others, also to `chosen_roads`. `Network.rows` knows them."""
    names, other = network.link_id[rows], other_directions(network, rows)
    if (alone := (other >= 0) & ~np.isin(other, rows) & ~is_marked(names, BACK)).any():
        names[alone] += AHEAD
    return list(names.tolist())


def link_groups(
    network: Network, option: str, given: LinkGroups | None, two_way: bool, *, roads: bool = False
) -> list[tuple[int, ...]]:
    """Distinct groups of links, as sorted rows of the link table. By default each open link is a group.

    With `two_way`, a group includes the links that run opposite to its own. With `roads`, a two-way row's id stands
    for both its links, and those are one group where a rule or the default takes both.
    """
    names, group = _names_and_groups(network, option, given, roads)
    rows = network.rows(names)
    if roads:
        back = ways_back(network, names)
        rows, group = np.append(rows, back[back >= 0]), np.append(group, group[back >= 0])
    order = np.lexsort((rows, group))
    parts = np.split(rows[order], np.flatnonzero(np.diff(group[order])) + 1)
    groups = [tuple(dict.fromkeys(part.tolist())) for part in parts]
    if two_way:
        between: dict[tuple[int, int], list[int]] = {}
        for row, ends in enumerate(zip(network.tail.tolist(), network.head.tolist(), strict=True)):
            between.setdefault(ends, []).append(row)
        opposite = [between.get(ends, []) for ends in zip(network.head.tolist(), network.tail.tolist(), strict=True)]
        groups = [tuple(sorted({*group, *(other for row in group for other in opposite[row])})) for group in groups]
    if not (distinct := sorted(set(groups) - {()})):
        raise InputError(f"there are no {option}")
    return distinct


def _names_and_groups(network: Network, option: str, given: LinkGroups | None, roads: bool) -> tuple[Ids, Integers]:
    if isinstance(given, pd.DataFrame | Mapping | Table):
        table = Table.of(given, LINK_GROUPS)
        table.require(["link_id"])
        ids, (codes,) = table.ids("link_id")
        unknown = locate_links(ids, network.link_id)[codes] < 0
        table.refuse(unknown, lambda row: f"the network has no link {ids[codes[row]]}")
        return ids[codes], table.ids("candidate")[1][0] if "candidate" in table else np.arange(len(codes))
    items: list[Any]
    if given is None:
        items = exact_names(network, np.flatnonzero(network.is_open))
    elif isinstance(given, Iterable):
        items = link_names(network, option, given) if isinstance(given, str) else list(given)
    else:
        raise InputError(f"{option} must be link ids, lists of them, or a table, not {given!r}")
    if any(isinstance(item, Iterable) and not isinstance(item, str) for item in items):
        groups = [id_list(item).tolist() for item in items]
        return as_ids(name for each in groups for name in each), np.arange(len(groups)).repeat(list(map(len, groups)))
    names = as_ids(items)
    if roads:  # a way back that goes with its row is no group of its own
        names = names[~np.isin(network.rows(names), ways_back(network, names))]
    return names, np.arange(len(names))
