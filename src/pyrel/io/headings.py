"""The names that columns go by, and the user's word on them."""

import codecs
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from pyrel.errors import InputError
from pyrel.network.table import column_name

# Headings are matched without their underscores and any unit in brackets.
_USUAL = {
    "link_id": "linkid|link|id|linkno",
    "from_node": "from|fromnode(id|no)?|anode|initnode|tail|startnode|source",
    "to_node": "to|tonode(id|no)?|bnode|termnode|head|endnode|target",
    "capacity": "cap(acity)?",
    "free_flow_time": "freeflow(travel)?time|fft|fftt|fftime|t0",
    "length": "len(gth)?|dist(ance)?",
    "toll": "toll",
    "alpha": "(vdf|bpr)?alpha",
    "beta": "(vdf|bpr)?beta|power",
    "origin": "o|orig(in)?(zone|taz|node)?(id)?|o(zone|taz)(id)?|from(zone|taz)?(id)?",
    "destination": "d|dest(ination)?(zone|taz|node)?(id)?|d(zone|taz)(id)?|to(zone|taz)?(id)?",
    "demand": "demand|trips|volume|total|flow|vehicles",
    "count": "counts?|volume|flow|observed",
    "date": "day",
    "node_id": "node(id|no)?|id|n",
    "x": "x(coord)?|lon(gitude)?|lng|easting",
    "y": "y(coord)?|lat(itude)?|northing",
    "from_gate": "fromgate|entry|from",
    "to_gate": "togate|exit|to",
}
_LAST_RESORT = {"from_node": "a", "to_node": "b", "alpha": "b"}


class Advice(NamedTuple):
    columns: Mapping[str, str]  # the heading that holds each
    encoding: str | None


ADVICE: ContextVar[Advice] = ContextVar("advice", default=Advice({}, None))  # noqa: B039 (it is never changed)


@contextmanager
def advised(columns: Mapping[str, str] | None, encoding: str | None) -> Iterator[None]:
    """This holds for every file that is read within."""
    try:
        "a".encode((encoding and codecs.lookup(encoding).name) or "ascii")
    except (LookupError, UnicodeError):
        raise InputError(f"there is no encoding {encoding!r}; some are utf-8, cp1252 and shift_jis") from None
    outer, named = ADVICE.get(), {column_name(name): column_name(heading) for name, heading in (columns or {}).items()}
    token = ADVICE.set(Advice({**outer.columns, **named}, encoding or outer.encoding))
    try:
        yield
    finally:
        ADVICE.reset(token)


def meanings(headings: Sequence[str], wanted: Collection[str]) -> dict[str, list[str]]:
    """The headings that may be each wanted column. The user's word comes first, and then the column's own name."""
    told = {name: [heading] for name, heading in ADVICE.get().columns.items() if name in wanted and heading in headings}
    found = {name: [name] for name in wanted if name in headings and [name] not in told.values()} | told
    for forms in (_USUAL, _LAST_RESORT):
        for name in [name for name in wanted if name in forms and name not in found]:
            taken = {heading for each in found.values() for heading in each}
            alike = [h for h in headings if h not in taken and re.fullmatch(forms[name], re.sub(r"[(\[].*|_", "", h))]
            found |= {name: alike} if alike else {}
    return found


def renamed(headings: Sequence[str], wanted: Collection[str], place: str) -> list[str]:
    found = meanings(headings, wanted)
    for name, alike in found.items():
        if len(set(alike)) > 1:
            raise InputError(f"{place}: {name} may be {' or '.join(alike)}; say which with --columns {name}={alike[0]}")
    names = {alike[0]: name for name, alike in found.items()}
    return [names.get(heading, f"other_{heading}" if heading in found else heading) for heading in headings]
