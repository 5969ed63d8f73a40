"""Plain tables: links, demand, and the smaller ones that jobs take."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pyrel.errors import InputError
from pyrel.io.delimited import first_lines, read_delimited
from pyrel.io.hints import Hints
from pyrel.io.source import Source, open_source, read_table
from pyrel.io.text import Text
from pyrel.network import Demand, Network
from pyrel.network.demand import DEMAND_COLUMNS, Matrix
from pyrel.network.ids import id_text
from pyrel.network.network import CONDITION_COLUMNS, LINK_COLUMNS, LINK_IDS, LINK_NUMBERS
from pyrel.network.nodes import NODE_COLUMNS
from pyrel.network.table import NUMBER, Table
from pyrel.network.turns import BY_LINKS, BY_NODES
from pyrel.runtime import PathLike
from pyrel.uncertainty.link_matrix import MATRIX_COLUMNS


def recognises(source: Source) -> bool:
    """Only by pyrel's own headings: TNTP has some of the others. A file that no format knows is tried as a table."""
    return any(set(columns) <= set(source.headings(columns)) for columns in (LINK_COLUMNS, DEMAND_COLUMNS))


def read_network(source: Source, _: Hints) -> Network:
    if source.has(DEMAND_COLUMNS) and not any(source.has([name]) for name in LINK_COLUMNS[2:]):
        raise InputError(f"{source.name}: this is a demand table, where the network belongs; the network comes first")
    return Network(source.table(LINK_IDS, LINK_NUMBERS))


def read_demand(source: Source) -> Demand:
    if source.has(LINK_COLUMNS) and not set(DEMAND_COLUMNS) <= set(source.headings(DEMAND_COLUMNS)):
        raise InputError(f"{source.name}: this is a link table, where the demand belongs; the network comes first")
    matrix = None if source.has(DEMAND_COLUMNS) else _matrix(source)
    return Demand(matrix or source.table(DEMAND_COLUMNS[:2], DEMAND_COLUMNS[2:]))


def _matrix(source: Source) -> Table | None:
    """A row of destinations, and under it a row for each origin, which starts with its label."""
    if source.frame is not None:
        for label in (source.frame.columns[0], source.frame.columns[-1]):
            frame = source.frame.set_index(label)
            if set(map(id_text, frame.index)) & set(map(id_text, frame.columns)):
                return Matrix.of_values(frame, None, source.name)
        return None
    text = source.text(DEMAND_COLUMNS)
    lines = first_lines(text)
    widths = [sum(bool(cell.strip()) for cell in row[1:]) for _, _, row in lines]
    wide = [(-line[0], width, line) for line, width in zip(lines, widths, strict=True) if 2 * width > max(widths)]
    skipped, delimiter, cells = max(wide)[2] if wide else lines[0]  # the first line that is no title
    labels = [id_text(cell) for cell in cells[1:] if cell.strip()]
    firsts = {id_text(row[0]) for below, mark, row in lines if below > skipped and mark == delimiter and row}
    corner = re.fullmatch(NUMBER, cells[0].strip()) and len(labels) < 4  # three numbers are a pair with no header
    if len(labels) < 2 or corner or not firsts & set(labels):
        return None
    names = [f"to {label}" for label in labels]
    table = read_delimited(text, ["origin"], names, at=(skipped, delimiter, ["origin", *names]))
    ids, (codes,) = table.ids("origin")
    values = np.column_stack([table.numbers(name, blank=True) for name in names])
    table.note_rows(np.isnan(values.sum(axis=1)), "blank cells are taken as no trips")
    matrix = Matrix.of_values(pd.DataFrame(np.nan_to_num(values), ids[codes], labels), None, text.name)
    matrix.notes, matrix.facts = table.notes, ["a matrix, with a row for each origin"]
    return matrix


def read_nodes(path: PathLike) -> Table:
    source = open_source(path)
    if ".tntp" in source.name and source.texts:  # its cells are divided by any blanks, and its rows may end in ;
        lines = (",".join(line.replace(";", " ").split()) for line in source.texts[0].content.split("\n"))
        source = replace(source, texts=[Text(source.name, "\n".join(lines))])
    return source.table(NODE_COLUMNS[:1], NODE_COLUMNS[1:])


def read_turns(path: PathLike) -> Table:
    return read_table(path, (*BY_LINKS, *BY_NODES), ["penalty"])


def read_paths(path: PathLike) -> Table:
    return read_table(path, ["origin", "destination"], [], ["links"])


def read_counts(path: PathLike) -> Table:
    return read_table(path, ["link_id"], ["count"], ["date"])


def read_condition(path: PathLike) -> Table:
    return read_table(path, ["link_id"], CONDITION_COLUMNS)


def read_plan(path: PathLike) -> Table:
    return read_table(path, ["link_id"], ["year", "amount"])


def read_gate_table(path: PathLike) -> Table:
    """Any table of `tolls`."""
    numbers = (
        "capacity travel_slots slot last_slot demand pay_mean pay_sd price price_floor price_cap pay pay_ratio weight"
    )
    return read_table(path, ["from_gate", "to_gate"], numbers.split())


def read_link_matrix(path: PathLike) -> Table:
    return read_table(path, MATRIX_COLUMNS[:2], MATRIX_COLUMNS[2:])


def read_candidates(path: PathLike) -> Table:
    """A table with a `link_id` column, or nothing but ids."""
    source = open_source(path)
    if len(source.texts) == 1 and re.fullmatch(r"[\d\s,;]+", (text := source.texts[0]).content):
        found = list(re.finditer(r"\d+", text.content))
        ids = pd.DataFrame({"link_id": [each[0] for each in found]})
        return Table(ids, text.name, lambda row: text.line_at(found[row].start()))
    return source.table(["link_id", "candidate"], [])
