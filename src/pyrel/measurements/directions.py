"""The names of directions of travel."""

import re

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Integers
from pyrel.inputs.table import Table
from pyrel.measurements.cells import by_cell, cell

# Each is next to its opposite.
_NAMES = {
    "north": r"n(?:orth)?\W*(?:b|bound)?",
    "south": r"s(?:outh)?\W*(?:b|bound)?",
    "east": r"e(?:ast)?\W*(?:b|bound)?",
    "west": r"w(?:est)?\W*(?:b|bound)?",
    "in": r"in\W*(?:bound)?",
    "out": r"out\W*(?:bound)?",
    "forward": r"forwards?|ab|\+|pos(?:itive)?",
    "back": r"back(?:wards?)?|reverse|ba|-|neg(?:ative)?",
}
_NUMBERS = {name: k for k, name in enumerate(_NAMES)}
_IN_A_LANE = re.compile(r"(?<![a-z])(?:[nsew]b|(?:north|south|east|west)\W?bound)(?![a-z])", re.IGNORECASE)


def direction_named(text: str) -> str:
    """EB, E and Eastbound are one direction."""
    return next((name for name, form in _NAMES.items() if re.fullmatch(form, text.strip().casefold())), text)


def in_lane_names(lanes: pd.Series) -> pd.Series | None:
    """Those of lanes such as NB 1 and SB 1, if they have several."""
    names = pd.Series(by_cell(lanes, lambda text: found[0] if (found := _IN_A_LANE.search(text)) else ""))
    return names if len(set(map(direction_named, filter(None, names.unique())))) > 1 else None


class Directions:
    """Those that each link or segment has had so far. A road may bend, so only opposite ones are a fault."""

    def __init__(self, places: int, noun: str) -> None:
        self._seen, self._noun = np.zeros((places, len(_NAMES)), bool), noun

    def refuse_opposites(self, piece: Table, kept: Flags, places: Integers) -> None:
        own = by_cell(piece.frame["direction"], lambda text: _NUMBERS.get(direction_named(text), -1), int)
        named = kept & (own >= 0)
        self._seen[places[named], own[named]] = True
        piece.refuse(
            named & self._seen[places, own ^ 1],
            lambda row: (
                f"{self._noun} {cell(piece, 'id', row)} has readings in the direction {cell(piece, 'direction', row)} "
                "and in the opposite one, and a link runs one way. Give each direction its own id"
            ),
        )
