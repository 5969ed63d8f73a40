"""The names of directions of travel."""

import re

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Ids, Integers
from pyrel.inputs.readings import distinct_cells
from pyrel.inputs.table import Table
from pyrel.measurements.left_out import cell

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
_IN_A_LANE = re.compile(r"(?<![a-z])(?:[nsew]b|(?:north|south|east|west)\W?bound)(?![a-z])", re.IGNORECASE)


def _plain(text: str) -> str:
    return next((name for name, form in _NAMES.items() if re.fullmatch(form, text.strip().casefold())), text)


def one_name_each(cells: Ids) -> Ids:
    """EB, E and Eastbound are one direction."""
    codes, texts = pd.factorize(cells)
    return np.array(list(map(_plain, texts)), object)[codes]


def in_lane_names(lanes: pd.Series) -> pd.Series | None:
    """Those of lanes such as NB 1 and SB 1, if they have several."""
    codes, texts = distinct_cells(lanes)
    names = [found[0] if (found := _IN_A_LANE.search(text)) else "" for text in texts]
    return pd.Series(np.array(names, object)[codes]) if len(set(map(_plain, filter(None, names)))) > 1 else None


class Directions:
    """Those that each link or segment has had so far. A road may bend, so only opposite ones are a fault."""

    def __init__(self, places: int, noun: str) -> None:
        self._seen, self._noun = np.zeros((places, len(_NAMES)), bool), noun

    def refuse_opposites(self, piece: Table, kept: Flags, places: Integers) -> None:
        codes, texts = distinct_cells(piece.frame["direction"])
        own = pd.Index(list(_NAMES)).get_indexer(pd.Index(map(_plain, texts)))[codes]
        named = kept & (own >= 0)
        self._seen[places[named], own[named]] = True
        piece.refuse(
            named & self._seen[places, own ^ 1],
            lambda row: (
                f"{self._noun} {cell(piece, 'id', row)} has readings in the direction {cell(piece, 'direction', row)} "
                "and in the opposite one, and a link runs one way. Give each direction its own id"
            ),
        )
