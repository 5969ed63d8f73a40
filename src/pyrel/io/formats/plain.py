"""Plain tables: links, demand, nodes, and lists of links."""

import re
from collections.abc import Mapping

import pandas as pd

from pyrel.errors import InputError
from pyrel.inputs.column_use import record_use
from pyrel.inputs.forms import DEMAND, LINK_GROUPS, NODES
from pyrel.inputs.headings import column_name, meanings
from pyrel.inputs.table import NUMBER, Table
from pyrel.io.delimited import read_delimited
from pyrel.io.formats.link_table import links_in, network_of
from pyrel.io.formats.matrix_table import matrix_in
from pyrel.io.formats.reading import Reading
from pyrel.io.source import Source, open_source
from pyrel.io.text import Text
from pyrel.network import Demand, Network
from pyrel.network.columns import REQUIRED_COLUMNS
from pyrel.network.demand_columns import chosen_rows
from pyrel.runtime import PathLike


def recognises(source: Source) -> bool:
    """Only by pyrel's own headings: TNTP has some of the others. A file that no format knows is tried as a table."""
    return any(set(columns) <= set(source.headings(columns)) for columns in (REQUIRED_COLUMNS, DEMAND.columns))


def read_network(source: Source, reading: Reading) -> Network:
    if source.has(DEMAND.columns) and not any(source.has([name]) for name in REQUIRED_COLUMNS[2:]):
        raise InputError(f"{source.name}: this is a demand table, where the network belongs; the network comes first")
    return network_of(links_in(source), reading, reading.crs)


def read_demand(source: Source) -> Demand:
    if source.has(REQUIRED_COLUMNS) and not set(DEMAND.columns) <= set(source.headings(DEMAND.columns)):
        raise InputError(f"{source.name}: this is a link table, where the demand belongs; the network comes first")
    if not source.has(DEMAND.columns) and (matrix := matrix_in(source)):
        record_use(DEMAND.columns)
        return Demand(matrix)
    return read_pairs(source, {})


def read_pairs(source: Source, choices: Mapping[str, str]) -> Demand:
    """Of the rows that have the chosen value in each of some columns."""
    return Demand(chosen_rows(source.table(DEMAND.ids, DEMAND.numbers), choices))


def nodes_in(source: Source) -> Table:
    if ".tntp" in source.name.lower() and source.texts:
        return _tntp_nodes(source.texts[0])
    return source.table(NODES.ids, NODES.numbers)


def _tntp_nodes(text: Text) -> Table:
    """Any blanks divide the cells, and rows may end in ;. The header may be a comment, or be left out."""
    lines = text.content.split("\n")
    rows = [re.sub(r"^\s*<.*|~.*", "", line).replace(";", " ").split() for line in lines]
    first = next((k for k, row in enumerate(rows) if row), 0)
    at = None
    if rows[first] and all(re.fullmatch(NUMBER, cell) for cell in rows[first]):
        comments = ([column_name(cell) for cell in re.split(r"[\s~;]+", line) if cell] for line in lines[:first])
        usual = [*NODES.columns, *(f"column_{k + 1}" for k in range(len(NODES.columns), len(rows[first])))]
        headers = (each for each in comments if len(each) == len(usual) and len(meanings(each, NODES.columns)) == 3)
        at = first - 1, ",", next(headers, usual)
    return read_delimited(Text(text.name, "\n".join(map(",".join, rows))), NODES.ids, NODES.numbers, at=at)


def read_link_list(path: PathLike) -> Table:
    """A table with a `link_id` column, or nothing but ids."""
    source = open_source(path)
    if len(source.texts) == 1 and re.fullmatch(r"[\d\s,;]+", (text := source.texts[0]).content):
        found = list(re.finditer(r"\d+", text.content))
        ids = pd.DataFrame({"link_id": [each[0] for each in found]})
        return Table(ids, text.name, lambda row: text.line_at(found[row].start()))
    return source.table(LINK_GROUPS.ids, [])
