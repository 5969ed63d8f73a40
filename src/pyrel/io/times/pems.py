"""The station hour files of Caltrans PeMS, which have no header."""

import re
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from pyrel.errors import InputError
from pyrel.inputs.column_use import record_use
from pyrel.inputs.headings import ADVICE
from pyrel.inputs.reading_layout import Meaning
from pyrel.inputs.readings import distinct_cells
from pyrel.inputs.stamps import MONTH_FIRST
from pyrel.inputs.table import Table
from pyrel.io.text import Text
from pyrel.io.times.blocks import TextFile
from pyrel.io.times.cells import Cutter

MEANING = Meaning("segment", "speed", "mph", MONTH_FIRST)
FACT = "PeMS station hours: each station is a segment, with speeds in mph and flows in vehicles an hour"

_ROW = re.compile(r"\s*\d\d?/\d\d?/\d{4} \d\d?:\d\d(:\d\d)?,\d+,\d+,\d+,[NSEW],[A-Z]{2},")
_COLUMNS = {"date": 0, "id": 1, "miles": 6, "observed": 8, "flow": 9, "speed": 11}
_WIDTH = 12  # delays and single lanes follow


def recognises(text: Text) -> bool:
    if not _ROW.match(text.content):
        return False
    if re.search(r"station_(5min|day)[^/\\]*$", text.name):
        raise _not_hourly(text.name)
    return True


def reader(file: TextFile) -> Callable[[], Iterator[Table]]:
    """The percent observed has no heading, and the user may set it aside as `observed`."""
    record_use((), ["observed"])
    aside = ADVICE.get().unused & {"observed"}
    return partial(_pieces, file, {name: k for name, k in _COLUMNS.items() if name not in aside})


def _pieces(file: TextFile, columns: dict[str, int]) -> Iterator[Table]:
    numbers = [name for name in columns if name not in ("date", "id")]
    cutter = Cutter(file.name, ",", _WIDTH, columns, numbers, ragged=True)
    for block in file.blocks():
        table = cutter.table(block)
        if table is None:
            widths = cutter.widths(block)
            line = block.line + int(((widths > 0) & (widths < _WIDTH)).argmax())
            raise InputError(
                f"{file.name}, line {line}: a row of PeMS has {_WIDTH} cells or more; the file is damaged or cut short"
            )
        codes, stamps = distinct_cells(table.frame["date"])
        within = np.array([bool(re.search(r" \d\d?:(?!00)\d\d", stamp)) for stamp in stamps])[codes]
        if within.any():
            raise _not_hourly(table.place(int(within.argmax())))
        yield table


def _not_hourly(place: str) -> InputError:
    return InputError(f"{place}: these are not hours; of the PeMS files, pyrel reads the type Station Hour")
