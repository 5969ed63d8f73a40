"""The columns of a table of changes that are no numbers of a link. None may be without effect in silence."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Ids, Integers
from pyrel.inputs.headings import is_set_aside
from pyrel.inputs.table import Table, TableForm
from pyrel.jobs.appraise.cells import saying
from pyrel.jobs.appraise.derived import OF_CAPACITY, speed_headings
from pyrel.jobs.appraise.effects import Model
from pyrel.network import Network
from pyrel.network.columns import link_form
from pyrel.network.network import other_columns, other_directions, text_column
from pyrel.network.two_way import direction_column, one_way_rows, sided
from pyrel.network.units import METRES, SECONDS, unit_in
from pyrel.network.unused_columns import CLASS_TOLL
from pyrel.network.uses import USES

COSTS = ("cost", "annual_cost")
_LINKS = link_form()
_NUMBERS = (*_LINKS.numbers, *OF_CAPACITY, "free_speed", "speed", *COSTS)
CHANGES = TableForm("the table of changes", _LINKS.ids, _NUMBERS, ("change",))
_NO_END = {"source": "source", "b": "alpha"}
_CLASSES = ("road_class", "facility_type", "link_type")
_REMARK = re.compile(
    r"(?!.*(period|time|class|mode|vehicle|lane|toll))(.*_)?(name|note|comment|desc|description|remark|label|title|reason"
    r"|ref|reference|project|source|author|id|year|date|phase|stage|priority|district|county|region|version)s?(_\d+)?"
    r"|(notes?|old|base|existing|current|original)_.*|.*_(old|before)"
    r"|street|road|route|segment|corridor|geometry|wkt|unnamed.*|column_\d+|no|item|row|index|order"
)
# Any other column of words is a remark too, unless its heading or one of its cells may say what is to happen.
_TELLING_HEADING = re.compile(
    "period|time|hour|peak|class|mode|veh|lane|toll|price|cost|speed|cap|dir|way|side|access|use|ban|allow|restrict"
    "|turn|type|action|change|clos|open|signal|control|delay|vdf"
)
_TELLING_CELL = re.compile(
    r"(?i)\W*x?\d.*|y|n|x|yes|no|true|false|inf|am|pm|.*peak|cars?|trucks?|hgv|bus(es)?|.*only|(one|two|both).?(ways?)?"
    r"|(clos|remov|delet|drop|block|ban|shut|disabl|inactiv|revers|add|new).{0,4}"
)
_PROSE = re.compile(r"[^\W\d]+\s+[^\W\d]+\s+[^\W\d]+")  # three words


def without_lone_end(table: Table) -> Table:
    """With no column for a link's other end, source is a remark, and b is the alpha of a TNTP file."""
    ends = {table.headings.get(name, name): name for name in ("from_node", "to_node") if name in table}
    if len(ends) > 1 or not (names := {ends[each]: _NO_END[each] for each in ends.keys() & _NO_END}):
        return table
    return table if "alpha" in table and "b" in ends else replace(table, frame=table.frame.rename(columns=names))


def class_tolls(headings: pd.DataFrame) -> list[str]:
    return [name for name in map(str, headings) if name.startswith(CLASS_TOLL)]


def check_units(network: Network, table: Table) -> None:
    """A base that states no unit of time is in minutes."""
    units = ("free_flow_time", SECONDS, network.time_unit or "minutes"), ("length", METRES, network.length_unit)
    for name, known, usual in units:
        if usual and (own := unit_in(table.headings.get(name, name), known)) not in (None, usual):
            cure = f", or give --time-unit {own}" * (known is SECONDS and not network.time_unit)
            table.fail(f"{name} is in {own}, and the base has {usual}; write it in that unit{cure}")


def carried_columns(network: Network, table: Table, rows: Integers, model: Model) -> list[str]:
    """The other columns whose cells go on the links. One that would change nothing is refused, unless it is a remark.

    `rows` are the links' positions, with -1 for a new one.
    """
    direction, carried = direction_column(table), []
    read = {*CHANGES.columns, *class_tolls(table.frame), *speed_headings(table.frame), "delay", USES}
    for name in (name for name in map(str, table.frame) if name not in read and name != direction):
        cells = table.texts(name)
        if name in (*_CLASSES, model.class_column) or (model.settings.own_delays and name in other_columns(network)):
            carried.append(name)
        elif name == "scheme":
            table.refuse((cells != "") & (cells != cells[0]), lambda _: "a table is one scheme; give each its own file")
        elif not _is_remark(name, pd.unique(cells)):
            _refuse_unused(network, table, rows, name)
    if direction:
        table.refuse(
            _turns_round(network, table, rows, direction),
            lambda _: (
                f"{direction} is only for new links. To close one direction of a two-way row, name it as ID:ahead or "
                "ID:back. To change a link's opposite too, give that a row of its own"
            ),
        )
    return carried


def _is_remark(name: str, cells: Ids) -> bool:
    is_telling = _TELLING_HEADING.search(name) or any(map(_TELLING_CELL.fullmatch, cells))
    return bool(_REMARK.fullmatch(name) or is_set_aside(name) or any(map(_PROSE.search, cells)) or not is_telling)


def _refuse_unused(network: Network, table: Table, rows: Integers, name: str) -> None:
    """A column of the base that pyrel does not read may be repeated, and filled in for new links."""
    cells, heading = table.texts(name), table.headings.get(name, name)
    is_other = np.where(rows < 0, name not in other_columns(network), cells != text_column(network, name)[rows])
    idle = (cells != "") & is_other
    for column in sided([name]):
        cure = f"give each direction a row, as ID:ahead or ID:back, with a column {column}"
        table.refuse(idle, saying(f"for {heading!r}, {cure}"))
    table.refuse(
        idle,
        lambda _: (
            f"the column {heading!r} would have no effect. A scheme can change capacity, lanes, free_flow_time, speed, "
            f"length, toll, {USES}, road_class and the parameters of a model, and has a cost and an annual_cost. To "
            f"close a link, write close in a column change, and to open one, give its free_flow_time. If the column is "
            f"a remark, name it note_{heading}"
        ),
    )


def _turns_round(network: Network, table: Table, rows: Integers, direction: str) -> Flags:
    """The rows of links that exist, whose cell of the `direction` is not as the base has them."""
    cells = table.texts(direction)
    probe = pd.DataFrame({"from_node": 1, "to_node": 2, direction: cells, "row": range(len(table))})
    ways, _ = one_way_rows(Table(probe, table.source), certain=True)
    two_way = np.bincount(ways.frame["row"]) > 1
    return np.asarray((rows >= 0) & (cells != "") & (two_way != (other_directions(network, rows) >= 0)))
