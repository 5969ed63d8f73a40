"""The links that an option names, where the command or a study gives a path."""

import os
from pathlib import Path

from pyrel.errors import InputError, first_few
from pyrel.io.formats.plain import read_link_list
from pyrel.network import Network
from pyrel.network.selection import LinkChoice, has_links, ids_in_text, link_names


def named_links(network: Network, option: str, given: LinkChoice | Path) -> list[int | str]:
    """A path is a file of ids, or else the ids themselves."""
    if not isinstance(given, Path):
        return link_names(network, option, given)
    if ids := ids_in_place_of_file(network, option, given):
        return link_names(network, option, ids)
    table = read_link_list(given)
    if table.lists_nothing(["link_id"]):
        return []
    listed, (codes,) = table.ids("link_id")
    return link_names(network, option, list(listed[codes]))


def ids_in_place_of_file(network: Network, option: str, path: Path) -> list[str] | None:
    """Text ids arrive as a path, after the study's folder. A file of that name comes first."""
    if any(os.path.isfile(name) for name in (path, str(path).rpartition("#")[0])):  # noqa: PTH113 (this one never raises)
        return None
    for first in range(len(path.parts)):  # an id may have slashes
        if has_links(network, ids := ids_in_text(network, "/".join(path.parts[first:]))):
            return ids
    if os.path.exists(path):  # noqa: PTH110 (a pipe is read, and a folder is refused, as for any table)
        return None
    unknown = [link for link in ids_in_text(network, path.name) if not has_links(network, [link])]
    raise InputError(f"{option}: there is no file {path}, and {network.source} has no link {first_few(unknown)}")
