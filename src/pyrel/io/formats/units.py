"""The units of a network's lengths and speeds, checked against its coordinates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyrel.arrays import Floats
from pyrel.inputs.table import Table
from pyrel.io.formats.reading import Reading
from pyrel.network.ground import is_on_earth, system
from pyrel.network.nodes import Coordinates, in_degrees
from pyrel.network.stated_units import agreed_unit
from pyrel.network.units import METRES, METRES_AN_HOUR, METRES_IN_A_DEGREE, spelt_as, unit

SHAPE_METRES = "shape_metres"  # the column with the true length of a GIS layer's lines
_WINDING = 0.8, 1.45  # a typical link's length over the straight line
_CONCEIVABLE = 0.3, 5.0  # the same, for a sketch network
_WIDEST, _FARTHEST = 5e6, 1e8  # metres across a network, and from the origin of its coordinates
_LINK_METRES = 15.0, 2e5  # the least and the most that a typical link may have
_ENOUGH = 10  # links, to overrule a unit that a file states


@dataclass(frozen=True)
class Units:
    """What the files state, and the unit of length that is usual for their kind.

    Attributes:
        of_a_program: the table has some program's form, whose speeds are in km/h beside metres and else in mph.
    """

    usual_length: str
    length: str | None = None
    speed: str | None = None
    of_a_program: bool = True

    def settled(self, links: Table, reading: Reading, places: Coordinates | None) -> tuple[str, str]:
        """The units of length and speed. One that cannot be right is refused, and one that may not be gets a note."""
        lengths = links.numbers("length", blank=True)
        survey = _Survey.of(links, lengths, places) if places else None
        own = spelt_as(self.length or "", METRES)
        is_overruled = bool(own and survey and survey.objection(own, True))
        stated = agreed_unit(None if is_overruled else own, reading.length_unit, METRES, links.source, "length")
        stated = stated or self.length
        if not stated and SHAPE_METRES in links:
            stated = next(iter(_fitting(_typical(lengths, links.numbers(SHAPE_METRES, blank=True))[0])), None)
        length = unit(stated or self.usual_length, METRES, f"{links.source}: the unit of length")
        told = reading.speed_unit or self.speed
        fitting = "km/h" if length in ("metre", "km") else "mph"
        speed = unit(told or fitting, METRES_AN_HOUR, f"{links.source}: the unit of speed")
        if survey and not reading.length_unit:
            survey.check(links, length, bool(stated))
        is_known = bool(stated or (survey and survey.confirms(length)))
        if not is_known:
            _refuse_unlikely_lengths(links, lengths, length)
        if stated and not told and not self.of_a_program and (length == "metre" or SHAPE_METRES in links):
            _refuse_unlikely_speeds(links, speed)
        links.facts.append(f"lengths in {length} units and speeds in {speed}")
        is_matched = length in ("km", "mile") and SHAPE_METRES not in links and not self.of_a_program
        if not (is_matched or (is_known and (told or self.of_a_program))):
            links.note(f"{links.source}: taken to have {links.facts[-1]}; --length-unit and --speed-unit say otherwise")
        return length, speed


class _Survey(NamedTuple):
    """How the links' lengths compare with the straight lines between their nodes."""

    ratio: float  # of a typical link, to metres if there is a `scale`, and else to the unit of the coordinates
    links: int  # those that have both
    scale: float | None  # metres in that unit
    is_real: bool  # a sketch of a few links has made-up coordinates
    size: float  # of the network, as a share of the most that is possible if that unit is the metre

    @classmethod
    def of(cls, links: Table, lengths: Floats, places: Coordinates) -> "_Survey | None":
        ids, nodes = links.ids("from_node", "to_node")
        starts, ends = (places.of(ids)[each] for each in nodes)
        points, step, scale = np.vstack([starts, ends]), ends - starts, None
        if is_on_earth(places.crs) and system(places.crs).is_projected:
            scale = float(system(places.crs).axis_info[0].unit_conversion_factor)
        elif in_degrees(points):
            step *= np.column_stack([np.cos(np.radians(starts[:, 1])), np.ones(len(step))])
            scale = METRES_IN_A_DEGREE
        ratio, count = _typical(lengths, np.hypot(*step.T) * (scale or 1))
        if not count:
            return None
        points = points[np.isfinite(points).all(axis=1)]
        size = max(np.ptp(points, axis=0).max() / _WIDEST, np.abs(points).max() / _FARTHEST)
        return cls(ratio, count, scale, bool(np.abs(points).max() > 5), size)

    def confirms(self, name: str) -> bool:
        return self.scale is not None and self._counts(False) and name in _fitting(self.ratio)

    def objection(self, name: str, is_stated: bool) -> str:
        """Why the lengths cannot be in this unit, if they cannot."""
        if not self._counts(is_stated):
            return ""
        if self.scale is None:
            if self.size * METRES[name] > 1 and _WINDING[0] < self.ratio < _WINDING[1] and METRES[name] > 1:
                return (
                    "they are in the unit of the coordinates, which must be the metre or the foot; "
                    "give --length-unit metre or --length-unit foot"
                )
            return ""
        conceivable = self._is_conceivable(name)
        shown = _fitting(self.ratio) if self.links >= _ENOUGH or not conceivable else []
        shown = shown or ([] if conceivable or is_stated else _fitting(self.ratio, (_WINDING[0], _CONCEIVABLE[1])))
        if not shown or name in shown:
            return ""
        return (
            f"the coordinates show {' or '.join(shown)} units; give --length-unit {shown[0]}, "
            "or the unit that you know to be right"
        )

    def check(self, links: Table, name: str, is_stated: bool) -> None:
        said = f"lengths {'are said to be' if is_stated else 'would be taken'} in {name} units, but"
        if objection := self.objection(name, is_stated):
            links.fail(f"{said} {objection}")
        if self.scale and self.is_real and self._counts(is_stated) and not self._is_conceivable(name):
            links.note(
                f"{links.source}: {said} then a typical link is {self.ratio * METRES[name]:.2g} times as long as the "
                "straight line between its nodes; check --length-unit and --crs"
            )

    def _counts(self, is_stated: bool) -> bool:
        return self.links >= _ENOUGH or (self.is_real and not is_stated)

    def _is_conceivable(self, name: str) -> bool:
        return _CONCEIVABLE[0] < self.ratio * METRES[name] < _CONCEIVABLE[1]


def _refuse_unlikely_lengths(links: Table, lengths: Floats, name: str) -> None:
    typical = np.median(lengths[lengths > 0]) if (lengths > 0).any() else np.nan
    if typical * METRES[name] < _LINK_METRES[0] or typical * METRES[name] > _LINK_METRES[1]:
        links.fail(
            f"lengths would be taken in {name} units, but a typical one is {typical:,.4g}; give --length-unit "
            f"{'mile' if name == 'metre' else 'metre'}, or the unit that you know to be right"
        )


def _refuse_unlikely_speeds(links: Table, name: str) -> None:
    """Speed limits are round: to ten in km/h, to five in mph, and not at all in metres a second."""
    speeds = links.numbers("free_speed", blank=True, infinite=True) if "free_speed" in links else np.empty(0)
    if name != "km/h" or not len(speeds := speeds[np.isfinite(speeds) & (speeds > 0)]):
        return
    in_kmh = speeds * METRES_AN_HOUR["m/s"] / METRES_AN_HOUR["km/h"]
    if speeds.max() <= 42 and np.mean((speeds % 5 != 0) & (np.abs(in_kmh - 5 * np.round(in_kmh / 5)) < 0.2)) > 0.5:
        likely = "m/s"
    elif speeds.max() <= 85 and np.mean(speeds % 10 == 5) > 0.4:
        likely = "mph"
    else:
        return
    links.fail(
        f"speeds would be taken in km/h, but look like {likely}; give --speed-unit {likely} or --speed-unit km/h"
    )


def _typical(lengths: Floats, straight: Floats) -> tuple[float, int]:
    """The median of their ratio, and the count of links that have both."""
    known = (straight > 0) & (lengths > 0)
    return float(np.median(lengths[known] / straight[known])) if known.any() else np.nan, int(known.sum())


def _fitting(per_metre: float, limits: tuple[float, float] = _WINDING) -> list[str]:
    return [name for name, metres in METRES.items() if limits[0] < per_metre * metres < limits[1]]
