"""The input formats, and the choice among them. Each is one module, and one entry here."""

from collections.abc import Mapping
from typing import Protocol

from pyrel.errors import InputError
from pyrel.io import gmns, omx, plain, tntp
from pyrel.io.headings import advised
from pyrel.io.hints import Hints
from pyrel.io.source import Source, open_source
from pyrel.network import Demand, Network
from pyrel.runtime import PathLike


class Format(Protocol):
    """A module that reads one format."""

    def recognises(self, source: Source) -> bool: ...
    def read_network(self, source: Source, hints: Hints) -> Network: ...
    def read_demand(self, source: Source) -> Demand: ...


_FORMATS: tuple[Format, ...] = (omx, gmns, plain, tntp)


def read_network(
    path: PathLike,
    *,
    turns: PathLike | None = None,
    nodes: PathLike | None = None,
    crs: str | None = None,
    length_unit: str | None = None,
    speed_unit: str | None = None,
    lane_capacity: float | None = None,
    use: str | None = None,
    zones: str | None = None,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
) -> Network:
    """Read a TNTP file, a GMNS folder, or a table of links in CSV, Excel or Parquet. The content tells the format.

    Args:
        turns: a table of turn penalties and bans.
        nodes: a table of `node_id`, `x` and `y`, for maps. GMNS has its own, and a TNTP node file is looked for.
        crs: of those coordinates, such as "EPSG:3735".
        length_unit: for GMNS: "mile", "km", "foot" or "metre".
        speed_unit: for GMNS: "mph" or "km/h".
        lane_capacity: for GMNS links whose capacity is blank.
        use: for GMNS: links that do not allow this use are closed. The default is "auto".
        zones: for GMNS: whether the demand has "zone-ids" or "node-ids".
        columns: the heading that holds a column, where pyrel cannot tell: `{"capacity": "cap_am"}`.
        encoding: of text that is not UTF-8, such as "cp1252".
    """
    hints = Hints(length_unit, speed_unit, lane_capacity, use, zones, crs)
    with advised(columns, encoding):
        source = open_source(path)
        format = _format_of(source)
        if format is not gmns and (given := hints.for_gmns()):
            raise InputError(f"{source.name}: {given[0]} is for GMNS networks, and has no effect on this one")
        network = format.read_network(source, hints)
        nodes = nodes or (tntp.node_file(source) if format is tntp else None)
        network = network if nodes is None else network.with_nodes(plain.read_nodes(nodes), crs)
        return network if turns is None else network.with_turns(plain.read_turns(turns))


def read_demand(path: PathLike, *, columns: Mapping[str, str] | None = None, encoding: str | None = None) -> Demand:
    """Read TNTP trips, an OMX matrix, or a table of pairs or a labelled matrix. `file#name` names a matrix or sheet."""
    with advised(columns, encoding):
        source = open_source(path)
        return _format_of(source).read_demand(source)


def _format_of(source: Source) -> Format:
    """If no format recognises the file, the one that its name suggests says what is wrong with it."""
    fallback: Format = tntp if source.texts and source.name.lower().removesuffix(".gz").endswith(".tntp") else plain
    return next((format for format in _FORMATS if format.recognises(source)), fallback)
