"""The modes of a project, each of which has a letter."""

import numpy as np
import pandas as pd

from pyrel.inputs.table import Table
from pyrel.io.formats.defaults import values_in
from pyrel.network.uses import Mode


class Modes(dict[str, Mode]):
    """By letter. AequilibraE divides a toll by `vot` and adds it to the time, so that is money for one unit of time."""

    def __init__(self, table: Table, letters: str) -> None:
        """The `letters` are those that the links have, which the table may lack."""
        self.update({letter: Mode((letter,)) for letter in sorted(set(letters), key=lambda each: (each != "c", each))})
        rows = table.texts("mode_id"), table.texts("mode_name"), values_in(table, "pce"), values_in(table, "vot")
        for letter, name, pce, vot in zip(*rows, strict=True):
            names = tuple(dict.fromkeys((letter, "_".join(name.split()) or letter)))
            self[letter] = Mode(names, float(pce) if 0 < pce < np.inf else None, float(1 / vot) if vot > 0 else None)

    def spelt(self, cells: pd.Series) -> pd.Series:
        """As lists of uses: each letter and its mode's name, so that a class may go by either. None means no mode."""

        def uses(letters: object) -> str:
            return ";".join(name for letter in str(letters) for name in self[letter].names) or "none"

        return cells.fillna("").map({letters: uses(letters) for letters in cells.fillna("").unique()})
