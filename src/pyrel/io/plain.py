"""Plain tables: links, demand, and the smaller ones that jobs take."""

import re

import pandas as pd

from pyrel.errors import InputError
from pyrel.io.delimited import find_header, read_table
from pyrel.io.text import PathLike, Text, read_text
from pyrel.network import Demand, Network
from pyrel.network.demand import DEMAND_COLUMNS
from pyrel.network.network import CONDITION_COLUMNS, LINK_COLUMNS, LINK_IDS, LINK_NUMBERS
from pyrel.network.table import Table
from pyrel.network.turns import BY_LINKS, BY_NODES
from pyrel.uncertainty.link_matrix import MATRIX_COLUMNS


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


def read_turns(path: PathLike) -> Table:
    return read_table(read_text(path), (*BY_LINKS, *BY_NODES), ["penalty"])


def read_paths(path: PathLike) -> Table:
    return read_table(read_text(path), ["origin", "destination"], [], ["links"])


def read_counts(path: PathLike) -> Table:
    return read_table(read_text(path), ["link_id"], ["count"], ["date"])


def read_condition(path: PathLike) -> Table:
    return read_table(read_text(path), ["link_id"], CONDITION_COLUMNS)


def read_plan(path: PathLike) -> Table:
    return read_table(read_text(path), ["link_id"], ["year", "amount"])


def read_gate_table(path: PathLike) -> Table:
    """Any table of `tolls`."""
    numbers = (
        "capacity travel_slots slot last_slot demand pay_mean pay_sd price price_floor price_cap pay pay_ratio weight"
    )
    return read_table(read_text(path), ["from_gate", "to_gate"], numbers.split())


def read_link_matrix(path: PathLike) -> Table:
    return read_table(read_text(path), MATRIX_COLUMNS[:2], MATRIX_COLUMNS[2:])


def read_candidates(path: PathLike) -> Table:
    """A table with a `link_id` column, or nothing but ids."""
    text = read_text(path)
    if not _has(text, ("link_id",)) and re.fullmatch(r"[\d\s,;]+", text.content):
        found = list(re.finditer(r"\d+", text.content))
        ids = pd.DataFrame({"link_id": [each[0] for each in found]})
        return Table(ids, text.name, lambda row: text.line_at(found[row].start()))
    return read_table(text, ["link_id", "candidate"], [])


def _has(text: Text, columns: tuple[str, ...]) -> bool:
    return set(columns) <= set(find_header(text, columns)[2])
