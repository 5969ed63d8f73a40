"""The units of readings and of the network, and the check that they agree."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from pyrel.arrays import Floats, Integers
from pyrel.errors import InputError, first_few
from pyrel.measurements.account import Account
from pyrel.measurements.times.readings import Readings
from pyrel.network import Network
from pyrel.network.units import METRES, SECONDS

SPEEDS = {"mph": ("mile", "hours"), "km/h": ("km", "hours"), "m/s": ("metre", "seconds")}

_OPTIONS = {"time": "times_unit", "speed": "times_speed_unit"}
_LIKELY = 0.7, 4.0  # a typical link's time over its free-flow time
_FREE = 0.85, 1.35  # narrower than the factor between miles and kilometres
_POSSIBLE = 1 / 25, 25.0


class Units(NamedTuple):
    measure: str  # time or speed
    unit: str | None  # that of the readings
    time: str  # the network's
    length: str | None

    @classmethod
    def stated(cls, readings: Readings, network: Network, by_option: dict[str, str | None]) -> "Units":
        """`by_option` has the unit that the user gave for each measure, if any."""
        source, meaning = readings.source, readings.meaning
        measure = meaning.measure or ("speed" if by_option["speed"] else "time")
        other = "speed" if measure == "time" else "time"
        if by_option[other]:
            raise InputError(
                f"{source}: its readings are {measure}s, so {_OPTIONS[other]} cannot apply; "
                f"if it has {other}s too, name their column with --columns {other}=NAME"
            )
        unit, time_unit = by_option[measure] or meaning.unit or None, network.time_unit or "minutes"
        if meaning.unit and unit != meaning.unit:
            raise InputError(
                f"{source}: it says that {measure}s are in {meaning.unit}, but {_OPTIONS[measure]} is {unit}; "
                f"leave out --{_OPTIONS[measure].replace('_', '-')}, or change the heading"
            )
        if time_unit not in SECONDS and (unit or measure == "speed"):
            raise InputError(
                f"{source}: its {measure}s cannot be converted to {time_unit}; time_unit must be one of "
                f"{', '.join(SECONDS)}, or the readings must be times in the network's own unit"
            )
        return cls(measure, unit, time_unit if time_unit in SECONDS else "minutes", network.length_unit)

    def with_mile(self, mile: float, account: Account) -> "Units":
        """Links have so much length for a mile of their segments, which can show its unit. NaN shows nothing."""
        shown = next((name for name, metres in METRES.items() if 0.85 < mile * metres / METRES["mile"] < 1.15), None)
        if not self.length and not np.isnan(mile):
            if not shown:
                raise InputError(
                    f"{account.source}: links have {mile:.3g} of length for a mile of segment, which is no unit's, so "
                    "they may cover only a part of their segments; give the unit of their length with --length-unit"
                )
            account.facts.append(f"the segments' miles show that the unit of length is the {shown}")
        elif self.measure == "time" and shown not in (None, self.length):
            account.doubts.append(
                f"{account.source}: the segments' miles suggest that the unit of length is the {shown}, "
                f"but length_unit is {self.length}"
            )
        return self._replace(length=self.length or shown)

    @property
    def factor(self) -> float:
        """From a time to the network's unit; or from one over a speed to its time for a unit of its length."""
        if self.measure == "time":
            return SECONDS[self.unit or self.time] / SECONDS[self.time]
        if self.unit is None:
            return SECONDS["hours"] / SECONDS[self.time]
        length, time = SPEEDS[self.unit]
        return METRES[self.length or length] / METRES[length] * SECONDS[time] / SECONDS[self.time]

    @property
    def mile(self) -> float:
        """In the network's unit of length, or NaN."""
        length = self.length or (SPEEDS[self.unit][0] if self.measure == "speed" and self.unit else None)
        return METRES["mile"] / METRES[length] if length else np.nan

    def fact(self) -> str:
        if self.measure == "time" and self.unit is None:
            return "times are taken to be in the unit of free_flow_time"
        lengths = f", and length in the unit {self.length}" * bool(self.length)
        if self.measure == "speed" and not (self.unit and self.length):
            lengths += "; it shows that speeds and lengths have one unit of distance"
        return (
            f"{self.measure}s are in {self.unit or 'lengths an hour'}; "
            f"free_flow_time is taken to be in {self.time} (--time-unit){lengths}"
        )

    def lack(self, times: Collection[Floats], network: Network) -> str | None:
        """What must be stated of speeds, unless the links' usual `times` in some period are near free flow.

        Miles that are taken for kilometres give times that look like congestion.
        """
        ratios = (_over_free_flow(time, network)[1] for time in times)
        if self.measure == "time" or any(len(own) and _FREE[0] < np.median(own) < _FREE[1] for own in ratios):
            return None
        options = {"--times-speed-unit": (self.unit, list(SPEEDS)), "--length-unit": (self.length, list(METRES))}
        missing = [f"{flag} ({', '.join(known)})" for flag, (unit, known) in options.items() if not unit]
        cause = "a speed gives a time only if its unit and that of the links' length are known"
        return f"{cause}; give {' and '.join(missing)}" if missing else None

    def mends(self, ratio: float) -> list[str]:
        """The options that would each bring times of this many free-flow times to a likely number."""
        options: dict[str, tuple[str, Collection[str]]] = {"--times-unit": ("unit", SECONDS)}
        if self.measure == "speed":
            options = {"--times-speed-unit": ("unit", SPEEDS), "--length-unit": ("length", METRES)}
        others = {
            f"{flag} {unit}": self._replace(**{field: unit})
            for flag, (field, known) in (options | {"--time-unit": ("time", SECONDS)}).items()
            for unit in known
        }
        if self.unit is None and self.measure == "time":  # then one option alone may change nothing
            for unit in SECONDS:
                others[f"--times-unit minutes --time-unit {unit}"] = self._replace(unit="minutes", time=unit)
        return sorted(
            (flags for flags, other in others.items() if _LIKELY[0] < ratio * other.factor / self.factor < _LIKELY[1]),
            key=lambda flags: (flags.count("--"), "--time-" in flags, flags),
        )


def _over_free_flow(time: Floats, network: Network) -> tuple[Integers, Floats]:
    """The links that have both times, and their ratio."""
    free = network.column("free_flow_time")
    links = np.flatnonzero((time > 0) & (free > 0) & np.isfinite(free))
    return links, time[links] / free[links]


def unit_doubts(time: Floats, network: Network, units: Units, source: str) -> list[str]:
    """Compare links' usual times with their free-flow times. A unit that is wrong beyond doubt is an error."""
    links, ratios = _over_free_flow(time, network)
    if not len(links):
        return []
    ratio = float(np.median(ratios))
    if not _LIKELY[0] < ratio < _LIKELY[1]:
        mends = " or ".join(units.mends(ratio)[:3])
        advice = f"{mends} would mend that" if mends else "check the units, and that the ids are this network's"
        message = f"{source}: the median link takes {ratio:.3g} times its free_flow_time, so a unit"
        if not _POSSIBLE[0] < ratio < _POSSIBLE[1]:
            raise InputError(f"{message} is wrong; {advice}")
        return [f"{message} may be wrong; {advice}"]
    if len(odd := links[(ratios < _POSSIBLE[0]) | (ratios > _POSSIBLE[1])]):
        return [
            f"{source}: these links take over {_POSSIBLE[1]:g} times their free_flow_time, or under 1/{_POSSIBLE[1]:g} "
            f"of it, and are used as they are; check their units: {first_few(network.link_id[odd].tolist())}"
        ]
    return []
