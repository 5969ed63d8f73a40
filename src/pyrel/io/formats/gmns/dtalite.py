"""The dialects of Path4GMNS and DTALite."""

from typing import ClassVar

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats, Integers
from pyrel.inputs.table import Table
from pyrel.io.formats.column_notes import MEANINGS
from pyrel.io.formats.gmns.standard import Standard
from pyrel.network.two_way import AB, BA, BOTH, doubted, has_opposite, words_in

_PRELOADS = ("vdf_preload", "vdf_preload1", "vdf_preload_p1")
_PEAK_FACTORS = ("vdf_plf", "vdf_peak_load_factor")


class Path4Gmns(Standard):
    """Its VDF columns end in the number of a period, and the first is read. Capacities are for the whole period."""

    name = "path4gmns"
    title = "GMNS, as Path4GMNS has it"
    more_numbers: ClassVar[tuple[str, ...]] = _PRELOADS
    uses: ClassVar[tuple[str, ...]] = ("vdf_allowed_uses1", "allowed_uses_p1", *Standard.uses)
    idle = rf"{Standard.idle}|vdf_(mu|gamma|theta|code)\d*|ruc_.*|ref_cost|vdf_length_mi|vdf_free_speed_mph"
    side_files: ClassVar[dict[str, str]] = {
        name: what for name, what in Standard.side_files.items() if name != "demand_period"
    }
    zones_load = True

    def idle_columns(self) -> str:
        """With those of later periods, if the settings load only the first."""
        return self.idle + r"|vdf_\w*[a-z]([2-9]|\d\d)|allowed_uses_p\d+" * (self.lists.loaded_periods() == [0])

    def values(self) -> dict[str, np.ndarray]:
        preload = self.first(_PRELOADS, MEANINGS["background_flow"], 0)
        return super().values() | ({"background_flow": preload} if preload.any() else {})

    def sides(self) -> Integers:
        if "directed" not in self.links and "dir_flag" in self.links:
            other = ~np.isin(words_in(self.links, "dir_flag"), ["", "1"])
            self.links.facts += ["dir_flag is not read, so each row is one link as written"] * bool(other.any())
            if other.any() and not self._is_sure():
                self.links.refuse(
                    other & (has_opposite(self.links)[other].mean() < 0.5),
                    lambda _: (
                        "by its dir_flag this row may be two-way or reversed, or one link as written; add a column "
                        "directed, which is false for both ways, or give --dialect path4gmns for one link as written"
                    ),
                )
        return super().sides()

    def _is_sure(self) -> bool:
        """A folder with no sign of any program is taken as Path4GMNS's too."""
        return bool(self.reading.dialect) or self.name != Path4Gmns.name or "agents" in self.folder.yaml

    def centroids(self, nodes: Table, is_zone: Flags) -> Flags:
        """With the zones that only links of the types that the settings call connectors touch."""
        types, links = self.lists.link_types, self.links
        is_road = ~np.isin(links.texts("link_type"), types.texts("link_type")[types.texts("type_code") == "c"])
        on_roads = np.append(*(links.texts(end)[is_road] for end in ("from_node", "to_node")))
        joined = is_zone & ~pd.Index(nodes.texts("node_id")).isin(on_roads) & (not is_road.all())
        return np.asarray(super().centroids(nodes, is_zone) | joined)

    def is_zone(self, zone_id: np.ndarray) -> Flags:
        """0 is no zone, unless it is one node's alone."""
        return ~np.isin(zone_id, ["", "-1", *["0"] * int((zone_id == "0").sum() > 1)])


class Dtalite(Path4Gmns):
    """Its VDF columns have no number. A capacity is for an hour, and the demand is for the period of the settings."""

    name = "dtalite"
    title = "GMNS, as DTALite has it"
    more_numbers: ClassVar[tuple[str, ...]] = (*_PRELOADS, *_PEAK_FACTORS)
    needs_link_ids = False

    def sides(self) -> Integers:
        if "directed" in self.links or "dir_flag" not in self.links:
            return super().sides()
        self.meanings["dir_flag"] = "0 or 2 makes a link in each direction, and -1 turns it round"
        words = words_in(self.links, "dir_flag")
        return doubted(self.links, "dir_flag", np.select([np.isin(words, ["0", "2"]), words == "-1"], [BOTH, BA], AB))

    def is_zone(self, zone_id: np.ndarray) -> Flags:
        return ~np.isin(zone_id, ["", "0", "-1"])

    def period_factor(self) -> Floats | float:
        factor, hours = (
            self.first(_PEAK_FACTORS, "the peak load factor, which multiplies the capacity", 1),
            self.hours(),
        )
        self.links.refuse(factor == 0, lambda _: "the peak load factor is 0; leave it blank for 1")
        if self.meanings.get("capacity") == MEANINGS["lane_capacity"]:
            self.meanings["capacity"] = "the capacity of one lane, in passenger cars an hour"
        if hours != 1:
            self.links.facts.append(f"the period of the settings has {hours:g} hours, which multiply the capacities")
        return factor * hours

    def hours(self) -> float:
        return self.lists.hours()
