"""The lists in a program's settings: its modes, periods, demand files and types of link.

Each may be in settings.yml, in a section of settings.csv that starts with its name in brackets, or in a table.
"""

import csv
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pyrel.inputs.headings import column_name
from pyrel.inputs.table import Table
from pyrel.io.formats.gmns.folder import Folder

_PERIOD = re.compile(r"(\d\d):?(\d\d)[_-](\d\d):?(\d\d)")


class Lists:
    """A list that the folder lacks has no rows."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder

    @cached_property
    def modes(self) -> Table:
        return self._list(("mode_type", "agent_type", "agent"), ("vot", "pce", "operating_cost"))

    @cached_property
    def periods(self) -> Table:
        return self._list(("demand_period",))

    @cached_property
    def demand_files(self) -> Table:
        return self._list(("demand_file_list", "demand_file"), ("scale_factor",))

    @cached_property
    def link_types(self) -> Table:
        return self._list(("link_type",))

    def demand_names(self) -> list[str]:
        """TAPLite lists them with its modes."""
        return [name for name in (*self.demand_files.texts("file_name"), *self.modes.texts("demand_file")) if name]

    def loaded_periods(self) -> list[int]:
        """The rows of the periods that some demand file is for; or all, if none names one."""
        names, wanted = (
            [name.lower() for name in table.texts("period") + table.texts("demand_period")]
            for table in (self.periods, self.demand_files)
        )
        return [row for row, name in enumerate(names) if name and name in wanted] or list(range(len(names)))

    def hours(self) -> float:
        """Of the period that the demand is for."""
        times = (_PERIOD.search(cell) for cell in self.periods.texts("time_period")[self.loaded_periods()])
        clocks = np.array([time.groups() for time in times if time], float).reshape(-1, 4)
        hours = np.unique((clocks @ [-60, -1, 60, 1]) % 1440 / 60)
        if len(hours) > 1:
            self.periods.fail(
                f"the hours of the period multiply the capacities, and its periods have {hours[0]:g} and {hours[1]:g}; "
                "list only the period that the demand is for"
            )
        return float(hours[0] or 24) if len(hours) else 1.0

    def _list(self, names: tuple[str, ...], numbers: tuple[str, ...] = ()) -> Table:
        for name in names:
            if table := self._folder.table(name, (), numbers, (name,)):
                return table
        file, text = self._folder.settings_text
        rows = _in_yaml(self._folder.yaml, names) or _in_section(text, names)
        frame = pd.DataFrame(rows, dtype=object).replace(["", "null", "~"], None)
        return Table(frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name=names[0])), file)


def _in_yaml(settings: Mapping[str, Any], names: tuple[str, ...]) -> list[dict[str, str]]:
    listed: Any = next((own for key, own in settings.items() if key.removesuffix("s") in names), [])
    rows = (row for row in (listed if isinstance(listed, list) else [listed]) if isinstance(row, dict))
    return [{column_name(key): cell for key, cell in row.items() if isinstance(cell, str)} for row in rows]


def _in_section(text: str, names: tuple[str, ...]) -> list[dict[str, str]]:
    block = re.search(rf"(?im)^\[(?:{'|'.join(names)})\](.*\n(?:(?!\[).*\n)*)", text + "\n")
    headings, *rows = csv.reader(line[:130_000] for line in block[1].splitlines()) if block else [[]]
    cells = (
        {column_name(name): cell.strip() for name, cell in zip(headings, row, strict=False) if name} for row in rows
    )
    return [row for row in cells if any(row.values())]
