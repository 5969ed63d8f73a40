"""The rules of the GMNS standard. A dialect is a subclass, and states only where it differs."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats, Integers, ratio
from pyrel.errors import first_few
from pyrel.inputs.headings import ADVICE
from pyrel.inputs.table import Table
from pyrel.io.formats.column_notes import MEANINGS
from pyrel.io.formats.defaults import values_in
from pyrel.io.formats.gmns.folder import Folder, seconds_in
from pyrel.io.formats.gmns.lists import Lists
from pyrel.io.formats.gmns.side_files import NAMED_FILES, note_side_files, refuse_other_values
from pyrel.io.formats.osm_tags import plain_numbers
from pyrel.io.formats.reading import Reading
from pyrel.io.formats.units import Units
from pyrel.network.modes import mode_named
from pyrel.network.nodes import marked_as_centroids
from pyrel.network.stated_units import agreed_unit, heading_unit
from pyrel.network.two_way import AB, DIRECTED, words_in
from pyrel.network.units import METRES, METRES_AN_HOUR, spelt_as, unit
from pyrel.network.uses import GENERAL, Mode

_TIME_RATIO = 0.2, 5.0  # of a given travel_time to length over speed, if it is in minutes


class Standard:
    """The rules, for one folder's links. `meanings` gathers what each column was taken for.

    Attributes:
        sources: for each of pyrel's columns, the headings that may give it. In a row, the first with a value counts.
        idle: headings that look as if they mattered, and that the dialect's own program ignores in an assignment.
        side_files: what the files hold that could change the answer, and that pyrel does not use.
        usual_value_of_time: that of an hour, for a mode that has none.
        zones_load: the demand has the nodes' zone_id, and not their node_id.
        needs_link_ids: a repeated link id is an error.
        lists_every_turn: at a node that has movements, the others are banned.
    """

    name = "standard"
    title = "GMNS"
    sources: ClassVar[dict[str, tuple[str, ...]]] = {
        "free_flow_time": ("vdf_fftt1", "vdf_fftt", "free_flow_time"),
        "length": ("length",),
        "free_speed": ("free_speed",),
        "capacity": ("vdf_cap1", "vdf_cap"),
        "lane_capacity": ("lane_capacity", "capacity"),
        "lanes": ("lanes",),
        "alpha": ("vdf_alpha1", "vdf_alpha", "alpha"),
        "beta": ("vdf_beta1", "vdf_beta", "beta"),
        "toll": ("toll", "vdf_toll", "cost"),
    }
    more_numbers: ClassVar[tuple[str, ...]] = ("travel_time",)
    uses: ClassVar[tuple[str, ...]] = ("allowed_uses", "allowed_use")
    idle = r"dir_flag|u_.*|from_biway"
    side_files: ClassVar[dict[str, str]] = NAMED_FILES | {
        "demand_period": "periods, whose hours do not multiply the capacities",
        "link_qvdf": "queue-based delay functions, for which the links need the column delay",
        "dynamic_traffic_management": "lane closures and other measures, which count only in the links' own columns",
    }
    usual_value_of_time = np.nan
    zones_load = False
    needs_link_ids = True
    lists_every_turn = True

    def __init__(self, folder: Folder, links: Table, reading: Reading) -> None:
        self.folder, self.links, self.reading = folder, links, reading
        self.lists = Lists(folder)
        self.meanings: dict[str, str] = {}
        self._length_unit = self._stated_unit("length", "long_length", METRES)
        speed = self._stated_unit("free_speed", "speed", METRES_AN_HOUR)
        self._speed_unit = agreed_unit(speed, reading.speed_unit, METRES_AN_HOUR, links.source, "speed")
        self._speed_unit = plain_numbers(links, "free_speed", self._speed_unit) or self._speed_unit
        plain_numbers(links, "lanes")

    def idle_columns(self) -> str:
        return self.idle

    def values(self) -> dict[str, np.ndarray]:
        """Pyrel's columns, with NaN where a row gives no value. A column that the user named comes first."""
        sources, told = dict(self.sources), ADVICE.get().columns
        for name in (name for name in told if name in sources and name in self.links):
            whole = name == "capacity" and (told[name].startswith("vdf_cap") or "capacity" in sources[name])
            if name == "capacity":
                sources |= {"capacity": (name,) * whole, "lane_capacity": ("other_capacity",) if whole else (name,)}
            else:
                sources[name] = (name, *sources[name])
        if "lane_capacity" in told:
            sources["capacity"] = ()
        values = {name: self.first(headings, MEANINGS[name]) for name, headings in sources.items()}
        if "travel_time" in self.more_numbers and self._are_minutes(values):
            given = self.first(("travel_time",), MEANINGS["free_flow_time"])
            values["free_flow_time"] = np.where(np.isnan(values["free_flow_time"]), given, values["free_flow_time"])
        return values

    def first(self, headings: tuple[str, ...], meaning: str, otherwise: float = np.nan) -> Floats:
        """In each row, the first of these columns that has a value. One that others override everywhere is not used."""
        values = np.full(len(self.links), np.nan)
        for name in (name for name in dict.fromkeys(headings) if name in self.links):
            own = self.links.numbers(name, blank=True, infinite=True, negative=meaning == MEANINGS["toll"])
            if meaning == MEANINGS["free_flow_time"]:
                own *= seconds_in(self.links, name, "minutes") / 60
            if np.isnan(values).any():
                self.meanings[name] = meaning
            values = np.where(np.isnan(values), own, values)
        return np.where(np.isnan(values), otherwise, values)

    def units(self) -> Units:
        metric = any(name in self.links for name in ("vdf_alpha", "osm_way_id", "allowed_use"))
        return Units("metre" if metric else "mile", self._length_unit, self._speed_unit)

    def sides(self) -> Integers:
        """For each row: one way, or both."""
        if "directed" not in self.links:
            return np.full(len(self.links), AB)
        self.meanings["directed"] = "false makes a link in each direction"
        words = words_in(self.links, "directed")
        self.links.refuse(~np.isin(words, list(DIRECTED)), lambda _: "directed must be true or false")
        return np.array([DIRECTED.get(word, AB) for word in words])

    def period_factor(self) -> Floats | float:
        """What a capacity for an hour is multiplied by, to suit the demand."""
        return 1.0

    def is_zone(self, zone_id: np.ndarray) -> Flags:
        """For each node's zone_id, as text."""
        return np.asarray(zone_id != "")

    def blocked(self, nodes: Table, is_zone: Flags) -> Flags:
        """The rows of node.csv that no path may cross."""
        return np.zeros(len(nodes), bool)

    def states_crossing(self) -> bool:
        """Whether its settings say which nodes paths may cross."""
        return False

    def centroids(self, nodes: Table, is_zone: Flags) -> Flags:
        """The rows of node.csv that are no junctions. A zone_id only says where a node lies, or which zone it loads."""
        return marked_as_centroids(nodes) | self.blocked(nodes, is_zone)

    def finish(self, links: Table, length_unit: str | None) -> str | None:
        """Change the links once they have their times. Returns the unit of their lengths, if that is known."""
        return length_unit

    def uses_by_type(self) -> np.ndarray:
        """For each row, the uses that its type allows. They hold if it has none of its own."""
        types = self.lists.link_types
        types.refuse(
            types.texts("agent_type_blocklist") != "",
            lambda _: "agent_type_blocklist is not read; give those links their allowed_uses, and leave it blank",
        )
        cells = dict(zip(types.texts("link_type"), types.texts("allowed_uses_p1"), strict=True))
        return (
            pd.Series(self.links.texts("link_type"))
            .map({key: cell for key, cell in cells.items() if cell})
            .to_numpy(object)
        )

    def penalties(self, seconds: Floats) -> Floats:
        return seconds / 60

    def bans_u_turns(self) -> Flags:
        """For each row: the turn from it into the opposite link."""
        return np.zeros(len(self.links), bool)

    def modes(self, length_unit: str | None) -> list[Mode]:
        """A value of time is for an hour, and an operating cost for a mile. If none is for cars, the first is."""
        table = self.lists.modes if len(self.lists.modes) else Table(pd.DataFrame({"mode_type": [GENERAL]}), "")
        pce, value, cost = (values_in(table, name) for name in ("pce", "vot", "operating_cost"))
        minutes = ratio(
            np.full(len(table), 60.0), np.nan_to_num(np.where(np.isnan(value), self.usual_value_of_time, value))
        )
        per_length = minutes * cost * METRES[length_unit or "mile"] / METRES["mile"]
        names = zip(*(table.texts(name) for name in ("mode_type", "agent_type", "type", "name")), strict=True)
        values = ([float(each) if each > 0 else None for each in column] for column in (pce, minutes, per_length))
        modes = list(map(Mode, (tuple("_".join(name.split()) for name in own if name) for own in names), *values))
        if not mode_named(modes, GENERAL):
            modes[0] = replace(modes[0], names=(*modes[0].names, GENERAL))
        return modes

    def check_side_files(self) -> None:
        refuse_other_values(self.folder, self.links)
        note_side_files(self.folder, self.links, self.reading, self.side_files)
        lists = self.lists
        if len(lists.modes):
            self.links.facts.append(f"a class named as a mode of {lists.modes.source} has its pce and value of time")
        listing = lists.demand_files if len(lists.demand_files) else lists.modes
        if len(names := lists.demand_names()) > 1:
            self.links.note(
                f"{listing.source}: it lists several demand files ({first_few(names)}), and a job loads only those "
                "that it is given; --classes and --periods take several"
            )
        if (np.nan_to_num(values_in(listing, "scale_factor"), nan=1) != 1).any():
            self.links.note(
                f"{listing.source}: its scale_factor holds if the folder is given as the demand; a demand file that "
                "is given by name needs --demand-scale"
            )

    def _stated_unit(self, column: str, key: str, known: Iterable[str]) -> str | None:
        """By the column's heading, by config.csv or by settings.yml, which must agree."""
        setting = re.search(
            rf"(?m)^\s*{key.removeprefix('long_')}_unit:\s*['\"]?([\w/]+)", self.folder.settings_text[1]
        )
        said = heading_unit(self.links, column, known), self.folder.config.get(key), setting and setting[1]
        if len(units := list(dict.fromkeys(spelt_as(each, known) or each for each in said if each))) > 1:
            self.links.fail(f"its files give {column} in both {units[0]} and {units[1]}; correct the one that is wrong")
        return next(iter(units), None)

    def _unchecked_units(self, usual_length: str) -> tuple[str, str]:
        """Of length and of free_speed, by the user's word or the files', and with no look at the coordinates."""
        place = f"{self.links.source}: a unit"
        length = unit(self.reading.length_unit or self._length_unit or usual_length, METRES, place)
        fitting = "mph" if "length" in self.links and length in ("mile", "foot") else "km/h"
        return length, unit(self._speed_unit or fitting, METRES_AN_HOUR, place)

    def _are_minutes(self, values: dict[str, np.ndarray]) -> bool:
        """Whether travel_time is a free-flow time, as the RDR tool suite has it."""
        if "travel_time" not in self.links:
            return False
        length, speed = self._unchecked_units(self.units().usual_length)
        hours = pd.Series(values["length"] * METRES[length] / METRES_AN_HOUR[speed]) / values["free_speed"]
        ratios = (self.links.numbers("travel_time", blank=True, infinite=True) / (60 * hours)).dropna()
        return ratios.empty or bool(_TIME_RATIO[0] < ratios.median() < _TIME_RATIO[1])
