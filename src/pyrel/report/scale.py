"""What a distance on a map stands for, for its scale bar."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyrel.jobs.common.units import amount
from pyrel.network.ground import ground_lengths, is_on_earth
from pyrel.network.lines import Lines, distances
from pyrel.network.nodes import in_degrees
from pyrel.network.units import METRES, METRES_IN_A_DEGREE

_SAMPLE = 2000  # links
_WINDING = 0.5, 3.0  # a typical link's length over that of its line
_LONGEST_IN_DEGREES = 0.3  # a typical link; a sketch on a grid of whole numbers has longer ones


class Scale(NamedTuple):
    """`units` has the name and the size on the map of each unit that a bar may be in, the largest first."""

    units: list[tuple[str, float]]
    by_lengths: bool = False  # it follows from the links' lengths, which wind, and so it is approximate

    def over(self, size: float) -> "Scale":
        return self._replace(units=[(name, own / size) for name, own in self.units])

    def bar(self, longest: float) -> tuple[float, str]:
        """The length and the label of a round distance."""
        name, size = next((each for each in self.units if each[1] <= longest), self.units[-1])
        power = 10.0 ** math.floor(math.log10(longest / size))
        count = power * max(step for step in (1, 2, 5) if step == 1 or step * power * size <= longest)
        return count * size, f"{'about ' * self.by_lengths}{amount(count, name)}"


def scale_of(
    lines: Lines, lengths: pd.Series | None, crs: str | None, length_unit: str | None
) -> tuple[tuple[float, float], Scale]:
    """The factors on x and y that give true shapes, and the scale in the coordinates that those make."""
    rows = np.flatnonzero(lines.counts)
    rows = rows[:: max(len(rows) // _SAMPLE, 1)]
    some, known = lines.take(rows), None if lengths is None else lengths.to_numpy(float)[rows]
    if in_degrees(lines.xy):
        stretch = math.cos(math.radians(lines.xy[:, 1].mean())), 1.0
        if crs or _are_degrees(some, _drawn(some, stretch), known, length_unit):
            return stretch, Scale(_units(1 / METRES_IN_A_DEGREE, length_unit))
    drawn = _drawn(some, (1.0, 1.0))
    if is_on_earth(crs) and (metre := _typical(drawn, ground_lengths(some, crs))):
        return (1.0, 1.0), Scale(_units(metre, length_unit))
    if known is None or not (size := _typical(drawn, known)):
        return (1.0, 1.0), Scale([("coordinate units", 1.0)])
    units = _units(size / METRES[length_unit], length_unit) if length_unit in METRES else [("length units", size)]
    return (1.0, 1.0), Scale(units, by_lengths=True)


def _are_degrees(lines: Lines, drawn: np.ndarray, lengths: np.ndarray | None, length_unit: str | None) -> bool:
    """Small coordinates in no stated system may as well be kilometres, or a sketch. The links' lengths can tell."""
    if lengths is not None and (size := _typical(drawn, lengths)):
        metres = [METRES[length_unit]] if length_unit in METRES else METRES.values()
        return any(_WINDING[0] < each / (size * METRES_IN_A_DEGREE) < _WINDING[1] for each in metres)
    return bool(np.abs(lines.xy).max() > 5 and np.median(drawn) < _LONGEST_IN_DEGREES)


def _drawn(lines: Lines, stretch: tuple[float, float]) -> np.ndarray:
    points = lines.xy * stretch
    return lines.sums(distances(points[1:], points[:-1]))


def _typical(drawn: np.ndarray, true: np.ndarray) -> float | None:
    both = (drawn > 0) & (true > 0) & np.isfinite(true)
    return float(np.median(drawn[both] / true[both])) if both.any() else None


def _units(metre: float, length_unit: str | None) -> list[tuple[str, float]]:
    names = {"mi": "mile", "ft": "foot"} if length_unit in ("mile", "foot") else {"km": "km", "m": "metre"}
    return [(short, metre * METRES[name]) for short, name in names.items()]
