"""The station hour files of Caltrans PeMS, which have no header."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from pyrel.errors import InputError
from pyrel.inputs.column_use import record_use
from pyrel.inputs.headings import ADVICE
from pyrel.inputs.table import Table
from pyrel.io.text import Text
from pyrel.io.times.blocks import TextFile
from pyrel.io.times.cells import Cutter
from pyrel.measurements.cells import by_cell
from pyrel.measurements.stamps import MONTH_FIRST
from pyrel.measurements.times.layout import Meaning
from pyrel.measurements.times.readings import Readings

_FACT = "PeMS station hours: each station is a segment, with speeds in mph and flows in vehicles an hour"
_ROW = re.compile(r"\s*\d\d?/\d\d?/\d{4} \d\d?:\d\d(:\d\d)?,\d+,\d+,\d+,[NSEW],[A-Z]{2},")
_COLUMNS = {"date": 0, "id": 1, "miles": 6, "observed": 8, "flow": 9, "speed": 11}
_WIDTH = 12  # delays and single lanes follow
_READ = re.compile(rf"(?m)^((?:[^,\n]*,){{0,{_WIDTH - 1}}}[^,\n]*).*")
_SHORT = re.compile(rf"(?m)^(?!(?:[^,\n]*,){{{_WIDTH - 1}}}).")
_WITHIN_AN_HOUR = re.compile(r" \d\d?:(?!00)\d\d")


def recognises(text: Text) -> bool:
    if not _ROW.match(text.content):
        return False
    if re.search(r"station_(5min|day)[^/\\]*$", text.name):
        raise _not_hourly(text.name)
    return True


def read(file: TextFile) -> Readings:
    """The percent observed has no heading, and the user may set it aside as `observed`."""
    record_use((), ["observed"])
    aside = ADVICE.get().unused & {"observed"}
    pieces = partial(_pieces, file, {name: k for name, k in _COLUMNS.items() if name not in aside})
    return Readings(file.name, Meaning("segment", "speed", "mph", MONTH_FIRST), [pieces], (_FACT,))


def _pieces(file: TextFile, columns: dict[str, int]) -> Iterator[Table]:
    numbers, cutter = [name for name in columns if name not in ("date", "id")], Cutter(",")
    for block in file.blocks():
        width = block.content.count(",", 0, block.content.find("\n")) + 1
        table = cutter.table(block, max(width, _WIDTH), columns, numbers)
        if table is None:  # stations with fewer lanes may have shorter rows
            even = replace(block, content="\n".join(_READ.findall(block.content)))
            table = cutter.table(even, _WIDTH, columns, numbers)
        if table is None:
            line = block.line_at(short.start() if (short := _SHORT.search(block.content)) else 0)
            raise block.error(line, f"a row of PeMS has {_WIDTH} cells or more; the file is damaged or cut short")
        if (within := by_cell(table.frame["date"], _WITHIN_AN_HOUR.search, bool)).any():
            raise _not_hourly(table.place(int(within.argmax())))
        yield table


def _not_hourly(place: str) -> InputError:
    return InputError(f"{place}: these are not hours; of the PeMS files, pyrel reads the type Station Hour")
