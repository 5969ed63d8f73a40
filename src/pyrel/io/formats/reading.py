"""What the user says of some input that its files do not."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

from pyrel.runtime import PathLike
from pyrel.settings import Form, Parameters, Setting


@dataclass(frozen=True, kw_only=True)
class TableReading(Parameters):
    """For any table."""

    columns: Annotated[
        Mapping[str, str] | None,
        Setting(
            "The heading that holds a column, where pyrel cannot tell: capacity=cap_am,demand=cars. A pair such as "
            "price=unused sets a column aside.",
            "Reading",
            form=Form.NAMES,
        ),
    ] = None
    encoding: Annotated[
        str | None, Setting("The encoding of text that is not UTF-8, such as cp1252 or shift_jis.", "Reading")
    ] = None


@dataclass(frozen=True, kw_only=True)
class Reading(TableReading):
    """For a network."""

    turns: Annotated[
        PathLike | None,
        Setting("A table of turn penalties and bans, beside those of the network's files.", "Input", form=Form.PATH),
    ] = None
    blocked_nodes: Annotated[
        PathLike | None,
        Setting(
            "A table of node_id: more nodes at which a path may start or end, but which it may not cross.",
            "Input",
            form=Form.PATH,
        ),
    ] = None
    nodes: Annotated[
        PathLike | None,
        Setting(
            "A table of node_id, x and y, or a GIS layer of points, for maps. "
            "GMNS has its own, and a TNTP node file is looked for.",
            "Reading",
            form=Form.PATH,
        ),
    ] = None
    crs: Annotated[str | None, Setting("The coordinate system of the nodes, such as EPSG:3735.", "Reading")] = None
    length_unit: Annotated[
        str | None,
        Setting("The unit of the links' length, if the files do not say it: mile, km, foot or metre.", "Reading"),
    ] = None
    speed_unit: Annotated[
        str | None, Setting("The unit of the links' speed, if the files do not say it: mph, km/h or m/s.", "Reading")
    ] = None
    lane_capacity: Annotated[
        float | None, Setting("The capacity of one lane, for links whose capacity is blank.", "Reading", above=0)
    ] = None
    defaults: Annotated[
        PathLike | None,
        Setting(
            "A table by road type that fills blank speeds, lanes, capacities and delay parameters; or built-in.",
            "Reading",
            form=Form.PATH,
        ),
    ] = None
    use: Annotated[
        str | None, Setting("Links that do not allow this use are closed to general traffic. Default: auto.", "Reading")
    ] = None
    zones: Annotated[
        str | None, Setting("For GMNS: what the demand's ids are.", "Reading", choices=("zone-ids", "node-ids"))
    ] = None
    dialect: Annotated[
        str | None,
        Setting(
            "For GMNS: whose rules it follows. By default its columns and files tell.",
            "Reading",
            choices=("standard", "path4gmns", "dtalite", "taplite", "osm2gmns-0", "osm2gmns-1"),
        ),
    ] = None
    centroids: Annotated[
        PathLike | None,
        Setting(
            "Zones to join to the roads: a GIS layer of points or polygons, or a table of zone_id with x and y or WKT.",
            "Input",
            form=Form.PATH,
        ),
    ] = None
    connectors: Annotated[
        int | None, Setting("The nodes that each of the centroids is joined to. Default: 2.", "Input", least=1)
    ] = None

    def for_gmns(self) -> list[str]:
        """The settings that were given, and that only GMNS has a use for."""
        return self._given("zones", "dialect")

    def for_filling(self) -> list[str]:
        """Those that serve to find times and capacities."""
        return self._given("speed_unit", "lane_capacity", "defaults")

    def for_tables(self) -> list[str]:
        """Those that TNTP has no use for."""
        return self.for_filling() + self._given("use")

    def _given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]
