"""What was made of each column of a table: a fact for `check`, and a refusal if it matters and is not used."""

import re
from collections.abc import Collection, Mapping

from pyrel.inputs.cells import says_something
from pyrel.inputs.headings import cure_by_setting_aside, is_set_aside
from pyrel.inputs.table import Table
from pyrel.network.unused_columns import CLASS_TOLL, refuse_unused

MEANINGS = {
    "link_id": "the link's id",
    "from_node": "the node that it leaves",
    "to_node": "the node that it enters",
    "capacity": "the whole link's capacity, in passenger cars for the demand's period",
    "lane_capacity": "the capacity of one lane, in passenger cars for the demand's period",
    "lanes": "the number of lanes, which multiplies a lane's capacity",
    "free_flow_time": "the time on an empty link, in the unit of all times in the results",
    "free_speed": "the speed, where a link has no time",
    "length": "the length, in the unit of all distances in the results",
    "toll": "the toll, in the money of toll_factor",
    "alpha": "BPR's factor",
    "beta": "BPR's power",
    "background_flow": "fixed traffic, in passenger cars",
    "delay": "the name of the delay function",
    "allowed_uses": "the uses that may take the link",
    "restricted_time": "the free-flow time of a link that only some classes may use",
    "road_class": "the road class",
    "segment": "links that share a measurement",
    "geometry": "the link's shape",
}


def report_columns(links: Table, meanings: Mapping[str, str], idle: str = "") -> None:
    """`meanings` has the columns that are used. Headings that match `idle` are known not to matter."""
    unused = []
    for name in map(str, links.frame):
        if name in meanings:
            links.facts.append(f"column {name}: {meanings[name]}")
        elif name.startswith(CLASS_TOLL):
            links.facts.append(f"column {name}: the toll of a class named {name.removeprefix(CLASS_TOLL)}")
        else:
            unused.append(name)
    if unused:
        links.facts.append(f"columns that the solver does not use: {', '.join(unused)}")
    refuse_unused(links, meanings, idle)


def refuse_telling(table: Table, used: Collection[str], telling: str) -> None:
    """For a table of nodes or movements. The pattern `telling` finds the headings that would change the answer."""
    for name in map(str, table.frame):
        if (
            name not in used
            and not is_set_aside(name)
            and re.search(telling, name)
            and says_something(table.frame[name])
        ):
            table.refuse_column(
                f"the column {name} could change the answer, and would not be used. If it plays no part, "
                + cure_by_setting_aside(name)
            )
