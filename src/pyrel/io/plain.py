"""Plain link and demand tables."""

from pyrel.errors import InputError
from pyrel.io.delimited import find_header, read_table
from pyrel.io.text import Text
from pyrel.network import Demand, Network
from pyrel.network.demand import DEMAND_COLUMNS
from pyrel.network.network import LINK_COLUMNS, LINK_IDS, LINK_NUMBERS


def recognises(text: Text) -> bool:
    return _has(text, LINK_COLUMNS) or _has(text, DEMAND_COLUMNS)


def read_network(text: Text) -> Network:
    if _has(text, DEMAND_COLUMNS) and not _has(text, LINK_COLUMNS):
        raise InputError(f"{text.name}: this is a demand table, where the network belongs; the network comes first")
    return Network(read_table(text, LINK_IDS, LINK_NUMBERS))


def read_demand(text: Text) -> Demand:
    if _has(text, LINK_COLUMNS) and not _has(text, DEMAND_COLUMNS):
        raise InputError(f"{text.name}: this is a link table, where the demand belongs; the network comes first")
    return Demand(read_table(text, DEMAND_COLUMNS[:2], DEMAND_COLUMNS[2:]))


def _has(text: Text, columns: tuple[str, ...]) -> bool:
    return set(columns) <= set(find_header(text, columns)[2])
