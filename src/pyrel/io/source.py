"""Any input file, opened by what it holds; and the one reader of tables."""

import os
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from pyrel.errors import InputError, first_few
from pyrel.inputs.headings import column_name, meanings, renamed
from pyrel.inputs.table import Table, TableForm
from pyrel.io.delimited import find_header, normalise_text_numbers, read_delimited
from pyrel.io.layers import open_layer
from pyrel.io.layers.layer import LINES
from pyrel.io.packed import first_bytes, unpacked
from pyrel.io.parquet import read_parquet
from pyrel.io.text import NOT_TEXT, Text, decoded, file_and_part, is_text
from pyrel.io.workbook import SIGNATURES, read_sheets
from pyrel.runtime import PathLike

HDF5, SQLITE = b"\x89HDF", b"SQLite format 3\0"
MOST_ZONES = 20_000
_START = 4096  # bytes, which tell a file's kind


@dataclass(frozen=True)
class Source:
    """A folder, a Parquet file's `frame`, `texts` (the file's, or each sheet's as CSV), or other binary `data`.

    `part` is what follows a # in the name: a sheet, or a matrix.
    """

    name: str
    path: Path
    part: str | None = None
    texts: list[Text] = field(default_factory=list)
    frame: pd.DataFrame | None = None
    data: bytes | None = None
    crs: str | None = None  # of a GIS layer, whose frame has a column geometry
    row_labels: pd.Index | None = None  # of a frame that pandas saved with an index
    on_disk: bool = False  # `data` is only the start of the file, which is too large to hold

    @property
    def has_shapes(self) -> bool:
        """Whether it is a GIS layer, which alone has facts of its own, and more than a table."""
        return self.frame is not None and "facts" in self.frame.attrs and "geometry" in self.frame

    def headings(self, wanted: Collection[str]) -> list[str]:
        if self.frame is not None:
            return list(map(column_name, self.frame.columns))
        return max(
            (find_header(text, wanted)[2] for text in self.texts),
            key=lambda each: len(meanings(each, wanted)),
            default=[],
        )

    def has(self, columns: Collection[str]) -> bool:
        return len(meanings(self.headings(columns), columns)) == len(columns)

    def text(self, wanted: Collection[str]) -> Text:
        """The sheet that has most of these columns."""
        if len(self.texts) == 1:
            return self.texts[0]
        if self.data is not None and not self.data.startswith(HDF5):
            raise InputError(f"{self.name}: {NOT_TEXT}")
        if not self.texts:
            raise InputError(f"{self.name}: a table is needed here, and this is a folder or a file of matrices")
        scores = [len(meanings(find_header(text, wanted)[2], wanted)) for text in self.texts]
        best = [text for text, score in zip(self.texts, scores, strict=True) if score == max(scores)]
        if len(best) > 1:
            raise InputError(
                f"{self.name}: several sheets may be meant; name one: {first_few([text.name for text in best])}"
            )
        return best[0]

    def table(self, ids: Collection[str], numbers: Collection[str], texts: Collection[str] = ()) -> Table:
        wanted = [*ids, *numbers, *texts]
        if self.frame is None:
            return read_delimited(self.text(wanted), ids, numbers, texts)
        written = self.headings(wanted)
        names = renamed(written, wanted, self.name)
        table = Table(self.frame.set_axis(pd.RangeIndex(1, len(self.frame) + 1)), self.name)
        about, table.frame.attrs = self.frame.attrs, {}  # what was said while a layer was read
        if doubts := [cause for name, cause in about.get("doubts", {}).items() if name in wanted]:
            raise InputError(doubts[0])
        table.notes, table.facts = (list(about.get(name, [])) for name in ("notes", "facts"))
        table.name_columns(written, names, wanted)
        table.facts += dict.fromkeys(
            f"{old} is read as {new}" for old, new in zip(written, names, strict=True) if old != new
        )
        table = table.without_totals(ids, numbers, texts)
        normalise_text_numbers(table, numbers)
        return table


def read_table(path: PathLike, ids: Collection[str], numbers: Collection[str], texts: Collection[str] = ()) -> Table:
    return open_source(path).table(ids, numbers, texts)


def read_form(path: PathLike, form: TableForm) -> Table:
    return read_table(path, form.ids, form.numbers, form.texts)


def open_source(path: PathLike, shapes: tuple[str, ...] = LINES) -> Source:
    """Of the layers of a GIS file, the one with these `shapes` is taken, unless the path names another."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a file's path is needed, not a {type(path).__name__}")
    name = os.fspath(path)
    file, part = file_and_part(name)
    if os.path.isdir(file):  # noqa: PTH112
        return Source(name, Path(file))
    if (layer := open_layer(file, part, shapes)) is not None:
        return Source(name, Path(file), part, frame=layer.frame, crs=layer.crs)
    if first_bytes(file, len(HDF5)) == HDF5:
        return Source(name, Path(file), part, data=HDF5, on_disk=True)
    with unpacked(file) as content:
        start = content.read(_START)
        content.seek(0)
        if start.startswith(HDF5):
            return Source(name, Path(file), part, data=content.read())
        if start.startswith(SIGNATURES):
            return Source(name, Path(file), part, read_sheets(file, content.read(), part))
        if part is not None:
            raise InputError(f"{name}: only a workbook or an OMX file has parts to name after a #")
        if start.startswith(b"PAR1"):
            frame, labels = read_parquet(name, content.read())
            return Source(name, Path(file), frame=frame, row_labels=labels)
        if not is_text(start):
            return Source(name, Path(file), data=content.read())
        return Source(name, Path(file), texts=[decoded(name, content)])
