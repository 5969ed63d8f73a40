"""The tables of a GMNS folder."""

import re
from collections.abc import Collection
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from pyrel.errors import InputError
from pyrel.inputs.headings import column_name
from pyrel.inputs.table import Table
from pyrel.io.packed import first_bytes
from pyrel.io.source import Source, open_source
from pyrel.network.stated_units import heading_unit
from pyrel.network.units import SECONDS, unit
from pyrel.network.uses import uses_in

ENDS = ("from_node_id", "to_node_id")
_MISSING = ("nan", "null", "n/a")


class Folder:
    """`link_source` is the file that the user named, or else the folder's link.csv."""

    def __init__(self, source: Source) -> None:
        self._name, self._path = source.name, source.path if source.path.is_dir() else source.path.parent
        self._given = source

    @cached_property
    def link_source(self) -> Source:
        return open_source(self.needed("link")) if self._given.path.is_dir() else self._given

    def file(self, name: str, kinds: str = r"csv(\.gz)?|parquet|xlsx") -> Path | None:
        form = rf"{name}\.({kinds})"
        return min((file for file in self._path.iterdir() if re.fullmatch(form, file.name.lower())), default=None)

    def named(self, name: str) -> Path | None:
        """A file that the settings list. One in another folder is not opened."""
        return next((file for file in self._path.iterdir() if file.name.lower() == name.lower()), None)

    def needed(self, name: str) -> Path:
        if (file := self.file(name)) is None:
            raise InputError(f"{self._name}: cannot be read: a GMNS folder has a {name}.csv, and there is none")
        return file

    def table(
        self, name: str, ids: Collection[str], numbers: Collection[str] = (), texts: Collection[str] = ()
    ) -> Table | None:
        """None if there is no such file, or if it has no rows."""
        if (file := self.file(name)) is None or not has_rows(file):
            return None
        table = without_nan(open_source(file).table(ids, numbers, texts))
        return table if len(table) else None

    @cached_property
    def config(self) -> dict[str, str]:
        table = self.table("config", ("crs",), (), ("long_length", "short_length", "speed"))
        return {str(name): str(cell).strip() for name, cell in table.frame.iloc[0].dropna().items()} if table else {}

    @cached_property
    def settings_text(self) -> tuple[str, str]:
        """The name and the content of a program's file of settings, which has no fixed form."""
        file = self.file("settings", "ya?ml") or self.file("settings")
        if file is None or not has_rows(file):
            return "", ""
        source = open_source(file)
        texts = [text.content for text in source.texts] if source.frame is None else [source.frame.to_csv()]
        return str(file), "\n".join(texts)

    @cached_property
    def yaml(self) -> dict[str, Any]:
        """The settings, if they are in YAML. Every value is text, and no tag is obeyed."""
        file, text = self.settings_text
        if not file.lower().endswith("ml"):
            return {}
        import yaml

        try:
            settings = yaml.load(text.expandtabs(), yaml.BaseLoader)  # the programs' own parser allows tabs
        except (yaml.YAMLError, RecursionError) as error:
            place = f", line {mark.line + 1}" if (mark := getattr(error, "problem_mark", None)) else ""
            raise InputError(f"{file}{place}: cannot be read as YAML: {getattr(error, 'problem', error)}") from None
        return settings if isinstance(settings, dict) else {}

    def sets(self, names: Collection[str]) -> bool:
        """Whether the settings have any of these headings."""
        text = column_name(self.settings_text[1])
        return not self.settings_text[0].lower().endswith("ml") and any(name in text for name in names)

    def with_groups(self, cells: pd.Series) -> pd.Series:
        """Lists of uses, with the members of every use group that they name."""
        if not self._groups:
            return cells

        def expanded(cell: object) -> str:
            uses = uses_in(cell)
            for use in uses:  # the list grows, since groups may hold groups
                uses += [member for member in self._groups.get(use, ()) if member not in uses]
            return ";".join(uses)

        return cells.astype(object).map({cell: expanded(cell) for cell in cells.dropna().unique()})

    @cached_property
    def _groups(self) -> dict[str, list[str]]:
        if (table := self.table("use_group", (), (), ("use_group", "uses"))) is None:
            return {}
        table.require(("use_group", "uses"))
        rows = table.frame[["use_group", "uses"]].dropna().to_numpy()
        return {name: uses_in(uses) for group, uses in rows for name in uses_in(group)}


def seconds_in(table: Table, name: str, usual: str) -> float:
    """In one unit of a column of times, which is the `usual` one unless its heading names another."""
    return SECONDS[unit(heading_unit(table, name, SECONDS) or usual, SECONDS, f"{table.source}: the unit of {name}")]


def has_rows(file: Path) -> bool:
    """Whether a side file has more than a header."""
    lines = (line for line in first_bytes(file, 1 << 16).splitlines() if line.strip(b" ,;\t\0"))
    return file.suffix.lower() in (".parquet", ".xlsx") or len(list(lines)) > 1


def without_nan(table: Table) -> Table:
    """In every table of the standard, NaN is a missing value."""
    for name, cells in table.frame.items() if table.frame.columns.is_unique else ():
        if isinstance(cells.dtype, pd.CategoricalDtype):
            words = cells.cat.categories
            if missing := [word for word in words if len(word) < 6 and word.strip().lower() in _MISSING]:
                table.frame[name] = cells.cat.remove_categories(missing)
        elif cells.dtype.kind == "O":
            table.frame[name] = cells.mask(cells.isin(["NaN", "nan"]))
    return table
