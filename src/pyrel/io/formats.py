"""The input formats, and the choice among them."""

from typing import Protocol

from pyrel.io import plain, tntp
from pyrel.io.text import PathLike, Text, read_text
from pyrel.network import Demand, Network


class Format(Protocol):
    """A module that reads one format."""

    def recognises(self, text: Text) -> bool: ...
    def read_network(self, text: Text) -> Network: ...
    def read_demand(self, text: Text) -> Demand: ...


_FORMATS: tuple[Format, ...] = (plain, tntp)


def read_network(path: PathLike, *, turns: PathLike | None = None) -> Network:
    """Read a TNTP network file or a link table, and perhaps a table of turns. The format is told by the content."""
    text = read_text(path)
    network = _format_of(text).read_network(text)
    return network if turns is None else network.with_turns(plain.read_turns(turns))


def read_demand(path: PathLike) -> Demand:
    """Read a TNTP trips file or a demand table. The format is told by the content."""
    text = read_text(path)
    return _format_of(text).read_demand(text)


def _format_of(text: Text) -> Format:
    """If no format recognises the file, the one that its name suggests says what is wrong with it."""
    fallback: Format = tntp if text.name.lower().removesuffix(".gz").endswith(".tntp") else plain
    return next((format for format in _FORMATS if format.recognises(text)), fallback)
