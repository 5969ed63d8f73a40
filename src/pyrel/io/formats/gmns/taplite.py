"""The dialect of TAPLite."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from pyrel.arrays import Flags, Floats, Integers, ratio
from pyrel.inputs.headings import ADVICE
from pyrel.inputs.ids import id_text
from pyrel.inputs.table import Table
from pyrel.io.formats.defaults import values_in
from pyrel.io.formats.gmns.dtalite import Dtalite, Path4Gmns
from pyrel.io.formats.gmns.side_files import NAMED_FILES
from pyrel.network.two_way import words_in
from pyrel.network.units import METRES, METRES_AN_HOUR

_HOURS = ("demand_period_starting_hours", "demand_period_ending_hours")
SETTINGS = (*_HOURS, "first_through_node_id", "added_delay_per_mile")
_BPR, _CONICAL, _QUEUE, _BPR2, _INRETS, _AKCELIK, _SIGNAL = range(7)
_DELAYS = {_CONICAL: "conical", _BPR2: "bpr2", _QUEUE: "qvdf", _INRETS: "inrets", _SIGNAL: "signal"}
_CYCLE, _GREEN_RATIO, _CUTOFF = 60.0, 0.45, 0.75  # the program's own, where it reads none
_SHORTEST = 20  # metres, of a typical link
_BANNED_FROM = 10  # a movement's penalty


class Taplite(Dtalite):
    """A link's load is its volume over lanes, hours, vdf_plf and capacity. `vdf_type` chooses its delay function."""

    name = "taplite"
    title = "GMNS, as TAPLite has it"
    more_numbers: ClassVar[tuple[str, ...]] = (
        *Dtalite.more_numbers,
        *("vdf_length_mi", "vdf_free_speed_mph", "vdf_type", "vdf_a", "conic_a", "conic_b", "green_ratio"),
        *("vdf_cd", "vdf_n", "cutoff_speed"),
    )
    uses: ClassVar[tuple[str, ...]] = ("allowed_use", "allowed_uses")
    # These shape the queues that it reports, are its start, or are never read.
    idle = rf"{Dtalite.idle}|vdf_(cp|cd|fp|fd|n|s)|cube_.*|tollgrp|base_(vol_.*|demand_volume)|cycle_length"
    side_files: ClassVar[dict[str, str]] = NAMED_FILES
    usual_value_of_time = 10.0
    lists_every_turn = False

    def values(self) -> dict[str, np.ndarray]:
        values = super().values()
        miles = self.first(("vdf_length_mi",), "the length in miles, where a link has no time")
        mph = self.first(("vdf_free_speed_mph",), "the speed in miles an hour, where a link has no time")
        if not ADVICE.get().columns.keys() & {"length", "free_speed"}:
            # It takes each by itself, in place of the length or the speed.
            blank = np.isnan(values["free_flow_time"]) & ((miles >= 0) | (mph > 0))
            if blank.any():
                values["free_flow_time"] = np.where(blank, self._running_time(), values["free_flow_time"])
        if np.isnan(values["length"]).all():
            values["length"] = miles
        if (queued := self._kinds == _QUEUE).any():
            values["free_flow_time"] = np.where(queued, self._running_time(), values["free_flow_time"])
            self.links.refuse(
                queued & np.isnan(values["free_flow_time"]),
                lambda _: "vdf_type 2 takes its time from the length and the free speed; fill them in",
            )
        return values | self._delay_functions(values["alpha"], values["beta"])

    def sides(self) -> Integers:
        return Path4Gmns.sides(self)

    def hours(self) -> float:
        start, end = (self._settings.get(name, usual) for name, usual in zip(_HOURS, (7, 8), strict=True))
        if end <= start:
            self.links.fail(f"in {self.folder.settings_text[0]}, the demand period ends at {end:g}, before its start")
        return end - start

    def blocked(self, nodes: Table, is_zone: Flags) -> Flags:
        """The nodes before the first through node, which by default is the first that is no zone."""
        first, ids = self._settings.get("first_through_node_id", -1), words_in(nodes, "node_id")
        if first > 0:
            if not (ids == id_text(first)).any():
                nodes.fail(f"the first_through_node_id of the settings, {first:g}, is not here")
            return np.arange(len(nodes)) < np.argmax(ids == id_text(first))
        if first == 0 or is_zone.all() or not is_zone.any():
            return np.zeros(len(nodes), bool)
        return np.asarray(is_zone & (np.logical_and.accumulate(is_zone) | (ids == words_in(nodes, "zone_id"))))

    def states_crossing(self) -> bool:
        return self._settings.get("first_through_node_id", -1) >= 0

    def penalties(self, seconds: Floats) -> Floats:
        if ((seconds > 0) & (seconds < _BANNED_FROM)).any():
            self.links.facts.append(f"a movement's penalty below {_BANNED_FROM} is none, as in TAPLite")
        return np.where(seconds >= _BANNED_FROM, np.inf, 0)

    def bans_u_turns(self) -> Flags:
        return np.asarray(self.first(("non_uturn_flag",), "1 bans the turn into the opposite link", 0) != 0)

    def finish(self, links: Table, length_unit: str | None) -> str | None:
        """Its operating costs and its added delay go by the mile."""
        added, frame = self._settings.get("added_delay_per_mile", 0), links.frame
        if not added and not (values_in(self.lists.modes, "operating_cost") > 0).any():
            return length_unit
        length_unit, miles = length_unit or self._units[0], np.nan_to_num(self._miles())
        frame["length"] = miles * METRES["mile"] / METRES[length_unit]
        if added:
            links.refuse(
                np.isin(self._kinds, [_CONICAL, _QUEUE, _INRETS]) & (miles > 0),
                lambda _: (
                    "this vdf_type does not support added_delay_per_mile; make it 0 in the settings, and give "
                    "--distance-factor for the same choice of routes"
                ),
            )
            # t (1 + a f) + d is (t + d) (1 + a f t / (t + d)).
            time = values_in(links, "free_flow_time")
            share = 1 - ratio(added * miles, np.nan_to_num(time + added * miles))
            frame["free_flow_time"], frame["alpha"] = time + added * miles, frame["alpha"].fillna(0.15)
            for name in {"alpha", "poly_1", "poly_alpha"} & set(frame):
                frame[name] *= share
            links.facts.append("added_delay_per_mile is part of free_flow_time, and alpha is less to make up for it")
        return length_unit

    @cached_property
    def _units(self) -> tuple[str, str]:
        return self._unchecked_units("metre" if "length" in self.links else "mile")

    def _miles(self) -> Floats:
        own, length = values_in(self.links, "vdf_length_mi"), values_in(self.links, "length")
        used, is_stated = length[np.isnan(own) & (length > 0)], self.reading.length_unit or self.units().length
        if len(used) and not is_stated and np.median(used) < _SHORTEST:
            self.links.fail(
                f"TAPLite has lengths in metres, but a typical one is {np.median(used):.3g}; give --length-unit mile, "
                "or the unit that you know to be right"
            )
        return np.where(np.isnan(own), length * METRES[self._units[0]] / METRES["mile"], own)

    def _mph(self) -> Floats:
        own, speed = values_in(self.links, "vdf_free_speed_mph"), values_in(self.links, "free_speed")
        speed = np.where(own > 0, own, speed * METRES_AN_HOUR[self._units[1]] / METRES_AN_HOUR["mph"])
        return np.where(speed > 0, speed, np.nan)

    def _running_time(self) -> Floats:
        return 60 * self._miles() / self._mph()

    @cached_property
    def _kinds(self) -> Floats:
        meaning = "the delay function: 0 BPR, 1 conical, 2 queue-based, 3 BPR2, 4 INRETS, 6 with a signal"
        return self.first(("vdf_type",), meaning, _BPR)

    @cached_property
    def _settings(self) -> dict[str, float]:
        table = self.folder.table("settings", (), SETTINGS) if self.folder.sets(SETTINGS) else None
        values = {
            name: table.numbers(name, blank=True, negative=True)[0] for name in SETTINGS if table and name in table
        }
        return {name: float(value) for name, value in values.items() if not np.isnan(value)}

    def _delay_functions(self, alpha: Floats, beta: Floats) -> dict[str, np.ndarray]:
        """The columns that give pyrel the same functions. vdf_alpha and vdf_beta mean something else in some."""
        kind = self._kinds
        linear = (self.first(("vdf_a",), "the factor of a linear term beside BPR's", 0)) * (kind == _BPR)
        self.links.refuse(
            ~np.isin(kind, [_BPR, *_DELAYS]),
            lambda row: (
                f"vdf_type is {kind[row]:g}, for which pyrel has no delay function of the same parameters; remove the "
                "column, and name each link's function in a column delay"
            ),
        )
        a, b = (self.first((f"conic_{name}",), f"the conical function's {name}", 0) for name in "ab")
        green = _CYCLE * self.first(("green_ratio",), "the share of a cycle of 60 s that is green", _GREEN_RATIO)
        columns: dict[str, tuple[Flags, Floats | float]] = {
            "conical_alpha": (kind == _CONICAL, np.where(a > 0, a, alpha)),
            "conical_beta": (kind == _CONICAL, np.where(b > 0, b, np.where(a > 1, np.nan, beta))),
            "inrets_alpha": (kind == _INRETS, np.where(np.isnan(alpha), 0.15, alpha)),
            "poly_1": (linear > 0, linear),
            "poly_alpha": (linear > 0, np.where(np.isnan(alpha), 0.15, alpha)),
            "poly_beta": (linear > 0, np.where(np.isnan(beta), 4, beta)),
            "cycle": (kind == _SIGNAL, _CYCLE),
            "green": (kind == _SIGNAL, np.clip(green, 0.05 * _CYCLE, 0.95 * _CYCLE)),
            "signal_k": (kind == _SIGNAL, 0.0),
        }
        if (queued := kind == _QUEUE).any():
            cutoff = self.first(("cutoff_speed",), "the speed at capacity, in miles an hour") / self._mph()
            hours = self.first(("vdf_cd",), "the hours of queueing when the flow equals the capacity", 1)
            columns |= {
                "qvdf_cutoff": (queued, np.where(np.isnan(cutoff), _CUTOFF, cutoff)),
                "qvdf_duration": (queued, hours / self.hours()),
                "qvdf_n": (queued, self.first(("vdf_n",), "the power by which those hours grow", 1)),
            }
        found = {name: np.where(own, values, np.nan) for name, (own, values) in columns.items() if own.any()}
        names = np.select([linear > 0, *(kind == each for each in _DELAYS)], ["polynomial", *_DELAYS.values()], "")
        if (names != "").any():
            own = words_in(self.links, "delay") if "delay" in self.links else np.full(len(names), "")
            self.links.refuse(
                (own != "") & (names != "") & (own != names),
                lambda row: f"its function is {names[row]} by TAPLite's columns, and {own[row]} by delay; remove one",
            )
            names = np.where(names == "", own, names)
            other = np.isin(kind, [_CONICAL, _INRETS])
            found |= {"alpha": np.where(other, np.nan, alpha), "beta": np.where(other, np.nan, beta)}
            found["delay"] = np.where(names == "", "bpr", names).astype(object)
        return found
