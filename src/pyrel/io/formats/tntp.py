"""The TNTP format of the Transportation Networks for Research collection."""

import re
from collections.abc import Iterable
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from pyrel._core.tntp_trips import plain_entries
from pyrel.errors import InputError, warn
from pyrel.inputs.column_use import record_use
from pyrel.inputs.forms import DEMAND, NODES
from pyrel.inputs.table import NUMBER, PROBLEMS, Table
from pyrel.io.delimited import guarded, numbers_in
from pyrel.io.formats.column_notes import MEANINGS
from pyrel.io.formats.plain import read_nodes
from pyrel.io.formats.reading import Reading
from pyrel.io.formats.tntp_tags import FACTORS, MULTIPLIER, Tags
from pyrel.io.source import Source
from pyrel.io.text import Text
from pyrel.network import Demand, Network
from pyrel.network.modes import Mode, with_mode
from pyrel.network.network import with_crossing_stated
from pyrel.network.nodes import Coordinates
from pyrel.network.units import METRES, SECONDS, spelt_as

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

_Entries = tuple[dict[str, Any], list[int], list[int]]  # the columns, and for each origin its offset and its entries

_ORIGIN = re.compile(r"origin", re.IGNORECASE)
_ZONE = r"[0-9]{1,18}"
_ENTRY = re.compile(rf"\s*+{_ZONE}\s*+:\s*+(?>{NUMBER})(?![^\s;])[\s;]*+")
_BLOCK = re.compile(rf"\s*+({_ZONE})(?![^\s;])[\s;]*+((?:{_ENTRY.pattern})*+)")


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
            found = read_nodes(beside)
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
    body = (tags := Tags(text := source.texts[0])).body
    if text.content.find("~", body) >= 0:
        head = text.content[:body]
        tags.text = text = Text(text.name, head + re.sub(r"~[^\n]*", "", text.content[body:]))
    columns, starts, counts = _plain_entries(text, body) or _entries_as_csv(text, body) or _entries(text, tags, body)
    table = Table(pd.DataFrame(columns, copy=False), text.name, _EntryLines(text, starts, counts))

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


def _plain_entries(text: Text, body: int) -> _Entries | None:
    """The quickest way, for a file whose trips have up to 15 digits."""
    if (found := plain_entries(text.content, body)) is None:
        return None
    origins, starts, counts, destinations, trips = found
    columns = {"origin": np.repeat(origins, counts), "destination": destinations, "demand": trips}
    return columns, starts.tolist(), counts.tolist()


def _entries_as_csv(text: Text, body: int) -> _Entries | None:
    """For any numbers: with each entry on a line of its own, it is a CSV file."""
    content = text.content
    starts: list[int] = []
    while (at := content.find("Origin", starts[-1] if starts else body)) >= 0:
        starts.append(at + len("Origin"))
    if not starts or content.find(",", body) >= 0:
        return None
    data = content[body:].encode().replace(b"Origin", b"-1,").translate(bytes.maketrans(b";:\t", b"\n, "))
    rows = numbers_in(data, 2)
    if rows is None or rows[0].dtype != np.int64:
        return None
    zone, value = rows[0].to_numpy(), rows[1].to_numpy(float)
    marks = np.flatnonzero(zone < 0)
    origins, counts = value[marks], np.diff(marks, append=len(zone)) - 1
    if (
        len(marks) != len(starts)
        or marks[0]
        or not np.all((origins >= 0) & (origins < 2**53) & (origins == np.floor(origins)))
    ):
        return None
    columns = {
        "origin": np.repeat(origins.astype(np.int64), counts),
        "destination": zone[zone >= 0],
        "demand": value[zone >= 0],
    }
    return columns, starts, counts.tolist()


def _entries(text: Text, tags: Tags, body: int) -> _Entries:
    content = text.content
    words = list(_ORIGIN.finditer(content, body))
    if not words and ("NUMBER OF LINKS" in tags or "FIRST THRU NODE" in tags):
        raise InputError(f"{text.name}: this is a network file, where the demand belongs; the network comes first")
    stray = re.compile(r"[^\s;]").search(content, body, words[0].start() if words else len(content))
    if stray:
        _unexpected(text, stray.start(), "a line such as 'Origin 1'")
    if not words:
        raise InputError(f"{text.name}: there are no origins")

    origins, destinations, trips, starts = [], [], [], []
    for word, end in zip(words, [*(word.start() for word in words[1:]), len(content)], strict=True):
        block = _BLOCK.match(content, word.end(), end)
        if block is None:
            _unexpected(text, word.start(), "the origin's number")
        if block.end() < end:
            _unexpected(text, block.end(), "'destination : trips;'")
        cells = block[2].replace(":", " ").replace(";", " ").split()
        origins.append(int(block[1]))
        destinations.append(np.array(cells[::2], np.int64))
        trips.append(np.array(cells[1::2], np.float64))
        starts.append(block.start(2))
    counts = [len(part) for part in trips]
    columns = {"origin": np.repeat(origins, counts), "destination": np.concatenate(destinations)}
    destinations.clear()
    columns["demand"] = np.concatenate(trips)
    trips.clear()
    return columns, starts, counts


class _EntryLines:
    """The line of each entry of a demand file, found when asked for."""

    def __init__(self, text: Text, starts: list[int], counts: list[int]) -> None:
        self._content, self._starts, self._first = text.content, starts, np.cumsum([0, *counts])
        breaks = [text.content.count("\n", *span) for span in zip([0, *starts], starts, strict=False)]
        self._lines = 1 + np.cumsum(breaks)
        self._known: tuple[int, list[int]] = (-1, [])

    def __call__(self, row: int) -> int:
        block = int(np.searchsorted(self._first, row, side="right")) - 1
        if self._known[0] != block:
            end = self._starts[block + 1] if block + 1 < len(self._starts) else None
            lines = self._content[self._starts[block] : end].split("\n")
            self._known = block, [k for k, line in enumerate(lines) for _ in range(line.count(":"))]
        return int(self._lines[block]) + self._known[1][row - int(self._first[block])]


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


def _unexpected(text: Text, offset: int, expected: str) -> NoReturn:
    found = text.content[offset : offset + 40].partition("\n")[0].strip()
    raise text.error(text.line_at(offset), f"expected {expected}, and found {found!r}")
