"""Naming links by what they have in common."""

import re
from collections.abc import Iterable
from typing import TypeAlias

from pyrel.errors import InputError
from pyrel.network.ids import id_text
from pyrel.network.network import Network
from pyrel.network.table import column_name

LinkChoice: TypeAlias = Iterable[int | str] | str | int


def is_rule(given: object) -> bool:
    return isinstance(given, str) and bool(re.fullmatch(r"[\w ]+=.+|all", given))


def chosen_links(network: Network, option: str, given: LinkChoice) -> list[int | str]:
    """The distinct links that an option names: by their ids, by `COLUMN=VALUE`, or "all"."""
    if isinstance(given, str) and is_rule(given):
        column, _, value = given.partition("=")
        links, column = network.links, column_name(column)
        if given != "all":
            if column not in links:
                raise InputError(f"{option}: the network has no column {column}; it has {', '.join(links.columns)}")
            links = links[links[column].map(id_text) == id_text(value)]
        if not len(links):
            raise InputError(f"{option}: no link has the {column} {value.strip()!r}")
        return links["link_id"].tolist()
    try:
        ids = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        return list(dict.fromkeys(network._link_id[network._rows(ids)].tolist()))
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
