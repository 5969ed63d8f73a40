"""The input formats, and the choice among them. Each is one module, and one entry in `FORMATS`."""

import os
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Protocol

from pyrel.errors import InputError
from pyrel.inputs.forms import BLOCKED_NODES, TURNS
from pyrel.inputs.headings import advised, column_name
from pyrel.inputs.table import Table
from pyrel.io.formats import aequilibrae, gis, gmns, omx, plain, tntp
from pyrel.io.formats.places import chosen_system, read_nodes, read_zones
from pyrel.io.formats.reading import Reading, TableReading
from pyrel.io.packed import first_bytes
from pyrel.io.source import HDF5, Source, open_source, read_form
from pyrel.io.text import file_and_part
from pyrel.io.workbook import SIGNATURES
from pyrel.network import Demand, Network
from pyrel.network.access import with_general_use
from pyrel.network.connectors import with_connectors
from pyrel.network.ground import check_crs
from pyrel.network.stated import with_length_unit, with_more_turns
from pyrel.network.uses import restrict, take_modes
from pyrel.network.zones import with_blocked
from pyrel.runtime import PathLike
from pyrel.settings import Form, Setting, takes


class Format(Protocol):
    """A module that reads one format."""

    def recognises(self, source: Source) -> bool: ...
    def read_network(self, source: Source, reading: Reading) -> Network: ...
    def read_demand(self, source: Source) -> Demand: ...


FORMATS: list[Format] = [omx, gis, aequilibrae, gmns, plain, tntp]


@dataclass(frozen=True)
class NetworkFile(Reading):
    path: Annotated[PathLike, Setting("The file, or a GMNS folder. FILE#NAME picks a sheet or layer.", form=Form.PATH)]


@dataclass(frozen=True)
class DemandFile(TableReading):
    path: Annotated[
        PathLike,
        Setting("The file. FILE#NAME picks a sheet or a matrix, and FILE#period=am some rows.", form=Form.PATH),
    ]


@takes(NetworkFile)
def read_network(given: NetworkFile) -> Network:
    """Read TNTP, a GMNS folder, an AequilibraE project, a GIS layer or a table of links. The content tells the format.

    Returns:
        The network. What had to be assumed is warned of, and kept in its `notes`.

    Raises:
        InputError: if it cannot be read. The message names the file, the line and the cause.
    """
    check_crs(given.crs)
    if given.connectors is not None and given.centroids is None:
        raise InputError("connectors is for zones that are given with --centroids")
    with advised(given.columns, given.encoding):
        source = open_source(given.path)
        format = _format_of(source)
        if format is not gmns and (unused := given.for_gmns()):
            raise InputError(f"{source.name}: {unused[0]} is for GMNS networks, and has no effect on this one")
        if format is tntp and (unused := given.for_tables()):
            raise InputError(f"{source.name}: {unused[0]} is for GMNS networks and tables, and has no effect on TNTP")
        network = with_length_unit(format.read_network(source, given), given.length_unit)
        network = with_general_use(network, given.use)
        if given.nodes is not None and format is not gis:  # which joins them to its lines itself
            table, crs = read_nodes(given.nodes)
            network = network.with_nodes(table, chosen_system(table, crs, given.crs))
        if given.blocked_nodes is not None:
            network = with_blocked(network, read_form(given.blocked_nodes, BLOCKED_NODES))
        if given.centroids is not None:
            network = with_connectors(network, read_zones(given.centroids, network), given.connectors or 2)
        return network if given.turns is None else _with_turns(network, read_form(given.turns, TURNS), given.use)


@takes(DemandFile)
def read_demand(given: DemandFile) -> Demand:
    """Read TNTP trips, an OMX matrix, or a table of pairs or a labelled matrix. The content tells the format.

    Returns:
        The demand. What had to be assumed is warned of, and kept in its `notes`.

    Raises:
        InputError: if it cannot be read. The message names the file, the line and the cause.
    """
    path, choices = _choices_in(given.path)
    trips = {"demand": choices.pop("demand")} if "demand" in choices else {}
    with advised({**(given.columns or {}), **trips}, given.encoding):
        source = open_source(path)
        format = _format_of(source)
        if choices and format in (omx, tntp, aequilibrae):
            raise InputError(f"{given.path}: rows can be chosen only in a table of pairs")
        return plain.read_pairs(source, choices) if choices else format.read_demand(source)


def _choices_in(path: PathLike) -> tuple[PathLike, dict[str, str]]:
    """`model.xlsx#trips,period=am` is the sheet trips, and the rows of one period."""
    file, part = file_and_part(os.fspath(path)) if isinstance(path, str | os.PathLike) else ("", None)
    if "=" not in (part or ""):
        return path, {}
    if first_bytes(file, 8).startswith((*SIGNATURES, HDF5)):
        with suppress(InputError):  # a sheet or a matrix may have that whole name
            open_source(path)
            return path, {}
    items = [item.partition("=") for item in (part or "").split(",")]
    sheet = ",".join(name for name, mark, _ in items if not mark)
    return file + f"#{sheet}" * bool(sheet), {column_name(name): value for name, mark, value in items if mark}


def _with_turns(network: Network, turns: Table, use: str | None) -> Network:
    if "penalty" in turns:
        take_modes(turns, use)
        restrict(turns, "penalty", use, "turn")
    return with_more_turns(network, turns)


def _format_of(source: Source) -> Format:
    """If no format recognises the file, the one that its name suggests says what is wrong with it."""
    fallback: Format = tntp if source.texts and source.name.lower().removesuffix(".gz").endswith(".tntp") else plain
    return next((format for format in FORMATS if format.recognises(source)), fallback)
