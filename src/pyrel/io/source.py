"""Any input file, opened by what it holds; and the one reader of tables."""

import csv
import io
import os
import zipfile
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from pyrel.errors import InputError, first_few, optional
from pyrel.io.delimited import find_header, read_delimited
from pyrel.io.headings import meanings, renamed
from pyrel.io.text import Text, decoded, is_binary, not_text, read_bytes
from pyrel.network.table import Table, column_name
from pyrel.runtime import PathLike

HDF5 = b"\x89HDF"
MOST_ROWS, MOST_ZONES = 400_000_000, 20_000
_LARGEST_WORKBOOK = 1 << 30  # unpacked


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
            raise not_text(self.name)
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
        names = renamed(self.headings(wanted), wanted, self.name)
        return Table(self.frame.set_axis(names, axis=1).set_axis(pd.RangeIndex(1, len(self.frame) + 1)), self.name)


def read_table(path: PathLike, ids: Collection[str], numbers: Collection[str], texts: Collection[str] = ()) -> Table:
    return open_source(path).table(ids, numbers, texts)


def open_source(path: PathLike) -> Source:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a file's path is needed, not a {type(path).__name__}")
    name = os.fspath(path)
    file, _, part = name.rpartition("#") if "#" in name and not os.path.exists(name) else (name, "", None)  # noqa: PTH110 (this one never raises)
    if os.path.isdir(file):  # noqa: PTH112
        return Source(name, Path(file))
    data = read_bytes(file)
    if data.startswith(HDF5):
        return Source(name, Path(file), part, data=data)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return Source(name, Path(file), part, _sheets(file, data, part))
    if part is not None:
        raise InputError(f"{name}: only a workbook or an OMX file has parts to name after a #")
    if data.startswith(b"PAR1") and data.endswith(b"PAR1"):
        return Source(name, Path(file), frame=_parquet(name, data))
    if is_binary(data):
        return Source(name, Path(file), data=data)
    return Source(name, Path(file), texts=[decoded(name, data)])


def _parquet(name: str, data: bytes) -> pd.DataFrame:
    parquet, arrow = optional("pyarrow.parquet", f"{name}: Parquet"), optional("pyarrow", "Parquet")
    try:
        file = parquet.ParquetFile(arrow.BufferReader(data))
        if file.metadata.num_rows > MOST_ROWS:
            raise ValueError(f"it has {file.metadata.num_rows:,} rows, and the most is {MOST_ROWS:,}")
        frame: pd.DataFrame = file.read().to_pandas(ignore_metadata=True)
    except (arrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{name}: cannot be read as Parquet: {error}") from None
    return frame.drop(columns=[column for column in frame if str(column).startswith("__index_level")])


def _sheets(name: str, data: bytes, wanted: str | None) -> list[Text]:
    calamine = optional("python_calamine", f"{name}: a workbook")
    try:
        if (
            data.startswith(b"PK")
            and sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(data)).infolist()) > _LARGEST_WORKBOOK
        ):
            raise ValueError(f"it unpacks to more than {_LARGEST_WORKBOOK >> 30} GiB")
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        if wanted is not None and wanted not in book.sheet_names:
            raise ValueError(f"it has no sheet {wanted!r}, only {first_few(book.sheet_names)}")
        sheets = {
            sheet: book.get_sheet_by_name(sheet).to_python(False)
            for sheet in book.sheet_names
            if wanted in (None, sheet)
        }
    except (calamine.CalamineError, zipfile.BadZipFile, OSError, ValueError, NotImplementedError) as error:
        raise InputError(f"{name}: cannot be read as a workbook: {error}") from None
    texts = []
    for sheet, rows in sheets.items():
        csv.writer(written := io.StringIO(), lineterminator="\n").writerows([list(map(_cell, row)) for row in rows])
        if written.getvalue().strip(',\n" '):
            texts.append(Text(f"{name}#{sheet}", written.getvalue()))
    if not texts:
        raise InputError(f"{name}: the workbook is empty")
    return texts


def _cell(value: Any) -> str:
    """On one line, so that lines are the sheet's rows."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else " ".join(str(value).splitlines())
