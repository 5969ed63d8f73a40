"""The TNTP format of the Transportation Networks for Research collection."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from pyrel._core.tntp_entries import read_entries
from pyrel.errors import InputError, warn
from pyrel.inputs.column_use import record_use
from pyrel.inputs.forms import DEMAND, NODES
from pyrel.inputs.table import PROBLEMS, Table
from pyrel.io.delimited import guarded
from pyrel.io.formats.column_notes import MEANINGS
from pyrel.io.formats.plain import nodes_in
from pyrel.io.formats.reading import Reading
from pyrel.io.formats.tntp_tags import FACTORS, MULTIPLIER, Tags
from pyrel.io.source import Source, open_source
from pyrel.io.text import Text
from pyrel.network import Demand, Network
from pyrel.network.modes import with_mode
from pyrel.network.nodes import Coordinates
from pyrel.network.stated import with_crossing_stated
from pyrel.network.units import METRES, SECONDS, spelt_as
from pyrel.network.uses import Mode

_COLUMNS = (
    "from_node",
    "to_node",
    "capacity",
    "length",
    "free_flow_time",
    "alpha",
    "beta",
    "speed",
    "toll",
    "link_type",
)
_NEEDED = 7  # columns; the others differ from file to file
_HEADINGS = {
    "from_node": r"init.*|tail.*|from.*|a_?node",
    "to_node": r"term.*|head.*|to(_?node)?|b_?node",
    "capacity": r"cap.*",
    "length": r"len.*|dist.*",
    "free_flow_time": r"free_?flow_?time|ff_?t.*|f?time|t0",
    "alpha": r"b|alpha",
    "beta": r"power|beta",
    "toll": r"toll.*",
    "link_type": r"(link_?)?type",
}


def recognises(source: Source) -> bool:
    start = source.texts[0].content[:65536] if len(source.texts) == 1 else ""
    return bool(re.search(r"(?im)^\s*(<[a-z ]+>|~|origin[ \t]+[0-9]+\s+[0-9]+\s*:)", start))


def flow_lines(links: pd.DataFrame) -> str:
    """A flow file."""
    ends = {end: links[end].map(guarded) for end in ("from_node", "to_node") if links[end].dtype.kind != "i"}
    columns = links[["from_node", "to_node", "flow", "time_mean"]].assign(**ends)
    return columns.to_csv(sep="\t", header=["From", "To", "Volume", "Cost"], index=False, lineterminator="\n")


def read_network(source: Source, reading: Reading) -> Network:
    """With the coordinates of NAME_node.tntp, if that is beside NAME_net.tntp and no others are given."""
    record_use(_HEADINGS)
    beside = source.path.with_name(re.sub(r"_net(?=\.tntp)", "_node", source.path.name))
    nodes, notes = None, []
    if reading.nodes is None and beside != source.path and beside.is_file():
        token = PROBLEMS.set(None)  # nothing in a file that was not asked for would stop a job
        try:
            found = nodes_in(open_source(beside))
            if not found.lists_nothing(NODES.columns):
                Coordinates.read(found, None)
                nodes = found
        except InputError as error:
            notes.append(warn(f"{error}. The file is not used, so there are no coordinates for maps"))
        finally:
            PROBLEMS.reset(token)
    network = _links(source, notes)
    return network if nodes is None else network.with_nodes(nodes, reading.crs)


def _links(source: Source, notes: list[str]) -> Network:
    body = (tags := Tags(text := source.texts[0])).body
    if re.search(r"(?im)^\s*origin\s*[0-9]", text.content[body : body + 65536]):
        raise InputError(f"{text.name}: this is a demand file, where the network belongs; the network comes first")
    tags.refuse_others(FACTORS)
    lines = text.content[body:].split("\n")
    first_line = text.line_at(body)
    rows = [(first_line + k, row) for k, line in enumerate(lines) if (row := line.partition("~")[0]).strip(" \t;")]
    if not rows:
        raise InputError(f"{text.name}: there are no links")
    comments = [(first_line + k, line.partition("~")[2]) for k, line in enumerate(lines[: rows[0][0] - first_line])]
    headers = [*reversed(comments), tags.get("ORIGINAL HEADER", (0, ""))]
    names = _column_names(text, headers)
    fields = [_fields(text, line, row, len(names)) for line, row in rows]
    width = max(int(np.bincount([len(cells) for cells in fields]).argmax()), _NEEDED)
    for (line, row), cells in zip(rows, fields, strict=True):
        if len(cells) != width:
            raise text.error(
                line, f"a link needs {width} fields here, and this one has {len(cells)}: {row.strip()[:60]!r}"
            )
    frame = pd.DataFrame(fields, dtype=object)
    del fields
    frame = frame.iloc[:, : len(names)].set_axis(names[:width], axis=1)
    table = Table(frame.loc[:, [name in _HEADINGS for name in frame.columns]], text.name, lambda row: rows[row][0])
    table.notes += notes
    table.require(_COLUMNS[:_NEEDED])

    # A time of length over speed is left empty where both are zero.
    no_time = (table.frame["free_flow_time"] == "").to_numpy() & (table.numbers("length") == 0)
    table.facts += ["an empty free_flow_time on a link of no length is 0"] * bool(no_time.any())
    table.frame = table.frame.assign(free_flow_time=table.frame["free_flow_time"].mask(no_time, "0"))
    if "link_type" in table:
        kinds = pd.to_numeric(table.frame["link_type"], errors="coerce")
        table.frame["link_type"] = table.frame["link_type"] if kinds.isna().any() else kinds
    tags.check_links(table)

    for end in ("from_node", "to_node"):
        node = table.numbers(end)
        table.refuse(node % 1 != 0, lambda _: "a node must be a whole number")
        table.frame[end] = table.frame[end].str.replace(r"^[+0]+(?=[0-9])", "", regex=True)
    nodes = table.ids("from_node", "to_node")[0]
    table.facts += ["TNTP", *(f"column {name}: {MEANINGS[name]}" for name in table.frame if name in MEANINGS)]
    network = Network(
        table,
        blocked_nodes=nodes[nodes.astype(float) < (tags.number("FIRST THRU NODE") or 0)],
        toll_factor=tags.number("TOLL FACTOR"),
        distance_factor=tags.number("DISTANCE FACTOR") or 0,
        time_unit=_stated_unit(headers, r"time|fftt?", SECONDS),
        length_unit=_stated_unit(headers, "length", METRES),
    )
    return with_crossing_stated(network) if "FIRST THRU NODE" in tags else network


def _stated_unit(headers: list[tuple[int, str]], heading: str, known: Iterable[str]) -> str | None:
    """As in "Free Flow Time (min)"."""
    stated = (word for _, line in headers for word in re.findall(rf"(?i)(?:{heading})\s*[(\[](\w+)[)\]]", line))
    return next(filter(None, (spelt_as(word, known) for word in stated)), None)


def read_demand(source: Source) -> Demand:
    record_use(DEMAND.columns)
    tags = Tags(text := source.texts[0])
    table = _entries(text, tags)
    tags.refuse_others((*FACTORS, MULTIPLIER))
    tags.check_trips(table)
    if (multiplier := tags.number(MULTIPLIER)) == 0:
        raise text.error(tags[MULTIPLIER][0], f"<{MULTIPLIER}> is 0, which leaves no trips; correct it, or remove it")
    if multiplier not in (None, 1):
        table.frame["demand"] *= multiplier
        table.facts.append(f"the trips are multiplied by its <{MULTIPLIER}> of {multiplier:g}")
    toll, distance = map(tags.number, FACTORS)
    table.facts += [f"its <{name}> of {tags.number(name):g} holds for these trips" for name in FACTORS if name in tags]
    return with_mode(Demand(table), Mode(toll_factor=toll, distance_factor=distance))


def _entries(text: Text, tags: Tags) -> Table:
    body, first_line = tags.rows, text.line_at(tags.body)
    origin, destination, trips, lines, origins, end = read_entries(body.encode("ascii", "replace"), first_line)
    if not origins and ("NUMBER OF LINKS" in tags or "FIRST THRU NODE" in tags):
        raise InputError(f"{text.name}: this is a network file, where the demand belongs; the network comes first")
    if end < len(body):
        found = body[end : end + 40].partition("\n")[0].strip()
        expected = "'destination : trips;'" if origins else "a line such as 'Origin 1'"
        expected = "the origin's number" if found.lower().startswith("origin") else expected
        raise text.error(first_line + body.count("\n", 0, end), f"expected {expected}, and found {found!r}")
    if not origins:
        raise InputError(f"{text.name}: there are no origins")
    columns = {"origin": origin, "destination": destination, "demand": trips}
    return Table(pd.DataFrame(columns, copy=False), text.name, lambda row: int(lines[row]))


def _column_names(text: Text, comments: list[tuple[int, str]]) -> list[str]:
    """The columns, from the first of these comments that is a header line. With none, the usual ones."""
    usual = _COLUMNS[:_NEEDED]
    for line, comment in comments:
        plain = re.sub(r"\([^)]*\)", "", comment).lower().strip(" \t;~.")
        odd = False
        for cells in (plain.split("\t"), re.split(r"\s{2,}", plain), _words(plain)):
            headings = [re.sub(r"[\s-]+", "_", cell.strip()) for cell in cells if cell.strip(" ;")]
            names = [next((n for n, form in _HEADINGS.items() if re.fullmatch(form, h)), "") for h in headings]
            known = [name for name in names if name]
            if len(known) < 4 or len(set(known)) < len(known):
                continue
            if set(usual) <= set(known):
                return names
            # Some headings are strange, but none is out of place.
            if all(name in ("", other) for name, other in zip(names, usual, strict=False)):
                return [*usual, *("" if name in usual else name for name in names[_NEEDED:])]
            odd = odd or 2 * len(known) > len(names)  # else it is a sentence
        if odd:
            raise text.error(
                line,
                "this header is not in the usual order, and not all of its headings are known; "
                "use init_node, term_node, capacity, length, free_flow_time, b and power",
            )
    return list(_COLUMNS)


def _words(header: str) -> list[str]:
    """Headings that single spaces divide, some of which are several words."""
    return re.sub(r"\b(free|link|critical|ff) | (?=(?:node|time|limit)\b)", r"\1_", header).split()


def _fields(text: Text, line: int, row: str, expected: int) -> list[str]:
    """Nothing between two tabs is padding, unless the row is short without it."""
    row, _, rest = row.partition(";")
    if rest.strip(" \t;"):
        raise text.error(line, f"there is more after the ';' that ends the link: {rest.strip()[:40]!r}")
    cells = row.split()
    if len(cells) < expected:
        between_tabs = [cell.strip() for cell in row.strip(" ").lstrip().removesuffix("\t").split("\t")]
        if len(between_tabs) == expected:
            return between_tabs
        if "" in between_tabs[: len(cells)]:
            raise text.error(line, f"the fields do not match the {expected} columns: {row.strip()[:60]!r}")
    return cells
