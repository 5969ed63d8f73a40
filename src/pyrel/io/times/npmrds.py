"""NPMRDS and other probe data from RITIS: a long table with headings of its own, and a list of its segments."""

import re
from collections.abc import Iterable

from pyrel.inputs.headings import column_name
from pyrel.io.delimited import read_delimited
from pyrel.io.text import Text
from pyrel.io.times.blocks import TextFile
from pyrel.io.times.header import Header
from pyrel.measurements.cells import lenient_numbers
from pyrel.measurements.stamps import MONTH_FIRST, calendar_day, split_stamp


def with_units(header: Header) -> Header:
    """The heading of an export's speeds names no unit. Any other table's header stays as it is."""
    meaning = header.layout.meaning
    if "measurement_tstamp" in map(column_name, header.cells) and meaning.measure == "speed" and not meaning.unit:
        return header._replace(layout=header.layout._replace(meaning=meaning._replace(unit="mph")))
    return header


def lists_segments(name: str) -> bool:
    return bool(re.fullmatch(r"(?i)(tmc|xd)_identification\.csv(\.gz)?", name))


def miles(files: Iterable[TextFile]) -> dict[str, set[tuple[int, float]]]:
    """Each segment's lengths, with the ordinal of the day from which each holds, or 0."""
    lengths: dict[str, set[tuple[int, float]]] = {}
    for file in files:
        text = Text(file.name, "".join(block.content for block in file.blocks()) or file.head().content)
        table = read_delimited(text, ["tmc", "xd"], ["miles"], ["active_start_date"])
        key = "xd" if "xd" in table and "tmc" not in table else "tmc"
        table.require([key, "miles"])
        starts = (calendar_day(split_stamp(each)[0], MONTH_FIRST) or 0 for each in table.texts("active_start_date"))
        for segment, start, length in zip(table.texts(key), starts, lenient_numbers(table, "miles")[0], strict=True):
            if length > 0:
                lengths.setdefault(segment, set()).add((start, float(length)))
    return lengths
